"""The parallel view as a JaxMARL environment."""

import math
from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jaxmarl.environments.multi_agent_env import MultiAgentEnv
from jaxmarl.environments.spaces import Box, Discrete
from jaxmarl.wrappers.baselines import CTRolloutManager

from jaxfab.adapters._base import required
from jaxfab.env.base import Environment, expecting
from jaxfab.env.parallel_view import ParallelEnv, ParallelObservation, ParallelState
from jaxfab.env.wrappers import renewed
from jaxfab.sim.scoring import Figures

ByAgent = dict[str, Array]


class JaxMARLState(NamedTuple):
    episode: ParallelState
    observation: ParallelObservation


class JaxMARLEnv(MultiAgentEnv):
    """JaxMARL's trainers take one discrete action from each agent, so each machine of an operation is one.

    The agent "operation/machine" has its operation's reward, and its features followed by a one-hot of
    the machine's place in the operation.

    Args:
        env: from `jaxfab.make(..., view="parallel")`, without `auto_reset`.
        world_state: whether observations also hold "world_state" for a central critic, once for each agent.
    """

    def __init__(self, env: Environment, world_state: bool = False) -> None:
        self._world_state = world_state
        self._env = view = required(env, ParallelEnv)
        self._seats = {
            f"{operation}/{machine}": (row, seat)
            for row, operation in enumerate(view.agents)
            for seat, machine in enumerate(view.machines[row])
        }
        super().__init__(len(self._seats))
        self.agents = list(self._seats)
        size = view.observation_spec.features.shape[1] + view.action_spec.shape[1]
        self.observation_spaces = {agent: Box(-jnp.inf, jnp.inf, (size,)) for agent in self.agents}
        self.action_spaces = {agent: Discrete(view.num_actions) for agent in self.agents}

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: Array) -> tuple[ByAgent, JaxMARLState]:
        state = self._fresh(key)
        return self.get_obs(state), state

    @partial(jax.jit, static_argnums=0)
    def step(
        self, key: Array, state: JaxMARLState, actions: ByAgent, reset_state: JaxMARLState | None = None
    ) -> tuple[ByAgent, JaxMARLState, ByAgent, ByAgent, ByAgent]:
        """As in the base class, but an episode is drawn only when one has ended."""
        if reset_state is not None:
            return super().step(key, state, actions, reset_state)
        _, state, rewards, dones, infos = self.step_env(key, state, actions)
        state = renewed(dones["__all__"], self._fresh, key, state)
        return self.get_obs(state), state, rewards, dones, infos

    def step_env(  # type: ignore[override]
        self, key: Array, state: JaxMARLState, actions: ByAgent
    ) -> tuple[ByAgent, JaxMARLState, ByAgent, ByAgent, ByAgent]:
        for agent in self.agents:
            with expecting(f"one action for the agent {agent!r}. Use jax.vmap for a batch"):
                chex.assert_size(jnp.asarray(actions.get(agent, ())), 1)
        chosen = jnp.array([jnp.reshape(actions[agent], ()) for agent in self.agents], jnp.int32)
        rows, seats = zip(*self._seats.values(), strict=True)
        table = jnp.zeros(self._env.action_spec.shape, jnp.int32).at[rows, seats].set(chosen)
        episode, timestep = self._env.step(state.episode, table)
        state = JaxMARLState(episode, timestep.observation)
        rewards = {agent: timestep.reward[row] for agent, (row, _) in self._seats.items()}
        return (
            self.get_obs(state),
            state,
            rewards,
            dict.fromkeys([*self.agents, "__all__"], timestep.last()),
            {},
        )

    def get_obs(self, state: JaxMARLState) -> ByAgent:  # type: ignore[override]
        features, places = (
            state.observation.features,
            jnp.eye(self._env.action_spec.shape[1], dtype=jnp.float32),
        )
        seen = {
            agent: jnp.concatenate([features[row], places[seat]])
            for agent, (row, seat) in self._seats.items()
        }
        if self._world_state:
            seen["world_state"] = jnp.tile(self.get_world_state(state), (self.num_agents, 1))
        return seen

    def get_world_state(self, state: JaxMARLState) -> Array:
        """Each operation's features, once."""
        return state.observation.features.ravel()

    def world_state_size(self) -> int:
        return math.prod(self._env.observation_spec.features.shape)

    def get_avail_actions(self, state: JaxMARLState) -> ByAgent:  # type: ignore[override]
        return {agent: state.observation.action_mask[place] for agent, place in self._seats.items()}

    @property
    def agent_classes(self) -> dict[str, list[str]]:
        """The agents of each operation."""
        return {
            operation: [agent for agent, place in self._seats.items() if place[0] == row]
            for row, operation in enumerate(self._env.agents)
        }

    def figures(self, state: JaxMARLState) -> Figures:
        """The figures of an ended episode, from the state that `step_env` returns."""
        return self._env.figures(state.episode)

    def _fresh(self, key: Array) -> JaxMARLState:
        episode, timestep = self._env.reset(key)
        return JaxMARLState(episode, timestep.observation)


class RolloutManager(CTRolloutManager):
    """JaxMARL's `CTRolloutManager`, which looks up masks and a team's reward by the names of its own games.

    This one has the true masks, the world state, and as the team's reward the mean over operations.

    Args:
        env: a `JaxMARLEnv`, or one within JaxMARL's wrappers.
        batch_size: how many episodes run side by side.
        options: those of `CTRolloutManager`.
    """

    def __init__(self, env: JaxMARLEnv, batch_size: int, **options: Any) -> None:
        super().__init__(env, batch_size, **options)
        trained = set(self.training_agents)
        one_each = [agents[0] for agents in env.agent_classes.values() if trained.intersection(agents)]
        self.global_reward = lambda rewards: jnp.stack([rewards[agent] for agent in one_each]).mean(0)
        self.global_state = lambda _, state: env.get_world_state(_unwrapped(state))
        self.get_valid_actions = lambda state: jax.tree.map(
            jnp.float32, jax.vmap(env.get_avail_actions)(_unwrapped(state))
        )


def _unwrapped(state: Any) -> JaxMARLState:
    return state if isinstance(state, JaxMARLState) else _unwrapped(state.env_state)

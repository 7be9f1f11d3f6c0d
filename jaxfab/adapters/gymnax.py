"""The turn view or the lots view as a gymnax environment, whose parameters are the environment's."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment, spaces
from jax import Array
from jax.typing import ArrayLike

from jaxfab.adapters._base import turn_by_turn
from jaxfab.env.base import Action, Environment
from jaxfab.env.lots_observation import LotsObservation
from jaxfab.env.observation import FEATURES, Observation
from jaxfab.env.wrappers import Vary, renewed
from jaxfab.floor.arrays import NEVER
from jaxfab.floor.state import Params, State
from jaxfab.sim.scoring import Figures

Seen = Array | dict[str, Array]
Info = dict[str, Seen]
_BOUNDS = {"f": (-7, 7), "b": (0, 1), "i": (-1, NEVER)}  # by kind of number. Features are logarithms


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GymnaxParams(Params):
    max_steps_in_episode: ArrayLike = NEVER  # so that only the horizon ends an episode


@struct.dataclass
class GymnaxState(environment.EnvState):
    episode: State


class GymnaxEnv(environment.Environment):
    """An observation is one row for each action: its features, and then 1 if it is legal.

    In the lots view it is a dict of that view's arrays.

    Args:
        env: from `jaxfab.make(...)`, without `auto_reset`.
        vary: a function of (key, params) that gives each new episode its own parameters.
    """

    def __init__(self, env: Environment, vary: Vary | None = None) -> None:
        self._env, self._vary = turn_by_turn(env), vary

    @property
    def default_params(self) -> GymnaxParams:
        return GymnaxParams(**vars(self._env.default_params))

    @property
    def num_actions(self) -> int:
        return self._env.num_actions

    def action_space(self, params: GymnaxParams | None = None) -> spaces.Discrete:
        return spaces.Discrete(self.num_actions)

    def observation_space(self, params: GymnaxParams | None = None) -> spaces.Space:
        if self._env.view == "lots":
            specs = self._env.observation_spec._asdict().items()
            return spaces.Dict(
                {name: spaces.Box(*_BOUNDS[x.dtype.kind], x.shape, x.dtype) for name, x in specs}
            )
        return spaces.Box(*_BOUNDS["f"], (self.num_actions, len(FEATURES) + 1), np.float32)

    def reset_env(self, key: Array, params: GymnaxParams) -> tuple[Seen, GymnaxState]:
        if self._vary is None:
            episode, timestep = self._env.reset(key, params)
        else:
            key, own_key = jax.random.split(key)
            episode, timestep = self._env.reset(key, self._vary(own_key, params))
        return _seen(timestep.observation), GymnaxState(time=jnp.int32(0), episode=episode)

    def step_env(
        self, key: Array, state: GymnaxState, action: Action, params: GymnaxParams
    ) -> tuple[Seen, GymnaxState, Array, Array, Info]:
        episode, timestep = self._env.step(state.episode, action)
        after = GymnaxState(time=state.time + 1, episode=episode)
        info: Info = {"discount": timestep.discount}
        return _seen(timestep.observation), after, timestep.reward, timestep.last(), info

    @partial(jax.jit, static_argnums=0)
    def step(
        self, key: Array, state: GymnaxState, action: Action, params: GymnaxParams | None = None
    ) -> tuple[Seen, GymnaxState, Array, Array, Array, Info]:
        """As gymnax's own, but a new episode is drawn only where one has ended, under `vmap` too."""
        params = params or self.default_params
        last, state, reward, terminated, info = self.step_env(key, state, action, params)
        truncated, given = self.is_truncated(state, params), (jax.random.split(key)[1], params)
        seen, state = renewed(terminated | truncated, lambda x: self.reset_env(*x), given, (last, state))
        info |= {"terminated": terminated, "truncated": truncated, "final_observation": last}
        return seen, state, reward, terminated, truncated, info

    def observe(self, key: Array, state: GymnaxState, action: Action | None, params: GymnaxParams) -> Seen:
        return self.get_obs(state)

    def get_obs(
        self, state: GymnaxState, params: GymnaxParams | None = None, key: Array | None = None
    ) -> Seen:
        return _seen(self._env.observe(state.episode))

    def is_terminated(self, state: GymnaxState, params: GymnaxParams) -> Array:
        return state.episode.done

    def figures(self, state: GymnaxState) -> Figures:
        """Of the state that `step_env` gives at an episode's end."""
        return self._env.figures(state.episode)


def _seen(observation: Observation | LotsObservation) -> Seen:
    if isinstance(observation, LotsObservation):
        return observation._asdict()
    return jnp.concatenate([observation.features, observation.action_mask[:, None].astype(jnp.float32)], 1)

"""The parallel view behind PettingZoo's parallel API."""

from collections.abc import Mapping

import chex
import numpy as np
import pettingzoo
from gymnasium import spaces
from numpy.typing import ArrayLike

from jaxfab.adapters._base import Stateful, any_floats, required
from jaxfab.common.errors import InputError
from jaxfab.common.names import Names
from jaxfab.env.base import LAST, Environment, TimeStep, expecting
from jaxfab.env.parallel_view import ParallelEnv

Seen = dict[str, dict[str, object]]
Infos = dict[str, dict[str, float]]


class PettingZooEnv(pettingzoo.ParallelEnv):
    """One agent for each operation, whose action has one entry for each of its machines.

    Args:
        env: from `jaxfab.make(..., view="parallel")`, without `auto_reset`.
    """

    metadata = {"name": f"jaxfab_v{Environment.version}", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self, env: Environment) -> None:
        view = required(env, ParallelEnv)
        self._env, self._generator = Stateful(view), np.random.default_rng()
        self._shape, choices = view.action_spec.shape, view.num_actions
        self.possible_agents = list(view.agents)
        self.agents: list[str] = []
        self._seats = {
            agent: len(machines) for agent, machines in zip(view.agents, view.machines, strict=True)
        }
        self.action_spaces = {agent: spaces.MultiDiscrete([choices] * n) for agent, n in self._seats.items()}
        self.observation_spaces = {
            agent: spaces.Dict(
                observation=any_floats(view.observation_spec.features.shape[1:]),
                action_mask=spaces.Tuple([spaces.MultiBinary(choices) for _ in range(seats)]),
            )
            for agent, seats in self._seats.items()
        }

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: object = None) -> tuple[Seen, Infos]:
        if seed is not None:
            self._generator = np.random.default_rng(seed)
        self.agents = list(self.possible_agents)
        return self._seen(self._env.reset(self._generator))

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[Seen, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """An agent without an action keeps its setups."""
        table = np.zeros(self._shape, np.int32)
        for agent, action in actions.items():
            if agent not in self._seats:
                raise InputError(f"there is no agent {agent!r}{Names(self._seats).hint(str(agent))}")
            with expecting(f"one action for each of the {self._seats[agent]} machines of {agent!r}"):
                chex.assert_is_broadcastable(np.squeeze(action).shape, (self._seats[agent],))
            table[self.possible_agents.index(agent), : self._seats[agent]] = action
        timestep, agents = self._env.step(table), self.possible_agents
        observations, infos = self._seen(timestep)
        ended = bool(timestep.step_type == LAST)
        self.agents = [] if ended else self.agents
        rewards = dict(zip(agents, timestep.reward.tolist(), strict=True))
        return observations, rewards, dict.fromkeys(agents, ended), dict.fromkeys(agents, False), infos

    def _seen(self, timestep: TimeStep) -> tuple[Seen, Infos]:
        seen, info = timestep.observation, self._env.info(timestep)
        observations: Seen = {
            agent: {
                "observation": seen.features[i],
                "action_mask": tuple(seen.action_mask[i, :n].astype(np.int8)),
            }
            for i, (agent, n) in enumerate(self._seats.items())
        }
        return observations, {agent: dict(info) for agent in observations}

"""The turn view as a Gymnasium environment, with action masks."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from jaxfab.adapters._checks import required
from jaxfab.adapters._stateful import Stateful, any_floats
from jaxfab.env.core.base import Environment
from jaxfab.env.core.specs import Action
from jaxfab.env.core.timestep import LAST, TimeStep
from jaxfab.env.turn_view import TurnEnv

Seen = dict[str, np.ndarray]
Info = dict[str, Any]  # as Gymnasium has it


class GymnasiumEnv(gymnasium.Env):
    """The mask is in the observation, in `info` and in `action_masks()`. The last `info` has the figures.

    Args:
        env: from `jaxfab.make(...)`, without `auto_reset`.
    """

    def __init__(self, env: Environment) -> None:
        self._env = Stateful(required(env, TurnEnv))
        actions, _ = shape = env.observation_spec.features.shape
        self._mask = np.ones(actions, np.int8)
        self.action_space = spaces.Discrete(actions)
        self.observation_space = spaces.Dict(
            features=any_floats(shape), action_mask=spaces.MultiBinary(actions)
        )

    def reset(self, *, seed: int | None = None, options: object = None) -> tuple[Seen, Info]:
        super().reset(seed=seed)
        return self._seen(self._env.reset(self.np_random))

    def step(self, action: Action) -> tuple[Seen, float, bool, bool, Info]:
        timestep = self._env.step(action)
        observation, info = self._seen(timestep)
        return observation, float(timestep.reward), bool(timestep.step_type == LAST), False, info

    def action_masks(self) -> np.ndarray:
        """The legal actions, under the name that sb3-contrib's MaskablePPO calls."""
        return self._mask.astype(bool)

    def _seen(self, timestep: TimeStep) -> tuple[Seen, Info]:
        self._mask = timestep.observation.action_mask.astype(np.int8)
        observation = {"features": timestep.observation.features, "action_mask": self._mask.copy()}
        return observation, {"action_mask": self._mask.copy(), **self._env.info(timestep)}

"""An environment that holds its own state and returns NumPy arrays, as Gymnasium and PettingZoo expect."""

from typing import Generic

import jax
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from jaxfab.env.core.base import Environment, StateT
from jaxfab.env.core.specs import Action
from jaxfab.env.core.timestep import LAST, ObservationT, TimeStep


def any_floats(shape: tuple[int, ...]) -> Box:
    largest = np.finfo(np.float32).max
    return Box(-largest, largest, shape)


class Stateful(Generic[StateT, ObservationT]):
    def __init__(self, env: Environment[StateT, ObservationT]) -> None:
        self._env = env
        self._state: StateT | None = None

    def reset(self, generator: np.random.Generator) -> TimeStep[ObservationT]:
        return self._keep(*self._env.reset(jax.random.key(generator.integers(2**32, dtype=np.uint32))))

    def step(self, action: Action) -> TimeStep[ObservationT]:
        if self._state is None:
            raise ResetNeeded("call reset before step")
        return self._keep(*self._env.step(self._state, action))

    def info(self, timestep: TimeStep[ObservationT]) -> dict[str, float]:
        """The figures, once the episode has ended."""
        if self._state is None or timestep.step_type != LAST:
            return {}
        return {name: value.item() for name, value in self._env.figures(self._state)._asdict().items()}

    def _keep(self, state: StateT, timestep: TimeStep[ObservationT]) -> TimeStep[ObservationT]:
        self._state = state
        return jax.tree.map(np.array, timestep)

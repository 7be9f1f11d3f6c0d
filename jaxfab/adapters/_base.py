"""What the adapters share."""

from typing import Generic, TypeVar

import jax
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from jaxfab.common.errors import InputError
from jaxfab.env.base import LAST, Action, Environment, ObservationT, StateT, TimeStep
from jaxfab.env.lots_view import LotsEnv
from jaxfab.env.station_reward import BY_STATION
from jaxfab.env.turn_view import TurnByTurn, TurnEnv
from jaxfab.xla.devices import forked_from_jax, on_the_cpu

# Which view each library takes.

View = TypeVar("View", bound=Environment)


def required(env: Environment, *views: type[View]) -> View:
    if not isinstance(env, views):
        wanted = " or ".join(f"view={view.view!r}" for view in views)
        raise InputError(
            f"this adapter takes an environment from jaxfab.make(..., {wanted}) without "
            "auto_reset, since the library resets in its own way"
        )
    return env


def turn_by_turn(env: Environment) -> TurnByTurn:
    view: TurnByTurn = required(env, LotsEnv, TurnEnv)
    if view._reward == BY_STATION:
        raise InputError(
            "this adapter takes one reward a step, and reward='station' has one for each station"
        )
    return view


# An environment that holds its own state and returns NumPy arrays, as Gymnasium and PettingZoo expect.


def any_floats(shape: tuple[int, ...]) -> Box:
    largest = np.finfo(np.float32).max
    return Box(-largest, largest, shape)


def next_key(generator: np.random.Generator) -> np.ndarray:
    if forked_from_jax():
        raise InputError(
            "JAX cannot run in a process that was forked after JAX had started. Use GymnasiumVectorEnv, "
            'or start the workers afresh, as AsyncVectorEnv(..., context="spawn") does'
        )
    return np.array([0, generator.integers(2**32, dtype=np.uint32)], np.uint32)


class Stateful(Generic[StateT, ObservationT]):
    def __init__(self, env: Environment[StateT, ObservationT]) -> None:
        self._env = env
        self._state: StateT | None = None

    def reset(self, generator: np.random.Generator) -> TimeStep[ObservationT]:
        key = next_key(generator)
        with on_the_cpu():
            return self._keep(*self._env.reset(jax.numpy.asarray(key)))

    def step(self, action: Action) -> TimeStep[ObservationT]:
        if self._state is None:
            raise ResetNeeded("call reset before step")
        with on_the_cpu():
            return self._keep(*self._env.step(self._state, action))

    def info(self, timestep: TimeStep[ObservationT]) -> dict[str, float]:
        """The figures, once the episode has ended."""
        if self._state is None or timestep.step_type != LAST:
            return {}
        with on_the_cpu():
            return {name: value.item() for name, value in self._env.figures(self._state)._asdict().items()}

    def _keep(self, state: StateT, timestep: TimeStep[ObservationT]) -> TimeStep[ObservationT]:
        self._state = state
        return jax.tree.map(np.array, timestep)

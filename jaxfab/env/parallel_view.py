"""The parallel view as an `Environment`."""

from typing import Any

import numpy as np
from jax import Array

from jaxfab.env.figures import Figures
from jaxfab.env.interface import Environment, RewardFunction
from jaxfab.env.parallel import ParallelEnv
from jaxfab.env.problem import Problem
from jaxfab.env.specs import Spec
from jaxfab.env.timestep import TimeStep
from jaxfab.factory.model import Factory


class ParallelView(Environment):
    """One agent for each operation. `ParallelEnv` says what the actions mean."""

    view = "parallel"

    def __init__(self, factory: Factory, problem: Problem, reward: str | RewardFunction) -> None:
        self._env = env = ParallelEnv(problem, factory, "jobs" if reward == "fast" else "operation")
        self.agents, self.machines, self.steps = env.agents, env.machines, env.steps
        actions = Spec(env.action_shape, np.dtype(np.int32), 0, env.num_actions - 1)
        super().__init__(factory, actions, reward if callable(reward) else None)

    def _first(self, key: Array) -> tuple[Any, TimeStep]:
        return self._env.reset(key)

    def _next(self, state: Any, action: Array) -> tuple[Any, TimeStep]:
        return self._env.step(state, action)

    def _figures(self, state: Any) -> Figures:
        return self._env.figures(state)

    def _ended(self, state: Any) -> Array:
        return state.simulator.done

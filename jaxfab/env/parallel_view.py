"""The parallel view as an `Environment`, with the rewards that the turn view has."""

from copy import copy
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env.figures import Figures
from jaxfab.env.interface import Environment, RewardFunction
from jaxfab.env.kernel import in_turn
from jaxfab.env.parallel import ParallelEnv
from jaxfab.env.parallel.floor import Floor, survey
from jaxfab.env.parallel.orders import Standing, carry_out
from jaxfab.env.plant import Plant
from jaxfab.env.problem import Problem
from jaxfab.env.rewards import job_reward
from jaxfab.env.rollout import fresh, play
from jaxfab.env.specs import Spec
from jaxfab.env.state import State
from jaxfab.env.timestep import TimeStep
from jaxfab.factory.model import Factory


class ParallelView(Environment):
    """One agent for each operation. `ParallelEnv` says what the actions mean."""

    view = "parallel"

    def __init__(self, factory: Factory, problem: Problem, reward: str | RewardFunction) -> None:
        self._env = env = (_Crediting if reward == "fast" else ParallelEnv)(problem, factory)
        self.agents, self.machines, self.steps = env.agents, env.machines, env.steps
        actions = Spec(env.action_shape, np.dtype(np.int32), 0, env.num_actions - 1)
        super().__init__(factory, actions, reward if callable(reward) else None)

    def _first(self, key: Array) -> tuple[Any, TimeStep]:
        return copy(self._env).reset(key)

    def _next(self, state: Any, action: Array) -> tuple[Any, TimeStep]:
        return copy(self._env).step(state, action)

    def _figures(self, state: Any) -> Figures:
        return self._env.figures(state)

    def _ended(self, state: Any) -> Array:
        return state.simulator.done


class _Earning(Standing):
    """Remembers the reward of the jobs that it starts."""

    def remember(self, plant: Plant) -> Any:
        return jnp.float32(0)

    def note(self, plant: Plant, state: State, memory: Any) -> Any:
        return memory + job_reward(plant, state)


@in_turn
def _earn(fixed: Any, state: State, given: Any) -> tuple[State, tuple[Floor, Array]]:
    (plant, roster, lookahead), (orders, until) = fixed, given
    policy = _Earning(roster, orders, carry_out)
    end = play(plant, policy, fresh(plant, policy, state), until)
    return end.state, (survey(plant, end.state, lookahead), end.memory)


class _Crediting(ParallelEnv):
    """Every agent gets the default method's reward. It holds that of its last run, so call a copy of it."""

    def step(self, state: Any, actions: Any) -> tuple[Any, TimeStep]:
        state, timestep = super().step(state, actions)
        return state, timestep._replace(reward=jnp.full_like(timestep.reward, self._earned))

    def _run(self, state: State, orders: Array, until: Array) -> tuple[State, Floor]:
        fixed = self._problem.plant, self._roster, self._lookahead
        state, (floor, self._earned) = _earn(fixed, state, (orders, until))
        return state, jax.tree.map(lambda x: x[..., None], floor)

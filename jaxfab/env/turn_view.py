"""The turn view: one step is one machine's turn."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxfab.env import timestep, transition
from jaxfab.env.episodes import begin_kernel, draw
from jaxfab.env.figures import Figures, figures
from jaxfab.env.interface import Environment, RewardFunction
from jaxfab.env.kernel import in_turn
from jaxfab.env.observation import Observation, observe
from jaxfab.env.plant import Plant
from jaxfab.env.problem import Problem
from jaxfab.env.rewards import job_reward
from jaxfab.env.scalar import get, loop, size
from jaxfab.env.specs import Spec
from jaxfab.env.state import State
from jaxfab.env.timestep import TimeStep
from jaxfab.factory.model import Factory


class TurnEnv(Environment):
    """An action is a slot of the menu of the machine at turn, or, the last, waiting."""

    view = "turn"

    def __init__(self, factory: Factory, problem: Problem, reward: str | RewardFunction) -> None:
        actions = Spec((), np.dtype(np.int32), 0, len(problem.plant.slots))
        super().__init__(factory, actions, reward if callable(reward) else None)
        self._turn = in_turn(partial(_turn, reward=reward))
        with jax.ensure_compile_time_eval():
            self._problem = jax.tree.map(jnp.asarray, problem)

    def _first(self, key: Array) -> tuple[State, TimeStep]:
        plant = self._problem.plant
        state = sequential_vmap(begin_kernel)(plant, draw(plant, self._problem.source, key))
        state, (_, observation) = self._turn(plant, state, jnp.int32(transition.WAIT))
        return state, timestep.restart(observation, state.done)

    def _next(self, state: State, action: Array) -> tuple[State, TimeStep]:
        after, (reward, observation) = self._turn(self._problem.plant, state, action)
        return after, timestep.transition(reward, observation, after.done)

    def _figures(self, state: State) -> Figures:
        return figures(self._problem.plant, state)

    def _ended(self, state: State) -> Array:
        return state.done


def _turn(
    plant: Plant, state: State, action: Array, reward: object
) -> tuple[State, tuple[Array, Observation]]:
    after = transition.step(plant, state, action)
    earned = jnp.float32(0)
    if reward == "fast":
        earned = job_reward(plant, after)
    elif reward == "paper":
        earned = -_late_at_shift_ends(plant, after, state.now)
    return after, (jnp.where(state.done, 0, earned), observe(plant, after))


def _late_at_shift_ends(plant: Plant, state: State, since: Array) -> Array:
    """The lots that were due and not finished in time, summed over the shift ends after `since`."""
    first, last = lax.div(since, plant.shift) + 1, lax.div(state.now, plant.shift)

    def count(lot: Array, total: Array) -> Array:
        due = get(state.book.due, lot)
        late = (get(state.book.step, lot) > 0) & (
            (get(state.lots.step, lot) > 0) | (get(state.lots.arrival, lot) > due)
        )
        ends = last + 1 - jnp.maximum(first, lax.div(due + plant.shift - 1, plant.shift))
        return total + jnp.where(late, jnp.maximum(ends, 0), 0)

    return loop(1, jnp.where(first <= last, size(state.book.due), 0), count, jnp.float32(0))

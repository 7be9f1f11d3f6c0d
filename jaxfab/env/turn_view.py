"""The turn view: one step is one machine's turn."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxfab.env.core import timestep
from jaxfab.env.core.base import Environment, RewardFunction
from jaxfab.env.core.specs import Spec
from jaxfab.env.core.timestep import TimeStep
from jaxfab.env.observation import Observation, observe
from jaxfab.factory.model import Factory
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics import transition
from jaxfab.sim.dynamics.episodes import begin_kernel, draw
from jaxfab.sim.encoding.instance import Instance
from jaxfab.sim.floor.timing import (
    missed,
)
from jaxfab.sim.scoring.figures import Figures, figures
from jaxfab.sim.scoring.rewards import job_reward
from jaxfab.sim.state import State
from jaxfab.xla.kernel import vmap_in_place
from jaxfab.xla.scalar import get, loop, size


class TurnEnv(Environment[State, Observation]):
    """An action names a step of the machine at turn and one of its candidate lots. The last one waits."""

    view = "turn"

    def __init__(self, factory: Factory, instance: Instance, reward: str | RewardFunction) -> None:
        actions = Spec((), np.dtype(np.int32), 0, len(instance.arrays.actions))
        super().__init__(factory, actions, reward if callable(reward) else None)
        self._turn = vmap_in_place(partial(_turn, reward=reward))
        with jax.ensure_compile_time_eval():
            self._instance = jax.tree.map(jnp.asarray, instance)

    def _first(self, key: Array) -> tuple[State, TimeStep]:
        arrays = self._instance.arrays
        state = sequential_vmap(begin_kernel)(arrays, draw(arrays, self._instance.source, key))
        state, (_, observation) = self._turn(arrays, state, jnp.int32(transition.WAIT))
        return state, timestep.restart(observation, state.done)

    def _next(self, state: State, action: Array) -> tuple[State, TimeStep]:
        after, (reward, observation) = self._turn(self._instance.arrays, state, action)
        return after, timestep.transition(reward, observation, after.done)

    def _figures(self, state: State) -> Figures:
        return figures(self._instance.arrays, state)

    def _ended(self, state: State) -> Array:
        return state.done


def _turn(
    arrays: FactoryArrays, state: State, action: Array, reward: object
) -> tuple[State, tuple[Array, Observation]]:
    after = transition.step(arrays, state, action)
    earned = jnp.float32(0)
    if reward == "fast":
        earned = job_reward(arrays, after)
    elif reward == "paper":
        earned = -_late_at_shift_ends(arrays, after, state.now)
    return after, (jnp.where(state.done, 0, earned), observe(arrays, after))


def _late_at_shift_ends(arrays: FactoryArrays, state: State, since: Array) -> Array:
    """The lots that were due and not finished in time, summed over the shift ends after `since`."""
    first, last = lax.div(since, arrays.shift) + 1, lax.div(state.now, arrays.shift)

    def count(lot: Array, total: Array) -> Array:
        due = get(state.book.due, lot)
        ends = last + 1 - jnp.maximum(first, lax.div(due + arrays.shift - 1, arrays.shift))
        return total + jnp.where(missed(state, lot), jnp.maximum(ends, 0), 0)

    return loop(1, jnp.where(first <= last, size(state.book.due), 0), count, jnp.float32(0))

"""The turn view: one step is one machine's turn."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxfab.env.core import timestep
from jaxfab.env.core.base import RewardFunction
from jaxfab.env.core.checks import check_key, check_state
from jaxfab.env.core.specs import Spec
from jaxfab.env.core.task import Task
from jaxfab.env.core.timestep import TimeStep
from jaxfab.env.core.view import View
from jaxfab.env.observation import Observation, observe
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics import future, transition
from jaxfab.sim.dynamics.episodes import Episode, begin_kernel
from jaxfab.sim.floor.timing import (
    missed,
)
from jaxfab.sim.scoring.rewards import job_reward
from jaxfab.sim.state import State
from jaxfab.xla.kernel import kernel, vmap_in_place
from jaxfab.xla.portable import portable
from jaxfab.xla.scalar import get, loop, size
from jaxfab.xla.settings import threefry


class TurnEnv(View[State, Observation]):
    """An action names a step of the machine at turn and one of its candidate lots. The last one waits."""

    view = "turn"

    def __init__(self, task: Task, reward: str | RewardFunction) -> None:
        instance = task.instance()
        super().__init__(
            task, instance, Spec((), np.dtype(np.int32), 0, len(instance.arrays.actions)), reward
        )
        self._turn = vmap_in_place(partial(_turn, reward=reward))
        self._redraw = jax.jit(portable(sequential_vmap(self._redrawn)))

    def redraw(self, state: State, key: Array) -> tuple[State, Observation]:
        """The same moment with its failures and unreleased lots drawn afresh, and its observation.

        Args:
            state: what `reset` or `step` returned.
            key: one JAX random key.
        """
        check_state(state, self._shapes[0])
        check_key(jnp.asarray(key))
        return self._redraw(state, threefry(key))

    def _begin(self, episode: Episode) -> tuple[State, TimeStep]:
        state = sequential_vmap(begin_kernel)(self.arrays, episode)
        state, (_, observation) = self._turn(self.arrays, state, jnp.int32(transition.WAIT))
        return state, timestep.restart(observation, state.done)

    def _next(self, state: State, action: Array) -> tuple[State, TimeStep]:
        after, (reward, observation) = self._turn(self.arrays, state, action)
        return after, timestep.transition(reward, observation, after.done)

    def _redrawn(self, state: State, key: Array) -> tuple[State, Observation]:
        state = jax.jit(future.redraw)(*self._instance, state, key)
        return state, kernel(observe)(self.arrays, state)

    def _simulator(self, state: State) -> State:
        return state

    def _logged(self, state: State, action: Array) -> tuple[State, np.ndarray]:
        state = self._step(state, action)[0]
        return state, np.array([jax.device_get(state.started)])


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

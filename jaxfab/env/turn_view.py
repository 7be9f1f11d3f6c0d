"""The turn view: one step is one machine's turn."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxfab.env.base import RewardFunction, Spec, TimeStep, check_key, next_timestep, restart
from jaxfab.env.observation import Observation, observe
from jaxfab.env.task import Instances, Task
from jaxfab.env.view import View
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import Params, State
from jaxfab.floor.timing import missed
from jaxfab.sim import future, transition
from jaxfab.sim.episodes import Episode
from jaxfab.sim.scoring import job_reward
from jaxfab.xla.devices import portable, threefry
from jaxfab.xla.kernel import kernel, mapped_kernel, vmap_in_place
from jaxfab.xla.scalar import get, loop, packed, size


class TurnEnv(View[State, Observation]):
    """An action names a step of the machine at turn and one of its candidate lots. The last one waits."""

    view = "turn"

    def __init__(self, tasks: Sequence[Task], reward: str | RewardFunction) -> None:
        instances = Instances(tasks)
        actions = Spec((), np.dtype(np.int32), 0, len(instances.each[0].arrays.actions))
        super().__init__(tasks, instances, actions, reward)
        self._opening, self._turn = mapped_kernel(self._first_turn), vmap_in_place(self._next_turn)
        self._redraw = jax.jit(portable(sequential_vmap(self._redrawn)))

    def redraw(self, state: State, key: Array) -> tuple[State, Observation]:
        """The same moment with its failures and unreleased lots drawn afresh, and its observation.

        Args:
            state: what `reset` or `step` returned.
            key: one JAX random key.
        """
        self._check(state)
        check_key(jnp.asarray(key))
        return self._redraw(state, threefry(key))

    def _begin(self, episode: Episode, params: Params | None) -> tuple[State, TimeStep]:
        state, observation = self._opening(self._instances.stacked.arrays, episode, params)
        return state, restart(observation, state.done)

    def _first_turn(
        self, stacked: FactoryArrays, episode: Episode, params: Params | None
    ) -> tuple[State, Observation]:
        arrays, state = self._minute_0(stacked, episode, params)
        arrays = packed(arrays)
        state = transition.first_turn(arrays, state)
        return state, observe(arrays, state)

    def _next(self, state: State, action: Array) -> tuple[State, TimeStep]:
        after, (reward, observation) = self._turn(self._instances.cells, state, action)
        return after, next_timestep(reward, observation, after.done)

    def _next_turn(
        self, cells: Array, state: State, action: Array
    ) -> tuple[State, tuple[Array, Observation]]:
        arrays = self._instances.in_place(state.params, cells)
        after = transition.step(arrays, state, action)
        earned = jnp.float32(0)
        if self._reward == "fast":
            earned = job_reward(arrays, after)
        elif self._reward == "paper":
            earned = -_late_at_shift_ends(arrays, after, state.now)
        return after, (jnp.where(state.done, 0, earned), observe(arrays, after))

    def _redrawn(self, state: State, key: Array) -> tuple[State, Observation]:
        arrays = self._instances.arrays(state.params)
        state = jax.jit(future.redraw)(arrays, self._instances.source(state.params), state, key)
        return state, kernel(observe)(arrays, state)

    def _simulator(self, state: State) -> State:
        return state

    def _logged(self, state: State, action: Array) -> tuple[State, np.ndarray]:
        state = self._step(state, action)[0]
        return state, np.array([jax.device_get(state.started)])


def _late_at_shift_ends(arrays: FactoryArrays, state: State, since: Array) -> Array:
    """The lots that were due and not finished in time, summed over the shift ends after `since`."""
    first, last = lax.div(since, arrays.shift) + 1, lax.div(state.now, arrays.shift)

    def count(lot: Array, total: Array) -> Array:
        due = get(state.book.due, lot)
        ends = last + 1 - jnp.maximum(first, lax.div(due + arrays.shift - 1, arrays.shift))
        return total + jnp.where(missed(state, lot), jnp.maximum(ends, 0), 0)

    return loop(1, jnp.where(first <= last, size(state.book.due), 0), count, jnp.float32(0))

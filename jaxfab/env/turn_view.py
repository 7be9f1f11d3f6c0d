"""The turn view: one step is one machine's turn."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxfab.env.base import ObservationT, RewardFunction, Spec, TimeStep, check_key, next_timestep, restart
from jaxfab.env.lot_values import priced
from jaxfab.env.observation import Observation, observe
from jaxfab.env.station_reward import BY_STATION, station_rewards, stations_of
from jaxfab.env.task import Instances, Task, factory_number
from jaxfab.env.view import View
from jaxfab.floor.arrays import FactoryArrays, Objective
from jaxfab.floor.state import Params, State
from jaxfab.floor.timing import missed
from jaxfab.model.columns import TARDINESS_PRICES
from jaxfab.sim import future, transition
from jaxfab.sim.episodes import Episode
from jaxfab.sim.scoring import job_reward
from jaxfab.xla.devices import portable, threefry
from jaxfab.xla.kernel import mapped_kernel, vmap_in_place
from jaxfab.xla.padding import padded
from jaxfab.xla.scalar import get, loop, size


class TurnByTurn(View[State, ObservationT]):
    """What the turn view and the lots view share. They differ in what they show, and how they name a job."""

    def __init__(
        self, tasks: Sequence[Task], instances: Instances, jobs: int, reward: str | RewardFunction
    ) -> None:
        """So many actions start `jobs`, and one more waits."""
        super().__init__(tasks, instances, Spec((), np.dtype(np.int32), 0, jobs), reward)
        # XLA compiles kernels side by side, and `reset` and `step` share the traces of the last two.
        self._opening, self._acting = mapped_kernel(self._minute_0), vmap_in_place(self._act)
        self._advancing, self._acting_alone = vmap_in_place(self._advance), jax.jit(portable(self._take))
        self._redraw = jax.jit(portable(sequential_vmap(self._redrawn)))
        self._reward_shape: tuple[int, ...] = ()
        if reward == BY_STATION:
            self._reward_shape = (int(max(of_machine.max() for _, of_machine in self._stations)) + 1,)

    @cached_property
    def _stations(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [stations_of(one.arrays) for one in self._instances.each]

    @property
    def stations(self) -> np.ndarray:
        """(factories, M) each machine's place in the reward by station; -1 pads."""
        most = max(len(factory.machines) for factory in self.factories)
        return np.stack([padded(of_machine, most, fill=-1) for _, of_machine in self._stations])

    def redraw(self, state: State, key: Array) -> tuple[State, ObservationT]:
        """The same moment with all that is yet to happen drawn afresh, and its observation.

        Args:
            state: what `reset` or `step` returned.
            key: one JAX random key.
        """
        self._check(state)
        check_key(jnp.asarray(key))
        return self._redraw(state, threefry(key))

    def _begin(self, episode: Episode, params: Params | None) -> tuple[State, TimeStep]:
        state = self._opening(self._instances.stacked.arrays, episode, params)
        state, _ = self._advancing(self._instances.cells, state, None)
        return state, restart(self._observation(state), state.done, self._reward_shape)

    def _next(self, state: State, action: Array) -> tuple[State, TimeStep]:
        acted, earned = self._take(state, action)
        after, more = self._advancing(self._instances.cells, acted, None)
        reward = self._by_station(state, acted, after) if self._reward_shape else earned + more
        reward = jnp.where(state.done, 0, reward)
        return after, next_timestep(reward, self._observation(after), after.done)

    def _by_station(self, before: State, acted: State, after: State) -> Array:
        number, arrays = factory_number(before), self._instances.arrays(before.params)
        costs = [
            priced(one.arrays, TARDINESS_PRICES[factory.queue_order]).objective
            for one, factory in zip(self._instances.each, self.factories, strict=True)
        ]
        arrays = arrays._replace(objective=Objective(*jnp.array(costs)[number]))
        stations = jnp.array([of_step for of_step, _ in self._stations])[number]
        arrays = jax.tree.map(jnp.asarray, arrays)
        return station_rewards(arrays, stations, self._reward_shape[0], before, acted, after)

    def _take(self, state: State, action: Array) -> tuple[State, Array]:
        return self._acting(self._instances.cells, state, self._for_simulator(state, action))

    def _for_simulator(self, state: State, action: Array) -> Array:
        """The action of `transition.step` that one of this view stands for."""
        return action

    def _for_view(self, state: State, action: Array) -> Array:
        """The reverse."""
        return action

    def _in_turns(self, arrays: FactoryArrays) -> FactoryArrays:
        """The arrays by which a turn lists its choices."""
        return arrays

    def _act(self, cells: Array, state: State, action: Array) -> tuple[State, Array]:
        arrays = self._instances.in_place(state.params, cells)
        state = transition.act(arrays, state, action)
        return state, job_reward(arrays, state) if self._reward == "fast" else jnp.float32(0)

    def _advance(self, cells: Array, state: State, _: None) -> tuple[State, Array]:
        arrays = self._instances.in_place(state.params, cells)
        after = transition.advance(self._in_turns(arrays), state)
        if self._reward == "paper":
            return after, -_late_at_shift_ends(arrays, after, state.now)
        return after, after.chance.on_time if after.chance else jnp.float32(0)

    def _redrawn(self, state: State, key: Array) -> tuple[State, ObservationT]:
        arrays = self._instances.arrays(state.params)
        state = jax.jit(future.redraw)(
            self._in_turns(arrays), self._instances.source(state.params), state, key
        )
        return state, self._observation(state)

    def _simulator(self, state: State) -> State:
        return state

    def _with_simulator(self, state: State, simulator: State) -> State:
        return simulator

    def _acted(self, state: State, action: Array) -> State:
        return cast(State, self._acting_alone(state, action)[0])

    def _logged(self, state: State, action: Array) -> tuple[State, np.ndarray]:
        state = self._step(state, action)[0]
        return state, np.array([jax.device_get(state.started)])


class TurnEnv(TurnByTurn[Observation]):
    """An action names a step of the machine at turn and one of its candidate lots. The last one waits."""

    view = "turn"

    def __init__(self, tasks: Sequence[Task], reward: str | RewardFunction) -> None:
        instances = Instances(tasks)
        super().__init__(tasks, instances, len(instances.each[0].arrays.actions), reward)
        self._observing = vmap_in_place(self._observe)

    def _observation(self, state: State) -> Observation:
        return self._observing(self._instances.cells, None, state)[1]

    def _observe(self, cells: Array, _: None, state: State) -> tuple[None, Observation]:
        return None, observe(self._instances.in_place(state.params, cells), state)


def _late_at_shift_ends(arrays: FactoryArrays, state: State, since: Array) -> Array:
    """The lots that were due and not finished in time, summed over the shift ends after `since`."""
    first, last = lax.div(since, arrays.shift) + 1, lax.div(state.now, arrays.shift)

    def count(lot: Array, total: Array) -> Array:
        due = get(state.book.due, lot)
        ends = last + 1 - jnp.maximum(first, lax.div(due + arrays.shift - 1, arrays.shift))
        return total + jnp.where(missed(state, lot), jnp.maximum(ends, 0), 0)

    return loop(1, jnp.where(first <= last, size(state.book.due), 0), count, jnp.float32(0))

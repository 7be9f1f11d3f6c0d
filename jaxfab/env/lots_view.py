"""The lots view: the turn view's steps, with the whole shop to see and any waiting lot to take."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.env.base import RewardFunction
from jaxfab.env.lots_observation import (
    LOT_COLUMNS,
    MACHINE_COLUMNS,
    Layout,
    LotsObservation,
    action_of_row,
    layout_of,
    legal_lots,
    observe_lots,
    shown_lots,
)
from jaxfab.env.replaying import Moment, Replay, moment
from jaxfab.env.task import Instances, Task, factory_number
from jaxfab.env.turn_view import TurnByTurn
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.model import Job
from jaxfab.sim.episodes import GivenBook, Warmed
from jaxfab.sim.transition import named
from jaxfab.sim.turns import without_candidates
from jaxfab.xla.devices import portable
from jaxfab.xla.kernel import vmap_in_place
from jaxfab.xla.padding import on_host


class LotsEnv(TurnByTurn[LotsObservation]):
    """An action is the row of a lot for the machine at turn. The last one waits."""

    view = "lots"
    lot_columns, machine_columns = LOT_COLUMNS, MACHINE_COLUMNS

    def __init__(self, tasks: Sequence[Task], reward: str | RewardFunction) -> None:
        instances = Instances(tasks, recalls=True)
        arrays, source = instances.each[0]
        assert not isinstance(source, Warmed)
        lots = len(source.book.step if isinstance(source, GivenBook) else source.rows) - 1
        sizes = len(arrays.steps.setup) - 1, len(arrays.station_size), lots, tasks[0].most_lots
        layouts = [layout_of(one.arrays, *sizes) for one in instances.each]
        self._slots = on_host([layout.slots for layout in layouts])
        self._layout = max(layouts, key=lambda layout: len(layout.route))
        super().__init__(tasks, instances, len(self._layout.rows), reward)
        self._finding = vmap_in_place(self._find_legal)
        self._moment = jax.jit(portable(lambda state: moment(self._observation(state), state)))
        self._moved_on = jax.jit(self._step_and_moment)

    def actions(self, state: State, jobs: Iterable[Job]) -> list[int]:
        """The actions that play a schedule from this state on, so that no job ends later. Not for `jit`.

        Args:
            state: what `reset` or `step` returned.
            jobs: of the episode's lots, such as a plan's. An InputError names one that would end later.
        """
        self._check(state)
        first = jax.device_get(state)
        task = self._tasks[factory_number(first)]
        if first.chance and task.book is None:
            raise InputError("no schedule holds for an episode with chance. Give make an order book")

        lots, jobs = task.lots_of(first), list(getattr(jobs, "jobs", jobs))

        def played(sooner: bool) -> list[int]:
            present = state

            def step(action: int) -> Moment:
                nonlocal present
                present, following = self._moved_on(present, np.int32(action))
                return jax.tree.map(np.asarray, following)

            replay = Replay(task.factory, lots, first, jobs, sooner)
            return replay.actions(jax.device_get(self._moment(state)), step)

        with suppress(InputError):  # a job may be planned for a minute at which its machine has no turn
            return played(sooner=False)
        return played(sooner=True)

    def _step_and_moment(self, state: State, action: Array) -> tuple[State, Moment]:
        state = self._step(state, action)[0]
        return state, self._moment(state)

    def _layout_of(self, state: State) -> Layout:
        layout = jax.tree.map(jnp.asarray, self._layout._replace(slots=self._slots))
        return layout._replace(slots=layout.slots[factory_number(state)])

    def _tables(self, state: State) -> tuple[FactoryArrays, Layout]:
        return self._instances.in_place(state.params, jnp.asarray(self._instances.cells)), self._layout_of(
            state
        )

    def _legal(self, state: State) -> Array:
        return self._finding(self._instances.cells, None, state)[1]

    def _find_legal(self, cells: Array, _: None, state: State) -> tuple[None, Array]:
        return None, legal_lots(self._instances.in_place(state.params, cells), state)

    def _in_turns(self, arrays: FactoryArrays) -> FactoryArrays:
        return without_candidates(arrays)

    def _observation(self, state: State) -> LotsObservation:
        return observe_lots(*self._tables(state), state, self._legal(state))

    def _for_simulator(self, state: State, action: Array) -> Array:
        return action_of_row(self._layout_of(state), state, self._legal(state), action)

    def _for_view(self, state: State, action: Array) -> Array:
        arrays, layout = self._tables(state)
        choice, lot = named(arrays, state, action)
        lots = shown_lots(layout, state, self._legal(state))
        return jnp.where(choice < state.turn.legal, jnp.argmax(lots == lot), len(lots))

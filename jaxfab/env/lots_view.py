"""The lots view: the turn view's steps, with the whole shop to see and any waiting lot to take."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.env.base import RewardFunction
from jaxfab.env.lots_observation import (
    LOT_COLUMNS,
    MACHINE_COLUMNS,
    Layout,
    LotsObservation,
    action_of_row,
    layout_of,
    observe_lots,
    shown_lots,
)
from jaxfab.env.task import Instances, Task
from jaxfab.env.turn_view import TurnByTurn
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.sim.episodes import GivenBook, Warmed
from jaxfab.sim.transition import named
from jaxfab.xla.padding import on_host


class LotsEnv(TurnByTurn[LotsObservation]):
    """An action is the row of a lot for the machine at turn. The last one waits."""

    view = "lots"
    lot_columns, machine_columns = LOT_COLUMNS, MACHINE_COLUMNS

    def __init__(self, tasks: Sequence[Task], reward: str | RewardFunction) -> None:
        instances = Instances(tasks)
        arrays, source = instances.each[0]
        assert not isinstance(source, Warmed)
        lots = len(source.book.step if isinstance(source, GivenBook) else source.rows) - 1
        sizes = len(arrays.steps.setup) - 1, len(arrays.station_size), lots, tasks[0].most_lots
        layouts = [layout_of(one.arrays, *sizes) for one in instances.each]
        self._slots = on_host([layout.slots for layout in layouts])
        self._layout = max(layouts, key=lambda layout: len(layout.route))
        super().__init__(tasks, instances, len(self._layout.rows), reward)

    def _tables(self, state: State) -> tuple[FactoryArrays, Layout]:
        number = state.params.factory if state.params and len(self._slots) > 1 else 0
        layout = jax.tree.map(jnp.asarray, self._layout._replace(slots=self._slots))
        arrays = self._instances.in_place(state.params, jnp.asarray(self._instances.cells))
        return arrays, layout._replace(slots=layout.slots[number])

    def _observation(self, state: State) -> LotsObservation:
        return observe_lots(*self._tables(state), state)

    def _for_simulator(self, state: State, action: Array) -> Array:
        return action_of_row(*self._tables(state), state, action)

    def _for_view(self, state: State, action: Array) -> Array:
        arrays, layout = self._tables(state)
        choice, lot = named(arrays, state, action)
        lots = shown_lots(arrays, layout, state)
        return jnp.where(choice < state.turn.legal, jnp.argmax(lots == lot), len(lots))

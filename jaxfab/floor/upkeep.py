"""Maintenance whose times a drawn episode learns as it goes: flexible, of varying length, or by units."""

from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor import chance, downtime, events
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.state import MAINTENANCE, State, UpkeepState
from jaxfab.floor.timing import ProcessingTable
from jaxfab.xla.scalar import add, get, loop, pick, uniform, when, write

_LENGTH = -6  # what is drawn: see `chance.py`


class Upkeep(NamedTuple):
    """A row is one of `maintenance` on one machine."""

    first: Array  # (M,) of the machine's rows
    row_count: Array  # (M,)
    start: Array  # (rows,) minutes or units
    minutes: Array  # (rows,)
    spread: Array  # (rows,)
    every: Array  # (rows,) minutes; 0: once, or by units
    every_units: Array  # (rows,)
    units: Array  # (cells,) of a lot, at the beginning of its block of `ProcessingTimes.minutes`


def encode(numbering: Numbering, minutes: ProcessingTable) -> Upkeep:
    column = numbering.column
    by_machine = numbering.by_machine([row for row in numbering.factory.maintenance if row.by_chance])
    rows, counts = [row for own in by_machine for row in own], list(map(len, by_machine))
    return Upkeep(
        first=column("machines", [0, *accumulate(counts)][:-1]),
        row_count=column("machines", counts),
        start=column("windows", [row.start for row in rows]),
        minutes=column("windows", [row.minutes for row in rows], dtype=np.float32),
        spread=column("windows", [row.spread for row in rows], dtype=np.float32),
        every=column("windows", [row.every for row in rows]),
        every_units=column("windows", [row.every_units for row in rows], dtype=np.float32),
        units=column("cells", minutes.unit_cells(), dtype=np.float32),
    )


def at_minute_0(upkeep: Upkeep) -> UpkeepState:
    by_units = (upkeep.every_units > 0) & (upkeep.start > 0)
    return UpkeepState(
        due=jnp.where(by_units, NEVER, upkeep.start),
        units=jnp.asarray(upkeep.start, jnp.float32),
        done=jnp.zeros_like(upkeep.start),
    )


def _rows(upkeep: Upkeep, machine: Array) -> tuple[Array, Array]:
    first = get(upkeep.first, machine)
    return first, first + get(upkeep.row_count, machine)


def _earliest(upkeep: Upkeep, own: UpkeepState, machine: Array) -> tuple[Array, Array]:
    def earlier(row: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        return pick(get(own.due, row) < best[0], (get(own.due, row), row), best)

    return loop(*_rows(upkeep, machine), earlier, (jnp.int32(NEVER), jnp.int32(0)))


def time_next(arrays: FactoryArrays, state: State, machine: Array) -> State:
    if not (arrays.upkeep and state.upkeep):
        return state
    due = jnp.where(state.to_the_end, NEVER, _earliest(arrays.upkeep, state.upkeep, machine)[0])
    return events.set_time(arrays, state, events.first_upkeep(arrays) + machine, due)


def meet(arrays: FactoryArrays, state: State, machine: Array) -> State:
    """One of the machine's rows has fallen due."""
    upkeep, own = arrays.upkeep, state.upkeep
    assert upkeep and own
    due, row = _earliest(upkeep, own, machine)
    mean, spread, every, every_units = (
        get(x, row) for x in (upkeep.minutes, upkeep.spread, upkeep.every, upkeep.every_units)
    )
    own = add(own, row, done=1, units=every_units)
    numbers = (
        uniform(state.seed, _LENGTH, machine, row - get(upkeep.first, machine), get(own.done, row), i)
        for i in range(2)
    )
    minutes = jnp.where(spread > 0, chance.within(mean, spread, *numbers), mean.astype(jnp.int32))
    again = (every > 0) | ((every_units > 0) & (get(own.units, row) <= 0))
    state = state._replace(
        upkeep=write(own, row, due=jnp.where(again, jnp.minimum(due + every, NEVER), NEVER))
    )
    state = downtime.stop(arrays, state, machine, MAINTENANCE, downtime.Length(minutes, mean, spread))
    return time_next(arrays, state, machine)


def count_units(arrays: FactoryArrays, state: State, machine: Array, lot: Array) -> State:
    """The machine has taken the lot. What falls due by that is done after the job."""
    upkeep = arrays.upkeep
    if not upkeep:
        return state
    units = get(upkeep.units, get(state.book.block, lot))

    def count(row: Array, state: State) -> State:
        assert state.upkeep
        own = add(state.upkeep, row, units=-units)

        def fall_due(state: State) -> State:
            assert state.upkeep
            state = state._replace(upkeep=write(state.upkeep, row, due=state.now))
            return events.bring_forward(arrays, state, events.first_upkeep(arrays) + machine, state.now)

        wanted = (get(upkeep.every_units, row) > 0) & (get(own.units, row) <= 0) & ~state.to_the_end
        return when(wanted, fall_due, state._replace(upkeep=own))

    return loop(*_rows(upkeep, machine), count, state)

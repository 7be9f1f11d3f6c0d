"""What the agents can know at a decision point, and the counts behind equations 15 and 17."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.downtime import next_window
from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.scalar import get, loop, put, size
from jaxfab.env.state import State

IDLE, BUSY, DOWN = 0, 1, 2


class Floor(NamedTuple):
    """Shapes as in `plant.py`."""

    now: Array  # ()
    window_end: Array  # ()
    step: Array  # (M,) a step of the setup that each machine holds, or 0
    status: Array  # (M,) repairs and maintenance are both DOWN
    spent: Array  # (M,) minutes of conversion begun in this shift
    free: Array  # (M,) when it can next start a job
    waiting: Array  # (S,)
    delayed: Array  # (S,) lots due by now that have yet to start this step
    future: Array  # (S,) the same, of lots due later within the window
    missed: Array  # (S,) lots due by now that were not through this step by their due time
    late: Array  # () lots due by now that were not finished by their due time


def next_point(plant: Plant, minute: Array) -> Array:
    """The first decision point after `minute`. A shift's end is always one."""
    return jnp.minimum(*((minute // period + 1) * period for period in (plant.decision, plant.shift)))


def window_end(plant: Plant, state: State, shifts: Array) -> Array:
    """The rolling horizon: `shifts` from this shift's start, but not past the episode's own horizon."""
    end = (state.now // plant.shift + jnp.minimum(shifts, NEVER // plant.shift)) * plant.shift
    return jnp.minimum(end, jnp.where(state.to_the_end, NEVER - 1, plant.horizon))


def survey(plant: Plant, state: State, shifts: Array) -> Floor:
    """For use inside a kernel."""
    end = window_end(plant, state, shifts)
    late, columns = _steps(plant, state, end)
    return Floor._make((state.now, end, *_machines(plant, state), *columns, late))


def _fill(columns: Any, row: Array, *cells: Array) -> Any:
    return tuple(put(column, row, cell) for column, cell in zip(columns, cells, strict=True))


def _machines(plant: Plant, state: State) -> tuple[Array, ...]:
    fleet, now = state.fleet, state.now
    shift = lax.div(now, plant.shift)

    def look(machine: Array, columns: Any) -> Any:
        free = jnp.maximum(get(fleet.free, machine), now)
        closes, reopens = next_window(plant, machine, free)
        free = jnp.where(closes <= free, reopens, free)
        status = jnp.where(get(fleet.job_end, machine) > now, BUSY, jnp.where(free > now, DOWN, IDLE))
        spent = jnp.where(get(fleet.spent_shift, machine) == shift, get(fleet.spent, machine), 0)
        return _fill(columns, machine, get(plant.menu.step, get(fleet.entry, machine)), status, spent, free)

    return loop(0, plant.machine_count, look, (jnp.zeros(size(fleet.free), jnp.int32),) * 4)


def _steps(plant: Plant, state: State, end: Array) -> tuple[Array, tuple[Array, ...]]:
    steps, now = size(state.queues.waiting), state.now

    def tally(counts: Array, cell: Array, change: Array) -> Array:
        return put(counts, cell, get(counts, cell) + change)

    def count(lot: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        late, counts = carry
        first, due = get(state.book.step, lot), get(state.book.due, lot)
        step, arrival = get(state.lots.step, lot), get(state.lots.arrival, lot)
        counts = tally(counts, step + jnp.where(due <= now, 0, steps), (step > 0) & (due <= end))
        # The simulator counts a job as late when it starts, which may be before its lot is due.
        running = jnp.where(step > 0, step, first + get(plant.steps.to_go, first)) - 1
        counts = tally(counts, 2 * steps + running, (step != first) & (now < due) & (due < arrival))
        return late + ((first > 0) & (due <= now) & ((step > 0) | (arrival > due))), counts

    blank = jnp.int32(0), jnp.zeros(3 * steps, jnp.int32)
    late, counts = loop(1, size(state.book.step), count, blank)

    def along(step: Array, carry: Any) -> Any:
        delayed, future, columns = carry
        goes_on = get(plant.steps.previous, step) > 0
        delayed, future = delayed * goes_on + get(counts, step), future * goes_on + get(counts, steps + step)
        missed = delayed + get(state.totals.steps.late, step) - get(counts, 2 * steps + step)
        return delayed, future, _fill(columns, step, get(state.queues.waiting, step), delayed, future, missed)

    columns = (jnp.zeros(steps, jnp.int32),) * 4
    return late, loop(1, plant.step_count, along, (jnp.int32(0), jnp.int32(0), columns))[2]

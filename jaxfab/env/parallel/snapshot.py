"""What the agents can know at a decision point, and the counts behind equations 15 and 17."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.floor.downtime import next_window
from jaxfab.sim.floor.timing import lateness, missed
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get, loop, put, size

IDLE, BUSY, DOWN = 0, 1, 2
Columns = tuple[Array, ...]


class Snapshot(NamedTuple):
    """Shapes as in `arrays.py`."""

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


def next_point(arrays: FactoryArrays, minute: Array) -> Array:
    """The first decision point after `minute`. A shift's end is always one."""
    return jnp.minimum(*((minute // period + 1) * period for period in (arrays.decision, arrays.shift)))


def window_end(arrays: FactoryArrays, state: State, shifts: Array) -> Array:
    """The rolling horizon: `shifts` from this shift's start, but not past the episode's own horizon."""
    end = (state.now // arrays.shift + jnp.minimum(shifts, NEVER // arrays.shift)) * arrays.shift
    return jnp.minimum(end, jnp.where(state.to_the_end, NEVER - 1, arrays.horizon))


def take_snapshot(arrays: FactoryArrays, state: State, shifts: Array) -> Snapshot:
    """For use inside a kernel."""
    end = window_end(arrays, state, shifts)
    late, (waiting, delayed, future, overdue) = _steps(arrays, state, end)
    step, status, spent, free = _machines(arrays, state)
    return Snapshot(
        now=state.now,
        window_end=end,
        step=step,
        status=status,
        spent=spent,
        free=free,
        waiting=waiting,
        delayed=delayed,
        future=future,
        missed=overdue,
        late=late,
    )


def _fill(columns: Columns, row: Array, *cells: Array) -> Columns:
    return tuple(put(column, row, cell) for column, cell in zip(columns, cells, strict=True))


def _machines(arrays: FactoryArrays, state: State) -> Columns:
    machines, now = state.machines, state.now
    shift = lax.div(now, arrays.shift)

    def look(machine: Array, columns: Columns) -> Columns:
        free = jnp.maximum(get(machines.free, machine), now)
        closes, reopens = next_window(arrays, machine, free)
        free = jnp.where(closes <= free, reopens, free)
        status = jnp.where(get(machines.job_end, machine) > now, BUSY, jnp.where(free > now, DOWN, IDLE))
        spent = jnp.where(get(machines.spent_shift, machine) == shift, get(machines.spent, machine), 0)
        return _fill(
            columns,
            machine,
            get(arrays.qualifications.step, get(machines.qualification, machine)),
            status,
            spent,
            free,
        )

    return loop(0, arrays.machine_count, look, (jnp.zeros(size(machines.free), jnp.int32),) * 4)


def _steps(arrays: FactoryArrays, state: State, end: Array) -> tuple[Array, Columns]:
    steps, now = size(state.queues.waiting), state.now

    def tally(counts: Array, cell: Array, change: Array) -> Array:
        return put(counts, cell, get(counts, cell) + change)

    def count(lot: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        late, counts = carry
        first, due = get(state.book.step, lot), get(state.book.due, lot)
        step, ends_late = get(state.lots.step, lot), lateness(get(state.lots.job_end, lot), due) > 0
        counts = tally(counts, step + jnp.where(due <= now, 0, steps), (step > 0) & (due <= end))
        # The simulator counts a job as late when it starts, which may be before its lot is due.
        running = jnp.where(step > 0, step, first + get(arrays.steps.to_go, first)) - 1
        counts = tally(counts, 2 * steps + running, (step != first) & (now < due) & ends_late)
        return late + ((due <= now) & missed(state, lot)), counts

    blank = jnp.int32(0), jnp.zeros(3 * steps, jnp.int32)
    late, counts = loop(1, size(state.book.step), count, blank)

    def along(step: Array, carry: tuple[Array, Array, Columns]) -> tuple[Array, Array, Columns]:
        delayed, future, columns = carry
        goes_on = get(arrays.steps.previous, step) > 0
        delayed, future = delayed * goes_on + get(counts, step), future * goes_on + get(counts, steps + step)
        overdue = delayed + get(state.totals.steps.late, step) - get(counts, 2 * steps + step)
        return (
            delayed,
            future,
            _fill(columns, step, get(state.queues.waiting, step), delayed, future, overdue),
        )

    columns: Columns = (jnp.zeros(steps, jnp.int32),) * 4
    return late, loop(1, arrays.step_count, along, (jnp.int32(0), jnp.int32(0), columns))[2]

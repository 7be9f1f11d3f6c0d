"""The latest times at which a lot's jobs can run, worked backwards from its due time through open hours.

Each step counts on its fastest machine, with its shortest lag, in the hours of its most open machine.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.hours import open_before, open_minute
from jaxfab.floor.state import State
from jaxfab.floor.timing import fastest, time_to_finish
from jaxfab.xla.scalar import get, loop, when, write


def set_due_time(arrays: FactoryArrays, state: State, lot: Array) -> State:
    """A lot is due by the time that those that wait for it must begin. They must have their deadlines."""
    plant, own = arrays.plant, state.plant
    assert plant and own

    def sooner(row: Array, due: Array) -> Array:
        other = get(plant.successors, row)
        calendar = get(plant.steps.calendar, get(state.book.step, other))
        begin = open_minute(plant.calendars, calendar, get(own.lots.latest, other))
        return jnp.where(get(own.lots.due, other) < NEVER, jnp.minimum(due, begin), due)

    first = get(plant.lots.successors, lot)
    due = loop(first, first + get(plant.lots.successor_count, lot), sooner, get(state.book.due, lot))
    return state._replace(plant=own._replace(lots=write(own.lots, lot, due=jnp.maximum(due, -NEVER // 4))))


def set_deadline(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> State:
    """For the lot's next job, which is at `step`; or at step 0, for its finish."""
    plant, own = arrays.plant, state.plant
    assert plant and own
    due = get(own.lots.due, lot)
    closes = (plant.pace > 1) & (due < NEVER)

    def earlier(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        at, next_begin, _, _ = carry
        calendar, unattended = closes * get(plant.steps.calendar, at), get(plant.steps.unattended, at) > 0
        deadline, minutes = next_begin - get(plant.steps.lag, at), fastest(arrays, state, lot, at)
        latest = open_before(plant.calendars, calendar, deadline - unattended * (minutes - 1))
        latest -= jnp.where(unattended, 1, minutes)
        return at - 1, jnp.minimum(open_minute(plant.calendars, calendar, latest), deadline), deadline, latest

    # Where nothing closes, the later steps are one sum.
    last = step + closes * jnp.maximum(get(arrays.steps.to_go, step) - 1, 0)
    begin = due - time_to_finish(arrays, state, lot, get(arrays.steps.following, last))
    _, _, deadline, latest = lax.while_loop(
        lambda carry: carry[0] >= jnp.maximum(step, 1), earlier, (last, begin, due, due)
    )
    # Always taken: the branch puts the writes after the reads, so that XLA does not copy the arrays.
    lots = when(due <= NEVER, lambda lots: write(lots, lot, deadline=deadline, latest=latest), own.lots)
    return state._replace(plant=own._replace(lots=lots))

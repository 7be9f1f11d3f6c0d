"""The latest times at which a lot's jobs can run, worked backwards from its due time through open hours.

Each step counts on its fastest machine, with its shortest lag, in the hours of its most open machine.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor import hours, lags
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import State
from jaxfab.floor.timing import fastest, time_to_finish
from jaxfab.xla.scalar import get, when, write


def set_deadline(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> State:
    """For the lot's next job, which is at `step`; or at step 0, for its finish."""
    if not state.deadlines:
        return state
    due, calendars = get(state.deadlines.due, lot), arrays.calendars
    closes = (arrays.pace > 1) & (due < NEVER)

    def earlier(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        at, next_begin, _, _ = carry
        calendar = closes * hours.step_calendar(arrays, at)
        unattended = get(arrays.hours.unattended, at) > 0 if arrays.hours else jnp.bool_(False)
        deadline, minutes = next_begin - lags.least(arrays, at), fastest(arrays, state, lot, at)
        latest = hours.open_before(calendars, calendar, deadline - unattended * (minutes - 1))
        latest -= jnp.where(unattended, 1, minutes)
        return at - 1, jnp.minimum(hours.open_minute(calendars, calendar, latest), deadline), deadline, latest

    # Where nothing closes, the later steps are one sum.
    last = step + closes * jnp.maximum(get(arrays.steps.to_go, step) - 1, 0)
    begin = due - time_to_finish(arrays, state, lot, get(arrays.steps.following, last))
    _, _, deadline, latest = lax.while_loop(
        lambda carry: carry[0] >= jnp.maximum(step, 1), earlier, (last, begin, due, due)
    )
    # Always taken: the branch puts the writes after the reads, so that XLA does not copy the arrays.
    own = when(due <= NEVER, lambda own: write(own, lot, deadline=deadline, latest=latest), state.deadlines)
    return state._replace(deadlines=own)

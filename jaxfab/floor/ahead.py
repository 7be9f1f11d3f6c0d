"""Converting ahead of a lot's arrival.

It is booked in hindsight: when a machine takes a lot, the conversion is put into the time for which it has
stood idle. So it never converts for a lot that it then does not take.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor import hours, maintenance, setups, tools
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import Hours, State
from jaxfab.xla.scalar import get


def look_back(arrays: FactoryArrays, state: State, machine: Array) -> State:
    """Note from when the machine at turn may have converted."""
    if not state.ahead or arrays.convert_ahead is None:
        return state
    since = jnp.maximum(
        get(state.machines.free, machine), maintenance.last_end(arrays.windows, machine, state.now)
    )
    # The limit is counted in this shift.
    shift_began = (arrays.conversion_limit < NEVER // 2) * (state.now - lax.rem(state.now, arrays.shift))
    since = jnp.where(arrays.convert_ahead, jnp.maximum(since, shift_began), state.now)
    return state._replace(ahead=state.ahead._replace(idle_since=since))


def minutes_done(
    arrays: FactoryArrays,
    state: State,
    seen: Hours,
    machine: Array,
    qualification: Array,
    conversion: Array,
    tool: tuple[Array, Array],
    resources_free: Array,
) -> Array:
    """How much of the conversion fits before now. `tool` is the job's, with its holder."""
    if not state.ahead:
        return jnp.int32(0)
    # Who loses a tool depends on the order of jobs, so one that touches a tool passes no other that does.
    bare, holder = setups.held_setup(arrays, state, machine) == 0, tool[1]
    tooled = (tool[0] >= 0) | (tools.held(arrays, state, machine) >= 0) | bare
    since = jnp.maximum(jnp.maximum(state.ahead.idle_since, resources_free), tooled * state.ahead.tools_used)
    since = jnp.maximum(since, (holder >= 0) * get(state.machines.job_end, jnp.maximum(holder, 0)))
    since = jnp.maximum(since, (hours.when_closed(arrays, qualification) == hours.AVOID) * seen.opens)
    return jnp.clip(seen.counted - hours.open_before(arrays.calendars, seen.calendar, since), 0, conversion)


def note_tools(state: State, tool: Array) -> State:
    """The machine at turn begins a job with that tool, or with -1."""
    if not state.ahead:
        return state
    used = jnp.where((tool >= 0) | (state.turn.tool >= 0), state.now, state.ahead.tools_used)
    return state._replace(ahead=state.ahead._replace(tools_used=used))

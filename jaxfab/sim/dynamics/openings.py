"""What open hours, resources and converting ahead make of a machine's turn.

A conversion ahead is booked in hindsight: when a machine takes a lot, the conversion is put into the time for
which it has stood idle. So it never converts for a lot that it then does not take.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.sim.arrays import AVOID, NEVER, FactoryArrays
from jaxfab.sim.floor import resources, setups
from jaxfab.sim.floor.calendars import open_before
from jaxfab.sim.floor.downtime import last_window_end
from jaxfab.sim.floor.hours import hours_at, room
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get


class Opening(NamedTuple):
    """For one step of the machine at turn."""

    ahead: Array  # () minutes of its conversion that fit before now
    room: Array  # () the most minutes of processing; below 0 if it cannot begin
    retry: Array  # () when the resources that it lacks are free, or NEVER


def look_at_hours(arrays: FactoryArrays, state: State, machine: Array) -> State:
    plant, own = arrays.plant, state.plant
    assert plant and own
    calendar = get(plant.machines.calendar, machine)
    hours = hours_at(plant.calendars, calendar, state.now, get(state.machines.window_start, machine))
    since = jnp.maximum(
        get(state.machines.free, machine), last_window_end(arrays, machine, state.now, plant.convert_ahead)
    )
    # The limit is counted in this shift.
    shift_began = (arrays.conversion_limit < NEVER // 2) * (state.now - lax.rem(state.now, arrays.shift))
    since = jnp.where(plant.convert_ahead, jnp.maximum(since, shift_began), state.now)
    return state._replace(turn=state.turn._replace(hours=hours), plant=own._replace(idle_since=since))


def opening(
    arrays: FactoryArrays,
    state: State,
    machine: Array,
    qualification: Array,
    conversion: Array,
    tool: Array,
    holder: Array,
) -> Opening:
    plant, own, hours = arrays.plant, state.plant, state.turn.hours
    assert plant and own and hours
    when_closed = get(plant.qualifications.when_closed, qualification)
    free = resources.free_from(plant, own, qualification, conversion)
    # Who loses a tool depends on the order of jobs, so one that touches a tool passes no other that does.
    bare = setups.held_setup(arrays, state, machine) == 0
    tooled = (tool >= 0) | (get(state.machines.tool, machine) >= 0) | bare
    since = jnp.maximum(jnp.maximum(own.idle_since, free), tooled * own.tools_used)
    since = jnp.maximum(since, (holder >= 0) * get(state.machines.job_end, jnp.maximum(holder, 0)))
    since = jnp.maximum(since, (when_closed == AVOID) * hours.opens)
    ahead = jnp.clip(hours.counted - open_before(plant.calendars, hours.calendar, since), 0, conversion)
    return Opening(
        ahead=ahead,
        room=jnp.where(free > state.now, -1, room(plant.calendars, hours, when_closed, conversion - ahead)),
        retry=jnp.where(free > state.now, free, NEVER),
    )

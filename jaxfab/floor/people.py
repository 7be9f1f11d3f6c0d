"""People: a job takes one of its step's crews, works only in its hours, and may need several units."""

from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.floor import hours, resources
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.hours import Calendars
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.roster import Roster
from jaxfab.floor.state import Hours, State
from jaxfab.xla.scalar import get


class People(NamedTuple):
    first_crew: Array  # (Q,)
    crew_count: Array  # (Q,)
    calendar: Array  # (crews,) in which it processes
    conversion_calendar: Array  # (crews,)
    units: Array  # (needs,) beside `Resources.needs`
    of_resource: Array  # (resources,) the calendar of that shift


def encode(numbering: Numbering, roster: Roster) -> People:
    column, numbers, counts = numbering.column, roster.calendars, list(map(len, numbering.crews))
    crews = [crew for own in numbering.crews for crew in own]
    return People(
        first_crew=column("qualifications", [0, *accumulate(counts)][:-1]),
        crew_count=column("qualifications", counts),
        calendar=column("qualifications", [numbers[crew.hours] for crew in crews]),
        conversion_calendar=column("qualifications", [numbers[crew.conversion_hours] for crew in crews]),
        units=column("qualifications", [units for _, units in resources.crew_needs(numbering, roster)[1]]),
        of_resource=column("resources", [numbers[shift.hours] for shift in roster.shifts]),
    )


def first_crew(arrays: FactoryArrays, qualification: Array) -> Array:
    return get(arrays.people.first_crew, qualification) if arrays.people else qualification


def chosen(arrays: FactoryArrays, state: State, choice: Array, qualification: Array) -> Array:
    """The crew of a row of the turn's choices."""
    crews = state.turn.choices.crew
    return first_crew(arrays, qualification) if crews is None else get(crews, choice)


def in_hours_of(calendars: Calendars | None, calendar: Array, converting: Array, converted: Array) -> Array:
    """A conversion ends after `converted` open minutes of its calendar: after how many of the other's."""
    return hours.open_before(calendars, calendar, hours.when_passed(calendars, converting, converted))


class CrewHours(NamedTuple):
    """A crew's calendars as seen from now."""

    working: Hours
    converting: Hours

    def taken_by(self, arrays: FactoryArrays, to_convert: Array) -> Array:
        """The working minutes that pass until a conversion is done."""
        if not arrays.people:
            return to_convert
        converted = self.converting.counted + to_convert
        count = in_hours_of(arrays.calendars, self.working.calendar, self.converting.calendar, converted)
        return jnp.where(to_convert > 0, jnp.minimum(count - self.working.counted, NEVER // 2), 0)


def crew_hours(arrays: FactoryArrays, crew: Array, machine: Hours) -> CrewHours:
    if not arrays.people:
        return CrewHours(working=machine, converting=machine)
    working, converting = (
        hours.seen_from(arrays.calendars, get(calendar, crew), machine.minute, machine.maintenance)
        for calendar in (arrays.people.calendar, arrays.people.conversion_calendar)
    )
    return CrewHours(working=working, converting=converting)


class Shortage(NamedTuple):
    """The first minutes, from now on, at which a crew would lack something."""

    working: Array  # () or NEVER, like the others
    converting: Array  # ()
    changes: Array  # () when that may be otherwise
    free: Array  # () as `resources.free_from`


def shortage(arrays: FactoryArrays, state: State, crew: Array, conversion: Array) -> Shortage:
    people, own, calendars = arrays.people, arrays.resources, arrays.calendars
    assert people and own and calendars

    def look(need: Array, so_far: Shortage) -> Shortage:
        resource, free = get(own.needs, need), resources.enough_from(arrays, state, need, conversion)
        stretch = hours.stretch_at(calendars, get(people.of_resource, resource), state.now)
        opens = jnp.maximum(state.now, get(calendars.opens, stretch))
        short, whole_job = free > opens, get(own.whole_job, resource) > 0
        changes = jnp.minimum(free, get(calendars.closes, stretch))
        return Shortage(
            working=jnp.minimum(
                so_far.working, jnp.where(short & (whole_job | (opens == state.now)), opens, NEVER)
            ),
            converting=jnp.minimum(so_far.converting, jnp.where(short, opens, NEVER)),
            changes=jnp.minimum(so_far.changes, jnp.where(short, changes, NEVER)),
            free=jnp.maximum(so_far.free, free),
        )

    never = jnp.int32(NEVER)
    return resources.over_needs(own, crew, look, Shortage(never, never, never, jnp.int32(-1)))

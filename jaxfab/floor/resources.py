"""Shared resources, such as operators. Each has units, of which a job holds some.

A resource here is a shift of `roster.py`, and what needs it is a crew. Without people, those are just the
factory's resources and its qualifications.
"""

from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.hours import Calendars, next_open, when_passed
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.roster import Roster
from jaxfab.floor.state import Hours, ResourceState, State
from jaxfab.xla.records import read, settled, store
from jaxfab.xla.scalar import Index, find, get, loop, pick, precedes, put, when, while_loop, write

T = TypeVar("T")


class Resources(NamedTuple):
    first_unit: Array  # (resources,)
    unit_count: Array  # (resources,)
    whole_job: Array  # (resources,) whether it is held to the job's end, and not only for the conversion
    first_need: Array  # (crews,) of its rows in `needs`
    need_count: Array  # (crews,)
    needs: Array  # (needs,) resources
    units: Array  # (units,) 0: when each is free


def crew_needs(numbering: Numbering, roster: Roster) -> tuple[list[range], list[tuple[int, int]]]:
    """Each crew's rows, and the rows: a resource and its units. Crews are by qualification."""
    rows: list[tuple[int, int]] = []
    places: dict[tuple[tuple[int, int], ...], range] = {}
    by_crew = {crew: tuple(roster.needs(crew)) for crew in {x for own in numbering.crews for x in own}}
    for needs in dict.fromkeys(by_crew[crew] for own in numbering.crews for crew in own):
        places[needs] = range(len(rows), len(rows) + len(needs))
        rows += needs
    return [places[by_crew[crew]] for own in numbering.crews for crew in own], rows


def encode(numbering: Numbering, roster: Roster) -> Resources:
    column, counts = numbering.column, [shift.units for shift in roster.shifts]
    places, rows = crew_needs(numbering, roster)
    return Resources(
        first_unit=column("resources", [0, *accumulate(counts)][:-1]),
        unit_count=column("resources", counts),
        whole_job=column("resources", [shift.whole_job for shift in roster.shifts]),
        first_need=column("qualifications", [own.start for own in places]),
        need_count=column("qualifications", [len(own) for own in places]),
        needs=column("qualifications", [resource for resource, _ in rows]),
        units=column("tools", [0] * sum(counts)),
    )


def held_until(
    calendars: Calendars | None,
    calendar: Array,
    whole_job: Array,
    conversion: Array,
    converted: Array,
    span: tuple[Array, Array],
) -> Array:
    """`span` is the job's beginning and end, and its conversion ends after `converted` open minutes."""
    otherwise = jnp.where(whole_job, span[1], span[0])
    return when(
        ~whole_job & (conversion > 0), lambda _: when_passed(calendars, calendar, converted), otherwise
    )


# The simulator meets jobs in order of time, so a job takes the unit that has been free for longest.


def over_needs(resources: Resources, crew: Array, body: Callable[[Array, T], T], carry: T) -> T:
    first = get(resources.first_need, crew)
    return loop(first, first + get(resources.need_count, crew), body, carry)


def _units(arrays: FactoryArrays, need: Array) -> Index:
    return get(arrays.people.units, need) if arrays.people else 1


def enough_from(arrays: FactoryArrays, state: State, need: Array, conversion: Array) -> Array:
    """The minute from which the units of one need are free, or -1 if the job does without."""
    resources, own = arrays.resources, state.resources
    assert resources and own
    resource = get(resources.needs, need)
    free = get(own.free, resource)
    if arrays.people:
        first, units = get(resources.first_unit, resource), _units(arrays, need)

        def next_unit(_: Array, last: tuple[Array, Array]) -> tuple[Array, Array]:
            def sooner(unit: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
                keys = get(own.unit_free, first + unit), unit
                return pick(precedes(last, keys) & precedes(keys, best), keys, best)

            return loop(0, get(resources.unit_count, resource), sooner, (jnp.int32(NEVER), jnp.int32(NEVER)))

        free = loop(1, units, next_unit, (free, get(own.unit, resource)))[0]
    return jnp.where(_held(resources, resource, conversion), free, -1)


def free_from(arrays: FactoryArrays, state: State, crew: Array, conversion: Array) -> Array:
    """The minute from which all that the job needs is free, or -1 if it needs nothing."""
    if not arrays.resources:
        return jnp.int32(-1)

    def later(need: Array, minute: Array) -> Array:
        return jnp.maximum(minute, enough_from(arrays, state, need, conversion))

    return over_needs(arrays.resources, crew, later, jnp.int32(-1))


def take(arrays: FactoryArrays, state: State, crew: Array, hours: Hours, to_convert: Array) -> State:
    """For the job just started, of whose conversion `to_convert` of those `hours`' minutes lie after now."""
    resources, job = arrays.resources, state.started
    if not (resources and state.resources):
        return state

    def one(need: Array, own: ResourceState) -> ResourceState:
        resource = get(resources.needs, need)
        first, whole_job = get(resources.first_unit, resource), get(resources.whole_job, resource) > 0
        converted, span = hours.counted + to_convert, (job.begin, job.end)
        until = held_until(arrays.calendars, hours.calendar, whole_job, job.conversion, converted, span)
        wanted = _held(resources, resource, job.conversion)
        if arrays.people:  # a job that ends before a shift leaves it alone
            opens = next_open(arrays.calendars, get(arrays.people.of_resource, resource), job.begin)
            wanted &= (opens < until) | (opens == job.begin)

        def hold(_: Array, own: ResourceState) -> ResourceState:
            taken = first + get(own.unit, resource)
            # Always taken: the branch puts the writes after the read, so that XLA does not copy the arrays.
            return when(taken >= 0, lambda own: _hold(resources, own, resource, taken, until), own)

        return loop(0, wanted.astype(jnp.int32) * _units(arrays, need), hold, own)

    return state._replace(resources=over_needs(resources, crew, one, state.resources))


def _hold(
    resources: Resources, own: ResourceState, resource: Array, unit: Array, until: Array
) -> ResourceState:
    first, unit_free = get(resources.first_unit, resource), put(own.unit_free, unit, until)

    def sooner(unit: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        free = get(unit_free, first + unit)
        return pick(free < best[0], (free, unit), best)

    free, unit = loop(0, get(resources.unit_count, resource), sooner, (jnp.int32(NEVER), jnp.int32(0)))
    return write(own._replace(unit_free=unit_free), resource, free=free, unit=unit)


def move_end(arrays: FactoryArrays, state: State, crew: Array, old: Array, end: Array) -> State:
    """A running job holds what it has until `end`, and not until `old`."""
    resources = arrays.resources
    if not (resources and state.resources):
        return state

    def one(need: Array, own: ResourceState) -> ResourceState:
        resource = get(resources.needs, need)
        first = get(resources.first_unit, resource)
        stop = first + get(resources.unit_count, resource) * (get(resources.whole_job, resource) > 0)

        def move(_: Array, own: ResourceState) -> ResourceState:
            unit = find(first, stop, lambda unit: get(own.unit_free, unit) == old)
            return when(unit < stop, lambda own: _hold(resources, own, resource, unit, end), own)

        return loop(0, _units(arrays, need), move, own)

    return state._replace(resources=over_needs(resources, crew, one, state.resources))


def _held(resources: Resources, resource: Array, conversion: Array) -> Array:
    return (get(resources.whole_job, resource) > 0) | (conversion > 0)


# A sequence meets them in any order, so it keeps each resource's use over time, in rows of its `floor`.
# A job takes the first gap that fits, also before jobs timed earlier.


class ResourceRow(NamedTuple):
    """Its rows of use follow, in order of time."""

    units: Array
    whole_job: Array  # 0: it is held only in a conversion
    last: Array  # row of use


class UseRow(NamedTuple):
    minute: Array
    units: Array  # in use from then on


def first_gap(
    floor: Array, resource: Array, begin: Array, end: Array, least: Index, units: Index = 1
) -> tuple[Array, Array]:
    """`begin` if the units are free until `end`, else when for `least` minutes; and the steps taken."""
    own = read(ResourceRow, floor, resource)

    def scan(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        row, begin, end = carry
        full, then = read(UseRow, floor, row).units > own.units - units, read(UseRow, floor, row + 1).minute
        return row + 1, jnp.where(full, then, begin), jnp.where(full, then + least, end)

    first = while_loop(lambda row: read(UseRow, floor, row).minute > begin, lambda row: row - 1, own.last)
    row, free, _ = while_loop(
        lambda carry: (carry[0] < own.last) & (read(UseRow, floor, carry[0]).minute < carry[2]),
        scan,
        (first, begin, end),
    )
    return jnp.where(end > begin, free, begin), own.last + row - 2 * first


def take_units(floor: Array, resource: Array, begin: Array, end: Array, count: Index = 1) -> Array:
    """Take them from `begin` to `end`, which adds a row of use for each."""

    def insert(side: Array, floor: Array, row: Array) -> tuple[Array, Array]:
        """The end's row goes before those of its minute and the beginning's after, so none counts both."""
        minute, gap = jnp.where(side == 0, end, begin), 2 - side

        def make_room(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            use = read(UseRow, *carry)
            minute, units = settled((use.minute, use.units + side * count))
            return store(UseRow, carry[0], carry[1] + gap, minute=minute, units=units), carry[1] - 1

        floor, row = while_loop(lambda at: read(UseRow, *at).minute >= minute + side, make_room, (floor, row))
        units, to = settled((read(UseRow, floor, row).units + side * count, row + gap))
        return store(UseRow, floor, to, minute=minute, units=units), row

    def take(floor: Array) -> Array:
        floor = store(ResourceRow, floor, resource, last=read(ResourceRow, floor, resource).last + 2)
        last = read(ResourceRow, floor, resource).last - 2  # read after the write, or XLA copies the floor
        return loop(0, 2, lambda side, carry: insert(side, *carry), (floor, last))[0]

    return when(end > begin, take, floor)

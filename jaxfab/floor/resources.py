"""Shared resources, such as operators. Each has units, of which a job holds one."""

from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.hours import Calendars, when_passed
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.state import Hours, ResourceState, State
from jaxfab.xla.records import read, settled, store
from jaxfab.xla.scalar import find, get, loop, pick, put, when, while_loop, write


class Resources(NamedTuple):
    first_unit: Array  # (resources,)
    unit_count: Array  # (resources,)
    whole_job: Array  # (resources,) whether it is held to the job's end, and not only for the conversion
    first_need: Array  # (Q,) of its rows in `needs`
    need_count: Array  # (Q,)
    needs: Array  # (needs,) resources
    units: Array  # (units,) 0: when each is free


def encode(numbering: Numbering) -> Resources:
    factory, column = numbering.factory, numbering.column
    numbers = {resource.name: number for number, resource in enumerate(factory.resources)}
    # A machine holds one at most.
    counts = [min(row.count, len(factory.machines)) for row in factory.resources]
    names = (own.route.needs if own.route else () for own in numbering.qualifications)
    needs = [tuple(sorted({numbers[name] for name in own})) for own in names]
    lists = list(dict.fromkeys(needs))
    first = dict(zip(lists, accumulate(map(len, lists), initial=0), strict=False))
    return Resources(
        first_unit=column("resources", [0, *accumulate(counts)][:-1]),
        unit_count=column("resources", counts),
        whole_job=column("resources", [row.during == "job" for row in factory.resources]),
        first_need=column("qualifications", [first[own] for own in needs]),
        need_count=column("qualifications", [len(own) for own in needs]),
        needs=column("qualifications", [resource for own in lists for resource in own]),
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


def free_from(arrays: FactoryArrays, state: State, qualification: Array, conversion: Array) -> Array:
    """The minute from which all that the job needs is free, or -1 if it needs nothing."""
    resources, own = arrays.resources, state.resources
    if not (resources and own):
        return jnp.int32(-1)

    def later(need: Array, minute: Array) -> Array:
        resource = get(resources.needs, need)
        return jnp.maximum(
            minute, jnp.where(_held(resources, resource, conversion), get(own.free, resource), -1)
        )

    first = get(resources.first_need, qualification)
    return loop(first, first + get(resources.need_count, qualification), later, jnp.int32(-1))


def take(arrays: FactoryArrays, state: State, qualification: Array, hours: Hours, to_convert: Array) -> State:
    """For the job just started, of whose conversion `to_convert` minutes lie after now."""
    resources, job = arrays.resources, state.started
    if not (resources and state.resources):
        return state

    def one(need: Array, own: ResourceState) -> ResourceState:
        resource = get(resources.needs, need)
        first, whole_job = get(resources.first_unit, resource), get(resources.whole_job, resource) > 0
        taken, converted = first + get(own.unit, resource), hours.counted + to_convert

        def hold(own: ResourceState) -> ResourceState:
            span = job.begin, job.end
            until = held_until(arrays.calendars, hours.calendar, whole_job, job.conversion, converted, span)
            return _hold(resources, own, resource, taken, until)

        return when(_held(resources, resource, job.conversion) & (taken >= 0), hold, own)

    first = get(resources.first_need, qualification)
    return state._replace(
        resources=loop(first, first + get(resources.need_count, qualification), one, state.resources)
    )


def _hold(
    resources: Resources, own: ResourceState, resource: Array, unit: Array, until: Array
) -> ResourceState:
    first, unit_free = get(resources.first_unit, resource), put(own.unit_free, unit, until)

    def sooner(unit: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        free = get(unit_free, first + unit)
        return pick(free < best[0], (free, unit), best)

    free, unit = loop(0, get(resources.unit_count, resource), sooner, (jnp.int32(NEVER), jnp.int32(0)))
    return write(own._replace(unit_free=unit_free), resource, free=free, unit=unit)


def move_end(arrays: FactoryArrays, state: State, qualification: Array, old: Array, end: Array) -> State:
    """A running job holds what it has until `end`, and not until `old`."""
    resources = arrays.resources
    if not (resources and state.resources):
        return state

    def one(need: Array, own: ResourceState) -> ResourceState:
        resource = get(resources.needs, need)
        first = get(resources.first_unit, resource)
        stop = first + get(resources.unit_count, resource) * (get(resources.whole_job, resource) > 0)
        unit = find(first, stop, lambda unit: get(own.unit_free, unit) == old)
        return when(unit < stop, lambda own: _hold(resources, own, resource, unit, end), own)

    first = get(resources.first_need, qualification)
    return state._replace(
        resources=loop(first, first + get(resources.need_count, qualification), one, state.resources)
    )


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


def first_gap(floor: Array, resource: Array, begin: Array, end: Array, least: Array) -> tuple[Array, Array]:
    """`begin` if a unit is free until `end`, else when one is for `least` minutes; and the steps taken."""
    own = read(ResourceRow, floor, resource)

    def scan(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        row, begin, end = carry
        full, then = read(UseRow, floor, row).units >= own.units, read(UseRow, floor, row + 1).minute
        return row + 1, jnp.where(full, then, begin), jnp.where(full, then + least, end)

    first = while_loop(lambda row: read(UseRow, floor, row).minute > begin, lambda row: row - 1, own.last)
    row, free, _ = while_loop(
        lambda carry: (carry[0] < own.last) & (read(UseRow, floor, carry[0]).minute < carry[2]),
        scan,
        (first, begin, end),
    )
    return jnp.where(end > begin, free, begin), own.last + row - 2 * first


def take_unit(floor: Array, resource: Array, begin: Array, end: Array) -> Array:
    """Take a unit from `begin` to `end`, which adds a row of use for each."""

    def insert(side: Array, floor: Array, row: Array) -> tuple[Array, Array]:
        """The end's row goes before those of its minute and the beginning's after, so none counts both."""
        minute, gap = jnp.where(side == 0, end, begin), 2 - side

        def make_room(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            use = read(UseRow, *carry)
            minute, units = settled((use.minute, use.units + side))
            return store(UseRow, carry[0], carry[1] + gap, minute=minute, units=units), carry[1] - 1

        floor, row = while_loop(lambda at: read(UseRow, *at).minute >= minute + side, make_room, (floor, row))
        units, to = settled((read(UseRow, floor, row).units + side, row + gap))
        return store(UseRow, floor, to, minute=minute, units=units), row

    def take(floor: Array) -> Array:
        floor = store(ResourceRow, floor, resource, last=read(ResourceRow, floor, resource).last + 2)
        last = read(ResourceRow, floor, resource).last - 2  # read after the write, or XLA copies the floor
        return loop(0, 2, lambda side, carry: insert(side, *carry), (floor, last))[0]

    return when(end > begin, take, floor)

"""Maintenance windows: no job may overlap one."""

import math
from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor import hours
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.state import State
from jaxfab.model import Maintenance
from jaxfab.model.calendar import ALWAYS_OPEN, WEEK
from jaxfab.xla.scalar import get, loop, pick, precedes, when, while_loop, write

Window = tuple[Array, Array]  # start, end
LONGEST_CYCLE = 10_000_000  # minutes for which a blocked machine looks for a gap
MOST_DELAYS = 500  # after which a job of a sequence is taken never to fit


class Windows(NamedTuple):
    first: Array  # (M,) of the machine's rows
    window_count: Array  # (M,)
    start: Array  # (rows,)
    minutes: Array  # (rows,)
    every: Array  # (rows,) 0: once


def _by_machine(numbering: Numbering) -> list[list[Maintenance]]:
    return numbering.by_machine(numbering.factory.windows(drawn=numbering.drawn))


def encode(numbering: Numbering) -> Windows:
    by_machine, column = _by_machine(numbering), numbering.column
    rows, counts = [window for own in by_machine for window in own], list(map(len, by_machine))
    return Windows(
        first=column("machines", [0, *accumulate(counts)][:-1]),
        window_count=column("machines", counts),
        start=column("windows", [window.start for window in rows]),
        minutes=column("windows", [window.minutes for window in rows]),
        every=column("windows", [window.every for window in rows]),
    )


def cycles(numbering: Numbering) -> list[tuple[int, int]]:
    """For each machine, the minute from which its maintenance and its hours only repeat, and how soon."""
    factory, found = numbering.factory, []
    dated_until, staffed = (
        hours.dated_until(factory),
        any(x.has_hours for x in factory.staffing.pools.values()),
    )
    for windows, calendar in zip(_by_machine(numbering), factory.calendars, strict=True):
        closes = calendar is not ALWAYS_OPEN or staffed
        periods = [window.every for window in windows if window.every] + [
            WEEK * factory.calendar_weeks
        ] * closes
        ends = [window.start + window.minutes for window in windows] + [dated_until] * closes
        found.append((max(ends, default=0), min(math.lcm(*periods), LONGEST_CYCLE) + max(periods, default=0)))
    return found


def next_window(windows: Windows | None, machine: Array, minute: Array) -> Window:
    """The machine's first that ends after `minute`."""
    never = jnp.int32(NEVER)
    if not windows:
        return never, never

    def earlier(row: Array, best: Window) -> Window:
        start, length, every = get(windows.start, row), get(windows.minutes, row), get(windows.every, row)
        past = minute - start - length
        start += jnp.where(past >= 0, (lax.div(past, jnp.maximum(every, 1)) + 1) * every, 0)
        end = start + length
        return pick((end > minute) & precedes((start, end), best), (start, end), best)

    first = get(windows.first, machine)
    return loop(first, first + get(windows.window_count, machine), earlier, (never, never))


def last_end(windows: Windows | None, machine: Array, minute: Array) -> Array:
    """When the machine's last window before `minute` ended, or 0."""
    if not windows:
        return jnp.int32(0)

    def later(row: Array, best: Array) -> Array:
        end, every = get(windows.start, row) + get(windows.minutes, row), get(windows.every, row)
        end += lax.div(jnp.maximum(minute - end, 0), jnp.maximum(every, 1)) * every
        return jnp.maximum(best, end * (end <= minute))

    first = get(windows.first, machine)
    return loop(first, first + get(windows.window_count, machine), later, jnp.int32(0))


def known_window(arrays: FactoryArrays, state: State, machine: Array) -> Window:
    """The machine's next, as of its last turn."""
    if not arrays.windows:
        return jnp.int32(NEVER), jnp.int32(NEVER)
    return get(state.machines.window_start, machine), get(state.machines.window_end, machine)


def look_ahead(arrays: FactoryArrays, state: State, machine: Array, wanted: Array) -> State:
    def renew(state: State) -> State:
        start, end = next_window(arrays.windows, machine, state.now)
        return state._replace(machines=write(state.machines, machine, window_start=start, window_end=end))

    passed = wanted & (known_window(arrays, state, machine)[1] <= state.now)
    return when(passed, renew, state) if arrays.windows else state


def delayed(windows: Windows | None, machine: Array, begin: Array, length: Array) -> tuple[Array, Array]:
    """The first minute from `begin` at which `length` minutes fit, and whether none was found."""
    if not windows:
        return begin, jnp.bool_(False)

    def delay(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        begin, tries, _ = carry
        stops, resumes = next_window(windows, machine, begin)
        clashes = jnp.minimum(begin + length, NEVER) > stops
        return jnp.where(clashes, resumes, begin), tries + 1, clashes

    first = begin, jnp.int32(0), get(windows.window_count, machine) > 0
    fitted, _, clashes = while_loop(lambda carry: carry[2] & (carry[1] < MOST_DELAYS), delay, first)
    return jnp.where(clashes, begin, fitted), clashes


def first_gap(
    arrays: FactoryArrays,
    machine: Array,
    qualification: Array,
    since: Array,
    conversion: Array,
    minutes: Array,
) -> Array:
    """The first minute from `since` on at which a job fits the open hours between windows, or NEVER."""
    if not (arrays.windows or arrays.hours):
        return since
    last = jnp.maximum(since, get(arrays.machines.settled, machine)) + get(arrays.machines.cycle, machine)

    calendar = hours.machine_calendar(arrays, machine)
    if people := arrays.people:  # what fits the hours of one crew's conversions will do
        crew = get(people.first_crew, qualification)
        calendar = jnp.where(
            conversion > 0, get(people.conversion_calendar, crew), get(people.calendar, crew)
        )

    def skip(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        minute = carry[1]
        stops, resumes = next_window(arrays.windows, machine, minute)
        seen = hours.seen_from(arrays.calendars, calendar, minute, stops)
        fits = minutes <= hours.room(arrays, seen, qualification, conversion)
        later = hours.next_try(arrays, seen, qualification, resumes)
        minute = jnp.where(fits, minute, jnp.where(later > last, NEVER, later))
        return ~fits & (minute < NEVER), minute

    return while_loop(lambda carry: carry[0], skip, (since < NEVER, since))[1]


def open_minutes(arrays: FactoryArrays, machine: Array, begin: Array, end: Array) -> Array:
    """Open minutes from `begin` to `end` outside maintenance, between the warm-up and the horizon."""
    begin, end = jnp.maximum(begin, arrays.warm_up), jnp.minimum(end, arrays.horizon)

    def counted(minute: Array) -> Array:
        return hours.open_before(arrays.calendars, hours.machine_calendar(arrays, machine), minute)

    def skip(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        minute, total = carry
        stops, resumes = next_window(arrays.windows, machine, minute)
        return resumes, total + counted(jnp.clip(stops, minute, end)) - counted(minute)

    if not arrays.windows:
        return counted(end) - counted(jnp.minimum(begin, end))
    return while_loop(lambda carry: carry[0] < end, skip, (begin, jnp.int32(0)))[1]

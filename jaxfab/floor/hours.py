"""How a job fits into a machine's open hours."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfab.floor.arrays import AVOID, NEVER, PAGES, RUN, Calendars
from jaxfab.floor.state import Hours
from jaxfab.model.calendar import ALWAYS_OPEN, Calendar
from jaxfab.model.limits import CLOCK
from jaxfab.xla.padding import on_host, padded, rounded
from jaxfab.xla.scalar import Vector, get

# Look-ups between the clock and a calendar's count of open minutes.
#
# A calendar is named by its number, and 0 is always open. Before minute 0 every calendar is open, so that a
# time that is long past has a count too.


def _page(calendars: Calendars, index: Vector, calendar: Array, minutes: Array) -> Array:
    return get(index, calendar * PAGES + jnp.clip(minutes >> calendars.page_bits, 0, PAGES - 1))


def stretch_at(calendars: Calendars, calendar: Array, minute: Array) -> Array:
    """The row of the stretch that holds `minute`, or else of the next. After the last, it opens at NEVER."""
    first = _page(calendars, calendars.by_minute, calendar, minute)
    return lax.while_loop(lambda row: get(calendars.closes, row) <= minute, lambda row: row + 1, first)


def next_open(calendars: Calendars, calendar: Array, minute: Array) -> Array:
    """The first open minute from `minute` on, or NEVER."""
    return jnp.maximum(minute, get(calendars.opens, stretch_at(calendars, calendar, minute)))


def count_within(calendars: Calendars, stretch: Array, minute: Array) -> Array:
    """`open_before`, given the minute's `stretch_at`."""
    count = get(calendars.before, stretch) + jnp.maximum(minute - get(calendars.opens, stretch), 0)
    return jnp.where(minute < 0, minute, count)


def open_before(calendars: Calendars, calendar: Array, minute: Array) -> Array:
    """The open minutes from 0 up to `minute`."""
    minute = jnp.minimum(minute, NEVER)
    return count_within(calendars, stretch_at(calendars, calendar, minute), minute)


def open_minute(calendars: Calendars, calendar: Array, count: Array) -> Array:
    """The open minute that has `count` open minutes before it, or NEVER."""
    count = jnp.minimum(count, NEVER)

    def passed(row: Array) -> Array:
        return count - get(calendars.before, row) >= get(calendars.closes, row) - get(calendars.opens, row)

    row = lax.while_loop(passed, lambda row: row + 1, _page(calendars, calendars.by_count, calendar, count))
    minute = jnp.minimum(get(calendars.opens, row) + (count - get(calendars.before, row)), NEVER)
    return jnp.where(count < 0, count, minute)


def when_passed(calendars: Calendars, calendar: Array, count: Array) -> Array:
    """The first minute by which `count` open minutes have passed: a closing, not the opening after it."""
    return jnp.minimum(open_minute(calendars, calendar, count - 1) + 1, NEVER)


class JobTimes(NamedTuple):
    converted: Array  # () when its conversion ends
    start: Array  # ()
    end: Array  # ()


def hours_at(calendars: Calendars, calendar: Array, minute: Array, maintenance: Array) -> Hours:
    """`maintenance` is when the machine's next window opens."""
    stretch = stretch_at(calendars, calendar, minute)
    counted, opens = count_within(calendars, stretch, minute), get(calendars.opens, stretch)
    return Hours(
        calendar=calendar,
        minute=minute,
        counted=counted,
        closed=jnp.where(get(calendars.before, stretch) > 0, get(calendars.closes, stretch - 1), 0),
        opens=opens,
        closes=get(calendars.closes, stretch),
        reopens=get(calendars.opens, stretch + 1),
        maintenance=maintenance,
        open_gap=open_before(calendars, calendar, maintenance) - counted,
    )


def room(calendars: Calendars, hours: Hours, when_closed: Array, conversion: Array) -> Array:
    """The most minutes of processing that fit after that conversion; below 0 if no job can begin."""
    pausing = hours.open_gap - conversion
    unattended = hours.maintenance - open_minute(calendars, hours.calendar, hours.counted + conversion)
    unbroken = jnp.minimum(hours.maintenance, hours.closes) - hours.minute - conversion
    minutes = jnp.where((when_closed == RUN) & (pausing > 0), unattended, pausing)
    minutes = jnp.where(when_closed == AVOID, unbroken, minutes)
    return jnp.where((hours.opens <= hours.minute) & (hours.minute < hours.maintenance), minutes, -1)


def job_times(
    calendars: Calendars, hours: Hours, when_closed: Array, conversion: Array, minutes: Array
) -> JobTimes:
    """Of a job that has `conversion` minutes to go before its `minutes` of processing."""
    counted = hours.counted + conversion
    converted = when_passed(calendars, hours.calendar, counted)
    start = jnp.where(
        minutes > 0, open_minute(calendars, hours.calendar, counted), jnp.maximum(converted, hours.minute)
    )
    paused = when_passed(calendars, hours.calendar, counted + minutes)
    end = jnp.where((when_closed == RUN) | (minutes == 0), start + minutes, paused)
    return JobTimes(converted=converted, start=start, end=end)


def open_until(hours: Hours, minute: Array) -> Array:
    """Minutes from `hours.minute` to `minute`, either way, less the closed time next to this stretch."""
    within = jnp.clip(minute, hours.opens, hours.closes) - hours.minute
    return within + jnp.maximum(minute - hours.reopens, 0) + jnp.minimum(minute - hours.closed, 0)


# A factory's calendars as arrays, with an index into each.


def encode_calendars(own: Sequence[Calendar], bucketed: bool = True) -> tuple[Calendars, list[int]]:
    """The distinct calendars among `own`, and the number of each of `own`."""
    numbers = {calendar: number for number, calendar in enumerate(dict.fromkeys([ALWAYS_OPEN, *own]))}
    last = max((c.closes[-1] for c in numbers if c is not ALWAYS_OPEN and c.closes), default=0)
    bits = (last // PAGES).bit_length()
    pages = np.arange(PAGES) << bits
    opens, closes, before, by_minute, by_count = [], [], [], [], []
    first = 0
    for calendar in numbers:
        # A last row that never opens and never closes stops every search.
        opens.append(np.array([*calendar.opens, NEVER]))
        closes.append(np.append(np.minimum(calendar.closes, NEVER), CLOCK))
        through = np.cumsum(closes[-1] - opens[-1])
        before.append(through - (closes[-1] - opens[-1]))
        by_minute.append(first + np.searchsorted(closes[-1], pages, "right"))
        by_count.append(first + np.searchsorted(through, pages, "right"))
        first += len(through)
    rows, index = rounded(first, "stretches", bucketed), PAGES * rounded(len(numbers), "calendars", bucketed)
    calendars = Calendars(
        opens=padded(np.concatenate(opens), rows),
        closes=padded(np.concatenate(closes), rows, fill=CLOCK),
        before=padded(np.concatenate(before), rows),
        by_minute=padded(np.concatenate(by_minute), index),
        by_count=padded(np.concatenate(by_count), index),
        page_bits=on_host(bits),
    )
    return calendars, [numbers[calendar] for calendar in own]

"""Look-ups between the clock and a calendar's count of open minutes.

A calendar is named by its number, and 0 is always open. Before minute 0 every calendar is open, so that a
time that is long past has a count too.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.sim.arrays import NEVER, PAGES, Calendars
from jaxfab.xla.scalar import Vector, get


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

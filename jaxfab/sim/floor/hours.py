"""How a job fits into a machine's open hours."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.sim.arrays import AVOID, RUN, Calendars
from jaxfab.sim.floor.calendars import count_within, open_before, open_minute, stretch_at, when_passed
from jaxfab.sim.state import Hours
from jaxfab.xla.scalar import get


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

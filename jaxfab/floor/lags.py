"""Lags: after some jobs a lot must rest before it goes on or is finished, while the machine is free."""

from itertools import accumulate
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.model import Factory, limits
from jaxfab.model.calendar import DAY, Calendar
from jaxfab.xla.padding import on_host, padded, rounded
from jaxfab.xla.scalar import find, get, when


class Lags(NamedTuple):
    after: Array  # (Q,) minutes, beside any days
    least: Array  # (S,) on any of its machines
    ahead: Array  # (S,) the sum of those from here to the end of the route


def encode(numbering: Numbering) -> Lags:
    factory, column = numbering.factory, numbering.column
    sums = ([*accumulate(step.least_lag for step in reversed(route))] for route in factory.route_of.values())
    after = [own.route.lag_minutes if own.route else 0 for own in numbering.qualifications]
    return Lags(
        after=column("qualifications", after),
        least=column("steps", [step.least_lag for step in factory.steps]),
        ahead=column("steps", [min(total, 2**27) for route in sums for total in reversed(route)]),
    )


def after(arrays: FactoryArrays, qualification: Array, end: Array) -> Array:
    """In minutes, for a job that ends then."""
    minutes = get(arrays.lags.after, qualification) if arrays.lags else jnp.int32(0)
    if own := arrays.lag_days:
        minutes += (
            days_later(own.table, get(own.calendar, qualification), end, get(own.days, qualification)) - end
        )
    return minutes


def latest_end(arrays: FactoryArrays, step: Array, ready: Array) -> Array:
    """About when a job must end, if its lot is to be ready then."""
    if not (own := arrays.lag_days):
        return ready - least(arrays, step)
    qualification = get(own.of_step, step)
    assert arrays.lags
    ready -= get(arrays.lags.after, qualification)
    return days_later(own.table, get(own.calendar, qualification), ready, -get(own.days, qualification))


def least(arrays: FactoryArrays, step: Array) -> Array:
    return get(arrays.lags.least, step) if arrays.lags else jnp.int32(0)


def ahead(arrays: FactoryArrays, step: Array) -> Array:
    return get(arrays.lags.ahead, step) if arrays.lags else jnp.int32(0)


# Lags in working days. Day 1 holds minute 0, and midnight belongs to the day that it ends.


class WorkingDays(NamedTuple):
    """Of several calendars, `span` cells for each. After those, every day counts."""

    before: Array  # (cells,) working days before each day
    day: Array  # (cells,) each working day
    span: Array  # ()
    changes: Array  # (changes,) minutes from which the clocks are another time ahead, and then NEVER
    ahead: Array  # (changes,) of the minutes: the time since day 1 began is their sum


def working_days(factory: Factory, bucketed: bool = True) -> tuple[WorkingDays, dict[Calendar, int]]:
    """For the calendars of the machines that have such a lag, with where each one's cells begin."""
    clock, last = factory.clock, factory.horizon + limits.CALENDAR
    named = (m for row in factory.routes if row.lag_days for m in factory.named(row.machines))
    calendars = list(dict.fromkeys(factory.calendars[m] for m in named))
    span = last // DAY + 4 if clock and calendars else 2
    midnights = np.array([max(clock.midnight(day), 0) if clock else 0 for day in range(-1, span)])
    before, days = [np.zeros(0)], [np.zeros(0)]
    for calendar in calendars:
        opens = np.array([calendar.next_open(minute) for minute in midnights[:-1].tolist()])
        works = (opens < midnights[1:]) | (opens == limits.CLOCK) | (clock is None)
        if clock:
            works[1] = works[8]  # the day of minute 0 may be all but over
        before.append(np.cumsum(works) - works)
        days.append(np.pad(np.flatnonzero(works), (0, span - works.sum())))
    since = clock.start.hour * 60 + clock.start.minute if clock else 0
    changes, ahead = zip(*(clock.changes(0, last) if clock and calendars else [(0, 0)]), strict=True)
    cells, rows = (
        rounded(span * len(calendars), "stretches", bucketed),
        rounded(len(ahead) + 1, "shifts", bucketed),
    )
    table = WorkingDays(
        before=padded(np.concatenate(before), cells),
        day=padded(np.concatenate(days), cells),
        span=on_host(span),
        changes=padded(changes, rows, fill=limits.CLOCK),
        ahead=padded(np.add(ahead, since), rows),
    )
    return table, {calendar: number * span for number, calendar in enumerate(calendars)}


def days_later(table: WorkingDays, calendar: Array, minute: Array, days: Array) -> Array:
    """The same time of day, so many working days later. Below 0, about the last minute that leads to this."""

    def move(minute: Array) -> Array:
        change = find(1, NEVER, lambda row: get(table.changes, row) > minute) - 1
        local, last = minute + get(table.ahead, change), table.span - 1
        day = jnp.maximum(local + DAY - 1, 0) // DAY
        through = get(table.before, calendar + jnp.minimum(day + 1, last)) + jnp.maximum(day + 1 - last, 0)
        idle = (days < 0) & (day < last) & (get(table.before, calendar + jnp.minimum(day, last)) == through)
        count, total = through - 1 + days, get(table.before, calendar + last)
        then = jnp.where(
            count < total, get(table.day, calendar + jnp.maximum(count, 0)), last + count - total
        )
        local = jnp.where(idle, day * DAY, local) + (jnp.where(count < 0, count, then) - day) * DAY

        def is_after(row: Array) -> Array:
            """Within a change, the clocks are read as if they had not changed yet."""
            ahead = jnp.maximum(get(table.ahead, row - 1), get(table.ahead, row))
            return get(table.changes, row) > local - ahead

        return jnp.minimum(local - get(table.ahead, find(1, NEVER, is_after) - 1), NEVER)

    return when((days != 0) & (minute < NEVER // 2), move, minute)


class LagDays(NamedTuple):
    days: Array  # (Q,)
    calendar: Array  # (Q,) where its cells begin
    of_step: Array  # (S,) the qualification with its least lag
    table: WorkingDays


def encode_days(numbering: Numbering) -> LagDays:
    factory, column, rows = numbering.factory, numbering.column, numbering.qualifications
    table, firsts = working_days(factory, numbering.bucketed)
    least = {
        own.step: row
        for row, own in enumerate(rows)
        if own.route and factory.least_lag(own.route) == factory.steps[own.step - 1].least_lag
    }
    return LagDays(
        days=column("qualifications", [own.route.lag_days if own.route else 0 for own in rows]),
        calendar=column("qualifications", [firsts.get(factory.calendars[own.machine], 0) for own in rows]),
        of_step=column("steps", [least[row] for row in range(1, len(factory.steps) + 1)]),
        table=table,
    )

"""From the tables `calendar` and `holidays` to each machine's calendar."""

import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache

from jaxfab.factory.model.calendar import Calendar, Stretch
from jaxfab.factory.model.clock import DAY, Clock
from jaxfab.factory.model.rows import Machine, OpenHours

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY = timedelta(days=1)


def weekdays(days: str) -> frozenset[int]:
    """The days that a cell such as "Mon-Fri", "Sat,Sun" or "daily" names, with 0 for Monday."""
    if days.strip().lower() == "daily":
        return frozenset(range(7))
    named: set[int] = set()
    for part in re.split("[,;|]", days.lower()):
        first, dash, last = part.partition("-")
        low, high = _weekday(first), _weekday(last if dash else first)
        named.update((low + k) % 7 for k in range((high - low) % 7 + 1))
    return frozenset(named)


def _weekday(name: str) -> int:
    name = name.strip()
    for number, weekday in enumerate(WEEKDAYS):
        if len(name) >= 2 and weekday.startswith(name):
            return number
    raise ValueError(f"{name!r} is not a day of the week")


def rows_for(machine: Machine, calendar: Sequence[OpenHours]) -> tuple[OpenHours, ...]:
    """Its own weekly rows, or else its type's, or else those for all; and every dated row that names it."""
    weekly = [row for row in calendar if isinstance(row.days, str)]
    dated = [row for row in calendar if not isinstance(row.days, str) and applies(row.machines, machine)]
    for names in ({machine.name}, {machine.type} - {""}, {"", "*"}):
        if own := [row for row in weekly if row.machines in names]:
            return (*own, *dated)
    return tuple(dated)


def applies(cell: str, machine: Machine) -> bool:
    return cell in ("", "*", machine.name, machine.type)


@lru_cache(32)  # each changed copy of a factory asks again
def make_calendar(
    rows: frozenset[OpenHours],
    holidays: frozenset[tuple[date, date]],
    start: datetime,
    timezone: str | None,
    span: int,
) -> Calendar:
    """A machine's calendar for `span` minutes from `start`. `holidays` are first and last days."""
    clock = Clock(start, timezone)
    first = clock.start.date() - _DAY  # yesterday's night shift may still be on
    days = [first + k * _DAY for k in range(span // DAY + 3)]

    def minute(day: date, hour: time = time.min, later: bool = False) -> int:
        day = min(max(day, first - _DAY), days[-1]) + later * _DAY
        return min(span, clock.minute(datetime.combine(day, hour)))

    def days_of(row: OpenHours) -> list[date]:
        if not isinstance(row.days, str):
            return [row.days]
        named = weekdays(row.days)
        return [day for day in days if day.weekday() in named]

    stretches = [
        (minute(day, row.opens), minute(day, row.closes, later=row.closes <= row.opens))
        for row in rows
        for day in days_of(row)
    ]
    closed = Calendar((minute(day), minute(until, later=True)) for day, until in holidays)
    return Calendar(_without(Calendar(stretches if rows else [(0, span)]), closed))


def _without(calendar: Calendar, closed: Calendar) -> Iterator[Stretch]:
    for opens, closes in calendar.stretches:
        while opens < closes:
            yield opens, min(closes, closed.next_open(opens))
            opens = closed.closing(opens)

"""The factory's clock: dates as its minutes, and when its machines are open."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from datetime import timezone as fixed_offset
from functools import lru_cache
from itertools import accumulate
from zoneinfo import ZoneInfo

from jaxfab.model.limits import CLOCK
from jaxfab.model.rows import Holiday, Machine, OpenHours

# From dates to the factory's minutes, and back.


HOUR, DAY, WEEK = 60, 1440, 10_080  # minutes
_MINUTE = timedelta(minutes=1)


class Clock:
    """Dates are in local time, and minutes are those that really pass from `start`.

    An hour that the clocks repeat is taken at its first passing. A time that they skip is read as if they
    had not changed yet, so that 02:30 is 03:30.
    """

    def __init__(self, start: datetime, timezone: str | None = None) -> None:
        self._given, self._zone = start, ZoneInfo(timezone) if timezone else None
        if self._zone:
            self._given = (start if start.tzinfo else start.replace(tzinfo=self._zone)).astimezone(UTC)
        elif start.tzinfo:  # Python's sums in a zone go by its clocks
            self._given = with_fixed_offset(start)
        self.start = self.date(0)

    def minute(self, moment: datetime) -> int:
        """To the nearest minute. A `moment` that has no offset of its own is in local time."""
        if self._zone and not moment.tzinfo:
            moment = moment.replace(tzinfo=self._zone)
        if moment.tzinfo and not self._given.tzinfo:
            raise ValueError(
                f"{moment} has a time zone; set timezone in factory.toml, or give start one, as in +01:00"
            )
        return round((moment - (self._given if moment.tzinfo else self.start)) / _MINUTE)

    def date(self, minute: int) -> datetime:
        """What the plant's clocks show at `minute`. It carries no time zone."""
        moment = self._given + int(minute) * _MINUTE
        return (moment.astimezone(self._zone) if self._zone else moment).replace(tzinfo=None)

    def changes(self, first: int, last: int) -> list[tuple[int, int]]:
        """Each minute from which the clocks are another time ahead of the minutes, and how far."""

        def ahead(minute: int) -> int:
            return (self.date(minute) - self.start) // _MINUTE - minute

        changes = [(first, ahead(first))]
        for minute in range(first, last if self._zone else first, WEEK):
            if (new := ahead(minute + WEEK)) != changes[-1][1]:
                week = range(minute, minute + WEEK)
                changes.append((minute + bisect_left(week, True, key=lambda x: ahead(x) == new), new))
        return changes

    def midnight(self, day: int) -> int:
        """The first minute of a day. Day 0 holds minute 0."""
        return self.minute(datetime.combine(self.start.date() + timedelta(day), time.min))


def with_fixed_offset(moment: datetime) -> datetime:
    return moment.replace(tzinfo=fixed_offset(moment.utcoffset() or timedelta()), fold=0)


def is_timezone(name: object) -> bool:
    try:
        return isinstance(name, str) and bool(ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        return False


# When a machine is open, and when work that pauses at closing comes to an end.


Stretch = tuple[int, int]  # from one minute up to another


class Calendar:
    """A machine's open stretches, in minutes from the factory's start.

    It is closed before the first and after the last. A time that never comes is `CLOCK`.
    """

    def __init__(self, stretches: Iterable[Stretch]) -> None:
        """`stretches` may come in any order. Those that touch or overlap become one."""
        self.opens: list[int] = []
        self.closes: list[int] = []
        for opens, closes in sorted((max(opens, 0), closes) for opens, closes in stretches):
            if closes <= opens:
                continue
            if self.closes and opens <= self.closes[-1]:
                self.closes[-1] = max(self.closes[-1], closes)
            else:
                self.opens.append(opens)
                self.closes.append(closes)
        # The open minutes before each stretch, and after the last.
        self.before = list(accumulate((b - a for a, b in self.stretches), initial=0))

    @property
    def stretches(self) -> list[Stretch]:
        return list(zip(self.opens, self.closes, strict=True))

    def within(self, first: int, last: int) -> Iterator[Stretch]:
        """The stretches from `first` to `last`, cut to those."""
        while (first := self.next_open(first)) < last:
            closes = min(self.closing(first), last)
            yield first, closes
            first = closes

    def without(self, closed: "Calendar") -> Iterator[Stretch]:
        for opens, closes in self.stretches:
            while opens < closes:
                if opens < (until := min(closes, closed.next_open(opens))):
                    yield opens, until
                opens = closed.closing(opens)

    def next_open(self, minute: int) -> int:
        """The first open minute from `minute` on."""
        k = bisect_right(self.closes, minute)
        return max(minute, self.opens[k]) if k < len(self.opens) else CLOCK

    def closing(self, minute: int) -> int:
        """The end of the stretch that holds `minute`, or else of the next."""
        k = bisect_right(self.closes, minute)
        return self.closes[k] if k < len(self.closes) else CLOCK

    def open_before(self, minute: int) -> int:
        """The open minutes from 0 up to `minute`."""
        k = bisect_right(self.closes, minute)
        return self.before[k] + (max(minute - self.opens[k], 0) if k < len(self.opens) else 0)

    def open_between(self, first: int, last: int) -> int:
        return self.open_before(last) - self.open_before(first)

    def advance(self, minute: int, work: int) -> int:
        """When `work` open minutes from `minute` have passed. Work that ends at closing ends then."""
        if work <= 0:
            return minute
        total = self.open_before(minute) + work
        k = bisect_left(self.before, total) - 1
        return self.opens[k] + total - self.before[k] if k < len(self.opens) else CLOCK

    def retreat(self, minute: int, work: int) -> int:
        """The last minute from which `work` open minutes pass by `minute`; negative if there is none."""
        if work <= 0:
            return minute
        total = self.open_before(minute) - work
        k = bisect_right(self.before, total) - 1
        return total if total < 0 else self.opens[k] + total - self.before[k]


ALWAYS_OPEN = Calendar([(0, CLOCK)])


# From the tables `calendar` and `holidays` to each machine's calendar.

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


def week_of(day: date, clock: Clock, weeks: int) -> int:
    """In a cycle of so many, from 1. Weeks begin on Monday."""
    return ((day - clock.start.date()).days + clock.start.weekday()) // 7 % weeks + 1


def holiday_minutes(row: Holiday, clock: Clock) -> Stretch:
    first, last = row.stretch
    return clock.minute(first), clock.minute(last)


@lru_cache(32)  # each changed copy of a factory asks again
def make_calendar(
    rows: frozenset[OpenHours],
    holidays: frozenset[tuple[datetime, datetime]],
    start: datetime,
    timezone: str | None,
    span: int,
    weeks: int = 1,
) -> Calendar:
    """A machine's calendar for `span` minutes from `start`. Its rows repeat after so many `weeks`."""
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
        return [
            day for day in days if day.weekday() in named and row.week in (None, week_of(day, clock, weeks))
        ]

    stretches = [
        (minute(day, row.opens), minute(day, row.closes, later=row.closes <= row.opens))
        for row in rows
        for day in days_of(row)
    ]
    closed = Calendar((minute(a.date(), a.time()), minute(b.date(), b.time())) for a, b in holidays)
    return Calendar(Calendar(stretches if rows else [(0, span)]).without(closed))


# Working days.


def is_working_day(calendar: Calendar, clock: Clock, day: int) -> bool:
    """Whether it has an open minute. Once the calendar has ended, every day counts."""
    day = day if day > 0 else (day - 1) % 7 + 1  # no calendar reaches back before minute 0
    opens = calendar.next_open(clock.midnight(day))
    return opens == CLOCK or opens < clock.midnight(day + 1)


def working_days_later(calendar: Calendar, clock: Clock | None, minute: int, days: int) -> int:
    """At the same time of day. Midnight belongs to the day that it ends."""
    if clock is None:
        return minute + days * DAY
    moment = clock.date(minute)
    first = day = ((moment - _MINUTE).date() - clock.start.date()).days
    while days:
        day += 1
        days -= is_working_day(calendar, clock, day)
    return clock.minute(moment + timedelta(day - first))

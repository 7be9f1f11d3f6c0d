"""Give each cell of one file the value that its column asks for."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from jaxfab.common.errors import warn
from jaxfab.common.names import fold, quoted
from jaxfab.files import dates, numbers
from jaxfab.files.dates import languages_of, parse_days, parse_hour
from jaxfab.files.grid import Cell, Grid, Unreadable
from jaxfab.files.numbers import CLOCK, SECOND, parse_duration, parse_period
from jaxfab.files.output import unguarded
from jaxfab.files.titles import usual_word
from jaxfab.model import limits
from jaxfab.model.calendar import DAY, HOUR, Clock
from jaxfab.model.columns import PRIORITIES, Column

SAYS_DATE = re.compile(r"date\b|datum|termin|fecha", re.IGNORECASE)


class Spelling(NamedTuple):
    """The settings by which files are read."""

    start: datetime | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    format: int | None = None
    due_time: str | None = None
    horizon: int = 0
    stored: bool = True  # the file is part of a factory, and not the day's order book
    timezone: str | None = None

    @property
    def clock(self) -> Clock | None:
        return None if self.start is None else Clock(self.start, self.timezone)


class Early(int):
    """The minute of a date that lies before minute 0."""


class Midnight(date):
    """A date that was typed with 00:00, as databases also write one that has no time."""


class TimeOfDay(int):
    """Minutes after midnight, of no particular day."""


class CellReader:
    """What a cell leaves open is decided by the file's other cells, or else by the settings."""

    def __init__(self, grid: Grid, cells: Mapping[Column, Sequence[Cell]], spelling: Spelling) -> None:
        self._source, self._delimited, self._spelling = grid.source, bool(grid.delimiter), spelling
        self.serial_zero = grid.serial_zero
        self._start, self._clock = spelling.start, spelling.clock
        texts = {
            column: sorted({cell for cell in values if isinstance(cell, str) and not cell.isdecimal()})
            for column, values in cells.items()
            if column.kind not in ("name", "names", "priority", "hour", "flag")
        }
        days = [
            text for column in list(texts) if column.kind in ("date", "days") for text in texts.pop(column)
        ]
        self._languages = languages_of(days)
        self._decimal = self._decimal_mark(texts, spelling.decimal, grid.delimiter)
        times = days + [text for column, own in texts.items() if column.kind == "time" for text in own]
        self._order = self._date_order(times, spelling.date_order)
        counts = {column: self._counts(column, own) for column, own in cells.items() if column.kind == "time"}
        self._serial = self._serial_columns(counts)
        self._coded = {column for column, own in counts.items() if self._are_codes(own)}
        self._warned: set[Column] = set()
        for column, own in cells.items():
            self._warn_of_midnights(column, own)

    def _decimal_mark(
        self, texts: Mapping[Column, list[str]], setting: str | None, delimiter: str
    ) -> str | None:
        every = [text for own in texts.values() for text in own]
        proved = numbers.decimal_marks(every)
        if len(proved) == 1:
            return proved.pop()
        if proved or setting:
            return setting
        if delimiter == ",":
            if grouped := [text for text in every if "," in text and numbers.AMBIGUOUS.match(text)]:
                warn(
                    f"{self._source}: {quoted(grouped[0])} was read as {grouped[0].replace(',', '')}; "
                    'set decimal = "," in factory.toml if that is wrong, or decimal = "." if it is right'
                )
            return "."
        whole = [
            text
            for column, own in texts.items()
            if column.kind != "number" and column.unit == 1
            for text in own
        ]
        proved = numbers.decimal_marks(whole, whole=True)
        return proved.pop() if len(proved) == 1 else None

    def _date_order(self, texts: list[str], setting: str | None) -> str | None:
        proved = dates.date_orders(texts)
        if len(proved) == 1 and setting != "ymd":
            return proved.pop()
        if proved or setting:
            return setting
        open_dates = [text for text in texts if dates.YEAR_LAST.match(text) and dates.readings(text)]
        if open_dates and all(re.match(r"\d+\. ?\d+\. ?\d{4}", text) for text in open_dates):
            warn(
                f"{self._source}: dates such as {quoted(open_dates[0])} were read with the day first; "
                'set date_order = "dmy" in factory.toml if that is right, or "mdy" if not'
            )
            return "dmy"
        return None

    def _counts(self, column: Column, cells: Sequence[Cell]) -> list[float]:
        """The bare numbers in a column of times, but for those that stand for no date."""
        counts = []
        for cell in set(cells) if column.unit == 1 else ():
            if isinstance(cell, str | int | float) and not dates.is_placeholder(cell):
                with suppress(ValueError):
                    counts.append(self._bare_number(cell))
        return counts

    def _serial_columns(self, counts: Mapping[Column, list[float]]) -> set[Column]:
        """The columns of dates that lost their format, such as 47497.25, by a fraction or by the title."""
        if self._start is None:
            return set()
        today = (self._start.replace(tzinfo=None) - self.serial_zero).days
        near = {
            column: days
            for column, days in counts.items()
            if days and all(today - 366 <= day <= today + 732 for day in days)
        }
        if any(SAYS_DATE.search(c.header) or any(day % 1 for day in days) for c, days in near.items()):
            return set(near)
        for column, days in near.items():
            warn(
                f"{self._source}, column {column.header}: numbers such as {min(days):g} were read "
                "as minutes; if they are a spreadsheet's dates, format the cells as dates"
            )
        return set()

    def _are_codes(self, counts: Sequence[float]) -> bool:
        horizon, start = self._spelling.horizon, self._start
        return bool(counts) and all(count > horizon and dates.is_code(count, start) for count in counts)

    def _warn_of_midnights(self, column: Column, cells: Sequence[Cell]) -> None:
        """A database often adds 00:00 to a date alone."""
        if column.field != "due" or self._spelling.due_time is not None:
            return
        found = []
        for cell in {cell for cell in cells if cell != "" and not str(cell).isdecimal()}:
            with suppress(ValueError):
                moment = None if dates.is_placeholder(cell) else self.moment(column, cell)
                if isinstance(moment, datetime) and moment.time() != time():
                    return
                found += [moment] if isinstance(moment, datetime) else []
        if found:
            warn(
                f"{self._source}, column {column.header}: each time of day is 00:00, which was read as the "
                "start of the day; if its end is meant, leave the time out"
            )

    def value(self, column: Column, cell: Cell) -> str | float | date | time | None:
        """The value of a `cell` of `column` that is not empty. Raises ValueError with the cause."""
        if isinstance(cell, Unreadable):
            raise ValueError(cell.cause)
        if isinstance(cell, str) and (cell[0] == "=" or "'" in cell):
            # Exports to text keep leading zeros with a formula.
            kept_as_text = re.fullmatch(r'="(\d+)"', cell) if self._delimited else None
            cell = kept_as_text[1] if kept_as_text else unguarded(cell)
        if column.kind in ("name", "names"):
            if isinstance(cell, date | time | timedelta):
                raise ValueError(f"{cell} is a date, not a name; format the cell as text, then retype it")
            return usual_word(str(cell)) if column.choices else str(cell)
        if column.kind == "flag":
            return _flag(cell)
        if column.kind == "hour":
            return _hour(column, cell)
        if column.kind in ("date", "days"):
            return self._days(column, cell)
        if column.kind == "priority":
            return _importance(cell)
        if column.kind == "time":
            return self._time(column, cell)
        return _as_kind(column, self._minutes(column, cell) if column.timed else self._number(column, cell))

    def _days(self, column: Column, cell: Cell) -> str | date:
        weekly = column.kind == "days"
        if weekly and isinstance(cell, str) and (days := parse_days(cell, self._languages)):
            return days
        day = (
            cell
            if isinstance(cell, date)
            else dates.parse_day(str(cell), self._order, self._start, self.serial_zero)
        )
        if day is None:
            others = "days such as Mon-Fri, Sat,Sun or daily, nor " * weekly
            raise ValueError(
                f"{quoted(cell)} is {'neither' if weekly else 'not'} {others}one date like 2030-01-31"
            )
        if not isinstance(day, datetime):
            return day
        if day.time() == time() or (column.field == "until" and day.time() >= time(23, 59)):
            typed = isinstance(cell, str) and day.time() == time()
            return Midnight(day.year, day.month, day.day) if typed and column.field == "until" else day.date()
        if weekly or (self._spelling.format or 3) < 3:
            advice = "the hours go in from and to" if weekly else "for a part of a day, write format = 3"
            raise ValueError(f"{quoted(cell)} has a time of day, but must be a date alone; {advice}")
        return day.replace(second=0, microsecond=0)

    def _time(self, column: Column, cell: Cell) -> float | None:
        plain = column.unit == 1 and column not in self._serial
        if plain and len(text := str(cell)) < 6 and text.isdecimal():  # the usual case: too short for a date
            return int(text)
        if dates.is_placeholder(cell) and (column.field == "due" or not str(cell).strip("0.-/: ")):
            return None
        if column.daily and (clock := dates.time_of_day(cell)) is not None:
            return TimeOfDay(clock)
        moment = self.moment(column, cell)
        if moment is None:
            minute = _as_kind(column, self._minutes(column, cell))
            if not isinstance(cell, str) or cell[-1].isdecimal():  # "203003 min" leaves no doubt
                self._doubt_number(column, cell, minute)
            return minute
        if self._clock is None:
            advice = "set start in factory.toml to the date and time of minute 0"
            raise ValueError(f"{dates.as_datetime(moment)} is a date; {advice}")
        if not isinstance(moment, datetime):
            day = dates.as_datetime(min(moment, date.max - timedelta(days=1)))
            moment = day + timedelta(minutes=self._end_of_day(column))
        minute = self._clock.minute(moment)
        if self._is_far(column, minute):
            never = "; leave the cell empty if there is no due time" if column.field == "due" else ""
            self._doubt(column, f"{quoted(cell)} is years from the plan, which starts {self._start}{never}")
        return Early(minute) if minute < 0 <= column.low else minute

    def _end_of_day(self, column: Column) -> int:
        """The minutes that a date without a time of day stands for."""
        if column.field == "due" and self._spelling.due_time is not None:
            return dates.time_of_day(self._spelling.due_time) or 0
        return DAY if column.field == "due" or (column.field == "end" and column.daily) else 0

    def _is_far(self, column: Column, minute: float) -> bool:
        if column.high > limits.MINUTES:  # a schedule's times are for the checker to judge
            return False
        return minute > self._spelling.horizon + limits.FAR or (column.low < 0 and minute < -limits.FAR)

    def _doubt_number(self, column: Column, cell: Cell, minute: float) -> None:
        advice = f"write a date such as 2030-01-31, or '{minute} min' if minutes are meant"
        if self._start is None:
            advice = f"set start in factory.toml and {advice}"
        if column in self._coded and column.high <= limits.MINUTES:
            self._doubt(
                column, f"{quoted(cell)} looks like a year and week, or a date without marks; {advice}"
            )
        elif self._is_far(column, minute) and column.low <= minute <= column.high:
            self._doubt(column, f"{quoted(cell)} as minutes is years from the plan; {advice}")

    def _doubt(self, column: Column, cause: str) -> None:
        """A factory's own files may have been written from code, so they must open."""
        if not self._spelling.stored:
            raise ValueError(cause)
        self._warn_once(column, cause)

    def _warn_once(self, column: Column, message: str) -> None:
        if column not in self._warned:
            self._warned.add(column)
            warn(f"{self._source}, column {column.header}: {message}")

    def moment(self, column: Column, cell: Cell) -> date | None:
        """The date in a `cell` of `column`, if it holds one: a datetime if it has a time of day."""
        if isinstance(cell, date):
            return cell
        if isinstance(cell, time) or (isinstance(cell, str) and CLOCK.fullmatch(cell)):
            raise ValueError(f"{cell} is a time of day; give the date too, or minutes")
        if not isinstance(cell, str | int | float):
            return None
        if column.high <= limits.MINUTES and (compact := dates.compact_date(str(cell), self._start)):
            return compact
        if isinstance(cell, str) and not cell.isdecimal() and not numbers.readings(cell):
            if parse_duration(cell, self._decimal) is not None:
                return None
            if moment := dates.parse_date(cell, self._order):
                return moment
            raise ValueError(
                f"{quoted(cell)} is neither a number of minutes nor a date like 2030-01-31 14:00"
            )
        if column not in self._serial or dates.is_placeholder(cell):
            return None
        moment = self.serial_zero + timedelta(days := self._bare_number(cell))
        return moment if days % 1 else moment.date()

    def _minutes(self, column: Column, cell: Cell) -> float:
        own = None if column.rate else self._own_minutes(column, cell)
        if own is None:
            number = self._bare_number(cell)
            if column.unit == 1 and not column.rate:
                return number
            if not column.unit and number:
                raise ValueError(f"{quoted(cell)} has no unit, nor has its column; add one, such as min or h")
            if column.rate and number <= 0:
                raise ValueError(f"{quoted(cell)} is no speed; it must be above 0")
            own = column.unit / number if column.rate else column.unit * min(number, 1e300)
        if column.kind == "number" or not 0 < own < 1e15:
            return float(f"{own:.14g}")
        return max(round(own), 1)  # 0.33 h stands for 20 minutes

    def _own_minutes(self, column: Column, cell: Cell) -> float | None:
        """The minutes in a cell that gives its own units."""
        if isinstance(cell, timedelta):
            return cell / timedelta(minutes=1)
        if isinstance(cell, time):  # a duration typed as 1:30
            return cell.hour * 60 + cell.minute + cell.second / 60
        if not isinstance(cell, str) or cell.isdecimal():
            return None
        if column.field in ("every", "every_minutes") and (period := parse_period(cell)) is not None:
            return period
        minutes = parse_duration(cell, self._decimal)
        if minutes and cell.count(":") == 1 and column.unit < HOUR:
            if column.unit == SECOND:
                raise ValueError(
                    f"{quoted(cell)} may be hours or minutes; write it as in 0:01:30, or in seconds"
                )
            if column.field == "minutes_per_unit":
                advice = "write it as in 0:01:30 if it is minutes and seconds"
                self._warn_once(column, f"{quoted(cell)} was read as {minutes:g} minutes; {advice}")
        return minutes

    def _number(self, column: Column, cell: Cell) -> float:
        if isinstance(cell, str) and cell.endswith("%") and column.high == 1:
            return numbers.parse_number(cell[:-1].rstrip(), self._decimal) / 100
        return self._bare_number(cell)

    def _bare_number(self, cell: Cell) -> float:
        if isinstance(cell, str):
            return (
                int(cell)
                if cell.isdecimal() and len(cell) < 30
                else numbers.parse_number(cell, self._decimal)
            )
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return cell
        raise ValueError(f"{quoted(cell)} is not a number")


def _as_kind(column: Column, number: float) -> float:
    if column.kind == "number":
        return float(number) if abs(number) < 1e300 else number
    # Spreadsheet arithmetic leaves whole numbers a hair off.
    return round(number) if abs(number) < 1e15 and abs(number - round(number)) < 1e-6 else number


def _hour(column: Column, cell: Cell) -> time:
    minutes = parse_hour(cell)
    if minutes == DAY and column.field == "opens":
        raise ValueError(f"{quoted(cell)} is the end of the day; write 00:00, and the days that then begin")
    return time(*divmod(minutes % DAY, 60))


def _flag(cell: Cell) -> bool:
    if (word := usual_word(str(cell))) not in ("true", "false"):
        raise ValueError(f"{quoted(cell)} is neither true nor false")
    return word == "true"


def _importance(priority: Cell) -> float:
    if fold(str(priority)) in PRIORITIES:
        return PRIORITIES[fold(str(priority))]
    cause = f"{quoted(priority)} is not one of {', '.join(PRIORITIES)}"
    if numbers.readings(str(priority)):
        cause += (
            "; plants disagree on whether 1 is first or last, so use these words or the column importance, "
            'or leave the column out with --column priority=""'
        )
    raise ValueError(cause)

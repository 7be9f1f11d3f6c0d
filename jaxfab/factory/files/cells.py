"""Give each cell of one file the value that its column asks for."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

from jaxfab.common.errors import warn
from jaxfab.common.names import fold, quoted
from jaxfab.factory.formats import dates, numbers
from jaxfab.factory.formats.grid import Grid, Unreadable
from jaxfab.factory.formats.output import unguarded
from jaxfab.factory.model.columns import PRIORITIES, Column


class Spelling(NamedTuple):
    """The settings by which files are read."""

    start: datetime | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    format: int | None = None


class Early(int):
    """The minute of a date that lies before minute 0."""


def _importance(priority: object) -> float:
    if fold(str(priority)) in PRIORITIES:
        return PRIORITIES[fold(str(priority))]
    cause = f"{quoted(priority)} is not one of {', '.join(PRIORITIES)}"
    if numbers.readings(str(priority)):
        cause += (
            "; plants disagree on whether 1 is first or last, so use these words or the column importance"
        )
    raise ValueError(cause)


class CellReader:
    """What a cell leaves open is decided by the file's other cells, or else by the settings."""

    def __init__(self, grid: Grid, cells: Mapping[Column, Sequence[Any]], spelling: Spelling) -> None:
        self._source, self._delimited, self._start = grid.source, bool(grid.delimiter), spelling.start
        texts = {
            column: sorted({cell for cell in values if isinstance(cell, str) and not cell.isdecimal()})
            for column, values in cells.items()
            if column.kind not in ("name", "priority")
        }
        self._decimal = self._decimal_mark(texts, spelling.decimal, grid.delimiter)
        times = [text for column, own in texts.items() if column.kind == "time" for text in own]
        self._order = self._date_order(times, spelling.date_order)
        self._serial = self._serial_columns(cells)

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
            if grouped := [text for text in every if "," in text and numbers.AMBIGUOUS.fullmatch(text)]:
                warn(
                    f"{self._source}: {quoted(grouped[0])} was read as {grouped[0].replace(',', '')}; "
                    'set decimal = "," in factory.toml if that is wrong, or decimal = "." if it is right'
                )
            return "."
        whole = [text for column, own in texts.items() if column.kind != "number" for text in own]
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

    def _serial_columns(self, cells: Mapping[Column, Sequence[Any]]) -> set[Column]:
        """The columns of dates that lost their format, such as 47497.25. Only a fraction proves that."""
        if self._start is None:
            return set()
        today = (self._start.replace(tzinfo=None) - dates.SERIAL_ZERO).days
        near = {}
        for column in (column for column in cells if column.kind == "time"):
            days = []
            for cell in set(cells[column]):
                with suppress(ValueError):
                    days.append(self._number(column, cell))
            if days and all(today - 366 <= day <= today + 732 for day in days):
                near[column] = days
        if any(day % 1 for days in near.values() for day in days):
            return set(near)
        for column, days in near.items():
            warn(
                f"{self._source}, column {column.header}: numbers such as {min(days):g} were read "
                "as minutes; if they are a spreadsheet's dates, format the cells as dates"
            )
        return set()

    def value(self, column: Column, cell: Any) -> Any:
        """The value of a cell that is not empty. Raises ValueError with the cause."""
        if isinstance(cell, Unreadable):
            raise ValueError(cell.cause)
        if isinstance(cell, str) and cell[0] in "'=":
            # Exports to text keep leading zeros with a formula.
            kept_as_text = re.fullmatch(r'="(\d+)"', cell) if self._delimited else None
            cell = kept_as_text[1] if kept_as_text else unguarded(cell)
        if column.kind == "name":
            if isinstance(cell, date | time | timedelta):
                raise ValueError(f"{cell} is a date, not a name; format the cell as text, then retype it")
            return str(cell)
        if column.kind == "priority":
            return _importance(cell)
        if column.kind == "time" and (moment := self.moment(column, cell)):
            minute = dates.minutes_from(self._start, moment)
            return Early(minute) if minute < 0 <= column.low else minute
        number = self._number(column, cell)
        if column.kind == "number":
            return float(number) if abs(number) < 1e300 else number
        # Spreadsheet arithmetic leaves whole numbers a hair off.
        return round(number) if abs(number) < 1e15 and abs(number - round(number)) < 1e-6 else number

    def moment(self, column: Column, cell: Any) -> datetime | None:
        """The date and time in a cell, if that is what it holds."""
        if isinstance(cell, date):
            return cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        if isinstance(cell, time):
            raise ValueError(f"{cell} is a time of day; give the date too, or minutes")
        if isinstance(cell, str) and not cell.isdecimal() and not numbers.readings(cell):
            if moment := dates.parse_date(cell, self._order):
                return moment
            raise ValueError(
                f"{quoted(cell)} is neither a number of minutes nor a date like 2030-01-31 14:00"
            )
        return dates.SERIAL_ZERO + timedelta(self._number(column, cell)) if column in self._serial else None

    def _number(self, column: Column, cell: Any) -> float:
        if isinstance(cell, str):
            if cell.isdecimal() and len(cell) < 30:
                return int(cell)
            if cell.endswith("%") and column.high == 1:
                return numbers.parse_number(cell[:-1].rstrip(), self._decimal) / 100
            return numbers.parse_number(cell, self._decimal)
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return cell
        if column.kind == "time" or "minutes" in column.header or column.header == "every":
            if isinstance(cell, timedelta):
                return cell / timedelta(minutes=1)
            if isinstance(cell, time):  # a duration typed as 1:30
                return cell.hour * 60 + cell.minute + cell.second / 60
        raise ValueError(f"{quoted(cell)} is not a number")

"""Read a factory's settings, from factory.toml or from the sheet `factory`."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path

from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import is_typo, listed, quoted, trim
from jaxfab.files.cells import CellReader, Spelling
from jaxfab.files.dates import as_datetime, time_of_day
from jaxfab.files.grid import Cell, Grid, Row, Unreadable, cell_at, decode, read_bytes
from jaxfab.files.titles import header_key, named_column, usual_word
from jaxfab.files.versions import pass_over_newer
from jaxfab.model import Factory, columns, limits
from jaxfab.model.calendar import HOUR
from jaxfab.model.columns import Column, Table
from jaxfab.model.validation import Fault, choice_cause, joined

_FORMAT, _START = Column("format", "whole"), Column("start", "time")
_DUE_TIME = Column("due_time", "name")
_SPELLINGS = tuple(Column(key, "name") for key in columns.SPELLING_SETTINGS)
_PLANNING = tuple(Column(key, "name", since=since) for key, since in columns.PLANNING_SETTINGS.items())
_KEYS = {
    header_key(c.header): c
    for c in (_FORMAT, *columns.PLAIN_SETTINGS, _START, _DUE_TIME, *_SPELLINGS, *_PLANNING)
}
_KEYS |= {
    key.replace("minutes", "hours"): column._replace(unit=HOUR)
    for key, column in _KEYS.items()
    if "minutes" in key
}
_TRUE = Unreadable("must be a number, a date or text in quotation marks, not true")
_FALSE = Unreadable("must be a number, a date or text in quotation marks, not false")
_SECTION = re.compile(rf"\[(?:{columns.SETTINGS}|({columns.TITLES}(?:\.\w+)?))\] *(#.*)?", re.IGNORECASE)
_CURLY_QUOTES = str.maketrans("\u201c\u201d\u201e\u2018\u2019", '"""\'\'')


def toml_grid(path: Path) -> Grid:
    """The keys and values of a TOML file, as a sheet would hold them."""
    data = read_bytes(path, limits.SETTINGS_BYTES)
    declared = re.search(rb"(?im)^ *encoding *= *[\"']?([\w-]+)", data)
    encoding = declared[1].decode() if declared else None
    text = decode(data, str(path), None if choice_cause("encoding", encoding) else encoding)
    lines = re.split(r"\r{0,2}\n|\r", text)
    whole = _toml("\n".join(lines))
    if whole is None:
        return Grid(str(path), _line_by_line(lines, path))
    numbers = {header_key(line.partition("=")[0].strip(" \t\"'")): n for n, line in enumerate(lines, 1)}
    rows: list[Row] = [
        (
            numbers.get(header_key(key)) or numbers.get(header_key(key.partition(".")[2]), 1),
            [key, _cell(value)],
        )
        for key, value in _flat(whole)
    ]
    return Grid(str(path), rows)


def _flat(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Keys under [factory] as they are, and those under [columns] as columns.due."""
    for key, value in table.items():
        if isinstance(value, dict) and key == columns.SETTINGS and not prefix:
            yield from _flat(value)
        elif isinstance(value, dict) and (prefix or key.lower() == columns.TITLES):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def with_titles(table: Table, titles: Mapping[str, str]) -> Table:
    """`table` with those `titles` that apply to it. A key is a column, or a table and column: routes.step."""
    chosen = {}
    for key, title in titles.items():
        name, _, own = key.rpartition(".")
        if name.lower() in ("", table.name) and (column := named_column(own, table)):
            chosen[column.header] = own, title
    return table._replace(chosen=tuple(chosen.values()))


def _toml(text: str) -> dict[str, object] | None:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    return None


def _cell(value: object) -> Cell:
    if isinstance(value, bool):
        return _TRUE if value else _FALSE
    if not isinstance(value, str | int | float | date | time):
        return Unreadable("must be a number, a date or text in quotation marks")
    return trim(value) if isinstance(value, str) else value


def _line_by_line(lines: list[str], path: Path) -> list[Row]:
    """Take what TOML forbids but is plain enough, such as a date without seconds or a decimal comma."""
    rows: list[Row] = []
    faults, prefix = [], ""
    for number, line in enumerate(map(trim, lines), 1):
        key, equals, value = map(trim, line.partition("="))
        parsed = _toml(f"value = {value}") or _toml(f"value = {value.translate(_CURLY_QUOTES)}")
        bare = trim(value.partition("#")[0])
        if not line or line.startswith("#"):
            continue
        if section := _SECTION.fullmatch(line):
            prefix = f"{section[1]}." if section[1] else ""
        elif equals and (parsed or re.fullmatch(r"[^\"'=\[{]+", bare)):
            rows.append((number, [prefix + key.strip("\"'"), _cell(parsed["value"]) if parsed else bare]))
        else:
            faults.append(f"{path}, row {number}: {quoted(line)} is not of the form key = value")
    if faults:
        raise InputError(joined(faults))
    return rows


class Settings:
    """The values given, by the fields of Factory, and where each key stands."""

    def __init__(self, grid: Grid, timezone: str | None = None) -> None:
        """`timezone` replaces the one in `grid`."""
        self._source = grid.source
        self._rows: dict[str, int] = {}
        self.titles: dict[str, str] = {}
        self.values: dict[str, object] = {"columns": self.titles}
        self.faults: list[Fault] = []
        cells, unknown = self._cells(grid)
        version = None
        if _FORMAT in cells:
            version = self.values["format"] = self._version(grid, cells.pop(_FORMAT))
        self._pass_over(grid, cells, version)
        for message in unknown[:20]:
            warn(message)
        for column in (*_SPELLINGS, *_PLANNING):
            if column in cells and not isinstance(value := _choice(column, cells[column]), Unreadable):
                del cells[column]
                self._keep(column, value, choice_cause(column.header, value))
        if timezone is not None:
            self.values["timezone"] = timezone
        if _DUE_TIME in cells:
            clock = time_of_day(cell := cells.pop(_DUE_TIME))
            cause = (
                f'{quoted(getattr(cell, "cause", cell))} is not a time of day such as "16:00"'
                if clock is None
                else None
            )
            self._keep(_DUE_TIME, "{:02}:{:02}".format(*divmod(clock or 0, 60)), cause)
        reader = CellReader(grid, {column: [cell] for column, cell in cells.items()}, self.spelling)
        for column, cell in cells.items():
            try:
                self._keep(column, _start(reader, cell) if column is _START else reader.value(column, cell))
            except ValueError as error:
                self._keep(column, None, str(error))

    @property
    def spelling(self) -> Spelling:
        shifts, minutes = (self.values.get(key, getattr(Factory, key)) for key in ("shifts", "shift_minutes"))
        horizon = shifts * minutes if isinstance(shifts, int) and isinstance(minutes, int) else 0
        return Spelling._make(
            (
                Spelling(horizon=horizon)._asdict()
                | {key: value for key, value in self.values.items() if key in Spelling._fields}
            ).values()
        )

    def describe(self, faults: Iterable[Fault]) -> list[str]:
        lines = []
        for fault in (*self.faults, *faults):
            if fault.table == columns.SETTINGS:
                row = f", row {self._rows[fault.column]}" if fault.column in self._rows else ""
                lines.append(f"{self._source}{row}, {fault.column}: {fault.cause}")
        return lines

    def _keep(self, column: Column, value: object, cause: str | None = None) -> None:
        if cause:
            self.faults.append(Fault(columns.SETTINGS, None, column.header, cause))
        else:
            self.values[column.field] = value

    def _cells(self, grid: Grid) -> tuple[dict[Column, Cell], list[str]]:
        """Each known key's cell, and a warning for each unknown key."""
        cells, unknown = {}, []
        keys = [column.header for column in _KEYS.values() if column.unit == 1]
        for number, key, cell in _pairs(grid):
            column = _KEYS.get(header_key(key))
            section, dot, name = str(key).partition(".")
            if dot and header_key(section) == columns.TITLES:
                self._rows[str(key)] = number
                self._keep_title(str(key), name, cell)
            elif column is None:
                if cell != "":  # or else it is a title
                    near = next((own for own in keys if is_typo(header_key(key), header_key(own))), None)
                    hint = f"; did you mean {near!r}?" if near else f"; known: {listed(keys, 20)}"
                    unknown.append(
                        f"{grid.source}, row {number}: unknown setting {quoted(key)} is ignored{hint}"
                    )
            elif column.header in self._rows:
                self._keep(column, None, f"is given again in row {number}")
            else:
                self._rows[column.header] = number
                if cell != "":
                    cells[column] = cell
        if len(grid.rows) > 1 and not self._rows and not unknown:
            unknown.append(f"{grid.source}: holds no setting; each needs its key, and its value beside it")
        return cells, unknown

    def _keep_title(self, key: str, name: str, cell: Cell) -> None:
        tables = (*columns.FACTORY_TABLES, columns.ORDERS)
        if isinstance(cell, Unreadable):
            self._keep(Column(key, "name"), None, "must be a column's title in quotation marks")
        elif any(with_titles(table, {name: ""}).chosen for table in tables):
            self.titles[name] = str(cell)
        else:
            cause = 'is no column of any table; write ours first, as in due = "Ship by"'
            if header_key(name) in _KEYS:
                cause = f"is a setting, and must stand above [{columns.TITLES}]"
            self._keep(Column(key, "name"), None, cause)

    def _pass_over(self, grid: Grid, cells: dict[Column, Cell], version: int | None) -> None:
        """Deal with the settings that the factory's format lacks."""
        for column, cell in list(cells.items()):
            since = column.since
            if column.field == "objective":
                since = columns.NEWER_OBJECTIVES.get(str(cell).lower(), since)
            if version and since > version:
                place = f"{grid.source}, row {self._rows[column.header]}, {column.header}"
                pass_over_newer(place, version, since)
                del cells[column]

    def _version(self, grid: Grid, cell: Cell) -> int:
        version = None
        with suppress(ValueError):
            version = CellReader(grid, {}, Spelling()).value(_FORMAT, cell)
        if not isinstance(version, int) or not 1 <= version <= limits.FORMAT:
            cause = f"is not a known format; write format = {limits.FORMAT}"
            if isinstance(version, int) and version > limits.FORMAT:
                cause = f"{quoted(version)} is newer than this jaxfab reads ({limits.FORMAT}); upgrade jaxfab"
            raise InputError(self.describe([Fault(columns.SETTINGS, None, "format", cause)])[-1])
        return version


def _pairs(grid: Grid) -> Iterator[tuple[int, Cell, Cell]]:
    """Each row's number, key and value. Without a header, the value stands right of the key."""
    header = None
    for number, row in grid.rows:
        titles = list(map(header_key, row))
        if "value" in titles and ("key" in titles or "setting" in titles):
            header = titles.index("key" if "key" in titles else "setting"), titles.index("value")
            continue
        first = next((place for place, cell in enumerate(row) if cell != ""), 0)
        key, value = (cell_at(row, place) for place in header or (first, first + 1))
        yield number, key, value


def _choice(column: Column, cell: Cell) -> object:
    if column.field in columns.SWITCHES:
        word = cell if isinstance(cell, Unreadable) else usual_word(str(cell))
        return {_TRUE: True, "true": True, _FALSE: False, "false": False}.get(word, word)
    if isinstance(cell, Unreadable):
        return cell
    return str(cell) if column.field == "timezone" else str(cell).lower()


def _start(reader: CellReader, cell: Cell) -> datetime:
    if isinstance(cell, Unreadable):
        raise ValueError(cell.cause)
    if isinstance(cell, int | float) and 20_000 < cell < 100_000:  # a date that lost its format
        return reader.serial_zero + timedelta(minutes=round(cell * 1440))
    if moment := reader.moment(_START, cell):
        return as_datetime(moment)
    raise ValueError(f"{quoted(cell)} is not a date and time such as 2030-01-31 06:00:00")

"""Read a factory's settings, from factory.toml or from the sheet `factory`."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, quoted, trim
from jaxfab.factory.files.cells import CellReader, Spelling
from jaxfab.factory.files.versions import RESERVED_SETTINGS, pass_over_newer, refuse_reserved
from jaxfab.factory.formats.dates import SERIAL_ZERO
from jaxfab.factory.formats.grid import Grid, Row, Unreadable, header_key
from jaxfab.factory.formats.text import decode, read_bytes
from jaxfab.factory.model import columns, limits
from jaxfab.factory.model.columns import Column
from jaxfab.factory.model.faults import Fault, joined
from jaxfab.factory.model.validation import choice_cause

_FORMAT, _START = Column("format", "whole"), Column("start", "time")
_SPELLINGS = tuple(Column(key, "name") for key in columns.SPELLING_SETTINGS)
_PLANNING = tuple(Column(key, "name", since=2) for key in columns.PLANNING_SETTINGS)
_KEYS = {header_key(c.header): c for c in (_FORMAT, *columns.PLAIN_SETTINGS, _START, *_SPELLINGS, *_PLANNING)}
_RESERVED = {header_key(key): use for key, use in RESERVED_SETTINGS.items()}
_FALSE = Unreadable("must be a number, a date or text in quotation marks, not false")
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
    section = whole.pop(columns.SETTINGS) if isinstance(whole.get(columns.SETTINGS), dict) else {}
    pairs = [*whole.items(), *section.items()]
    return Grid(str(path), [(numbers.get(header_key(key), 1), [key, _cell(value)]) for key, value in pairs])


def _toml(text: str) -> dict[str, Any] | None:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    return None


def _cell(value: Any) -> Any:
    if value is False:
        return _FALSE
    if isinstance(value, list | dict | bool):
        return Unreadable("must be a number, a date or text in quotation marks")
    return trim(value) if isinstance(value, str) else value


def _line_by_line(lines: list[str], path: Path) -> list[Row]:
    """Take what TOML forbids but is plain enough, such as a date without seconds or a decimal comma."""
    rows, faults = [], []
    for number, line in enumerate(map(trim, lines), 1):
        key, equals, value = map(trim, line.partition("="))
        parsed = _toml(f"value = {value}") or _toml(f"value = {value.translate(_CURLY_QUOTES)}")
        bare = trim(value.partition("#")[0])
        if not line or line.startswith("#") or line == f"[{columns.SETTINGS}]":
            continue
        if equals and (parsed or re.fullmatch(r"[^\"'=\[{]+", bare)):
            rows.append((number, [key.strip("\"'"), _cell(parsed["value"]) if parsed else bare]))
        else:
            faults.append(f"{path}, row {number}: {quoted(line)} is not of the form key = value")
    if faults:
        raise InputError(joined(faults))
    return rows


class Settings:
    """The values given, by the fields of Factory, and where each key stands."""

    def __init__(self, grid: Grid) -> None:
        self._source = grid.source
        self._rows: dict[str, int] = {}
        self.values: dict[str, Any] = {}
        self.faults: list[Fault] = []
        cells, unknown = self._cells(grid)
        if _FORMAT in cells:
            self.values["format"] = self._version(grid, cells.pop(_FORMAT))
        self._pass_over(grid, cells)
        for message in unknown[:20]:
            warn(message)
        for column in (*_SPELLINGS, *_PLANNING):
            if column in cells and not isinstance(cells[column], Unreadable):
                value = str(cells.pop(column)).lower()
                self._keep(column, value, choice_cause(column.header, value))
        reader = CellReader(grid, {column: [cell] for column, cell in cells.items()}, self.spelling)
        for column, cell in cells.items():
            try:
                self._keep(column, _start(reader, cell) if column is _START else reader.value(column, cell))
            except ValueError as error:
                self._keep(column, None, str(error))

    @property
    def spelling(self) -> Spelling:
        return Spelling(*map(self.values.get, Spelling._fields))

    def describe(self, faults: Iterable[Fault]) -> list[str]:
        lines = []
        for fault in (*self.faults, *faults):
            if fault.table == columns.SETTINGS:
                row = f", row {self._rows[fault.column]}" if fault.column in self._rows else ""
                lines.append(f"{self._source}{row}, {fault.column}: {fault.cause}")
        return lines

    def _keep(self, column: Column, value: Any, cause: str | None = None) -> None:
        if cause:
            self.faults.append(Fault(columns.SETTINGS, None, column.header, cause))
        else:
            self.values[column.field] = value

    def _cells(self, grid: Grid) -> tuple[dict[Column, Any], list[str]]:
        """Each known key's cell, and a warning for each unknown key."""
        cells, unknown = {}, []
        keys = Names(column.header for column in _KEYS.values())
        for number, key, cell in _pairs(grid):
            column = _KEYS.get(header_key(key))
            if column is None:
                if cell != "" and header_key(key) not in _RESERVED:  # or else it is a title
                    hint = keys.hint(str(key))
                    unknown.append(
                        f"{grid.source}, row {number}: unknown setting {quoted(key)} is ignored{hint}"
                    )
            elif column.header in self._rows:
                self._keep(column, None, f"is given again in row {number}")
            else:
                self._rows[column.header] = number
                if cell != "":
                    cells[column] = cell
        return cells, unknown

    def _pass_over(self, grid: Grid, cells: dict[Column, Any]) -> None:
        """Deal with the settings that the factory's format lacks, or that cannot be scheduled."""
        version = self.values.get("format")
        for column in [column for column in cells if version and column.since > version]:
            pass_over_newer(f"{grid.source}, row {self._rows[column.header]}, {column.header}")
            del cells[column]
        for number, key, cell in _pairs(grid):
            feature, neutral = _RESERVED.get(header_key(key), ("", ""))
            if feature and cell is not _FALSE and str(cell).lower() not in ("", neutral):
                refuse_reserved(f"{grid.source}, row {number}, {key}", feature, version)

    def _version(self, grid: Grid, cell: Any) -> int:
        version = None
        with suppress(ValueError):
            version = CellReader(grid, {}, Spelling()).value(_FORMAT, cell)
        if not isinstance(version, int) or not 1 <= version <= limits.FORMAT:
            cause = f"is not a known format; write format = {limits.FORMAT}"
            if isinstance(version, int) and version > limits.FORMAT:
                cause = f"{quoted(version)} is newer than this jaxfab reads ({limits.FORMAT}); upgrade jaxfab"
            raise InputError(self.describe([Fault(columns.SETTINGS, None, "format", cause)])[-1])
        return version


def _pairs(grid: Grid) -> Iterator[tuple[int, Any, Any]]:
    """Each row's number, key and value. Without a header, the value stands right of the key."""
    header = None
    for number, row in grid.rows:
        titles = list(map(header_key, row))
        if "value" in titles and ("key" in titles or "setting" in titles):
            header = titles.index("key" if "key" in titles else "setting"), titles.index("value")
            continue
        first = next((place for place, cell in enumerate(row) if cell != ""), 0)
        key, value = (row[place] if place < len(row) else "" for place in header or (first, first + 1))
        yield number, key, value


def _start(reader: CellReader, cell: Any) -> datetime:
    if isinstance(cell, Unreadable):
        raise ValueError(cell.cause)
    if isinstance(cell, int | float) and 20_000 < cell < 100_000:  # a date that lost its format
        return SERIAL_ZERO + timedelta(minutes=round(cell * 1440))
    if moment := reader.moment(_START, cell):
        return moment
    raise ValueError(f"{quoted(cell)} is not a date and time such as 2030-01-31 06:00:00")

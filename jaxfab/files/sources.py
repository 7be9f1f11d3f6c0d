"""Find the tables of a factory in a folder or a workbook, and the one table of any other file."""

import os
import re
from collections.abc import Container, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import fold, is_typo, listed, plain_words, quoted
from jaxfab.files.grid import Grid, Workbook, decode, find_header, is_workbook, read_bytes, split_text
from jaxfab.files.settings import toml_grid
from jaxfab.files.titles import TABLE_NAMES, TABLE_TELLTALES
from jaxfab.files.versions import pass_over_newer
from jaxfab.model import columns, limits
from jaxfab.model.columns import Table

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
_TABLES = {table.name: table for table in columns.FACTORY_TABLES}
_OTHER_NAMES = {name: table for table, names in TABLE_NAMES.items() for name in names.split(", ")}
_SETTINGS_FILE = re.compile(rf"\.toml\b|^({columns.SETTINGS}|settings)\.(txt|csv|tml|ini|ya?ml)$")
_BOOK_SHEET = re.compile(rf"\s*{columns.BOOKS}(?:[ _.-]+(.*?))?\s*", re.IGNORECASE)


class TableFile(NamedTuple):
    path: Path

    def grid(self, table: Table, encoding: str | None, names: Iterable[str] = ()) -> Grid:
        """`names` are those that the file is likely to hold; they help to tell its code page."""
        data, source = read_bytes(self.path, limits.FILE_BYTES), str(self.path)
        if is_workbook(data, source):
            return _only_sheet(Workbook(data, source), table)
        return split_text(decode(data, source, encoding, names), source, table)


class TableSheet(NamedTuple):
    workbook: Workbook
    title: str

    def grid(self, table: Table, encoding: str | None, names: Iterable[str] = ()) -> Grid:
        return self.workbook.grid(self.title, table.most_rows)


TableSource = TableFile | TableSheet


def _only_sheet(workbook: Workbook, table: Table) -> Grid:
    """The sheet named after the table, or else the only one with its header."""
    wanted = "jobs" if table.name == columns.SCHEDULE.name else table.name
    named = [title for title in workbook.titles if fold(title) == wanted]
    titles = named or [title for title in workbook.titles if title not in workbook.hidden]
    grids = {title: workbook.grid(title, table.most_rows) for title in titles}
    fitting = [title for title, grid in grids.items() if find_header(grid.rows, table).complete]
    if len(fitting) > 1:
        cause = f"the sheets {listed(fitting)} could each be meant; name the right one {wanted!r}"
        raise InputError(f"{workbook.source}: {cause}")
    empty = Grid(workbook.source, [])
    return max(
        grids.values(), key=lambda grid: (find_header(grid.rows, table)[:2], bool(grid.rows)), default=empty
    )


def _table_names(titles: Sequence[str]) -> list[str | None]:
    """The table that each of a factory's files or sheets gives, by its title without a suffix."""
    own = [fold(title) for title in titles]
    others = [_OTHER_NAMES.get(plain_words(title)) for title in titles]
    return [
        name if name in _TABLES else None if other in own else other
        for name, other in zip(own, others, strict=True)
    ]


def _by_name(
    source: str, found: Sequence[tuple[str, TableSource]], version: int | None
) -> dict[str, TableSource]:
    tables: dict[str, TableSource] = {}
    for name, place in found:
        where = str(place.path) if isinstance(place, TableFile) else f"{source}, sheet {place.title}"
        if version and _TABLES[name].since > version:
            pass_over_newer(where, version, _TABLES[name].since)
            continue
        if name in tables:
            both = [p.path.name if isinstance(p, TableFile) else p.title for p in (tables[name], place)]
            raise InputError(f"{source}: both {both[0]} and {both[1]} give {quoted(name)}; remove one")
        if (
            fold(place.path.stem if isinstance(place, TableFile) else place.title).removesuffix(".csv")
            != name
        ):
            warn(f"{where}: is read as the table {name}")
        tables[name] = place
    return tables


def _hint(place: str, name: str, present: Container[str], suffix: str, version: int | None) -> str:
    """The end of a warning, if the `name` of what is not read at `place` looks like a table's.

    `present` are the tables that were found. Open hours matter too much to be passed over.
    """
    words = plain_words(name)
    for table, telltale in TABLE_TELLTALES.items():
        if not (re.search(telltale, words) or is_typo(words, table)):
            continue
        if table in present:
            return f"; only {table}{suffix} is read"
        if version and _TABLES[table].since > version:
            return f"; did you mean {table}{suffix}, with format = {_TABLES[table].since} in the settings?"
        if table in ("calendar", "holidays"):
            raise InputError(
                f"{place}: is not read, but may be the table {table}. If it is, name it {table}{suffix}; "
                "if not, move it out of the factory"
            )
        return f"; did you mean {table}{suffix}?"
    return ""


class FactoryFolder:
    def __init__(self, path: Path) -> None:
        self._path, self._entries = path, _entries(path)
        self._settings = [entry for entry in self._entries if fold(entry.name) == f"{columns.SETTINGS}.toml"]
        files = _table_files(self._entries)
        names = _table_names([file.stem for file in files])
        self._tables = {file: name for file, name in zip(files, names, strict=True) if name}
        folders = [entry for entry in self._entries if fold(entry.name) == columns.BOOKS and entry.is_dir()]
        self._books = [file for folder in folders for file in _table_files(_entries(folder))]

    def files(self) -> list[Path]:
        return [*self._settings, *self._tables, *self._books]

    def settings(self) -> Grid:
        return toml_grid(self._settings[0]) if self._settings else Grid(str(self._path), [])

    def tables(self, version: int | None) -> dict[str, TableSource]:
        tables = _by_name(
            str(self._path), [(name, TableFile(file)) for file, name in self._tables.items()], version
        )
        read = set(self.files())
        for entry in (entry for entry in self._entries[:1000] if entry not in read):
            suffix = entry.suffix.lower()
            if not self._settings and _SETTINGS_FILE.search(fold(entry.name)):
                warn(f"{entry}: is ignored; did you mean {columns.SETTINGS}.toml?")
            elif (
                not entry.is_dir()
                and suffix in (*_SUFFIXES, "", ".xls", ".ods")
                and (hint := _hint(str(entry), entry.stem, tables, ".csv", version))
            ):
                warn(f"{entry}: is ignored{hint}")
        return tables

    def books(self) -> dict[str, TableSource]:
        # A book kept both as CSV and as a workbook is read from the CSV file.
        books: dict[str, TableSource] = {}
        for file in self._books:
            books.setdefault(file.stem, TableFile(file.absolute()))
        return books

    def missing(self, table: str) -> str:
        return f"{self._path / table}.csv: no such file; a factory needs machines.csv and routes.csv"


def _entries(folder: Path) -> list[Path]:
    try:
        # Leave out hidden files, and the lock files of a workbook that is open.
        return sorted(entry for entry in folder.iterdir() if not entry.name.startswith((".", "~")))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None


def _table_files(entries: Sequence[Path]) -> list[Path]:
    """Plain .txt files are often notes, so they count only under the name of a table."""
    return [
        e
        for e in entries
        if e.suffix.lower() in _SUFFIXES and (e.suffix.lower() != ".txt" or fold(e.stem) in _TABLES)
    ]


class FactoryWorkbook:
    def __init__(self, workbook: Workbook) -> None:
        self._workbook = workbook

    def settings(self) -> Grid:
        titles = [title for title in self._workbook.titles if fold(title) == columns.SETTINGS]
        return self._workbook.grid(titles[0], 1000) if titles else Grid(self._workbook.source, [])

    def tables(self, version: int | None) -> dict[str, TableSource]:
        source, titles = self._workbook.source, self._workbook.titles
        names = dict(zip(titles, _table_names([re.sub(r"(?i)\.csv$", "", t) for t in titles]), strict=True))
        found = [(name, TableSheet(self._workbook, title)) for title, name in names.items() if name]
        tables = _by_name(source, found, version)
        for title, name in names.items():
            if not name and fold(title) != columns.SETTINGS and not _BOOK_SHEET.fullmatch(title):
                known = f"; known: {listed([columns.SETTINGS, *_TABLES, columns.BOOKS], 20)}"
                hint = _hint(f"{source}, sheet {title}", title, tables, "", version) or known
                warn(f"{source}: unknown sheet {quoted(title)} is ignored{hint}")
        return tables

    def books(self) -> dict[str, TableSource]:
        matches = filter(None, map(_BOOK_SHEET.fullmatch, self._workbook.titles))
        return {match[1] or columns.BOOKS: TableSheet(self._workbook, match[0]) for match in matches}

    def missing(self, table: str) -> str:
        titles = listed(self._workbook.titles, 10)
        return f"{self._workbook.source}: has no sheet {table}; its sheets are {titles}"


def factory_files(path: Path) -> FactoryFolder | FactoryWorkbook:
    if os.path.isdir(path):
        return FactoryFolder(path)
    if not os.path.exists(path):
        raise InputError(f"{path}: no such folder or workbook")
    data = read_bytes(path, limits.FILE_BYTES)
    if not is_workbook(data, str(path)):
        raise InputError(
            f"{path}: is not an .xlsx workbook; a factory is a workbook, or the folder of its tables"
        )
    return FactoryWorkbook(Workbook(data, str(path)))

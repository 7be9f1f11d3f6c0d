"""Read factories, order books and schedules. All the faults found are raised as one InputError."""

import os
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from jaxfab.check.diagnosis import timeless_steps
from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, listed, quoted
from jaxfab.files.cells import Spelling
from jaxfab.files.records import (
    Records,
    begin_at_minute_zero,
    matrix_as_rows,
    read_records,
    settle_holidays,
    settle_windows,
    split_machine_lists,
    take_off_finished,
)
from jaxfab.files.settings import Settings, with_titles
from jaxfab.files.slips import warn_of_book_slips, warn_of_factory_slips
from jaxfab.files.sources import FactoryFolder, FactoryWorkbook, TableFile, TableSource, factory_files
from jaxfab.files.titles import named_column
from jaxfab.model import Factory, Job, Lot, Machine, Resource, RouteStep, ScheduleFile
from jaxfab.model.columns import (
    CALENDAR,
    CONVERSIONS,
    DATED,
    FACTORY_TABLES,
    MACHINES,
    ORDERS,
    RELEASES,
    RESOURCES,
    ROUTES,
    SCHEDULE,
    Table,
)
from jaxfab.model.validation import (
    Fault,
    FromFiles,
    TableError,
    cell_faults,
    choice_cause,
    first_faults,
    joined,
    known_names,
    lot_faults,
    validate_lots,
)

OrdersSource = str | os.PathLike[str] | Sequence[Lot]


def read_factory(path: str | Path, *, timezone: str | None = None) -> Factory:
    """Read the folder of tables or the workbook at `path`. Each past order book is read when first used.

    `timezone` replaces the factory's own setting, by which its dates are read.
    """
    if cause := choice_cause("timezone", timezone):
        raise InputError(f"timezone: {cause}")
    files = factory_files(Path(path))
    settings = Settings(files.settings(), timezone)
    tables = _factory_tables(files, settings)
    tables["machines"].unify("type")
    if "resources" in tables:
        tables["resources"].unify("name")
    tables["routes"].unify("product")
    tables["routes"].unify("operation")
    tables["routes"].unify("batch")
    tables["routes"].unify("setup")
    if "releases" in tables:
        tables["releases"].unify("lot_class")
    known = _known(tables)
    if "maintenance" in tables:
        settle_windows(tables["maintenance"], settings.spelling.clock)
    if "holidays" in tables:
        settle_holidays(tables["holidays"])
    for records in tables.values():
        split_machine_lists(records, known["scheduled" if records.table.name in DATED else "machines"])
        records.resolve(known)
        begin_at_minute_zero(records)

    books = _Books(files.books())
    faults: Sequence[Fault] = ()
    make: Callable[..., Factory] = Factory  # which checks the values itself
    try:
        rows = {name: records.rows(records.table.row) for name, records in tables.items()}
        books.factory = make(**settings.values, **rows, books=books)
    except TableError as error:
        faults = error.faults
    _refuse(
        settings.describe(faults) + [line for table in tables.values() for line in table.describe(faults)]
    )
    books.places = {
        row: f"{tables[name].source}, row {number}"
        for name in tables.keys() & {"routes", "releases"}
        for row, number in zip(getattr(books.factory, name), tables[name].numbers, strict=True)
        if name == "releases" or row.max_wait_minutes is not None
    }
    warn_of_factory_slips(books.factory, tables)
    return books.factory


def read_orders(
    path: str | Path,
    factory: Factory,
    *,
    columns: Mapping[str, str] | None = None,
    finished: Container[str] = (),
) -> tuple[Lot, ...]:
    """Read the order book at `path`, a text file or a workbook, and check it against `factory`.

    `columns` gives the file's titles for columns, as in {"due": "Ship by"}, and adds to those of the
    factory's settings. An empty title says that the book has no such column. The lots named in `finished`
    may have left the book, although others wait for them.
    """
    given = dict(columns or {})
    for key in given:
        if not named_column(key, ORDERS):
            known = listed([column.header for column in ORDERS.readable], 20)
            raise InputError(
                f"{quoted(key)} is no column of an order book, which has {known}. "
                "Name the columns of other tables under [columns] in the settings"
            )
    table = with_titles(ORDERS, {**factory.columns, **given})._replace(insisted=tuple(given))
    lots = _read_book(TableFile(Path(path)), table, factory, stored=False, gone=finished)
    for line in timeless_steps(factory, lots):
        warn(line)
    return lots


def read_schedule(path: str | Path, factory: Factory, lots: Sequence[Lot] = ()) -> list[Job]:
    """Read the jobs at `path` without judging them. Names from `factory` or `lots` may be in any case."""
    records = table_records(TableFile(Path(path)), SCHEDULE, factory, lots)
    cells = records.rows(
        partial(SimpleNamespace, begin=0, exempt="", resources=())
    )  # a Job would reckon with faulty ones
    _refuse(records.describe(first_faults(cell_faults(SCHEDULE, cells, {}, []))))
    jobs = ScheduleFile(records.rows(Job))
    jobs.rows = dict(zip(jobs, records.numbers, strict=True))
    return jobs


class _Books(FromFiles, Mapping[str, Sequence[Lot]]):
    """Past order books, read on demand: a faulty one stops only what uses it."""

    factory: Factory

    def __init__(self, sources: Mapping[str, TableSource]) -> None:
        self._sources = sources
        self._read: dict[str, tuple[Lot, ...]] = {}

    def __getitem__(self, name: str) -> tuple[Lot, ...]:
        if name not in self._read:
            table = with_titles(ORDERS, self.factory.columns)
            self._read[name] = _read_book(self._sources[name], table, self.factory, stored=True)
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._sources

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)

    def __repr__(self) -> str:
        return f"<order books: {', '.join(self)}>"


def _refuse(lines: Sequence[str]) -> None:
    if lines:
        raise InputError(joined(lines))


def _known(tables: Mapping[str, Records]) -> Mapping[str, Names]:
    """The names that the `tables` read so far introduce."""
    machines, routes, resources = (tables.get(table.name) for table in (MACHINES, ROUTES, RESOURCES))
    return known_names(
        machines.rows(Machine) if machines else (),
        routes.rows(RouteStep) if routes else (),
        resources.rows(Resource) if resources else (),
    )


def _factory_tables(files: FactoryFolder | FactoryWorkbook, settings: Settings) -> dict[str, Records]:
    spelling = settings.spelling
    sources = files.tables(spelling.format)
    tables: dict[str, Records] = {}
    faults = []
    for plain in FACTORY_TABLES:
        table, required = with_titles(plain, settings.titles), plain in (MACHINES, ROUTES)
        try:
            if table.name in sources:
                grid = sources[table.name].grid(table, spelling.encoding)
                if plain is CONVERSIONS and ROUTES.name in tables:
                    grid = matrix_as_rows(grid, table, _known(tables))
                if grid.rows or required:
                    tables[table.name] = read_records(
                        grid, table, spelling, _known(tables) if plain is ROUTES else {}
                    )
                elif plain is CALENDAR:
                    warn(f"{grid.source}: is empty, so the machines have no closing hours")
                if plain is RELEASES and len(grid.rows) < 2:
                    warn(f"{grid.source}: has no rows, so no lot is released")
            elif required:
                faults.append(files.missing(table.name))
        except InputError as error:
            faults += str(error).split("\n  ")[1:] or [str(error)]
    if faults:
        _refuse(settings.describe(()) + faults)
    return tables


def spelling_of(factory: Factory, stored: bool = False) -> Spelling:
    return Spelling._make(stored if key == "stored" else getattr(factory, key) for key in Spelling._fields)


def table_records(
    source: TableSource, table: Table, factory: Factory, lots: Sequence[Lot] = (), stored: bool = False
) -> Records:
    known = dict(known_names(factory.machines, factory.routes, factory.resources))
    known["lot"] = Names(lot.name for lot in lots)
    grid = source.grid(table, factory.encoding, (name for names in known.values() for name in names))
    records = read_records(grid, table, spelling_of(factory, stored), known)
    if table.name == ORDERS.name and records.names("after"):
        known["lot"] = Names(records.names("name"))
    records.resolve(known)
    return records


def _read_book(
    source: TableSource, table: Table, factory: Factory, *, stored: bool, gone: Container[str] = ()
) -> tuple[Lot, ...]:
    records = table_records(source, table, factory, stored=stored)
    begin_at_minute_zero(records)
    take_off_finished(records, gone)
    statuses = [values.pop("status", "") for values in records.values]
    lots = tuple(records.rows(Lot))
    _refuse(records.describe(first_faults(lot_faults(factory, lots))))
    warn_of_book_slips(records, lots, statuses)
    return lots


def open_orders(
    source: str | os.PathLike[str] | Iterable[Lot], factory: Factory, finished: Container[str] = ()
) -> Sequence[Lot]:
    """The order book for `factory` that `source` stands for: a path, or lots, which are then checked."""
    if isinstance(source, str | os.PathLike):
        return read_orders(os.fspath(source), factory, finished=finished)
    lots = tuple(source)
    if finished != () and all(isinstance(lot, Lot) and isinstance(lot.after, tuple) for lot in lots):
        absent = {name for lot in lots for name in lot.after if isinstance(name, str)} - {
            x.name for x in lots
        }
        if gone := [name for name in absent if name in finished]:
            lots = tuple(replace(x, after=[name for name in x.after if name not in gone]) for x in lots)
    validate_lots(factory, lots)
    return lots

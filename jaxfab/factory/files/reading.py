"""Read factories, order books and schedules. All the faults found are raised as one InputError."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, listed, quoted, usual_spellings
from jaxfab.factory.files.cells import Early, Spelling
from jaxfab.factory.files.records import Records, read_records
from jaxfab.factory.files.settings import Settings
from jaxfab.factory.files.sources import FactoryFolder, FactoryWorkbook, TableFile, TableSource, factory_files
from jaxfab.factory.model import Factory, Job, Lot, ScheduleFile, columns
from jaxfab.factory.model.columns import Table
from jaxfab.factory.model.faults import Fault, TableError, first_faults, joined
from jaxfab.factory.model.validation import cell_faults, known_names, lot_faults, validate_lots

OrdersSource = str | os.PathLike[str] | Sequence[Lot]


def read_factory(path: str | Path) -> Factory:
    """Read a folder of tables, or a workbook. Each past order book is read when it is first used."""
    files = factory_files(Path(path))
    settings = Settings(files.settings())
    tables = _factory_tables(files, settings)
    tables["machines"].unify("type")
    tables["routes"].unify("product")
    tables["routes"].unify("operation")
    known = known_names(tables["machines"].rows(), tables["routes"].rows())
    for records in tables.values():
        records.resolve(known)
        _begin_at_minute_zero(records)

    books = _Books(files.books())
    faults: Sequence[Fault] = ()
    try:
        rows: dict[str, Any] = {name: records.rows() for name, records in tables.items()}
        books.factory = Factory(**(settings.values | rows), books=books)
    except TableError as error:
        faults = error.faults
    _refuse(
        settings.describe(faults) + [line for table in tables.values() for line in table.describe(faults)]
    )
    return books.factory


def read_orders(path: str | Path, factory: Factory) -> tuple[Lot, ...]:
    return _read_book(TableFile(Path(path)), factory)


def read_schedule(path: str | Path, factory: Factory, lots: Sequence[Lot] = ()) -> list[Job]:
    """Read the jobs, without judging them. With `lots`, their names too may be in any letter case."""
    records = _records(TableFile(Path(path)), columns.SCHEDULE, factory, lots)
    jobs = ScheduleFile(records.rows())
    _refuse(records.describe(first_faults(cell_faults(columns.SCHEDULE, jobs, {}, []))))
    jobs.rows = dict(zip(jobs, records.numbers, strict=True))
    return jobs


class _Books(Mapping[str, Sequence[Lot]]):
    """Past order books, read on demand: a faulty one stops only what uses it."""

    factory: Factory

    def __init__(self, sources: Mapping[str, TableSource]) -> None:
        self._sources = sources
        self._read: dict[str, tuple[Lot, ...]] = {}

    def __getitem__(self, name: str) -> tuple[Lot, ...]:
        if name not in self._read:
            self._read[name] = _read_book(self._sources[name], self.factory)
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


def _factory_tables(files: FactoryFolder | FactoryWorkbook, settings: Settings) -> dict[str, Records]:
    spelling = settings.spelling
    sources = files.tables(spelling.format)
    tables, faults = {}, []
    for table in columns.FACTORY_TABLES:
        required = table in (columns.MACHINES, columns.ROUTES)
        try:
            if table.name in sources:
                grid = sources[table.name].grid(table, spelling.encoding)
                if grid.rows or required:
                    tables[table.name] = read_records(grid, table, spelling)
            elif required:
                faults.append(files.missing(table.name))
        except InputError as error:
            faults += str(error).split("\n  ")[1:] or [str(error)]
    if faults:
        _refuse(settings.describe(()) + faults)
    return tables


def _records(source: TableSource, table: Table, factory: Factory, lots: Sequence[Lot] = ()) -> Records:
    known = {**known_names(factory.machines, factory.routes), "lot": Names(lot.name for lot in lots)}
    spelling = Spelling(factory.start, factory.date_order, factory.decimal, factory.encoding, factory.format)
    grid = source.grid(table, factory.encoding, (name for names in known.values() for name in names))
    records = read_records(grid, table, spelling, known["operation"] if table is columns.ORDERS else None)
    records.resolve(known)
    return records


def _read_book(source: TableSource, factory: Factory) -> tuple[Lot, ...]:
    records = _records(source, columns.ORDERS, factory)
    _begin_at_minute_zero(records)
    lots = tuple(records.rows())
    _refuse(records.describe(first_faults(lot_faults(factory, lots))))
    usual = usual_spellings(records.names("name"))
    if twins := [f"{quoted(name)} and {quoted(twin)}" for twin, name in usual.items() if twin != name]:
        warn(f"{records.source}, column lot: {listed(twins)} are taken as different lots")
    return lots


def _begin_at_minute_zero(records: Records) -> None:
    """Keep, of what is dated before minute 0, the part that still matters."""
    for number, values in list(zip(records.numbers, records.values, strict=True)):
        for field in ("release", "available"):
            if isinstance(values.get(field), Early):
                values[field] = 0
        start, minutes, every = values.get("start"), values.get("minutes"), values.get("every", 0)
        if not isinstance(start, Early):
            continue
        values["start"] = 0
        if not (isinstance(minutes, int) and isinstance(every, int) and minutes >= 0 <= every):
            continue  # validation reports it
        following = start % every if every else 0
        left = minutes + (following - every if every else start)  # of the last window begun before 0
        if not every:
            values["minutes"] = max(left, 0)  # a window of no length at minute 0 stops nothing
            continue
        if left > 0:
            records.numbers.append(number)
            records.values.append(values | {"minutes": left, "every": 0})
        values["start"] = following


def open_orders(source: str | os.PathLike[str] | Iterable[Lot], factory: Factory) -> Sequence[Lot]:
    """The order book at a path, or the given lots once they are checked."""
    if isinstance(source, str | os.PathLike):
        return read_orders(os.fspath(source), factory)
    lots = tuple(source)
    validate_lots(factory, lots)
    return lots

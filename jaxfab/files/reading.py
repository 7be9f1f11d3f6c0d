"""Read factories, order books and schedules. All the faults found are raised as one InputError."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import partial
from numbers import Integral
from pathlib import Path
from types import SimpleNamespace
from typing import Protocol

from jaxfab.check.diagnosis import timeless_steps
from jaxfab.check.wording import duration
from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, listed, quoted
from jaxfab.files.cells import CellReader, Spelling
from jaxfab.files.grid import Grid
from jaxfab.files.records import (
    Records,
    begin_at_minute_zero,
    matrix_as_rows,
    read_records,
    settle_windows,
    split_machine_lists,
)
from jaxfab.files.settings import Settings, with_titles
from jaxfab.files.slips import warn_of_book_slips, warn_of_factory_slips
from jaxfab.files.sources import FactoryFolder, FactoryWorkbook, TableFile, TableSource, factory_files
from jaxfab.files.titles import named_column
from jaxfab.model import Factory, FixedJob, Job, Lot, Machine, Resource, RouteStep, ScheduleFile, limits
from jaxfab.model.columns import (
    CALENDAR,
    CONVERSIONS,
    FACTORY_TABLES,
    FIXED,
    MACHINES,
    ORDERS,
    RESOURCES,
    ROUTES,
    SCHEDULE,
    Column,
    Table,
)
from jaxfab.model.validation import (
    Fault,
    TableError,
    cell_faults,
    choice_cause,
    first_faults,
    joined,
    known_names,
    lot_faults,
    refuse,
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
    tables["routes"].unify("product")
    tables["routes"].unify("operation")
    tables["routes"].unify("batch")
    known = _known(tables)
    if "maintenance" in tables:
        settle_windows(tables["maintenance"], settings.spelling.clock)
    for records in tables.values():
        split_machine_lists(records, known["machines"])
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
    warn_of_factory_slips(books.factory, tables)
    return books.factory


def read_orders(
    path: str | Path, factory: Factory, *, columns: Mapping[str, str] | None = None
) -> tuple[Lot, ...]:
    """Read the order book at `path`, a text file or a workbook, and check it against `factory`.

    `columns` gives the file's titles for columns, as in {"due": "Ship by"}, and adds to those of the
    factory's settings. An empty title says that the book has no such column.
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
    lots = _read_book(TableFile(Path(path)), table, factory, stored=False)
    for line in timeless_steps(factory, lots):
        warn(line)
    return lots


def read_schedule(path: str | Path, factory: Factory, lots: Sequence[Lot] = ()) -> list[Job]:
    """Read the jobs at `path` without judging them. Names from `factory` or `lots` may be in any case."""
    records = table_records(TableFile(Path(path)), SCHEDULE, factory, lots)
    cells = records.rows(partial(SimpleNamespace, begin=0, exempt=""))  # a Job would reckon with faulty ones
    _refuse(records.describe(first_faults(cell_faults(SCHEDULE, cells, {}, []))))
    jobs = ScheduleFile(records.rows(Job))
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
    known = {**known_names(factory.machines, factory.routes), "lot": Names(lot.name for lot in lots)}
    grid = source.grid(table, factory.encoding, (name for names in known.values() for name in names))
    records = read_records(grid, table, spelling_of(factory, stored), known)
    if table.name == ORDERS.name and records.names("after"):
        known["lot"] = Names(records.names("name"))
    records.resolve(known)
    return records


def _read_book(source: TableSource, table: Table, factory: Factory, *, stored: bool) -> tuple[Lot, ...]:
    records = table_records(source, table, factory, stored=stored)
    begin_at_minute_zero(records)
    statuses = [values.pop("status", "") for values in records.values]
    lots = tuple(records.rows(Lot))
    _refuse(records.describe(first_faults(lot_faults(factory, lots))))
    warn_of_book_slips(records, lots, statuses)
    return lots


def open_orders(source: str | os.PathLike[str] | Iterable[Lot], factory: Factory) -> Sequence[Lot]:
    """The order book for `factory` that `source` stands for: a path, or lots, which are then checked."""
    if isinstance(source, str | os.PathLike):
        return read_orders(os.fspath(source), factory)
    lots = tuple(source)
    validate_lots(factory, lots)
    return lots


# Read what planning again starts from: the previous plan, the fixed jobs and the present time.


class HasJobs(Protocol):
    @property
    def jobs(self) -> Sequence[Job]: ...


PlanSource = str | os.PathLike[str] | Iterable[Job] | HasJobs
FixedSource = str | os.PathLike[str] | Iterable[Sequence[object]]
Time = int | str | date


def open_previous(source: PlanSource, factory: Factory, lots: Sequence[Lot]) -> list[Job]:
    """The plan that `source` stands for: a path, jobs, or what `schedule` returned."""
    if isinstance(source, str | os.PathLike):
        name, jobs = os.fspath(source), read_schedule(os.fspath(source), factory, lots)
        offsets = _date_offsets(Path(name), SCHEDULE, factory)
        if len(offsets) >= len(jobs) > 0 and len(set(offsets.values())) == 1:
            offset = next(iter(offsets.values()))
            raise InputError(
                f"{name}: its dates lie {duration(abs(offset))} {'after' if offset > 0 else 'before'} its "
                "minutes, so it was made for another start; put start in the factory's settings back"
            )
        if offsets:
            warn(
                f"{name}, row {listed(list(map(str, offsets)))}: start_at or end_at differs from the "
                "minutes, which are what is read; to move a job, list it in --fixed"
            )
    else:
        name, jobs = "previous", list(source.jobs if hasattr(source, "jobs") else source)
        if not all(isinstance(job, Job) for job in jobs):
            raise InputError("previous must be a path, a plan or a list of its jobs")
    numbers = jobs.rows if isinstance(jobs, ScheduleFile) else {}
    rows = [numbers.get(job, index) for index, job in enumerate(jobs, 1)]
    if faults := first_faults([*_repeats(SCHEDULE, jobs), *_backwards(jobs)]):
        raise InputError(joined([fault.describe(name, rows) for fault in faults]))
    if lots and {lot.name for lot in lots}.isdisjoint(job.lot for job in jobs):
        warn(f"{name}: has none of the order book's lots, so nothing of it is kept")
    products = {lot.name: lot.product for lot in lots}
    if other := list(
        dict.fromkeys(job.lot for job in jobs if products.get(job.lot, job.product) != job.product)
    ):
        warn(f"{name}: lot {listed(other)} has another product in the order book, so those jobs are dropped")
    return jobs


def open_fixed(source: FixedSource, factory: Factory, lots: Sequence[Lot]) -> list[FixedJob]:
    """`source` is a path, jobs, or rows of lot, step, machine, start and perhaps end."""
    if not isinstance(source, str | os.PathLike):
        jobs = [_fixed_job(row, factory) for row in source]
        refuse(_fixed_faults(jobs, factory, lots))
        return jobs
    path = Path(source)
    records = table_records(TableFile(path), FIXED, factory, lots)
    jobs = records.rows(FixedJob)
    if lines := records.describe(first_faults(_fixed_faults(jobs, factory, lots))):
        raise InputError(joined(lines))
    if offsets := _date_offsets(path, FIXED, factory):
        raise InputError(
            f"{path}, row {listed(list(map(str, offsets)))}: start_at or end_at differs from start or end; "
            "keep only the columns start and end, which may hold dates"
        )
    return jobs


def read_minute(name: str, time: Time, factory: Factory) -> int:
    """A date and time, or minutes. `name` is what a message calls it."""
    return _read(Column(name, "time"), time, factory)


def read_minutes(name: str, length: int | str | timedelta, factory: Factory) -> int:
    """A length of time, such as 90 or "2 h"."""
    return _read(Column(name, "whole", duration=True), length, factory)


def _read(column: Column, given: object, factory: Factory) -> int:
    cell = int(given) if isinstance(given, Integral) else given.strip() if isinstance(given, str) else given
    try:
        if cell == "" or not isinstance(cell, str | int | float | date | timedelta):
            raise ValueError(f"{given!r} is not a time")
        value = CellReader(Grid(column.header, []), {column: [cell]}, spelling_of(factory)).value(
            column, cell
        )
    except ValueError as error:
        raise InputError(f"{column.header}: {error}") from None
    if not isinstance(value, int) or not 0 <= value <= limits.MINUTES:
        raise InputError(f"{column.header}: {given} is not a whole minute from the factory's start on")
    return value


def _fixed_job(row: Sequence[object], factory: Factory) -> FixedJob:
    if isinstance(row, Job):
        return FixedJob(row.lot, row.step, row.machine, row.start, row.end)
    if not isinstance(row, tuple | list) or len(row) not in (4, 5):
        raise InputError(f"fixed: {row!r} is not a row of lot, step, machine, start and perhaps end")
    job = FixedJob(*row)
    read = partial(read_minute, f"fixed, lot {job.lot}", factory=factory)
    return job._replace(start=read(job.start), end=None if job.end is None else read(job.end))


def _fixed_faults(jobs: Sequence[FixedJob], factory: Factory, lots: Sequence[Lot]) -> Iterator[Fault]:
    book, sound = {lot.name: lot for lot in lots}, list[tuple[int, FixedJob]]()
    known = {**known_names(factory.machines, factory.routes), "lot": Names(book)}
    yield from cell_faults(FIXED, jobs, known, sound)
    for row, job in sound:
        fault = partial(Fault, FIXED.name, row)
        steps = {step.number: step for step in factory.steps_left(book[job.lot])}
        if job.step not in steps:
            numbers = listed(list(map(str, steps)), 20)
            yield fault("step", f"lot {job.lot} has no step {job.step} to do; it has {numbers}")
        elif job.end is None and factory.machine_rows[job.machine] not in steps[job.step].rows:
            yield fault("machine", f"{job.machine} cannot do step {job.step} of {book[job.lot].product}")
        if job.end is not None and job.end < job.start:
            yield fault("end", "is before the start")
    if len(sound) == len(jobs):
        yield from _repeats(FIXED, jobs)


def _repeats(table: Table, jobs: Sequence[Job | FixedJob]) -> Iterator[Fault]:
    first: dict[tuple[str, int], int] = {}
    for row, job in enumerate(jobs):
        if (other := first.setdefault((job.lot, job.step), row)) != row:
            yield Fault(table.name, row, "", f"step {job.step} of lot {job.lot} is listed twice", other)


def _backwards(jobs: Sequence[Job]) -> Iterator[Fault]:
    for row, job in enumerate(jobs):
        if not (0 <= job.begin <= job.start <= job.end <= limits.MINUTES and job.conversion >= 0):
            cause = f"begin {job.begin}, start {job.start} and end {job.end} are not minutes in that order"
            yield Fault(SCHEDULE.name, row, "", cause)


def _date_offsets(path: Path, table: Table, factory: Factory) -> dict[int, int]:
    """By row, how much later the dates that we write are than the minutes beside them, where they differ."""
    clock, pairs = factory.clock, {"start": "start_at", "end": "end_at"}
    if clock is None:
        return {}
    dates = (Column(header, "time", -limits.CLOCK, limits.CLOCK) for header in pairs.values())
    ignored = tuple(header for header in table.ignored if header not in pairs.values())
    dated = table._replace(columns=(*table.columns, *dates), ignored=ignored)
    offsets = {}
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore")  # it has been read once
        records = table_records(TableFile(path), dated, factory)
        for number, values in zip(records.numbers, records.values, strict=True):
            for minute, at in ((values.get(own), values.get(other)) for own, other in pairs.items()):
                if not (isinstance(minute, int) and isinstance(at, int) and abs(minute) <= limits.MINUTES):
                    continue
                if abs(at - clock.minute(clock.date(minute))) > 1:  # an hour may pass twice with one date
                    offsets[number] = at - minute
    return offsets

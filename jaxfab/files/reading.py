"""Read factories, order books and schedules. All the faults found are raised as one InputError."""

import os
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, time, timedelta
from functools import partial
from numbers import Integral
from pathlib import Path
from types import SimpleNamespace
from typing import Protocol

from jaxfab.check.diagnosis import timeless_steps
from jaxfab.check.wording import duration
from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, fold, is_typo, listed, plain_words, quoted, usual_spellings
from jaxfab.files.cells import CellReader, Spelling
from jaxfab.files.grid import Grid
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
from jaxfab.files.sources import FactoryFolder, FactoryWorkbook, TableFile, TableSource, factory_files
from jaxfab.files.titles import CLOSED, named_column
from jaxfab.model import (
    Factory,
    FixedJob,
    Holiday,
    Job,
    Lot,
    Machine,
    OpenHours,
    Resource,
    RouteStep,
    ScheduleFile,
    limits,
)
from jaxfab.model.calendar import DAY, applies, rows_for, week_of, weekdays
from jaxfab.model.columns import (
    CALENDAR,
    CONVERSIONS,
    FACTORY_TABLES,
    FIXED,
    HOLIDAYS,
    MACHINES,
    ORDERS,
    RELEASES,
    RESOURCES,
    ROUTES,
    SCHEDULE,
    Column,
    Table,
)
from jaxfab.model.people import alternatives
from jaxfab.model.rows import ActualJob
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
    refuse,
    validate_lots,
)

_DATED = CALENDAR.name, HOLIDAYS.name  # whose rows may name resources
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
        split_machine_lists(records, known["scheduled" if records.table.name in _DATED else "machines"])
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
            gap = f"{duration(abs(offset))} {'later' if offset > 0 else 'earlier'}"
            warn(f"{name}: was made for a start {gap}, so it is read by its dates")
            jobs, offsets = _shifted(jobs, offset), {}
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
    if faults := first_faults([*repeated_jobs(SCHEDULE, jobs), *_backwards(jobs)]):
        raise InputError(joined([fault.describe(name, rows) for fault in faults]))
    if lots and {lot.name for lot in lots}.isdisjoint(job.lot for job in jobs):
        warn(f"{name}: has none of the order book's lots, so nothing of it is kept")
    products = {lot.name: lot.product for lot in lots}
    if other := list(
        dict.fromkeys(job.lot for job in jobs if products.get(job.lot, job.product) != job.product)
    ):
        warn(f"{name}: lot {listed(other)} has another product in the order book, so those jobs are dropped")
    return jobs


def _shifted(jobs: Sequence[Job], minutes: int) -> ScheduleFile:
    moved = ScheduleFile(
        job._replace(begin=job.begin + minutes, start=job.start + minutes, end=job.end + minutes)
        for job in jobs
    )
    numbers = jobs.rows if isinstance(jobs, ScheduleFile) else {}
    moved.rows = {new: numbers[old] for old, new in zip(jobs, moved, strict=True) if old in numbers}
    return moved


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
        return FixedJob(row.lot, row.step, row.machine, row.start, row.end, tuple(row.resources))
    if not isinstance(row, FixedJob) and (not isinstance(row, tuple | list) or len(row) not in (4, 5)):
        raise InputError(f"fixed: {row!r} is not a row of lot, step, machine, start and perhaps end")
    job = FixedJob(*row)
    read = partial(read_minute, f"fixed, lot {job.lot}", factory=factory)
    return job._replace(start=read(job.start), end=None if job.end is None else read(job.end))


def _fixed_faults(jobs: Sequence[FixedJob], factory: Factory, lots: Sequence[Lot]) -> Iterator[Fault]:
    book, sound = {lot.name: lot for lot in lots}, list[tuple[int, FixedJob]]()
    known = {**known_names(factory.machines, factory.routes, factory.resources), "lot": Names(book)}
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
        yield from repeated_jobs(FIXED, jobs)


def repeated_jobs(table: Table, jobs: Sequence[Job | FixedJob | ActualJob]) -> Iterator[Fault]:
    first: dict[tuple[str, int], int] = {}
    for row, job in enumerate(jobs):
        if (other := first.setdefault((job.lot, job.step), row)) != row:
            yield Fault(table.name, row, "", f"step {job.step} of lot {job.lot} is listed twice", other)


def _backwards(jobs: Sequence[Job]) -> Iterator[Fault]:
    for row, job in enumerate(jobs):
        if not (
            -limits.MINUTES <= job.begin <= job.start <= job.end <= limits.MINUTES and job.conversion >= 0
        ):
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


# Warn of what is legal in a file, but probably not what its author meant.


_CLOSED = re.compile(rf"(?<!not )(?<!nicht )\b({CLOSED})\b")
_DAYS_PAST_HORIZON = 60  # that a plan may well reach
_PAIRS = 100_000  # of names that are compared


def warn_of_factory_slips(factory: Factory, tables: Mapping[str, Records]) -> None:
    """`tables` are the records, by name, from which `factory` was made."""
    for name in ("routes", "maintenance", "calendar", "holidays"):
        if name in tables:
            blank = [values["machines"] == "" for values in tables[name].values]
            if 2 * sum(blank) <= len(blank):
                _warn(
                    tables[name],
                    "machines",
                    blank,
                    "is empty, and so means every machine; write * if it should",
                )
    _warn_of_stray_types(factory, tables)
    _warn_of_stray_products(factory, tables["routes"])
    if "conversions" in tables:
        _warn_of_idle_conversions(factory, tables["conversions"])
    _warn_of_idle_columns(factory, tables)
    if "calendar" in tables:
        _warn_of_calendar_slips(factory, tables["calendar"])
    for name in tables.keys() & set(_DATED):
        shared = [
            x.machines in factory.staffing.pools and bool(factory.named(x.machines))
            for x in getattr(factory, name)
        ]
        _warn(
            tables[name], "machines", shared, "names both machines and a resource, and holds for the machines"
        )
    if "holidays" in tables:
        _warn_of_cut_nights(factory, tables["holidays"])
    _warn_of_replaced_needs(factory, tables["routes"])
    if "maintenance" in tables and factory.timezone:
        _warn_of_shifting_windows(factory, tables["maintenance"])


def warn_of_book_slips(records: Records, lots: Sequence[Lot], statuses: Sequence[object]) -> None:
    """`lots` were made from `records`, and `statuses` are their cells in the column of that name."""
    blank = ["units" not in values for values in records.values]
    if not all(blank):
        _warn(records, "units", blank, "is empty, and so means 1 unit")
    closed = {status for status in set(statuses) if _CLOSED.search(plain_words(str(status)))}
    shown = listed(sorted(map(quoted, closed)))
    _warn(
        records,
        "status",
        [s in closed for s in statuses],
        f"is {shown}, but is scheduled; remove it if it is over",
    )
    usual = usual_spellings(lot.name for lot in lots)
    if twins := [f"{quoted(name)} and {quoted(twin)}" for twin, name in usual.items() if twin != name]:
        warn(f"{records.source}, column lot: {listed(twins)} are taken as different lots")


def _warn(records: Records, field: str, marks: Iterable[bool], cause: str) -> None:
    rows = dict.fromkeys(str(number) for number, mark in zip(records.numbers, marks, strict=True) if mark)
    if rows:
        warn(
            f"{records.source}, row {listed(list(rows))}, column {records.titles.get(field, field)}: {cause}"
        )


def _warn_of_stray_types(factory: Factory, tables: Mapping[str, Records]) -> None:
    """A slip in a machine's type takes it out of its group."""
    types = dict.fromkeys(machine.type for machine in factory.machines)
    used = {name for records in tables.values() for name in records.names("machines")} & types.keys()
    for kind in types if len(types) ** 2 <= _PAIRS else ():
        alike = (other for other in sorted(used) if _digits(other) == _digits(kind) and is_typo(kind, other))
        if kind not in used and (other := next(alike, None)):
            cause = f"no table names the type {quoted(kind)}; did you mean {quoted(other)}?"
            _warn(tables["machines"], "type", (machine.type == kind for machine in factory.machines), cause)


def _digits(name: str) -> str:
    """Names that differ in their digits are meant to differ."""
    return re.sub(r"\D", "", name)


def _warn_of_stray_products(factory: Factory, routes: Records) -> None:
    """A slip in a product's name takes one step out of its route, and makes a product of it."""
    families = defaultdict(list)
    for product in factory.products:
        families[_digits(product)].append(product)
    for family in (family for family in families.values() if len(family) ** 2 <= _PAIRS):
        for product in [product for product in reversed(family) if len(factory.route_of[product]) == 1]:
            number = factory.route_of[product][0].number
            for other in family:
                if is_typo(fold(product), fold(other)) and all(
                    s.number != number for s in factory.route_of[other]
                ):
                    cause = f"{quoted(product)} has just the step that {quoted(other)} lacks; a typo?"
                    _warn(routes, "product", (row.product == product for row in factory.routes), cause)
                    family.remove(product)
                    break


def _warn_of_idle_conversions(factory: Factory, conversions: Records) -> None:
    def is_idle(product: str, old: str, new: str) -> bool:
        operations = {step.operation for step in factory.route_of[product]}
        return len({old, new} - {"", "*"}) < 2 and (
            len(operations) == 1 or (old == new and old in operations)
        )

    idle = (
        bool(row.minutes)
        and row.from_product == row.to_product
        and row.to_product in factory.route_of
        and is_idle(row.to_product, row.from_operation, row.to_operation)
        for row in factory.conversions
    )
    cause = (
        "a conversion from a product to itself never happens; "
        "give time that every lot needs as minutes_per_lot in routes"
    )
    _warn(conversions, "to_product", idle, cause)


def _warn_of_idle_columns(factory: Factory, tables: Mapping[str, Records]) -> None:
    """Half of a feature does nothing: its other half is missing, or has another name."""
    routes, rows = tables["routes"], factory.routes
    if all(machine.capacity == 1 for machine in factory.machines):
        _warn(
            routes,
            "batch",
            (bool(row.batch) for row in rows),
            "has no effect, since no machine has a capacity",
        )
    reworked = {(row.product, row.step) for row in rows if row.rework}
    idle = (row.rework_to is not None and (row.product, row.step) not in reworked for row in rows)
    _warn(routes, "rework_to", idle, "has no effect, since the column rework gives the step no chance of it")
    if "machines" in tables and all(row.min_lots == 1 for row in factory.conversions):
        waiting = (machine.waits_for_lots for machine in factory.machines)
        _warn(
            tables["machines"], "waits_for_lots", waiting, "has no effect, since no conversion has min_lots"
        )
    ovens = {m for m, machine in enumerate(factory.machines) if machine.capacity_units is not None}
    idle = (row.size != 1 and ovens.isdisjoint(factory.named(row.machines)) for row in rows)
    _warn(routes, "size", idle, "has no effect, since the row's machines have no capacity_units")
    if not (factory.calendar or factory.holidays or any(row.days for row in factory.resources)):
        cause = "has no effect, since there is no calendar and machines never close"
        _warn(routes, "when_closed", (row.when_closed != "pause" for row in rows), cause)
    if "resources" in tables:
        pools = factory.staffing.pools
        needed = {x.resource for row in rows for entry in row.needs for x in alternatives(entry, pools)}
        cause = "no row of routes names it in the column needs, so it limits nothing"
        _warn(tables["resources"], "name", (r.name not in needed for r in factory.resources), cause)


def _warn_of_calendar_slips(factory: Factory, calendar: Records) -> None:
    def days_of(rows: Iterable[OpenHours]) -> set[int]:
        return {day for row in rows if isinstance(row.days, str) for day in weekdays(row.days)}

    rows = factory.calendar
    afternoons = (
        time() < row.closes < row.opens <= time(12) and row.closes.hour + 1 < row.opens.hour for row in rows
    )
    _warn(calendar, "closes", afternoons, "is on the next morning; write 17:00 for five in the afternoon")
    cause = "leaves the machines closed for a minute each night; write 24:00 for the end of the day"
    _warn(calendar, "closes", (row.closes == time(23, 59) for row in rows), cause)
    usual = days_of(row for row in rows if row.machines in ("", "*"))
    replacing: set[OpenHours] = set()
    only_dated: set[OpenHours] = set()
    for own in {rows_for(machine, rows) for machine in factory.machines}:
        if not (days := days_of(own)):
            only_dated.update(own)
        elif usual and usual.isdisjoint(days):
            replacing.update(row for row in own if isinstance(row.days, str))
    cause = (
        "replaces the rows for all machines, and does not add to them; repeat those for it if they still hold"
    )
    _warn(calendar, "machines", (row in replacing for row in rows), cause)
    if days_of(rows):
        cause = "names a machine that has no weekly row, and so is open on the given dates alone"
        _warn(calendar, "machines", (row in only_dated for row in rows), cause)


def _warn_of_cut_nights(factory: Factory, holidays: Records) -> None:
    nights = [row for row in factory.calendar if time.min < row.closes < row.opens]
    if not nights or (clock := factory.clock) is None:
        return
    hours = {machine: set(rows_for(machine, factory.calendar)) & set(nights) for machine in factory.machines}

    def cuts(holiday: Holiday) -> bool:
        own = {row for machine, rows in hours.items() if applies(holiday.machines, machine) for row in rows}
        eves = [x.date() - timedelta(1) for x in holiday.stretch if x.time() == time.min and x.year > 1]
        return not holiday.has_times and any(
            day.weekday() in weekdays(row.days)
            and row.week in (None, week_of(day, clock, factory.calendar_weeks))
            if isinstance(row.days, str)
            else row.days == day
            for row in own
            for day in eves
        )

    cause = "cuts a night shift in two at midnight; to close whole shifts, give times, as in 2030-01-31 22:00"
    _warn(holidays, "date", map(cuts, factory.holidays), cause)


def _warn_of_replaced_needs(factory: Factory, routes: Records) -> None:
    """Two rows for one machine look like a choice of resources, but only the later one counts."""

    def is_replaced(row: RouteStep) -> bool:
        own = factory.steps[factory.step_rows[row.product, row.step] - 1].rows
        later = (own[machine] for machine in factory.named(row.machines) if machine in own)
        return any(set(other.needs) != set(row.needs) for other in later)

    if factory.resources:
        cause = (
            "differs from a later row for the same machine and step, which replaces it there; "
            "for a choice, write one row with 'or' between the resources"
        )
        _warn(routes, "needs", map(is_replaced, factory.routes), cause)


def _warn_of_shifting_windows(factory: Factory, maintenance: Records) -> None:
    if (clock := factory.clock) is None:
        return
    days = range(min(factory.horizon // DAY + _DAYS_PAST_HORIZON, 366))
    if day := next((day for day in days if clock.date(day * DAY) != clock.start + timedelta(day)), None):
        cause = (
            f"counts minutes that really pass, so the clocks show its windows at another hour from about "
            f"{clock.date(day * DAY):%Y-%m-%d}; hours in calendar follow the clocks"
        )
        _warn(
            maintenance,
            "every",
            (bool(row.every) and not row.every % DAY for row in factory.maintenance),
            cause,
        )

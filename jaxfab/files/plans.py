"""Read what planning again starts from: the previous plan, the fixed jobs and the present time."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Protocol

from jaxfab.check.wording import duration
from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, listed
from jaxfab.files.cells import CellReader
from jaxfab.files.grid import Grid
from jaxfab.files.reading import read_schedule, spelling_of, table_records
from jaxfab.files.sources import TableFile
from jaxfab.model import Factory, FixedJob, Job, Lot, ScheduleFile, limits
from jaxfab.model.columns import FIXED, SCHEDULE, Column, Table
from jaxfab.model.rows import ActualJob
from jaxfab.model.validation import Fault, cell_faults, first_faults, joined, known_names, refuse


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

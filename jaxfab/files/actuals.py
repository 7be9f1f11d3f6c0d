"""Read the floor's own record of what has run."""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path

from jaxfab.check.wording import moment
from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, listed, quoted
from jaxfab.files.plans import PlanSource, Time, open_previous, read_minute, repeated_jobs
from jaxfab.files.reading import table_records
from jaxfab.files.sources import TableFile
from jaxfab.model import Factory, Lot
from jaxfab.model.columns import ACTUAL
from jaxfab.model.rows import ActualJob
from jaxfab.model.validation import Fault, cell_faults, first_faults, joined, known_names

ActualSource = str | os.PathLike[str] | Sequence[Sequence[object]]


def open_actual(source: ActualSource, factory: Factory, lots: Sequence[Lot], now: int) -> list[ActualJob]:
    """`source` is a path, or rows of lot, step, machine, start and perhaps end and done."""
    name, rows, describe = _read(source, factory, lots)
    book = {lot.name: lot for lot in lots}
    rows = _with_steps(rows, factory, book)
    if lines := describe(first_faults(_faults(rows, factory, book, now))):
        raise InputError(joined(lines))
    if gone := list(dict.fromkeys(row.lot for row in rows if row.lot not in book)):
        warn(f"{name}: lot {listed(gone)} is not in the order book, so its rows are passed over")
    rows = [row for row in rows if row.lot in book]
    short = [
        f"step {row.step} of lot {row.lot}"
        for row in rows
        if row.end is not None
        and row.done is not None
        and row.done < book[row.lot].units - book[row.lot].done
    ]
    if short:
        warn(
            f"{name}: {listed(short)} has an end, and is taken as over though not all its units are done; "
            "leave the end empty if it goes on"
        )
    return rows


def with_past(
    read: Callable[..., Sequence[Lot]],
    factory: Factory,
    previous: PlanSource | None,
    actual: ActualSource | None,
    now: Time | None,
) -> Sequence[Lot]:
    """The order book that `read(finished=...)` gives, from which the lots that are finished may have left."""
    if previous is None and actual is None:
        return read()
    minute = 0 if now is None else read_minute("now", now, factory)
    return read(finished=_OnDemand(partial(_finished_lots, factory, previous, actual, minute)))


class _OnDemand(Container[str]):
    """Most books name no lot that they lack, and a long plan is slow to read twice."""

    def __init__(self, names: Callable[[], set[str]]) -> None:
        self._names = cache(names)

    def __contains__(self, name: object) -> bool:
        return name in self._names()


def _finished_lots(
    factory: Factory, previous: PlanSource | None, actual: ActualSource | None, now: int
) -> set[str]:
    """Those that the past shows finished, as far as that can be told without the order book."""
    with warnings.catch_warnings(action="ignore"):  # both are read again, with the book
        jobs = [] if previous is None else open_previous(previous, factory, ())
        rows = None if actual is None else _read(actual, factory, ())[1]
    last = {job.lot: job for job in sorted(jobs, key=lambda job: job.step) if job.product in factory.route_of}
    whole = {name: job for name, job in last.items() if job.step == factory.route_of[job.product][-1].number}
    if rows is None:
        return {name for name, job in whole.items() if job.end + factory.lag_after(job) <= now}
    ran: dict[str, list[ActualJob]] = defaultdict(list)
    for row in rows:
        ran[row.lot].append(row)

    def is_last(row: ActualJob) -> bool:
        job = whole.get(row.lot)
        return job is None or row.step == job.step or row.operation in (job.operation, str(job.step))

    return {x for x, own in ran.items() if all(row.end is not None for row in own) and any(map(is_last, own))}


def _read(
    source: ActualSource, factory: Factory, lots: Sequence[Lot]
) -> tuple[str, list[ActualJob], Callable[[Iterable[Fault]], list[str]]]:
    """Its name, its rows, and what gives their faults their places."""
    if isinstance(source, str | os.PathLike):
        records = table_records(TableFile(Path(source)), ACTUAL, factory, lots)
        if records.values and not {"step", "operation"} & records.titles.keys():
            raise InputError(f"{records.source}: the column step is missing; it may also be called operation")
        records.values = [{"step": None} | values for values in records.values]  # its operation will tell
        return records.source, records.rows(ActualJob), records.describe
    rows = []
    for row in source:
        if not isinstance(row, tuple | list) or len(row) not in (4, 5, 6):
            raise InputError(
                f"actual: {row!r} is not a row of lot, step, machine, start and perhaps end and done"
            )
        job, read = ActualJob(*row), partial(read_minute, f"actual, lot {row[0]}", factory=factory)
        rows.append(job._replace(start=read(job.start), end=None if job.end is None else read(job.end)))
    return "actual", rows, lambda faults: [fault.describe("actual") for fault in faults]


def _with_steps(rows: Sequence[ActualJob], factory: Factory, book: dict[str, Lot]) -> list[ActualJob]:
    """An operation is a step's number or its name. A route may return to one, so they go by time."""
    found, taken = list(rows), set[tuple[str, int]]()
    for index in sorted(
        range(len(rows)), key=lambda i: rows[i].start if isinstance(rows[i].start, int) else 0
    ):
        row = rows[index]
        if row.step is not None or not isinstance(row.operation, str) or row.lot not in book:
            continue
        route = factory.route_of[book[row.lot].product]
        numbers = [step.number for step in route if step.operation == row.operation]
        free = [number for number in numbers if (row.lot, number) not in taken] or numbers[-1:]
        if free or row.operation.isdecimal():
            found[index] = row = row._replace(step=free[0] if free else int(row.operation))
            taken.add((row.lot, row.step))
    return found


def _faults(rows: Sequence[ActualJob], factory: Factory, book: dict[str, Lot], now: int) -> Iterator[Fault]:
    sound, names = list[tuple[int, ActualJob]](), Names(book)
    known = known_names(factory.machines, (), factory.resources)
    yield from cell_faults(ACTUAL, rows, {kind: known[kind] for kind in ("machine", "resource")}, sound)
    for index, row in sound:
        fault = partial(Fault, ACTUAL.name, index)
        if row.end is not None and row.end < row.start:
            yield fault("end", "is before the start")
        if (last := row.start if row.end is None else row.end) > now:
            advice = "a job that is yet to run goes in --fixed" if now else "give the present time as --now"
            yield fault(
                "start" if row.end is None else "end", f"{moment(factory, last)} is after now; {advice}"
            )
        if row.lot not in book:
            if row.end is None:
                yield fault(
                    "lot", f"{quoted(row.lot)} is under way, but not in the book{names.hint(row.lot)}"
                )
            continue
        lot = book[row.lot]
        route = factory.route_of[lot.product]
        if all(step.number != row.step for step in route):
            column, cell = ("operation", quoted(row.operation)) if row.step is None else ("step", row.step)
            steps = listed([f"{step.number} ({step.operation})" for step in route], 20)
            yield fault(column, f"{lot.product} has no {column} {cell}; its steps are {steps}")
        if row.end is None and row.done is not None and row.done > lot.units:
            yield fault("done", f"is {row.done:g}, but lot {lot.name} has only {lot.units:g} units")
    if len(sound) == len(rows):
        yield from (x for x in repeated_jobs(ACTUAL, rows) if x.row is not None and rows[x.row].lot in book)

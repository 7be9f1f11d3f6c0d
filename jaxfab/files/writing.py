"""Write factories, order books and schedules, as CSV or as workbooks."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import SupportsInt

from jaxfab.check.causes import in_words
from jaxfab.check.risk import Risk
from jaxfab.check.timeline import Days, Timeline, daily_lists, load_by_week
from jaxfab.common.atomic import explained, write_atomic, write_folder
from jaxfab.common.errors import InputError
from jaxfab.common.names import fold
from jaxfab.files.output import Printed, Rows, csv_text, marked, workbook_bytes
from jaxfab.files.sources import FactoryFolder
from jaxfab.files.versions import columns_used, version_for
from jaxfab.model import Factory, Job, Lot, Machine, columns
from jaxfab.model.calendar import Clock
from jaxfab.model.limits import CAPACITY

# The sheets of a schedule's workbook that are for the shop floor.

_MOST_WEEKS = 520


def floor_sheets(timeline: Timeline) -> dict[str, Rows]:
    return {"daily lists": _list_rows(timeline), "weekly load": _load_rows(timeline)}


def _list_rows(timeline: Timeline) -> Rows:
    factory, days = timeline.factory, Days(timeline.factory)

    def at(minute: int | None) -> datetime | int | None:
        return factory.clock.date(minute) if factory.clock and minute is not None else minute

    def due(lot: Lot) -> date | int | None:
        """As in an order book, a date alone is the end of that day."""
        when = at(lot.due)
        return (
            when.date() - timedelta(days=1)
            if isinstance(when, datetime) and when.time() == time.min
            else when
        )

    times, work = ("convert at", "start", "end"), ("lot", "product", "step", "operation", "units", "due")
    rows: list[Sequence[object]] = [("day", "machine", *times, *work, "status", "next", "notes")]
    for day, _, job, next_machine, notes in (entries := daily_lists(timeline)):
        outcome = timeline.outcomes[job.lot]
        rows.append(
            (
                *(days.date(day) or day + 1, job.machine),
                *(at(job.begin) if job.conversion else None, at(job.start), at(job.end)),
                *(job.lot, job.product, job.step, job.operation, outcome.lot.units, due(outcome.lot)),
                *("late" if outcome.lateness else None, next_machine, notes),
            )
        )
    lots = [timeline.outcomes[entry.job.lot].lot for entry in entries]
    return Printed(_with_filled(rows, _notes(lots, rows[0])), page_columns=2)


def _load_rows(timeline: Timeline) -> Rows:
    days = Days(timeline.factory)
    hours = ("open hours", "processing hours", "conversion hours", "unattended hours")
    rows: list[Sequence[object]] = [("week", "machine type", "load %", *hours)]
    for week, loads in load_by_week(timeline, _MOST_WEEKS).items():
        for kind, load in loads.items():
            minutes = load.open, load.processing, load.conversion, load.unattended
            named = days.date(days.monday(week)) or week + 1
            rows.append((named, kind, round(100 * load.share, 1), *(round(x / 60, 2) for x in minutes)))
    return rows


def write_factory(factory: Factory, path: str | Path, *, overwrite: bool = False) -> None:
    """Write a factory's tables and its past order books.

    Args:
        factory: what to write.
        path: a folder for CSV files, or an .xlsx file for one workbook.
        overwrite: replace a workbook, or a folder's old tables and order books. The folder's other files are
            kept.
    """
    path = Path(path)
    version = version_for(factory, factory.books.values())
    tables = {
        table.name: _table_rows(table, getattr(factory, table.name))
        for table in columns.FACTORY_TABLES
        if table.since <= version and (table is not columns.RELEASES or factory.releases)
    }
    books = {name: _order_rows(lots) for name, lots in factory.books.items()}
    with explained(path):
        taken = any(path.iterdir()) if path.is_dir() else path.exists()
    if taken and not overwrite:
        raise InputError(f"{path}: already exists; give a new name, or remove it first")
    if _is_workbook(path):
        settings = [
            ("key", "value"),
            *((key, _sheet_value(value)) for key, value in _settings(factory, version).items()),
        ]
        sheets = {_book_sheet(name, path): rows for name, rows in books.items()}
        write_atomic(path, workbook_bytes({columns.SETTINGS: settings, **tables, **sheets}))
        return
    lines = [
        f"{_toml_key(key)} = {_toml_value(value)}\n" for key, value in _settings(factory, version).items()
    ]
    files = {f"{columns.SETTINGS}.toml": "".join(lines)}
    files |= {f"{name}.csv": marked(csv_text(rows)) for name, rows in tables.items() if len(rows) > 1}
    files |= {f"{columns.BOOKS}/{name}.csv": marked(csv_text(rows)) for name, rows in books.items()}
    write_folder(path, files, replacing=FactoryFolder(path).files() if path.is_dir() else ())


def write_orders(lots: Sequence[Lot], path: str | Path, clock: Clock | None = None) -> None:
    """Write `lots` to `path` as CSV or, if it ends in .xlsx, a workbook. With a `clock`, times are dates."""
    rows = _order_rows(lots, clock)
    write_atomic(
        path, workbook_bytes({columns.BOOKS: rows}) if _is_workbook(path) else marked(csv_text(rows))
    )


def write_schedule(
    jobs: Sequence[Job], path: str | Path, factory: Factory, lots: Sequence[Lot], *, risk: Risk | None = None
) -> None:
    """Write a schedule as a table.

    Args:
        jobs: the schedule.
        path: a CSV file or, if it ends in .xlsx, a workbook with the sheets `jobs`, `lots`, `machines`,
            `daily lists` and `weekly load`.
        factory: for which it was made.
        lots: the order book.
        risk: the plan's, for the sheet `lots`.
    """
    if not _is_workbook(path):
        write_atomic(path, marked(schedule_csv(jobs, factory)))
        return
    timeline = Timeline(factory, lots, jobs)
    sheets = {
        "jobs": _job_rows(jobs, factory),
        "lots": _outcome_rows(timeline, risk),
        "machines": _machine_rows(jobs, factory, timeline.machines),
    }
    write_atomic(path, workbook_bytes(sheets | floor_sheets(timeline)))


def schedule_csv(jobs: Sequence[Job], factory: Factory) -> str:
    """`jobs` as CSV, with dates too if `factory` has a start."""
    return csv_text(_job_rows(jobs, factory))


def _is_workbook(path: str | Path) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def _book_sheet(name: str, path: Path) -> str:
    title = f"{columns.BOOKS} {name}"
    if len(title) > 31 or re.search(r"[][:*?]|'$", title):
        raise InputError(
            f"{path}: the order book {name!r} cannot name a sheet, which allows 24 characters and none of "
            "[ ] : * ?; rename it, or write a folder"
        )
    return title


def _settings(factory: Factory, version: int) -> dict[str, object]:
    settings: dict[str, object] = {"format": version}
    settings |= {column.header: getattr(factory, column.field) for column in columns.PLAIN_SETTINGS}
    settings |= {key: getattr(factory, key) for key in ("start", "due_time", *columns.SPELLING_SETTINGS)}
    settings |= {key: getattr(factory, key) for key in columns.PLANNING_SETTINGS if version > 1}
    settings |= {f"{columns.TITLES}.{key}": title for key, title in factory.columns.items()}
    unsaid = [
        key for key in (*columns.SWITCHES, "buffer_minutes") if getattr(factory, key) == getattr(Factory, key)
    ]
    return {key: value for key, value in settings.items() if value is not None and key not in unsaid}


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[\w.]+", key, re.ASCII) else _toml_value(key)


def _toml_value(value: object) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _sheet_value(value: object) -> object:
    # A spreadsheet's dates have no time zone.
    return value.isoformat(" ") if isinstance(value, datetime) and value.tzinfo else value


def _table_rows(table: columns.Table, rows: Sequence[object]) -> list[list[object]]:
    def cell(row: object, column: columns.Column) -> object:
        value = getattr(row, column.field)
        if column.kind == "flag":
            return str(value).lower()
        if (
            isinstance(row, Machine)
            and row.capacity_units
            and (column.field, value) == ("capacity", CAPACITY)
        ):
            return None
        return "; ".join(value) if column.kind == "names" else value

    used = columns_used(table, rows)
    return [[column.header for column in used], *([cell(row, column) for column in used] for row in rows)]


def _order_rows(lots: Sequence[Lot], clock: Clock | None = None) -> Rows:
    header, *rows = _table_rows(columns.ORDERS, lots)
    operations = list(dict.fromkeys(operation for lot in lots for operation in lot.minutes))
    for row, lot in zip(rows, lots, strict=True):
        row += map(lot.minutes.get, operations)
        if clock:
            row[header.index("due")] = None if lot.due is None else clock.date(lot.due)
            row[header.index("release")] = clock.date(lot.release) if lot.release else None
    return [header + [columns.OWN_MINUTES + operation for operation in operations], *rows]


def _with_dates(rows: Rows, timed: Sequence[str], factory: Factory) -> Rows:
    """Add a column `x_at` for each column `x` of `timed`, if the factory knows the date of minute 0."""
    clock = factory.clock
    if clock is None:
        return rows
    places = [rows[0].index(header) for header in timed]

    def date(minute: object) -> datetime | None:
        return clock.date(int(minute)) if isinstance(minute, SupportsInt) else None

    header = [*rows[0], *(f"{header}_at" for header in timed)]
    return [header, *([*row, *(date(row[place]) for place in places)] for row in rows[1:])]


def _job_rows(jobs: Sequence[Job], factory: Factory) -> Rows:
    rows = _with_begins(_with_dates([Job._fields, *jobs], ("start", "end"), factory), jobs, factory)
    return _with_filled(rows, {"exempt": [job.exempt for job in jobs], "resources": _taken(jobs, factory)})


def _taken(jobs: Sequence[Job], factory: Factory) -> list[str]:
    return ["; ".join(job.resources or factory.staffing.crew_of(job).names) for job in jobs]


def _with_filled(rows: Rows, more: Mapping[str, Sequence[object]]) -> Rows:
    """Add those of the columns that hold anything, after those that programs may read by position."""
    added = [[title, *cells] for title, cells in more.items() if any(x not in (None, "") for x in cells)]
    return [
        [*row, *(x if x != "" else None for x in cells)] for row, *cells in zip(rows, *added, strict=True)
    ]


def _notes(lots: Sequence[Lot], taken: Collection[object]) -> dict[str, list[object]]:
    """The book's other columns, under titles that are not `taken`."""
    titles, ours = dict.fromkeys(title for lot in lots for title in lot.notes), {fold(str(x)) for x in taken}
    return {x + " (order)" * (fold(x) in ours): [lot.notes.get(x) for lot in lots] for x in titles}


def _with_begins(rows: Rows, jobs: Sequence[Job], factory: Factory) -> Rows:
    """`begin` comes after the columns of format 1, which programs may read by position."""
    begins = ["begin", *(job.begin for job in jobs)]
    return _with_dates([[*row, begin] for row, begin in zip(rows, begins, strict=True)], ("begin",), factory)


def _outcome_rows(timeline: Timeline, risk: Risk | None) -> Rows:
    rows: list[Sequence[object]] = [
        ("lot", "product", "units", "release", "due", "finish", "lateness", "status")
    ]
    for lot, finish, lateness, finished in timeline.outcomes.values():
        status = "unfinished" if not finished else "late" if lateness else "on time"
        rows.append((lot.name, lot.product, lot.units, lot.release, lot.due, finish, lateness, status))
    factory, causes, names = timeline.factory, in_words(timeline), timeline.outcomes
    starts, needed = {job.lot: job.begin for job in reversed(timeline.jobs)}, dict[str, int]()
    for lot in (lot for lot in timeline.lots if lot.name in starts):
        needed |= {part: min(needed.get(part, starts[lot.name]), starts[lot.name]) for part in lot.after}

    def at(minutes: Mapping[str, int]) -> list[object]:
        clock = factory.clock
        return [clock.date(minutes[x]) if clock and x in minutes else minutes.get(x) for x in names]

    last = ["cause", *map(causes.get, names)]
    dated = [[*row, x] for row, x in zip(_with_dates(rows, ("due", "finish"), factory), last, strict=True)]
    more = {"planned start": at(starts), "needed by": at(needed)}
    if risk:
        more["on time %"] = [round(100 * risk.on_time[x], 1) if x in risk.on_time else None for x in names]
        more["finish in 9 of 10"] = at({name: own.latest for name, own in risk.finishes.items()})
    return _with_filled(dated, more | _notes(timeline.lots, [*dated[0], *more]))


def _machine_rows(jobs: Sequence[Job], factory: Factory, machines: Sequence[Machine]) -> Rows:
    """Each machine's list of work: by machine in file order, then by time. Some may have left the factory."""
    work: dict[str, list[Job]] = {machine.name: [] for machine in machines}
    for job in sorted(jobs, key=lambda job: job.begin):
        work[job.machine].append(job)
    rows: list[Sequence[object]] = [
        ("machine", "type", "position", "lot", "product", "step", "operation", "conversion", "start", "end")
    ]
    for machine in machines:
        for position, job in enumerate(work[machine.name], 1):
            what = job.lot, job.product, job.step, job.operation
            rows.append((machine.name, machine.type, position, *what, job.conversion, job.start, job.end))
    listed = [job for own in work.values() for job in own]
    return _with_begins(_with_dates(rows, ("start", "end"), factory), listed, factory)

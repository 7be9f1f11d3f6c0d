"""Write factories, order books and schedules, as CSV or as workbooks."""

import json
import os
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from jaxfab.factory import columns, limits
from jaxfab.factory.atomic import atomic_path, write_atomic
from jaxfab.factory.errors import InputError
from jaxfab.factory.model import Factory, Job, Lot
from jaxfab.factory.outcomes import lot_outcomes
from jaxfab.factory.sheets import Rows, csv_text, workbook_bytes


def write_factory(factory: Factory, path: str | Path, *, overwrite: bool = False) -> None:
    path = Path(path)
    tables = {t.name: _table_rows(t, getattr(factory, t.name)) for t in columns.FACTORY_TABLES}
    if path.exists() and not overwrite and (path.is_file() or any(path.iterdir())):
        raise InputError(f"{path}: already exists")
    if _is_workbook(path):
        books = {f"orders {name}": _order_rows(lots) for name, lots in factory.books.items()}
        write_atomic(
            path,
            workbook_bytes({"factory": [("key", "value"), *_settings(factory).items()], **tables, **books}),
        )
        return
    with atomic_path(path) as draft:
        write_atomic(
            draft / "factory.toml", "".join(f"{k} = {_toml(v)}\n" for k, v in _settings(factory).items())
        )
        for name, rows in tables.items():
            if len(rows) > 1:
                write_atomic(draft / f"{name}.csv", csv_text(rows))
        for name, lots in factory.books.items():
            write_orders(lots, draft / "orders" / f"{name}.csv")


def write_orders(lots: Sequence[Lot], path: str | Path) -> None:
    rows = _order_rows(lots)
    write_atomic(path, workbook_bytes({"orders": rows}) if _is_workbook(path) else csv_text(rows))


def write_schedule(jobs: Sequence[Job], path: str | Path, factory: Factory, lots: Sequence[Lot]) -> None:
    """Write CSV or, to an .xlsx path, a workbook with the sheets `jobs`, `lots` and `machines`."""
    if not _is_workbook(path):
        write_atomic(path, schedule_csv(jobs, factory))
        return
    sheets = {
        "jobs": _job_rows(jobs, factory),
        "lots": _outcome_rows(jobs, factory, lots),
        "machines": _machine_rows(jobs, factory),
    }
    write_atomic(path, workbook_bytes(sheets))


def schedule_csv(jobs: Sequence[Job], factory: Factory) -> str:
    return csv_text(_job_rows(jobs, factory))


def _is_workbook(path: str | Path) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def _settings(factory: Factory) -> dict[str, Any]:
    settings = {"format": limits.FORMAT, "name": factory.name}
    settings |= {column.header: getattr(factory, column.field) for column in columns.NUMERIC_SETTINGS}
    settings["start"] = factory.start
    return {key: value for key, value in settings.items() if value is not None}


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else str(value)


def _table_rows(table: columns.Table, rows: Sequence[Any]) -> list[list[Any]]:
    header = [column.header for column in table.columns]
    return [header, *([getattr(row, column.field) for column in table.columns] for row in rows)]


def _order_rows(lots: Sequence[Lot]) -> Rows:
    header, *rows = _table_rows(columns.ORDERS, lots)
    operations = list(dict.fromkeys(operation for lot in lots for operation in lot.minutes))
    for row, lot in zip(rows, lots, strict=True):
        row += map(lot.minutes.get, operations)
    return [header + [columns.OWN_MINUTES + operation for operation in operations], *rows]


def _with_dates(rows: Rows, timed: Sequence[str], factory: Factory) -> Rows:
    """Add a column `x_at` for each column `x` of `timed`, if the factory knows the date of minute 0."""
    start = factory.start
    if start is None:
        return rows
    places = [rows[0].index(header) for header in timed]

    def date(minute: int | None) -> datetime | None:
        return None if minute is None else start + timedelta(minutes=int(minute))

    header = [*rows[0], *(f"{header}_at" for header in timed)]
    return [header, *([*row, *(date(row[place]) for place in places)] for row in rows[1:])]


def _job_rows(jobs: Sequence[Job], factory: Factory) -> Rows:
    return _with_dates([Job._fields, *jobs], ("start", "end"), factory)


def _outcome_rows(jobs: Sequence[Job], factory: Factory, lots: Sequence[Lot]) -> Rows:
    rows: list[Sequence[Any]] = [
        ("lot", "product", "units", "release", "due", "finish", "lateness", "status")
    ]
    for lot, finish, lateness, finished in lot_outcomes(factory, lots, jobs):
        status = "unfinished" if not finished else "late" if lateness else "on time"
        rows.append((lot.name, lot.product, lot.units, lot.release, lot.due, finish, lateness, status))
    return _with_dates(rows, ("due", "finish"), factory)


def _machine_rows(jobs: Sequence[Job], factory: Factory) -> Rows:
    """Each machine's list of work: by machine in file order, then by time."""
    work: dict[str, list[Job]] = {machine.name: [] for machine in factory.machines}
    for job in sorted(jobs, key=lambda job: job.start - job.conversion):
        work[job.machine].append(job)
    rows: list[Sequence[Any]] = [
        ("machine", "type", "position", "lot", "product", "step", "operation", "conversion", "start", "end")
    ]
    for machine in factory.machines:
        for position, job in enumerate(work[machine.name], 1):
            what = job.lot, job.product, job.step, job.operation
            rows.append((machine.name, machine.type, position, *what, job.conversion, job.start, job.end))
    return _with_dates(rows, ("start", "end"), factory)

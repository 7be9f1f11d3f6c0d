"""A schedule as the columns that its page draws. Repeated names become row numbers, to save space."""

from collections.abc import Iterable, Sequence
from typing import Any

from jaxfab.factory.checking.outcomes import lot_outcomes
from jaxfab.factory.model import Factory, Job, Lot
from jaxfab.report.load import load_by_type, type_of


def plan_data(factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job]) -> dict[str, Any]:
    jobs = sorted(jobs, key=lambda job: (job.start, job.step))
    machines = [machine.name for machine in factory.machines]
    names = [lot.name for lot in lots]
    ordered = {lot.product for lot in lots}
    products = [product for product in factory.products if product in ordered]
    return {
        "start": factory.start and factory.start.replace(tzinfo=None).isoformat(timespec="seconds"),
        "shiftMinutes": factory.shift_minutes,
        "products": products,
        "operations": factory.operations,
        "load": [load._asdict() for load in load_by_type(factory, jobs)],
        "machines": {
            "name": machines,
            "type": [type_of(machine) for machine in factory.machines],
            "available": [int(machine.available) for machine in factory.machines],
            "maintenance": _maintenance(factory),
        },
        "lots": {
            "name": names,
            "product": _rows(products, (lot.product for lot in lots)),
            "release": [int(lot.release) for lot in lots],
            "due": [None if lot.due is None else int(lot.due) for lot in lots],
            "importance": [float(lot.importance) for lot in lots],
            "late": [int(outcome.lateness) for outcome in lot_outcomes(factory, lots, jobs)],
        },
        "jobs": {
            "lot": _rows(names, (job.lot for job in jobs)),
            "machine": _rows(machines, (job.machine for job in jobs)),
            "operation": _rows(factory.operations, (job.operation for job in jobs)),
            **{
                column: [int(getattr(job, column)) for job in jobs]  # JSON takes no NumPy integers
                for column in ("step", "conversion", "start", "end")
            },
            "wait": _waits(lots, jobs),
        },
    }


def _rows(names: Sequence[str], wanted: Iterable[str]) -> list[int]:
    row_of = {name: row for row, name in enumerate(names)}
    return [row_of[name] for name in wanted]


def _waits(lots: Sequence[Lot], jobs: Sequence[Job]) -> list[int]:
    """For each job, in order of time, the minutes from its lot's arrival until processing starts."""
    arrival = {lot.name: lot.release for lot in lots}
    waits = []
    for job in jobs:
        waits.append(int(job.start - arrival[job.lot]))
        arrival[job.lot] = job.end
    return waits


def _maintenance(factory: Factory) -> list[list[tuple[int, int, int]]]:
    """Each machine's (start, minutes, every). The page repeats them over the time in view."""
    windows: list[list[tuple[int, int, int]]] = [[] for _ in factory.machines]
    for window in factory.maintenance:
        if window.minutes:
            for row in factory.named(window.machines):
                windows[row].append((int(window.start), int(window.minutes), int(window.every)))
    return windows

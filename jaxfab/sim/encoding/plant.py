"""Make `PlantArrays`, for a factory that has more than the paper's rules."""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from itertools import chain

import numpy as np

from jaxfab.factory.model import Factory, Lot
from jaxfab.factory.model.calendar import ALWAYS_OPEN, Calendar
from jaxfab.factory.model.clock import WEEK
from jaxfab.factory.model.rows import WHEN_CLOSED
from jaxfab.sim.arrays import (
    FactoryArrays,
    PlantArrays,
    PlantLots,
    PlantMachines,
    PlantQualifications,
    PlantSteps,
    Resources,
)
from jaxfab.sim.encoding.calendars import encode_calendars
from jaxfab.sim.encoding.padding import Row, on_host, padded, rounded, table

WEEKS = 4 * WEEK  # minutes over which a calendar's share of open time is taken, at least


def needs_plant(factory: Factory, lots: Sequence[Lot] = ()) -> bool:
    return (
        factory.convert_ahead
        or any(calendar is not ALWAYS_OPEN for calendar in factory.calendars)
        or any(machine.capacity > 1 for machine in factory.machines)
        or any(row.lag_minutes or row.needs for row in factory.routes)
        or any(lot.after for lot in lots)
    )


def build_plant(
    factory: Factory, arrays: FactoryArrays, lots: Sequence[Lot], lot_rows: int, bucketed: bool
) -> PlantArrays:
    """`lots` are those of a given book, in the order of its arrays, whose length is `lot_rows`."""
    calendars, numbers = encode_calendars(factory.calendars, bucketed)
    shares = [_open_share(calendar, int(arrays.horizon)) for calendar in factory.calendars]
    machines: list[Row] = [
        {"calendar": number, "capacity": machine.capacity, "open_share": share}
        for machine, number, share in zip(factory.machines, numbers, shares, strict=True)
    ]
    qualifications, needs = _qualifications(factory, arrays)
    resources, units = _resources(factory)
    waiting, successors = _precedence(lots, lot_rows)
    return PlantArrays(
        calendars=calendars,
        machines=table(PlantMachines, machines, len(arrays.station_size), floats=("open_share",)),
        qualifications=table(PlantQualifications, qualifications, len(arrays.qualifications.step)),
        steps=table(PlantSteps, _steps(factory, numbers, shares), len(arrays.steps.setup)),
        resources=table(Resources, resources, rounded(len(resources), "resources", bucketed)),
        lots=waiting,
        needs=padded(needs, rounded(len(needs), "qualifications", bucketed)),
        units=padded((), rounded(units, "tools", bucketed)),
        successors=padded(successors, rounded(len(successors), "lots", bucketed)),
        convert_ahead=on_host(factory.convert_ahead, np.bool_),
        pace=on_host(len(shares) / max(sum(shares), 0.01 * len(shares)), np.float32),
    )


def _open_share(calendar: Calendar, horizon: int) -> float:
    """Just below 1 if it ever closes, however late, so that `pace` says whether any machine does."""
    span = min(max(horizon, WEEKS), max(calendar.closes[-1:], default=1))
    return 1.0 if calendar is ALWAYS_OPEN else min(calendar.open_before(span) / span, 0.99)


def _qualifications(factory: Factory, arrays: FactoryArrays) -> tuple[list[Row], list[int]]:
    numbers = {resource.name: number for number, resource in enumerate(factory.resources)}
    rows: list[Row] = []
    needs: list[int] = []
    places: dict[frozenset[int], int] = {}
    batches: dict[object, int] = {}
    steps, counts = (
        np.asarray(x).tolist() for x in (arrays.qualifications.step, arrays.machines.qualification_count)
    )
    for m in range(len(factory.machines)):
        for step in steps[len(rows) : len(rows) + counts[m]]:
            route = factory.steps[step - 1].rows[m]
            own = frozenset(numbers[name] for name in route.needs)
            if own not in places:
                places[own] = len(needs)
                needs += sorted(own)
            rows.append(
                {
                    "when_closed": WHEN_CLOSED.index(route.when_closed),
                    "lag": route.lag_minutes,
                    "batch": batches.setdefault((route.batch_name, route.when_closed, own), len(batches)),
                    "needs": places[own],
                    "need_count": len(own),
                }
            )
        rows += [dict.fromkeys(PlantQualifications._fields, 0)] * 2  # no setup, and the starting one
    return rows, needs


def _steps(factory: Factory, calendars: Sequence[int], shares: Sequence[float]) -> list[Row]:
    rows: list[Row] = []
    for route in reversed(factory.route_of.values()):
        ahead = 0
        for step in reversed(route):
            machine = max(step.rows, key=shares.__getitem__)
            ahead += step.least_lag
            rows.append(
                {
                    "calendar": calendars[machine],
                    "unattended": step.rows[machine].when_closed == "run",
                    "lag": step.least_lag,
                    "lag_ahead": min(ahead, 2**27),
                    "batched": any(factory.machines[m].capacity > 1 for m in step.rows),
                }
            )
    return [dict.fromkeys(PlantSteps._fields, 0), *reversed(rows)]


def _resources(factory: Factory) -> tuple[list[Row], int]:
    rows: list[Row] = []
    units = 0
    for resource in factory.resources:
        count = min(resource.count, len(factory.machines))  # a machine holds one at most
        rows.append({"units": units, "unit_count": count, "whole_job": resource.during == "job"})
        units += count
    return rows, units


def _precedence(lots: Sequence[Lot], length: int) -> tuple[PlantLots, list[int]]:
    numbers = {lot.name: number for number, lot in enumerate(lots, 1)}
    waiting: dict[int, list[int]] = {}
    for number, lot in enumerate(lots, 1):
        for name in dict.fromkeys(lot.after):
            waiting.setdefault(numbers[name], []).append(number)
    successors = list(chain.from_iterable(waiting[number] for number in sorted(waiting)))
    counts = np.zeros(length, int)
    counts[list(waiting)] = [len(own) for own in waiting.values()]
    linked = list(TopologicalSorter(waiting).static_order())
    order = np.arange(length)
    order[sorted(linked)] = linked
    columns = PlantLots(
        successors=on_host(np.cumsum(counts) - counts),
        successor_count=on_host(counts),
        awaited=on_host(np.bincount(np.array(successors, int), minlength=length)),
        order=on_host(order),
    )
    return columns, successors

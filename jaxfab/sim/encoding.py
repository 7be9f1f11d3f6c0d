"""Make `FactoryArrays` from a `Factory`."""

import math
from collections import Counter
from collections.abc import Sequence
from graphlib import TopologicalSorter
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxfab.floor.arrays import (
    CANDIDATES,
    NEVER,
    EligibleMachines,
    FactoryArrays,
    Machines,
    Objective,
    PlantArrays,
    PlantLots,
    PlantMachines,
    PlantQualifications,
    PlantSteps,
    ProcessingTimes,
    Qualifications,
    Resources,
    Shares,
    Steps,
    Windows,
)
from jaxfab.floor.hours import encode_calendars
from jaxfab.floor.setups import ConversionTables
from jaxfab.floor.timing import ProcessingTable
from jaxfab.model import NO_SETUP, Breakdown, Factory, Lot, Maintenance, Setup, limits
from jaxfab.model.calendar import ALWAYS_OPEN, Calendar
from jaxfab.model.clock import DAY, WEEK
from jaxfab.model.rows import WHEN_CLOSED
from jaxfab.sim.scoring import WEIGHTS
from jaxfab.xla.padding import Row, on_host, padded, rounded, table

LONGEST_CYCLE = 10_000_000  # minutes for which a blocked machine looks for a gap in its maintenance


class _Numbering(NamedTuple):
    """The rows that the arrays give to a factory's parts."""

    steps: list[tuple[int, ...]]  # that each machine can do
    stations: list[int]  # of each machine
    setups: dict[Setup, int]
    tools: dict[Setup, range]


def build_arrays(
    factory: Factory, minutes: ProcessingTable, times: ProcessingTimes, shifts: int, bucketed: bool
) -> FactoryArrays:
    numbering = _number(factory)
    widest = max(1, *map(len, numbering.steps))
    conversions = ConversionTables(factory, widest)
    machines, qualifications, windows = _machines(factory, numbering, minutes, conversions)
    cells, limit = conversions.cells(), factory.conversion_limit
    steps, eligible, shares = _steps(factory, numbering, minutes)
    offsets = np.array([row["conversions"] for row in qualifications], np.int64)
    for row in steps[1:]:
        first = eligible[int(row["eligible"])]
        row["conversion"] = _mean_conversion(
            machines[int(first["machine"])], int(first["slot"]), offsets, cells
        )
    serving: dict[str, set[int]] = {operation: set() for operation in factory.operations}
    for step in factory.steps:
        serving[step.operation].update(step.rates)

    def room(count: int, kind: str) -> int:
        return rounded(count, kind, bucketed)

    machine_rows, length = room(len(machines), "machines"), room(len(qualifications), "qualifications")
    overtaking, width = factory.queue_order == "any", room(widest, "slots")
    return FactoryArrays(
        machines=table(Machines, machines, machine_rows, floats=("failure_rate",)),
        qualifications=table(Qualifications, qualifications, length, floats=("strike", "repair")),
        steps=table(Steps, steps, room(len(steps), "steps")),
        eligible=table(EligibleMachines, eligible, length),
        shares=table(Shares, shares, length, floats=("weight",)),
        windows=table(Windows, windows, room(len(windows), "windows")),
        times=times,
        conversions=padded(cells, room(len(cells), "cells")),
        station_size=padded(np.bincount(numbering.stations), machine_rows, fill=1),
        slots=on_host(range(width)),
        actions=on_host(range(width * (CANDIDATES if overtaking or bucketed else 1))),
        tools=padded((), room(sum(map(len, numbering.tools.values())), "tools"), fill=-1),
        first_tool=padded(_first_tools(factory, numbering.tools), machine_rows, fill=-1),
        operation_size=padded(
            [len(own) for own in serving.values()], room(len(serving), "operations"), fill=1
        ),
        machine_count=on_host(len(machines)),
        step_count=on_host(len(steps)),
        operation_count=on_host(len(serving)),
        shift=on_host(factory.shift_minutes),
        decision=on_host(factory.decision_minutes),
        horizon=on_host(shifts * factory.shift_minutes),
        conversion_limit=on_host(NEVER // 2 if limit is None else limit),
        overtaking=on_host(overtaking, np.bool_),
        objective=Objective(
            **{name: on_host(cost, np.float32) for name, cost in WEIGHTS[factory.objective].items()}
        ),
    )


def _mean_conversion(machine: Row, slot: int, offsets: np.ndarray, cells: np.ndarray) -> float:
    """To that slot from the machine's others."""
    first, count = int(machine["first_qualification"]), int(machine["qualification_count"])
    return float(cells[offsets[first : first + count] + slot].sum() / max(count - 1, 1))


def _number(factory: Factory) -> _Numbering:
    qualified: list[list[int]] = [[] for _ in factory.machines]
    for row, step in enumerate(factory.steps, 1):
        for machine in step.rates:
            qualified[machine].append(row)
    steps = [tuple(rows) for rows in qualified]
    stations = {rows: i for i, rows in enumerate(dict.fromkeys(steps))}
    setups = dict.fromkeys([NO_SETUP, *(step.setup for step in factory.steps)])
    return _Numbering(
        steps=steps,
        stations=[stations[rows] for rows in steps],
        setups={setup: i for i, setup in enumerate(setups)},
        tools=_tools(factory),
    )


def _tools(factory: Factory) -> dict[Setup, range]:
    """The tools of each setup that has fewer of them than there are machines."""
    tools: dict[Setup, range] = {}
    total = 0
    for step in factory.steps:
        if step.tools is not None and step.tools < len(factory.machines) and step.setup not in tools:
            tools[step.setup] = range(total, total + step.tools)
            total += step.tools
    return tools


def _first_tools(factory: Factory, tools: dict[Setup, range]) -> list[int]:
    spare = {setup: iter(numbers) for setup, numbers in tools.items()}
    return [next(spare.get((m.product, m.operation), iter(())), -1) for m in factory.machines]


def _failures(rows: list[Breakdown], operation: str) -> Breakdown | None:
    """The row with the most filled cells, the last among equals."""
    matching = [row for row in reversed(rows) if row.operation in ("", "*", operation)]
    return max(
        matching,
        key=lambda row: (row.machines not in ("", "*")) + (row.operation not in ("", "*")),
        default=None,
    )


def _dated_until(factory: Factory) -> int:
    """A minute after which calendars only repeat their week."""
    days = [row.days for row in factory.calendar if not isinstance(row.days, str)]
    days += [row.until or row.date for row in factory.holidays]
    if not days or factory.start is None:
        return 0
    return min(max((max(days) - factory.start.date()).days + 3, 0) * DAY, factory.horizon + limits.CALENDAR)


def _machines(
    factory: Factory, numbering: _Numbering, minutes: ProcessingTable, conversions: ConversionTables
) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows of `Machines`, `Qualifications` and `Windows`."""
    maintenance: list[list[Maintenance]] = [[] for _ in factory.machines]
    breakdowns: list[list[Breakdown]] = [[] for _ in factory.machines]
    for window in factory.maintenance:
        for m in factory.named(window.machines):
            maintenance[m].append(window)
    for breakdown in factory.breakdowns:
        for m in factory.named(breakdown.machines):
            breakdowns[m].append(breakdown)

    dated_until = _dated_until(factory)
    machines: list[Row] = []
    qualifications: list[Row] = []
    windows: list[Row] = []
    for m, (machine, rows) in enumerate(zip(factory.machines, numbering.steps, strict=True)):
        own = tuple(factory.steps[row - 1].setup for row in rows)
        starting = (machine.product, machine.operation)
        held = [*own, NO_SETUP, starting]
        failures = {operation: _failures(breakdowns[m], operation) for _, operation in held}
        rate = max((1 / row.mtbf_minutes for row in failures.values() if row), default=0.0)
        periods = [window.every for window in maintenance[m] if window.every]
        ends = [window.start + window.minutes for window in maintenance[m]]
        if factory.calendars[m] is not ALWAYS_OPEN:
            periods.append(WEEK)
            ends.append(dated_until)
        machines.append(
            {
                "first_qualification": len(qualifications),
                "qualification_count": len(rows),
                "station": numbering.stations[m],
                "available": machine.available,
                "converted": min(machine.converted, factory.conversion_limit or 0),
                "windows": len(windows),
                "window_count": len(maintenance[m]),
                "settled": max(ends, default=0),
                "cycle": min(math.lcm(*periods), LONGEST_CYCLE) + max(periods, default=0),
                "failure_rate": rate,
            }
        )
        windows += [{"start": w.start, "minutes": w.minutes, "every": w.every} for w in maintenance[m]]
        steps = [*rows, 0, rows[own.index(starting)] if starting in own else 0]
        for row, (product, operation), offset in zip(steps, held, conversions.offsets(m, own), strict=True):
            failure = failures[operation]
            qualifications.append(
                {
                    "step": row,
                    "setup": numbering.setups.get((product, operation), 0),
                    "column": minutes.columns[row, factory.steps[row - 1].rates[m]] if row else 0,
                    "conversions": offset,
                    "strike": 1 / failure.mtbf_minutes / rate if failure else 0,
                    "repair": failure.mttr_minutes if failure else 0,
                }
            )
    return machines, qualifications, windows


def _steps(
    factory: Factory, numbering: _Numbering, minutes: ProcessingTable
) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows of `Steps`, `EligibleMachines` and `Shares`."""
    slots = [{row: slot for slot, row in enumerate(rows)} for rows in numbering.steps]
    operations = {name: i for i, name in enumerate(factory.operations)}
    products = {name: i for i, name in enumerate(factory.products)}
    units = {row.product: row.units for row in factory.demand}
    sizes = Counter(numbering.stations)
    steps: list[Row] = [dict.fromkeys(Steps._fields, 0)]
    eligible: list[Row] = []
    shares: list[Row] = []
    for row, step in enumerate(factory.steps, 1):
        route, tools = minutes.routes[step.product], numbering.tools.get(step.setup, range(0))
        times = {m: lot + unit * units.get(step.product, 1) + 1e-3 for m, (lot, unit) in step.rates.items()}
        spread = _spread(times, numbering.stations, sizes, {m: factory.machines[m].capacity for m in times})
        steps.append(
            {
                "setup": numbering.setups[step.setup],
                "operation": operations[step.operation],
                "product": products[step.product],
                "first": route[0],
                "previous": row - 1 if row > route[0] else 0,
                "following": row + 1 if row < route[-1] else 0,
                "to_go": route[-1] + 1 - row,
                "work_column": minutes.work_column(step.product, row),
                "tools": tools.start,
                "tool_count": len(tools),
                "eligible": len(eligible),
                "eligible_count": len(step.rates),
                "shares": len(shares),
                "share_count": len(spread),
            }
        )
        eligible += [{"machine": m, "slot": slots[m][row]} for m in sorted(step.rates)]
        shares += spread
    return steps, eligible, shares


def _spread(
    times: dict[int, float], stations: list[int], sizes: Counter[int], capacities: dict[int, int]
) -> list[Row]:
    """Share a step's work among stations. A good schedule gives slow machines much less than their part."""
    fastest = min(times.values())
    appeal = {m: (fastest / time) ** 3 * capacities[m] for m, time in times.items()}
    total = sum(appeal.values())
    weights: dict[int, float] = {}
    for m in sorted(times, key=lambda m: times[m]):
        share = appeal[m] / total * times[m] / fastest / sizes[stations[m]] / capacities[m]
        weights[stations[m]] = weights.get(stations[m], 0.0) + share
    return [{"station": station, "weight": weight} for station, weight in weights.items()]


# Make `PlantArrays`, for a factory that has more than the paper's rules.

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
        steps=table(PlantSteps, _plant_steps(factory, numbers, shares), len(arrays.steps.setup)),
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


def _plant_steps(factory: Factory, calendars: Sequence[int], shares: Sequence[float]) -> list[Row]:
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

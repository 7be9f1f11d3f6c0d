"""Make a `Plant` from a `Factory`."""

import math
from collections import Counter
from typing import Any

import numpy as np

from jaxfab.env.conversions import ConversionTables
from jaxfab.env.minutes import MinutesTable
from jaxfab.env.padding import padded, rounded, table
from jaxfab.env.plant import NEVER, Crews, Machines, Menu, Orders, Plant, Shares, Steps, Windows
from jaxfab.factory.model import NO_SETUP, Breakdown, Factory, Maintenance, Setup

LONGEST_CYCLE = 10_000_000  # minutes for which a blocked machine looks for a gap in its maintenance


def build_plant(factory: Factory, minutes: MinutesTable, orders: Orders, shifts: int, roomy: bool) -> Plant:
    menus: list[list[int]] = [[] for _ in factory.machines]
    for row, step in enumerate(factory.steps, 1):
        for machine in step.rates:
            menus[machine].append(row)
    setups = {s: i for i, s in enumerate(dict.fromkeys([NO_SETUP, *(s.setup for s in factory.steps)]))}
    kinds = {menu: i for i, menu in enumerate(dict.fromkeys(map(tuple, menus)))}
    stations = [kinds[tuple(menu)] for menu in menus]
    widest = max(1, *map(len, menus))
    conversions = ConversionTables(factory, widest)
    machines, entries, windows = _machines(factory, menus, stations, setups, minutes, conversions)
    tools = _tools(factory)
    steps, crews, shares = _steps(factory, menus, stations, setups, minutes, tools)
    serving: dict[str, set[int]] = {operation: set() for operation in factory.operations}
    for step in factory.steps:
        serving[step.operation].update(step.rates)

    def room(count: int, kind: str) -> int:
        return rounded(count, kind, roomy)

    fleet, length, cells = room(len(machines), "machines"), room(len(entries), "entries"), conversions.cells()
    limit = NEVER // 2 if factory.conversion_limit is None else factory.conversion_limit
    scalars: Any = np.array(
        [
            *(len(machines), len(steps), len(serving)),
            *(factory.shift_minutes, factory.decision_minutes, shifts * factory.shift_minutes, limit),
        ],
        np.int32,
    )
    return Plant(
        table(Machines, machines, fleet, floats=("failure_rate",)),
        table(Menu, entries, length, floats=("strike", "repair")),
        table(Steps, steps, room(len(steps), "steps")),
        table(Crews, crews, length),
        table(Shares, shares, length, floats=("weight",)),
        table(Windows, windows, room(len(windows), "windows")),
        orders,
        padded(cells, room(len(cells), "cells")),
        padded(np.bincount(stations), fleet, fill=1),
        padded(range(room(widest, "slots")), room(widest, "slots")),
        padded((), room(sum(map(len, tools.values())), "tools"), fill=-1),
        padded(_first_tools(factory, tools), fleet, fill=-1),
        padded([len(crew) for crew in serving.values()], room(len(serving), "operations"), fill=1),
        *scalars,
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


def _machines(
    factory: Factory,
    menus: list[list[int]],
    stations: list[int],
    setups: dict[Setup, int],
    minutes: MinutesTable,
    conversions: ConversionTables,
) -> tuple[list[Any], list[Any], list[Any]]:
    maintenance: list[list[Maintenance]] = [[] for _ in menus]
    breakdowns: list[list[Breakdown]] = [[] for _ in menus]
    for window in factory.maintenance:
        for m in factory.named(window.machines):
            maintenance[m].append(window)
    for breakdown in factory.breakdowns:
        for m in factory.named(breakdown.machines):
            breakdowns[m].append(breakdown)

    machines: list[Any] = []
    entries: list[Any] = []
    windows: list[Any] = []
    for m, (machine, menu) in enumerate(zip(factory.machines, menus, strict=True)):
        own = tuple(factory.steps[row - 1].setup for row in menu)
        starting = (machine.product, machine.operation)
        held = [*own, NO_SETUP, starting]
        failures = {operation: _failures(breakdowns[m], operation) for operation in {s[1] for s in held}}
        rate = max((1 / row.mtbf_minutes for row in failures.values() if row), default=0.0)
        periods = [window.every for window in maintenance[m] if window.every]
        cycle = min(math.lcm(*periods), LONGEST_CYCLE) + max(periods, default=0)
        settled = max((window.start + window.minutes for window in maintenance[m]), default=0)
        converted = min(machine.converted, factory.conversion_limit or 0)
        machines.append(
            (
                *(len(entries), len(menu), stations[m], machine.available, converted),
                *(len(windows), len(maintenance[m]), settled, cycle, rate),
            )
        )
        windows += [(window.start, window.minutes, window.every) for window in maintenance[m]]
        steps = [*menu, 0, menu[own.index(starting)] if starting in own else 0]
        for row, setup, offset in zip(steps, held, conversions.offsets(m, own), strict=True):
            column = minutes.columns[row, factory.steps[row - 1].rates[m]] if row else 0
            failure = failures[setup[1]]
            strike, repair = (1 / failure.mtbf_minutes / rate, failure.mttr_minutes) if failure else (0, 0)
            entries.append((row, setups.get(setup, 0), column, offset, strike, repair))
    return machines, entries, windows


def _steps(
    factory: Factory,
    menus: list[list[int]],
    stations: list[int],
    setups: dict[Setup, int],
    minutes: MinutesTable,
    tools: dict[Setup, range],
) -> tuple[list[Any], list[Any], list[Any]]:
    slots = [{row: slot for slot, row in enumerate(menu)} for menu in menus]
    operations = {name: i for i, name in enumerate(factory.operations)}
    products = {name: i for i, name in enumerate(factory.products)}
    units = {row.product: row.units for row in factory.demand}
    sizes = Counter(stations)
    steps: list[Any] = [(0,) * len(Steps._fields)]
    crews: list[Any] = []
    shares: list[Any] = []
    for row, step in enumerate(factory.steps, 1):
        route, own = minutes.routes[step.product], tools.get(step.setup, range(0))
        times = {m: lot + unit * units.get(step.product, 1) + 1e-3 for m, (lot, unit) in step.rates.items()}
        spread = _spread(times, stations, sizes)
        steps.append(
            (
                *(setups[step.setup], operations[step.operation], products[step.product], route[0]),
                *(row - 1 if row > route[0] else 0, row + 1 if row < route[-1] else 0, route[-1] + 1 - row),
                *(own.start, len(own), len(crews), len(step.rates), len(shares), len(spread)),
            )
        )
        crews += [(m, slots[m][row]) for m in sorted(step.rates)]
        shares += spread
    return steps, crews, shares


def _spread(times: dict[int, float], stations: list[int], sizes: Counter[int]) -> list[tuple[int, float]]:
    """Share a step's work among stations. A good schedule gives slow machines much less than their part."""
    fastest = min(times.values())
    appeal = {m: (fastest / time) ** 3 for m, time in times.items()}
    total = sum(appeal.values())
    weights: dict[int, float] = {}
    for m in sorted(times, key=lambda m: times[m]):
        share = appeal[m] / total * times[m] / fastest / sizes[stations[m]]
        weights[stations[m]] = weights.get(stations[m], 0.0) + share
    return list(weights.items())

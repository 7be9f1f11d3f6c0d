"""Import the wafer-fab model SMT2020 (Kopp, Hassoun, Kalir and Mönch, 2020)."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxfab.common.errors import InputError
from jaxfab.factory.importers.imported import Imported
from jaxfab.factory.importers.smt2020 import downtime, lots, notes, routes
from jaxfab.factory.importers.smt2020.tables import Model, read_model
from jaxfab.factory.model import Factory, Lot, Machine, RouteStep, limits
from jaxfab.factory.model.clock import DAY
from jaxfab.factory.model.durations import fastest_minutes

_SHIFT_MINUTES = 720
_MOST_DAYS = 3_650


def import_smt2020(folder: str | Path, days: float = 7) -> Imported:
    """Read the model in `folder`. The book holds its lots in process and the releases of `days` days."""
    if not 0 < days <= _MOST_DAYS:
        raise InputError(f"days must be above 0 and at most {_MOST_DAYS:,}, not {days}")
    model = read_model(Path(folder))
    start = min((row.date("START") for row in (*model.orders, *model.in_process)), default=None)
    if start is None:
        raise InputError(f"{folder}: the model has no orders and no lots in process")
    tools = _tools(model)
    ovens = routes.capacities(model)
    steps = list(routes.route_steps(model, ovens))
    in_process = lots.lots_in_process(model, start)
    released = lots.releases(model, start, math.ceil(days * DAY))
    streams = _streams(model)
    factory = Factory(
        machines=tuple(
            Machine(name, group, capacity=ovens.get(group, 1))
            for group, names in tools.items()
            for name in names
        ),
        routes=tuple(step for step, _ in steps),
        conversions=tuple(routes.conversions(model)),
        maintenance=tuple(downtime.maintenance(model, tools, _pieces_a_minute(model, steps, streams))),
        breakdowns=tuple(downtime.breakdowns(model)),
        books={"book": (*in_process, *released)},
        name=f"smt2020-{model.name.lower()}",
        shift_minutes=_SHIFT_MINUTES,
        shifts=math.ceil(days * DAY / _SHIFT_MINUTES),
        start=start,
    )
    summary = (
        f"Read {len(factory.machines):,} machines in {len(tools)} tool groups, {len(model.routes)} products "
        f"with {len(steps):,} steps, {len(in_process):,} lots in process and {len(released):,} lots "
        f"released in {days:g} days."
    )
    return Imported(
        factory,
        [
            summary,
            *notes.approximations(model, ovens),
            notes.load_note(_loads(factory, tools, streams)),
            "Because of these differences, figures from this factory are not comparable with published ones.",
        ],
    )


def _tools(model: Model) -> dict[str, list[str]]:
    tools, total = {}, 0
    for group, row in model.tools.items():
        count = int(row.number("STNQTY", least=1))
        if (total := total + count) > limits.MACHINES:
            raise row.fault("STNQTY", f"this makes more than {limits.MACHINES:,} machines")
        tools[group] = [f"{group}-{number}" for number in range(1, count + 1)]
    return tools


def _streams(model: Model) -> list[tuple[Lot, float]]:
    """A lot of each order, and how many such are released a minute."""
    return [
        (
            Lot(row.text("LOT"), row.text("PART"), row.number("PIECES")),
            row.number("LOTSPERRPT", 1) / lots.release_interval(row),
        )
        for row in model.orders
    ]


def _pieces_a_minute(
    model: Model, steps: Sequence[tuple[RouteStep, float]], streams: Sequence[tuple[Lot, float]]
) -> dict[str, float]:
    released = dict.fromkeys(model.routes, 0.0)
    for lot, rate in streams:
        released[lot.product] += rate * lot.units
    pieces = dict.fromkeys(model.tools, 0.0)
    for step, visits in steps:
        pieces[step.machines] += visits * released[step.product]
    return pieces


def _loads(
    factory: Factory, tools: Mapping[str, Sequence[str]], streams: Sequence[tuple[Lot, float]]
) -> dict[str, float]:
    """The share of each group's time that goes to processing, repairs and maintenance in the long run."""
    busy = dict.fromkeys(tools, 0.0)  # machines
    for lot, rate in streams:
        for step in factory.route_of[lot.product]:
            tool = factory.machines[min(step.rates)]
            busy[tool.type] += rate * fastest_minutes(lot, step) / tool.capacity
    for window in factory.maintenance:
        busy[factory.machines[factory.named(window.machines)[0]].type] += window.minutes / window.every
    for failure in factory.breakdowns:
        busy[failure.machines] += len(tools[failure.machines]) * failure.mttr_minutes / failure.mtbf_minutes
    return {group: busy[group] / len(names) for group, names in tools.items()}

"""SMT2020's routes and setups as steps and conversions. A step takes the mean time that a lot costs."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from jaxfab.factory.importers.smt2020.tables import Model, Row
from jaxfab.factory.model import Conversion, RouteStep, limits


def capacities(model: Model) -> dict[str, int]:
    """The lots in the largest batch of each tool group that runs nothing but batches."""
    pieces = max(row.number("PIECES", least=1) for row in (*model.orders, *model.in_process))
    steps: dict[str, list[Row]] = defaultdict(list)
    for row in (row for rows in model.routes.values() for row in rows):
        steps[row.text("STNFAM")].append(row)
    most = {
        group: int(max(row.number("BATCHMX", least=1) for row in rows) // pieces)
        for group, rows in steps.items()
        if all(row.text("PTPER") == "per_batch" for row in rows)
    }
    return {group: min(lots, limits.CAPACITY) for group, lots in most.items() if lots > 1}


def route_steps(model: Model, ovens: Mapping[str, int]) -> Iterator[tuple[RouteStep, float]]:
    """Every step, with the mean number of times that a lot is processed there. `ovens` have a capacity."""
    largest: dict[str, float] = defaultdict(float)  # batch of each oven, in pieces
    for row in (row for rows in model.routes.values() for row in rows if row.get("STNFAM") in ovens):
        largest[row.get("STNFAM")] = max(largest[row.get("STNFAM")], row.number("BATCHMX"))
    moves = {
        (row.get("FROMLOC"), row.get("TOLOC")): row.minutes("DTIME", "DUNITS") for row in model.transport
    }
    for part, rows in model.routes.items():
        numbers = [int(row.number("STEP")) for row in rows]
        tools = [row.one_of("STNFAM", model.tools, "tool group") for row in rows]
        for k, (row, tool, visits) in enumerate(zip(rows, tools, _visits(rows, numbers), strict=True)):
            if k and numbers[k] == numbers[k - 1]:
                raise row.fault("STEP", f"the route has step {numbers[k]} twice")
            group, (per_lot, per_piece, inside) = row.text("STNFAM"), _minutes(row, tool)
            if group in ovens:  # a step whose batches are smaller takes longer, so that the load is kept
                per_lot, per_piece = per_piece * largest[group], 0
            move = (
                moves.get((tool.get("STNFAMLOC"), tools[k + 1].get("STNFAMLOC")), 0) if tools[k + 1 :] else 0
            )
            step = RouteStep(
                product=part,
                step=numbers[k],
                operation=_operation(row),
                machines=group,
                minutes_per_unit=round(visits * per_piece, 4),
                minutes_per_lot=round(visits * per_lot, 4),
                lag_minutes=round(visits * (inside + move)),
                batch=f"{part} step {numbers[k]}" if group in ovens else "",
            )
            yield step, visits


def _visits(rows: Sequence[Row], numbers: Sequence[int]) -> list[float]:
    sampled = [row.number("StepPercent", 100) / 100 for row in rows]
    passes = [1.0] * len(rows)
    for last, row in enumerate(rows):
        if row.get("RWKSTEP"):
            if (back_to := int(row.number("RWKSTEP"))) not in numbers[: last + 1]:
                raise row.fault("RWKSTEP", f"{back_to} is not this step or an earlier one")
            for again in range(numbers.index(back_to), last + 1):
                passes[again] += row.number("REWORK") / 100
    return [share * count for share, count in zip(sampled, passes, strict=True)]


def _minutes(step: Row, tool: Row) -> tuple[float, float, float]:
    """For how long a lot keeps others off the tool, per lot and per piece; and how much longer it stays."""
    time = step.minutes("PTIME", "PTUNITS")
    handling = tool.minutes("LTIME", "LTUNITS", 0) + tool.minutes("ULTIME", "ULTUNITS", 0)
    # A cascading tool takes the next lot or piece after an interval, and loads it meanwhile.
    if step.get("PartInterval"):
        interval = step.minutes("PartInterval", "PartIntUnits")
        return 0, interval, max(0, time + handling - interval)
    inside = 0.0
    if step.get("BatchInterval"):
        interval = step.minutes("BatchInterval", "BatchIntUnits")
        time, handling, inside = interval, 0, max(0, time + handling - interval)
    if step.text("PTPER") == "per_batch":
        return 0, (time + handling) / step.number("BATCHMX", least=1), inside
    rates = {"per_lot": (time + handling, 0.0), "per_piece": (handling, time)}
    return *step.one_of("PTPER", rates, "basis"), inside


def _operation(step: Row) -> str:
    group, setup = step.text("STNFAM"), step.get("SETUP")
    return f"{group}/{setup}" if setup else group


def conversions(model: Model) -> list[Conversion]:
    """Each of a tool group's setups is an operation, so a change of setup is a change of operation."""
    needs = {_operation(step): step for rows in model.routes.values() for step in rows if step.get("SETUP")}
    operations = {(step.get("STNFAM"), step.get("SETUP")): name for name, step in needs.items()}
    minutes: dict[tuple[str, str, str], float] = {}  # by (group, from, to)
    for (group, setup), new in operations.items():
        if needs[new].get("STIME"):
            minutes[group, "", new] = needs[new].minutes("STIME", "STUNITS")
        else:
            for row in model.setups:
                old = operations.get((group, row.get("CURSETUP"))) if row.get("CURSETUP") else ""
                if row.text("NEWSETUP") == setup and old is not None:
                    minutes[group, old, new] = row.minutes("STIME", "STUNITS")
        if (group, "", new) in minutes:
            minutes[group, new, new] = 0  # another part in the same setup
    return [
        Conversion(round(time), group, from_operation=old, to_operation=new)
        for (group, old, new), time in minutes.items()
    ]

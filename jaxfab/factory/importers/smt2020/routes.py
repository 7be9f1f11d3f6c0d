"""SMT2020's routes and setups as steps and conversions. A step takes the mean tool time that a lot costs."""

from collections.abc import Iterator, Sequence

from jaxfab.factory.importers.smt2020.tables import Model, Row
from jaxfab.factory.model import Conversion, RouteStep


def route_steps(model: Model) -> Iterator[tuple[RouteStep, float]]:
    """Every step, with the mean number of times that a lot is processed there."""
    for part, rows in model.routes.items():
        numbers = [int(row.number("STEP")) for row in rows]
        previous = None
        for row, number, visits in zip(rows, numbers, _visits(rows, numbers), strict=True):
            if number == previous:
                raise row.fault("STEP", f"the route has step {number} twice")
            previous = number
            per_lot, per_piece = _tool_minutes(row, row.one_of("STNFAM", model.tools, "tool group"))
            rate = round(visits * per_piece, 4), round(visits * per_lot, 4)
            yield RouteStep(part, number, _operation(row), row.text("STNFAM"), *rate), visits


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


def _tool_minutes(step: Row, tool: Row) -> tuple[float, float]:
    """For how long a lot keeps other lots off the tool: (minutes per lot, minutes per piece)."""
    # A cascading tool takes the next lot or piece after an interval, and loads it meanwhile.
    if step.get("PartInterval"):
        return 0, step.minutes("PartInterval", "PartIntUnits")
    if step.get("BatchInterval"):
        time, handling = step.minutes("BatchInterval", "BatchIntUnits"), 0.0
    else:
        time = step.minutes("PTIME", "PTUNITS")
        handling = tool.minutes("LTIME", "LTUNITS", 0) + tool.minutes("ULTIME", "ULTUNITS", 0)
    if step.text("PTPER") == "per_batch":
        return 0, (time + handling) / step.number("BATCHMX", least=1)
    return step.one_of("PTPER", {"per_lot": (time + handling, 0), "per_piece": (handling, time)}, "basis")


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

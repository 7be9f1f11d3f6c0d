"""Import the wafer-fab model SMT2020 (Kopp, Hassoun, Kalir and Mönch, 2020)."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TypeVar

from jaxfab.common.errors import InputError
from jaxfab.files.grid import decode, read_bytes
from jaxfab.files.importing import Imported
from jaxfab.model import Breakdown, Conversion, Factory, Lot, Machine, Maintenance, RouteStep, limits
from jaxfab.model.calendar import DAY
from jaxfab.model.rows import fastest_minutes

# Read the tab-separated tables of an SMT2020 model.

T = TypeVar("T")

_MINUTES = {"sec": 1 / 60, "min": 1, "hr": 60, "day": DAY}


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: Mapping[str, str]

    def fault(self, column: str, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}, column {column}: {cause}")

    def get(self, column: str) -> str:
        return self.cells.get(column.upper(), "")

    def text(self, column: str) -> str:
        if not self.get(column):
            raise self.fault(
                column, "the cell is empty" if column.upper() in self.cells else "no such column"
            )
        return self.get(column)

    def number(self, column: str, default: float | None = None, *, least: float = 0) -> float:
        if default is not None and not self.get(column):
            return default
        text = self.text(column)
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value <= limits.MINUTES:
            raise self.fault(column, f"expected a number from {least:g} to {limits.MINUTES:,}, not {text!r}")
        return value

    def minutes(self, column: str, units: str, default: float | None = None, *, least: float = 0) -> float:
        if default is not None and not self.get(column):
            return default
        return self.number(column, least=least) * self.one_of(units, _MINUTES, "unit of time")

    def date(self, column: str) -> datetime:
        text = self.text(column)
        for spelling in ("%m/%d/%y %H:%M:%S", "%m/%d/%Y %H:%M:%S"):
            try:
                return datetime.strptime(text, spelling)
            except ValueError:
                continue
        raise self.fault(column, f"expected a date like 01/31/18 07:30:00, not {text!r}")

    def one_of(self, column: str, known: Mapping[str, T], what: str) -> T:
        if self.text(column) not in known:
            raise self.fault(column, f"unknown {what} {self.get(column)!r}")
        return known[self.get(column)]


@dataclass(frozen=True)
class Model:
    name: str
    tools: dict[str, Row]  # by tool group
    routes: dict[str, list[Row]]  # by part
    orders: list[Row]
    in_process: list[Row]
    setups: list[Row]
    minimum_runs: list[Row]
    transport: list[Row]
    attachments: list[Row]  # which calendar applies to which tools
    breakdowns: dict[str, Row]  # by calendar
    maintenance: dict[str, Row]  # by calendar


def read_model(source: Path) -> Model:
    folder = _model_folder(source)

    def optional(name: str) -> list[Row]:
        return _read(folder / name) if (folder / name).exists() else []

    tool_file = folder / ("tool.txt" if (folder / "tool.txt").exists() else "tool.txt.1l")
    routes = {}
    for part, row in _by("PART", _read(folder / "part.txt")).items():
        steps = _read(folder / Path(row.text("ROUTEFILE")).name)
        routes[part] = [step for step in steps if step.text("ROUTE") == row.text("ROUTE")]
        if not routes[part]:
            raise row.fault("ROUTE", f"{row.get('ROUTEFILE')} has no step of {row.get('ROUTE')!r}")
        routes[part].sort(key=lambda step: step.number("STEP"))
    if not routes:
        raise InputError(f"{folder / 'part.txt'}: no part is listed")
    return Model(
        name=folder.resolve().name,
        tools=_by("STNFAM", _read(tool_file)),
        routes=routes,
        orders=_read(folder / "order.txt"),
        in_process=optional("WIP.txt"),
        setups=optional("setup.txt"),
        minimum_runs=optional("setupgrp.txt"),
        transport=optional("fromto.txt"),
        attachments=optional("attach.txt"),
        breakdowns=_by("DOWNCALNAME", optional("downcal.txt")),
        maintenance=_by("PMCALNAME", optional("pmcal.txt")),
    )


def _model_folder(source: Path) -> Path:
    if not source.is_dir():
        raise InputError(f"{source}: expected the folder of an SMT2020 model")
    if (source / "part.txt").exists():
        return source
    models = sorted(path.parent for path in source.glob("*/part.txt"))
    if not models:
        raise InputError(f"{source}: not an SMT2020 model, for it has no part.txt")
    if len(models) > 1:
        raise InputError(f"{source}: holds several models; name one of {', '.join(map(str, models))}")
    return models[0]


def _read(path: Path) -> list[Row]:
    lines = enumerate(decode(read_bytes(path, limits.FILE_BYTES), str(path)).splitlines(), start=1)
    rows = [(line, [cell.strip() for cell in text.split("\t")]) for line, text in lines if text.strip()]
    if not rows or len(rows[0][1]) < 2:
        raise InputError(f"{path}: expected a header of tab-separated column names")
    header = [name.upper() for name in rows[0][1]]
    blank = dict.fromkeys(header, "")
    return [Row(path, line, blank | dict(zip(header, cells, strict=False))) for line, cells in rows[1:]]


def _by(column: str, rows: list[Row]) -> dict[str, Row]:
    named: dict[str, Row] = {}
    for row in rows:
        if (first := named.setdefault(row.text(column), row)) is not row:
            raise row.fault(column, f"{row.get(column)!r} is already on line {first.line}")
    return named


# SMT2020's calendars as breakdowns and maintenance windows.


def breakdowns(model: Model) -> list[Breakdown]:
    rows = []
    for attachment, group in _attached(model, "down"):
        calendar = attachment.one_of("CALNAME", model.breakdowns, "calendar in downcal.txt")
        up = calendar.minutes("MTTF", "MTTFUNITS", least=0.001)
        repair = calendar.minutes("MTTR", "MTTRUNITS")
        # Our clock of failures also runs during a repair; theirs starts again after it.
        rows.append(Breakdown(group, mtbf_minutes=round(up + repair, 2), mttr_minutes=repair))
    return rows


def maintenance(
    model: Model, tools: Mapping[str, Sequence[str]], pieces_a_minute: Mapping[str, float]
) -> list[Maintenance]:
    """`tools` and `pieces_a_minute` are by tool group. A group's tools take their first window in turn."""
    rows = []
    for attachment, group in _attached(model, "pm"):
        calendar = attachment.one_of("CALNAME", model.maintenance, "calendar in pmcal.txt")
        if not counts_pieces(calendar):
            every, first = calendar.minutes("MTBPM", "MTBPMUNITS"), attachment.minutes("FOA", "FOAUNITS")
        elif rate := pieces_a_minute[group] / len(tools[group]):
            every, first = calendar.number("MTBPM") / rate, attachment.number("FOA") / rate
        else:
            continue
        minutes = round(calendar.minutes("MTTR", "MTTRUNITS"))
        if round(every) <= minutes:
            raise calendar.fault("MTBPM", f"this maintenance would leave {group} no time to work")
        if minutes and max(every, first) <= limits.MINUTES:
            for turn, tool in enumerate(tools[group], start=1):
                rows.append(Maintenance(tool, round(first * turn / len(tools[group])), minutes, round(every)))
    return rows


def counts_pieces(calendar: Row) -> bool:
    return calendar.one_of("PMCALTYPE", {"mtbpm_by_pieces": True, "mtbpm_by_cal": False}, "kind of calendar")


def _attached(model: Model, kind: str) -> Iterator[tuple[Row, str]]:
    """Each attachment of that kind of calendar, with each tool group that it covers."""
    for row in model.attachments:
        if row.one_of("CALTYPE", {"down": "down", "pm": "pm"}, "kind of calendar") == kind:
            column = row.one_of("RESTYPE", {"stnfam": "STNFAM", "stngrp": "STNGRP"}, "kind of resource")
            groups = [name for name, tool in model.tools.items() if tool.get(column) == row.text("RESNAME")]
            if not groups:
                raise row.fault("RESNAME", f"no tool has the {column} {row.get('RESNAME')!r}")
            yield from ((row, group) for group in groups)


# SMT2020's lots in process and its releases, as one order book.


def lots_in_process(model: Model, start: datetime) -> list[Lot]:
    numbers = {part: {int(step.number("STEP")) for step in steps} for part, steps in model.routes.items()}
    lots: dict[str, Lot] = {}
    for row in model.in_process:
        name, step = row.text("LOT"), int(row.number("CURSTEP"))
        if step not in row.one_of("PART", numbers, "part"):
            raise row.fault("CURSTEP", f"{row.get('PART')} has no step {step}")
        if name in lots:
            raise row.fault("LOT", f"{name!r} is listed twice")
        due, release = (max(0, round(_minute(row, column, start))) for column in ("DUE", "START"))
        lots[name] = Lot(name, row.text("PART"), row.number("PIECES", least=1), due, release, step)
    return list(lots.values())


def releases(model: Model, start: datetime, horizon: int) -> list[Lot]:
    """Each order's lots released before the horizon. All have the lead time of the order's first."""
    lots: list[Lot] = []
    serials = {row.text("LOT"): count(1) for row in model.orders}
    for row in model.orders:
        row.one_of("PART", model.routes, "part")
        first, interval = _minute(row, "START", start), release_interval(row)
        lead, pieces = _minute(row, "DUE", start) - first, row.number("PIECES", least=1)
        if lead < 0:
            raise row.fault("DUE", "the order is due before it starts")
        repeats = max(0, min(int(row.number("RPT#", limits.LOTS)), math.ceil((horizon - first) / interval)))
        together = int(row.number("LOTSPERRPT", 1, least=1))
        if len(lots) + len(model.in_process) + repeats * together > limits.LOTS:
            raise row.fault("REPEAT", f"this releases more than {limits.LOTS:,} lots; import fewer days")
        for i in range(repeats * together):
            release = first + i // together * interval
            name = f"{row.get('LOT')}_{next(serials[row.get('LOT')])}"
            lots.append(Lot(name, row.text("PART"), pieces, round(release + lead), int(release)))
    return sorted(lots, key=lambda lot: lot.release)


def release_interval(order: Row) -> float:
    return order.minutes("REPEAT", "RUNITS", least=0.001)


def _minute(row: Row, column: str, start: datetime) -> float:
    return (row.date(column) - start).total_seconds() / 60


# Tell the user what of an SMT2020 model the import cannot express, and what stands in for it.


def approximations(model: Model, ovens: Mapping[str, int]) -> list[str]:
    """One note for each feature that the model uses. `ovens` are the tool groups that have a capacity."""
    steps = [step for route in model.routes.values() for step in route]

    def having(*columns: str) -> int:
        return sum(any(map(step.get, columns)) for step in steps)

    batched = [step for step in steps if step.get("PTPER") == "per_batch"]
    shared = [step for step in batched if step.get("STNFAM") in ovens]
    largest = {
        group: max(step.number("BATCHMX") for step in shared if step.get("STNFAM") == group)
        for group in ovens
    }
    with_setups = {step.get("STNFAM") for step in steps if step.get("SETUP")}
    priorities = [row.number("PRIOR", 0) for row in (*model.in_process, *model.orders)]
    usual = min(priorities, default=0)
    hot_lots, hot_orders = (
        sum(r.number("PRIOR", 0) > usual for r in t) for t in (model.in_process, model.orders)
    )
    by_pieces = sum(map(counts_pieces, model.maintenance.values()))
    moves = [row.minutes("DTIME", "DUNITS") for row in model.transport]
    notes = (
        (
            len(shared),
            f"Batching: {{}} steps on {len(ovens)} tool groups run lots of one product and step together. "
            "A batch has no least size here: the policy decides whether to wait for more lots.",
        ),
        (
            sum(step.number("BATCHMX") < largest[step.get("STNFAM")] for step in shared),
            "Smaller batches: {} steps allow fewer wafers than others on the same tools. They may fill the "
            "tool, and take longer in proportion.",
        ),
        (
            len(batched) - len(shared),
            "Batches beside single lots: {} batch steps are on tools that also take single lots, or that "
            "hold only one. Each lot runs alone and takes its share of a full batch's time.",
        ),
        (
            sum(step.number("StepPercent", 100) < 100 for step in steps),
            "Sampling: {} steps take only a share of the lots. Every lot visits them, for that "
            "share of the time.",
        ),
        (
            having("RWKSTEP"),
            "Rework: {} steps send a share of the lots back. No lot goes back; the steps that it would "
            "repeat are longer by that share.",
        ),
        (
            having("PartInterval", "BatchInterval"),
            "Cascading: at {} steps a tool starts the next lot before the last has left. The job is the "
            "interval for which a lot blocks the tool, and the rest of its stay is a lag.",
        ),
        (
            len(moves),
            f"Transport: moves between tools take a mean of up to {max(moves, default=0):g} minutes. "
            "Each is a lag of its mean, in whole minutes.",
        ),
        (having("STEP_CQT"), "Queue-time limits: {} steps start one. They are ignored."),
        (
            hot_lots + hot_orders,
            f"Hot lots: {hot_lots} lots in process and the lots of {hot_orders} orders have a raised "
            "priority. They keep their due times, but wait their turn in each step's queue.",
        ),
        (
            sum(step.get("SVESTN").lower() == "yes" for step in steps),
            "Dedication: {} steps bind a lot to the same tool at a later step. Any tool of the "
            "group may take it.",
        ),
        (
            sum(bool(row.get("MINRUN")) for row in model.minimum_runs),
            "Minimum runs: {} setups must run a number of lots before the next change. A tool may "
            "change at any time.",
        ),
        (
            sum(step.get("STNFAM") in with_setups and not step.get("SETUP") for step in steps),
            "Setups: {} steps need no setup on tools that have setups. A tool that runs one loses its "
            "setup, and converts again for the next step that needs it.",
        ),
        (
            by_pieces,
            "Piece-counted maintenance: {} calendars count wafers. Each is a fixed interval: the time that "
            "a tool takes to see that many at the orders' release rates.",
        ),
        (
            len(model.maintenance),
            "Maintenance: the windows of all {} calendars have their mean length and a fixed start, and no "
            "job may run into one. A group's tools take their first windows in turn, evenly spread up to "
            "the calendar's first occurrence.",
        ),
        (
            len(model.breakdowns),
            "Breakdowns: {} calendars are kept, with exponential times and the same share of time down. A "
            "repair waits for the running job to end. Scheduling a given order book has no breakdowns.",
        ),
        (
            sum(step.get("PDIST") not in ("", "constant") for step in steps),
            "Random times: {} steps have a random processing time. Each takes its mean, rounded up "
            "to whole minutes.",
        ),
        (
            sum(row.get("RDIST") not in ("", "constant") for row in model.orders),
            "Random releases: {} orders release lots at random intervals. Each takes its mean.",
        ),
        (
            sum(bool(tool.get("RULE")) for tool in model.tools.values()),
            "Dispatching: the rules of {} tool groups are left out; the policy that you choose decides.",
        ),
    )
    return [text.format(f"{count:,}") for count, text in notes if count]


def load_note(loads: Mapping[str, float]) -> str:
    busiest = max(loads, key=loads.__getitem__)
    over = sum(load > 1 for load in loads.values())
    return (
        f"Load at the orders' release rates, with repairs and maintenance but before conversions: {busiest} "
        f"is the busiest tool group, at {loads[busiest]:.1%}; {over} of {len(loads)} groups are above 100%."
    )


# SMT2020's routes and setups as steps and conversions. A step takes the mean time that a lot costs.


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
    ovens = capacities(model)
    steps = list(route_steps(model, ovens))
    in_process = lots_in_process(model, start)
    released = releases(model, start, math.ceil(days * DAY))
    streams = _streams(model)
    factory = Factory(
        machines=tuple(
            Machine(name, group, capacity=ovens.get(group, 1))
            for group, names in tools.items()
            for name in names
        ),
        routes=tuple(step for step, _ in steps),
        conversions=tuple(conversions(model)),
        maintenance=tuple(maintenance(model, tools, _pieces_a_minute(model, steps, streams))),
        breakdowns=tuple(breakdowns(model)),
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
            *approximations(model, ovens),
            load_note(_loads(factory, tools, streams)),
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
            row.number("LOTSPERRPT", 1) / release_interval(row),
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

"""Import the wafer-fab model SMT2020 (Kopp, Hassoun, Kalir and Mönch, 2020)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TypeVar

from jaxfab.check.diagnosis import steady_loads
from jaxfab.common.errors import InputError
from jaxfab.files.grid import decode, read_bytes
from jaxfab.files.importing import Imported
from jaxfab.model import Breakdown, Conversion, Factory, Lot, Machine, Maintenance, Release, RouteStep, limits
from jaxfab.model.calendar import DAY
from jaxfab.model.rows import NONE, WIP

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

    def spread(self, distribution: str, mean: str, width: str) -> float:
        """The share of its mean by which a uniform time varies either way. The file gives the whole width."""
        if self.get(distribution) != "uniform" or not self.number(mean):
            return 0
        if self.number(width) > 2 * self.number(mean):
            raise self.fault(width, f"a width of more than twice {mean} would give times below 0")
        return round(self.number(width) / 2 / self.number(mean), 4)

    def share(self, column: str, default: float) -> float:
        if (percent := self.number(column, default)) > 100:
            raise self.fault(column, f"expected a percentage up to 100, not {self.get(column)!r}")
        return round(percent / 100, 6)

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

    @property
    def steps(self) -> list[Row]:
        return [step for route in self.routes.values() for step in route]

    @property
    def lots(self) -> list[Row]:
        return [*self.orders, *self.in_process]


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


# SMT2020's calendars as breakdowns and maintenance.


def breakdowns(model: Model) -> list[Breakdown]:
    rows = []
    for attachment, group in _attached(model, "down"):
        calendar = attachment.one_of("CALNAME", model.breakdowns, "calendar in downcal.txt")
        up = calendar.minutes("MTTF", "MTTFUNITS", least=0.001)
        repair = calendar.minutes("MTTR", "MTTRUNITS")
        # Our clock of failures also runs during a repair; theirs starts again after it.
        rows.append(
            Breakdown(group, mtbf_minutes=round(up + repair, 2), mttr_minutes=repair, interrupts=True)
        )
    return rows


def maintenance(model: Model, tools: Mapping[str, Sequence[str]]) -> list[Maintenance]:
    """`tools` are by tool group. A group's tools take their first maintenance in turn."""
    rows = []
    for attachment, group in _attached(model, "pm"):
        calendar = attachment.one_of("CALNAME", model.maintenance, "calendar in pmcal.txt")
        minutes, spread = (
            round(calendar.minutes("MTTR", "MTTRUNITS")),
            calendar.spread("MTTRDIST", "MTTR", "MTTR2"),
        )
        row = Maintenance(group, start=0, minutes=minutes, spread=spread, flexible=True)
        if calendar.one_of("PMCALTYPE", {"mtbpm_by_pieces": True, "mtbpm_by_cal": False}, "kind of calendar"):
            row, first = replace(row, every_units=calendar.number("MTBPM", least=1)), attachment.number("FOA")
        else:
            row = replace(row, every=round(calendar.minutes("MTBPM", "MTBPMUNITS")))
            first = attachment.minutes("FOA", "FOAUNITS")
            if row.every <= minutes * (1 + spread):
                raise calendar.fault("MTBPM", f"this maintenance would leave {group} no time to work")
        for turn, tool in enumerate(tools[group] if minutes else (), start=1):
            rows.append(replace(row, machines=tool, start=round(first * turn / len(tools[group]))))
    return rows


def _attached(model: Model, kind: str) -> Iterator[tuple[Row, str]]:
    """Each attachment of that kind of calendar, with each tool group that it covers."""
    for row in model.attachments:
        if row.one_of("CALTYPE", {"down": "down", "pm": "pm"}, "kind of calendar") == kind:
            column = row.one_of("RESTYPE", {"stnfam": "STNFAM", "stngrp": "STNGRP"}, "kind of resource")
            groups = [name for name, tool in model.tools.items() if tool.get(column) == row.text("RESNAME")]
            if not groups:
                raise row.fault("RESNAME", f"no tool has the {column} {row.get('RESNAME')!r}")
            yield from ((row, group) for group in groups)


# SMT2020's lots in process and its orders.

_IMPORTANCE = {10: 1.0, 20: 3.0, 30: 10.0}  # by PRIOR


def _importance(row: Row) -> float:
    priority = row.number("PRIOR", min(_IMPORTANCE))
    return _IMPORTANCE[min(_IMPORTANCE, key=lambda known: abs(known - priority))]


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
        units = row.number("PIECES", least=1)
        lots[name] = Lot(name, row.text("PART"), units, due, release, step, importance=_importance(row))
    return list(lots.values())


def releases(model: Model, order: Row) -> list[Release]:
    """A row for each of the lots that the order releases together. All have the lead time of its first."""
    order.one_of("PART", model.routes, "part")
    if (lead := _minute(order, "DUE", order.date("START"))) < 0:
        raise order.fault("DUE", "the order is due before it starts")
    if (together := int(order.number("LOTSPERRPT", 1, least=1))) > limits.LOTS:
        raise order.fault("LOTSPERRPT", f"this releases more than {limits.LOTS:,} lots at once")
    row = Release(
        product=order.text("PART"),
        every_minutes=order.minutes("REPEAT", "RUNITS", least=0.001),
        arrivals="random" if order.get("RDIST") == "exponential" else "even",
        units=order.number("PIECES", least=1),
        importance=_importance(order),
        lead_minutes=round(lead),
        lot_class=order.text("LOT"),
    )
    return [row] * together


def released_lots(model: Model, start: datetime, horizon: int) -> list[Lot]:
    """Each order's lots before the horizon, at even intervals."""
    lots: list[Lot] = []
    serials = {order.text("LOT"): count(1) for order in model.orders}
    for order in model.orders:
        rows, first = releases(model, order), _minute(order, "START", start)
        interval, lead = rows[0].every_minutes, _minute(order, "DUE", start) - first
        repeats = max(0, min(int(order.number("RPT#", limits.LOTS)), math.ceil((horizon - first) / interval)))
        if len(lots) + len(model.in_process) + repeats * len(rows) > limits.LOTS:
            raise order.fault("REPEAT", f"this releases more than {limits.LOTS:,} lots; import fewer days")
        for release, row in ((first + i * interval, row) for i in range(repeats) for row in rows):
            name, due = f"{row.lot_class}_{next(serials[row.lot_class])}", round(release + lead)
            lots.append(Lot(name, row.product, row.units, due, int(release), importance=row.importance))
    return sorted(lots, key=lambda lot: lot.release)


def _minute(row: Row, column: str, start: datetime) -> float:
    return (row.date(column) - start).total_seconds() / 60


# SMT2020's routes and setups as steps and conversions.


def route(model: Model, part: str) -> Iterator[RouteStep]:
    rows, pieces = model.routes[part], _pieces(model, part)
    numbers = [int(row.number("STEP")) for row in rows]
    places = [row.one_of("STNFAM", model.tools, "tool group").get("STNFAMLOC") for row in rows]
    moves = {
        (row.get("FROMLOC"), row.get("TOLOC")): row.minutes("DTIME", "DUNITS") for row in model.transport
    }
    ovens = {step.get("STNFAM") for step in model.steps if step.get("PTPER") == "per_batch"}

    def named(row: Row, column: str, among: Sequence[int], which: str, needed: bool) -> int | None:
        if not (needed or row.get(column)):
            return None
        if row.number(column) not in among:
            raise row.fault(column, f"{row.get(column)} is not {which}")
        return int(row.number(column))

    tied = {
        named(row, "FORSTEP", numbers[k + 1 :], "a later step", True): numbers[k]
        for k, row in enumerate(rows)
        if row.get("SVESTN").lower() == "yes"
    }
    owed = 0.0  # what rounding has taken from the lags so far, which the next ones give back
    for k, (row, number) in enumerate(zip(rows, numbers, strict=True)):
        if k and number == numbers[k - 1]:
            raise row.fault("STEP", f"the route has step {number} twice")
        group, sample = row.text("STNFAM"), row.share("StepPercent", 100)
        per_lot, per_piece, inside = _minutes(row, model.tools[group])
        lag = inside + (moves.get((places[k], places[k + 1]), 0) if places[k + 1 :] else 0)
        whole = max(round(lag + owed), 0) if lag else 0
        owed += sample * (lag - whole)
        limited = named(row, "STEP_CQT", numbers[k + 1 :], "a later step", row.number("CQT", 0) > 0)
        rework = row.share("REWORK", 0)
        back_to = named(row, "RWKSTEP", numbers[: k + 1], "this step or an earlier one", rework > 0)
        step = RouteStep(
            product=part,
            step=number,
            operation=group,
            machines=group,
            minutes_per_unit=round(per_piece, 4),
            minutes_per_lot=round(per_lot, 4),
            lag_minutes=whole,
            inside_minutes=round(inside, 4),
            setup=row.get("SETUP") or NONE,
            max_wait_minutes=None if limited is None else round(row.minutes("CQT", "CQTUNITS")),
            max_wait_to=limited,
            same_machine_as=tied.get(number),
            sample=sample,
            rework=rework,
            rework_to=back_to if rework else None,
            spread=row.spread("PDIST", "PTIME", "PTIME2"),
        )
        if group in ovens:
            least, most = _batch_sizes(row, pieces)
            step = replace(step, batch=f"{part} step {number}", min_batch=least, max_batch=most)
        yield step


def _pieces(model: Model, part: str) -> float:
    """In the part's largest lot."""
    own = [row for row in model.lots if row.get("PART") == part]
    return max(row.number("PIECES", least=1) for row in own or model.lots)


def _batch_sizes(step: Row, pieces: float) -> tuple[int, int]:
    """The least and the most lots."""
    if step.text("PTPER") != "per_batch":
        return 1, 1
    if step.number("BATCHMN", 0) > step.number("BATCHMX", least=1):
        raise step.fault("BATCHMN", "the least batch is above BATCHMX")
    most = min(max(int(step.number("BATCHMX") // pieces), 1), limits.CAPACITY)
    return min(max(math.ceil(step.number("BATCHMN", 0) / pieces), 1), most), most


def _minutes(step: Row, tool: Row) -> tuple[float, float, float]:
    """For how long a lot keeps others off the tool, per lot and per piece; and how much longer it stays."""
    time = step.minutes("PTIME", "PTUNITS")
    handling = tool.minutes("LTIME", "LTUNITS", 0) + tool.minutes("ULTIME", "ULTUNITS", 0)
    inside, beside = (0.0, handling) if tool.number("STNCAP", 1) >= 2 else (handling, 0.0)
    by_piece = step.one_of("PTPER", {"per_lot": False, "per_batch": False, "per_piece": True}, "basis")
    # A cascading tool takes the next piece or lot after an interval.
    if step.get("PartInterval"):
        interval = step.minutes("PartInterval", "PartIntUnits")
        return inside, interval, beside + max(time - interval, 0)
    if step.get("BatchInterval"):
        interval = step.minutes("BatchInterval", "BatchIntUnits")
        return inside + interval, 0, beside + max(time - interval, 0)
    return (inside, time, beside) if by_piece else (inside + time, 0, beside)


def conversions(model: Model) -> list[Conversion]:
    least, name = {}, ""
    for row in model.minimum_runs:
        name = row.get("SETUPGRP") or name  # it stands on its first row only
        least[name, row.text("SETUP")] = int(row.number("MINRUN", 1)) or 1
    needs = {(step.text("STNFAM"), step.get("SETUP")): step for step in model.steps if step.get("SETUP")}
    rows = []
    for (group, new), step in needs.items():
        lots = least.get((model.tools[group].get("SETUPGRP"), new), 1)
        for row in [step] if step.get("STIME") else [x for x in model.setups if x.text("NEWSETUP") == new]:
            if not (old := row.get("CURSETUP")) or (group, old) in needs:
                minutes = round(row.minutes("STIME", "STUNITS"))
                rows.append(Conversion(minutes, group, from_setup=old, to_setup=new, min_lots=lots))
    return rows


# Tell the user what of an SMT2020 model the import cannot express, and what stands in for it.


def approximations(model: Model, start: datetime) -> list[str]:
    """One note for each such feature that the model uses."""

    def other_than(rows: Sequence[Row], column: str, *known: str) -> int:
        return sum(row.get(column) not in ("", *known) for row in rows)

    def ends(order: Row) -> bool:
        return order.number("RPT#", math.inf) * order.minutes("REPEAT", "RUNITS") < _MOST_DAYS * DAY

    steps, tools, failures = model.steps, list(model.tools.values()), list(model.breakdowns.values())
    times = {
        (step.get("STNFAM"), step.get("SETUP"), step.get("STIME")) for step in steps if step.get("SETUP")
    }
    batched = {step.get("STNFAM") for step in steps if step.get("PTPER") == "per_batch"}
    notes = (
        (
            len(model.transport) + sum(bool(x.get("PartInterval") or x.get("BatchInterval")) for x in steps),
            "Lags: transport, and a lot's stay in a tool that has taken the next, are lags in whole minutes, "
            "rounded so that a route's sum is kept. They vary by their step's spread, not by their own.",
        ),
        (
            len(model.maintenance),
            "Maintenance: a group's tools take their first in turn, evenly spread up to the calendar's FOA.",
        ),
        (
            other_than(tools, "RULE", "rule_HotLotFIRST", _LSSU) + other_than(tools, "FWLRANK", _RANKS),
            "Dispatching: {} of the tool groups' rules and ranks are not hot-first's. The policy decides.",
        ),
        (
            other_than(tools, "WAKERESRANK"),
            "Waking: in {} tool groups a lot goes to the idle tool with the least setup time. Here idle "
            "tools have their turns in order, and the policy decides.",
        ),
        (
            other_than(steps, "PDIST", "constant", "uniform")
            + other_than(list(model.maintenance.values()), "MTTRDIST", "constant", "uniform")
            + other_than(model.orders, "RDIST", "constant", "exponential"),
            "Distributions: {} times of steps, maintenance or orders have one that jaxfab lacks, "
            "and take its mean.",
        ),
        (
            other_than(failures, "MTTFDIST", "exponential")
            + other_than(failures, "MTTRDIST", "exponential")
            + other_than(failures, "DOWNCALTYPE", "mttf_by_cal"),
            "Breakdowns: {} cells ask for other failures than exponential ones by the clock. "
            "The means are kept.",
        ),
        (
            len(times) - len({key[:2] for key in times}),
            "Setups: {} have another STIME at another step of their tool group. "
            "The last step's holds for all.",
        ),
        (
            other_than(steps, "WHEN", "need"),
            "Setups: {} steps ask for one even where the tool has it. They get none.",
        ),
        (
            other_than(steps, "RWKTYPE", "lot"),
            "Rework: {} steps send back part of a lot. The whole lot goes back.",
        ),
        (
            other_than([model.tools[group] for group in batched], "BATCHCRITF", "crit_sameroutestep"),
            "Batches: {} tool groups have another rule for sharing one. Lots of one product and step do.",
        ),
        (
            sum(row.number("PIECES") != _pieces(model, row.get("PART")) for row in _distinct(model.lots)),
            "Batches: lots of one part differ in size. A batch's limits count all as the largest.",
        ),
        (
            sum(row.number("PRIOR", min(_IMPORTANCE)) not in _IMPORTANCE for row in model.lots),
            "Priorities: {} rows have a PRIOR other than 10, 20 or 30, and take the nearest.",
        ),
        (
            sum(order.date("START") > start or ends(order) for order in model.orders),
            "Orders: {} begin late or end within ten years. In `releases` they run from minute 0 for ever.",
        ),
    )
    return [text.format(f"{count:,}") for count, text in notes if count]


def _distinct(lots: Sequence[Row]) -> list[Row]:
    return list({(row.get("PART"), row.get("PIECES")): row for row in lots}.values())


def load_note(factory: Factory) -> str:
    loads = {factory.machines[min(group)].type: load for group, load in steady_loads(factory, 1).items()}
    busiest = max(loads, key=loads.__getitem__)
    over = sum(load > 1 for load in loads.values())
    return (
        "Load at the orders' release rates, with repairs and maintenance but before conversions: the busiest "
        f"tool group is {busiest}, at {loads[busiest]:.1%}. Groups above 100%: {over} of {len(loads)}."
    )


_RANKS = "rank_HP;rank_RSETUP;rank_FIFO"
_LSSU = "rule_LSSU"  # a tool stays in its setup until it has done its MINRUN
_SHIFT_MINUTES = 720
_MOST_DAYS = 3_650


def import_smt2020(folder: str | Path, days: float = 7) -> Imported:
    """Read the model in `folder` as a steady factory with a horizon of `days`.

    The order book `wip` has its lots in process, and `book` those and the releases up to the horizon.
    """
    if not 0 < days <= _MOST_DAYS:
        raise InputError(f"days must be above 0 and at most {_MOST_DAYS:,}, not {days}")
    model = read_model(Path(folder))
    start = min((row.date("START") for row in model.lots), default=None)
    if start is None:
        raise InputError(f"{folder}: the model has no orders and no lots in process")
    tools, in_process = _tools(model), lots_in_process(model, start)
    steps = [step for part in model.routes for step in route(model, part)]
    capacities = dict.fromkeys(tools, 1)
    for step in steps:
        capacities[step.machines] = max(capacities[step.machines], step.max_batch or 1)
    released = released_lots(model, start, math.ceil(days * DAY))
    factory = Factory(
        machines=[
            Machine(
                name,
                group,
                capacity=capacities[group],
                waits_for_lots=model.tools[group].get("RULE") == _LSSU,
            )
            for group in tools
            for name in tools[group]
        ],
        routes=[replace(x, max_batch=None) if x.max_batch == capacities[x.machines] else x for x in steps],
        conversions=conversions(model),
        maintenance=maintenance(model, tools),
        breakdowns=breakdowns(model),
        releases=[row for order in model.orders for row in releases(model, order)],
        books={"book": (*in_process, *released)} | ({WIP: tuple(in_process)} if in_process else {}),
        name=f"smt2020-{model.name.lower()}",
        shift_minutes=_SHIFT_MINUTES,
        shifts=math.ceil(days * DAY / _SHIFT_MINUTES),
        start=start,
        queue_order="any",
    )
    summary = (
        f"Read {len(factory.machines):,} machines in {len(tools)} tool groups, {len(model.routes)} products "
        f"with {len(steps):,} steps, {len(in_process):,} lots in process and {len(released):,} lots "
        f"released in {days:g} days."
    )
    loads = [load_note(factory)] if factory.releases else []
    return Imported(factory, [summary, *approximations(model, start), *loads])


def _tools(model: Model) -> dict[str, list[str]]:
    tools, total = {}, 0
    for group, row in model.tools.items():
        count = int(row.number("STNQTY", least=1))
        if (total := total + count) > limits.MACHINES:
            raise row.fault("STNQTY", f"this makes more than {limits.MACHINES:,} machines")
        tools[group] = [f"{group}-{number}" for number in range(1, count + 1)]
    return tools

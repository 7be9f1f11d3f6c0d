"""Build a factory around given routes: machines sized to the work, conversions, upkeep and demand."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from random import Random

from jaxfab.model import Breakdown, Conversion, Demand, Factory, Machine, Maintenance, RouteStep

SHIFTS_A_WEEK = 14


@dataclass(frozen=True)
class Operation:
    name: str
    group: str  # the machines that serve it
    length: float  # of a job, beside other operations' jobs
    conversion: float  # of a conversion, beside other groups' conversions


@dataclass(frozen=True)
class Product:
    name: str
    family: int
    units: int
    route: Sequence[Operation]


@dataclass(frozen=True)
class Conditions:
    machines: int
    shifts: int
    shift_minutes: int = 720
    load: float = 0.65  # of the busiest group at mean demand, before conversions
    job_minutes: float = 120.0
    conversion_minutes: float = 90.0
    lead_factor: float = 2.5  # lead time over processing time
    least_active: float = 0.5
    largest_group: int | None = None
    tooled: float = 0.1  # share of setups whose tools are counted
    tool_margin: float = 2.0  # tools over the machines that the product keeps busy, before rounding up
    unequal: float = 0.2  # share of groups that keep some older, slower machines
    evenness: float = 0.85  # the least share of an even load that a group is stretched to
    limited: bool = True  # whether a shift's conversions are limited


@dataclass(frozen=True)
class _Type:
    name: str
    count: int
    slowness: float = 1.0


_Minutes = Mapping[str, Sequence[float]]  # by product: a job's minutes at each step


def assemble_factory(rng: Random, products: Sequence[Product], conditions: Conditions) -> Factory:
    """There must be a machine for each group that the routes visit."""
    active = {p.name: round(rng.uniform(conditions.least_active, 1), 1) for p in products}
    mix = {p.name: rng.lognormvariate(0, 0.6) for p in products}  # mean lots, up to one factor
    minutes = _draw_minutes(rng, products)
    work = _group_work(products, minutes, mix)
    counts = _share_machines(work, conditions)
    types = {group: _draw_types(rng, group, count, conditions) for group, count in counts.items()}
    capacity = {group: sum(t.count / t.slowness for t in types[group]) for group in types}
    minutes = _balance(rng, products, minutes, mix, capacity, conditions)
    work = _group_work(products, minutes, mix)
    rate = conditions.load * conditions.shift_minutes / max(work[g] / capacity[g] for g in work)

    demand = [
        Demand(
            p.name,
            _rounded(rate * mix[p.name] / active[p.name]),
            active[p.name],
            float(p.units),
            _lead_shifts(rng, sum(minutes[p.name]), conditions),
        )
        for p in products
    ]
    routes = _routes(rng, products, minutes, types, demand, conditions)
    conversions = _conversions(rng, products, types, conditions)
    every_type = [t for group in types.values() for t in group]
    machines = _machines(rng, every_type, routes)
    longest_conversion = max((row.minutes for row in conversions), default=0)
    longest_job = max(map(max, minutes.values())) * max(t.slowness for t in every_type)
    # No conversion is above the limit, so every machine can leave every setup.
    limit = max(longest_conversion, conditions.shift_minutes // 4)
    return Factory(
        machines=tuple(machines),
        routes=tuple(routes),
        conversions=tuple(conversions),
        maintenance=tuple(_maintenance(rng, machines, longest_conversion + longest_job, conditions)),
        breakdowns=tuple(_breakdowns(rng, every_type, conditions.shift_minutes)),
        demand=tuple(demand),
        shift_minutes=conditions.shift_minutes,
        shifts=conditions.shifts,
        decision_minutes=max(1, conditions.shift_minutes // 12),
        conversion_limit=limit if conditions.limited else None,
    )


def draw_shift_minutes(rng: Random) -> int:
    return rng.choice((240, 360, 480, 480, 600, 720, 720, 1440))


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _draw_minutes(rng: Random, products: Sequence[Product]) -> _Minutes:
    minutes = {}
    for product in products:
        size = rng.uniform(0.85, 1.15)
        minutes[product.name] = [op.length * size * rng.uniform(0.8, 1.2) for op in product.route]
    return minutes


def _group_work(products: Sequence[Product], minutes: _Minutes, mix: Mapping[str, float]) -> dict[str, float]:
    work: dict[str, float] = {}
    for product in products:
        for operation, job in zip(product.route, minutes[product.name], strict=True):
            work[operation.group] = work.get(operation.group, 0) + mix[product.name] * job
    return work


def _share_machines(work: Mapping[str, float], conditions: Conditions) -> dict[str, int]:
    """Each machine goes to the busiest group that has room. Pairs come first, to cover for repairs."""
    counts = dict.fromkeys(work, 1)
    room = conditions.largest_group or conditions.machines
    wants_pair = conditions.machines >= 3 * len(work)
    for _ in range(conditions.machines - len(work)):
        busiest = max(
            work, key=lambda g: (counts[g] < room, wants_pair and counts[g] == 1, work[g] / counts[g])
        )
        counts[busiest] += 1
    return counts


def _draw_types(rng: Random, group: str, count: int, conditions: Conditions) -> list[_Type]:
    if count < 3 or rng.random() >= conditions.unequal:
        return [_Type(group, count)]
    old = rng.randint(1, count // 2)
    return [_Type(group, count - old), _Type(f"old-{group}", old, rng.uniform(1.15, 1.5))]


def _balance(
    rng: Random,
    products: Sequence[Product],
    minutes: _Minutes,
    mix: Mapping[str, float],
    capacity: Mapping[str, float],
    conditions: Conditions,
) -> _Minutes:
    """Stretch each group's jobs a little towards an even load, then all of them to the mean asked for."""
    work = _group_work(products, minutes, mix)
    even = sum(work.values()) / sum(capacity.values())
    stretch = {g: min(1.3, even * rng.uniform(conditions.evenness, 1) * capacity[g] / work[g]) for g in work}
    jobs = sum(mix[p.name] * len(p.route) for p in products)
    scale = conditions.job_minutes * jobs / sum(work[g] * stretch[g] for g in work)
    return {
        p.name: [job * stretch[op.group] * scale for op, job in zip(p.route, minutes[p.name], strict=True)]
        for p in products
    }


def _lead_shifts(rng: Random, processing: float, conditions: Conditions) -> float:
    lead = conditions.lead_factor * rng.uniform(0.85, 1.15) * processing
    return float(
        max(math.ceil(processing / conditions.shift_minutes), round(lead / conditions.shift_minutes))
    )


def _routes(
    rng: Random,
    products: Sequence[Product],
    minutes: _Minutes,
    types: Mapping[str, Sequence[_Type]],
    demand: Sequence[Demand],
    conditions: Conditions,
) -> list[RouteStep]:
    rows = []
    for product, ordered in zip(products, demand, strict=True):
        jobs = list(zip(product.route, minutes[product.name], strict=True))
        tools = {}
        for operation in dict.fromkeys(product.route):
            work = ordered.lots_per_shift * sum(job for op, job in jobs if op == operation)
            enough = math.ceil(conditions.tool_margin * work / conditions.shift_minutes)
            if rng.random() < conditions.tooled and enough < sum(t.count for t in types[operation.group]):
                tools[operation] = enough
        for number, (operation, job) in enumerate(jobs, start=1):
            for kind in types[operation.group]:
                per_unit = _rounded(job * kind.slowness / product.units)
                rows.append(
                    RouteStep(
                        product.name, number, operation.name, kind.name, per_unit, 0.0, tools.get(operation)
                    )
                )
    return rows


def _conversions(
    rng: Random, products: Sequence[Product], types: Mapping[str, Sequence[_Type]], conditions: Conditions
) -> list[Conversion]:
    """A full conversion for each type, a third of it within a family, and more to another operation."""
    grain = 5 if conditions.conversion_minutes >= 30 else 1
    rows = []
    for group, kinds in types.items():
        served = list(dict.fromkeys(op for p in products for op in p.route if op.group == group))
        full = conditions.conversion_minutes * served[0].conversion * rng.uniform(0.85, 1.15)
        short, usual, long = (grain * round(full * share / grain) for share in (1 / 3, 1, 1.2))
        if not usual:
            continue
        families: dict[int, list[str]] = {}
        for product in products:
            if any(op.group == group for op in product.route):
                families.setdefault(product.family, []).append(product.name)
        for kind in kinds:
            rows.append(Conversion(usual, kind.name))
            for old, new in permutations(served, 2):
                rows.append(Conversion(long, kind.name, from_operation=old.name, to_operation=new.name))
            for family in families.values():
                rows += [Conversion(short, kind.name, a, to_product=b) for a, b in permutations(family, 2)]
    return rows


def _machines(rng: Random, types: Sequence[_Type], routes: Sequence[RouteStep]) -> list[Machine]:
    machines = []
    holders: Counter[tuple[str, str]] = Counter()
    for kind in types:
        qualified = [row for row in routes if row.machines == kind.name]
        for number in range(1, kind.count + 1):
            row = rng.choice(qualified)
            setup = row.product, row.operation
            holders[setup] += 1
            if row.tools is not None and holders[setup] > row.tools:
                setup = "", ""
            machines.append(Machine(f"{kind.name}-{number:02}", kind.name, *setup))
    return machines


def _maintenance(
    rng: Random, machines: Sequence[Machine], longest_job: float, conditions: Conditions
) -> list[Maintenance]:
    shift = conditions.shift_minutes
    week = SHIFTS_A_WEEK * shift
    every = week * math.ceil(4 * longest_job / week)  # so that any job fits between two windows
    slots = 12 * SHIFTS_A_WEEK
    return [
        Maintenance(
            m.name, every * rng.randrange(slots) // slots, math.ceil(shift / rng.choice((6, 4, 3, 2))), every
        )
        for m in machines
    ]


def _breakdowns(rng: Random, types: Sequence[_Type], shift: int) -> list[Breakdown]:
    return [
        Breakdown(
            kind.name,
            mtbf_minutes=float(shift * rng.choice((8, 12, 16, 20))),
            mttr_minutes=float(math.ceil(shift / rng.choice((12, 8, 6, 4)))),
        )
        for kind in types
    ]

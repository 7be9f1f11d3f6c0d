"""Synthetic factories of many kinds to train one policy on, all small enough to share compiled programs."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from random import Random
from typing import NamedTuple

from jaxfab.common.errors import InputError
from jaxfab.files.importing import ShopJob, job_minutes, shop_factory, shop_spans
from jaxfab.model import Conversion, Factory, Lot, Machine, RouteStep
from jaxfab.scenarios.assembly import Conditions, Operation, Product, assemble_factory, draw_shift_minutes
from jaxfab.scenarios.draws import log_uniform
from jaxfab.scenarios.features import with_features
from jaxfab.scenarios.packaging import draw_bottleneck, draw_packaging, draw_small_plant, draw_tooled

# Synthetic wafer fabs: a few products that pass the same machine groups layer after layer.


# A layer's areas in order: a job's relative length, and the chance that a layer goes there.
_AREAS = {
    "clean": (0.5, 0.6),
    "diffusion": (2.5, 0.3),
    "deposition": (1.1, 0.6),
    "polish": (0.8, 0.3),
    "litho": (1.3, 1.0),
    "metrology": (0.3, 0.5),
    "etch": (1.2, 0.8),
    "implant": (0.7, 0.4),
}


def draw_fab(rng: Random, scale: int = 1) -> Factory:
    """`scale` multiplies its routes' steps and its machines."""
    lengths = [scale * rng.randint(20, 60) for _ in range(rng.randint(2, 5))]
    areas = [_draw_areas(rng, length) for length in lengths]
    visits = Counter(area for route in areas for area in route)
    steps_a_group = scale * rng.uniform(6, 16)
    groups = {
        area: [
            _draw_group(rng, area, number) for number in range(1, max(1, round(count / steps_a_group)) + 1)
        ]
        for area, count in visits.items()
    }
    products = [
        Product(f"device-{p + 1}", family=p, units=25, route=[rng.choice(groups[area]) for area in route])
        for p, route in enumerate(areas)
    ]
    fewest = min(128, max(20, 2 * sum(map(len, groups.values()))))
    shift = draw_shift_minutes(rng)
    job = shift * log_uniform(rng, 0.05, 0.18)
    conditions = Conditions(
        machines=scale * rng.randint(fewest, 128),
        shifts=rng.randint(16, 42),
        shift_minutes=shift,
        load=rng.uniform(0.7, 0.95),
        job_minutes=job,
        conversion_minutes=job * rng.uniform(0.05, 0.4),
        lead_factor=log_uniform(rng, 1.3, 3),
        least_active=1,
        tooled=rng.choice((0, 0, 0.1)),
        unequal=rng.choice((0, 0.2)),
        limited=False,
    )
    return assemble_factory(rng, products, conditions)


def _draw_areas(rng: Random, steps: int) -> list[str]:
    route: list[str] = []
    while len(route) < steps:
        route += [area for area, (_, chance) in _AREAS.items() if rng.random() < chance]
    return route[:steps]


def _draw_group(rng: Random, area: str, number: int) -> Operation:
    converts = area in ("litho", "implant") and rng.random() < 0.6
    name = f"{area}{number}"
    return Operation(name, name, _AREAS[area][0] * rng.uniform(0.7, 1.4), float(converts))


# Synthetic hybrid flow shops: product families through stages of parallel machines, from order books.


_BOOKS = 4


@dataclass(frozen=True)
class _Stage:
    name: str
    machines: int
    work: float  # a typical lot's own minutes
    handling: int  # minutes for every lot
    conversion: int
    tools: int | None


def draw_flow(rng: Random) -> Factory:
    job = log_uniform(rng, 20, 400)
    count = rng.randint(2, 5)
    converting = rng.randrange(count) if rng.random() < 0.5 else 0
    stages = [_draw_stage(rng, s, job, s == converting or rng.random() < 0.3) for s in range(count)]
    families = [f"family-{f + 1:02}" for f in range(rng.randint(10, 45))]
    skew, spread, size = rng.uniform(0.2, 1.2), rng.uniform(0.4, 1.1), rng.randint(60, 250)
    shares = [rng.lognormvariate(0, skew) for _ in families]
    books = [
        _draw_lots(rng, rng.choices(families, shares, k=_near(rng, size)), stages, spread)
        for _ in range(_BOOKS)
    ]
    spans = [_span(book, stages) for book in books]
    longest_lot = max(sum(lot.minutes.values()) for book in books for lot in book)
    horizon = 1.3 * (max(spans) + longest_lot)
    shift = math.ceil(horizon / rng.randint(16, 64))
    # The last due time over the time that a book needs, and the gap between due times.
    reach, period = log_uniform(rng, 0.85, 2), rng.choice((1, shift, 2 * shift, 4 * shift))
    return Factory(
        machines=tuple(Machine(f"{s.name}-{m + 1}", s.name) for s in stages for m in range(s.machines)),
        routes=tuple(
            RouteStep(family, number, s.name, s.name, minutes_per_lot=float(s.handling), tools=s.tools)
            for family in families
            for number, s in enumerate(stages, start=1)
        ),
        conversions=tuple(Conversion(s.conversion, s.name) for s in stages if s.conversion),
        books={
            f"book-{b + 1}": _with_due_times(rng, books[b], stages, reach * spans[b], period)
            for b in range(_BOOKS)
        },
        shift_minutes=shift,
        shifts=math.ceil(horizon / shift),
        decision_minutes=max(1, round(min(shift / 4, job / 3))),
    )


def _near(rng: Random, size: int) -> int:
    return min(250, max(60, round(size * rng.uniform(0.9, 1.1))))


def _draw_stage(rng: Random, index: int, job: float, converts: bool) -> _Stage:
    machines = rng.randint(2, 6)
    work = job * machines / 4 * rng.uniform(0.65, 1.1)  # so that the stages are about evenly loaded
    return _Stage(
        name=f"stage{index + 1}",
        machines=machines,
        work=work,
        handling=round(work * rng.uniform(0, 0.2)),
        conversion=math.ceil(work * log_uniform(rng, 0.07, 1)) if converts else 0,
        tools=1 if converts and rng.random() < 0.6 else None,
    )


def _draw_lots(rng: Random, families: Sequence[str], stages: Sequence[_Stage], spread: float) -> list[Lot]:
    lots = []
    for number, family in enumerate(families, start=1):
        size = min(6, rng.lognormvariate(-(spread**2) / 2, spread))  # a large lot is long at every stage
        minutes = {
            s.name: float(math.ceil(s.work * size * rng.lognormvariate(0, spread / 2))) for s in stages
        }
        lots.append(Lot(f"L{number}", family, minutes=minutes))
    return lots


def _span(lots: Sequence[Lot], stages: Sequence[_Stage]) -> float:
    """Minutes that the busiest stage, or the busiest tool, needs if most lots start with a conversion."""
    spans = []
    for stage in stages:
        work: dict[str, float] = defaultdict(float)
        for lot in lots:
            work[lot.product] += lot.minutes[stage.name] + stage.handling + 0.7 * stage.conversion
        spans.append(sum(work.values()) / stage.machines)
        if stage.tools:
            spans.append(max(work.values()) / stage.tools)
    return max(spans)


def _with_due_times(
    rng: Random, lots: Sequence[Lot], stages: Sequence[_Stage], last: float, period: int
) -> tuple[Lot, ...]:
    dated = []
    for lot in lots:
        alone = sum(lot.minutes[s.name] + s.handling + s.conversion for s in stages)
        due = max(1.2 * alone, last * rng.uniform(0.08, 1))
        dated.append(replace(lot, due=period * math.ceil(due / period)))
    return tuple(dated)


# Shops in which each job is a product with one lot: job shops, and shops of one step.


# Synthetic classic and flexible job shops, with or without due times.

_MOST_STEPS = 256


def draw_jobshop(rng: Random) -> Factory:
    jobs, machines = _draw_jobs(rng)
    return shop_factory(jobs, machines, "jobshop")


def draw_jobshop_due(rng: Random) -> Factory:
    jobs, machines = _draw_jobs(rng)
    factory = shop_factory(jobs, machines, "jobshop-due")
    # Due times follow what a good schedule achieves, and that uses the fast machines.
    fast = [
        [{m: t for m, t in step.items() if t <= 1.5 * min(step.values())} for step in job] for job in jobs
    ]
    mean_step = sum(map(job_minutes, fast)) / sum(map(len, fast))
    ratio = log_uniform(rng, 0.1, 1) if rng.random() < 0.4 else 0
    conversions = [
        Conversion(math.ceil(mean_step * ratio * rng.uniform(0.5, 1.5)), m.name) for m in factory.machines
    ]
    _, busiest = shop_spans(fast)
    arrivals = busiest * rng.choice((0, 0.3, 0.6, 0.9)) * (1 + ratio)
    queueing = (busiest * (1 + ratio) - 0.7 * arrivals) * log_uniform(rng, 0.4, 1.5)
    lots = []
    for lot, job in zip(factory.books["book"], fast, strict=True):
        release = round(max(0, arrivals * rng.uniform(-0.2, 1)))
        due = release + job_minutes(job) * (1 + ratio) * rng.uniform(1, 1.3) + queueing * rng.random()
        lots.append(replace(lot, release=release, due=math.ceil(due)))
    shifts = math.ceil(factory.shifts * (1 + ratio) + arrivals / factory.shift_minutes)
    return replace(
        factory, conversions=tuple(conversions if ratio else ()), books={"book": tuple(lots)}, shifts=shifts
    )


def _draw_jobs(rng: Random) -> tuple[list[ShopJob], int]:
    count, machines = rng.randint(6, 25), rng.randint(4, 15)
    most_steps = min(15, _MOST_STEPS // count)
    longest = round(log_uniform(rng, 6, 200))
    shortest = max(1, round(longest * rng.choice((0, 0, 0.1, 0.25, 0.5))))
    if rng.random() < 0.25:  # classic: one machine for each step, and no machine twice
        machines = min(machines, most_steps)
        orders = [rng.sample(range(machines), machines) for _ in range(count)]
        return [[{m: rng.randint(shortest, longest)} for m in order] for order in orders], machines

    steps = rng.randint(4, most_steps)
    fewest_steps = rng.choice((steps, max(4, round(0.7 * steps))))
    alternatives = rng.randint(2, min(6, machines))
    inequality = log_uniform(rng, 1.1, 10)  # the most that a step's slowest machine takes over its fastest
    skew = rng.choice((0, 0.4, 0.8))
    eligibility = [rng.lognormvariate(0, skew) for _ in range(machines)]

    def draw_step() -> dict[int, float]:
        by_chance = sorted(range(machines), key=lambda m: rng.expovariate(eligibility[m]))
        minutes = rng.randint(shortest, longest) / math.sqrt(inequality)
        chosen = sorted(by_chance[: rng.randint(1, alternatives)])
        return {m: math.ceil(minutes * rng.uniform(1, inequality)) for m in chosen}

    return [[draw_step() for _ in range(rng.randint(fewest_steps, steps))] for _ in range(count)], machines


# Synthetic shops of one step, whose conversions depend on the pair of products.


def draw_parallel(rng: Random) -> Factory:
    """Unlike machines side by side, half of the time with no due times."""
    machines = rng.randint(2, 8)
    return draw_one_step(rng, machines, rng.randint(3 * machines, 36), dated=rng.random() < 0.5)


def draw_one_machine(rng: Random) -> Factory:
    return draw_one_step(rng, 1, rng.randint(12, 50), dated=True)


class StepRanges(NamedTuple):
    """From which a shop of one step is drawn."""

    inequality: tuple[float, float] = 1.2, 20  # the most that a lot's slowest machine takes over its fastest
    size: tuple[float, float] = 20, 100  # of a lot, in minutes
    conversion: tuple[float, float] = 0.1, 1.5  # the mean, over the mean job
    last_due: tuple[float, float] = 0.6, 1.3  # over the time that the book needs
    first_due: tuple[float, float] = 0.1, 0.7  # over that


def draw_one_step(
    rng: Random,
    machines: int,
    count: int,
    dated: bool,
    ranges: StepRanges = StepRanges(),  # noqa: B008
) -> Factory:
    inequality, ratio = log_uniform(rng, *ranges.inequality), log_uniform(rng, *ranges.conversion)
    sizes = [rng.uniform(*ranges.size) for _ in range(count)]
    jobs = [
        [{m: math.ceil(size * rng.uniform(1, inequality) / math.sqrt(inequality)) for m in range(machines)}]
        for size in sizes
    ]
    factory = shop_factory(jobs, machines, "single-stage")
    job = sum(min(step.values()) for (step,) in jobs) / count
    conversions = [
        Conversion(round(2 * job * ratio * rng.random()), machine.name, before, to_product=after)
        for machine in factory.machines
        for before, after in permutations(factory.products, 2)
    ]
    lots = factory.books["book"]
    if dated:
        last = count * job * (1 + 0.4 * ratio) / machines * rng.uniform(*ranges.last_due)
        earliest, weighted = rng.uniform(*ranges.first_due), rng.random() < 0.5
        lots = [
            replace(
                lot,
                due=math.ceil(job + last * rng.uniform(earliest, 1)),
                importance=rng.choice((0.5, 1, 1, 3, 10)) if weighted else 1,
            )
            for lot in lots
        ]
    objective = rng.choice(("late-lots", "tardiness")) if dated else "makespan"
    return replace(factory, conversions=conversions, books={"book": lots}, objective=objective)


# Factories of many kinds to train one policy on, all small enough to share compiled programs.


_MOST_OPERATIONS = 32
_MOST_LOTS = 3_500
_MOST_JOBS = 25_000
_FEWEST_SHIFTS = 16


class _Kind(NamedTuple):
    draw: Callable[[Random], Factory]
    most_qualifications: int  # steps that one machine may serve


_KINDS = {
    "packaging": _Kind(draw_packaging, 24),
    "fab": _Kind(draw_fab, 24),
    "flow": _Kind(draw_flow, 64),
    "jobshop": _Kind(draw_jobshop, 64),
    "jobshop-due": _Kind(draw_jobshop_due, 64),
    "small-plant": _Kind(draw_small_plant, 48),
    "tooled": _Kind(draw_tooled, 48),
    "bottleneck": _Kind(draw_bottleneck, 48),
    "parallel": _Kind(draw_parallel, 64),
    "one-machine": _Kind(draw_one_machine, 64),
}
KINDS = tuple(_KINDS)
_BY_SEED = KINDS[:5]  # fixed, so that a seed keeps its factory


def varied_factory(seed: int, kind: str | None = None, features: Collection[str] = ()) -> Factory:
    """A synthetic factory, with a demand table at its intended load or with order books of its own.

    Args:
        seed: of all that is random. The factory is named `<kind>-<seed>`.
        kind: one of `KINDS`. By default the seed picks one of the first five.
        features: of an ordinary plant or a fab, as for `with_features`.
    """
    if kind is None:
        kind = Random(f"kind {seed}").choice(_BY_SEED)
    if kind not in _KINDS:
        raise InputError(f"unknown kind of factory {kind!r}: choose from {', '.join(KINDS)}")
    draw, most_qualifications = _KINDS[kind]
    rng = Random(f"varied {kind} {seed}")
    while True:  # most draws fit
        factory = draw(rng)
        shifts = min(factory.shifts, _most_shifts(factory)) if factory.demand else factory.shifts
        if _fits(factory, most_qualifications) and shifts >= min(factory.shifts, _FEWEST_SHIFTS):
            break
    factory = with_features(replace(factory, name=f"{kind}-{seed}", shifts=shifts), features, seed)
    if features and factory.demand and factory.shifts > _most_shifts(factory):
        return replace(factory, shifts=max(1, _most_shifts(factory)))
    return factory


def _fits(factory: Factory, most_qualifications: int) -> bool:
    qualified = Counter(machine for step in factory.steps for machine in step.rates)
    return (
        len(factory.steps) <= _MOST_STEPS
        and len(factory.operations) <= _MOST_OPERATIONS
        and len(qualified) == len(factory.machines)
        and max(qualified.values()) <= most_qualifications
    )


def _most_shifts(factory: Factory) -> int:
    """The longest horizon whose lots and jobs fit with every product active, lots due after it included."""
    steps = Counter(step.product for step in factory.steps)
    mean_lots = (math.sqrt(_MOST_LOTS + 9) - 3) ** 2  # this mean plus six standard deviations is the most
    lots_a_shift = sum(row.lots_per_shift for row in factory.demand)
    jobs_a_shift = sum(row.lots_per_shift * steps[row.product] for row in factory.demand)
    lead = math.ceil(max(row.lead_shifts for row in factory.demand))
    return math.floor(min(mean_lots / lots_a_shift - lead, _MOST_JOBS / jobs_a_shift))

"""The synthetic factories on which it is trained and validated. A family shares its compiled programs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from random import Random
from statistics import fmean
from typing import NamedTuple

from jaxfab.factory.generator import (
    FAB_FEATURES,
    SHOP_FEATURES,
    draw_book,
    random_features,
    varied_factory,
    with_features,
)
from jaxfab.floor.arrays import BEYOND_PAPER, FAB_RULES, RULES, SHOP_RULES
from jaxfab.floor.releases import flowing_lots
from jaxfab.model import Factory, Lot, Release, RouteStep
from jaxfab.scenarios.draws import log_uniform
from jaxfab.scenarios.fab_features import with_releases
from jaxfab.scenarios.features import Workload, add_ovens, rows_on, stretched
from jaxfab.scenarios.varied import StepRanges, draw_fab, draw_one_step

# Generator seeds below 1,000,000 train, the next million validate, and benchmarks/quality.py tests beyond.
VALIDATION_SEEDS = 1_000_000
MOST_SHIFTS = 40  # of a plant, where many factories teach more than long episodes
MOST_CONVERSIONS = 30_000  # rows, of a shop of one step


class Drawn(NamedTuple):
    factory: Factory
    book: list[Lot] | None = None  # that is played to its end, in place of drawn episodes
    demand: float = 1


def _with_objective(rng: Random, factory: Factory, shares: Mapping[str, float]) -> Factory:
    return replace(factory, objective=rng.choices(list(shares), list(shares.values()))[0])


def _weighted(rng: Random, lots: list[Lot]) -> list[Lot]:
    """Most books have lots of one importance; others have a few rush orders, or a weight for each."""
    weights = rng.choice([(1,), (1,), (1,), (1, 1, 1, 1, 0.5, 3, 10), range(rng.randint(4, 12))])
    return [replace(lot, importance=rng.choice(weights)) for lot in lots]


def _running(rng: Random, factory: Factory, books: bool = True) -> Drawn:
    """From light load to overload, under either queue order."""
    factory = replace(factory, queue_order=rng.choice(("arrival", "any")))
    factory = _with_objective(rng, factory, {"late-lots": 0.72, "tardiness": 0.2, "cycle-time": 0.08})
    if not factory.demand:
        lots = list(rng.choice(list(factory.books.values())))
    elif books and rng.random() < 0.15:
        lots = draw_book(factory, rng.getrandbits(32))
    else:
        return Drawn(factory, demand=rng.choice((1, 1, rng.uniform(0.7, 1.2))))
    return Drawn(
        replace(factory, objective="makespan") if rng.random() < 0.12 else factory, _weighted(rng, lots)
    )


def line(rng: Random, seed: int) -> Drawn:
    kinds = {"packaging": 5, "tooled": 4, "bottleneck": 3, "small-plant": 3, "fab": 2, "flow": 3}
    return _running(rng, varied_factory(seed, rng.choices(list(kinds), list(kinds.values()))[0]))


def _plant_features(rng: Random, seed: int) -> tuple[str, ...]:
    return *random_features(seed), *(name for name in SHOP_FEATURES if rng.random() < 0.12)


def plant(rng: Random, seed: int) -> Drawn:
    kind = rng.choice(("small-plant", "small-plant", "tooled", "flow", "packaging", "bottleneck"))
    factory = varied_factory(seed, kind, _plant_features(rng, seed))
    return _running(
        rng, replace(factory, shifts=min(factory.shifts, MOST_SHIFTS)) if factory.demand else factory
    )


def _fab_features(rng: Random) -> list[str]:
    return rng.sample(FAB_FEATURES[:-1], rng.randint(1, len(FAB_FEATURES) - 1))


def fab(rng: Random, seed: int) -> Drawn:
    factory = varied_factory(seed, rng.choice(("fab", "fab", "small-plant")), _fab_features(rng))
    return _running(rng, factory, books=False)


def _evenly_loaded(rng: Random, factory: Factory) -> Factory:
    """A real fab buys no more machines of a kind than it needs, so lots queue at many."""
    work, factors = Workload(factory), dict[RouteStep, float]()
    for step in work.busy_steps():
        load = fmean(work.loads[machine] for machine in step.rates) / max(work.loads)
        factors |= dict.fromkeys(rows_on(factory, step.rates), rng.uniform(0.8, 1) / load)
    return stretched(factory, factors, lambda row: row)


def steady(rng: Random, seed: int) -> Drawn:
    """Of up to 384 machines that are often down, and mostly with a few hot lots."""
    factory = draw_fab(rng, rng.randint(1, 3))
    factory = add_ovens(rng, factory) if rng.random() < 0.7 else factory
    factory = _evenly_loaded(rng, with_features(factory, _fab_features(rng), seed))
    work, down = Workload(factory), rng.uniform(0.04, 0.15)
    repairs = [work.mean_job * log_uniform(rng, 1.5, 10) for _ in factory.breakdowns]
    breakdowns = [
        replace(row, mttr_minutes=round(minutes), mtbf_minutes=round(minutes * (1 - down) / down))
        for row, minutes in zip(factory.breakdowns, repairs, strict=True)
    ]
    demand = rng.uniform(1.02, 1.2) * (1 - down) * factory.horizon / work.peak()
    factory = with_releases(rng, replace(factory, breakdowns=breakdowns))
    hot = [
        replace(row, every_minutes=round(row.every_minutes * rng.uniform(15, 50)), importance=3)
        for row in factory.releases
        if rng.random() < 0.6
    ]
    factory = replace(
        factory, releases=[*factory.releases, *hot], queue_order=rng.choice(("arrival", "any", "any"))
    )
    factory = _with_objective(rng, factory, {"late-lots": 0.65, "tardiness": 0.1, "cycle-time": 0.25})
    return Drawn(factory, demand=demand)


def with_leads(rng: Random, factory: Factory, waiting: float) -> Factory:
    """A fab promises about what it achieves. Its lots wait so many minutes for each of their work."""
    margin = rng.uniform(0.97, 1.25)

    def lead(row: Release) -> int:
        work = flowing_lots(replace(factory, releases=[row])) * row.every_minutes
        return round(margin * rng.uniform(0.95, 1.05) * work * (1 + waiting / row.importance))

    return replace(factory, releases=[replace(row, lead_minutes=lead(row)) for row in factory.releases])


def _of_book(rng: Random, factory: Factory) -> Drawn:
    (lots,) = factory.books.values()
    if lots[0].due is None:
        shares = {"makespan": 0.6, "late-lots": 0.3, "cycle-time": 0.1}
        return Drawn(_with_objective(rng, factory, shares), list(lots))
    shares = {"tardiness": 0.5, "late-lots": 0.4, "makespan": 0.05, "cycle-time": 0.05}
    return Drawn(_with_objective(rng, factory, shares), _weighted(rng, list(lots)))


def _step_ranges(rng: Random, machines: int) -> StepRanges:
    """Wider than the kinds' own: lots that are all late, and conversions that dwarf a fast machine's job."""
    ranges = StepRanges(size=(rng.uniform(20, 60), 100), last_due=(0.15, 1.4), first_due=(0, 0.8))
    if machines == 1 or rng.random() < 0.35:
        return ranges
    return ranges._replace(
        inequality=(10, 200), size=(rng.uniform(60, 100), 100), conversion=(0.15, machines)
    )


def shop(rng: Random, seed: int) -> Drawn:
    kind = rng.choice(("jobshop", "jobshop", "jobshop-due", "parallel", "one-machine"))
    if kind == "one-machine":
        return _of_book(rng, draw_one_step(rng, 1, rng.randint(12, 80), True, _step_ranges(rng, 1)))
    if kind == "parallel":
        machines = round(log_uniform(rng, 2, 24))
        most = min(math.isqrt(MOST_CONVERSIONS // machines), 12 * machines)
        count = rng.randint(min(2 * machines, most), most)
        dated = rng.random() < 0.35
        return _of_book(rng, draw_one_step(rng, machines, count, dated, _step_ranges(rng, machines)))
    return _of_book(rng, varied_factory(seed, kind))


def workshop(rng: Random, seed: int) -> Drawn:
    kind = rng.choice(("jobshop", "jobshop-due", "jobshop-due", "parallel"))
    return _of_book(rng, varied_factory(seed, kind, _plant_features(rng, seed)))


class Family(NamedTuple):
    draw: Callable[[Random, int], Drawn]
    rules: frozenset[str]
    draws: int  # in a round, on each device
    at_once: int  # factories that take turns
    validated: int  # factories
    group: str = "running"  # the "small" ones learn from the best of several plays, and not from rewards
    pairs: int = 6  # of perturbations that evolution plays in each draw
    buckets: Mapping[str, int] = {}  # least sizes, beyond the usual


class Group(NamedTuple):
    """Families that share evolution's directions."""

    directions: int
    nudge: float  # by how much a perturbation changes an option's lead
    rate: float  # the step along it, for a typical gain


GROUPS = {
    "running": Group(directions=192, nudge=0.5, rate=0.01),
    "steady": Group(directions=64, nudge=1, rate=0.03),
    "small": Group(directions=256, nudge=1.5, rate=0.003),
}
_OF_PLANTS = frozenset(RULES) - FAB_RULES
_OF_FABS = frozenset(RULES) - SHOP_RULES - {"hours", "resources", "precedence", "convert_ahead"}
_LARGE = {
    "machines": 384,
    "steps": 1024,
    "qualifications": 32768,
    "operations": 64,
    "lots": 6144,
    "windows": 512,
}
FAMILIES = {
    "lines": Family(line, _OF_PLANTS - BEYOND_PAPER, draws=14, at_once=210, validated=96),
    "plants": Family(plant, _OF_PLANTS, draws=8, at_once=120, validated=96),
    "fabs": Family(fab, _OF_FABS - {"releases"}, draws=3, at_once=60, validated=20),
    "steady": Family(
        steady, _OF_FABS, draws=2, at_once=16, validated=12, group="steady", pairs=2, buckets=_LARGE
    ),
    "shops": Family(
        shop, _OF_PLANTS - BEYOND_PAPER, draws=30, at_once=300, validated=100, group="small", pairs=16
    ),
    "workshops": Family(workshop, _OF_PLANTS, draws=6, at_once=60, validated=64, group="small", pairs=16),
}

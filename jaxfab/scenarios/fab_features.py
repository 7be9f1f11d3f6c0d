"""Give a synthetic factory the features of a wafer fab."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from random import Random

from jaxfab.common.errors import InputError
from jaxfab.model import NO_SETUP, Factory, Release, RouteStep, Step

_STEADY_LOAD = 0.85  # of that of a demand table, whose backlog ends with the episode


def _with_cells(factory: Factory, cells: Mapping[Step, Mapping[str, object]]) -> Factory:
    """Each of a step's rows gets its cells."""
    numbered = {(step.product, step.number): own for step, own in cells.items()}

    def changed(row: RouteStep) -> RouteStep:
        return replace(row, **numbered.get((row.product, row.step), {}))  # type: ignore[arg-type]

    return replace(factory, routes=list(map(changed, factory.routes)))


def _some_operations(rng: Random, factory: Factory, least: float, most: float) -> list[str]:
    return rng.sample(factory.operations, math.ceil(len(factory.operations) * rng.uniform(least, most)))


def add_wait_limits(rng: Random, factory: Factory, job: float) -> Factory:
    """`job` is the mean one's minutes."""
    limits = {name: job * rng.uniform(1.5, 6) for name in _some_operations(rng, factory, 0.25, 0.5)}
    steps = [step for route in factory.route_of.values() for step in route[:-1] if step.operation in limits]
    lags = {step: max(row.lag_minutes for row in step.rows.values()) for step in steps}
    return _with_cells(
        factory, {step: {"max_wait_minutes": lags[step] + round(limits[step.operation])} for step in steps}
    )


def add_least_batches(rng: Random, factory: Factory) -> Factory:
    """At the operations that only ovens do."""
    least = dict.fromkeys(factory.operations, rng.choice((2, 2, 3)))
    for step in factory.steps:
        least[step.operation] = min(least[step.operation], *(factory.machines[m].capacity for m in step.rows))
    return replace(factory, routes=[replace(row, min_batch=least[row.operation]) for row in factory.routes])


def add_ties(rng: Random, factory: Factory) -> Factory:
    """At one or two operations to which routes return, a lot keeps the machine of its first visit."""
    first: dict[tuple[str, str, frozenset[int]], int] = {}
    returns = {}
    for step in factory.steps:
        number = first.setdefault((step.product, step.operation, frozenset(step.rows)), step.number)
        single = all(factory.machines[m].capacity == 1 for m in step.rows)
        if number < step.number and len(step.rows) > 1 and single:
            returns[step] = number
    operations = sorted({step.operation for step in returns})
    chosen = rng.sample(operations, min(len(operations), rng.randint(1, 2)))
    return _with_cells(
        factory, {step: {"same_machine_as": n} for step, n in returns.items() if step.operation in chosen}
    )


def add_named_setups(rng: Random, factory: Factory) -> Factory:
    """At some operations without tools, the products share two or three recipes."""
    tooled = {step.operation for step in factory.steps if step.tools}
    chosen = set(_some_operations(rng, factory, 0.3, 0.6)) - tooled
    recipes = {product: rng.randint(1, 3) for product in factory.products}
    steps = (step for step in factory.steps if step.operation in chosen)
    machines = [
        machine.with_setup(NO_SETUP) if setup[1] in chosen else machine
        for machine, setup in zip(factory.machines, factory.starting_setups, strict=True)
    ]
    return _with_cells(
        replace(factory, machines=machines),
        {step: {"setup": f"{step.operation} recipe {recipes[step.product]}"} for step in steps},
    )


def add_campaigns(rng: Random, factory: Factory) -> Factory:
    """After the longer half of the conversions."""
    minutes, lots = sorted(row.minutes for row in factory.conversions), rng.randint(2, 5)
    long = max(minutes[len(minutes) // 2], 1)
    rows = [replace(row, min_lots=lots) if row.minutes >= long else row for row in factory.conversions]
    return replace(factory, conversions=rows)


def add_chance(rng: Random, factory: Factory) -> Factory:
    """A sampled step sends a few lots back to the one before it."""
    spread, sample, rework = (round(rng.uniform(*x), 2) for x in ((0.05, 0.3), (0.3, 0.8), (0.02, 0.1)))
    inspections = _some_operations(rng, factory, 0.1, 0.25)
    cells: dict[Step, dict[str, object]] = {step: {"spread": spread} for step in factory.steps}
    for route in factory.route_of.values():
        for before, step in pairwise(route):
            if step.operation in inspections:
                cells[step] |= {"sample": sample, "rework": rework, "rework_to": before.number}
    return replace(
        _with_cells(factory, cells),
        maintenance=[replace(row, flexible=True, spread=spread) for row in factory.maintenance],
        breakdowns=[replace(row, interrupts=True) for row in factory.breakdowns],
    )


def with_releases(rng: Random, factory: Factory) -> Factory:
    if not factory.demand:
        raise InputError(f"{factory.name}: the feature releases needs a demand table, and it has none")
    shift, arrivals = factory.shift_minutes, rng.choice(("even", "random"))
    releases = [
        Release(
            product=row.product,
            every_minutes=round(shift / (_STEADY_LOAD * factory.default_demand * lots), 2),
            arrivals=arrivals,
            units=row.units,
            lead_minutes=round(row.lead_shifts * shift),
        )
        for row in factory.demand
        if (lots := row.lots_per_shift * row.active)
    ]
    return replace(factory, demand=(), releases=releases, default_demand=1.0)

"""Add ovens, lags, shared resources and converting ahead to a synthetic factory."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from random import Random

from jaxfab.factory.generator.distributions import log_uniform
from jaxfab.factory.generator.plant.workload import Workload
from jaxfab.factory.model import Conversion, Factory, Resource, RouteStep

_MOST_MOULDS = 12


def rows_on(factory: Factory, machines: Collection[int]) -> set[RouteStep]:
    """The rows of `routes` that name any of `machines`."""
    return {row for row in factory.routes if any(m in machines for m in factory.named(row.machines))}


def stretched(
    factory: Factory, factors: Mapping[RouteStep, float], change: Callable[[RouteStep], RouteStep]
) -> Factory:
    """The jobs of the rows in `factors` take so many times as long, and `change` is made to those rows."""
    own = {(row.product, row.operation): factor for row, factor in factors.items()}

    def longer(row: RouteStep) -> RouteStep:
        per_unit, per_lot = (
            float(f"{x * factors[row]:.4g}") for x in (row.minutes_per_unit, row.minutes_per_lot)
        )
        return replace(change(row), minutes_per_unit=per_unit, minutes_per_lot=per_lot)

    books = {
        name: [
            replace(
                lot,
                minutes={
                    op: float(round(x * own.get((lot.product, op), 1))) for op, x in lot.minutes.items()
                },
            )
            for lot in lots
        ]
        for name, lots in factory.books.items()
    }
    return replace(
        factory, routes=[longer(row) if row in factors else row for row in factory.routes], books=books
    )


def add_ovens(rng: Random, factory: Factory) -> Factory:
    """A busy stage's jobs grow so long that its ovens keep up only if they run fairly full."""
    ovens = rng.choice(Workload(factory).busy_steps()[:2]).rates
    capacity, names = rng.randint(3, 6), ("hot", "warm", "slow")[: rng.randint(1, 3)]
    batches = {product: rng.choice(names) for product in factory.products}
    factors = dict.fromkeys(rows_on(factory, ovens), capacity * rng.uniform(0.6, 0.8))
    factory = stretched(factory, factors, lambda row: replace(row, batch=batches[row.product]))
    machines = [
        replace(m, capacity=capacity) if row in ovens else m for row, m in enumerate(factory.machines)
    ]
    return replace(factory, machines=machines)


def add_lags(rng: Random, factory: Factory) -> Factory:
    job, operations = Workload(factory).mean_job, factory.operations
    drying = rng.sample(operations, math.ceil(len(operations) * rng.uniform(0.15, 0.4)))
    lags = {operation: job * log_uniform(rng, 1, 8) for operation in drying}
    shares = {product: rng.choice((0, 0.5, 1, 1, 1.5)) for product in factory.products} | {
        factory.products[0]: 1
    }
    routes = [
        replace(row, lag_minutes=round(lags.get(row.operation, 0) * shares[row.product]))
        for row in factory.routes
    ]
    return replace(factory, routes=routes)


def convert_ahead(rng: Random, factory: Factory) -> Factory:
    return replace(_converting(rng, factory), convert_ahead=True)


def add_setters(rng: Random, factory: Factory) -> Factory:
    factory = _converting(rng, factory)
    return _sharing(rng, factory, "conversion", {"setter": factory.routes})


def add_operators(rng: Random, factory: Factory) -> Factory:
    """One pool tends the busier machines, but not in a job that runs on unattended."""
    steps = Workload(factory).busy_steps()
    tended: set[int] = set()
    wanted = max(2, len(factory.machines) * rng.uniform(0.3, 0.8))
    for step in steps:
        if len(tended) < wanted:
            tended.update(step.rates)
    rows = {row for row in rows_on(factory, tended) if row.when_closed != "run"}
    return _sharing(rng, factory, "job", {"operator": rows})


def add_moulds(rng: Random, factory: Factory) -> Factory:
    """At a busy stage of several machines, a few products share each mould."""
    steps = Workload(factory).busy_steps()
    presses = next((step.rates for step in steps if len(step.rates) > 1), range(len(factory.machines)))
    rows = rows_on(factory, presses)
    products = sorted({row.product for row in rows})
    rng.shuffle(products)
    count = min(len(products), _MOST_MOULDS, math.ceil(len(presses) * rng.uniform(1, 1.5)))
    users = {
        f"mould-{k + 1}": {row for row in rows if row.product in products[k::count]} for k in range(count)
    }
    return _sharing(rng, factory, "job", users)


def _converting(rng: Random, factory: Factory) -> Factory:
    if factory.conversions:
        return factory
    return replace(
        factory, conversions=[Conversion(math.ceil(Workload(factory).mean_job * rng.uniform(0.2, 0.7)))]
    )


def _sharing(
    rng: Random, factory: Factory, during: str, users: Mapping[str, Collection[RouteStep]]
) -> Factory:
    """Add a resource for each of `users`, so few that it is about as busy as the busiest machine."""
    work, tightness = Workload(factory), rng.uniform(0.85, 1.1)
    sets = {name: set(rows) for name, rows in users.items()}
    resources = []
    for name, rows in sets.items():
        held = sum(work.held(visit, jobs, during) for visit, jobs in work.visits if visit.row in rows)
        resources.append(Resource(name, max(1, round(held / max(work.loads) / tightness)), during))
    routes = [
        replace(row, needs=(*row.needs, *(name for name, rows in sets.items() if row in rows)))
        for row in factory.routes
    ]
    return replace(factory, routes=routes, resources=(*factory.resources, *resources))

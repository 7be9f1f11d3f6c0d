"""Give a synthetic plant's operators shifts, its lags working days and its ovens a load in units."""

from dataclasses import replace
from datetime import time
from random import Random
from statistics import fmean

from jaxfab.model import Demand, Factory, Lot, Resource, RouteStep
from jaxfab.model.calendar import DAY
from jaxfab.scenarios.draws import log_uniform

_OPERATOR, _FOREMAN = "operator", "foreman"


def add_people(rng: Random, factory: Factory) -> Factory:
    """The early shift has what the late one lacks. A foreman stands in for an operator at one operation."""
    pool = next(row for row in factory.resources if row.name == _OPERATOR)
    more, change = round(pool.count * rng.uniform(0, 0.4)), time(rng.choice((12, 13, 14)))
    people = [
        Resource(_OPERATOR, pool.count + more, "work", "daily", time(2), change),
        Resource(_OPERATOR, max(pool.count - more, 1), "work", "daily", change, time(2)),
        Resource(_FOREMAN, 1, "work"),
    ]
    tended = sorted({row.operation for row in factory.routes if _OPERATOR in row.needs})
    rng.shuffle(tended)
    wanted = [f"{_OPERATOR} or {_FOREMAN}", *[f"2 x {_OPERATOR}"] * (pool.count - more > 3)]
    needs = dict(zip(tended, wanted, strict=False))

    def staffed(row: RouteStep) -> RouteStep:
        return replace(row, needs=[needs.get(row.operation, x) if x == _OPERATOR else x for x in row.needs])

    others = (row for row in factory.resources if row is not pool)
    return replace(factory, resources=[*others, *people], routes=list(map(staffed, factory.routes)))


def add_lag_days(rng: Random, factory: Factory) -> Factory:
    """The longest lag becomes one too, however short it is."""
    least = min(4 * 60, max(row.lag_minutes for row in factory.routes) or 1)
    routes = [
        replace(row, lag_minutes=0, lag_days=max(round(row.lag_minutes / DAY), 1))
        if row.lag_minutes >= least
        else row
        for row in factory.routes
    ]
    return replace(factory, routes=routes)


def add_loads(rng: Random, factory: Factory) -> Factory:
    """A lot takes about one of the places that its oven had."""
    lots: list[Demand | Lot] = [*factory.demand, *(lot for book in factory.books.values() for lot in book)]
    sizes = {
        product: round(log_uniform(rng, 0.5, 1.5) * 100 / fmean(own), 3)
        for product in factory.products
        if (own := [lot.units for lot in lots if lot.product == product])
    }
    machines = [
        replace(m, capacity=100, capacity_units=100.0 * m.capacity) if m.capacity > 1 else m
        for m in factory.machines
    ]
    routes = [replace(row, size=sizes.get(row.product, 1)) if row.batch else row for row in factory.routes]
    return replace(factory, machines=machines, routes=routes)

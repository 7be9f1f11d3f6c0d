"""Figures of a generated factory, worked out from its tables alone."""

from collections import Counter

from jaxfab.files.reading import read_factory
from jaxfab.files.writing import write_factory
from jaxfab.model.rows import processing_minutes

TABLES = "machines", "routes", "conversions", "maintenance", "breakdowns", "demand", "releases"
SETTINGS = (
    "name",
    "shift_minutes",
    "shifts",
    "decision_minutes",
    "conversion_limit",
    "default_demand",
    "start",
)


def contents(factory):
    tables = {table: list(getattr(factory, table)) for table in TABLES}
    books = {name: list(lots) for name, lots in factory.books.items()}
    return tables | {key: getattr(factory, key) for key in SETTINGS} | {"books": books}


def assert_survives_writing(factory, folder):
    write_factory(factory, folder, overwrite=True)
    assert contents(read_factory(folder)) == contents(factory)


def bottleneck_load(factory, multiplier=1):
    """The busiest machines' share of time at mean demand, when each takes lots in proportion to its speed."""
    loads = Counter()
    for row in factory.demand:
        for step in factory.route_of[row.product]:
            speed = sum(1 / (rate.per_lot + row.units * rate.per_unit) for rate in step.rates.values())
            loads[frozenset(step.rates)] += multiplier * row.lots_per_shift * row.active / speed
    return max(loads.values()) / factory.shift_minutes


def assert_cannot_get_stuck(factory, lots):
    conversion = max((row.minutes for row in factory.conversions), default=0)
    assert factory.conversion_limit is None or conversion <= factory.conversion_limit
    if factory.maintenance:
        job = max(
            processing_minutes(lot, step.operation, rate)
            for lot in lots
            for step in factory.route_of[lot.product]
            for rate in step.distinct_rates
        )
        assert all(conversion + job <= row.every - row.minutes for row in factory.maintenance)
    holders = Counter((machine.product, machine.operation) for machine in factory.machines)
    assert all(step.tools is None or step.tools >= max(1, holders[step.setup]) for step in factory.steps)

"""Small, odd factories with the rules of a wafer fab, by seed."""

from contextlib import suppress
from dataclasses import replace
from random import Random

from jaxfab.common.errors import InputError
from jaxfab.model import Breakdown, Demand, Maintenance, Release
from tests.support.factories import PLANT_FEATURES, random_plant

FAB_FEATURES = ("waits", "ties", "min_batch", "min_lots", "setups")


def random_fab(seed, *, lots=10):
    """(factory, lots) with the mix of `FAB_FEATURES` that the seed's last five bits spell."""
    rng, features = Random(f"fab {seed}"), [x for bit, x in enumerate(FAB_FEATURES) if seed >> bit & 1]
    others = [x for x in PLANT_FEATURES if rng.random() < 0.3] + ["batches"] * ("min_batch" in features)
    plant, book = random_plant(seed, others, lots=lots, roomy=True)
    for _ in range(100):
        with suppress(InputError):  # such as tied steps with no machine in common
            return _with(rng, plant, features), book
    return _with(rng, plant, set(features) - {"ties"}), book


def _with(rng, plant, features):
    cells, conversions, machines = {}, plant.conversions, plant.machines
    for route in plant.route_of.values():
        for place, step in enumerate(route):
            own = cells[step.product, step.number] = {}
            if "waits" in features and route[place + 1 :] and rng.random() < 0.7:
                to = rng.choice(route[place + 1 :]).number
                own |= {"max_wait_minutes": rng.choice((0, 10, 40, 250)), "max_wait_to": to}
            if "ties" in features and place and rng.random() < 0.6:
                own["same_machine_as"] = rng.choice(route[:place]).number
            if "setups" in features and step.tools is None:
                own["setup"] = rng.choice(("", "red", "red", "blue", "none"))
    routes = [replace(row, **cells[row.product, row.step]) for row in plant.routes]
    if "min_batch" in features:
        machines = [replace(machine, capacity=max(machine.capacity, 3)) for machine in machines]
        sizes = {
            x: {"min_batch": rng.randint(1, 3), "max_batch": rng.choice((None, 3))} for x in plant.operations
        }
        routes = [replace(row, minutes_per_lot=20.0, **sizes[row.operation]) for row in routes]
    if "min_lots" in features:
        conversions = [replace(row, min_lots=rng.choice((1, 2, 3))) for row in conversions]
    objective = rng.choice(("late-lots", "late-lots", "cycle-time"))
    return replace(plant, machines=machines, routes=routes, conversions=conversions, objective=objective)


def with_chance(seed):
    """Such a factory with every kind of chance, and releases or else a demand table."""
    rng, (factory, _) = Random(f"chance {seed}"), random_fab(seed)
    cells = {
        (step.product, step.number): {
            "sample": rng.choice((1, 1, 0.5)),
            "spread": rng.choice((0, 0.3, 1)),
            **rng.choice(({}, {"rework": 0.4, "rework_to": rng.choice(route[: place + 1]).number})),
        }
        for route in factory.route_of.values()
        for place, step in enumerate(route)
    }
    source = {
        "releases": [
            Release(
                name,
                rng.choice((45.5, 120)),
                rng.choice(("even", "random")),
                10,
                lead_minutes=rng.choice((None, 150)),
            )
            for name in factory.products
        ]
    }
    return replace(
        factory,
        routes=[replace(row, **cells[row.product, row.step]) for row in factory.routes],
        maintenance=[
            *factory.maintenance,
            Maintenance("M1", 50, 20, 170, spread=0.5, flexible=True),
            Maintenance("", 30, 10, every_units=70),
        ],
        breakdowns=[Breakdown("", 150, 15, interrupts=rng.random() < 0.7)],
        shift_minutes=240,
        shifts=4,
        **(source if seed % 4 else {"demand": [Demand(name, 3, units=10) for name in factory.products]}),
    )

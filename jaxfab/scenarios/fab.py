"""Synthetic wafer fabs: a few products that pass the same machine groups layer after layer."""

from collections import Counter
from random import Random

from jaxfab.model import Factory
from jaxfab.scenarios.assembly import Conditions, Operation, Product, assemble_factory, draw_shift_minutes
from jaxfab.scenarios.draws import log_uniform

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


def draw_fab(rng: Random) -> Factory:
    lengths = [rng.randint(20, 60) for _ in range(rng.randint(2, 5))]
    areas = [_draw_areas(rng, length) for length in lengths]
    visits = Counter(area for route in areas for area in route)
    steps_a_group = rng.uniform(6, 16)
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
        machines=rng.randint(fewest, 128),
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

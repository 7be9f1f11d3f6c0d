"""Random draws: of numbers, and of an order book from a factory's demand table."""

import math
from random import Random

from jaxfab.common.errors import InputError
from jaxfab.model import Factory, Lot

# Draws that the `random` module lacks.


def log_uniform(rng: Random, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def poisson(rng: Random, mean: float) -> int:
    count = 0
    while (mean := mean - rng.expovariate(1)) > 0:
        count += 1
    return count


# An example order book from a factory's demand table.


def draw_book(factory: Factory, seed: int, demand: float | None = None) -> list[Lot]:
    """An order book of the lots that are due within the horizon, by due time.

    Args:
        factory: it must have a demand table.
        seed: of the draw.
        demand: multiplies the table, as in an episode. By default the factory's own.
    """
    if not factory.demand:
        raise InputError(f"{factory.name} has no demand table to draw an order book from")
    multiplier = factory.default_demand if demand is None else demand
    rng = Random(f"book {seed}")
    ordered = [row for row in factory.demand if rng.random() < row.active]
    lots: list[Lot] = []
    for shift in range(1, factory.shifts + 1):
        due = shift * factory.shift_minutes
        for row in ordered:
            lead = round(row.lead_shifts * factory.shift_minutes)
            route = factory.route_of[row.product]
            # A lot released before minute 0 is as far along its route as along its lead time.
            step = route[(lead - due) * len(route) // lead].number if lead > due else None
            for _ in range(poisson(rng, row.lots_per_shift * multiplier)):
                lots.append(Lot(f"L{len(lots) + 1}", row.product, row.units, due, max(0, due - lead), step))
    return lots

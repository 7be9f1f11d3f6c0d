"""Synthetic shops of one step, whose conversions depend on the pair of products."""

import math
from dataclasses import replace
from itertools import permutations
from random import Random

from jaxfab.factory.generator.distributions import log_uniform
from jaxfab.factory.generator.shop import shop_factory
from jaxfab.factory.model import Conversion, Factory


def draw_parallel(rng: Random) -> Factory:
    """Unlike machines side by side, half of the time with no due times."""
    machines = rng.randint(2, 8)
    return _draw(rng, machines, rng.randint(3 * machines, 36), dated=rng.random() < 0.5)


def draw_one_machine(rng: Random) -> Factory:
    return _draw(rng, 1, rng.randint(12, 50), dated=True)


def _draw(rng: Random, machines: int, count: int, dated: bool) -> Factory:
    inequality, ratio = log_uniform(rng, 1.2, 20), log_uniform(rng, 0.1, 1.5)
    sizes = [rng.uniform(20, 100) for _ in range(count)]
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
        last = count * job * (1 + 0.4 * ratio) / machines * rng.uniform(0.6, 1.3)
        earliest, weighted = rng.uniform(0.1, 0.7), rng.random() < 0.5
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

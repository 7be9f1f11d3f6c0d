"""Shops in which each job is a product with one lot: job shops, and shops of one step."""

import math
from dataclasses import replace
from itertools import permutations
from random import Random

from jaxfab.files.importing import ShopJob, job_minutes, shop_factory, shop_spans
from jaxfab.model import Conversion, Factory
from jaxfab.scenarios.draws import log_uniform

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

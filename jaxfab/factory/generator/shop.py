"""A job shop as a factory: each job is a product with one lot. Serves the importer and the generator."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean

from jaxfab.factory.model import Factory, Lot, Machine, RouteStep

ShopStep = Mapping[int, float]  # machine, counted from 0: minutes
ShopJob = Sequence[ShopStep]


def shop_factory(jobs: Sequence[ShopJob], machines: int, name: str, first_machine: int = 1) -> Factory:
    """`first_machine` is the number in the first machine's name. The lots are the book "book"."""
    names = [f"M{first_machine + m}" for m in range(machines)]
    routes = []
    for j, job in enumerate(jobs, start=1):
        for number, step in enumerate(job, start=1):
            # Naming the operation after the fastest machine keeps operations as few as machines.
            operation = f"op-{names[min(sorted(step), key=step.__getitem__)]}"
            for m, minutes in step.items():
                routes.append(RouteStep(f"J{j}", number, operation, names[m], minutes_per_lot=float(minutes)))
    decision = max(1, round(fmean(fmean(step.values()) for job in jobs for step in job) / 2))
    shift = 12 * decision
    longest_job, busiest_machine = shop_spans(jobs)
    return Factory(
        machines=tuple(Machine(machine) for machine in names),
        routes=tuple(routes),
        books={"book": tuple(Lot(f"J{j}", f"J{j}") for j in range(1, len(jobs) + 1))},
        name=name,
        shift_minutes=shift,
        shifts=max(1, math.ceil(1.5 * (longest_job + busiest_machine) / shift)),
        decision_minutes=decision,
    )


def shop_spans(jobs: Sequence[ShopJob]) -> tuple[float, float]:
    """Minutes of the longest job and the busiest machine, with each step shared evenly by its machines."""
    load: dict[int, float] = defaultdict(float)
    for job in jobs:
        for step in job:
            for m, minutes in step.items():
                load[m] += math.ceil(minutes) / len(step)
    return max(job_minutes(job) for job in jobs), max(load.values())


def job_minutes(job: ShopJob) -> float:
    """A job's processing minutes, each step at the mean of its machines."""
    return sum(fmean(map(math.ceil, step.values())) for step in job)

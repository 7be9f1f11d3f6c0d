"""Turn a rollout's log into the rows of a schedule."""

from collections.abc import Sequence

import numpy as np

from jaxfab.env.padding import rounded
from jaxfab.env.plant import Book, Plant
from jaxfab.factory.model import Factory, Job


def log_rows(plant: Plant, book: Book) -> int:
    """Room for every job of the book."""
    return rounded(int(np.asarray(plant.steps.to_go)[np.asarray(book.step)].sum()), "jobs", roomy=True)


def logged_jobs(factory: Factory, names: Sequence[str], book: Book, log: np.ndarray) -> list[Job]:
    """`names` are the lots', by row of the order book."""
    rows, jobs = np.asarray(book.row).tolist(), []
    for lot, row, machine, conversion, start, end in log[log[:, 0] > 0].tolist():
        step = factory.steps[row - 1]
        where = step.product, step.number, step.operation, factory.machines[machine].name
        jobs.append(Job(names[rows[lot]], *where, conversion, start, end))
    return jobs

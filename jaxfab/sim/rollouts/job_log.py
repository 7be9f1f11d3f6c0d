"""Turn a rollout's log into the rows of a schedule."""

from collections.abc import Sequence

import numpy as np

from jaxfab.factory.model import Factory, Job
from jaxfab.sim.arrays import FactoryArrays, LotArrays
from jaxfab.sim.encoding.padding import rounded
from jaxfab.sim.state import DispatchedJob


def log_rows(arrays: FactoryArrays, book: LotArrays) -> int:
    """Room for every job of the book."""
    return rounded(int(np.asarray(arrays.steps.to_go)[np.asarray(book.step)].sum()), "jobs", bucketed=True)


def log_columns(log: np.ndarray) -> DispatchedJob:
    """The log's jobs, without its padding, as (jobs,) columns by name."""
    columns = log.astype(np.int64).T
    return DispatchedJob._make(columns[:, DispatchedJob._make(columns).lot > 0])


def logged_jobs(factory: Factory, names: Sequence[str], book: LotArrays, log: np.ndarray) -> list[Job]:
    """`names` are the lots', by row of the order book."""
    rows, jobs = np.asarray(book.row).tolist(), []
    for cells in zip(*(column.tolist() for column in log_columns(log)), strict=True):
        job = DispatchedJob._make(cells)
        step = factory.steps[int(job.step) - 1]
        jobs.append(
            Job(
                lot=names[rows[job.lot]],
                product=step.product,
                step=step.number,
                operation=step.operation,
                machine=factory.machines[int(job.machine)].name,
                conversion=int(job.conversion),
                start=int(job.start),
                end=int(job.end),
                begin=int(job.begin),
            )
        )
    return jobs

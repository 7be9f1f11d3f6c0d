"""Which rows of a schedule share one run of a machine."""

from collections.abc import Sequence

from jaxfab.factory.model import Factory, Job


def runs_of(factory: Factory, jobs: Sequence[Job]) -> list[list[int]]:
    """The indices into `jobs` of each run, in order of `begin`. A run's first row gives its conversion.

    On a machine without a capacity each job is a run. Runs that begin in one minute keep their order.
    """
    ovens = {machine.name: row for row, machine in enumerate(factory.machines) if machine.capacity > 1}
    runs: list[list[int]] = []
    latest: dict[tuple[str, int, int], list[int]] = {}
    for index, job in enumerate(jobs):
        if job.machine not in ovens:
            runs.append([index])
            continue
        run = latest.get((job.machine, job.start, job.end))
        if run and _joins(factory, ovens[job.machine], jobs, run, index):
            run.append(index)
        else:
            runs.append([index])
            latest[job.machine, job.start, job.end] = runs[-1]
    return sorted(runs, key=lambda run: (jobs[run[0]].begin, run[-1]))


def _joins(factory: Factory, machine: int, jobs: Sequence[Job], run: Sequence[int], index: int) -> bool:
    """Whether a job with the times of `run` is part of it. Runs of no length may follow each other."""
    job, first = jobs[index], jobs[run[0]]
    if job.end > job.start:
        return True
    rows = [step and step.rows.get(machine) for step in (factory.step_of(first), factory.step_of(job))]
    if job.begin != first.begin or len({row and row.batch_name for row in rows}) > 1:
        return False
    return job.begin < job.end or (
        run[-1] == index - 1
        and len(run) < factory.machines[machine].capacity
        and all(jobs[other].lot != job.lot for other in run)
    )

"""The fixed table's rows as jobs, and why two jobs that have their times cannot both hold."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from jaxfab.factory.checking.wording import moment
from jaxfab.factory.model import Factory, FixedJob, Job, Lot, Step
from jaxfab.factory.model.durations import fastest_minutes, processing_minutes
from jaxfab.factory.model.rows import JobKey


class Clash(NamedTuple):
    first: Job
    second: Job
    cause: str


def key_of(job: Job | FixedJob) -> JobKey:
    return job.lot, job.step


def named(factory: Factory, job: Job) -> str:
    return f"step {job.step} of lot {job.lot} on {job.machine} at {moment(factory, job.start)}"


def as_jobs(
    factory: Factory, book: Mapping[str, Lot], fixed: Sequence[FixedJob], kept: Mapping[JobKey, Job]
) -> dict[JobKey, Job]:
    """With an end, and as yet with no conversion unless the job starts as it did in `kept`.

    Rows with one start on a machine with a capacity are a run. It may join a run that is `kept`.
    """
    runs: dict[object, list[FixedJob]] = defaultdict(list)
    for row in fixed:
        runs[(row.machine, row.start) if is_oven(factory, row.machine) else row].append(row)
    starting: dict[tuple[str, int], list[Job]] = defaultdict(list)
    for job in kept.values():
        starting[job.machine, job.start].append(job)
    jobs, listed = {}, set(map(key_of, fixed))
    for run in runs.values():
        machine, start = run[0].machine, run[0].start
        old = [
            job
            for job in starting[machine, start]
            if is_oven(factory, machine) or key_of(job) == key_of(run[0])
        ]
        ends = [row.end for row in run if row.end is not None]
        end = max(ends or [_end(factory, book, run), *(job.end for job in old if key_of(job) not in listed)])
        for row in run:
            jobs[key_of(row)] = Job(
                lot=row.lot,
                product=book[row.lot].product,
                step=row.step,
                operation=_step(factory, book, row).operation,
                machine=machine,
                conversion=old[0].conversion if old else 0,
                start=start,
                end=end if row.end is None else row.end,
                begin=old[0].begin if old else start,
            )
    return jobs


def with_run_mates(factory: Factory, fixed: Sequence[FixedJob], kept: Mapping[JobKey, Job]) -> list[FixedJob]:
    """If one lot's run went otherwise than `kept` has it, so did that of the others in it."""
    rows = {key_of(row): row for row in fixed}
    for row in fixed:
        old = kept.get(key_of(row))
        if (
            old
            and old.machine == row.machine
            and row.end is not None
            and row.start < old.end
            and old.start < row.end
        ):
            for job in run_of(factory, old, kept):
                rows.setdefault(key_of(job), row._replace(lot=job.lot, step=job.step))
    return list(rows.values())


def is_oven(factory: Factory, machine: str) -> bool:
    return machine in factory.machine_rows and factory.machines[factory.machine_rows[machine]].capacity > 1


def run_of(factory: Factory, job: Job, jobs: Mapping[JobKey, Job]) -> list[Job]:
    if not is_oven(factory, job.machine):
        return [job]
    return [x for x in jobs.values() if (x.machine, x.start, x.end) == (job.machine, job.start, job.end)]


def _step(factory: Factory, book: Mapping[str, Lot], row: FixedJob) -> Step:
    return next(step for step in factory.route_of[book[row.lot].product] if step.number == row.step)


def _end(factory: Factory, book: Mapping[str, Lot], run: Sequence[FixedJob]) -> int:
    machine, minutes, pauses = factory.machine_rows[run[0].machine], 0, False
    for row in run:
        step = _step(factory, book, row)
        minutes = max(minutes, processing_minutes(book[row.lot], step.operation, step.rates[machine]))
        pauses |= step.rows[machine].when_closed != "run"
    return factory.calendars[machine].advance(run[0].start, minutes) if pauses else run[0].start + minutes


def machine_clashes(factory: Factory, jobs: Sequence[Job]) -> Iterator[Clash]:
    """`jobs` are in order of their beginning."""
    under_way: dict[str, list[Job]] = defaultdict(list)
    for job in jobs:
        oven = is_oven(factory, job.machine)
        own = under_way[job.machine] = [other for other in under_way[job.machine] if other.end > job.begin]
        for other in own:
            if job.end > other.begin and not (oven and (other.start, other.end) == (job.start, job.end)):
                converting = ", with the conversion between them" * (other.end <= job.start)
                yield Clash(
                    other, job, f"both need {job.machine} at {moment(factory, job.begin)}{converting}"
                )
        own.append(job)


class Arrivals:
    """When lots can reach their steps at the earliest, given some jobs' times. Others begin from `now`."""

    def __init__(
        self, factory: Factory, book: Mapping[str, Lot], jobs: Mapping[JobKey, Job], now: int
    ) -> None:
        """In `book`, a lot comes after those that it waits for."""
        # By the job that is awaited: the minute, and the last of `jobs` on the way there.
        self.at: dict[JobKey, tuple[int, Job | None]] = {}
        # For one of `jobs`: a job just before it that is not among them.
        self.undone: dict[JobKey, JobKey] = {}
        finishes: dict[str, tuple[int, Job | None]] = {}
        for lot in book.values():
            ready = max([(lot.release, None), *(finishes[name] for name in lot.after)], key=lambda x: x[0])
            before = [(name, factory.steps_left(book[name])[-1].number) for name in lot.after]
            for step in factory.steps_left(lot):
                key = lot.name, step.number
                if job := jobs.get(key):
                    self.at[key], leaves = ready, job.end + factory.lag_after(job)
                    ready = (leaves, job) if leaves >= lot.release else (lot.release, None)
                    self.undone.update((key, other) for other in before if other not in jobs)
                else:
                    ready = max(ready[0], now) + fastest_minutes(lot, step) + step.least_lag, ready[1]
                before = [key]
            finishes[lot.name] = ready

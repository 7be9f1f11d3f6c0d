"""A schedule as each machine's runs, beside the hours in which it can work."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from jaxfab.factory.checking.outcomes import lot_outcomes
from jaxfab.factory.checking.timing import maintenance_by_machine, windows_between
from jaxfab.factory.model import Factory, Job, Lot, Machine, Maintenance, RouteStep
from jaxfab.factory.model.calendar import ALWAYS_OPEN, Calendar, Stretch


class Run(NamedTuple):
    """One use of a machine: a job, or the jobs that share a load of an oven."""

    machine: int  # its row
    jobs: Sequence[Job]
    begin: int
    converted: int  # the conversion's end
    start: int
    end: int
    unattended: bool  # processing goes on while the machine is closed
    holds: Sequence[tuple[str, int]]  # each resource that it holds from `begin`, and until when


class Timeline:
    """The schedule need not be legal: a plan made again holds what really ran, perhaps by other tables."""

    def __init__(self, factory: Factory, lots: Sequence[Lot], jobs: Iterable[Job]) -> None:
        self.factory, self.lots = factory, lots
        self.jobs = sorted(jobs, key=lambda job: (job.start, job.end, job.step))
        self.end = int(max((job.end for job in self.jobs), default=0))
        self.outcomes = {outcome.lot.name: outcome for outcome in lot_outcomes(factory, lots, self.jobs)}
        used = dict.fromkeys(job.machine for job in self.jobs)
        gone = [Machine(name) for name in used if name not in factory.machine_rows]
        self.machines = [*factory.machines, *gone]
        self.calendars = [*factory.calendars, *[ALWAYS_OPEN] * len(gone)]
        self.maintenance = [*maintenance_by_machine(factory), *[()] * len(gone)]
        self.row_of = {machine.name: row for row, machine in enumerate(self.machines)}

    def route_row(self, job: Job) -> RouteStep:
        step = self.factory.step_of(job)
        if step is None:
            return RouteStep(job.product, job.step, job.operation)
        return step.row_for(self.row_of[job.machine])

    @cached_property
    def runs(self) -> list[Run]:
        """In order of time."""
        together: dict[object, list[Job]] = {}
        for number, job in enumerate(self.jobs):
            shared = self.machines[self.row_of[job.machine]].capacity > 1
            key = (job.machine, job.start, job.end, self.route_row(job).batch_name) if shared else number
            together.setdefault(key, []).append(job)
        return [self._run(jobs) for jobs in together.values()]

    def _run(self, jobs: Sequence[Job]) -> Run:
        machine = self.row_of[jobs[0].machine]
        calendar, rows = self.calendars[machine], [self.route_row(job) for job in jobs]
        begin, start, end = int(min(job.begin for job in jobs)), int(jobs[0].start), int(jobs[0].end)
        converted = min(calendar.advance(begin, int(max(job.conversion for job in jobs))), start)
        meets_closing = calendar.open_between(start, end) < end - start
        # A job that pauses starts and ends in open hours, so one that does not really ran on.
        ran_on = calendar.next_open(start) > start or calendar.next_open(end - 1) >= end
        needs = dict.fromkeys(name for row in rows for name in row.needs)
        holds = [(name, converted if name in self._for_conversions else end) for name in needs]
        return Run(
            machine=machine,
            jobs=jobs,
            begin=begin,
            converted=converted,
            start=start,
            end=end,
            unattended=meets_closing and (ran_on or all(row.when_closed == "run" for row in rows)),
            holds=[(name, until) for name, until in holds if until > begin],
        )

    @cached_property
    def _for_conversions(self) -> set[str]:
        return {resource.name for resource in self.factory.resources if resource.during == "conversion"}

    @cached_property
    def open_hours(self) -> list[Calendar]:
        """For each machine, up to the last job's end: its calendar, once available, less maintenance."""
        available = (machine.available for machine in self.machines)
        keys = list(zip(self.calendars, self.maintenance, available, strict=True))
        made = {key: Calendar(_usable(*key, self.end)) for key in set(keys)}
        return [made[key] for key in keys]


def type_of(machine: Machine) -> str:
    """A machine without a type stands for itself."""
    return machine.type or machine.name


def _usable(calendar: Calendar, stops: Sequence[Maintenance], first: int, last: int) -> Iterator[Stretch]:
    for begin, end in (*windows_between(stops, first, last), (last, last)):
        yield from calendar.within(int(first), int(begin))
        first = end

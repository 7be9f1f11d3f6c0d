"""The machines, tools and resources that jobs must share."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxfab.factory.checking.timing import maintenance_by_machine
from jaxfab.factory.model import Setup
from jaxfab.factory.model.calendar import ALWAYS_OPEN
from jaxfab.planning.bounds.hours import Supply, openings, supply
from jaxfab.planning.bounds.visits import Visits
from jaxfab.planning.bounds.workload import Workload

MOST_NESTED = 500  # sets of machines. With more, each is set against its own work alone


class Jobs(NamedTuple):
    lot: np.ndarray  # (jobs,) row of the book's arrays
    work: np.ndarray  # (jobs,) the least minutes that it takes of the bottleneck
    head: np.ndarray  # (jobs,) the first minute at which that work can begin
    tail: np.ndarray  # (jobs,) the least minutes from its end to the lot's finish
    deadline: np.ndarray  # (jobs,) the last minute at which it can end, if the lot is to be on time


class Bottleneck(NamedTuple):
    """Machines, tools or a resource, and the jobs that cannot do without."""

    jobs: Jobs
    supply: Supply
    overhead: float  # minutes that all the jobs need beside their `work`: first setups, and part-empty runs
    opening: int  # the first minute at which any of it can begin


class Bottlenecks:
    def __init__(self, workload: Workload) -> None:
        self._workload, self._factory = workload, workload.factory
        self._maintenance = maintenance_by_machine(workload.factory)
        self._openings: dict[tuple[int, int], np.ndarray] = {}

    def __iter__(self) -> Iterator[Bottleneck]:
        groups: dict[frozenset[int], list[Visits]] = defaultdict(list)
        tools: dict[tuple[Setup, int], list[Visits]] = defaultdict(list)
        needs: dict[str, list[Visits]] = defaultdict(list)
        for visits in self._workload.visits:
            step = visits.step
            groups[frozenset(visits.machines)].append(visits)
            if step.tools and not visits.mixed:
                tools[step.setup, step.tools].append(visits)
            for name in set.intersection(*(set(row.needs) for row in step.rows.values())):
                needs[name].append(visits)
        everyone = frozenset[int]().union(*groups)
        for group in dict.fromkeys([*groups, everyone] if groups else []):
            nested = len(groups) <= MOST_NESTED or group == everyone
            parts = [part for part in groups if part <= group] if nested else [group]
            yield from self._held([visits for part in parts for visits in groups[part]], len(group))
        for (_, count), steps in tools.items():
            yield from self._held(steps, count)
        for resource in self._factory.resources:
            if (steps := needs[resource.name]) and resource.during == "job":
                yield from self._held(steps, resource.count)
            elif steps:
                jobs = [_conversions(visits) for visits in steps]
                yield self._bottleneck(steps, jobs, self._supply(steps, resource.count, {}))

    def _held(self, steps: Sequence[Visits], count: int) -> Iterator[Bottleneck]:
        """`count` things, of which each job holds one throughout."""
        overrun: dict[int, int] = {}
        for visits in steps:
            for place in np.flatnonzero(visits.unattended).tolist():
                if self._factory.calendars[machine := visits.machines[place]] is not ALWAYS_OPEN:
                    overrun[machine] = max(overrun.get(machine, 0), int(visits.minutes[:, place].max()) - 1)
        # Only one run can be under way at a closing. Or else unattended work is left out.
        offered = self._supply(steps, count, overrun)
        yield self._bottleneck(steps, [_jobs(visits) for visits in steps], offered, self._empty_places(steps))
        if overrun:
            jobs = [_jobs(visits, attended=True) for visits in steps]
            yield self._bottleneck(steps, jobs, self._supply(steps, count, {}))

    def _supply(self, steps: Sequence[Visits], most: int, overrun: dict[int, int]) -> Supply:
        machines = {machine for visits in steps for machine in visits.machines}
        keys = [(machine, overrun.get(machine, 0)) for machine in machines]
        for machine, minutes in keys - self._openings.keys():
            calendar, available = self._factory.calendars[machine], self._factory.machines[machine].available
            self._openings[machine, minutes] = openings(
                calendar, available, self._maintenance[machine], minutes
            )
        return supply([self._openings[key] for key in keys], most)

    def _bottleneck(
        self, steps: Sequence[Visits], parts: Sequence[Jobs], offered: Supply, overhead: float = 0
    ) -> Bottleneck:
        jobs = Jobs._make(map(np.concatenate, zip(*parts, strict=True)))
        counts: Counter[Setup] = Counter()
        first: dict[Setup, int] = {}
        for visits in steps:
            setup, least = visits.step.setup, 0 if visits.charged else int(visits.conversion.min())
            counts[setup] += len(visits.lots)
            first[setup] = min(first.get(setup, least), least)
        # A setup must be made once, unless a job that is not among these makes it.
        overhead += sum(first[setup] for setup in counts if counts[setup] == self._workload.jobs_in[setup])
        return Bottleneck(jobs, offered, overhead, 0 if self._factory.convert_ahead else int(jobs.head.min()))

    @staticmethod
    def _empty_places(steps: Sequence[Visits]) -> float:
        """The minutes by which runs exceed their lots' `work`, even if the longest lots run together."""
        if all(visits.sharing.max() == 1 for visits in steps):
            return 0
        names = [{row.batch_name for row in visits.step.rows.values()} for visits in steps]
        vague = {visits.step.operation for visits, own in zip(steps, names, strict=True) if len(own) > 1}
        batches: dict[object, list[Visits]] = defaultdict(list)
        for visits, own in zip(steps, names, strict=True):
            batches[visits.step.operation if visits.step.operation in vague else min(own)].append(visits)
        total = 0.0
        for batch in batches.values():
            longest = -np.sort(-np.concatenate([visits.minutes.min(axis=1) for visits in batch]))
            runs = longest[:: max(visits.sharing.max() for visits in batch)].sum()
            total += max(runs - sum(visits.work().sum() for visits in batch), 0)
        return total


def _jobs(visits: Visits, *, attended: bool = False) -> Jobs:
    work = visits.work(attended=attended)
    return Jobs(lot=visits.lots, work=work, head=visits.head, tail=visits.tail, deadline=visits.deadline)


def _conversions(visits: Visits) -> Jobs:
    """What a setter sees of the jobs."""
    processing = visits.minutes.min(axis=1)
    return Jobs(
        lot=visits.lots,
        work=np.full(len(visits.lots), float(visits.charged * visits.conversion.min())),
        head=visits.head,
        tail=visits.tail + processing,
        deadline=visits.deadline - processing,
    )

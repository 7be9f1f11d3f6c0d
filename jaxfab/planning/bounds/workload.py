"""A book's jobs at their shortest and earliest, and the machines and tools that they must share."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np

from jaxfab.factory.checking.timing import maintenance_by_machine, windows_between
from jaxfab.factory.model import Factory
from jaxfab.sim.arrays import NEVER, FactoryArrays, LotArrays

MOST_WINDOWS = 500  # of one machine. To leave out the later ones only weakens a bound
MOST_NESTED = 500  # sets of machines. With more, each is set against its own work alone


class Jobs(NamedTuple):
    lot: np.ndarray  # (jobs,) row of the book's arrays
    work: np.ndarray  # (jobs,) the least minutes for which it takes a machine
    head: np.ndarray  # (jobs,) the first minute at which it can begin
    tail: np.ndarray  # (jobs,) the least minutes from its end to the lot's finish


class Resource(NamedTuple):
    """Machines or tools, and the jobs that can run nowhere else."""

    jobs: Jobs
    conversions: int  # minutes that the jobs need beside their `work`, since a setup must be made once
    minutes: np.ndarray  # (points,) at which a machine opens or closes
    offered: np.ndarray  # (points,) machine minutes until then

    def capacity(self, minute: np.ndarray | float) -> np.ndarray:
        return np.interp(minute, self.minutes, self.offered)

    def done_by(self, start: np.ndarray | float, work: np.ndarray) -> np.ndarray:
        """The first minute by which work that begins at `start` can be done."""
        needed = self.capacity(start) + work - 1e-4  # so that rounding never makes it later
        point = np.clip(np.searchsorted(self.offered, needed), 1, len(self.offered) - 1)
        rate = np.diff(self.offered)[point - 1] / np.diff(self.minutes)[point - 1]
        rest = (needed - self.offered[point - 1]) / np.maximum(rate, 1)
        return np.maximum(np.ceil(self.minutes[point - 1] + rest), start)


class Workload:
    def __init__(self, factory: Factory, arrays: FactoryArrays, book: LotArrays) -> None:
        self._factory, self._maintenance = factory, maintenance_by_machine(factory)
        self._arrays = arrays = jax.tree.map(np.asarray, arrays)
        self._book = book = jax.tree.map(np.asarray, book)
        self.earliest_finish = np.maximum(book.release, 0).astype(np.int64)  # (L,) by each lot's own route
        self._lots: dict[int, np.ndarray] = {}  # that have each step to do
        lots = np.zeros(0, int)
        for step in range(1, int(arrays.step_count)):
            lots = np.r_[lots if arrays.steps.previous[step] else lots[:0], np.flatnonzero(book.step == step)]
            if len(lots):
                self._lots[step] = lots
        self._visits: Counter[int] = Counter()  # jobs in each setup
        for step, lots in self._lots.items():
            self._visits[int(arrays.steps.setup[step])] += len(lots)
        self._conversions: dict[int, np.ndarray] = {}
        self._first_conversion: dict[int, int] = {}
        self._jobs = {step: self._earliest(step) for step in self._lots}
        ahead = np.zeros(len(book.step), np.int64)
        for jobs in reversed(self._jobs.values()):
            jobs.tail[:] = ahead[jobs.lot]
            ahead[jobs.lot] += jobs.work

    def resources(self) -> Iterator[Resource]:
        groups: dict[frozenset[int], list[int]] = defaultdict(list)
        tools: dict[tuple[int, int], list[int]] = defaultdict(list)
        for step in self._jobs:
            groups[frozenset(self._factory.steps[step - 1].rates)].append(step)
            if count := int(self._arrays.steps.tool_count[step]):
                tools[int(self._arrays.steps.setup[step]), count].append(step)
        everyone = frozenset[int]().union(*groups)
        for group in dict.fromkeys([*groups, everyone] if groups else []):
            nested = len(groups) <= MOST_NESTED or group == everyone
            steps = (
                [step for part in groups if part <= group for step in groups[part]]
                if nested
                else groups[group]
            )
            yield self._resource(steps, [change for machine in group for change in self._changes(machine)])
        for (_, count), steps in tools.items():
            yield self._resource(steps, [(0, count)])

    def _earliest(self, step: int) -> Jobs:
        """The step's jobs. Steps come in the order of their routes."""
        arrays, lots, setup = self._arrays, self._lots[step], int(self._arrays.steps.setup[step])
        places = arrays.steps.eligible[step] + np.arange(arrays.steps.eligible_count[step])
        machines, slots = arrays.eligible.machine[places], arrays.eligible.slot[places]
        columns = arrays.qualifications.column[arrays.machines.first_qualification[machines] + slots]
        minutes = np.asarray(arrays.times.minutes[self._book.block[lots][:, None] + columns], np.int64)
        conversion = np.array(
            [self._least_conversions(int(m))[s] for m, s in zip(machines, slots, strict=True)]
        )
        available = np.asarray(arrays.machines.available[machines], np.int64)
        if self._visits[setup] == 1:
            minutes, conversion = minutes + conversion, 0 * conversion
        least = int(conversion.min())
        self._first_conversion[setup] = min(least, self._first_conversion.get(setup, least))
        ready = self.earliest_finish[lots]
        self.earliest_finish[lots] = (np.maximum(ready[:, None], available + conversion) + minutes).min(
            axis=1
        )
        head = np.maximum(ready, available.min())
        return Jobs(lot=lots, work=minutes.min(axis=1), head=head, tail=np.zeros_like(head))

    def _least_conversions(self, machine: int) -> np.ndarray:
        """To each of its slots, from any other setup that the machine can come to hold, or from its first."""
        if machine not in self._conversions:
            arrays = self._arrays
            first = int(arrays.machines.first_qualification[machine])
            count = int(arrays.machines.qualification_count[machine])
            own = slice(first, first + count + 2)
            steps, setups = arrays.qualifications.step[own], arrays.qualifications.setup[own]
            held = np.array([int(step) in self._lots for step in steps])
            # It has no setup only if its tool is taken.
            held[count:] = np.any(arrays.steps.tool_count[steps]) or arrays.first_tool[machine] >= 0, True
            rows = np.flatnonzero(held)
            offsets = arrays.qualifications.conversions[first + rows]
            minutes = arrays.conversions[offsets[:, None] + np.arange(count)]
            same = (setups[rows, None] == setups[:count]) & (rows[:, None] < count)
            self._conversions[machine] = np.where(same, NEVER, minutes).min(axis=0)
        return self._conversions[machine]

    def _changes(self, machine: int) -> Iterator[tuple[int, int]]:
        """The minutes at which the machine opens, with 1, or closes, with -1."""
        available = max(self._factory.machines[machine].available, 0)
        yield available, 1
        rows = self._maintenance[machine]
        # Windows that join up could be endless to walk through.
        until = min([NEVER, *(row.start + MOST_WINDOWS * row.every for row in rows if row.every)])
        for start, end in islice(windows_between(rows, available, max(until, available)), MOST_WINDOWS):
            if start < end:
                yield from ((start, -1), (end, 1))

    def _resource(self, steps: Sequence[int], changes: Sequence[tuple[int, int]]) -> Resource:
        jobs = Jobs._make(map(np.concatenate, zip(*(self._jobs[step] for step in steps), strict=True)))
        visits: Counter[int] = Counter()
        for step in steps:
            visits[int(self._arrays.steps.setup[step])] += len(self._lots[step])
        setups = [
            setup for setup in visits if visits[setup] == self._visits[setup]
        ]  # no other job makes them
        times, signs = np.array([*changes, (0, 0), (4 * NEVER, 0)]).T
        minutes, point = np.unique(times, return_inverse=True)
        offered = np.r_[0, np.cumsum(np.cumsum(np.bincount(point, signs))[:-1] * np.diff(minutes))]
        return Resource(jobs, sum(self._first_conversion[setup] for setup in setups), minutes, offered)

"""From given jobs to a sequence in which those that are kept have their times."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from jax import Array

from jaxfab.factory.model import Factory, Job
from jaxfab.factory.model.rows import JobKey
from jaxfab.planning.search.local.encoding import EncodedBook
from jaxfab.planning.search.local.problem import JOINS, PINNED
from jaxfab.planning.search.local.strategy import Search

MOST_REPAIRS = 60


class FirstSequence:
    """Jobs are sorted by a minute each. Those that are not given, and hold up none that is, come last."""

    def __init__(self, factory: Factory, book: EncodedBook, given: Mapping[JobKey, Job]) -> None:
        self._book, self._ahead = book, factory.convert_ahead
        self._minutes = np.full(book.count + 1, np.inf)
        self._options = np.arange(book.count + 1) % np.maximum(book.jobs["option_count"], 1)
        self._ties = np.arange(book.count + 1.0) + len(given)
        self.before: dict[int, list[int]] = defaultdict(list)  # the jobs that each waits for
        for job, successors in enumerate(book.tables.successors if book.tables else ()):
            for successor in successors:
                self.before[successor].append(job)
        numbers = {
            (lot.name, step.number): i
            for i, (lot, step) in enumerate(zip(book.lots, book.steps, strict=True), 1)
        }
        runs: dict[tuple[str, int, int], int] = {}
        for tie, (key, had) in enumerate(given.items()):
            job, machine = numbers[key], factory.machine_rows[had.machine]
            leader = runs.setdefault((had.machine, had.start, had.end), job)
            joins = leader != job and factory.machines[machine].capacity > 1
            self._options[job] = book.option_on(np.array(job), np.array(machine)) + JOINS * joins
            self._minutes[job], self._ties[job] = had.start if self._ahead else had.begin, tie
            if joins:
                self._minutes[job], self._ties[job] = (
                    self._minutes[leader],
                    self._ties[leader] + tie / len(given),
                )
        self._given = np.isfinite(self._minutes)
        self._kept = book.tables.jobs["kept"] > 0 if book.tables else np.zeros_like(self._given)
        for job, earlier in list(self.before.items()):
            if self._kept[job] or (self._given[job] and not self._given[earlier].all()):
                self._pull_earlier_steps(job, self._minutes[job])

    @property
    def last(self) -> np.ndarray:
        """The jobs that have no place yet."""
        return np.flatnonzero(np.isinf(self._minutes))[1:]

    def sequence(self) -> Array:
        jobs = np.lexsort((self._ties[1:], self._minutes[1:])) + 1
        return self._book.sequence_of(jobs, self._options[jobs])

    def repaired(self, search: Search) -> Array:
        """The timed sequence in which the fewest jobs miss their times, or cannot run."""
        best = result = search.time(self.sequence())
        for repair in range(MOST_REPAIRS):
            if not best.totals.stuck or not self._repair(result.sequence, repair):
                break
            result = search.time(self.sequence())
            best = min(best, result, key=lambda result: float(result.totals.stuck))
        return best.sequence

    def missed(self, sequence: Array) -> np.ndarray:
        """The positions of the jobs that miss their times."""
        if not self._book.tables:
            return np.zeros(0, int)
        entries = self._book.entries(sequence)
        had = {name: column[entries.job] for name, column in self._book.tables.jobs.items()}
        differs = (entries.start != had["start"]) | (entries.end != had["end"])
        return np.flatnonzero(
            (had["kept"] > 0) & (differs | (had["kept"] == PINNED) & (entries.begin != had["begin"]))
        )

    def _repair(self, sequence: Array, repair: int) -> bool:
        """A kept job waits for its time wherever it stands. So what stands after it goes round it."""
        book, missed = self._book, self.missed(sequence)
        if not book.tables or not len(missed):
            return False
        entries = book.entries(sequence)
        jobs, ends, machines = (np.asarray(x) for x in (entries.job, entries.end, entries.machine))
        finish = np.zeros(book.count + 1, int)
        finish[jobs] = entries.finish
        for position in missed:
            job = int(jobs[position])
            delay = int(entries.start[position]) - book.tables.jobs["start"][job]
            begin = int(entries.begin[position])
            wanted = book.tables.jobs["start"][job] - int(entries.conversion[position]) * (not self._ahead)
            earlier = np.flatnonzero(machines[:position] == machines[position])
            earlier = earlier[np.flatnonzero(np.r_[True, self._kept[jobs[earlier]]])[-1] :]
            in_the_way = earlier[ends[earlier] > begin - delay] if delay > 0 else earlier[-1:]
            if late := [other for other in self.before[job] if finish[other] > wanted]:
                for other in (other for other in late if not self._kept[other]):
                    self._pull(other, self._minutes[other] - max(delay, 1) * 1.2**repair)
            elif len(in_the_way):
                self._pull(job, self._minutes[jobs[in_the_way[0]]] - 0.5)
            elif position == missed[0]:  # a tool or a resource is in use
                self._pull(job, self._minutes[job] - max(delay, 1) * 1.3**repair)
        self._keep_order()
        return True

    def _pull(self, job: int, minute: float) -> None:
        self._minutes[job] = min(self._minutes[job], minute)
        self._pull_earlier_steps(job, self._minutes[job])

    def _pull_earlier_steps(self, job: int, minute: float) -> None:
        book, stack = self._book, [(job, minute)]
        while stack:
            job, minute = stack.pop()
            for other in self.before[job]:
                latest = minute - book.options["minutes"][book.jobs["options"][other]] - 0.5
                if self._minutes[other] >= minute or (
                    latest < self._minutes[other] and not self._kept[other]
                ):
                    self._minutes[other] = latest
                    stack.append((other, latest))

    def _keep_order(self) -> None:
        """Of the kept jobs on each machine, and a run's lots together."""
        assert self._book.tables
        book, starts, kept = self._book, self._book.tables.jobs["start"], np.flatnonzero(self._kept)
        machines = book.options["machine"][book.jobs["options"][kept] + self._options[kept] % JOINS]
        for machine in np.unique(machines):
            own = kept[machines == machine]
            _, runs = np.unique(starts[own], return_inverse=True)
            minutes = np.full(runs.max() + 1, np.inf)
            np.minimum.at(minutes, runs, self._minutes[own])
            for job, minute in zip(own, np.minimum.accumulate(minutes[::-1])[::-1][runs], strict=True):
                if minute < self._minutes[job]:
                    self._pull(job, minute)

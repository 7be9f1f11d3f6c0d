"""The fewest lots in a batch, and between two conversions, in plain Python.

Each rule gives way where no lot is left that could make up the number. So it looks at the whole schedule.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from jaxfab.check.links import by_lot
from jaxfab.model import NO_SETUP, Factory, Job, Lot, Setup, Step
from jaxfab.model.rows import setup_name


class ShortRun(NamedTuple):
    """A conversion that comes before its machine has done the lots that the last one asked for."""

    job: int  # its index
    setup: Setup  # that the machine gives up
    done: int
    least: int


class Minimums:
    """Jobs are known by their indices. In a `drawn` episode a short run need only find no lot waiting."""

    def __init__(self, factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job], drawn: bool) -> None:
        self._factory, self._lots, self._jobs, self._drawn = factory, lots, jobs, drawn

    def batch_faults(self, batches: Sequence[Sequence[int]]) -> Iterator[tuple[int, str]]:
        factory = self._factory
        for batch in batches if any(row.min_batch > 1 for row in factory.routes) else ():
            job = self._jobs[batch[0]]
            step, machine = factory.step_of(job), factory.machine_rows.get(job.machine, -1)
            row = step and step.rows.get(machine)
            if row and len(batch) < row.min_batch and (lot := self._missing(batch, machine, row.batch_name)):
                cause = f"its batch has {len(batch)} of the {row.min_batch} lots that min_batch asks for"
                yield batch[0], f"{cause}, and lot {lot} is yet to pass the step"

    def run_fault(self, run: ShortRun) -> str | None:
        job = self._jobs[run.job]
        machine = self._factory.machine_rows[job.machine]
        for lot in self._lots:
            steps, arrival = self._ahead(lot, run.job)
            waits = (
                arrival < job.begin and bool(steps) and self._could_take(lot, steps[:1], machine, run.setup)
            )
            coming = not self._drawn and self._could_take(lot, steps, machine, run.setup)
            if waits or (coming and not self._is_quiet(job)):
                return (
                    f"the machine has done {run.done} of the {run.least} lots that min_lots asks for "
                    f"with {setup_name(run.setup)}, and lot {lot.name} is left"
                )
        return None

    def _missing(self, batch: Sequence[int], machine: int, name: tuple[str, str]) -> str | None:
        """A lot that the batch should have waited for."""
        inside, own = {self._jobs[index].lot for index in batch}, dict[str, int]()
        for job in sorted((self._jobs[index] for index in batch), key=lambda job: -job.step):
            own[job.product] = job.step
        pending = list(inside)
        while pending:
            waiting = self._wholes[pending.pop()] - inside
            inside |= waiting
            pending += waiting
        for lot in (lot for lot in self._lots if lot.name not in inside):
            for step in self._ahead(lot, batch[0])[0]:
                alike = machine in step.rows and step.rows[machine].batch_name == name
                if alike and own.get(lot.product, step.number) == step.number:
                    return lot.name
        return None

    def _ahead(self, lot: Lot, index: int) -> tuple[Sequence[Step], float]:
        """The lot's steps that no machine has taken when that job starts, and when it reaches the first."""
        factory, job, last = self._factory, self._jobs[index], None
        for other in self._of_lot.get(lot.name, ()):
            own = self._jobs[other]
            if (own.begin, other) < (job.start, index) and other != index:
                last = own
        if last is None:
            return factory.steps_left(lot), math.inf if lot.after else lot.release
        first: float | None = last.step + 1
        ready = last.end + factory.lag_after(last)
        if last.drawn:
            goes_to = last.drawn.next_step
            first = (
                goes_to if goes_to is None or ready < job.begin else max(goes_to, last.step + 1)
            )  # not yet known
        steps = [step for step in factory.route_of[lot.product] if first is not None and step.number >= first]
        return steps, ready

    def _could_take(self, lot: Lot, steps: Sequence[Step], machine: int, setup: Setup) -> bool:
        """Whether the lot can come to the machine for that setup, with no conversion there on its way."""
        for step in steps:
            if machine not in step.rows or step.setup == NO_SETUP:
                continue
            if step.setup == setup and not self._is_tied_elsewhere(lot, step, machine):
                return True
            if step.setup != setup and len(step.rows) == 1:
                return False
        return False

    def _is_tied_elsewhere(self, lot: Lot, step: Step, machine: int) -> bool:
        had = (self._jobs[index] for index in self._of_lot.get(lot.name, ()))
        name = self._factory.machines[machine].name
        return any(job.step == step.same_machine_as and job.machine != name for job in had)

    def _is_quiet(self, job: Job) -> bool:
        """Whether the floor would stand still for ever, if its machine went on waiting."""
        return all(lot.release <= job.start for lot in self._lots) and all(
            other.end + self._factory.lag_after(other) <= job.start
            for other in self._jobs
            if other.start < job.begin
        )

    @cached_property
    def _of_lot(self) -> dict[str, list[int]]:
        return by_lot(self._jobs)

    @cached_property
    def _wholes(self) -> dict[str, set[str]]:
        """The lots that wait for each."""
        wholes = defaultdict(set)
        for lot in self._lots:
            for part in lot.after:
                wholes[part].add(lot.name)
        return wholes

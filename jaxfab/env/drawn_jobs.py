"""The schedule of an episode with chance. A job's end, and where its lot goes, are known only later."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxfab.floor.state import GONE, State
from jaxfab.model import Factory, Job, Lot
from jaxfab.model.rows import Drawn
from jaxfab.sim.rollout import resources_of


class DrawnJobs:
    """It is shown states as NumPy arrays. `lots_of` gives a state's lots by their row of the book."""

    def __init__(self, factory: Factory, lots_of: Callable[[State], dict[int, Lot]]) -> None:
        self._factory, self._lots_of = factory, lots_of
        self._lots: dict[int, Lot] = {}
        self._jobs: list[Job] = []
        self._running: dict[int, list[int]] = {}  # each machine's last batch, as indices of jobs
        self._last: dict[int, int] = {}  # each lot's last job

    def note(self, before: State, after: State) -> None:
        """`after` is `before` once an action has been taken, with the clock not yet moved on."""
        job, chance = after.started, after.chance
        if not job.lot or not chance:
            return
        machine, row, step = int(job.machine), int(after.book.row[job.lot]), self._factory.steps[job.step - 1]
        if not (before.batch and before.batch.next_member):
            self._end(before, machine)
        if row not in self._lots:
            self._lots = self._lots_of(after) | self._lots
        self._arrive(row, step.number)
        self._last[row] = len(self._jobs)
        self._running.setdefault(machine, []).append(len(self._jobs))
        drawn = Drawn(
            int(chance.minutes[machine]), int(chance.lag[job.lot]), next_step=None, interrupted=False
        )
        self._jobs.append(
            Job(
                lot=self._lots[row].name,
                product=step.product,
                step=step.number,
                operation=step.operation,
                machine=self._factory.machines[machine].name,
                conversion=int(job.conversion),
                start=int(job.start),
                end=int(after.machines.job_end[machine]),
                begin=int(job.begin),
                drawn=drawn,
                resources=resources_of(self._factory, job),
            )
        )

    def finish(self, last: State) -> tuple[list[Lot], list[Job]]:
        """The lots and their jobs. A lot that skipped every step is left out."""
        assert last.chance
        for machine in list(self._running):
            self._end(last, machine)
        self._lots = self._lots_of(last) | self._lots
        going = np.flatnonzero((last.book.step > 0) & (last.chance.lag != GONE) & (last.lots.step > 0))
        steps = {int(last.book.row[i]): self._factory.steps[last.lots.step[i] - 1].number for i in going}
        for row, step in steps.items():
            self._arrive(row, step)
        return [self._lots[row] for row in sorted({*steps, *self._last})], self._jobs

    def _arrive(self, row: int, step: int) -> None:
        if (index := self._last.get(row)) is None:
            self._lots[row] = replace(self._lots[row], step=step)  # it may have skipped its first
        elif drawn := self._jobs[index].drawn:
            self._jobs[index] = self._jobs[index]._replace(drawn=drawn._replace(next_step=step))

    def _end(self, state: State, machine: int) -> None:
        end = int(state.machines.job_end[machine])
        for index in self._running.pop(machine, ()):
            if (job := self._jobs[index]).end != end and job.drawn:
                self._jobs[index] = job._replace(end=end, drawn=job.drawn._replace(interrupted=True))

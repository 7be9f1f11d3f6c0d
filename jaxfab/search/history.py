"""What is left to plan once some jobs have begun: the factory as they leave it, and lots' further steps."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from jaxfab.check.holds import holds_of
from jaxfab.check.kept import key_of
from jaxfab.check.timing import Conversions
from jaxfab.model import NO_SETUP, Factory, Job, Lot, Setup
from jaxfab.model.people import Crew, Need


class Held(NamedTuple):
    need: Need
    crew: Crew
    until: int


class Remainder:
    """`history` is taken as it is, whatever the rules say. Nothing else begins before `earliest`.

    A machine is free sooner for a job of `begun`, which converts ahead for a lot that is yet to be planned.
    """

    def __init__(
        self,
        factory: Factory,
        lots: Sequence[Lot],
        history: Sequence[Job],
        begun: Sequence[Job],
        earliest: int,
    ) -> None:
        self._factory = factory
        self._free = [machine.available for machine in factory.machines]
        self._setups = list(factory.starting_setups)
        self.held: list[Held] = []  # these two are as in `Commitments`
        self.spent: dict[int, tuple[int, int]] = {}
        self.owed: dict[int, int] = {}  # and these three
        self.machines = {key_of(job): job.machine for job in history}
        self.ends = {key_of(job): job.end for job in history}
        self.finishes: dict[str, int] = {}  # of the lots that have no step left
        self._replay(history, earliest)
        self.lots = self._lots_left(lots, history)
        late = [
            (lot.importance, self.finishes[lot.name] - lot.due)
            for lot in lots
            if lot.due is not None and self.finishes.get(lot.name, lot.due) > lot.due
        ]
        self.lateness = {  # of the finished lots, by the names of a `Score`
            "late": len(late),
            "tardiness": sum(minutes for _, minutes in late),
            "weighted_late": sum(importance for importance, _ in late),
            "weighted_tardiness": sum(importance * minutes for importance, minutes in late),
        }
        since = {job.machine: job.begin for job in begun}
        machines = [
            replace(
                machine if setup == first else machine.with_setup(setup),
                available=max(free, since.get(machine.name, earliest)),
            )
            for machine, free, setup, first in zip(
                factory.machines, self._free, self._setups, factory.starting_setups, strict=True
            )
        ]
        same = tuple(machines) == factory.machines
        self.factory = factory if same else replace(factory, machines=machines, books={})

    def _finish(self, job: Job) -> int:
        return job.end + self._factory.lag_after(job)

    def _replay(self, history: Sequence[Job], earliest: int) -> None:
        factory, times = self._factory, attrgetter("begin", "start", "end", "machine")
        tools, conversions = {step.setup: step.tools for step in factory.steps}, Conversions(factory)
        for (begin, _, end, name), members in groupby(sorted(history, key=times), times):
            if (machine := factory.machine_rows.get(name)) is None:
                continue
            batch = list(members)
            step, conversion, held = factory.step_of(batch[0]), batch[0].conversion, self._setups[machine]
            setup = step.setup if step else (batch[0].product, batch[0].operation)
            if setup not in (held, NO_SETUP):
                self.owed[machine] = conversions.min_lots(machine, held, setup)
                self._mount(machine, setup if setup in tools else NO_SETUP, tools.get(setup), begin)
            self.owed[machine] = max(self.owed.get(machine, 0) - len(batch), 0)
            self._free[machine] = max(self._free[machine], end)
            shift, spent = self.spent.get(machine, (0, factory.machines[machine].converted))
            now = begin // factory.shift_minutes
            self.spent[machine] = now, conversion + spent * (shift == now)
            if end > earliest:
                crew = factory.staffing.of_batch(batch)
                holds = holds_of(factory, crew, batch[0])
                self.held += [Held(hold.need, crew, hold.until) for hold in holds if hold.until > earliest]

    def _mount(self, machine: int, setup: Setup, tools: int | None, minute: int) -> None:
        if tools is not None and self._setups[machine] != setup:
            holders = [other for other, held in enumerate(self._setups) if held == setup]
            if len(holders) >= tools:
                self._setups[min(holders, key=lambda other: self._free[other] > minute)] = NO_SETUP
        self._setups[machine] = setup

    def _lots_left(self, lots: Sequence[Lot], history: Sequence[Job]) -> list[Lot]:
        last = {job.lot: job for job in sorted(history, key=attrgetter("step"))}
        left = []
        for lot in lots:
            if (job := last.get(lot.name)) is None:
                left.append(lot)
            elif steps := [step.number for step in self._factory.steps_left(lot) if step.number > job.step]:
                left.append(
                    replace(lot, step=steps[0], release=max(self._finish(job), lot.release), after=(), done=0)
                )
            else:
                self.finishes[lot.name] = self._finish(job)
        return [self._without_finished(lot) if lot.after else lot for lot in left]

    def _without_finished(self, lot: Lot) -> Lot:
        release = max(lot.release, *(self.finishes.get(name, lot.release) for name in lot.after))
        return replace(lot, release=release, after=tuple(x for x in lot.after if x not in self.finishes))

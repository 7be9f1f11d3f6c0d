"""A book's jobs along their routes, each lot as if it had the factory to itself."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import jax
import numpy as np

from jaxfab.factory.model import Factory, Lot, Setup
from jaxfab.factory.model.precedence import parts_first
from jaxfab.planning.bounds.hours import Hours
from jaxfab.planning.bounds.visits import Visits
from jaxfab.sim.arrays import NEVER, FactoryArrays, LotArrays


class Workload:
    """Lots are known by their rows in the book's arrays, of which there are L."""

    def __init__(self, factory: Factory, lots: Sequence[Lot], arrays: FactoryArrays, book: LotArrays) -> None:
        self.factory = factory
        self._arrays = arrays = jax.tree.map(np.asarray, arrays)
        self._book = book = jax.tree.map(np.asarray, book)
        self._hours = {calendar: Hours(calendar) for calendar in set(factory.calendars)}
        self._conversions: dict[int, np.ndarray] = {}
        self._lots: dict[int, np.ndarray] = {}  # that have each step to do
        rows = np.zeros(0, int)
        for step in range(1, int(arrays.step_count)):
            rows = np.r_[rows if arrays.steps.previous[step] else rows[:0], np.flatnonzero(book.step == step)]
            if len(rows):
                self._lots[step] = rows
        self.jobs_in: Counter[Setup] = Counter()
        self._batches: dict[tuple[int, tuple[str, str]], Counter[Setup]] = defaultdict(Counter)  # by machine
        for step, rows in self._lots.items():
            own = factory.steps[step - 1]
            self.jobs_in[own.setup] += len(rows)
            for machine, row in own.rows.items():
                if factory.machines[machine].capacity > 1:
                    self._batches[machine, row.batch_name][own.setup] += len(rows)
        self.visits = [self._visits(step) for step in self._lots]  # in the order of their routes

        awaited = _awaited(lots, book)
        self.earliest_finish = self._forward(awaited)  # (L,)
        route, deadline = np.zeros(len(book.step), np.int64), np.array(book.due, np.int64)
        for visits in reversed(self.visits):
            rows = visits.lots
            route[rows], deadline[rows] = visits.backward(route[rows], deadline[rows])
        self.onward = np.zeros_like(route)  # (L,) the least minutes from a lot's finish to the plan's end
        for lot, others in reversed(awaited.items()):
            self.onward[others] = np.maximum(self.onward[others], route[lot] + self.onward[lot])

    def _forward(self, awaited: dict[int, list[int]]) -> np.ndarray:
        """Each wave of lots waits only for earlier waves."""
        ready = np.maximum(self._book.release, 0).astype(np.int64)
        wave = np.zeros(len(ready), int)
        waiting, jobs = defaultdict(list), defaultdict(list)
        for lot, others in awaited.items():
            wave[lot] = 1 + wave[others].max()
            waiting[wave[lot]].append(lot)
        for visits in self.visits:
            for number in np.unique(wave[visits.lots]):
                jobs[number].append((visits, np.flatnonzero(wave[visits.lots] == number)))
        for number in sorted(jobs):
            for lot in waiting[number]:
                ready[lot] = max(ready[lot], ready[awaited[lot]].max())
            for visits, some in jobs[number]:
                ready[visits.lots[some]] = visits.forward(some, ready[visits.lots[some]])
        return ready

    def _visits(self, step: int) -> Visits:
        factory, arrays, lots, own = (
            self.factory,
            self._arrays,
            self._lots[step],
            self.factory.steps[step - 1],
        )
        places = arrays.steps.eligible[step] + np.arange(arrays.steps.eligible_count[step])
        machines, slots = arrays.eligible.machine[places].tolist(), arrays.eligible.slot[places]
        columns = arrays.qualifications.column[arrays.machines.first_qualification[machines,] + slots]
        batches = [self._batches.get((m, own.rows[m].batch_name), Counter()) for m in machines]
        mixed = np.array([len(batch) > 1 for batch in batches])
        conversion = np.array([self._least_conversions(m)[s] for m, s in zip(machines, slots, strict=True)])
        capacity = [factory.machines[m].capacity for m in machines]
        return Visits(
            step=own,
            lots=lots,
            machines=machines,
            hours=[self._hours[factory.calendars[m]] for m in machines],
            available=np.array([max(factory.machines[m].available, 0) for m in machines]),
            minutes=np.asarray(arrays.times.minutes[self._book.block[lots][:, None] + columns], np.int64),
            conversion=np.where(mixed, 0, conversion).astype(np.int64),
            sharing=np.clip([batch.total() for batch in batches], 1, capacity),
            mixed=bool(mixed.any()),
            sole=self.jobs_in[own.setup] == 1,
            ahead=factory.convert_ahead,
        )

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


def _awaited(lots: Sequence[Lot], book: LotArrays) -> dict[int, list[int]]:
    """For each lot with `after`, the lots that it names. It comes after those."""
    if not any(lot.after for lot in lots):
        return {}
    rows = {lots[int(book.row[row])].name: row for row in np.flatnonzero(book.step).tolist()}
    waiting = (lots[row] for row in parts_first(lots) if lots[row].after)
    return {rows[lot.name]: [rows[name] for name in lot.after] for lot in waiting}

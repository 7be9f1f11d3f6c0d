"""Where a schedule leaves each lot, and the rules on when a lot may be taken."""

import heapq
import math
from collections import defaultdict
from collections.abc import Container, Sequence

from jaxfab.model import Factory, Job, Lot, Step

Place = tuple[int, float, int]  # in a queue: arrival, due time, the lot's row


class Queues:
    """Lots are known by their rows. `jobs` is the whole schedule, of which `move_on` is told job by job."""

    def __init__(
        self, factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job], aside: Container[tuple[str, int]]
    ) -> None:
        """The jobs `aside`, by lot and step, hold up no lot behind them."""
        self._factory, self._lots, self._aside = factory, lots, aside
        self.overtaken: dict[tuple[str, int], str] = {}  # those of them that were, and by which lot
        self.rows = {lot.name: row for row, lot in enumerate(lots)}
        self.steps_left = [list(reversed(factory.steps_left(lot))) for lot in lots]  # the next one last
        self.parts_left = [set(lot.after) for lot in lots]
        self._arrival = [lot.release for lot in lots]
        self._wholes: dict[str, list[int]] = defaultdict(list)  # the lots that wait for a lot
        self._in_order = factory.queue_order == "arrival"
        self._heaps: dict[Step, list[Place]] = defaultdict(list)  # kept only if the order binds
        self._begins = {(job.lot, job.step): job.begin for job in jobs if factory.convert_ahead}
        self._sudden = [False] * len(lots)  # it came by a job of no length
        for row, parts in enumerate(self.parts_left):
            for part in parts:
                self._wholes[part].append(row)
            self._enqueue(row)

    def waiting(self) -> dict[Step, list[Place]]:
        """The lots whose next step each is, in order of arrival, also those that are yet to arrive."""
        queues: dict[Step, list[Place]] = defaultdict(list)
        for place in sorted(self._place(lot) for lot in range(len(self._lots)) if self._is_bound(lot)):
            queues[self.steps_left[place[2]][-1]].append(place)
        return queues

    def fault(self, job: Job, now: int) -> str | None:
        """Why the lot of `job` is not there to be taken at minute `now`."""
        lot = self.rows[job.lot]
        if not self.steps_left[lot]:
            return "the lot has already finished its route"
        step = self.steps_left[lot][-1]
        if job.product != step.product:
            return f"the lot's product is {step.product}, not {job.product}"
        if job.step != step.number:
            return f"the lot's next step at minute {now} is {step.number}, not {job.step}"
        if job.operation != step.operation:
            return f"step {step.number} is {step.operation}, not {job.operation}"
        if self.parts_left[lot]:
            return f"the lot waits for lot {min(self.parts_left[lot])}, which is not finished at minute {now}"
        if (arrival := self._arrival[lot]) > now:
            what = "processing starts" if self._factory.convert_ahead else "the job begins"
            return f"{what} at minute {now}, but the lot reaches step {job.step} at {arrival}"
        return None

    def order_fault(self, job: Job, run: Sequence[Job], now: int) -> str | None:
        """Why it is not yet the turn of `job`, one of `run`, whose lot is there."""
        lot = self.rows[job.lot]
        if self._in_order and (passed := self._passed(lot, self.steps_left[lot][-1], run, now)) is not None:
            return (
                f"lot {self._lots[passed].name} is ahead of it in the queue of step {job.step}, "
                'and queue_order is not "any"'
            )
        return None

    def move_on(self, job: Job) -> None:
        """Send the lot of `job` to its next step or, after the last, release those that wait for it."""
        lot, ready = self.rows[job.lot], job.end + self._factory.lag_after(job)
        # An exempt job may pass over steps and lags, or come before the lot's release, which still holds.
        while self.steps_left[lot] and self.steps_left[lot][-1].number <= job.step:
            self.steps_left[lot].pop()
        self.parts_left[lot].clear()
        self._arrival[lot], self._sudden[lot] = max(ready, self._lots[lot].release), ready == job.start
        self._enqueue(lot)
        for whole in () if self.steps_left[lot] else self._wholes.get(job.lot, ()):
            if job.lot not in self.parts_left[whole]:
                continue
            self.parts_left[whole].discard(job.lot)
            if ready >= self._arrival[whole]:
                self._arrival[whole], self._sudden[whole] = ready, self._sudden[lot]
            self._enqueue(whole)

    def _is_bound(self, lot: int) -> bool:
        """Whether it is known when the lot reaches a queue."""
        return bool(self.steps_left[lot]) and not self.parts_left[lot]

    def _place(self, lot: int) -> Place:
        due = self._lots[lot].due
        return self._arrival[lot], math.inf if due is None else due, lot

    def _enqueue(self, lot: int) -> None:
        if self._in_order and self._is_bound(lot):
            heapq.heappush(self._heaps[self.steps_left[lot][-1]], self._place(lot))

    def _passed(self, lot: int, step: Step, run: Sequence[Job], now: int) -> int | None:
        """The first lot ahead of `lot` in the queue that no machine has taken by `now`."""
        heap, place, ahead = self._heaps[step], self._place(lot), self._factory.convert_ahead
        while heap and heap[0] < place:
            arrival, _, other = heap[0]
            name, left = self._lots[other].name, self.steps_left[other]
            taken = self._begins.get((name, step.number), math.inf) <= now or any(j.lot == name for j in run)
            if left and left[-1] is step and arrival == self._arrival[other] and not taken:
                # Converting ahead, the rows do not tell which of one minute's events came first.
                if (name, step.number) not in self._aside:
                    return None if ahead and arrival == now and self._sudden[other] else other
                self.overtaken[name, step.number] = self._lots[lot].name
            heapq.heappop(heap)
        return None

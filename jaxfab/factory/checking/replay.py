"""The floor as a schedule leaves it, job by job, with every rule of the model enforced."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence

from jaxfab.factory.checking.timing import Conversions, maintenance_by_machine, next_window
from jaxfab.factory.model import NO_SETUP, Factory, Job, Lot, ScheduleFile, Setup, Step
from jaxfab.factory.model.durations import processing_minutes

Place = tuple[int, float, int]  # in a queue: arrival, due time, the lot's row


class Violation(Exception):
    """A schedule breaks a rule. `row` is the job's row in a schedule file, where the header counts."""

    def __init__(self, cause: str, row: int | None = None, lot: str = "", machine: str = "") -> None:
        super().__init__(cause, row, lot, machine)
        self.cause, self.row, self.lot, self.machine = cause, row, lot, machine

    def __str__(self) -> str:
        if self.row is None:
            return self.cause
        return f"row {self.row}, lot {self.lot}, machine {self.machine}: {self.cause}"


class Replay:
    """Machines and lots are known by their rows. Making one replays `jobs`, or raises Violation."""

    def __init__(self, factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job]) -> None:
        self.factory, self.lots = factory, lots
        self.conversions = Conversions(factory)
        self.maintenance = maintenance_by_machine(factory)
        self.setup: list[Setup] = [(machine.product, machine.operation) for machine in factory.machines]
        self.free = [machine.available for machine in factory.machines]
        self.steps_left = [list(reversed(factory.steps_left(lot))) for lot in lots]  # the next one last
        self._in_order = factory.queue_order == "arrival"
        self._heaps: dict[Step, list[Place]] = defaultdict(list)  # kept only if the order binds
        self._arrival = [0] * len(lots)
        self._spent = [(0, machine.converted) for machine in factory.machines]  # (shift, minutes)
        self._clear_until: list[float] = [-1] * len(factory.machines)  # no maintenance before this
        self._holders: dict[Setup, set[int]] = defaultdict(set)
        self._machine_rows = {machine.name: row for row, machine in enumerate(factory.machines)}
        self._lot_rows = {lot.name: row for row, lot in enumerate(lots)}
        for machine, setup in enumerate(self.setup):
            self._holders[setup].add(machine)
        for row, lot in enumerate(lots):
            self._enqueue(row, lot.release)
        # The sort is stable: jobs that begin in one minute keep the order of dispatch.
        begins = [job.start - job.conversion for job in jobs]
        for index in sorted(range(len(jobs)), key=begins.__getitem__):
            job = jobs[index]
            if cause := self._run(job, begins[index]):
                rows = jobs.rows if isinstance(jobs, ScheduleFile) else {}
                raise Violation(cause, rows.get(job, index + 2), job.lot, job.machine)

    @property
    def queues(self) -> dict[Step, list[Place]]:
        """The lots whose next step each is, in order of arrival, also those that are yet to arrive."""
        queues: dict[Step, list[Place]] = defaultdict(list)
        for place in sorted(self._place(lot) for lot, left in enumerate(self.steps_left) if left):
            queues[self.steps_left[place[2]][-1]].append(place)
        return queues

    def _place(self, lot: int) -> Place:
        due = self.lots[lot].due
        return self._arrival[lot], math.inf if due is None else due, lot

    def _enqueue(self, lot: int, arrival: int) -> None:
        self._arrival[lot] = arrival
        if self._in_order:
            heapq.heappush(self._heaps[self.steps_left[lot][-1]], self._place(lot))

    def _run(self, job: Job, now: int) -> str | None:
        """Carry out the job, or say which rule it breaks."""
        lot, machine = self._lot_rows.get(job.lot), self._machine_rows.get(job.machine)
        if lot is None:
            return "the order book has no such lot"
        if machine is None:
            return "the factory has no such machine"
        if not self.steps_left[lot]:
            return "the lot has already finished its route"
        step = self.steps_left[lot][-1]
        cause = (
            self._lot_fault(job, lot, step, now)
            or self._machine_fault(job, lot, machine, step, now)
            or self._convert(job, machine, step, now)
        )
        if cause:
            return cause
        self.free[machine] = job.end
        if self._in_order:
            heapq.heappop(self._heaps[step])
        self.steps_left[lot].pop()
        if self.steps_left[lot]:
            self._enqueue(lot, job.end)
        return None

    def _lot_fault(self, job: Job, lot: int, step: Step, now: int) -> str | None:
        if job.product != step.product:
            return f"the lot's product is {step.product}, not {job.product}"
        if job.step != step.number:
            return f"the lot's next step at minute {now} is {step.number}, not {job.step}"
        if job.operation != step.operation:
            return f"step {step.number} is {step.operation}, not {job.operation}"
        if self._arrival[lot] > now:
            return (
                f"the job begins at minute {now}, but the lot reaches step {job.step} at {self._arrival[lot]}"
            )
        if self._in_order and (first := self._heaps[step][0][2]) != lot:
            return (
                f"lot {self.lots[first].name} is ahead of it in the queue of step {step.number}, "
                'and queue_order is not "any"'
            )
        return None

    def _machine_fault(self, job: Job, lot: int, machine: int, step: Step, now: int) -> str | None:
        rate = step.rates.get(machine)
        if rate is None:
            return f"the machine is not qualified for step {step.number} of {step.product}"
        if self.free[machine] > now:
            return f"the job begins at minute {now}, but the machine is busy until {self.free[machine]}"
        minutes = processing_minutes(self.lots[lot], step.operation, rate)
        if job.end - job.start != minutes:
            return f"processing takes {minutes} minutes, not {job.end - job.start}"
        if job.end >= self._clear_until[machine]:
            window = next_window(self.maintenance[machine], now)
            if window and job.end > window[0]:
                return f"the job runs into the maintenance from minute {window[0]} to {window[1]}"
            self._clear_until[machine] = window[0] if window else math.inf
        return None

    def _convert(self, job: Job, machine: int, step: Step, now: int) -> str | None:
        old, new = self.setup[machine], step.setup
        minutes = self.conversions.minutes(machine, old, new)
        if job.conversion != minutes:
            return f"the conversion takes {minutes} minutes, not {job.conversion}"
        limit = self.factory.conversion_limit
        if limit is not None and minutes:
            shift = now // self.factory.shift_minutes
            last_shift, spent = self._spent[machine]
            spent = minutes + (spent if shift == last_shift else 0)
            if spent > limit:
                return f"the machine converts for {spent} minutes in this shift, above the limit of {limit}"
            self._spent[machine] = shift, spent
        if old == new:
            return None
        holders = self._holders[new]
        if step.tools is not None and len(holders) >= step.tools:
            giver = min((holder for holder in holders if self.free[holder] <= now), default=None)
            if giver is None:
                return f"every tool for {step.product} at {step.operation} is in use at minute {now}"
            self._mount(giver, NO_SETUP)
        self._mount(machine, new)
        return None

    def _mount(self, machine: int, setup: Setup) -> None:
        self._holders[self.setup[machine]].remove(machine)
        self._holders[setup].add(machine)
        self.setup[machine] = setup

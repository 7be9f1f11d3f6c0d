"""The baseline: earliest due date in plain Python, written to be as quick as plain Python allows.

It is event-driven, looks only at a machine's own steps, and keeps every duration that it has worked out.
It knows conversions and their limit, tools and maintenance, and takes each step's lots in order of arrival.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from heapq import heappop, heappush

from jaxfab import Factory, InputError, Job, Lot, check_schedule
from jaxfab.check.timing import Conversions, maintenance_by_machine, next_window
from jaxfab.factory.generator import draw_book
from jaxfab.model.rows import Setup, Step, processing_minutes
from jaxfab.scenarios.built_in import demand_multiplier, open_factory
from suites.throughput.case import Case, Result, timed

ARRIVAL, TURN = 0, 1  # within a minute, in this order
PATIENCE = 1_000_000  # minutes without a job, after which the floor counts as stuck


class PlainEdd:
    def __init__(self, factory: Factory, lots: Sequence[Lot]) -> None:
        self.factory, self.lots = factory, lots
        self.conversion = cache(Conversions(factory).minutes)
        self.maintenance = maintenance_by_machine(factory)
        self.following = {
            a: b
            for route in factory.route_of.values()
            for a, b in zip(route, [*route[1:], None], strict=True)
        }
        self.qualified = [[s for s in factory.steps if m in s.rates] for m in range(len(factory.machines))]
        self.minutes = cache(lambda row, s, m: processing_minutes(lots[row], s.operation, s.rates[m]))

    def schedule(self) -> list[Job]:
        self._begin()
        events, idle, queues = self.events, self.idle, self.queues
        while events and events[0][0] < self.active_until + PATIENCE:
            now, kind, index = heappop(events)
            if kind == TURN:
                if self.turn_at[index] == now:
                    self._turn(index, now)
                continue
            step = self.factory.steps[index]
            for machine in step.rates:
                if idle[machine] and queues[step] and queues[step][0][0] <= now:
                    self._turn(machine, now)
        if any(queues.values()):
            raise InputError("the baseline is stuck on this book")
        return self.jobs

    def _begin(self) -> None:
        factory, machines = self.factory, self.factory.machines
        self.jobs: list[Job] = []
        self.events: list[tuple[int, int, int]] = []
        self.queues: dict[Step, list[tuple[int, float, int]]] = {step: [] for step in factory.steps}
        self.place = {step: index for index, step in enumerate(factory.steps)}
        self.setup = [(machine.product, machine.operation) for machine in machines]
        self.holders: dict[Setup, set[int]] = defaultdict(set)
        self.spent = [(0, machine.converted) for machine in machines]  # (shift, minutes of conversion in it)
        self.window: list[tuple[float, float]] = [(0, 0)] * len(machines)
        self.free = [machine.available for machine in machines]
        self.idle, self.turn_at = [False] * len(machines), [-1] * len(machines)
        self.active_until = max([0, *self.free, *(lot.release for lot in self.lots)])
        for machine, setup in enumerate(self.setup):
            self.holders[setup].add(machine)
            self._call(machine, self.free[machine])
        for row, lot in enumerate(self.lots):
            self._enqueue(
                factory.steps_left(lot)[0], lot.release, math.inf if lot.due is None else lot.due, row
            )

    def _call(self, machine: int, minute: int) -> None:
        if self.turn_at[machine] != minute:
            self.turn_at[machine] = minute
            heappush(self.events, (minute, TURN, machine))

    def _enqueue(self, step: Step, arrival: int, due: float, row: int) -> None:
        heappush(self.queues[step], (arrival, due, row))
        heappush(self.events, (arrival, ARRIVAL, self.place[step]))

    def _turn(self, machine: int, now: int) -> None:
        factory, queues, held = self.factory, self.queues, self.setup[machine]
        if self.window[machine][1] <= now:
            self.window[machine] = next_window(self.maintenance[machine], now) or (math.inf, math.inf)
        closes, reopens = self.window[machine]
        self.idle[machine] = now < closes
        if now >= closes:
            return self._call(machine, int(reopens))
        shift, limit = now // factory.shift_minutes, factory.conversion_limit
        spent = self.spent[machine][1] if self.spent[machine][0] == shift else 0
        best, blocked = None, False
        for step in self.qualified[machine]:
            if not (queue := queues[step]) or queue[0][0] > now or (best and queue[0][1] >= best[0]):
                continue
            setup, (_, due, row) = step.setup, queue[0]
            conversion = self.conversion(machine, held, setup)
            end = now + conversion + self.minutes(row, step, machine)
            lender = None
            if short := setup != held and step.tools is not None and len(self.holders[setup]) >= step.tools:
                lender = min(
                    (other for other in self.holders[setup] if self.free[other] <= now), default=None
                )
            over = conversion and limit is not None and spent + conversion > limit
            if over or end > closes or (short and lender is None):
                blocked = True
            else:
                best = due, step, conversion, end, lender
        if best:
            self.spent[machine] = shift, spent + best[2]
            self._start(machine, now, *best[1:])
        elif blocked:
            self._call(machine, (now // factory.decision_minutes + 1) * factory.decision_minutes)

    def _start(
        self, machine: int, now: int, step: Step, conversion: int, end: int, lender: int | None
    ) -> None:
        _, due, row = heappop(self.queues[step])
        if lender is not None:
            self._hold(lender, ("", ""))
        self._hold(machine, step.setup)
        self.free[machine], self.idle[machine], self.turn_at[machine] = end, False, -1
        self.active_until = max(self.active_until, end)
        self._call(machine, end)
        if following := self.following[step]:
            self._enqueue(following, end, due, row)
        lot, name = self.lots[row].name, self.factory.machines[machine].name
        self.jobs.append(
            Job(lot, step.product, step.number, step.operation, name, conversion, now + conversion, end)
        )

    def _hold(self, machine: int, setup: Setup) -> None:
        self.holders[self.setup[machine]].discard(machine)
        self.holders[setup].add(machine)
        self.setup[machine] = setup


def first_book(factory: Factory, demand: str | None) -> Sequence[Lot]:
    """Its first order book, or else a drawn one."""
    return next(iter(factory.books.values()), None) or draw_book(
        factory, 0, demand_multiplier(demand, factory)
    )


def baseline(case: Case) -> Result:
    """Reading and tables are not timed. A schedule that the checker refuses counts for nothing."""
    factory = open_factory(case.factory)
    lots = first_book(factory, case.demand)
    rule = PlainEdd(factory, lots)
    check_schedule(factory, lots, rule.schedule())
    return {"dispatches_per_second": timed(lambda _: len(rule.schedule()), case)["dispatches_per_second"]}

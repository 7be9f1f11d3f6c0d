"""The rules of the model in plain Python: the floor as a schedule leaves it, job by job."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Container, Sequence
from itertools import chain, islice, product
from typing import Literal, NamedTuple

from jaxfab.check.holds import Hold, Ledger, holds_of
from jaxfab.check.links import link_faults, spread_fault
from jaxfab.check.minimums import Minimums, ShortRun
from jaxfab.check.timing import Conversions, maintenance_by_machine, next_window
from jaxfab.common.names import listed
from jaxfab.model import NO_SETUP, Factory, Job, Lot, ScheduleFile, Setup, Step, limits
from jaxfab.model.calendar import ALWAYS_OPEN
from jaxfab.model.people import Crew
from jaxfab.model.rows import OVERFULL, WHEN_CLOSED, minutes_at, parts_first, setup_name, units_at

# Where a schedule leaves each lot, and the rules on when a lot may be taken.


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
        self._begins: dict[tuple[str, int], list[int]] = defaultdict(list)  # of the visits yet to come
        for job in sorted(jobs, key=lambda job: -job.start) if factory.convert_ahead else ():
            self._begins[job.lot, job.step].append(job.begin)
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

    def order_fault(self, job: Job, batch: Sequence[Job], now: int) -> str | None:
        """Why it is not yet the turn of `job`, one of `batch`, whose lot is there."""
        lot = self.rows[job.lot]
        if self._in_order and (passed := self._passed(lot, self.steps_left[lot][-1], batch, now)) is not None:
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
        if job.drawn:
            route, first = self._factory.route_of[self._lots[lot].product], job.drawn.next_step
            self.steps_left[lot][:] = [x for x in reversed(route) if first is not None and x.number >= first]
        del self._begins.get((job.lot, job.step), [])[-1:]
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

    def _passed(self, lot: int, step: Step, batch: Sequence[Job], now: int) -> int | None:
        """The first lot ahead of `lot` in the queue that no machine has taken by `now`."""
        heap, place, ahead = self._heaps[step], self._place(lot), self._factory.convert_ahead
        while heap and heap[0] < place:
            arrival, _, other = heap[0]
            name, left = self._lots[other].name, self.steps_left[other]
            taken = min(self._begins.get((name, step.number), ()), default=math.inf) <= now
            taken |= any(job.lot == name for job in batch)
            if left and left[-1] is step and arrival == self._arrival[other] and not taken:
                # Converting ahead, the rows do not tell which of one minute's events came first.
                if (name, step.number) not in self._aside:
                    return None if ahead and arrival == now and self._sudden[other] else other
                self.overtaken[name, step.number] = self._lots[lot].name
            heapq.heappop(heap)
        return None


# Which rows of a schedule share one batch of a machine.


def batches_of(factory: Factory, jobs: Sequence[Job]) -> list[list[int]]:
    """The indices into `jobs` of each batch, in order of `begin`. A batch's first row gives its conversion.

    On a machine without a capacity each job is a batch. Those that begin in one minute keep their order.
    """
    ovens = {machine.name: row for row, machine in enumerate(factory.machines) if machine.capacity > 1}
    batches: list[list[int]] = []
    latest: dict[tuple[str, int, int], list[int]] = {}
    for index, job in enumerate(jobs):
        if job.machine not in ovens:
            batches.append([index])
            continue
        batch = latest.get((job.machine, job.start, job.end))
        if batch and _joins(factory, ovens[job.machine], jobs, batch, index):
            batch.append(index)
        else:
            batches.append([index])
            latest[job.machine, job.start, job.end] = batches[-1]
    return sorted(batches, key=lambda batch: (jobs[batch[0]].begin, batch[-1]))


def _joins(factory: Factory, machine: int, jobs: Sequence[Job], batch: Sequence[int], index: int) -> bool:
    """Whether a job with the times of `batch` is part of it. Batches of no length may follow each other."""
    job, first = jobs[index], jobs[batch[0]]
    if job.end > job.start:
        return True
    rows = [step and step.rows.get(machine) for step in (factory.step_of(first), factory.step_of(job))]
    if job.begin != first.begin or len({row and row.batch_name for row in rows}) > 1:
        return False
    return job.begin < job.end or (
        batch[-1] == index - 1
        and len(batch) < factory.machines[machine].capacity
        and all(jobs[other].lot != job.lot for other in batch)
    )


# The kinds of rule from which a job may be exempt: that its lot is there; the order of arrival; that its
# machine is free; what the tables say of the job alone; its conversion; tools, resources and the limit; and
# the fewest lots in a batch or between conversions.
Rule = Literal["lot", "queue", "busy", "tables", "conversion", "shared", "least"]


class Violation(Exception):
    """A schedule breaks a rule. `row` is the job's row in a schedule file, where the header counts."""

    def __init__(self, cause: str, row: int | None = None, lot: str = "", machine: str = "") -> None:
        super().__init__(cause, row, lot, machine)
        self.cause, self.row, self.lot, self.machine = cause, row, lot, machine

    def __str__(self) -> str:
        if self.row is None:
            return self.cause
        return f"row {self.row}, lot {self.lot}, machine {self.machine}: {self.cause}"


class _Batch(NamedTuple):
    """What one or more jobs ask of their machine."""

    job: Job  # the first
    machine: int
    setup: Setup  # of the first job
    minutes: int  # of processing
    when_closed: str
    crew: Crew


class Replay:
    """Machines and lots are known by their rows. Making one replays `jobs`, or raises Violation."""

    def __init__(
        self,
        factory: Factory,
        lots: Sequence[Lot],
        jobs: Sequence[Job],
        excuse: Callable[[Job, Rule], bool] = lambda job, _: bool(job.exempt),
        drawn: bool = False,
    ) -> None:
        """A job may break the rules for which it has an `excuse`. The others are checked against it.

        `drawn`: the jobs are those of a drawn episode.
        """
        self.factory, self.lots, self._jobs, self._excuse = factory, lots, jobs, excuse
        self.excused: dict[int, dict[Rule, str]] = {}  # by index into `jobs`: the causes
        self.needed: dict[int, int] = {}  # likewise, the right minutes where the conversion is wrong
        self.crews: dict[int, Crew] = {}  # and of each batch's first job
        self._tools = {step.setup: step.tools for step in factory.steps}
        self.conversions = Conversions(factory)
        self.maintenance = maintenance_by_machine(factory, drawn=drawn)
        self.setup: list[Setup] = list(factory.starting_setups)
        self.free = [machine.available for machine in factory.machines]
        self.runs = [(0, 0)] * len(factory.machines)  # lots since its last conversion, and the least
        self._short_runs: list[ShortRun] = []
        self._interrupts = {
            m for row in factory.breakdowns if row.interrupts for m in factory.named(row.machines)
        }
        self.batches = batches_of(factory, jobs)
        aside = {(job.lot, job.step): index for index, job in enumerate(jobs) if excuse(job, "queue")}
        self._queues = Queues(factory, lots, jobs, aside)
        self.steps_left = self._queues.steps_left  # for each lot, with the next one last
        self._spent = [(0, machine.converted) for machine in factory.machines]  # (shift, minutes)
        self._clear_until: list[float] = [-1] * len(factory.machines)  # no maintenance before this
        self._holders: dict[Setup, set[int]] = defaultdict(set)
        self._ledger = Ledger(factory)
        for machine, setup in enumerate(self.setup):
            self._holders[setup].add(machine)
        for rows in self.batches:
            self._check_names(rows)
            if not factory.convert_ahead:
                self._take_lots(rows, jobs[rows[0]].begin)
            self._take_machine(rows)
        for rows in self._by_start() if factory.convert_ahead else ():
            self._take_lots(rows, jobs[rows[0]].start)
        for key, lot in self._queues.overtaken.items():
            self._refuse(aside[key], f"lot {lot} is behind it in the queue, but is taken first", "queue")
        minimums = Minimums(factory, lots, jobs, drawn)
        for index, cause in link_faults(factory, jobs):
            self._refuse(index, cause, "tables")
        for index, cause in minimums.batch_faults(self.batches):
            self._refuse(index, cause, "least")
        for run in self._short_runs:
            self._refuse(run.job, minimums.run_fault(run), "least")

    @property
    def queues(self) -> dict[Step, list[Place]]:
        """The lots whose next step each is, in order of arrival, also those that are yet to arrive."""
        return self._queues.waiting()

    def _refuse(self, index: int, cause: str | None, rule: Rule | None = None) -> None:
        if cause and rule and self._excuse(self._jobs[index], rule):
            self.excused.setdefault(index, {}).setdefault(rule, cause)
        elif cause:
            job, rows = self._jobs[index], self._jobs.rows if isinstance(self._jobs, ScheduleFile) else {}
            raise Violation(cause, rows.get(job, index + 2), job.lot, job.machine)

    def _by_start(self) -> list[list[int]]:
        """A machine may be taken for a lot before that lot's earlier steps begin, so lots go by `start`."""
        places = {self.lots[row].name: place for place, row in enumerate(parts_first(self.lots))}

        def order(rows: list[int]) -> tuple[int, int, int, int]:
            return max((job.start, job.end, places[job.lot], job.step) for job in self._jobs_at(rows))

        # In a batch of no length, a lot may follow one that it waits for.
        instant = [[i] for rows in self.batches for i in rows if self._jobs[i].start == self._jobs[i].end]
        lasting = [rows for rows in self.batches if self._jobs[rows[0]].start != self._jobs[rows[0]].end]
        return sorted(instant + lasting, key=order)

    def _jobs_at(self, rows: Sequence[int]) -> list[Job]:
        return [self._jobs[index] for index in rows]

    def _check_names(self, rows: Sequence[int]) -> None:
        for index, job in zip(rows, self._jobs_at(rows), strict=True):
            if job.lot not in self._queues.rows:
                self._refuse(index, "the order book has no such lot")
            if job.machine not in self.factory.machine_rows:
                self._refuse(index, "the factory has no such machine", "tables")

    def _take_lots(self, rows: Sequence[int], now: int) -> None:
        jobs = self._jobs_at(rows)
        for index, job in zip(rows, jobs, strict=True):
            if cause := self._queues.fault(job, now):
                self._refuse(index, cause, "lot")
            else:
                self._refuse(index, self._queues.order_fault(job, jobs, now), "queue")
            self._queues.move_on(job)

    def _take_machine(self, rows: Sequence[int]) -> None:
        first, job = rows[0], self._jobs[rows[0]]
        if job.machine not in self.factory.machine_rows:
            return
        batch = self._batch_of(rows)
        if (free := self.free[batch.machine]) > job.begin:
            self._refuse(
                first, f"the job begins at minute {job.begin}, but the machine is busy until {free}", "busy"
            )
        self._refuse(first, self._machine_fault(batch), "tables")
        if job.conversion != (
            minutes := self.conversions.minutes(batch.machine, self.setup[batch.machine], batch.setup)
        ):
            self.needed[first] = minutes
            self._refuse(first, f"the conversion takes {minutes} minutes, not {job.conversion}", "conversion")
        self._refuse(first, self._conversion_fault(batch), "shared")
        self._refuse(first, self._start_fault(batch), "tables")
        holds, self.crews[first] = self._holds(batch), batch.crew
        self._refuse(first, self._resource_fault(holds), "shared")
        self._ledger.add(holds)
        self._count_run(batch, rows)
        self._occupy(batch)

    def _count_run(self, batch: _Batch, rows: Sequence[int]) -> None:
        (done, least), held = self.runs[batch.machine], self.setup[batch.machine]
        if batch.setup not in (held, NO_SETUP):
            if done < least and held != NO_SETUP:
                self._short_runs.append(ShortRun(job=rows[0], setup=held, done=done, least=least))
            done, least = 0, self.conversions.min_lots(batch.machine, held, batch.setup)
        self.runs[batch.machine] = done + len(rows), least

    def _batch_of(self, rows: Sequence[int]) -> _Batch:
        """Raises Violation unless the machine can do each of the jobs at `rows`, and all at once."""
        jobs = self._jobs_at(rows)
        first, machine = jobs[0], self.factory.machine_rows[jobs[0].machine]
        steps, minutes, loads = [], 0, list[float]()
        for index, job in zip(rows, jobs, strict=True):
            step = self.factory.step_of(job)
            if step is None or machine not in step.rates:
                cause = "the routes have no" if step is None else "the machine is not qualified for"
                self._refuse(index, f"{cause} step {job.step} of {job.product}", "tables")
                continue
            steps.append(step)
            lot = self.lots[self._queues.rows[job.lot]]
            minutes = max(minutes, minutes_at(lot, step, step.rates[machine]))
            loads.append(units_at(lot, step) / step.rates[machine].load)
            if job is not first:
                fault = self._sharing_fault(job, first, machine, steps) or self._load_fault(
                    job, machine, loads
                )
                self._refuse(index, fault, "tables")
            if job.drawn:
                row = step.rows[machine]
                least = self.factory.least_lag(row)  # the days depend on an end that chance may have moved
                most = limits.CLOCK if row.lag_days else least
                self._refuse(index, spread_fault("a lag", job.drawn.lag, least, most, row.spread), "tables")
        if first.drawn and steps:
            spread = steps[0].rows[machine].spread
            fault = spread_fault("processing", first.drawn.minutes, minutes - 1, minutes + 0.001, spread)
            self._refuse(rows[0], fault, "tables")
            minutes = first.drawn.minutes
        rules = [step.rows[machine].when_closed for step in steps] or ["run"]
        own = self.factory.step_of(first)
        setup = own.setup if own else (first.product, first.operation)
        crews = self._crews(rows, machine)
        batch = _Batch(
            job=first,
            machine=machine,
            setup=setup if setup in self._tools else NO_SETUP,
            minutes=minutes,
            when_closed=max(rules, key=WHEN_CLOSED.index),
            crew=crews[0],
        )
        return batch if len(crews) == 1 else min((batch._replace(crew=x) for x in crews), key=self._faults)

    def _crews(self, rows: Sequence[int], machine: int) -> list[Crew]:
        """That the batch may have, by what its jobs need and name."""
        staffing, choices = self.factory.staffing, {}
        for index, job in zip(rows, self._jobs_at(rows), strict=True):
            if not (crews := staffing.fitting(job)):
                crews = staffing.fitting(job._replace(resources=()))
                ways = listed([" and ".join(crew.names) or "nothing" for crew in crews]).replace(
                    ", ", ", or "
                )
                self._refuse(index, f"it takes {', '.join(job.resources)}, but needs {ways}", "tables")
            choices[tuple(crews)] = crews
        if len(choices) == 1:
            return crews
        mixes = islice(product(*choices.values()), limits.CREWS)
        return [staffing.crew(chain.from_iterable(crew.needs for crew in mix), machine) for mix in mixes]

    def _faults(self, batch: _Batch) -> list[bool]:
        """Of those that depend on its crew."""
        times = self._machine_fault(batch) or self._start_fault(batch)
        return [bool(times), any(self._ledger.shortages(self._holds(batch)))]

    def _load_fault(self, job: Job, machine: int, loads: Sequence[float]) -> str | None:
        """`loads` are the shares of the machine that the batch's lots take."""
        most = self.factory.machines[machine].capacity_units
        if most is None or (sum(loads) <= 1 + 2 * OVERFULL * len(loads) and max(loads) <= 1 + OVERFULL):
            return None
        return (
            f"the batch that starts at minute {job.start} holds {sum(loads) * most:,g} units, "
            f"more than the capacity_units of {most:,g}"
        )

    def _sharing_fault(self, job: Job, first: Job, machine: int, steps: Sequence[Step]) -> str | None:
        """`steps` are those of the batch so far, from that of `first` to that of `job`."""
        if len(steps) > (most := steps[0].rows[machine].max_batch or math.inf):
            return f"the batch that starts at minute {job.start} has more lots than its max_batch of {most}"
        if len(steps) > (capacity := self.factory.machines[machine].capacity):
            return (
                f"the batch that starts at minute {job.start} has more lots than the capacity of {capacity}"
            )
        own, other = (" of ".join(step.rows[machine].batch_name) for step in (steps[-1], steps[0]))
        if steps[-1].rows[machine].batch_name != steps[0].rows[machine].batch_name:
            return f"it shares a batch with lot {first.lot}, but its batch name is {own} and not {other}"
        if job.conversion not in (first.conversion, 0):
            return f"it shares a batch with lot {first.lot}, whose conversion is {first.conversion} minutes"
        if job.begin != first.begin and (job.conversion or job.begin != job.start):
            return f"it shares a batch with lot {first.lot}, which begins at minute {first.begin}"
        return None

    def _machine_fault(self, batch: _Batch) -> str | None:
        job, machine, calendar = batch.job, batch.machine, batch.crew.hours
        if batch.crew.begins_in(job.conversion).next_open(job.begin) != job.begin:
            return f"the job begins at minute {job.begin}, when {self._absent(batch, job.begin)}"
        if job.drawn and job.drawn.interrupted:  # its repair may take it into any window or closed hours
            if machine not in self._interrupts:
                return "no failure of this machine interrupts a job"
            short = job.end - job.start < batch.minutes
            return f"processing takes {batch.minutes} minutes, not {job.end - job.start}" if short else None
        if batch.when_closed == "pause" and calendar is not ALWAYS_OPEN:
            if (end := calendar.advance(job.start, batch.minutes)) == limits.CLOCK:
                return f"the machine is never open for {batch.minutes} more minutes after minute {job.start}"
            if job.end != end:
                return f"processing takes {batch.minutes} open minutes, so it ends at {end}, not {job.end}"
        elif job.end - job.start != batch.minutes:
            return f"processing takes {batch.minutes} minutes, not {job.end - job.start}"
        if batch.when_closed == "avoid" and job.end > (closing := calendar.closing(job.begin)):
            cause = self._absent(batch, closing).replace("the machine is closed", "the machine closes")
            return f"{cause} at minute {closing}, before the job ends, and when_closed is avoid"
        if job.end >= self._clear_until[machine]:
            window = next_window(self.maintenance[machine], job.begin)
            if window and job.end > window[0]:
                return f"the job runs into the maintenance from minute {window[0]} to {window[1]}"
            self._clear_until[machine] = window[0] if window else math.inf
        return None

    def _absent(self, batch: _Batch, minute: int) -> str:
        """Why it cannot be at work in that minute."""
        there = self.factory.staffing.there
        away = [need for need in batch.crew.needs if there(need).next_open(minute) != minute]
        if not away or self.factory.calendars[batch.machine].next_open(minute) != minute:
            return "the machine is closed"
        return f"{away[0]} {'is' if away[0].units == 1 else 'are'} not there"

    def _conversion_fault(self, batch: _Batch) -> str | None:
        job, limit = batch.job, self.factory.conversion_limit
        if limit is not None and job.conversion and (spent := self._spent_with(batch)[1]) > limit:
            return f"the machine converts for {spent} minutes in this shift, above the limit of {limit}"
        if self._lacks_tool(batch) and self._tool_giver(batch) is None:
            return f"every tool for {setup_name(batch.setup)} is in use at minute {job.begin}"
        return None

    def _start_fault(self, batch: _Batch) -> str | None:
        job, calendar = batch.job, batch.crew.hours
        ready = batch.crew.conversion_hours.advance(job.begin, job.conversion)
        first = calendar.next_open(ready) if batch.minutes else ready
        if job.start < first or (job.start > first and not self.factory.convert_ahead):
            return (
                f"the job begins at minute {job.begin} and converts for {job.conversion} minutes, "
                f"so processing starts at {first}, not {job.start}"
            )
        if batch.minutes and calendar.next_open(job.start) != job.start:
            return f"processing starts at minute {job.start}, when {self._absent(batch, job.start)}"
        return None

    def _resource_fault(self, holds: Sequence[Hold]) -> str | None:
        shortage = next(self._ledger.shortages(holds), None) if holds else None
        return shortage and self._ledger.in_words(shortage)

    def _occupy(self, batch: _Batch) -> None:
        self.free[batch.machine] = max(self.free[batch.machine], batch.job.end)
        if batch.job.conversion:
            self._spent[batch.machine] = self._spent_with(batch)
        if self._lacks_tool(batch):
            giver = self._tool_giver(batch)  # only an exempt job finds none
            self._mount(min(self._holders[batch.setup]) if giver is None else giver, NO_SETUP)
        if batch.setup != NO_SETUP or not self.factory.step_of(batch.job):
            self._mount(batch.machine, batch.setup)

    def _holds(self, batch: _Batch) -> list[Hold]:
        job = batch.job
        if job.drawn and job.drawn.interrupted and batch.crew.needs and self.factory.staffing.people:
            # No plan can tell into whose shift a repair will take it.
            hours = ALWAYS_OPEN if batch.when_closed == "run" else batch.crew.hours
            job = job._replace(end=min(job.end, hours.advance(job.start, batch.minutes)))
        return holds_of(self.factory, batch.crew, job)

    def _spent_with(self, batch: _Batch) -> tuple[int, int]:
        """The batch's shift, and the machine's minutes of conversion in it, with the batch's own."""
        shift, (last_shift, spent) = batch.job.begin // self.factory.shift_minutes, self._spent[batch.machine]
        return shift, batch.job.conversion + (spent if shift == last_shift else 0)

    def _lacks_tool(self, batch: _Batch) -> bool:
        """Whether other machines hold all the tools of the batch's setup."""
        if (tools := self._tools.get(batch.setup)) is None:
            return False
        holders = self._holders[batch.setup]
        return batch.machine not in holders and len(holders) >= tools

    def _tool_giver(self, batch: _Batch) -> int | None:
        holders = self._holders[batch.setup]
        return min((holder for holder in holders if self.free[holder] <= batch.job.begin), default=None)

    def _mount(self, machine: int, setup: Setup) -> None:
        self._holders[self.setup[machine]].remove(machine)
        self._holders[setup].add(machine)
        self.setup[machine] = setup

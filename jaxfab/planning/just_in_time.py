"""Move a plan's work as late as it can go, at no cost in lateness, buffer or conversions.

Batch by batch, from the last, each takes the latest time that its machine, its lots and its resources allow.
It may pass others on its machine, where that changes no conversion.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from jaxfab.check.holds import Hold, Ledger, holds_of
from jaxfab.check.kept import key_of
from jaxfab.check.replay import batches_of
from jaxfab.check.timing import Conversions, maintenance_by_machine, next_window
from jaxfab.model import NO_SETUP, Factory, Job, Lot, Setup, limits
from jaxfab.model.calendar import ALWAYS_OPEN, DAY
from jaxfab.model.people import Crew
from jaxfab.model.rows import STEEPER, WHEN_CLOSED, JobKey

PASSES = 30  # at most. A batch that moves may leave a resource or a place in a queue to a later one
GAPS = 200  # of its machine that a batch tries


@dataclass(eq=False)
class _Batch:
    jobs: list[Job]
    machine: int
    crew: Crew
    when_closed: str
    minutes: int
    holds: Sequence[Hold]
    setup: Setup | None  # None: it must keep its place among its machine's batches
    # Where the order of events decides who takes whose tool, or whether a batch may be short.
    begins_before: list["_Batch"] = field(default_factory=list)
    ends_before: list["_Batch"] = field(default_factory=list)  # they begin
    begins_within: list["_Batch"] = field(default_factory=list)

    @property
    def job(self) -> Job:
        return self.jobs[0]


def just_in_time(
    factory: Factory,
    lots: Sequence[Lot],
    jobs: Sequence[Job],
    staying: Container[JobKey],
    promised: Collection[str],
) -> list[Job]:
    """`jobs` are legal. Those `staying` keep their times, and the `promised` lots their finish."""
    plan = _Plan(factory, lots, jobs, promised)
    movable = [x for x in plan.batches if not any(job.exempt or key_of(job) in staying for job in x.jobs)]
    for _ in range(PASSES):
        if not sum(map(plan.put_off, sorted(movable, key=lambda x: x.job.start)[::-1])):
            break
    return sorted((job for batch in plan.batches for job in batch.jobs), key=lambda job: job.begin)


class _Plan:
    def __init__(
        self, factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job], promised: Collection[str]
    ) -> None:
        self._factory, self._lots = factory, {lot.name: lot for lot in lots}
        self._maintenance, self._ledger = maintenance_by_machine(factory), Ledger(factory)
        self.batches = [self._batch([jobs[row] for row in rows]) for rows in batches_of(factory, jobs)]
        self._jobs = {key_of(job): job for job in jobs}
        self._batch_of = {key_of(job): batch for batch in self.batches for job in batch.jobs}
        self._spent = Counter({(m, 0): machine.converted for m, machine in enumerate(factory.machines)})
        self._conversions, self._sequences = Conversions(factory), defaultdict[int, list[_Batch]](list)
        for batch in self.batches:
            self._book(batch, 1)
            self._sequences[batch.machine].append(batch)
        # The jobs that wait for each, and those that each waits for.
        self._after, self._before = (
            defaultdict[JobKey, list[JobKey]](list),
            defaultdict[JobKey, list[JobKey]](list),
        )
        routes = defaultdict(list)
        for key in sorted(self._jobs):
            routes[key[0]].append(key)
        parts = [(routes[part][-1], routes[lot.name][0]) for lot in lots for part in lot.after]
        for first, second in (*parts, *(pair for route in routes.values() for pair in pairwise(route))):
            self._after[first].append(second)
            self._before[second].append(first)
        self._finish_by: dict[JobKey, int] = {}
        for lot in lots:
            key = routes[lot.name][-1]
            finish = self._finish(self._jobs[key])
            if lot.name in promised or (lot.due is None and not self._after[key]):
                self._finish_by[key] = finish
            elif lot.due is not None:
                self._finish_by[key] = max(finish, lot.due - factory.buffer_minutes)
        self._behind = self._queue_order() if factory.queue_order == "arrival" else {}
        self._openers = defaultdict(list)  # of the wait limits that end at each job
        for key, job in self._jobs.items():
            if (step := factory.step_of(job)) and step.wait_limit:
                self._openers[job.lot, step.wait_limit.to].append((key, step.wait_limit.minutes))
        for group in self._ordered_groups():
            _keep_order(group)

    def _batch(self, jobs: list[Job]) -> _Batch:
        factory, job = self._factory, jobs[0]
        machine, crew = factory.machine_rows.get(job.machine, -1), factory.staffing.of_batch(jobs)
        rules = (step.row_for(machine).when_closed for x in jobs if (step := factory.step_of(x)))
        when_closed = max(rules, key=WHEN_CLOSED.index, default="run")
        minutes = (ALWAYS_OPEN if when_closed == "run" else crew.hours).open_between(job.start, job.end)
        # After a step that needs no setup, the next conversion depends on an earlier one.
        setup = (
            own.setup
            if (own := factory.step_of(job)) and (own.setup != NO_SETUP or not factory.conversions)
            else None
        )
        return _Batch(jobs, machine, crew, when_closed, minutes, holds_of(factory, crew, job), setup)

    def _finish(self, job: Job) -> int:
        return job.end + self._factory.lag_after(job)

    def _arrival(self, key: JobKey) -> int:
        return max([self._lots[key[0]].release, *(self._finish(self._jobs[x]) for x in self._before[key])])

    def _needed(self, key: JobKey) -> int:
        """The minute by which its lot must be there."""
        return self._jobs[key].start if self._factory.convert_ahead else self._jobs[key].begin

    def _queue_order(self) -> dict[JobKey, JobKey]:
        """The job behind each in its step's queue."""
        rows, queues = {name: row for row, name in enumerate(self._lots)}, defaultdict(list)
        for key, job in self._jobs.items():
            due = self._lots[job.lot].due
            queues[job.product, job.step].append(
                (self._arrival(key), math.inf if due is None else due, rows[job.lot], key)
            )
        return {
            first[-1]: second[-1] for queue in queues.values() for first, second in pairwise(sorted(queue))
        }

    def _ordered_groups(self) -> Iterator[list[_Batch]]:
        factory, groups = self._factory, defaultdict[Setup | None, list[_Batch]](list)
        tooled = {step.setup for step in factory.steps if step.tools}
        counts = any(row.min_batch > 1 for row in factory.routes) or any(
            x.min_lots > 1 for x in factory.conversions
        )
        held = dict(enumerate(factory.starting_setups))
        for batch in self.batches:
            step, old = factory.step_of(batch.job), held.get(batch.machine, NO_SETUP)
            held[batch.machine] = step.setup if step and step.setup != NO_SETUP else old
            for setup in [*tooled & {old, held[batch.machine]}, *[None] * counts]:
                groups[setup].append(batch)
        return iter(groups.values())

    def _book(self, batch: _Batch, sign: int) -> None:
        (self._ledger.add if sign > 0 else self._ledger.remove)(batch.holds)
        self._spent[batch.machine, batch.job.begin // self._factory.shift_minutes] += (
            sign * batch.job.conversion
        )

    def put_off(self, batch: _Batch) -> bool:
        """Whether it could be."""
        self._book(batch, -1)
        sequence = self._sequences[batch.machine]
        del sequence[own := sequence.index(batch, bisect_left(sequence, batch.job.begin, key=_begin))]
        place, later = next(self._later(batch, sequence, own), (own, None))
        sequence.insert(place, batch)
        if later:
            batch.jobs = [
                job._replace(begin=later.begin, start=later.start, end=later.end) for job in batch.jobs
            ]
            batch.holds = holds_of(self._factory, batch.crew, later)
            self._jobs |= {key_of(job): job for job in batch.jobs}
        self._book(batch, 1)
        return later is not None

    def _limits(self, batch: _Batch) -> tuple[int, int, list[int]]:
        """The last minutes at which it may begin and start, and at which each of its lots may go on."""
        begin = [other.job.begin - 1 for other in batch.begins_before]
        begin += [other.job.end - 1 for other in batch.begins_within]
        start, finishes = [limits.MINUTES], []
        for key in map(key_of, batch.jobs):
            finish = [self._finish_by.get(key, limits.MINUTES), *map(self._needed, self._after[key])]
            if (behind := self._behind.get(key)) and self._batch_of[behind] is not batch:
                begin.append(self._needed(behind) - 1)
            for behind in filter(None, map(self._behind.get, self._after[key])):
                if [self._batch_of[x] for x in self._before[behind]] != [batch]:
                    finish.append(self._arrival(behind) - 1)
            start += [self._jobs[opener].end + minutes for opener, minutes in self._openers[key]]
            finishes.append(min(finish))
        return min([*begin, limits.MINUTES]), min(start), finishes

    def _later(self, batch: _Batch, others: Sequence[_Batch], own: int) -> Iterator[tuple[int, Job]]:
        """Places among its machine's `others`, from the last to its `own`, and its first job there."""
        factory, (last_begin, last_start, finishes) = self._factory, self._limits(batch)
        lags = (
            factory.least_lag(step.rows[batch.machine]) for x in batch.jobs if (step := factory.step_of(x))
        )
        last_end = min(finish - lag for finish, lag in zip(finishes, lags, strict=True))
        last_end = min([last_end, *map(_begin, batch.ends_before)])
        passes = self._converts_alike(batch.machine, others[own - 1] if own else None, others[own : own + 1])
        last = bisect_left(others, last_end, own, key=_begin) if passes and batch.setup else own
        for place in [*range(last, max(own, last - GAPS), -1), own]:
            first, following = batch.job.begin + 1, others[place : place + 1]
            end = min([last_end, *map(_begin, following)])
            if place > own:
                before, first = others[place - 1], others[place - 1].job.end
                if end - first < max(batch.minutes + batch.job.conversion, 1) or not (
                    self._converts_alike(batch.machine, before, [batch])
                    and self._converts_alike(batch.machine, batch, following)
                ):
                    continue
            # The checker would take two batches of no length in one minute for one.
            if later := self._latest(
                batch, (first, min(last_begin, end - bool(following))), last_start, end, finishes
            ):
                yield place, later

    def _converts_alike(self, machine: int, first: _Batch | None, following: Sequence[_Batch]) -> bool:
        """Whether a batch, if there is one, has the conversion that it has now when it follows `first`."""
        old = first.setup if first else self._factory.starting_setups[machine]
        return all(
            old and new.setup and self._conversions.minutes(machine, old, new.setup) == new.job.conversion
            for new in following
        )

    def _latest(
        self, batch: _Batch, begins: tuple[int, int], last_start: int, last_end: int, finishes: Sequence[int]
    ) -> Job | None:
        """Its first job at the latest times that suit. It may begin between the two `begins`."""
        factory, job, crew, minutes = self._factory, batch.job, batch.crew, batch.minutes
        first_begin, last_begin = begins
        counted = ALWAYS_OPEN if batch.when_closed == "run" else crew.hours
        begins_in = crew.begins_in(job.conversion)
        while True:
            start = min(last_start, counted.retreat(last_end, minutes))
            start = crew.hours.retreat(start + 1, 1) if minutes else start
            begin = begins_in.retreat(min(last_begin, begins_in.retreat(start, job.conversion)) + 1, 1)
            if begin < first_begin:
                return None
            converted = begins_in.advance(begin, job.conversion)
            if not factory.convert_ahead or not minutes:
                start = crew.hours.next_open(converted) if minutes else converted
            later = job._replace(begin=begin, start=start, end=counted.advance(start, minutes))
            if later.start <= job.start:
                return None
            if (sooner := self._objection(batch, later, finishes)) is None:
                return later
            last_begin, last_end = min(sooner[0], begin), min(sooner[1], later.end)
            last_end -= (last_begin, last_end) == (begin, later.end)

    def _objection(self, batch: _Batch, job: Job, finishes: Sequence[int]) -> tuple[int, int] | None:
        """If the batch cannot have the times of `job`: a beginning and an end that it must not pass."""
        factory, hours = self._factory, batch.crew.hours
        if window := next_window(self._maintenance[batch.machine], job.begin):
            clear = window[0] - math.ceil(min(factory.buffer_minutes, window[1] - window[0]) / STEEPER)
            if job.end > clear:
                return job.begin, clear
        if batch.when_closed == "avoid" and job.end > hours.closing(job.begin):
            return job.begin, hours.closing(job.begin)
        excess = max(
            self._finish(x._replace(end=job.end)) - by for x, by in zip(batch.jobs, finishes, strict=True)
        )
        if excess > 0:
            return job.begin, job.end - min(excess, DAY)
        shift = job.begin // factory.shift_minutes
        limit = math.inf if factory.conversion_limit is None else factory.conversion_limit
        if job.conversion and self._spent[batch.machine, shift] + job.conversion > limit:
            return shift * factory.shift_minutes - 1, job.end
        for need, first, _, _ in self._ledger.shortages(holds_of(factory, batch.crew, job)):
            if factory.staffing.pools[need.resource].during == "conversion":
                return batch.crew.conversion_hours.retreat(first, job.conversion), job.end
            return job.begin, first
        return None


def _begin(batch: _Batch) -> int:
    return batch.job.begin


def _keep_order(group: Sequence[_Batch]) -> None:
    """No beginning of these batches, which are in order of it, may pass another's beginning or end."""
    begins, running = [batch.job.begin for batch in group], list[_Batch]()
    for place, batch in enumerate(group):
        batch.setup = None
        running = [other for other in running if other.job.end > batch.job.begin]
        batch.begins_within += running
        batch.begins_before += group[place + 1 : place + 2]
        following = max(bisect_left(begins, batch.job.end), place + 1)
        batch.ends_before += group[following : following + 1]
        running.append(batch)

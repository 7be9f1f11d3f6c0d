"""Lower bounds on late lots, tardiness and makespan, from each lot's route and each bottleneck's capacity."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np

from jaxfab.check.checker import Bounds
from jaxfab.check.diagnosis import count_certain_overruns
from jaxfab.check.timing import maintenance_by_machine, windows_between
from jaxfab.floor.arrays import NEVER, FactoryArrays, LotArrays
from jaxfab.floor.batches import FULL
from jaxfab.floor.timing import lateness
from jaxfab.model import Factory, Lot, Maintenance, Setup, Step, limits
from jaxfab.model.calendar import ALWAYS_OPEN, Calendar
from jaxfab.model.limits import CLOCK
from jaxfab.model.rows import parts_first

# A machine's calendar for many jobs at once, and the minutes that machines offer together.

MOST_WINDOWS = 500  # of one machine's maintenance or calendar. To leave out the later only weakens a bound
MOST_STRETCHES = 16  # that are tried for a job which must fit in one


class Hours:
    """What `Calendar` does, for arrays of minutes. Past its last stretch it is open, which is never later."""

    def __init__(self, calendar: Calendar) -> None:
        self._opens = np.array([*calendar.opens, CLOCK])
        self._closes = np.array([*calendar.closes, 1 << 60])
        self._before = np.array(calendar.before)

    def next_open(self, minute: np.ndarray) -> np.ndarray:
        return np.maximum(minute, self._opens[self._stretch(minute)])

    def advance(self, minute: np.ndarray, work: np.ndarray) -> np.ndarray:
        return np.where(work > 0, self._minute(self._open_before(minute) + work, "left"), minute)

    def retreat(self, minute: np.ndarray, work: np.ndarray) -> np.ndarray:
        """The last minute from which `work` open minutes end by `minute`."""
        return np.where(work > 0, self._minute(self._open_before(minute) - work, "right"), minute)

    def first_fit(self, minute: np.ndarray, length: np.ndarray) -> np.ndarray:
        """No stretch holds `length` minutes from an earlier beginning."""
        for _ in range(MOST_STRETCHES):
            minute = self.next_open(minute)
            closes = self._closes[self._stretch(minute)]
            minute = np.where(minute + length > closes, closes, minute)
        return minute

    def _stretch(self, minute: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._closes, minute, "right")

    def _open_before(self, minute: np.ndarray) -> np.ndarray:
        k = self._stretch(minute)
        return self._before[k] + np.maximum(minute - self._opens[k], 0)

    def _minute(self, total: np.ndarray, side: str) -> np.ndarray:
        k = np.maximum(np.searchsorted(self._before, total, side) - 1, 0)  # type: ignore[call-overload]
        return self._opens[k] + total - self._before[k]


class Supply(NamedTuple):
    """Minutes of work that can be done, as time goes by."""

    minutes: np.ndarray  # (points,) at which a machine opens or closes
    offered: np.ndarray  # (points,) until then

    def until(self, minute: np.ndarray | float) -> np.ndarray:
        return np.interp(minute, self.minutes, self.offered)

    def done_by(self, start: np.ndarray | float, work: np.ndarray | float) -> np.ndarray:
        """The first minute by which work that begins at `start` can be done."""
        needed = self.until(start) + work - 1e-4  # so that rounding never makes it later
        point = np.clip(np.searchsorted(self.offered, needed), 1, len(self.offered) - 1)
        rate = np.diff(self.offered)[point - 1] / np.diff(self.minutes)[point - 1]
        rest = (needed - self.offered[point - 1]) / np.maximum(rate, 1)
        return np.maximum(np.ceil(self.minutes[point - 1] + rest), start)


def openings(
    calendar: Calendar, available: int, maintenance: Sequence[Maintenance], overrun: int
) -> np.ndarray:
    """(2, changes): the minutes at which a machine can begin to work, with 1, or must stop, with -1.

    It may go on for `overrun` minutes after each closing.
    """
    stretches = calendar.stretches[: MOST_WINDOWS + 1]
    if len(stretches) > MOST_WINDOWS:
        stretches[-1] = stretches[-1][0], CLOCK
    stretches = Calendar((opens, closes + overrun) for opens, closes in stretches).stretches
    available = max(available, 0)
    # Windows that join up could be endless to walk through.
    until = min([NEVER, *(row.start + MOST_WINDOWS * row.every for row in maintenance if row.every)])
    stops = [(0, available), *islice(windows_between(maintenance, available, until), MOST_WINDOWS)]
    signs = np.r_[np.tile([1, -1], len(stretches)), np.tile([-1, 1], len(stops))]
    minutes, level = _levels(np.array([*stretches, *stops]).ravel(), signs)
    return np.stack([minutes, np.diff(np.maximum(level, 0), prepend=0)])


def supply(machines: Sequence[np.ndarray], most: int) -> Supply:
    """Of machines with these `openings`, if at most so many of them can work at once."""
    minutes, level = _levels(*np.concatenate([*machines, np.array([[0, 4 * NEVER], [0, 0]])], axis=1))
    return Supply(minutes, np.r_[0, np.cumsum(np.minimum(level, most)[:-1] * np.diff(minutes))])


def _levels(times: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    minutes, point = np.unique(times, return_inverse=True)
    return minutes, np.cumsum(np.bincount(point, signs)).astype(np.int64)


# The jobs of one step at their shortest, earliest and latest, on each of its machines.


@dataclass
class Visits:
    """Shapes: J of the step's jobs, M of its machines."""

    step: Step
    lots: np.ndarray  # (J,) rows of the book's arrays
    machines: Sequence[int]  # (M,) rows
    hours: Sequence[Hours]  # (M,)
    available: np.ndarray  # (M,)
    minutes: np.ndarray  # (J, M) of processing
    conversion: np.ndarray  # (M,) the least that the machine needs before it first does the step
    sharing: np.ndarray  # (M,) the most lots in a batch
    loads: np.ndarray  # (J, M) the share of a batch that each takes at least
    lag: np.ndarray  # (M,) the least
    mixed: bool  # whether a lot may join a batch that is set up for another product
    sole: bool  # whether this is the book's only job in its setup, so that the conversion is its own
    ahead: bool  # whether a machine may convert before the lot has arrived

    def __post_init__(self) -> None:
        # Each is (J,), and is filled in along the routes.
        self.head = np.zeros(len(self.lots), np.int64)  # the first minute at which the job can begin
        self.tail = np.zeros_like(self.head)  # the least minutes from its end to the lot's finish
        self.deadline = np.zeros_like(self.head)  # the last minute at which it can end, for a lot on time

    @cached_property
    def unattended(self) -> np.ndarray:
        return np.array([self.step.rows[machine].when_closed == "run" for machine in self.machines])

    @property
    def charged(self) -> bool:
        """Whether the conversion is part of the job's work: it is its own, and cannot come before `head`."""
        return self.sole and (not self.ahead or self.head[0] <= self.available.min())

    def work(self, *, attended: bool = False) -> np.ndarray:
        """(J,) the least minutes of a machine that each takes. `attended`: count only open minutes."""
        minutes = self.minutes * ~self.unattended if attended else self.minutes
        return (minutes * self.loads + self.charged * self.conversion).min(axis=1)

    def forward(self, jobs: np.ndarray, ready: np.ndarray) -> np.ndarray:
        """When the lots of some `jobs`, which arrive at `ready`, can go on at the earliest."""
        self.head[jobs] = np.maximum(ready, self.available.min())
        ends = []
        for (hours, when_closed), own in self._alike.items():
            minutes, conversion = self.minutes[jobs][:, own], self.conversion[own]
            begin = np.maximum(ready[:, None], self.available[own])
            if when_closed == "avoid" and not self.ahead:
                begin = hours.first_fit(begin, minutes + self.sole * conversion)
            elif not self.ahead:
                begin = hours.next_open(begin)
            converts = begin if self.sole and not self.ahead else hours.next_open(self.available[own])
            start = np.maximum(begin, hours.advance(converts, conversion))
            if when_closed == "pause":
                end = hours.advance(start, minutes)
            else:
                opens = hours.first_fit(start, minutes) if when_closed == "avoid" else hours.next_open(start)
                end = np.where(minutes > 0, opens + minutes, start)
            ends.append((end + self.lag[own]).min(axis=1))
        return np.min(ends, axis=0)

    def backward(self, tail: np.ndarray, deadline: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the least minutes that are left, and the last minute, after the step to those before it."""
        self.tail, self.deadline = tail + self.lag.min(), deadline - self.lag.min()
        length = self.minutes + (self.sole and not self.ahead) * self.conversion
        begins = []
        for (hours, when_closed), own in self._alike.items():
            end, minutes = deadline[:, None] - self.lag[own], length[:, own]
            begins.append(
                (end - minutes if when_closed == "run" else hours.retreat(end, minutes)).max(axis=1)
            )
        return tail + (length + self.lag).min(axis=1), np.max(begins, axis=0)

    @cached_property
    def _alike(self) -> dict[tuple[Hours, str], list[int]]:
        """Places in `machines`, by how their jobs meet closed hours."""
        alike: dict[tuple[Hours, str], list[int]] = {}
        for place, (machine, hours) in enumerate(zip(self.machines, self.hours, strict=True)):
            alike.setdefault((hours, self.step.rows[machine].when_closed), []).append(place)
        return alike


# A book's jobs along their routes, each lot as if it had the factory to itself.


class Workload:
    """Lots are known by their rows in the book's arrays, of which there are L."""

    def __init__(self, factory: Factory, lots: Sequence[Lot], arrays: FactoryArrays, book: LotArrays) -> None:
        self.factory = factory
        self._arrays = arrays = jax.tree.map(np.asarray, arrays)
        self._book = book = jax.tree.map(np.asarray, book)
        self._hours = cache(Hours)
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
        cells = self._book.block[lots][:, None] + columns
        sharing = np.clip([batch.total() for batch in batches], 1, capacity)
        loads = np.broadcast_to(1 / sharing, cells.shape)
        if arrays.loads:  # one measure of a batch's fill must hold for all of a machine's lots
            by_units = [factory.machines[m].capacity == limits.CAPACITY for m in machines]
            loads = np.where(by_units, np.minimum(arrays.loads.share[cells] / FULL, 1), loads)
        return Visits(
            step=own,
            lots=lots,
            machines=machines,
            hours=[self._hours(factory.staffing.hours_of(own.rows[m], m)) for m in machines],
            available=np.array([max(factory.machines[m].available, 0) for m in machines]),
            minutes=np.asarray(arrays.times.minutes[cells], np.int64),
            conversion=np.where(mixed, 0, conversion).astype(np.int64),
            sharing=sharing,
            loads=loads,
            lag=np.array([factory.least_lag(own.rows[m]) for m in machines]),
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
            tools = arrays.tools
            held[count:] = (
                bool(tools and (np.any(tools.tool_count[steps]) or tools.of_machine[machine] >= 0)),
                True,
            )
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


# The machines, tools and resources that jobs must share.

MOST_NESTED = 500  # sets of machines. With more, each is set against its own work alone


class Jobs(NamedTuple):
    lot: np.ndarray  # (jobs,) row of the book's arrays
    work: np.ndarray  # (jobs,) the least minutes that it takes of the bottleneck
    head: np.ndarray  # (jobs,) the first minute at which that work can begin
    tail: np.ndarray  # (jobs,) the least minutes from its end to the lot's finish
    deadline: np.ndarray  # (jobs,) the last minute at which it can end, if the lot is to be on time


class Bottleneck(NamedTuple):
    """Machines, tools or a resource, and the jobs that cannot do without."""

    jobs: Jobs
    supply: Supply
    overhead: float  # minutes that the jobs need beside their `work`: first setups, and part-empty batches
    opening: int  # the first minute at which any of it can begin


class Bottlenecks:
    def __init__(self, workload: Workload) -> None:
        self._workload, self._factory = workload, workload.factory
        self._maintenance = maintenance_by_machine(workload.factory)
        self._openings: dict[tuple[int, int], np.ndarray] = {}

    def __iter__(self) -> Iterator[Bottleneck]:
        groups: dict[frozenset[int], list[Visits]] = defaultdict(list)
        tools: dict[tuple[Setup, int], list[Visits]] = defaultdict(list)
        needs: dict[str, list[tuple[Visits, int]]] = defaultdict(list)  # with the units
        for visits in self._workload.visits:
            step = visits.step
            groups[frozenset(visits.machines)].append(visits)
            if step.tools and not visits.mixed:
                tools[step.setup, step.tools].append(visits)
            for name, units in self._factory.staffing.required(step.rows.values()):
                needs[name].append((visits, units))
        everyone = frozenset[int]().union(*groups)
        for group in dict.fromkeys([*groups, everyone] if groups else []):
            nested = len(groups) <= MOST_NESTED or group == everyone
            parts = [part for part in groups if part <= group] if nested else [group]
            yield from self._held([visits for part in parts for visits in groups[part]], len(group))
        for (_, count), steps in tools.items():
            yield from self._held(steps, count)
        for name, own in needs.items():
            pool = self._factory.staffing.pools[name]
            for least in {units for _, units in own}:  # of the jobs that take so many, only a few run at once
                steps, count = [visits for visits, units in own if units >= least], pool.most // least
                if pool.during == "conversion":
                    yield self._bottleneck(
                        steps, list(map(_conversions, steps)), self._supply(steps, count, {})
                    )
                elif pool.during == "job" and not pool.has_hours:
                    yield from self._held(steps, count)
                else:
                    jobs = [_jobs(visits, attended=True) for visits in steps]
                    yield self._bottleneck(steps, jobs, self._supply(steps, count, {}))

    def _held(self, steps: Sequence[Visits], count: int) -> Iterator[Bottleneck]:
        """`count` things, of which each job holds one throughout."""
        overrun: dict[int, int] = {}
        for visits in steps:
            for place in np.flatnonzero(visits.unattended).tolist():
                if self._factory.calendars[machine := visits.machines[place]] is not ALWAYS_OPEN:
                    overrun[machine] = max(overrun.get(machine, 0), int(visits.minutes[:, place].max()) - 1)
        # Only one batch can be under way at a closing. Or else unattended work is left out.
        offered = self._supply(steps, count, overrun)
        yield self._bottleneck(steps, [_jobs(visits) for visits in steps], offered, self._empty_places(steps))
        if overrun:
            jobs = [_jobs(visits, attended=True) for visits in steps]
            yield self._bottleneck(steps, jobs, self._supply(steps, count, {}))

    def _supply(self, steps: Sequence[Visits], most: int, overrun: dict[int, int]) -> Supply:
        machines = {machine for visits in steps for machine in visits.machines}
        keys = [(machine, overrun.get(machine, 0)) for machine in machines]
        for machine, minutes in keys - self._openings.keys():
            calendar, available = self._factory.calendars[machine], self._factory.machines[machine].available
            self._openings[machine, minutes] = openings(
                calendar, available, self._maintenance[machine], minutes
            )
        return supply([self._openings[key] for key in keys], most)

    def _bottleneck(
        self, steps: Sequence[Visits], parts: Sequence[Jobs], offered: Supply, overhead: float = 0
    ) -> Bottleneck:
        jobs = Jobs._make(map(np.concatenate, zip(*parts, strict=True)))
        counts: Counter[Setup] = Counter()
        first: dict[Setup, int] = {}
        for visits in steps:
            setup, least = visits.step.setup, 0 if visits.charged else int(visits.conversion.min())
            counts[setup] += len(visits.lots)
            first[setup] = min(first.get(setup, least), least)
        # A setup must be made once, unless a job that is not among these makes it.
        overhead += sum(first[setup] for setup in counts if counts[setup] == self._workload.jobs_in[setup])
        return Bottleneck(jobs, offered, overhead, 0 if self._factory.convert_ahead else int(jobs.head.min()))

    @staticmethod
    def _empty_places(steps: Sequence[Visits]) -> float:
        """The minutes by which batches exceed their lots' `work`, even if the longest lots run together."""
        if all(visits.sharing.max() == 1 for visits in steps):
            return 0
        names = [{row.batch_name for row in visits.step.rows.values()} for visits in steps]
        vague = {visits.step.operation for visits, own in zip(steps, names, strict=True) if len(own) > 1}
        batches: dict[object, list[Visits]] = defaultdict(list)
        for visits, own in zip(steps, names, strict=True):
            batches[visits.step.operation if visits.step.operation in vague else min(own)].append(visits)
        total = 0.0
        for batch in batches.values():
            longest = -np.sort(-np.concatenate([visits.minutes.min(axis=1) for visits in batch]))
            runs = longest[:: max(visits.sharing.max() for visits in batch)].sum()
            total += max(runs - sum(visits.work().sum() for visits in batch), 0)
        return total


def _jobs(visits: Visits, *, attended: bool = False) -> Jobs:
    work = visits.work(attended=attended)
    return Jobs(lot=visits.lots, work=work, head=visits.head, tail=visits.tail, deadline=visits.deadline)


def _conversions(visits: Visits) -> Jobs:
    """What a setter sees of the jobs."""
    processing = visits.minutes.min(axis=1)
    return Jobs(
        lot=visits.lots,
        work=np.full(len(visits.lots), float(visits.charged * visits.conversion.min())),
        head=visits.head,
        tail=visits.tail + processing,
        deadline=visits.deadline - processing,
    )


STARTS, ENDS = 6, 24  # of the stretches of time in which a bottleneck's load is looked at
MOST_CELLS = 60_000  # of the linear program
MOST_WHOLE = 64  # lots, up to which none may be partly on time
MOST_LEVELS = 10  # of importance
MOST_URGENT = 4  # sets of the lots that are due first


class Overload(NamedTuple):
    """A stretch of a bottleneck's time that cannot hold these lots' work, if all are to be on time."""

    lots: np.ndarray  # (n,) rows
    work: np.ndarray  # (n,) minutes
    excess: float  # minutes


def lower_bounds(factory: Factory, lots: Sequence[Lot], arrays: FactoryArrays, book: LotArrays) -> Bounds:
    """`arrays` and `book` are those of `given_book(factory, lots)`."""
    workload = Workload(factory, lots, arrays, book)
    bottlenecks = list(Bottlenecks(workload))
    importance = np.array([lot.importance for lot in lots] or [0], float)[np.asarray(book.row)]
    due, real = np.asarray(book.due, np.int64), np.asarray(book.step) > 0
    late = np.asarray(lateness(workload.earliest_finish, due)) * real  # type: ignore[arg-type]
    contested = real & (due < NEVER) & (late == 0)
    overloads = _worst([x for bottleneck in bottlenecks for x in _overloads(bottleneck, contested)])
    late_lots = weighted_late = int((late > 0).sum()) + _least_loss(overloads, np.ones(len(due)))
    if np.any(importance[real] != 1):
        weighted_late = importance @ (late > 0) + _least_loss(overloads, importance)
    tardiness = [importance @ late, *(_tardiness(bottleneck, due, importance) for bottleneck in bottlenecks)]
    makespans = [_makespan(bottleneck, workload.onward) for bottleneck in bottlenecks]
    bounds = Bounds(
        late_lots=int(late_lots),
        weighted_late=round(float(weighted_late), 9),
        weighted_tardiness=round(float(max(weighted_late, *tardiness)), 9),
        makespan=int(max([workload.earliest_finish[real].max(initial=0), *makespans])),
    )
    bounds.overruns = count_certain_overruns(factory, lots)
    bounds.cycle_time = float(
        (workload.earliest_finish - np.asarray(book.release))[real].sum() / (real.sum() or 1)
    )
    return bounds


def _makespan(bottleneck: Bottleneck, onward: np.ndarray) -> float:
    """The jobs that cannot begin before some minute must all be done, and the last lot then finished."""
    jobs, supply = bottleneck.jobs, bottleneck.supply
    order = np.argsort(-jobs.head, kind="stable")
    work, tail = np.cumsum(jobs.work[order]), np.minimum.accumulate((jobs.tail + onward[jobs.lot])[order])
    everything = supply.done_by(bottleneck.opening, work[-1] + bottleneck.overhead) + tail[-1]
    return float(max(everything, (supply.done_by(jobs.head[order], work) + tail).max()))


def _tardiness(bottleneck: Bottleneck, due: np.ndarray, importance: np.ndarray) -> float:
    """The k-th lot to leave has waited for the k shortest at least, and at best has the k-th due time."""
    jobs = bottleneck.jobs
    lots, row = np.unique(jobs.lot, return_inverse=True)
    work, tail = np.bincount(row, jobs.work), np.full(len(lots), NEVER)
    np.minimum.at(tail, row, jobs.tail)
    targets, total, below = due[lots] - tail, 0.0, 0.0
    # Importance is cut into layers, and each is an unweighted problem for the lots that reach it.
    for level in _few(importance[lots][importance[lots] > 0], MOST_LEVELS):
        some = np.flatnonzero((importance[lots] >= level) & (due[lots] < NEVER))
        some = some[np.argsort(targets[some], kind="stable")]
        start, layer = jobs.head.min(), 0.0
        # Short lots that are due late would stand in for long ones, so the most urgent are also tried alone.
        overdue = bottleneck.supply.done_by(start, np.cumsum(work[some])) - targets[some]
        for count in {len(some), *(np.argsort(-overdue)[:MOST_URGENT] + 1)}:
            ends = bottleneck.supply.done_by(start, np.cumsum(np.sort(work[some[:count]])))
            layer = max(layer, np.maximum(ends - targets[some[:count]], 0).sum())
        total += (level - below) * layer
        below = level
    return total


def _overloads(bottleneck: Bottleneck, contested: np.ndarray) -> Iterator[Overload]:
    jobs = bottleneck.jobs
    deadline = jobs.deadline
    order = np.argsort(deadline, kind="stable")
    order = order[contested[jobs.lot[order]]]
    for start in _few(jobs.head[order], STARTS):
        some = order[jobs.head[order] >= start]
        room = bottleneck.supply.until(deadline[some]) - bottleneck.supply.until(start)
        excess = np.cumsum(jobs.work[some]) - np.maximum(room, 0)
        over = np.flatnonzero(excess > 0.01)
        for part in np.array_split(over, min(len(over), ENDS)) if len(over) else ():
            last = part[np.argmax(excess[part])]
            lots, row = np.unique(jobs.lot[some[: last + 1]], return_inverse=True)
            yield Overload(lots, np.bincount(row, jobs.work[some[: last + 1]]), excess[last] - 1e-3)


def _worst(overloads: list[Overload]) -> list[Overload]:
    """Those that cost the most lots, as far as a small linear program holds them."""
    overloads.sort(key=lambda overload: -overload.excess / overload.work.mean())
    return overloads[: max(1, int(np.searchsorted(np.cumsum([len(x.lots) for x in overloads]), MOST_CELLS)))]


def _least_loss(overloads: Sequence[Overload], worth: np.ndarray) -> float:
    """The least worth of lots that must be late, so that the others fit in every stretch."""
    if not overloads:
        return 0
    from scipy import optimize, sparse  # slow to import, and most books need neither

    lots, columns = np.unique(np.concatenate([x.lots for x in overloads]), return_inverse=True)
    rows = np.repeat(np.arange(len(overloads)), [len(x.lots) for x in overloads])
    work = sparse.csr_array((np.concatenate([x.work for x in overloads]), (rows, columns)))
    whole = len(lots) <= MOST_WHOLE
    found = optimize.milp(
        worth[lots],
        integrality=np.full(len(lots), whole),
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(work, lb=[x.excess for x in overloads]),
        options={"node_limit": 50, "presolve": False},
    )
    loss = found.mip_dual_bound if whole else found.fun
    if loss is None or not math.isfinite(loss):
        return 0
    # Any loss is a multiple of what divides every lot's worth.
    thousandths = np.round(worth[lots] * 1000)
    if np.allclose(thousandths, worth[lots] * 1000, rtol=0, atol=1e-6) and thousandths.any():
        unit = np.gcd.reduce(thousandths.astype(np.int64)) / 1000
        return float(math.ceil(loss / unit - 1e-3) * unit)
    return float(max(loss * (1 - 1e-6), 0))


def _few(values: np.ndarray, most: int) -> np.ndarray:
    """Distinct values, evenly picked and with the least among them."""
    distinct = np.unique(values)
    return distinct[:: -(-len(distinct) // most) or 1]

"""A schedule as each machine's batches, beside the hours in which it can work."""

import datetime
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from jaxfab.check.changes import Changes
from jaxfab.check.checker import lot_outcomes
from jaxfab.check.holds import Hold, holds_of
from jaxfab.check.timing import maintenance_by_machine, windows_between
from jaxfab.check.wording import day_name, duration
from jaxfab.common.names import listed
from jaxfab.model import Factory, Job, Lot, Machine, Maintenance, RouteStep
from jaxfab.model.calendar import ALWAYS_OPEN, DAY, Calendar, Stretch
from jaxfab.model.people import Crew, Pool
from jaxfab.model.rows import OVERFULL, units_at


class Batch(NamedTuple):
    """One use of a machine: a job, or the jobs that share a load of an oven."""

    machine: int  # its row
    jobs: Sequence[Job]
    begin: int
    converted: int  # the conversion's end
    start: int
    end: int
    unattended: bool  # processing goes on while the machine is closed
    crew: Crew
    holds: Sequence[Hold]


class Timeline:
    """The schedule need not be legal: a plan made again holds what really ran, perhaps by other tables."""

    def __init__(self, factory: Factory, lots: Sequence[Lot], jobs: Iterable[Job]) -> None:
        self.factory, self.lots = factory, lots
        self.jobs = sorted(jobs, key=lambda job: (job.start, job.end, job.step))
        self.end = int(max((job.end for job in self.jobs), default=0))
        self.outcomes = {outcome.lot.name: outcome for outcome in lot_outcomes(factory, lots, self.jobs)}
        used = dict.fromkeys(job.machine for job in self.jobs)
        gone = [Machine(name) for name in used if name not in factory.machine_rows]
        self.machines = [*factory.machines, *gone]
        self.calendars = [*factory.calendars, *[ALWAYS_OPEN] * len(gone)]
        drawn = any(job.drawn for job in jobs)
        self.maintenance = [*maintenance_by_machine(factory, drawn=drawn), *[()] * len(gone)]
        self.row_of = {machine.name: row for row, machine in enumerate(self.machines)}

    def route_row(self, job: Job) -> RouteStep:
        step = self.factory.step_of(job)
        if step is None:
            return RouteStep(job.product, job.step, job.operation)
        return step.row_for(self.row_of[job.machine])

    @cached_property
    def batches(self) -> list[Batch]:
        """In order of time."""
        together: dict[object, list[Job]] = {}
        for number, job in enumerate(self.jobs):
            shared = self.machines[self.row_of[job.machine]].capacity > 1
            key = (job.machine, job.start, job.end, self.route_row(job).batch_name) if shared else number
            together.setdefault(key, []).append(job)
        return [self._batch(jobs) for jobs in together.values()]

    def _batch(self, jobs: Sequence[Job]) -> Batch:
        machine = self.row_of[jobs[0].machine]
        crew, rows = self.factory.staffing.of_batch(jobs), [self.route_row(job) for job in jobs]
        calendar, conversion = crew.hours, int(max(job.conversion for job in jobs))
        begin, start, end = int(min(job.begin for job in jobs)), int(jobs[0].start), int(jobs[0].end)
        converted = min(crew.conversion_hours.advance(begin, conversion), start)
        meets_closing = calendar.open_between(start, end) < end - start
        # A job that pauses starts and ends in open hours, so one that does not really ran on.
        ran_on = calendar.next_open(start) > start or calendar.next_open(end - 1) >= end
        return Batch(
            machine=machine,
            jobs=jobs,
            begin=begin,
            converted=converted,
            start=start,
            end=end,
            unattended=meets_closing and (ran_on or all(row.when_closed == "run" for row in rows)),
            crew=crew,
            holds=holds_of(self.factory, crew, jobs[0]._replace(begin=begin, conversion=conversion)),
        )

    @cached_property
    def open_hours(self) -> list[Calendar]:
        """For each machine, up to the last job's end: its calendar, once available, less maintenance."""
        available = (machine.available for machine in self.machines)
        keys = list(zip(self.calendars, self.maintenance, available, strict=True))
        made = {key: Calendar(_usable(*key, self.end)) for key in set(keys)}
        return [made[key] for key in keys]


def type_of(machine: Machine) -> str:
    """A machine without a type stands for itself."""
    return machine.type or machine.name


def _usable(calendar: Calendar, stops: Sequence[Maintenance], first: int, last: int) -> Iterator[Stretch]:
    for begin, end in (*windows_between(stops, first, last), (last, last)):
        yield from calendar.within(int(first), int(begin))
        first = end


# A plan's days and weeks. Without a `start` they are counted from minute 0.


class Days:
    """Day 0 holds minute 0, and so does week 0. Weeks begin on Monday."""

    def __init__(self, factory: Factory) -> None:
        self._clock = factory.clock
        self._weekday = self._clock.start.weekday() if self._clock else 0

    def day_of(self, minute: int) -> int:
        if self._clock is None:
            return minute // DAY
        return self._clock.date(minute).toordinal() - self._clock.start.toordinal()

    def midnight(self, day: int) -> int:
        """The day's first minute."""
        if self._clock is None:
            return day * DAY
        return self._clock.midnight(day)

    def week_of(self, minute: int) -> int:
        return (self.day_of(minute) + self._weekday) // 7

    def monday(self, week: int) -> int:
        return 7 * week - self._weekday

    def date(self, day: int) -> datetime.date | None:
        return self._clock.start.date() + datetime.timedelta(day) if self._clock else None

    def name(self, day: int) -> str:
        dated = self.date(day)
        return day_name(dated) if dated else f"Day {day + 1:,}"

    def week_name(self, week: int) -> str:
        return self.name(self.monday(week)) if self._clock else f"Week {week + 1:,}"


# Each machine's list of work for each day.

_MOST_DAYS = 31  # on which one job is listed


class Entry(NamedTuple):
    day: int
    machine: int  # its row
    job: Job
    next_machine: str  # where the lot goes next; empty after its last job
    notes: str


def daily_lists(timeline: Timeline) -> list[Entry]:
    """By day, machine and time. A job is listed on each day on which it is under way in open hours."""
    days, entries = Days(timeline.factory), []
    following: dict[tuple[str, int], str] = {}
    previous: dict[str, Job] = {}
    for job in timeline.jobs:
        if job.lot in previous:
            following[job.lot, previous[job.lot].step] = job.machine
        previous[job.lot] = job
    for batch in timeline.batches:
        worked = list(islice(_days_worked(batch, batch.crew.hours, days), _MOST_DAYS))
        for job in batch.jobs:
            notes = list(_notes(timeline, batch, job))
            for day in worked:
                carried = ["continued"] * (day > worked[0]) + ["to be continued"] * (day < worked[-1])
                next_machine = following.get((job.lot, job.step), "")
                entries.append(Entry(day, batch.machine, job, next_machine, "; ".join(carried + notes)))
    return sorted(entries, key=lambda entry: (entry.day, entry.machine))


def _days_worked(batch: Batch, calendar: Calendar, days: Days) -> Iterator[int]:
    minute = batch.begin
    while True:
        day = days.day_of(minute)
        yield day
        minute = calendar.next_open(max(days.midnight(day + 1), minute + 1))
        if minute >= batch.end:
            return


def _loads(timeline: Timeline, batch: Batch, job: Job) -> float:
    """That its lot makes on a machine with `capacity_units`."""
    step = timeline.factory.step_of(job)
    rate = step and step.rates.get(batch.machine)
    return units_at(timeline.outcomes[job.lot].lot, step) / rate.load if step and rate else 0


def _notes(timeline: Timeline, batch: Batch, job: Job) -> Iterator[str]:
    if len(batch.jobs) > 1:
        yield f"with {listed([other.lot for other in batch.jobs if other is not job])}"
    if batch.holds:
        yield f"needs {', '.join(str(hold.need) for hold in batch.holds)}"
    if (loads := _loads(timeline, batch, job)) > 1 + OVERFULL:
        yield f"in {math.ceil(loads - OVERFULL)} loads"
    if batch.unattended:
        yield "runs on unattended"
    if lag := timeline.factory.lag_after(job):
        yield f"then a lag of {duration(lag)}"


# How much of the open hours of machines and resources a schedule takes.


@dataclass
class Load:
    """A machine type's minutes in some period. A batch counts once, however many lots it holds."""

    open: int = 0
    processing: int = 0  # in open hours, like the conversion
    conversion: int = 0
    unattended: int = 0  # processing outside them

    @property
    def share(self) -> float:
        return (self.processing + self.conversion) / self.open if self.open else 0.0

    def add(self, batch: Batch, hours: Calendar, first: int, last: int) -> None:
        def within(minute: int) -> int:
            return min(max(minute, first), last)

        start, end = within(batch.start), within(batch.end)
        attended = hours.open_between(start, end)
        self.processing += attended
        self.unattended += (end - start - attended) * batch.unattended
        self.conversion += hours.open_between(within(batch.begin), within(batch.converted))


def load_by_type(timeline: Timeline) -> dict[str, Load]:
    """From minute 0 to the end of the last job. The busiest type is the first."""
    types = [type_of(machine) for machine in timeline.machines]
    loads = _unloaded(timeline, 0, timeline.end)
    for batch in timeline.batches:
        loads[types[batch.machine]].add(batch, timeline.open_hours[batch.machine], 0, timeline.end)
    return dict(sorted(loads.items(), key=lambda item: -item[1].share))


def load_by_week(timeline: Timeline, most_weeks: int) -> dict[int, dict[str, Load]]:
    """Each type's load in the first weeks that have work. The last week stops with the last job."""
    days, types = Days(timeline.factory), [type_of(machine) for machine in timeline.machines]
    weeks: dict[int, dict[str, Load]] = {}
    for batch in sorted(timeline.batches, key=lambda batch: batch.begin):
        for week, first, last in _weeks(days, batch.begin, batch.end):
            if week not in weeks:
                if len(weeks) == most_weeks:
                    break
                weeks[week] = _unloaded(timeline, first, last)
            weeks[week][types[batch.machine]].add(batch, timeline.open_hours[batch.machine], first, last)
    return weeks


def _weeks(days: Days, begin: int, end: int) -> Iterator[tuple[int, int, int]]:
    for week in range(days.week_of(begin), days.week_of(max(begin, end - 1)) + 1):
        yield week, days.midnight(days.monday(week)), days.midnight(days.monday(week + 1))


def _unloaded(timeline: Timeline, first: int, last: int) -> dict[str, Load]:
    loads: dict[str, Load] = defaultdict(Load)
    for machine, hours in zip(timeline.machines, timeline.open_hours, strict=True):
        loads[type_of(machine)].open += hours.open_between(first, last)
    return dict(loads)


def fill_by_type(timeline: Timeline) -> dict[str, float]:
    """For types with a capacity, the share of it that their batches take."""
    fills: dict[str, list[float]] = defaultdict(list)
    for batch in timeline.batches:
        machine = timeline.machines[batch.machine]
        if machine.capacity > 1 or machine.capacity_units:
            loads = sum(_loads(timeline, batch, job) for job in batch.jobs)
            runs = max(math.ceil(loads - OVERFULL), 1)
            places = len(batch.jobs) / machine.capacity * (machine.capacity > 1)
            fills[type_of(machine)] += [min(max(loads / runs, places), 1)] * runs
    return {kind: sum(own) / len(own) for kind, own in fills.items()}


def load_by_resource(timeline: Timeline) -> dict[str, float]:
    """The share that each is held, of its hours in which some machine that used it is open."""
    held: dict[str, list[Hold]] = defaultdict(list)
    for hold in (hold for batch in timeline.batches for hold in batch.holds):
        held[hold.need.resource].append(hold)
    shares = {
        name: _held_share(timeline, held[name], x) for name, x in timeline.factory.staffing.pools.items()
    }
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _held_share(timeline: Timeline, held: Sequence[Hold], pool: Pool) -> float:
    calendars = {timeline.open_hours[timeline.row_of[hold.machine]] for hold in held}
    hours = Calendar(stretch for calendar in calendars for stretch in calendar.stretches)
    minutes = sum(hold.need.units * hours.open_between(*own) for hold in held for own in hold.stretches)
    there = sum(
        count * hours.open_between(first, last) for first, last, count in pool.counts(0, timeline.end)
    )
    return min(minutes / (there or 1), 1.0)  # history may exceed the count


# When each job's lot reached its queue, and how long it stood there.


class Wait(NamedTuple):
    arrival: int  # after the previous step's lag, or after the lots that must be finished first
    minutes: int  # the machine's open minutes from then until processing starts


def waits(timeline: Timeline, changes: Changes | None = None) -> list[Wait]:
    """One for each of `timeline.jobs`. A lot that is new in a plan made again was not there before `now`."""
    arrivals = {
        lot.name: max([lot.release, *(timeline.outcomes[name].finish for name in lot.after)])
        for lot in timeline.lots
    }
    if changes:
        arrivals |= {new.lot: max(arrivals[new.lot], changes.now) for new in changes.new}
    found = []
    for job in timeline.jobs:
        arrival = int(min(arrivals[job.lot], job.start))
        hours = timeline.open_hours[timeline.row_of[job.machine]]
        found.append(Wait(arrival, hours.open_between(arrival, int(job.start))))
        arrivals[job.lot] = job.end + timeline.factory.lag_after(job)
    return found

"""Tell a planner what is impossible or hopeless in a factory and its order book, and why."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from jaxfab.check.replay import Replay
from jaxfab.check.timing import Conversions, maintenance_by_machine, windows_between, working_minutes
from jaxfab.check.wording import moment
from jaxfab.common.errors import InputError
from jaxfab.common.names import listed
from jaxfab.model import (
    NO_SETUP,
    Demand,
    Factory,
    Job,
    Lot,
    Machine,
    Maintenance,
    Release,
    Setup,
    Step,
    limits,
)
from jaxfab.model.calendar import ALWAYS_OPEN, WEEK, Calendar, Stretch
from jaxfab.model.rows import (
    exact_minutes,
    fastest_minutes,
    lots_alike,
    minutes_at,
    parts_first,
    processing_minutes,
    setup_name,
    units_at,
)
from jaxfab.model.validation import place_of

# Find groups of machines, and resources, that are asked for more work than they have time for.

Group = frozenset[int]  # rows of machines

_GROUPS = 500  # with more, each group is set against its own work alone
_DEADLINES = 20  # due times at which a book's load is looked at


class Work(NamedTuple):
    due: int
    step: Step
    minutes: float  # the least


class _Overload(NamedTuple):
    name: str
    needed: float  # minutes
    has: int
    note: str = ""  # on how they are counted


def _places(machine: Machine) -> int:
    return 1 if machine.capacity == limits.CAPACITY and machine.capacity_units else machine.capacity


def _share(factory: Factory, lot: Lot, step: Step) -> float:
    """Of a place that the lot takes. Where only units limit a batch, that is the whole machine."""
    machines = (m for m in step.rates if _places(factory.machines[m]) < factory.machines[m].capacity)
    return min([1, *(units_at(lot, step) / step.rates[m].load for m in machines)])


class Capacity:
    """Machines count in their open hours, and each place in an oven counts as a machine."""

    def __init__(self, factory: Factory) -> None:
        self._factory, self._maintenance = factory, maintenance_by_machine(factory)
        self._group_of = {step: frozenset(step.rates) for step in factory.steps}
        kinds = dict.fromkeys(machine.type for machine in factory.machines if machine.type)
        self._types = {frozenset(factory.named(kind)): kind for kind in kinds}
        unattended = {
            m for row in factory.routes if row.when_closed == "run" for m in factory.named(row.machines)
        }
        self._calendars = [ALWAYS_OPEN if m in unattended else own for m, own in enumerate(factory.calendars)]
        self._users: dict[str, dict[Step, int]] = defaultdict(dict)  # the units that steps cannot do without
        for step in factory.steps if factory.resources else ():
            for name, units in factory.staffing.required(step.rows.values()):
                self._users[name][step] = units
        self._in_use = {name: self._any_open(steps) for name, steps in self._users.items()}

    def demand_overloads(self) -> Iterator[str]:
        factory = self._factory
        work: dict[Step, float] = defaultdict(float)
        for row in factory.demand:
            lots = row.lots_per_shift * row.active * factory.default_demand * factory.shifts
            for step, visits in mean_visits(factory.route_of[row.product]):
                lot = Lot("", row.product, row.units)
                work[step] += lots * visits * mean_minutes(lot, step) * _share(factory, lot, step)
        for name, needed, has, note in self._overloads(work, factory.horizon):
            yield (
                f"{name} is loaded above its capacity: the demand needs "
                f"{needed / factory.shifts:,.0f} minutes a shift before conversions, "
                f"and it has {has / factory.shifts:,.0f}{note}"
            )

    def book_overloads(self, jobs: Sequence[Work]) -> Iterator[str]:
        """Each group or resource is named once, at its last overload."""
        dues = sorted({job.due for job in jobs if job.due > 0}, reverse=True)
        deadlines = dues[:: len(dues) // _DEADLINES + 1]
        work: dict[Step, float] = defaultdict(float)
        found: dict[str, str] = {}
        pending = sorted(jobs, key=lambda job: -job.due)
        for deadline in reversed(deadlines):
            while pending and pending[-1].due <= deadline:
                job = pending.pop()
                work[job.step] += job.minutes
            for name, needed, has, note in self._overloads(work, deadline):
                due = moment(self._factory, deadline, due=True)
                need, have = f"{needed:,.0f} minutes", f"{has:,}"
                if self._factory.start:
                    need, have = f"{needed / 60:,.1f} hours", f"{has / 60:,.1f}"
                found[name] = (
                    f"{name} is loaded above its capacity: the lots due by {due} "
                    f"need {need} before conversions, and it has {have}{note}"
                )
        yield from found.values()

    def shortfalls(self, jobs: Sequence[Work]) -> Iterator[str]:
        """The groups and resources whose calendars end before they can have done all of `jobs`."""
        work: dict[Step, float] = defaultdict(float)
        for job in jobs:
            work[job.step] += job.minutes
        for name, needed, has, note in self._overloads(work, limits.CLOCK):
            yield f"{name} has {has:,} minutes{note}, but the lots need {needed:,.0f}; add rows to calendar"

    def _overloads(self, work: Mapping[Step, float], until: int) -> Iterator[_Overload]:
        yield from self._group_overloads(work, until)
        for name, users in self._users.items():
            pool, calendar = self._factory.staffing.pools[name], self._in_use[name]
            held = pool.during == "job" and not pool.has_hours  # also while a job runs unattended
            steps = [
                x
                for x in users
                if x in work and (held or all(r.when_closed != "run" for r in x.rows.values()))
            ]
            needed = sum(work[step] * users[step] / self._most_lots(self._group_of[step]) for step in steps)
            there = sum(count * hours.open_before(until) for count, hours in pool.levels)
            if pool.during != "conversion" and needed > (
                has := min(there, pool.most * calendar.open_before(until))
            ):
                closes = calendar is not ALWAYS_OPEN or pool.has_hours
                yield _Overload(f"resource {name}", needed, has, " in open hours" * closes)

    def _group_overloads(self, by_step: Mapping[Step, float], until: int) -> Iterator[_Overload]:
        """A group's work is all that no machine outside it can do."""
        factory = self._factory
        within = min(until, factory.horizon)  # later maintenance is left out: it could be endless to count
        minutes = [
            _places(machine)
            * (
                working_minutes(rows, machine.available, within, calendar)
                + max(0, calendar.open_between(max(within, machine.available), until))
            )
            for machine, rows, calendar in zip(
                factory.machines, self._maintenance, self._calendars, strict=True
            )
        ]
        work: dict[Group, float] = defaultdict(float)
        for step, own in by_step.items():
            work[self._group_of[step]] += own
        groups = list(dict.fromkeys([*self._types, *work]))
        for group in groups:
            inner = [part for part in work if part <= group] if len(groups) <= _GROUPS else [group]
            needed, has = sum(work.get(part, 0) for part in inner), sum(minutes[row] for row in group)
            if needed > has:
                note = " in open hours" * any(self._calendars[row] is not ALWAYS_OPEN for row in group)
                yield _Overload(
                    self.label(group),
                    needed,
                    has,
                    note + " with every batch full" * (self._most_lots(group) > 1),
                )

    def _any_open(self, steps: Iterable[Step]) -> Calendar:
        """The times at which some machine of `steps` can work."""
        calendars = {self._calendars[machine] for step in steps for machine in step.rates}
        if ALWAYS_OPEN in calendars:
            return ALWAYS_OPEN
        return Calendar(stretch for calendar in calendars for stretch in calendar.stretches)

    def open_share(self, machine: int) -> float:
        span = max(self._factory.horizon, 4 * WEEK)
        return self._calendars[machine].open_before(span) / span

    def _most_lots(self, group: Group) -> int:
        return max(_places(self._factory.machines[row]) for row in group)

    def label(self, group: Group) -> str:
        if group in self._types:
            return f"machine type {self._types[group]}"
        names = [self._factory.machines[row].name for row in sorted(group)]
        return f"machine {names[0]}" if len(names) == 1 else f"the group {listed(names)}"


def mean_visits(route: Sequence[Step]) -> Iterator[tuple[Step, float]]:
    """How often a lot of a drawn episode has each step. Rework within rework is counted once."""
    for step in route:
        again = sum(x.sample * x.rework for x in route if x.rework and x.rework_to <= step.number <= x.number)
        yield step, step.sample * (1 + again)


def mean_minutes(lot: Lot, step: Step) -> float:
    """On the fastest machine, in a drawn episode."""
    return min(
        (exact_minutes if spread else processing_minutes)(lot, step.operation, rate)
        for rate, spread in {(step.rates[m], row.spread) for m, row in step.rows.items()}
    )


def _release_work(factory: Factory, row: Release) -> Iterator[tuple[Group, float, float]]:
    """For each step, its machines, and the lots and the minutes of work that `row` brings them a minute."""
    for step, visits in mean_visits(factory.route_of[row.product]):
        lots, rows = visits / row.every_minutes, step.rows.items()
        most = max(min(_places(factory.machines[m]), own.max_batch or math.inf) for m, own in rows)
        lot = Lot("", row.product, row.units)
        yield frozenset(step.rows), lots, lots * mean_minutes(lot, step) * _share(factory, lot, step) / most


def steady_loads(factory: Factory, demand: float) -> dict[Group, float]:
    """The share of each group's time that the releases need, with full batches and before conversions.

    A group's work is all that no machine outside it can do. Its time is less its repairs and maintenance.
    """
    work, units = defaultdict[Group, float](float), [0.0] * len(factory.machines)  # both a minute
    for row in factory.releases:
        for group, lots, minutes in _release_work(factory, row):
            work[group] += demand * minutes
            for machine in group:
                units[machine] += demand * lots * row.units / len(group)
    capacity = Capacity(factory)
    has, rates = [capacity.open_share(m) for m in range(len(units))], defaultdict[int, float](float)
    for window in factory.maintenance:
        for m in factory.named(window.machines):
            often = units[m] / window.every_units if window.every_units else 1 / (window.every or math.inf)
            has[m] -= window.minutes * often * (1 if window.every_units else capacity.open_share(m))
    for failure in (row for row in factory.breakdowns if row.operation in ("", "*")):
        rates |= dict.fromkeys(factory.named(failure.machines), failure.mttr_minutes / failure.mtbf_minutes)
    loads = {}
    for group in work:
        needed = sum(work[part] for part in work if part <= group) if len(work) <= _GROUPS else work[group]
        left = sum(has[m] - rates[m] * capacity.open_share(m) for m in group)
        loads[group] = needed / left if left > 0 else math.inf if needed else 0
    return loads


def release_overloads(factory: Factory, demand: float) -> Iterator[str]:
    loads = steady_loads(factory, demand) if factory.releases else {}
    if not (over := {group: load for group, load in loads.items() if load >= 1}):
        return
    capacity, work = Capacity(factory), {row: list(_release_work(factory, row)) for row in factory.releases}
    for group, load in over.items():
        own = {row: sum(minutes for part, _, minutes in work[row] if part <= group) for row in work}
        place = place_of(factory, "releases", max(own, key=own.__getitem__))  # the row that brings the most
        share = "has no time for them" if load == math.inf else f"would be busy {load:.0%} of its time"
        yield (
            f"{place}: the releases overload {capacity.label(group)}, which {share} even before "
            "conversions; work in process will grow without end"
        )


# What can keep a machine from a job for ever: the conversion limit, maintenance, and its calendar.

# Past these amounts of work the answers turn hopeful, so that a huge factory is never slow to check.
_WINDOWS = 2_000
_LOOKUPS = 1_000_000
_TRIES = 200_000  # places in a calendar where a job did not fit


class Gaps(NamedTuple):
    """A machine's time between maintenance windows. It may be overstated, but never understated."""

    recurring: float  # the longest gap that keeps coming back
    early: tuple[tuple[int, int], ...]  # start and end of longer ones that do not

    def longest_after(self, time: int) -> float:
        return max([self.recurring, *(end - max(start, time) for start, end in self.early)])


def _gaps(rows: Sequence[Maintenance]) -> Gaps:
    repeating = [row for row in rows if row.every]
    if not repeating:
        return Gaps(math.inf, ())
    # From `settled` on, the calendar repeats with `period`.
    settled = max(row.start + row.minutes for row in rows)
    period = math.lcm(*(row.every for row in repeating[:50]))
    end = settled + 2 * period
    if len(repeating) > 50 or sum(end // row.every for row in repeating) > _WINDOWS:
        tightest = min(repeating, key=lambda row: row.every - row.minutes)
        return Gaps(max(0, tightest.every - tightest.minutes), ((0, tightest.start),))
    gaps, free = [], 0
    for start, stop in windows_between(rows, 0, end):
        gaps.append((free, start))
        free = stop
    recurring = max((stop - start for start, stop in gaps if start >= settled), default=0)
    return Gaps(recurring, tuple((start, stop) for start, stop in gaps if stop - start > recurring))


class Task(NamedTuple):
    """What a job asks of a machine's time."""

    conversion: int
    processing: int
    when_closed: str

    @property
    def minutes(self) -> int:
        return self.conversion + self.processing

    def end(self, calendar: Calendar, ready: int) -> int:
        """If it begins at the first open minute from `ready` on. Avoiding closing may take longer."""
        begin = calendar.next_open(ready)
        if self.when_closed == "run" and self.processing:
            return calendar.next_open(calendar.advance(begin, self.conversion)) + self.processing
        return calendar.advance(begin, self.minutes)


class Obstacles:
    """Machines are known by their rows. Only `steps` count as work that a machine might take."""

    def __init__(self, factory: Factory, steps: Iterable[Step]) -> None:
        self._factory, self._lookups, self._tries = factory, 0, 0
        self.conversions = Conversions(factory)
        self.maintenance = maintenance_by_machine(factory)
        self.setups: list[dict[Setup, None]] = [{} for _ in factory.machines]  # ordered sets
        self._tooled = {step.setup for step in factory.steps if step.tools is not None}
        self._gaps: dict[tuple[tuple[int, int, int], ...], Gaps] = {}
        self._reachable: dict[int, set[Setup]] = {}
        batches: dict[tuple[int, tuple[str, str]], set[Setup]] = defaultdict(set)
        for step in steps:
            setup = step.setup
            for machine in step.rates if setup != NO_SETUP else ():
                self.setups[machine][setup] = None
                if factory.machines[machine].capacity > 1:
                    batches[machine, step.rows[machine].batch_name].add(setup)
        # A lot needs no setup of its own where it can share a batch with another product.
        self._riders = {(m, setup) for (m, _), own in batches.items() if len(own) > 1 for setup in own}
        self._least: dict[tuple[int, Setup], int] = {}
        self.longest_conversion = max((row.minutes for row in factory.conversions), default=0)
        limit = factory.conversion_limit
        self.limit_binds = limit is not None and self.longest_conversion > limit

    def gaps(self, machine: int) -> Gaps:
        rows = self.maintenance[machine]
        key = tuple((row.start, row.minutes, row.every) for row in rows)
        if key not in self._gaps:
            self._gaps[key] = _gaps(rows)
        return self._gaps[key]

    def has_room(self, machine: int, task: Task, ready: int) -> bool:
        """Whether the machine is ever open and clear of maintenance for `task`, from minute `ready` on."""
        calendar, ready = (
            self._factory.calendars[machine],
            max(ready, self._factory.machines[machine].available),
        )
        if calendar is ALWAYS_OPEN:
            return task.minutes <= self.gaps(machine).longest_after(ready)
        whole = task.when_closed == "avoid"
        for first, last in self._between_windows(machine, ready):
            for opens, closes in calendar.within(first, last) if whole else [(first, last)]:
                if task.end(calendar, opens) <= min(closes, limits.CLOCK - 1) or self._tries > _TRIES:
                    return True
                self._tries += 1
        return False

    def _between_windows(self, machine: int, ready: int) -> Iterator[Stretch]:
        """The machine's times without maintenance, from `ready` until its calendar ends."""
        last = max(self._factory.calendars[machine].closes[-1:], default=0)
        for start, stop in windows_between(self.maintenance[machine], ready, limits.CLOCK):
            if ready >= last:
                return
            yield ready, start
            ready = stop
        yield ready, limits.CLOCK

    def least_conversion(self, machine: int, setup: Setup, again: bool = False) -> int:
        """The fewest minutes before the machine's first job with `setup`, or to come to it `again`."""
        start = self.starting_setup(machine)
        if (start == setup and not again) or (machine, setup) in self._riders or self._lookups > _LOOKUPS:
            return 0
        if (machine, setup) not in self._least:
            before = {start, *self.setups[machine]} - {setup}
            before |= {NO_SETUP} if before & self._tooled else set()
            self._lookups += len(before)
            self._least[machine, setup] = min(
                (self.conversions.minutes(machine, old, setup) for old in before), default=0
            )
        return self._least[machine, setup]

    def starting_setup(self, machine: int) -> Setup:
        return self._factory.starting_setups[machine]

    def allows(self, machine: int, old: Setup, new: Setup) -> bool:
        """Whether the conversion fits within the limit of a whole shift."""
        self._lookups += 1
        if not self.limit_binds or self._lookups > _LOOKUPS:
            return True
        return self.conversions.minutes(machine, old, new) <= (self._factory.conversion_limit or 0)

    def can_reach(self, machine: int, setup: Setup) -> bool:
        """Whether some chain of allowed conversions leads from the starting setup to this one."""
        if not self.limit_binds or setup == NO_SETUP or (machine, setup) in self._riders:
            return True
        if machine not in self._reachable:
            start = self.starting_setup(machine)
            reached, pending, rest = {start}, [start], [s for s in self.setups[machine] if s != start]
            while pending and rest:
                old = pending.pop()
                found = {new for new in rest if self.allows(machine, old, new)}
                rest = [new for new in rest if new not in found]
                if old in self._tooled and NO_SETUP not in reached:
                    found.add(NO_SETUP)  # another machine may take its tool
                reached |= found
                pending += sorted(found)
            self._reachable[machine] = reached
        return setup in self._reachable[machine]


_STEPS_SHOWN, _MACHINES_SHOWN, _WARNINGS_SHOWN = 10, 3, 20


def summary(factory: Factory) -> dict[str, float]:
    """`out_degree` is the distinct pairs of consecutive operations, over operations."""
    pairs = {(a.operation, b.operation) for route in factory.route_of.values() for a, b in pairwise(route)}
    return {
        "products": len(factory.products),
        "operations": len(factory.operations),
        "machines": len(factory.machines),
        "out_degree": len(pairs) / len(factory.operations),
    }


def refuse_impossible(factory: Factory, lots: Sequence[Lot]) -> None:
    """Raise InputError if some lot can never be done. A book that passes can still get the floor stuck."""
    groups = lots_alike(lots)
    book = _Book(factory, groups)
    blocked: dict[Step, tuple[list[Lot], list[str]]] = {}
    for group in groups:
        lead = 0  # the least minutes from release to the step
        for step in factory.steps_left(group[0]):
            # What stops a lot stops those released after it too.
            while group and (causes := book.never(group[-1], step, group[-1].release + lead)):
                blocked.setdefault(step, ([], causes))[0].append(group.pop())
            if not group:
                break
            lead += fastest_minutes(group[0], step) + step.least_lag
    if blocked:
        rows = {lot.name: row for row, lot in enumerate(lots)}
        lines = [
            _blockage([lot.name for lot in sorted(stopped, key=lambda lot: rows[lot.name])], step, causes)
            for step, (stopped, causes) in blocked.items()
        ]
        raise InputError(
            _report("the floor would get stuck, since no machine can ever take these lots", lines)
        )
    if factory.calendar and (lines := list(Capacity(factory).shortfalls(_jobs(factory, lots)))):
        raise InputError("\n  ".join(["the calendar ends before the work does:", *lines[:_STEPS_SHOWN]]))


def explain_stuck(factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job]) -> str:
    """Say which lots wait after `jobs`, a legal but unfinished schedule, and why no machine takes them."""
    floor, obstacles = Replay(factory, lots, jobs), Obstacles(factory, ())
    now = max((job.end for job in jobs), default=0)
    lines = []
    for step, queue in floor.queues.items():
        if queue:
            arrival, _, first = queue[0]
            causes = [
                _why_not(
                    factory, obstacles, machine, floor.setup[machine], lots[first], step, max(now, arrival)
                )
                for machine in sorted(step.rates)
            ]
            lines.append(_blockage([lots[row].name for _, _, row in sorted(queue)], step, causes))
    return _report(f"the floor is stuck after {moment(factory, now)}, with these lots waiting", lines)


def warnings_for(factory: Factory, lots: Sequence[Lot] | None = None) -> list[str]:
    """What is legal but hopeless. The load is that of `lots` if given, or else of the factory's demand."""
    capacity = Capacity(factory)
    found = [
        _unused_machines(factory),
        _dead_ends(factory),
        _endless_maintenance(factory),
        _closed_machines(factory),
        _tight_limits(factory, lots),
    ]
    if lots is None:
        found += [capacity.demand_overloads(), timeless_steps(factory, None)]
        found.append(release_overloads(factory, factory.default_demand))
    else:
        due = _jobs(factory, [lot for lot in lots if lot.due is not None])
        found += [capacity.book_overloads(due), _hopeless_lots(factory, lots), _tight_fits(factory, lots)]
    lines = []
    for kind in map(list, found):
        more = len(kind) - _WARNINGS_SHOWN
        lines += kind[:_WARNINGS_SHOWN] + [f"and {more:,} more like the last"] * (more > 0)
    return lines


def timeless_steps(factory: Factory, lots: Sequence[Lot] | None) -> Iterator[str]:
    """A warning if routes give some steps no time. With `lots`, only where one has no minutes of its own."""
    steps = [step for step in factory.steps if any(x.per_lot == x.per_unit == 0 for x in step.distinct_rates)]
    if steps and lots is not None:
        kinds = {(lot.product, lot.step, tuple(lot.minutes)): lot for lot in lots}.values()
        met = {step for lot in kinds for step in factory.steps_left(lot) if step.operation not in lot.minutes}
        steps = [step for step in steps if step in met]
    if steps:
        names = listed([f"step {step.number} of {step.product}" for step in steps])
        yield f"routes: no time at all is given for {names}; fill in minutes_per_unit or minutes_per_lot"


def certain_overruns(factory: Factory, lot: Lot) -> Iterator[tuple[Step, int]]:
    """The steps whose limit the lot must overrun, with its least wait. It visits every step, as in a book."""
    route = factory.steps_left(lot)
    for place, step in enumerate(route):
        if limit := step.wait_limit:
            between = takewhile(lambda other, to=limit.to: other.number < to, route[place + 1 :])  # type: ignore[misc]
            least = step.least_lag + sum(fastest_minutes(lot, other) + other.least_lag for other in between)
            if least > limit.minutes:
                yield step, least


def count_certain_overruns(factory: Factory, lots: Sequence[Lot]) -> int:
    groups = lots_alike(lots) if factory.has_wait_limits else []
    return sum(len(group) * len(list(certain_overruns(factory, group[0]))) for group in groups)


def _tight_limits(factory: Factory, lots: Sequence[Lot] | None) -> Iterator[str]:
    if not factory.has_wait_limits:
        return
    if lots is None:
        ordered: list[Demand | Release] = [*factory.demand, *factory.releases]
        unordered = set(factory.products) - {row.product for row in ordered}
        lots = [Lot("", row.product, row.units) for row in ordered]
        lots += [Lot("", product) for product in factory.products if product in unordered]
    found = {step: least for group in lots_alike(lots) for step, least in certain_overruns(factory, group[0])}
    rows = {(row.product, row.step): row for row in factory.routes if row.max_wait_minutes is not None}
    for step, least in found.items():
        assert step.wait_limit
        place, (minutes, to) = place_of(factory, "routes", rows[step.product, step.number]), step.wait_limit
        yield (
            f"{place}: max_wait_minutes at step {step.number} of {step.product} is {minutes:,}, "
            f"but the lags and steps before step {to} take at least {least:,}"
        )


def _unused_machines(factory: Factory) -> Iterator[str]:
    used = {machine for step in factory.steps for machine in step.rates}
    for number, machine in enumerate(factory.machines):
        if number not in used:
            yield (
                f"machines: no route names {machine.name!r} or its type, so it would stand idle. "
                "If that row is a note, remove it"
            )


class _Book:
    """What stands in the way of an order book's jobs. `groups` are its lots that have the same work to do."""

    def __init__(self, factory: Factory, groups: Sequence[Sequence[Lot]]) -> None:
        self._factory = factory
        self._kinds: dict[Step, list[Lot]] = defaultdict(list)
        for group in groups:
            for step in factory.steps_left(group[0]):
                self._kinds[step].append(group[0])
        self._obstacles = Obstacles(factory, self._kinds)
        self._opening: dict[tuple[int, Setup], bool] = {}

    def never(self, lot: Lot, step: Step, arrival: int) -> list[str]:
        """Why each qualified machine can never do the job; empty if one of them might."""
        factory, obstacles, causes = self._factory, self._obstacles, []
        for machine in step.rates:
            if not obstacles.can_reach(machine, step.setup):
                over = _over_limit(factory, obstacles, machine, obstacles.starting_setup(machine), step.setup)
                causes.append(f"{over}, and has no other way there")
                continue
            if cause := _no_crew(factory, machine, lot, step, 0, arrival):
                causes.append(cause)
                continue
            task = _task(lot, step, machine, obstacles.longest_conversion)
            if obstacles.has_room(machine, task, arrival):
                return []
            task = task._replace(conversion=0)
            if obstacles.has_room(machine, task, arrival):
                if self._can_set_up(machine, step.setup):
                    return []
                task = task._replace(conversion=obstacles.least_conversion(machine, step.setup))
            causes.append(_no_room(factory, obstacles, machine, lot, task, arrival))
        return causes

    def only_if_set_up(self, lot: Lot, step: Step) -> bool:
        """Whether the job fits some machine, but none together with a conversion that it might need."""
        obstacles = self._obstacles

        def fits(machine: int, conversion: int) -> bool:
            return obstacles.has_room(machine, _task(lot, step, machine, conversion), lot.release)

        if any(fits(machine, obstacles.longest_conversion) for machine in step.rates):
            return False
        return any(fits(machine, 0) for machine in step.rates) and not any(
            fits(machine, obstacles.least_conversion(machine, step.setup, again=True))
            for machine in step.rates
        )

    def _can_set_up(self, machine: int, setup: Setup) -> bool:
        """Whether some job with `setup` fits together with its conversion. Longer ones may then follow it."""
        if (machine, setup) not in self._opening:
            conversion = self._obstacles.least_conversion(machine, setup)
            steps = (step for step in self._kinds if step.setup == setup and machine in step.rates)
            shortest = (min(_task(lot, s, machine, conversion) for lot in self._kinds[s]) for s in steps)
            self._opening[machine, setup] = any(
                self._obstacles.has_room(machine, task, 0) for task in shortest
            )
        return self._opening[machine, setup]


def _task(lot: Lot, step: Step, machine: int, conversion: int) -> Task:
    minutes = minutes_at(lot, step, step.rates[machine])
    return Task(conversion, minutes, step.rows[machine].when_closed)


def _why_not(
    factory: Factory, obstacles: Obstacles, machine: int, held: Setup, lot: Lot, step: Step, now: int
) -> str:
    if not obstacles.allows(machine, held, step.setup):
        return _over_limit(factory, obstacles, machine, held, step.setup)
    task = _task(lot, step, machine, obstacles.conversions.minutes(machine, held, step.setup))
    if not obstacles.has_room(machine, task, now):
        return _no_room(factory, obstacles, machine, lot, task, now)
    if cause := _no_crew(factory, machine, lot, step, task.conversion, now):
        return cause
    name = factory.machines[machine].name
    if (least := step.rows[machine].min_batch) > 1:
        return f"{name} needs {least} lots for a batch (min_batch), and the others cannot come"
    return f"{name} found no time clear of maintenance for the {task.minutes:,} minutes of {lot.name}"


def _no_crew(factory: Factory, machine: int, lot: Lot, step: Step, conversion: int, ready: int) -> str | None:
    """Whether the hours of those whom the job needs rule it out."""
    row, task = step.rows[machine], _task(lot, step, machine, conversion)
    crews = factory.staffing.crews(row, machine)
    for crew in crews:
        if (hours := crew.begins_in(conversion)) is factory.calendars[machine]:
            return None
        begin = hours.next_open(ready)
        stretches = crew.hours.within(begin, limits.CLOCK)
        if task.when_closed == "avoid" and not any(
            closes - opens >= task.minutes for opens, closes in stretches
        ):
            continue
        if begin < limits.CLOCK and task.end(crew.hours, begin) < limits.CLOCK:
            return None
    name, whom = factory.machines[machine].name, " and ".join(row.needs)
    if all(crew.begins_in(conversion).next_open(ready) == limits.CLOCK for crew in crews):
        return f"{name} needs {whom}, but is never open when they are there"
    unbroken = " in one stretch, as when_closed is avoid," * (task.when_closed == "avoid")
    return f"{name} needs {whom} for {task.minutes:,} minutes{unbroken} and they are never there for so long"


def _over_limit(factory: Factory, obstacles: Obstacles, machine: int, old: Setup, new: Setup) -> str:
    minutes = obstacles.conversions.minutes(machine, old, new)
    return (
        f"{factory.machines[machine].name} needs a conversion of {minutes:,} "
        f"minutes from {setup_name(old)}, above the conversion_limit of {factory.conversion_limit:,}"
    )


def _no_room(factory: Factory, obstacles: Obstacles, machine: int, lot: Lot, task: Task, ready: int) -> str:
    row, calendar = factory.machines[machine], factory.calendars[machine]
    ready = max(ready, row.available)
    included = f", {task.conversion:,} of them to convert" if task.conversion else ""
    needs = f"{row.name} needs {task.minutes:,} minutes for {lot.name}{included}"
    if calendar is ALWAYS_OPEN:
        gap = obstacles.gaps(machine).longest_after(ready)
        return f"{needs}, but its longest gap between maintenance windows is {gap:,.0f}"
    if calendar.next_open(ready) == limits.CLOCK:
        return f"{row.name} {_closing(factory, calendar)}"
    longest = max(closes - opens for opens, closes in calendar.within(ready, limits.CLOCK))
    if task.when_closed == "avoid" and task.minutes > longest:
        return f"{needs}, and when_closed is avoid, but its longest open stretch is {longest:,}"
    if task.end(calendar, ready) >= limits.CLOCK:
        left = calendar.open_between(ready, limits.CLOCK)
        return f"{needs}, but has only {left:,} open minutes for it, and {_closing(factory, calendar)}"
    pauses = ", pauses included," if task.when_closed == "pause" else ""
    return f"{needs}, and whenever it begins in open hours the job{pauses} meets maintenance"


def _closing(factory: Factory, calendar: Calendar) -> str:
    return (
        f"is never open after {moment(factory, calendar.closes[-1])}" if calendar.closes else "is never open"
    )


def _blockage(lots: Sequence[str], step: Step, causes: Sequence[str]) -> str:
    more = len(causes) - _MACHINES_SHOWN
    why = "; ".join([*causes[:_MACHINES_SHOWN], *[f"and {more:,} more machines"] * (more > 0)])
    return f"{listed(lots, 10)} at step {step.number} ({setup_name(step.setup)}): {why}"


def _report(heading: str, lines: Sequence[str]) -> str:
    more = len(lines) - _STEPS_SHOWN
    return "\n  ".join(
        [f"{heading}:", *lines[:_STEPS_SHOWN], *[f"and lots at {more:,} more steps"] * (more > 0)]
    )


def _dead_ends(factory: Factory) -> Iterator[str]:
    obstacles = Obstacles(factory, factory.steps)
    trapped: dict[Setup, list[str]] = defaultdict(list)
    for machine, setups in enumerate(obstacles.setups if obstacles.limit_binds else ()):
        for old in {obstacles.starting_setup(machine): None, **setups}:
            has_others = len(setups) > (old in setups)
            if has_others and not any(new != old and obstacles.allows(machine, old, new) for new in setups):
                trapped[old].append(factory.machines[machine].name)
    for setup, machines in trapped.items():
        state = "the state with no setup" if setup == NO_SETUP else f"the setup {setup_name(setup)}"
        yield (
            f"{listed(machines)} cannot leave {state}: "
            f"every conversion from it is above the conversion_limit of {factory.conversion_limit:,}"
        )


def _endless_maintenance(factory: Factory) -> Iterator[str]:
    for row in factory.windows():
        if 0 < row.every <= row.minutes:
            yield (
                f"the maintenance of {row.machines or 'all machines'} never ends after "
                f"{moment(factory, row.start)}: it takes {row.minutes:,} minutes every {row.every:,}"
            )


def _closed_machines(factory: Factory) -> Iterator[str]:
    names: dict[Calendar, list[str]] = defaultdict(list)
    for machine, calendar in zip(factory.machines, factory.calendars, strict=True):
        if calendar.next_open(factory.horizon + limits.FAR) == limits.CLOCK:
            names[calendar].append(machine.name)
    for calendar, closed in names.items():
        yield f"calendar: {'each of ' * (len(closed) > 1)}{listed(closed)} {_closing(factory, calendar)}"


def _tight_fits(factory: Factory, lots: Sequence[Lot]) -> Iterator[str]:
    if not factory.conversions or not (factory.maintenance or factory.calendar or factory.holidays):
        return
    groups = lots_alike(lots)
    book = _Book(factory, groups)
    for group in groups:
        for step in factory.steps_left(group[0]):
            if book.only_if_set_up(group[0], step):
                yield (
                    f"lot {group[0].name} fits at step {step.number} only on a machine that is already "
                    "set up for it; with a conversion, no time that is open and clear of maintenance holds it"
                )


def _jobs(factory: Factory, lots: Sequence[Lot]) -> list[Work]:
    jobs = []
    for group in lots_alike(lots):
        steps = factory.steps_left(first := group[0])
        route = [(step, fastest_minutes(first, step) * _share(factory, first, step)) for step in steps]
        jobs += [Work(lot.due or 0, step, minutes) for lot in group for step, minutes in route]
    return jobs


def _hopeless_lots(factory: Factory, lots: Sequence[Lot]) -> Iterator[str]:
    def traits(step: Step, machine: int) -> tuple[object, ...]:
        row, available = step.rows[machine], factory.machines[machine].available
        return step.rates[machine], row.when_closed, factory.least_lag(row), hours[step, machine], available

    hours = {
        (step, m): factory.staffing.hours_of(row, m) for step in factory.steps for m, row in step.rows.items()
    }

    unlike = {step: list({traits(step, m): m for m in step.rates}.values()) for step in factory.steps}

    def leaves(lot: Lot, step: Step, machine: int, arrival: int) -> int:
        task, ready = _task(lot, step, machine, 0), max(arrival, factory.machines[machine].available)
        end = task.end(hours[step, machine], ready) if task.processing else ready
        return end + factory.least_lag(step.rows[machine])

    finishes: dict[str, int] = {}
    known: dict[tuple[object, ...], int] = {}
    for lot in (lots[row] for row in parts_first(lots)):
        finish = max([lot.release, *(finishes[name] for name in lot.after)])
        key = finish, lot.product, lot.step, lot.units, lot.done, *lot.minutes.items()
        if key not in known:
            for step in factory.steps_left(lot):
                finish = min(leaves(lot, step, machine, finish) for machine in unlike[step])
            known[key] = finish
        finishes[lot.name] = known[key]
    for lot in lots:
        if lot.due is not None and lot.due < finishes[lot.name] < limits.CLOCK:
            yield (
                f"lot {lot.name} cannot be on time: it is due at {moment(factory, lot.due)}, "
                f"and finishes at {moment(factory, finishes[lot.name])} even if it never waits"
            )

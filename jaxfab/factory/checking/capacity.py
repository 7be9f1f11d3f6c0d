"""Find groups of machines, and resources, that are asked for more work than they have time for."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from jaxfab.common.names import listed
from jaxfab.factory.checking.timing import maintenance_by_machine, working_minutes
from jaxfab.factory.checking.wording import moment
from jaxfab.factory.model import Factory, Lot, Step, limits
from jaxfab.factory.model.calendar import ALWAYS_OPEN, Calendar
from jaxfab.factory.model.durations import fastest_minutes

Group = frozenset[int]  # rows of machines

_GROUPS = 500  # with more, each group is set against its own work alone
_DEADLINES = 20  # due times at which a book's load is looked at


class Work(NamedTuple):
    due: int
    step: Step
    minutes: int  # the least


class _Overload(NamedTuple):
    name: str
    needed: float  # minutes
    has: int
    note: str = ""  # on how they are counted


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
        self._users: dict[str, list[Step]] = defaultdict(list)  # steps that cannot do without a resource
        for step in factory.steps if factory.resources else ():
            for name in set.intersection(*(set(row.needs) for row in step.rows.values())):
                self._users[name].append(step)
        self._in_use = {name: self._any_open(steps) for name, steps in self._users.items()}

    def demand_overloads(self) -> Iterator[str]:
        factory = self._factory
        work: dict[Step, float] = defaultdict(float)
        for row in factory.demand:
            lots = row.lots_per_shift * row.active * factory.default_demand * factory.shifts
            for step in factory.route_of[row.product]:
                work[step] += lots * fastest_minutes(Lot("", row.product, row.units), step)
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
        for resource in (resource for resource in self._factory.resources if resource.during == "job"):
            steps = [step for step in self._users.get(resource.name, ()) if step in work]
            if not steps:
                continue
            calendar = self._in_use[resource.name]
            needed = sum(work[step] / self._most_lots(self._group_of[step]) for step in steps)
            if needed > (has := resource.count * calendar.open_before(until)):
                yield _Overload(
                    f"resource {resource.name}", needed, has, " in open hours" * (calendar is not ALWAYS_OPEN)
                )

    def _group_overloads(self, by_step: Mapping[Step, float], until: int) -> Iterator[_Overload]:
        """A group's work is all that no machine outside it can do."""
        factory = self._factory
        within = min(until, factory.horizon)  # later maintenance is left out: it could be endless to count
        minutes = [
            machine.capacity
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
                    self._label(group),
                    needed,
                    has,
                    note + " with every run full" * (self._most_lots(group) > 1),
                )

    def _any_open(self, steps: Sequence[Step]) -> Calendar:
        """The times at which some machine of `steps` can work."""
        calendars = {self._calendars[machine] for step in steps for machine in step.rates}
        if ALWAYS_OPEN in calendars:
            return ALWAYS_OPEN
        return Calendar(stretch for calendar in calendars for stretch in calendar.stretches)

    def _most_lots(self, group: Group) -> int:
        return max(self._factory.machines[row].capacity for row in group)

    def _label(self, group: Group) -> str:
        if group in self._types:
            return f"machine type {self._types[group]}"
        names = [self._factory.machines[row].name for row in sorted(group)]
        return f"machine {names[0]}" if len(names) == 1 else f"the group {listed(names)}"

"""Resources over time, and who a job may take: `2 x Fitter`, `Anna or Ben`, and the hours that follow."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import TYPE_CHECKING, NamedTuple

from jaxfab.model import limits
from jaxfab.model.calendar import ALWAYS_OPEN, Calendar, Stretch
from jaxfab.model.rows import Job, OpenHours, Resource, RouteStep, Unsaid

if TYPE_CHECKING:
    from jaxfab.model.factory import Factory

_OR = re.compile(r"\s+or\s+", re.IGNORECASE)
_TIMES = re.compile(r"(\d{1,7})\s*(?:[xX]\s|[*\u00d7]|x(?=[A-Z]))\s*(\S.*)")


class Need(NamedTuple):
    resource: str
    units: int = 1

    def __str__(self) -> str:
        return self.resource if self.units == 1 else f"{self.units} x {self.resource}"


def alternatives(entry: str, names: Container[str]) -> list[Need]:
    """Of one entry of `needs`. What spells one of the resources' `names` is that, whatever it looks like."""

    def need(text: str) -> Need:
        counted = None if text in names else _TIMES.fullmatch(text)
        return Need(counted[2], int(counted[1])) if counted else Need(text)

    whole = need(entry)
    return [whole] if whole.resource in names else list(map(need, _OR.split(entry)))


def with_during(resources: Sequence[Resource], scheduled: Container[str]) -> tuple[Resource, ...]:
    """Rows that leave `during` out have that of their resource's others, or `work` if it has hours.

    `scheduled` are the names that `calendar` gives hours.
    """
    during = {row.name: "work" for row in resources if row.days or row.name in scheduled}
    during |= {row.name: row.during for row in resources if not isinstance(row.during, Unsaid)}
    return tuple(
        replace(row, during=during[row.name])
        if isinstance(row.during, Unsaid) and row.name in during
        else row
        for row in resources
    )


@dataclass(frozen=True, eq=False)
class Pool:
    """A resource with its rows merged."""

    name: str
    during: str
    levels: Sequence[tuple[int, Calendar]]  # each count above 0, and when it is just that

    @property
    def most(self) -> int:
        return max((count for count, _ in self.levels), default=0)

    @property
    def has_hours(self) -> bool:
        return any(hours is not ALWAYS_OPEN for _, hours in self.levels)

    def counts(self, first: int, last: int) -> list[tuple[int, int, int]]:
        """The stretches between those minutes in which some are there, each with how many."""
        return sorted((*stretch, n) for n, hours in self.levels for stretch in hours.within(first, last))


@dataclass(frozen=True, eq=False)
class Crew:
    """One way to meet a step's needs on a machine."""

    needs: tuple[Need, ...]
    hours: (
        Calendar  # in which the job processes: its machine is open, and all that it needs for that is there
    )
    conversion_hours: Calendar  # likewise. They lie within `hours`

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(str, self.needs))

    def begins_in(self, conversion: int) -> Calendar:
        return self.conversion_hours if conversion else self.hours


class Staffing:
    """A factory's resources. Equal calendars are one object, so that they can be told apart at once."""

    def __init__(self, factory: Factory) -> None:
        self._factory = factory
        self._known = {(*x.opens, *x.closes): x for x in {*factory.calendars, ALWAYS_OPEN}}
        self._any: dict[frozenset[Calendar], Calendar] = {frozenset([x]): x for x in factory.calendars}
        self._there: dict[Need, Calendar] = {}
        self._both: dict[tuple[Calendar, Calendar], Calendar] = {}
        self._crews: dict[tuple[tuple[str, ...], Calendar], tuple[Crew, ...]] = {}
        rows: dict[str, list[Resource]] = {}
        for row in factory.resources:
            rows.setdefault(row.name, []).append(row)
        self.pools = {name: Pool(name, own[0].during, self._levels(own)) for name, own in rows.items()}
        entries = Counter(entry for row in factory.routes for entry in row.needs)
        self._choices = {entry: alternatives(entry, rows) for entry in entries}
        # Of several who could do a job, the one whom fewest others depend on is asked first.
        self._wanted: Counter[str] = Counter()
        for entry, own in self._choices.items():
            self._wanted.update({need.resource: entries[entry] / len(own) ** 2 for need in own})  # type: ignore[misc]
        # Those that are more than one of a fixed count, held from a job's beginning on.
        self.people = {x.name for x in self.pools.values() if x.has_hours or x.during == "work"} | {
            need.resource for entry, own in self._choices.items() if entry not in rows for need in own
        }
        for needs in {tuple(row.needs) for row in factory.routes}:  # as in `Anna, Anna or Ben`
            named = Counter(need.resource for entry in needs for need in self._choices[entry])
            self.people |= {name for name, times in named.items() if times > 1}

    def _levels(self, rows: Sequence[Resource]) -> list[tuple[int, Calendar]]:
        factory, name = self._factory, rows[0].name
        own = not factory.named(name)  # a machine of that name has the rows
        given = [row for row in factory.calendar if own and row.machines == name]
        holidays = [row for row in factory.holidays if own and row.machines == name]
        changes: Counter[int] = Counter()
        for row in rows:
            hours = [OpenHours("", row.days, row.opens, row.closes, row.week)] if row.days else given  # type: ignore[arg-type]
            for opens, closes in factory.open_hours(hours, holidays).stretches:
                changes[opens] += row.count
                changes[closes] -= row.count
        stretches: dict[int, list[Stretch]] = {}
        count = 0
        for first, last in pairwise(sorted(changes)):
            if count := count + changes[first]:
                stretches.setdefault(count, []).append((first, last))
        if given and rows[0].count and all(row.days for row in rows):  # overtime
            usual = Calendar(stretch for own in stretches.values() for stretch in own)
            stretches.setdefault(rows[0].count, []).extend(factory.open_hours(given, holidays).without(usual))
        return [(count, self.calendar(own)) for count, own in sorted(stretches.items()) if own]

    def calendar(self, stretches: Iterable[Stretch]) -> Calendar:
        made = Calendar(stretches)
        return self._known.setdefault((*made.opens, *made.closes), made)

    def there(self, need: Need) -> Calendar:
        """When its resource has enough for it."""
        if need not in self._there:
            enough = (hours for count, hours in self.pools[need.resource].levels if count >= need.units)
            self._there[need] = self.calendar(stretch for hours in enough for stretch in hours.stretches)
        return self._there[need]

    def _within(self, one: Calendar, other: Calendar) -> Calendar:
        if ALWAYS_OPEN in (one, other):
            return other if one is ALWAYS_OPEN else one
        if (one, other) not in self._both:
            self._both[one, other] = self.calendar(x for own in one.stretches for x in other.within(*own))
        return self._both[one, other]

    def crew(self, needs: Iterable[Need], machine: int) -> Crew:
        """Of a resource that is named more than once, it has the most units."""
        units: dict[str, int] = {}
        hours = converting = self._factory.calendars[machine]
        for need in needs:
            units[need.resource] = max(units.get(need.resource, 0), need.units)
            converting = self._within(converting, self.there(need))
            if self.pools[need.resource].during != "conversion":
                hours = self._within(hours, self.there(need))
        return Crew(
            needs=tuple(Need(*pair) for pair in units.items()), hours=hours, conversion_hours=converting
        )

    def ways(self, entries: Sequence[str]) -> list[tuple[Need, ...]]:
        """To meet a row's `needs`, the preferred one first. None asks for more than there ever is."""

        def summed(needs: Sequence[Need]) -> tuple[Need, ...]:
            units: Counter[str] = Counter()
            for need in needs:
                units[need.resource] += need.units
            return tuple(Need(*pair) for pair in units.items())

        every = {frozenset(way): way for way in map(summed, product(*(self._choices[x] for x in entries)))}
        ways = [way for way in every.values() if all(x.units <= self.pools[x.resource].most for x in way)]
        return sorted(ways, key=lambda way: sum(self._wanted[need.resource] for need in way))

    def crews(self, row: RouteStep, machine: int) -> tuple[Crew, ...]:
        key = tuple(row.needs), self._factory.calendars[machine]
        if key not in self._crews:
            self._crews[key] = tuple(self.crew(way, machine) for way in self.ways(row.needs))
        return self._crews[key]

    def required(self, rows: Iterable[RouteStep]) -> Iterator[Need]:
        """What a job needs whichever of the rows it follows, and whoever it takes."""
        ways = [dict(way) for needs in {tuple(row.needs) for row in rows} for way in self.ways(needs)]
        for name in ways[0]:
            if units := min(way.get(name, 0) for way in ways):
                yield Need(name, units)

    def hours_of(self, row: RouteStep, machine: int) -> Calendar:
        """In which some crew can process."""
        own = frozenset(crew.hours for crew in self.crews(row, machine))
        if own not in self._any:
            self._any[own] = self.calendar(stretch for hours in own for stretch in hours.stretches)
        return self._any[own]

    def held_in(self, need: Need, crew: Crew) -> Calendar:
        """The minutes that count while a job of the crew has that resource."""
        pool = self.pools[need.resource]
        if pool.during == "work":
            return crew.hours
        return crew.conversion_hours if pool.during == "conversion" and pool.has_hours else self.there(need)

    def fitting(self, job: Job) -> list[Crew]:
        """Its row's crews that have all whom the job names. Its machine may not be qualified, or gone."""
        step, machine = self._factory.step_of(job), self._factory.machine_rows.get(job.machine)
        if step is None or machine is None:
            return [NOBODY if machine is None else self.crew((), machine)]
        crews = self.crews(step.row_for(machine), machine)
        if not job.resources:
            return list(crews)
        named = {need.resource for entry in job.resources for need in alternatives(entry, self.pools)}
        exact = [crew for crew in crews if set(crew.names) == set(job.resources)]
        return exact or [crew for crew in crews if named <= dict(crew.needs).keys()]

    def crew_of(self, job: Job) -> Crew:
        """The one that it names, or else the first that is there when it starts."""
        crews = self.fitting(job) or self.fitting(job._replace(resources=()))
        start = min(max(job.start, 0), limits.MINUTES)
        return crews[0] if len(crews) == 1 else min(crews, key=lambda crew: crew.hours.next_open(start))

    def of_batch(self, jobs: Sequence[Job]) -> Crew:
        crews = list(dict.fromkeys(map(self.crew_of, jobs)))
        if len(crews) == 1:
            return crews[0]
        return self.crew(
            (need for crew in crews for need in crew.needs), self._factory.machine_rows[jobs[0].machine]
        )


NOBODY = Crew(needs=(), hours=ALWAYS_OPEN, conversion_hours=ALWAYS_OPEN)

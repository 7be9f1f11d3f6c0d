"""Resources whose counts change with the hour, as resources of fixed counts. NumPy only.

A resource's time is cut into shifts: within one, its count is the same, and so are the machines and crews
that would hold it. Each shift is a resource of its own, which a job needs only if it reaches into it.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jaxfab.model import Factory, Step
from jaxfab.model.calendar import ALWAYS_OPEN, Calendar
from jaxfab.model.people import Crew, Need, Pool


class Shift(NamedTuple):
    resource: str
    units: int  # no more than the machines could hold at once
    hours: Calendar
    whole_job: bool  # or else it is held only for a conversion


class Roster:
    def __init__(self, factory: Factory) -> None:
        self._staffing = staffing = factory.staffing
        self.has_hours = any(pool.has_hours for pool in staffing.pools.values())
        crews: dict[Crew, set[int]] = defaultdict(set)  # with their machines
        for step in factory.steps if factory.resources else ():
            for machine in step.rows:
                for crew in self.crews(step, machine):
                    crews[crew].add(machine)
        # By resource and the hours in which it is held: the most units that each machine takes.
        users: dict[str, dict[Calendar, dict[int, int]]] = {
            name: defaultdict(dict) for name in staffing.pools
        }
        for crew, machines in crews.items():
            for need in crew.needs:
                own = users[need.resource][staffing.held_in(need, crew)]
                own |= {machine: max(own.get(machine, 0), need.units) for machine in machines}
        self.shifts: list[Shift] = []
        self._numbers: dict[str, range] = {}
        for name, pool in staffing.pools.items():
            plain = Shift(name, min(pool.most, len(factory.machines)), ALWAYS_OPEN, pool.during == "job")
            shifts = self._shifts(pool, users[name]) if name in staffing.people else [plain]
            self._numbers[name] = range(len(self.shifts), len(self.shifts) + len(shifts))
            self.shifts += shifts
        used = [ALWAYS_OPEN, *factory.calendars, *(shift.hours for shift in self.shifts)]
        used += [hours for crew in crews for hours in (crew.hours, crew.conversion_hours)]
        self.calendars = {calendar: number for number, calendar in enumerate(dict.fromkeys(used))}

    def crews(self, step: Step, machine: int) -> tuple[Crew, ...]:
        return self._staffing.crews(step.rows[machine], machine)

    def needs(self, crew: Crew) -> list[tuple[int, int]]:
        """The number of each shift that it may reach into, and the units."""
        return sorted((number, need.units) for need in crew.needs for number in self.shifts_of(need, crew))

    def shifts_of(self, need: Need, crew: Crew) -> list[int]:
        hours = self._staffing.held_in(need, crew)
        firsts = ((number, self.shifts[number].hours.opens[0]) for number in self._numbers[need.resource])
        return [number for number, first in firsts if hours.next_open(first) == first]

    def _shifts(self, pool: Pool, users: dict[Calendar, dict[int, int]]) -> list[Shift]:
        """Those in which there can be too few."""
        calendars = [*users, *(hours for _, hours in pool.levels)]
        if not users:
            return []
        edges = np.unique(np.concatenate([np.array([*x.opens, *x.closes], np.int64) for x in calendars]))
        is_open = [
            np.searchsorted(x.opens, edges[:-1], "right") > np.searchsorted(x.closes, edges[:-1], "right")
            for x in calendars
        ]
        kinds, kind_of = np.unique(np.transpose(is_open), axis=0, return_inverse=True)
        shifts = []
        for number, kind in enumerate(kinds):
            count = sum(count for (count, _), on in zip(pool.levels, kind[len(users) :], strict=True) if on)
            holders = [own for own, on in zip(users.values(), kind, strict=False) if on]
            wanted = sum(max(own.get(m, 0) for own in holders) for m in set().union(*holders))
            if wanted > count:
                own = np.flatnonzero(kind_of.ravel() == number)
                hours = self._staffing.calendar(
                    zip(edges[own].tolist(), edges[own + 1].tolist(), strict=True)
                )
                shifts.append(Shift(pool.name, count, hours, pool.during != "conversion"))
        return shifts

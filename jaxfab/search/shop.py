"""The tables of a `Shop`: crews, loads and working days for each option, and the buffer. NumPy only."""

from collections.abc import Mapping, Sequence

import numpy as np
from jax import Array

from jaxfab.floor.arrays import NEVER, SHOP_RULES
from jaxfab.floor.lags import working_days
from jaxfab.floor.roster import Roster
from jaxfab.model import Factory, Job, RouteStep, Step
from jaxfab.model.people import Crew
from jaxfab.search.problem import CrewRow, NeedRow, Shop, ShopOption
from jaxfab.sim.encoding import rules_of
from jaxfab.xla import records
from jaxfab.xla.padding import on_host, rounded


def is_needed(factory: Factory) -> bool:
    return bool(factory.buffer_minutes or rules_of(factory, ()) & SHOP_RULES)


def people_of(factory: Factory, row: RouteStep, machine: int) -> frozenset[object]:
    """What lots must have in common, beside their batch name, for the search to put them in one batch."""
    people, crews = factory.staffing.people, factory.staffing.crews(row, machine)
    return frozenset(frozenset(need for need in crew.needs if need.resource in people) for crew in crews)


class ShopTables:
    """`rows` are those of the floor for the roster's shifts. `steps` are each job's, from job 1 on."""

    def __init__(self, factory: Factory, roster: Roster, rows: Sequence[int], steps: Sequence[Step]) -> None:
        self._factory, self._roster, self._rows, self._steps = factory, roster, rows, steps
        self._crews: list[dict[str, int]] = []
        self._needs: list[dict[str, int]] = []
        self._firsts: dict[tuple[Crew, ...], int] = {}
        self._days, self._calendars = working_days(factory)

    def shop(
        self, first: np.ndarray, machines: np.ndarray, loads: np.ndarray, kept: Mapping[int, Job]
    ) -> Shop:
        """`first` is each job's first option, and the next two are by option. `kept` jobs keep crews."""
        options = {name: np.zeros(len(machines), int) for name in ShopOption._fields} | {"load": loads}
        cells: dict[tuple[Step, int], dict[str, int]] = {}
        for job, step in enumerate(self._steps, 1):
            for option in range(first[job], first[job] + len(step.rows)):
                if (key := (step, int(machines[option]))) not in cells:
                    cells[key] = self._option(*key)
                own = cells[key]
                if (had := kept.get(job)) and self._factory.machine_rows[had.machine] == key[1]:
                    number = self._roster.crews(*key).index(self._factory.staffing.crew_of(had))
                    own = own | {"crews": own["crews"] + number, "crew_count": 1}
                for name, cell in own.items():
                    options[name][option] = cell
        return Shop(
            options=records.on_host(ShopOption, rounded(len(machines), "cells", True), options),
            crews=_table(CrewRow, self._crews),
            needs=_table(NeedRow, self._needs),
            days=self._days,
            buffer=on_host(min(self._factory.buffer_minutes, NEVER // 4)),
        )

    def _option(self, step: Step, machine: int) -> dict[str, int]:
        crews, row = self._roster.crews(step, machine), step.rows[machine]
        if crews not in self._firsts:
            self._firsts[crews] = len(self._crews)
            for number, crew in enumerate(crews):
                self._add_crew(number, crew)
        return {
            "crews": self._firsts[crews],
            "crew_count": len(crews),
            "lag": row.lag_minutes,
            "lag_days": row.lag_days,
            "days": self._calendars.get(self._factory.calendars[machine], 0),
        }

    def _add_crew(self, number: int, crew: Crew) -> None:
        roster, first = self._roster, len(self._needs)
        self._needs += [
            {
                "resource": self._rows[row],
                "units": units,
                "calendar": roster.calendars[roster.shifts[row].hours],
            }
            for row, units in roster.needs(crew)
            if roster.shifts[row].resource in self._factory.staffing.people
        ]
        self._crews.append(
            {
                "number": number,
                "calendar": roster.calendars[crew.hours],
                "conversion_calendar": roster.calendars[crew.conversion_hours],
                "needs": first,
                "need_count": len(self._needs) - first,
            }
        )


def _table(kind: type[CrewRow] | type[NeedRow], rows: Sequence[Mapping[str, int]]) -> Array:
    columns = {name: np.array([row[name] for row in rows], int) for name in kind._fields}
    return records.on_host(kind, rounded(len(rows), "qualifications", True), columns)

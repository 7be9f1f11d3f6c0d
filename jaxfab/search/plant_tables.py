"""The tables of a `Plant`, from a factory's rows and from what planning again must respect. NumPy only."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxfab.floor.arrays import NEVER
from jaxfab.floor.hours import encode_calendars
from jaxfab.model import Factory, Job, Lot, RouteStep, Step
from jaxfab.model.calendar import ALWAYS_OPEN
from jaxfab.model.rows import WHEN_CLOSED, JobKey
from jaxfab.search.plant_floor import HEAD_START, RUN_ROWS
from jaxfab.search.problem import FIXED, PINNED, Plant, PlantJob, PlantOption
from jaxfab.xla import records
from jaxfab.xla.padding import on_host, padded, rounded


class Commitments(NamedTuple):
    """What earlier plans and the past leave to a search."""

    pinned: Mapping[JobKey, Job] = {}
    fixed: Mapping[JobKey, Job] = {}  # whose conversion and beginning may change
    previous: Mapping[JobKey, Job] | None = None  # in order of time, if it costs something to move them
    day: Callable[[int], tuple[int, int]] = lambda minute: (0, NEVER)  # the ends of the day of a minute
    promised: Collection[str] = ()  # lots that were on time
    held: Mapping[str, Sequence[int]] = {}  # until when jobs under way hold each resource
    spent: Mapping[int, tuple[int, int]] = {}  # a machine's last shift with conversions, and their minutes


class PlantTables:
    """`lots` and `steps` are each job's, from job 1 on. `jobs` and `options` are the problem's columns."""

    def __init__(
        self,
        factory: Factory,
        lots: Sequence[Lot],
        steps: Sequence[Step],
        jobs: dict[str, np.ndarray],
        options: dict[str, np.ndarray],
        commitments: Commitments,
    ) -> None:
        self._factory, self._lots, self._steps, self.commitments = factory, lots, steps, commitments
        self._jobs, self._machines = jobs, options["machine"]
        self._calendars, self._calendar = encode_calendars(factory.calendars)
        self._lists = [0]
        self.jobs = {name: np.zeros(len(lots) + 1, int) for name in PlantJob._fields}
        self.options = {name: np.zeros(len(self._machines), int) for name in PlantOption._fields}
        self.waiting = np.zeros(len(lots) + 1, int)  # the lots for which each job waits
        self._add_successors()
        keys = ((lot.name, step.number) for lot, step in zip(lots, steps, strict=True))
        self.free = np.array(
            [False, *(x not in commitments.pinned and x not in commitments.fixed for x in keys)]
        )

    def plant(self, floor: list[list[int]]) -> Plant:
        """It adds its rows to the floor."""
        factory = self._factory
        self._add_options(self._add_resources(floor))
        self._add_commitments()
        run_row = len(floor)
        needs_row = run_row + RUN_ROWS + min(int(self.options["capacity"].max()), len(self._lots))
        floor += [[]] * (needs_row + len(factory.resources) - run_row)
        return Plant(
            calendars=self._calendars,
            jobs=records.on_host(PlantJob, rounded(len(self._lots), "jobs", True) + 1, self.jobs),
            options=records.on_host(PlantOption, rounded(len(self._machines), "cells", True), self.options),
            lists=padded(self._lists, rounded(len(self._lists), "cells", True)),
            calendar=padded(self._calendar, rounded(len(self._calendar), "machines", True)),
            run_row=on_host(run_row),
            needs_row=on_host(needs_row),
            ahead=on_host(factory.convert_ahead),
        )

    def _list(self, items: Sequence[int]) -> int:
        first = len(self._lists)
        self._lists += [*items, 0]
        return first if items else 0

    def _add_successors(self) -> None:
        firsts = {self._lots[job - 1].name: int(job) for job in np.unique(self._jobs["first"][1:])}
        followers = defaultdict(list)
        for first in firsts.values():
            for name in dict.fromkeys(self._lots[first - 1].after):
                followers[name].append(first)
                self.waiting[first] += 1
        self.successors: list[list[int]] = [[]] + [
            [job + 1] if self._jobs["downstream"][job] else followers[lot.name]
            for job, lot in enumerate(self._lots, 1)
        ]
        self.jobs["successors"][:] = [self._list(own) for own in self.successors]

    def _add_resources(self, floor: list[list[int]]) -> dict[str, int]:
        """Each resource's row of the floor."""
        needed = {step: {x for row in step.rows.values() for x in row.needs} for step in set(self._steps)}
        rows = {}
        for resource in self._factory.resources:
            ends = sorted(self.commitments.held.get(resource.name, ()))
            uses = [[minute, len(ends) - done] for done, minute in enumerate([-NEVER, *ends])]
            rows[resource.name] = len(floor)
            floor += [[resource.count, resource.during == "job", len(floor) + len(uses)], *uses]
            floor += [[]] * (2 * sum(resource.name in needed[step] for step in self._steps))
        return rows

    def _add_options(self, resources: dict[str, int]) -> None:
        factory, batches = self._factory, dict[tuple[str, str], int]()
        setters = {resource.name for resource in factory.resources if resource.during == "conversion"}
        # A conversion that is done early may leave a setter, or room under the limit, to another.
        limited = factory.conversion_limit is not None
        lists: dict[tuple[str, ...], int] = {}

        def cells(row: RouteStep, machine: int) -> dict[str, int]:
            capacity, needs = factory.machines[machine].capacity, tuple(row.needs)
            if needs not in lists:
                lists[needs] = self._list([resources[name] for name in needs])
            return {
                "calendar": self._calendar[machine],
                "capacity": min(capacity, len(self._lots)),
                "batch": batches.setdefault(row.batch_name, len(batches) + 1) if capacity > 1 else 0,
                "when_closed": WHEN_CLOSED.index(row.when_closed),
                "lag": row.lag_minutes,
                "needs": lists[needs],
            }

        by_step = defaultdict(list)
        for job, step in enumerate(self._steps, 1):
            by_step[step].append(job)
        for step, own in by_step.items():
            places = self._jobs["options"][own][:, None] + np.arange(len(step.rows))
            rows = [cells(step.rows[machine], machine) for machine in self._machines[places[0]].tolist()]
            for name, column in self.options.items():
                column[places] = [row[name] for row in rows]
            self.jobs["roams"][own] = all(row == rows[0] and not row["batch"] for row in rows)
            early = limited or any(setters.intersection(row.needs) for row in step.rows.values())
            self.jobs["head_start"][own] = HEAD_START * (factory.convert_ahead and early)

    def _add_commitments(self) -> None:
        factory, given, columns = self._factory, self.commitments, self.jobs
        columns["option"][:] = -1
        if not (given.pinned or given.fixed or given.previous):
            return
        machines = factory.machine_rows
        ranks = {key: rank for rank, key in enumerate(given.previous or (), 1)}
        runs = defaultdict(list)
        for job, (lot, step) in enumerate(zip(self._lots, self._steps, strict=True), 1):
            key = lot.name, step.number
            kept = given.pinned.get(key) or given.fixed.get(key)
            had = kept or (given.previous or {}).get(key)
            cells: dict[str, int] = {"new": given.previous is not None and not had}
            cells["promised"] = lot.name in given.promised and not self._jobs["downstream"][job]
            if had:
                first = self._jobs["options"][job]
                option = self._machines[first : first + len(step.rows)].tolist().index(machines[had.machine])
                cells |= {"option": option, "roams": 0, **self._times(had, key, bool(kept))}
                cells["rank"] = 0 if kept else ranks[key]
            if kept:
                runs[machines[kept.machine], kept.start, kept.end].append(job)
            for name, cell in cells.items():
                columns[name][job] = cell
        for (machine, start, end), own in runs.items():
            unattended = all(self._steps[job - 1].rows[machine].when_closed == "run" for job in own)
            calendar = ALWAYS_OPEN if unattended else factory.calendars[machine]
            columns["minutes"][own] = calendar.open_between(start, end)

    def _times(self, job: Job, key: JobKey, kept: bool) -> dict[str, int]:
        if not kept:
            start, end = self.commitments.day(job.start)
            return {"begin": min(job.begin, start), "start": start, "end": end}
        cells = {"kept": FIXED, "start": job.start, "end": job.end}
        if key in self.commitments.pinned:
            cells |= {
                "kept": PINNED,
                "begin": job.begin,
                "head_start": self._factory.convert_ahead * NEVER // 2,
            }
        return cells

"""What more capacity would gain."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import partial
from itertools import accumulate, count, product, starmap
from typing import NamedTuple, TypeVar

from jaxfab.check.checker import Bounds, late_lots, lot_outcomes, rank, ranking
from jaxfab.check.holds import Hold, Ledger, holds_of
from jaxfab.common.names import listed
from jaxfab.model import (
    Conversion,
    Factory,
    Holiday,
    Job,
    Lot,
    Machine,
    Maintenance,
    OpenHours,
    RouteStep,
    Setup,
)
from jaxfab.model.calendar import WEEKDAYS, rows_for, weekdays
from jaxfab.model.rows import setup_name

Figures = Mapping[str, float]  # the checker's


class Trial(NamedTuple):
    change: str  # such as "one more machine like Grinder"
    figures: Figures  # of the best plan found with the change
    lots_saved: int  # late lots fewer than the unchanged factory can have
    tardiness_saved: float  # minutes, by importance
    makespan_saved: int
    better: bool  # than that, by the factory's objective
    real: bool  # whether it is so by more than the search's noise


class _WhatIf(NamedTuple):
    baseline: Figures  # of the plan
    trials: Sequence[Trial]  # the best by the objective first
    # The noise: how far `repeats` searches of the unchanged factory lay apart.
    repeats: int
    noise_lots: int
    noise_tardiness: float
    noise_makespan: int


class WhatIf(_WhatIf):
    # It is not a field, so that the result still unpacks into six.
    searched: Figures | None = None  # of the unchanged factory's best plan, if that is better

    def _asdict(self) -> dict[str, object]:
        return super()._asdict() | {"searched": self.searched}


def compare(
    factory: Factory,
    plan: Figures,
    unchanged: Sequence[Figures],
    changed: Mapping[str, Figures],
    retimed: Sequence[Figures],
    bounds: Bounds,
) -> WhatIf:
    """Set each change against the best plan of the unchanged factory, whose `bounds` no plan beats.

    That is the `plan`, one of its further searches, or a trial's own sequence, `retimed` without its change.
    """
    baseline, unchanged = min([plan, *unchanged, *retimed], key=partial(rank, factory)), unchanged or [plan]

    def noise(name: str) -> float:
        values = [figures[name] for figures in unchanged]
        return round(max(values) - min(values), 9)

    def trial(change: str, figures: Figures) -> Trial:
        # Conversions come last, and a planner buys no machine to save one.
        gains = {name: round(baseline[name] - figures[name], 9) for name in ranking(factory)[:-1]}
        decides = next((name for name, gain in gains.items() if gain), "makespan")
        return Trial(
            change=change,
            figures=figures,
            lots_saved=late_lots(baseline) - late_lots(figures),
            tardiness_saved=gains["weighted_tardiness"],
            makespan_saved=int(gains["makespan"]),
            better=gains[decides] > 0,
            real=gains[decides] > noise(decides) or figures[decides] < getattr(bounds, decides),
        )

    late = list(map(late_lots, unchanged))
    found = WhatIf(
        baseline=plan,
        trials=sorted(starmap(trial, changed.items()), key=lambda trial: rank(factory, trial.figures)),
        repeats=len(unchanged),
        noise_lots=max(late) - min(late),
        noise_tardiness=noise("weighted_tardiness"),
        noise_makespan=int(noise("makespan")),
    )
    found.searched = baseline if rank(factory, baseline)[:-1] < rank(factory, plan)[:-1] else None
    return found


# The tightest places of a plan, and the factory with a little more there.

PLACES = 3  # groups of machines that are tried, and likewise tools and resources together
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)

Group = tuple[int, ...]  # rows of machines
Row = TypeVar("Row", RouteStep, Conversion, Maintenance, OpenHours, Holiday)


def larger_factories(
    factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job], now: int = 0
) -> dict[str, Factory]:
    """By a name for the change. What is tight is read from the `jobs` that begin from `now` on."""
    usage, larger = _Usage(factory, lots, jobs, now), {}
    for group in usage.tightest_groups():
        busiest = max(group, key=usage.busy.__getitem__)
        larger[f"one more machine like {factory.machines[busiest].name}"] = with_twin(factory, busiest)
        longer = with_open_hour(factory, group)
        if any(longer.calendars[row].before[-1] > factory.calendars[row].before[-1] for row in group):
            names = listed([factory.machines[row].name for row in group])
            larger[f"one more open hour a day for {names}"] = longer
    for shared in usage.tightest_shared():
        if isinstance(shared, str):
            resources = [replace(row, count=row.count + (row.name == shared)) for row in factory.resources]
            shifts = " on each shift" * (sum(row.name == shared for row in resources) > 1)
            larger[f"one more {shared}{shifts}"] = replace(factory, resources=resources)
        else:
            setups = {(step.product, step.number): step.setup for step in factory.steps}
            routes = [
                replace(row, tools=row.tools + 1)
                if row.tools and setups[row.product, row.step] == shared
                else row
                for row in factory.routes
            ]
            larger[f"one more tool for {setup_name(shared)}"] = replace(factory, routes=routes)
    return larger


def with_twin(factory: Factory, machine: int) -> Factory:
    """The new machine has no setup, and of the other's own maintenance only what repeats."""
    old = factory.machines[machine]
    name = next(name for n in count(2) if not factory.named(name := f"{old.name[:200]} ({n})"))

    def copied(rows: Sequence[Row]) -> Iterator[Row]:
        for row in rows:
            yield row
            if row.machines == old.name != old.type and not (isinstance(row, Maintenance) and not row.every):
                yield replace(row, machines=name)

    return replace(
        factory,
        machines=[
            *factory.machines,
            Machine(name, old.type, capacity=old.capacity, capacity_units=old.capacity_units),
        ],
        routes=list(copied(factory.routes)),
        conversions=list(copied(factory.conversions)),
        maintenance=list(copied(factory.maintenance)),
        calendar=list(copied(factory.calendar)),
        holidays=list(copied(factory.holidays)),
    )


def with_open_hour(factory: Factory, group: Group) -> Factory:
    """On each day of the week that they work, the machines close for the last time an hour later."""
    rows = list(factory.calendar)
    for machine in (factory.machines[row] for row in group):
        weekly = [row for row in rows_for(machine, factory.calendar) if isinstance(row.days, str)]
        rows += [replace(row, machines=machine.name) for row in weekly if row.machines != machine.name]
        weeks = factory.calendar_weeks
        for week, day in product(range(1, weeks + 1), range(7)):
            own = [row for row in weekly if day in weekdays(str(row.days)) and row.week in (None, week)]
            if own:
                last = max(map(_closing, own))
                later, weekday = divmod(day + (last.date() - date.min).days, 7)
                hours = WEEKDAYS[weekday], last.time(), (last + _HOUR).time()
                rows.append(
                    OpenHours(machine.name, *hours, (week - 1 + later) % weeks + 1 if weeks > 1 else None)
                )
    return replace(factory, calendar=rows)


def _closing(row: OpenHours) -> datetime:
    return datetime.combine(date.min + (row.closes <= row.opens) * _DAY, row.closes)


class _Usage:
    """Open minutes for which machines, tools and resources are taken, and for which late lots wait."""

    def __init__(self, factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job], now: int) -> None:
        self._factory = factory
        late = {outcome.lot.name for outcome in lot_outcomes(factory, lots, jobs) if not outcome.on_time}
        self._span = now, max((job.end for job in jobs), default=now)
        self.busy: Counter[int] = Counter()
        self._waits: Counter[int] = Counter()
        self._held: Counter[str | Setup] = Counter()
        self._spans: dict[Setup, list[tuple[int, int]]] = defaultdict(list)
        self._ledger, self._holds = Ledger(factory), list[Hold]()
        ready, batches = {lot.name: lot.release for lot in lots}, set()
        for job in sorted(jobs, key=lambda job: (job.begin, job.step)):
            machine, step = factory.machine_rows.get(job.machine, -1), factory.step_of(job)
            arrival, ready[job.lot] = max(ready[job.lot], now), job.end
            if job.begin < now or step is None or machine not in step.rows:
                continue
            calendar = factory.calendars[machine]
            ready[job.lot] += factory.lag_after(job)
            self._waits[machine] += (job.lot in late) * max(calendar.open_between(arrival, job.begin), 0)
            if (machine, job.begin, job.end) in batches:
                continue
            batches.add((machine, job.begin, job.end))
            minutes = calendar.open_between(job.begin, job.end)
            self.busy[machine] += minutes
            if step.tools and step.tools < len(step.rows):
                self._held[step.setup] += minutes
                self._spans[step.setup].append((job.begin, job.end))
            self._holds += holds_of(factory, factory.staffing.crew_of(job), job)
        self._ledger.add(self._holds)
        for need, stretches, name in self._holds:
            calendar = factory.calendars[factory.machine_rows[name]]
            self._held[need.resource] += need.units * sum(starmap(calendar.open_between, stretches))

    def tightest_groups(self) -> list[Group]:
        """In turn, the most loaded and those at which late lots wait longest."""
        factory, own = self._factory, defaultdict(list)
        for number, step in enumerate(factory.steps):
            for machine in step.rows:
                own[machine].append(number)
        alike: dict[object, list[int]] = defaultdict(list)
        for row in range(len(factory.machines)):
            alike[factory.machines[row].type or tuple(own[row])].append(row)
        groups = [tuple(group) for group in alike.values() if any(self.busy[row] for row in group)]

        def load(group: Group) -> float:
            minutes = sum(factory.calendars[row].open_between(*self._span) for row in group)
            return sum(self.busy[row] for row in group) / max(minutes, 1)

        loaded = sorted(groups, key=load, reverse=True)
        awaited = sorted(loaded, key=lambda group: -sum(self._waits[row] for row in group))
        return list(dict.fromkeys(group for pair in zip(loaded, awaited, strict=True) for group in pair))[
            :PLACES
        ]

    def tightest_shared(self) -> list[str | Setup]:
        """Resources, by name, and setups with tools: those with the most minutes for each that there is.

        One binds only if all are in use at some time, while another machine could use one.
        """
        counts: dict[str | Setup, int] = {
            step.setup: step.tools for step in self._factory.steps if step.tools
        }
        staffing = self._factory.staffing
        counts |= {name: pool.most for name, pool in staffing.pools.items()}
        users: dict[str | Setup, dict[int, int]] = defaultdict(dict)  # the most that each machine takes
        for step in self._factory.steps:
            for machine, row in step.rows.items():
                users[step.setup][machine] = 1
                for name, units in (need for crew in staffing.crews(row, machine) for need in crew.needs):
                    users[name][machine] = max(users[name].get(machine, 0), units)

        def binds(shared: str | Setup) -> bool:
            if isinstance(shared, str):  # whether a second job like one that has it would go short
                own = [hold for hold in self._holds if hold.need.resource == shared]
                return any(x.there < sum(users[shared].values()) for x in self._ledger.shortages(own))
            changes = sorted(x for begin, end in self._spans[shared] for x in ((begin, 1), (end, -1)))
            return len(users[shared]) > counts[shared] <= max(accumulate(change for _, change in changes))

        tight = filter(binds, +self._held)
        return sorted(tight, key=lambda shared: -self._held[shared] / max(counts[shared], 1))[:PLACES]

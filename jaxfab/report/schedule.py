"""The report of a schedule."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from jaxfab.check.causes import late_causes
from jaxfab.check.changes import Changes
from jaxfab.check.checker import Bounds
from jaxfab.check.diagnosis import warnings_for
from jaxfab.check.risk import Risk
from jaxfab.check.timeline import (
    Days,
    Timeline,
    daily_lists,
    fill_by_type,
    load_by_resource,
    load_by_type,
    load_by_week,
    type_of,
    waits,
)
from jaxfab.check.trials import WhatIf
from jaxfab.check.wording import duration, hours, moment
from jaxfab.model import Factory, Job, Lot, limits
from jaxfab.model.calendar import Calendar, Stretch
from jaxfab.report.comparison import COMPLETION, FIGURES, Figure, with_tardiness_per_lot
from jaxfab.report.page import write_page

# A schedule's headline figures, beside EDD's and the bounds.

_WEIGHTED = (
    Figure("weighted_late", "Late lots by importance", decimals=1),
    Figure("weighted_tardiness", "Tardiness by importance", "min"),
)
_FLOW = (
    Figure("cycle_time", "Cycle time", "min"),
    Figure("earliness_per_lot", "Earliness per lot", "min", better=0),
)


class Card(NamedTuple):
    label: str
    value: str
    edd: str  # empty where there is none, like the next two
    verdict: str  # better, worse or same, beside EDD
    bound: str


def cards(
    factory: Factory,
    figures: Mapping[str, float],
    edd_figures: Mapping[str, float] | None,
    bounds: Bounds | None,
    *,
    weighted: bool,
) -> list[Card]:
    def per_lot(values: Mapping[str, float]) -> dict[str, float]:
        early = (
            {"earliness_per_lot": values["earliness"] / max(values["lots"], 1)}
            if "earliness" in values
            else {}
        )
        return with_tardiness_per_lot(values) | early

    own, edd = per_lot(figures), per_lot(edd_figures) if edd_figures else {}
    best = {}
    if bounds and (lots := figures["lots"]):
        best = bounds._asdict() | {COMPLETION.key: 1 - bounds.late_lots / lots}
        if not weighted:
            best["tardiness_per_lot"] = bounds.weighted_tardiness / lots

    def text(figure: Figure, values: Mapping[str, float]) -> str:
        return _text(factory, figure, values[figure.key]) if figure.key in values else ""

    return [
        Card(
            label="Last lot finished" if factory.start and figure.key == "makespan" else figure.label,
            value=text(figure, own),
            edd=text(figure, edd),
            verdict=figure.verdict(own[figure.key] - edd[figure.key]) if figure.key in edd else "",
            bound=text(figure, best),
        )
        for figure in (*(_WEIGHTED if weighted else ()), *FIGURES, *_FLOW)
        if figure.key in own
    ]


def _text(factory: Factory, figure: Figure, value: float) -> str:
    if factory.start and figure.key == "makespan":
        return moment(factory, int(value))
    if factory.start and figure.key == "idle":
        return hours(value)
    if factory.start and figure.unit == "min" and not 0.05 <= value < 1:
        return duration(value)
    return f"{figure.text(value)} {figure.unit}".rstrip()


MOST_WEEKS = 53
_MOST_LANES = 20  # that one job fills
AIMS = {
    "late-lots": "the fewest late lots",
    "tardiness": "the least tardiness",
    "makespan": "the shortest makespan",
    "cycle-time": "the shortest cycle time",
}


def write_schedule_report(
    path: str | Path,
    factory: Factory,
    lots: Sequence[Lot],
    jobs: Sequence[Job],
    *,
    policy: str,
    figures: Mapping[str, float],
    edd_figures: Mapping[str, float] | None,
    verdict: Sequence[str] = (),
    bounds: Bounds | None = None,
    warnings: Sequence[str] = (),
    changes: Changes | None = None,
    what_if: WhatIf | None = None,
    risk: Risk | None = None,
) -> None:
    """Write a legal schedule's figures, Gantt chart, late lots, load and daily lists as one HTML file.

    Args:
        path: the file to write.
        factory: for which the schedule was made.
        lots: the order book.
        jobs: the schedule.
        policy: the name of what made it.
        figures: its own, as `check_schedule` gives them.
        edd_figures: those of the EDD rule on the same lots; None when it gets stuck; empty to leave it out.
        verdict: sentences on how close to the best possible the schedule is.
        bounds: what no schedule of these lots can beat, as a plan's `bounds`.
        warnings: lines to show before those that `check` finds in the factory and the lots.
        changes: how it differs from the previous plan, if it was planned again.
        what_if: what more capacity would gain.
        risk: each lot's chance of being on time.
    """
    timeline, days = Timeline(factory, lots, jobs), Days(factory)
    weighted = any(lot.importance != 1 for lot in lots)
    weeks = load_by_week(timeline, MOST_WEEKS + 1)
    write_page(
        path,
        "schedule.html",
        title=f"Schedule for {factory.name}",
        factory=factory,
        timeline=timeline,
        moment=partial(moment, factory),
        duration=duration,
        policy=policy,
        cards=cards(factory, figures, edd_figures, bounds, weighted=weighted),
        objective=AIMS[factory.objective],
        weighted=weighted,
        verdict=verdict,
        bounded=bounds is not None,
        edd_finished=bool(edd_figures),
        edd_stuck=edd_figures is None,
        has_due_times=any(lot.due is not None for lot in lots),
        late_count=sum(outcome.lateness > 0 for outcome in timeline.outcomes.values()),
        warnings=list(dict.fromkeys([*warnings, *warnings_for(factory, lots)])),
        changes=changes,
        what_if=what_if,
        risk=risk,
        loads=load_by_type(timeline),
        type_sizes=Counter(map(type_of, timeline.machines)),
        fills=fill_by_type(timeline),
        resource_loads=load_by_resource(timeline),
        weeks={days.week_name(week): weeks[week] for week in list(weeks)[:MOST_WEEKS]},
        more_weeks=len(weeks) > MOST_WEEKS,
        data=plan_data(timeline, changes, risk),
    )


# A schedule as the columns that its page draws. Repeated names become row numbers, to save space.


# The closed time that the Gantt chart folds away.

_SHORTEST = 30  # minutes
_MOST = 20_000


def folds(timeline: Timeline) -> list[Stretch]:
    """When most of the machines that have jobs are closed, and none of the others works."""
    hours = timeline.open_hours
    used = {batch.machine for batch in timeline.batches}
    opened = Counter({0: 0, timeline.end: 0})  # by minute, machines that open less those that close
    for calendar, count in Counter(hours[machine] for machine in used).items():
        for opens, closes in calendar.stretches:
            opened[opens] += count
            opened[closes] -= count

    def shown() -> Iterator[Stretch]:
        open_now = 0
        for first, last in pairwise(sorted(opened)):
            open_now += opened[first]
            if 2 * open_now >= len(used):
                yield first, last
        for batch in timeline.batches:
            ran_closed = hours[batch.machine].next_open(batch.start) > batch.start  # such as overtime
            yield from (
                [(batch.start, batch.end)]
                if ran_closed
                else hours[batch.machine].within(batch.begin, batch.end)
            )

    kept = Calendar(shown())
    gaps = zip([0, *kept.closes], kept.opens, strict=False)
    found = [(first, last) for first, last in gaps if last - first >= _SHORTEST]
    return found if len(found) <= _MOST else []


Columns = dict[str, object]


def plan_data(timeline: Timeline, changes: Changes | None, risk: Risk | None) -> Columns:
    factory = timeline.factory
    ordered = {lot.product for lot in timeline.lots}
    products = [product for product in factory.products if product in ordered]
    limit = int(max(1.25 * timeline.end, factory.shift_minutes, 5))  # as far as the chart can be moved
    crews = [batch.crew for batch in timeline.batches]
    staffed = (hours for crew in crews for hours in (crew.hours, crew.conversion_hours))
    calendars = list(dict.fromkeys([*timeline.calendars, *staffed]))
    times = [0, limit, *(t for lot in timeline.lots for t in (lot.release, lot.due or 0))]
    times += [outcome.finish for outcome in timeline.outcomes.values()]
    times += [own.quantiles[-1] for own in risk.finishes.values()] if risk else []
    return {
        "start": factory.clock and factory.clock.start.isoformat(timespec="minutes"),
        "clockChanges": factory.clock.changes(int(min(times)), int(max(times))) if factory.clock else [],
        "shiftMinutes": factory.shift_minutes,
        "limit": limit,
        "now": changes and int(changes.now),
        "frozenUntil": int(changes.frozen_until) if changes and changes.frozen_until > changes.now else None,
        "products": products,
        "calendars": [list(calendar.within(0, limit)) for calendar in calendars],
        "folds": folds(timeline),
        "machines": {
            "name": [machine.name for machine in timeline.machines],
            "type": [type_of(machine) for machine in timeline.machines],
            "available": [int(machine.available) for machine in timeline.machines],
            "capacity": [
                int(x.capacity) if x.capacity < limits.CAPACITY else None for x in timeline.machines
            ],
            "calendar": _rows(calendars, timeline.calendars),
            # The page repeats the windows over the time in view.
            "maintenance": [
                [(int(row.start), int(row.minutes), int(row.every)) for row in rows if row.minutes]
                for rows in timeline.maintenance
            ],
        },
        "lots": _lots(timeline, products, changes) | (_chances(timeline.lots, risk) if risk else {}),
        "lateCounts": risk and sorted(Counter(risk.late_lots).items()),
        "batches": {
            column: [
                int(getattr(batch, column)) for batch in timeline.batches
            ]  # JSON takes no NumPy integers
            for column in ("machine", "begin", "converted", "start", "end", "unattended")
        }
        | {
            "hours": _rows(calendars, (crew.hours for crew in crews)),
            "conversionHours": _rows(calendars, (crew.conversion_hours for crew in crews)),
        },
        **_jobs(timeline, changes),
        "lanes": _lanes(timeline),
        **_lists(timeline, changes),
    }


def _rows(names: Iterable[Hashable], wanted: Iterable[Hashable]) -> list[int]:
    row_of = {name: row for row, name in enumerate(names)}
    return [row_of[name] for name in wanted]


def _lots(timeline: Timeline, products: Sequence[str], changes: Changes | None) -> Columns:
    lots, outcomes = timeline.lots, timeline.outcomes.values()
    row_of, causes = {lot.name: row for row, lot in enumerate(lots)}, late_causes(timeline, changes)
    new = {change.lot for change in changes.new} if changes else set()
    return {
        "name": list(row_of),
        "product": _rows(products, (lot.product for lot in lots)),
        "units": [float(lot.units) for lot in lots],
        "release": [int(lot.release) for lot in lots],
        "due": [None if lot.due is None else int(lot.due) for lot in lots],
        "importance": [float(lot.importance) for lot in lots],
        "after": [[row_of[name] for name in lot.after] for lot in lots],
        "finish": [int(outcome.finish) for outcome in outcomes],
        "finished": [int(outcome.finished) for outcome in outcomes],
        "late": [int(outcome.lateness) for outcome in outcomes],
        "causes": [causes.get(lot.name, []) for lot in lots],
        "new": [int(lot.name in new) for lot in lots],
        "notes": [list(lot.notes.items()) for lot in lots],
    }


def _chances(lots: Sequence[Lot], risk: Risk) -> Columns:
    return {
        "chance": [risk.on_time.get(lot.name) for lot in lots],
        "likely": [risk.finishes[lot.name].latest for lot in lots],
        "finishes": [[] if lot.due is None else risk.finishes[lot.name].quantiles for lot in lots],
    }


def _jobs(timeline: Timeline, changes: Changes | None) -> Columns:
    jobs, waited = timeline.jobs, waits(timeline, changes)
    batch_of = {id(job): number for number, batch in enumerate(timeline.batches) for job in batch.jobs}
    steps = list(map(timeline.factory.step_of, jobs))
    eligible = {step: tuple(step.rates if step else ()) for step in dict.fromkeys(steps)}
    choices = list(dict.fromkeys(eligible.values()))
    choice_of = dict(zip(eligible, _rows(choices, eligible.values()), strict=True))
    moved = {(move.after.lot, move.after.step): move.before for move in changes.moved} if changes else {}
    frozen = max(changes.now, changes.frozen_until) if changes else 0
    released = {(release.job.lot, release.job.step) for release in changes.released} if changes else set()
    operations = list(dict.fromkeys(job.operation for job in jobs))
    return {
        "operations": operations,
        "eligible": choices,
        "jobs": {
            "lot": _rows((lot.name for lot in timeline.lots), (job.lot for job in jobs)),
            "batch": [batch_of[id(job)] for job in jobs],
            "step": [int(job.step) for job in jobs],
            "operation": _rows(operations, (job.operation for job in jobs)),
            "eligible": [choice_of[step] for step in steps],
            "arrival": [wait.arrival for wait in waited],
            "wait": [wait.minutes for wait in waited],
            "lag": [int(timeline.factory.lag_after(job)) for job in jobs],
        },
        "kept": [
            row for row, job in enumerate(jobs) if job.begin < frozen and (job.lot, job.step) not in released
        ],
        "exempt": [(row, job.exempt) for row, job in enumerate(jobs) if job.exempt],
        "moved": [
            (row, before.machine, int(before.start))
            for row, job in enumerate(jobs)
            if (before := moved.get((job.lot, job.step)))
        ],
    }


def _lanes(timeline: Timeline) -> list[Columns]:
    """For each resource, as many rows of the chart as are in use at once. A hold is (batch, from, until)."""
    pools = timeline.factory.staffing.pools
    lanes: dict[str, list[list[tuple[int, int, int]]]] = {name: [] for name in pools}
    holds = (
        (first, last, number, hold.need)
        for number, batch in enumerate(timeline.batches)
        for hold in batch.holds
        for first, last in hold.stretches
    )
    for first, last, number, (name, units) in sorted(holds):
        free = [lane for lane in lanes[name][: pools[name].most] if lane[-1][2] <= first]
        free.sort(key=lambda lane: lane[-1][0] != number)  # a job that paused goes on in its own
        free += [lane for lane in lanes[name][pools[name].most :] if lane[-1][2] <= first]
        added = [list[tuple[int, int, int]]() for _ in range(min(units, _MOST_LANES) - len(free))]
        lanes[name] += added
        for lane in [*free, *added][:units]:
            lane.append((number, first, last))

    def title(name: str, lane: int) -> str:
        if lane > (count := pools[name].most):  # what really ran may have done without
            return f"{name} (beyond its {count})"
        return name + f" ({lane} of {count})" * (count > 1)

    return [
        {"resource": name, "name": title(name, lane), "holds": holds}
        for name, own in lanes.items()
        for lane, holds in enumerate(own, 1)
    ]


def _lists(timeline: Timeline, changes: Changes | None) -> Columns:
    entries, days = daily_lists(timeline), Days(timeline.factory)
    listed = list(dict.fromkeys(entry.day for entry in entries))
    notes = list(dict.fromkeys(entry.notes for entry in entries))
    return {
        "days": [{"name": days.name(day), "number": day} for day in listed],
        "today": min(bisect_left(listed, days.day_of(changes.now if changes else 0)), len(listed) - 1),
        "notes": notes,
        "entries": {
            "day": _rows(listed, (entry.day for entry in entries)),
            "job": _rows(map(id, timeline.jobs), (id(entry.job) for entry in entries)),
            "notes": _rows(notes, (entry.notes for entry in entries)),
        },
    }

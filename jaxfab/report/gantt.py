"""A schedule as the columns that its page draws. Repeated names become row numbers, to save space."""

import heapq
from bisect import bisect_left
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from datetime import timedelta
from itertools import pairwise

from jaxfab.check.changes import Changes
from jaxfab.check.timeline import Days, Timeline, daily_lists, type_of, waits
from jaxfab.model.calendar import Calendar, Stretch
from jaxfab.model.clock import WEEK, Clock

# The closed time that the Gantt chart folds away.

_SHORTEST = 30  # minutes
_MOST = 20_000


def folds(timeline: Timeline) -> list[Stretch]:
    """When most of the machines that have jobs are closed, and none of the others works."""
    hours = timeline.open_hours
    used = {run.machine for run in timeline.runs}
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
        for run in timeline.runs:
            ran_closed = hours[run.machine].next_open(run.start) > run.start  # such as overtime
            yield from (
                [(run.start, run.end)] if ran_closed else hours[run.machine].within(run.begin, run.end)
            )

    kept = Calendar(shown())
    gaps = zip([0, *kept.closes], kept.opens, strict=False)
    found = [(first, last) for first, last in gaps if last - first >= _SHORTEST]
    return found if len(found) <= _MOST else []


Columns = dict[str, object]


def plan_data(timeline: Timeline, changes: Changes | None) -> Columns:
    factory = timeline.factory
    ordered = {lot.product for lot in timeline.lots}
    products = [product for product in factory.products if product in ordered]
    limit = int(max(1.25 * timeline.end, factory.shift_minutes, 5))  # as far as the chart can be moved
    calendars = list(dict.fromkeys(timeline.calendars))
    times = [0, limit, *(t for lot in timeline.lots for t in (lot.release, lot.due or 0))]
    times += [outcome.finish for outcome in timeline.outcomes.values()]
    return {
        "start": factory.clock and factory.clock.start.isoformat(timespec="minutes"),
        "clockChanges": _clock_changes(factory.clock, int(min(times)), int(max(times)))
        if factory.clock
        else [],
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
            "capacity": [int(machine.capacity) for machine in timeline.machines],
            "calendar": _rows(calendars, timeline.calendars),
            # The page repeats the windows over the time in view.
            "maintenance": [
                [(int(row.start), int(row.minutes), int(row.every)) for row in rows if row.minutes]
                for rows in timeline.maintenance
            ],
        },
        "lots": _lots(timeline, products, changes),
        "runs": {
            column: [int(getattr(run, column)) for run in timeline.runs]  # JSON takes no NumPy integers
            for column in ("machine", "begin", "converted", "start", "end", "unattended")
        },
        **_jobs(timeline, changes),
        "lanes": _lanes(timeline),
        **_lists(timeline, changes),
    }


def _rows(names: Iterable[Hashable], wanted: Iterable[Hashable]) -> list[int]:
    row_of = {name: row for row, name in enumerate(names)}
    return [row_of[name] for name in wanted]


def _clock_changes(clock: Clock, first: int, last: int) -> list[tuple[int, int]]:
    """(minute, how far the local clock is ahead from then on), so that the browser needs no time zones."""

    def ahead(minute: int) -> int:
        return (clock.date(minute) - clock.start) // timedelta(minutes=1) - minute

    changes = [(first, ahead(first))]
    for minute in range(first, last, WEEK):
        if (new := ahead(minute + WEEK)) != changes[-1][1]:
            passed = bisect_left(range(minute, minute + WEEK), True, key=lambda t: ahead(t) != changes[-1][1])
            changes.append((minute + passed, new))
    return changes


def _lots(timeline: Timeline, products: Sequence[str], changes: Changes | None) -> Columns:
    lots, outcomes = timeline.lots, timeline.outcomes.values()
    row_of = {lot.name: row for row, lot in enumerate(lots)}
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
        "new": [int(lot.name in new) for lot in lots],
    }


def _jobs(timeline: Timeline, changes: Changes | None) -> Columns:
    jobs, waited = timeline.jobs, waits(timeline, changes)
    run_of = {id(job): number for number, run in enumerate(timeline.runs) for job in run.jobs}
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
            "run": [run_of[id(job)] for job in jobs],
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
    """For each resource, as many rows of the chart as are in use at once. A hold is (run, until)."""
    lanes: dict[str, list[list[tuple[int, int]]]] = {row.name: [] for row in timeline.factory.resources}
    busy: dict[str, list[tuple[int, int]]] = {name: [] for name in lanes}  # heaps of (until, lane)
    for number, run in sorted(enumerate(timeline.runs), key=lambda item: item[1].begin):
        for name, until in run.holds:
            if busy[name] and busy[name][0][0] <= run.begin:
                lane = heapq.heappop(busy[name])[1]
            else:
                lane = len(lanes[name])
                lanes[name].append([])
            lanes[name][lane].append((number, until))
            heapq.heappush(busy[name], (until, lane))
    return [
        {
            "resource": row.name,
            "name": row.name + f" ({lane} of {row.count})" * (row.count > 1),
            "holds": holds,
        }
        for row in timeline.factory.resources
        for lane, holds in enumerate(lanes[row.name], 1)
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

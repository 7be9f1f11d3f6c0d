"""The closed time that the Gantt chart folds away."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from jaxfab.factory.analysis.timeline import Timeline
from jaxfab.factory.model.calendar import Calendar, Stretch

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

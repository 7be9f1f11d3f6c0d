"""Each machine's list of work for each day."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from jaxfab.common.names import listed
from jaxfab.factory.analysis.days import Days
from jaxfab.factory.analysis.timeline import Run, Timeline
from jaxfab.factory.checking.wording import duration
from jaxfab.factory.model import Job
from jaxfab.factory.model.calendar import Calendar

_MOST_DAYS = 31  # on which one job is listed


class Entry(NamedTuple):
    day: int
    machine: int  # its row
    job: Job
    next_machine: str  # where the lot goes next; empty after its last job
    notes: str


def daily_lists(timeline: Timeline) -> list[Entry]:
    """By day, machine and time. A job is listed on each day on which it is under way in open hours."""
    days, entries = Days(timeline.factory), []
    following: dict[tuple[str, int], str] = {}
    previous: dict[str, Job] = {}
    for job in timeline.jobs:
        if job.lot in previous:
            following[job.lot, previous[job.lot].step] = job.machine
        previous[job.lot] = job
    for run in timeline.runs:
        worked = list(islice(_days_worked(run, timeline.calendars[run.machine], days), _MOST_DAYS))
        for job in run.jobs:
            notes = list(_notes(timeline, run, job))
            for day in worked:
                carried = ["continued"] * (day > worked[0]) + ["to be continued"] * (day < worked[-1])
                next_machine = following.get((job.lot, job.step), "")
                entries.append(Entry(day, run.machine, job, next_machine, "; ".join(carried + notes)))
    return sorted(entries, key=lambda entry: (entry.day, entry.machine))


def _days_worked(run: Run, calendar: Calendar, days: Days) -> Iterator[int]:
    minute = run.begin
    while True:
        day = days.day_of(minute)
        yield day
        minute = calendar.next_open(max(days.midnight(day + 1), minute + 1))
        if minute >= run.end:
            return


def _notes(timeline: Timeline, run: Run, job: Job) -> Iterator[str]:
    if len(run.jobs) > 1:
        yield f"with {listed([other.lot for other in run.jobs if other is not job])}"
    if run.holds:
        yield f"needs {', '.join(name for name, _ in run.holds)}"
    if run.unattended:
        yield "runs on unattended"
    if lag := timeline.factory.lag_after(job):
        yield f"then a lag of {duration(lag)}"

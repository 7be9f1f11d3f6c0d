"""When each job's lot reached its queue, and how long it stood there."""

from typing import NamedTuple

from jaxfab.factory.analysis.timeline import Timeline
from jaxfab.factory.replanning.changes import Changes


class Wait(NamedTuple):
    arrival: int  # after the previous step's lag, or after the lots that must be finished first
    minutes: int  # the machine's open minutes from then until processing starts


def waits(timeline: Timeline, changes: Changes | None = None) -> list[Wait]:
    """One for each of `timeline.jobs`. A lot that is new in a plan made again was not there before `now`."""
    arrivals = {
        lot.name: max([lot.release, *(timeline.outcomes[name].finish for name in lot.after)])
        for lot in timeline.lots
    }
    if changes:
        arrivals |= {new.lot: max(arrivals[new.lot], changes.now) for new in changes.new}
    found = []
    for job in timeline.jobs:
        arrival = int(min(arrivals[job.lot], job.start))
        hours = timeline.open_hours[timeline.row_of[job.machine]]
        found.append(Wait(arrival, hours.open_between(arrival, int(job.start))))
        arrivals[job.lot] = job.end + timeline.factory.lag_after(job)
    return found

"""What jobs hold of the resources, minute by minute, in plain Python."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxfab.model import Factory, Job
from jaxfab.model.calendar import Stretch
from jaxfab.model.people import Crew, Need


class Hold(NamedTuple):
    need: Need
    stretches: Sequence[Stretch]  # there is at least one
    machine: str

    @property
    def until(self) -> int:
        return self.stretches[-1][1]


def holds_of(factory: Factory, crew: Crew, job: Job) -> list[Hold]:
    """Of the batch that `job` leads."""
    if not crew.needs:
        return []
    staffing, holds, converting = factory.staffing, [], crew.conversion_hours
    begin, start, end = int(job.begin), int(job.start), int(job.end)
    converted = min(converting.advance(begin, int(job.conversion)), end)
    for need in crew.needs:
        during, hours = staffing.pools[need.resource].during, staffing.held_in(need, crew)
        if during == "work":
            stretches = [*converting.within(begin, min(converted, start)), *hours.within(start, end)]
        else:
            stretches = list(hours.within(begin, end if during == "job" else converted))
        if stretches:
            holds.append(Hold(need, stretches, job.machine))
    return holds


class Shortage(NamedTuple):
    need: Need
    first: int  # minute
    last: int  # up to which it lasts at least
    there: int


class Ledger:
    """Holds may come in any order."""

    def __init__(self, factory: Factory) -> None:
        self._pools = factory.staffing.pools
        # By resource: the minutes at which its use changes, and the units in use from each on.
        self._minutes: dict[str, list[int]] = defaultdict(lambda: [-1])
        self._used: dict[str, list[int]] = defaultdict(lambda: [0])
        self._holds: dict[str, list[Hold]] = defaultdict(list)

    def add(self, holds: Sequence[Hold]) -> None:
        for hold in holds:
            self._holds[hold.need.resource].append(hold)
            self._count(hold, hold.need.units)

    def remove(self, holds: Sequence[Hold]) -> None:
        """`in_words` may still name them."""
        for hold in holds:
            self._count(hold, -hold.need.units)

    def _count(self, hold: Hold, units: int) -> None:
        minutes, used = self._minutes[hold.need.resource], self._used[hold.need.resource]
        for stretch in hold.stretches:
            for minute in stretch:
                if minutes[(place := bisect_right(minutes, minute)) - 1] != minute:
                    minutes.insert(place, minute)
                    used.insert(place, used[place - 1])
            for place in range(*(bisect_left(minutes, minute) for minute in stretch)):
                used[place] += units

    def shortages(self, holds: Sequence[Hold]) -> Iterator[Shortage]:
        """That there would be with these too. Each resource's are in order of time."""
        for need, stretches, _ in holds:
            minutes, used = self._minutes[need.resource], self._used[need.resource]
            for first, last, there in (
                x for own in stretches for x in self._pools[need.resource].counts(*own)
            ):
                for place in range(bisect_right(minutes, first) - 1, bisect_left(minutes, last)):
                    if used[place] + need.units > there:
                        until = min([last, *minutes[place + 1 : place + 2]])
                        yield Shortage(need, max(first, minutes[place]), until, there)

    def in_words(self, shortage: Shortage) -> str:
        need, minute, _, there = shortage
        others = (x for x in self._holds[need.resource] if any(a <= minute < b for a, b in x.stretches))
        other = min(others, key=lambda hold: (hold.until, hold.machine))
        units = "one" if other.need.units == 1 else other.need.units
        return (
            f"it needs {need} at minute {minute}, but there {'is' if there == 1 else 'are'} only {there}, "
            f"and {other.machine} holds {units} until {other.until}"
        )

"""What can keep a machine from a job for ever: the conversion limit, and maintenance."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxfab.factory.checking.timing import Conversions, maintenance_by_machine, windows_between
from jaxfab.factory.model import NO_SETUP, Factory, Maintenance, Setup, Step

# Past these amounts of work the answers turn hopeful, so that a huge factory is never slow to check.
_WINDOWS = 2_000
_LOOKUPS = 1_000_000


class Gaps(NamedTuple):
    """A machine's time between maintenance windows. It may be overstated, but never understated."""

    recurring: float  # the longest gap that keeps coming back
    early: tuple[tuple[int, int], ...]  # start and end of longer ones that do not

    def longest_after(self, time: int) -> float:
        return max([self.recurring, *(end - max(start, time) for start, end in self.early)])


def _gaps(rows: Sequence[Maintenance]) -> Gaps:
    repeating = [row for row in rows if row.every]
    if not repeating:
        return Gaps(math.inf, ())
    # From `settled` on, the calendar repeats with `period`.
    settled = max(row.start + row.minutes for row in rows)
    period = math.lcm(*(row.every for row in repeating[:50]))
    end = settled + 2 * period
    if len(repeating) > 50 or sum(end // row.every for row in repeating) > _WINDOWS:
        tightest = min(repeating, key=lambda row: row.every - row.minutes)
        return Gaps(max(0, tightest.every - tightest.minutes), ((0, tightest.start),))
    gaps, free = [], 0
    for start, stop in windows_between(rows, 0, end):
        gaps.append((free, start))
        free = stop
    recurring = max((stop - start for start, stop in gaps if start >= settled), default=0)
    return Gaps(recurring, tuple((start, stop) for start, stop in gaps if stop - start > recurring))


class Obstacles:
    """Machines are known by their rows. Only `steps` count as work that a machine might take."""

    def __init__(self, factory: Factory, steps: Iterable[Step]) -> None:
        self._factory, self._lookups = factory, 0
        self.conversions = Conversions(factory)
        self.maintenance = maintenance_by_machine(factory)
        self.setups: list[dict[Setup, None]] = [{} for _ in factory.machines]  # ordered sets
        self._tooled = {step.setup for step in factory.steps if step.tools is not None}
        self._gaps: dict[tuple[tuple[int, int, int], ...], Gaps] = {}
        self._reachable: dict[int, set[Setup]] = {}
        for step in steps:
            setup = step.setup
            for machine in step.rates:
                self.setups[machine][setup] = None
        limit = factory.conversion_limit
        self.limit_binds = limit is not None and any(row.minutes > limit for row in factory.conversions)

    def gaps(self, machine: int) -> Gaps:
        rows = self.maintenance[machine]
        key = tuple((row.start, row.minutes, row.every) for row in rows)
        if key not in self._gaps:
            self._gaps[key] = _gaps(rows)
        return self._gaps[key]

    def starting_setup(self, machine: int) -> Setup:
        row = self._factory.machines[machine]
        return row.product, row.operation

    def allows(self, machine: int, old: Setup, new: Setup) -> bool:
        """Whether the conversion fits within the limit of a whole shift."""
        self._lookups += 1
        if not self.limit_binds or self._lookups > _LOOKUPS:
            return True
        return self.conversions.minutes(machine, old, new) <= (self._factory.conversion_limit or 0)

    def can_reach(self, machine: int, setup: Setup) -> bool:
        """Whether some chain of allowed conversions leads from the starting setup to this one."""
        if not self.limit_binds:
            return True
        if machine not in self._reachable:
            start = self.starting_setup(machine)
            reached, pending, rest = {start}, [start], [s for s in self.setups[machine] if s != start]
            while pending and rest:
                old = pending.pop()
                found = {new for new in rest if self.allows(machine, old, new)}
                rest = [new for new in rest if new not in found]
                if old in self._tooled and NO_SETUP not in reached:
                    found.add(NO_SETUP)  # another machine may take its tool
                reached |= found
                pending += sorted(found)
            self._reachable[machine] = reached
        return setup in self._reachable[machine]

"""What can keep a machine from a job for ever: the conversion limit, maintenance, and its calendar."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jaxfab.factory.checking.timing import Conversions, maintenance_by_machine, windows_between
from jaxfab.factory.model import NO_SETUP, Factory, Maintenance, Setup, Step, limits
from jaxfab.factory.model.calendar import ALWAYS_OPEN, Calendar, Stretch

# Past these amounts of work the answers turn hopeful, so that a huge factory is never slow to check.
_WINDOWS = 2_000
_LOOKUPS = 1_000_000
_TRIES = 200_000  # places in a calendar where a job did not fit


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


class Task(NamedTuple):
    """What a job asks of a machine's time."""

    conversion: int
    processing: int
    when_closed: str

    @property
    def minutes(self) -> int:
        return self.conversion + self.processing

    def end(self, calendar: Calendar, ready: int) -> int:
        """If it begins at the first open minute from `ready` on. Avoiding closing may take longer."""
        begin = calendar.next_open(ready)
        if self.when_closed == "run" and self.processing:
            return calendar.next_open(calendar.advance(begin, self.conversion)) + self.processing
        return calendar.advance(begin, self.minutes)


class Obstacles:
    """Machines are known by their rows. Only `steps` count as work that a machine might take."""

    def __init__(self, factory: Factory, steps: Iterable[Step]) -> None:
        self._factory, self._lookups, self._tries = factory, 0, 0
        self.conversions = Conversions(factory)
        self.maintenance = maintenance_by_machine(factory)
        self.setups: list[dict[Setup, None]] = [{} for _ in factory.machines]  # ordered sets
        self._tooled = {step.setup for step in factory.steps if step.tools is not None}
        self._gaps: dict[tuple[tuple[int, int, int], ...], Gaps] = {}
        self._reachable: dict[int, set[Setup]] = {}
        batches: dict[tuple[int, tuple[str, str]], set[Setup]] = defaultdict(set)
        for step in steps:
            setup = step.setup
            for machine in step.rates:
                self.setups[machine][setup] = None
                if factory.machines[machine].capacity > 1:
                    batches[machine, step.rows[machine].batch_name].add(setup)
        # A lot needs no setup of its own where it can share a run with another product.
        self._riders = {(m, setup) for (m, _), own in batches.items() if len(own) > 1 for setup in own}
        self._least: dict[tuple[int, Setup], int] = {}
        self.longest_conversion = max((row.minutes for row in factory.conversions), default=0)
        limit = factory.conversion_limit
        self.limit_binds = limit is not None and self.longest_conversion > limit

    def gaps(self, machine: int) -> Gaps:
        rows = self.maintenance[machine]
        key = tuple((row.start, row.minutes, row.every) for row in rows)
        if key not in self._gaps:
            self._gaps[key] = _gaps(rows)
        return self._gaps[key]

    def has_room(self, machine: int, task: Task, ready: int) -> bool:
        """Whether the machine is ever open and clear of maintenance for `task`, from minute `ready` on."""
        calendar, ready = (
            self._factory.calendars[machine],
            max(ready, self._factory.machines[machine].available),
        )
        if calendar is ALWAYS_OPEN:
            return task.minutes <= self.gaps(machine).longest_after(ready)
        whole = task.when_closed == "avoid"
        for first, last in self._between_windows(machine, ready):
            for opens, closes in calendar.within(first, last) if whole else [(first, last)]:
                if task.end(calendar, opens) <= min(closes, limits.CLOCK - 1) or self._tries > _TRIES:
                    return True
                self._tries += 1
        return False

    def _between_windows(self, machine: int, ready: int) -> Iterator[Stretch]:
        """The machine's times without maintenance, from `ready` until its calendar ends."""
        last = max(self._factory.calendars[machine].closes[-1:], default=0)
        for start, stop in windows_between(self.maintenance[machine], ready, limits.CLOCK):
            if ready >= last:
                return
            yield ready, start
            ready = stop
        yield ready, limits.CLOCK

    def least_conversion(self, machine: int, setup: Setup, again: bool = False) -> int:
        """The fewest minutes before the machine's first job with `setup`, or to come to it `again`."""
        start = self.starting_setup(machine)
        if (start == setup and not again) or (machine, setup) in self._riders or self._lookups > _LOOKUPS:
            return 0
        if (machine, setup) not in self._least:
            before = {start, *self.setups[machine]} - {setup}
            before |= {NO_SETUP} if before & self._tooled else set()
            self._lookups += len(before)
            self._least[machine, setup] = min(
                (self.conversions.minutes(machine, old, setup) for old in before), default=0
            )
        return self._least[machine, setup]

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
        if not self.limit_binds or (machine, setup) in self._riders:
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

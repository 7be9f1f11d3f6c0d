"""How long conversions take, and when machines are in maintenance, in plain Python.

The simulator works these out for itself, so that it and the checker test each other.
"""

import heapq
from collections.abc import Iterator, Sequence
from itertools import product

from jaxfab.model import NO_SETUP, Factory, Maintenance, Setup
from jaxfab.model.calendar import ALWAYS_OPEN, Calendar


class Conversions:
    """What any machine takes between any two setups."""

    def __init__(self, factory: Factory) -> None:
        self._factory = factory
        # machines cell -> which of the six setup cells are filled -> those cells -> minutes and least lots
        self._rows: dict[str, dict[tuple[int, ...], dict[tuple[str, ...], tuple[int, int]]]] = {}
        for row in factory.conversions:
            machines, *cells = row.cells
            filled = tuple(i for i, cell in enumerate(cells) if cell)
            alike = self._rows.setdefault(machines, {}).setdefault(filled, {})
            names = tuple(cells[i] for i in filled)
            alike[names] = max((row.minutes, row.min_lots), alike.get(names, (0, 0)))
        self._cells = [self._rows.keys() & {"", machine.type, machine.name} for machine in factory.machines]

    def minutes(self, machine: int, old: Setup, new: Setup) -> int:
        return self._strongest(machine, old, new)[1]

    def min_lots(self, machine: int, old: Setup, new: Setup) -> int:
        return self._strongest(machine, old, new)[2]

    def _strongest(self, machine: int, old: Setup, new: Setup) -> tuple[int, int, int]:
        best = 0, 0, 1
        if new in (old, NO_SETUP):
            return best
        for before, after in product(self._factory.traits(old), self._factory.traits(new)):
            change = before + after
            for cell in self._cells[machine]:
                for filled, alike in self._rows[cell].items():
                    if found := alike.get(tuple([change[i] for i in filled])):
                        best = max(best, (len(filled) + bool(cell), *found))
        return best


def maintenance_by_machine(factory: Factory, *, drawn: bool = False) -> list[tuple[Maintenance, ...]]:
    rows: list[list[Maintenance]] = [[] for _ in factory.machines]
    for row in factory.windows(drawn=drawn):
        for machine in factory.named(row.machines):
            rows[machine].append(row)
    return [tuple(own) for own in rows]


def next_window(rows: Sequence[Maintenance], time: int) -> tuple[int, int] | None:
    """Start and end of the earliest window that is not over at `time`."""
    windows = [(start, start + row.minutes) for row in rows if (start := _next_start(row, time)) is not None]
    return min(windows, default=None)


def windows_between(rows: Sequence[Maintenance], begin: int, end: int) -> Iterator[tuple[int, int]]:
    """One machine's maintenance from `begin` to `end`, in order, with overlapping windows joined."""

    def repeats(row: Maintenance) -> Iterator[tuple[int, int]]:
        first = _next_start(row, begin)
        if first is None or first >= end:
            return
        if 0 < row.every <= row.minutes:
            yield max(first, begin), end
            return
        for start in range(first, end, row.every or end - first):
            yield max(start, begin), min(start + row.minutes, end)

    held: tuple[int, int] | None = None
    for start, stop in heapq.merge(*map(repeats, rows)):
        if held and start <= held[1]:
            held = held[0], max(held[1], stop)
            continue
        if held:
            yield held
        held = start, stop
    if held:
        yield held


def working_minutes(
    rows: Sequence[Maintenance], begin: int, end: int, calendar: Calendar = ALWAYS_OPEN
) -> int:
    """The minutes from `begin` to `end` that are open and outside maintenance."""
    if begin >= end:
        return 0
    down = sum(calendar.open_between(start, stop) for start, stop in windows_between(rows, begin, end))
    return calendar.open_between(begin, end) - down


def _next_start(row: Maintenance, time: int) -> int | None:
    over_for = time - row.start - row.minutes
    if over_for < 0:
        return row.start
    return row.start + (over_for // row.every + 1) * row.every if row.every else None

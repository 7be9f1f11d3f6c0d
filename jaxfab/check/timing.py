"""How long conversions take, and when machines are in maintenance, in plain Python.

The simulator works these out for itself, so that it and the checker test each other.
"""

import heapq
from collections.abc import Iterator, Sequence

from jaxfab.model import Factory, Maintenance, Setup
from jaxfab.model.calendar import ALWAYS_OPEN, Calendar


class Conversions:
    """The minutes that any machine takes between any two setups."""

    def __init__(self, factory: Factory) -> None:
        # machines cell -> which of the four setup cells are filled -> those cells -> minutes
        self._rows: dict[str, dict[tuple[int, ...], dict[tuple[str, ...], int]]] = {}
        for row in factory.conversions:
            cells = row.from_product, row.from_operation, row.to_product, row.to_operation
            filled = tuple(i for i, cell in enumerate(cells) if cell not in ("", "*"))
            group = self._rows.setdefault("" if row.machines == "*" else row.machines, {})
            alike, names = group.setdefault(filled, {}), tuple(cells[i] for i in filled)
            alike[names] = max(row.minutes, alike.get(names, 0))
        self._cells = [self._rows.keys() & {"", machine.type, machine.name} for machine in factory.machines]

    def minutes(self, machine: int, old: Setup, new: Setup) -> int:
        if old == new:
            return 0
        change, best = old + new, (0, 0)
        for cell in self._cells[machine]:
            for filled, alike in self._rows[cell].items():
                minutes = alike.get(tuple([change[i] for i in filled]))
                if minutes is not None:
                    best = max(best, (len(filled) + bool(cell), minutes))
        return best[1]


def maintenance_by_machine(factory: Factory) -> list[tuple[Maintenance, ...]]:
    rows: list[list[Maintenance]] = [[] for _ in factory.machines]
    for row in factory.maintenance:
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

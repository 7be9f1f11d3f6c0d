"""What follows from a book's lots: how long their jobs take, and the order in which `after` puts them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from graphlib import TopologicalSorter

from jaxfab.model.rows import Lot, Step

# How long a lot's jobs take, in plain Python.


def processing_minutes(lot: Lot, operation: str, rate: tuple[float, float]) -> int:
    """The lot's minutes on a machine whose `rate` is (minutes per lot, minutes per unit)."""
    own = lot.minutes.get(operation)
    return math.ceil(rate[0] + (lot.units * rate[1] if own is None else own) - 0.001)


def fastest_minutes(lot: Lot, step: Step) -> int:
    return min(processing_minutes(lot, step.operation, rate) for rate in step.distinct_rates)


def lots_alike(lots: Sequence[Lot]) -> list[list[Lot]]:
    """Group the lots that have the same work to do, each group in order of release."""
    groups: dict[object, list[Lot]] = defaultdict(list)
    for lot in sorted(lots, key=lambda lot: lot.release):
        groups[lot.product, lot.step, lot.units, tuple(lot.minutes.items())].append(lot)
    return list(groups.values())


# The order in which `after` puts the lots of a book.


def parts_first(lots: Sequence[Lot]) -> list[int]:
    """The rows of `lots`, each after those of the lots that it waits for. Raises graphlib's CycleError."""
    rows = {lot.name: row for row, lot in enumerate(lots)}
    waits = {row: [rows[name] for name in lot.after] for row, lot in enumerate(lots) if lot.after}
    waiting = [row for row in TopologicalSorter(waits).static_order() if row in waits]
    return [*(row for row in range(len(lots)) if row not in waits), *waiting]

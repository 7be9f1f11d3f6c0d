"""The order in which `after` puts the lots of a book."""

from collections.abc import Sequence
from graphlib import TopologicalSorter

from jaxfab.factory.model.rows import Lot


def parts_first(lots: Sequence[Lot]) -> list[int]:
    """The rows of `lots`, each after those of the lots that it waits for. Raises graphlib's CycleError."""
    rows = {lot.name: row for row, lot in enumerate(lots)}
    waits = {row: [rows[name] for name in lot.after] for row, lot in enumerate(lots) if lot.after}
    waiting = [row for row in TopologicalSorter(waits).static_order() if row in waits]
    return [*(row for row in range(len(lots)) if row not in waits), *waiting]

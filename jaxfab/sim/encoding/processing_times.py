"""Processing minutes for each kind of lot, worked out once in double precision.

Single precision would round some jobs to another minute than the checker does.
"""

from collections.abc import Mapping

import numpy as np

from jaxfab.common.errors import InputError
from jaxfab.factory.model import Factory
from jaxfab.sim.arrays import NEVER

MOST_CELLS = 200_000_000


class ProcessingTable:
    """Blocks of [work ahead with 0, 1, 2... steps to go, minutes at each distinct rate of each step]."""

    def __init__(self, factory: Factory) -> None:
        self.routes: dict[str, list[int]] = {}  # rows of `Steps`
        for row, step in enumerate(factory.steps, 1):
            self.routes.setdefault(step.product, []).append(row)
        self.columns: dict[tuple[int, tuple[float, float]], int] = {}  # by (row of `Steps`, rate)
        self._rates: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        for product, route in self.routes.items():
            rates: list[tuple[float, float]] = []
            operations, starts = [], []
            for row in route:
                starts.append(len(rates))
                for rate in dict.fromkeys(factory.steps[row - 1].rates.values()):
                    self.columns[row, rate] = len(route) + 1 + len(rates)
                    rates.append(rate)
                    operations.append(factory.steps[row - 1].operation)
            self._rates[product] = np.array(rates, float), np.array(operations), np.array(starts)
        self._blocks = [np.zeros(1, np.int32)]
        self._length = 1
        self._known: dict[tuple[object, ...], int] = {}

    def block(self, product: str, units: float, own: Mapping[str, float]) -> int:
        """Where the block of this kind of lot begins."""
        key = (product, units, *own.items())
        if key not in self._known:
            rates, operations, starts = self._rates[product]
            work = units * rates[:, 1]
            for operation, minutes in own.items():
                work[operations == operation] = minutes
            times = np.maximum(0, np.ceil(rates[:, 0] + work - 0.001))
            ahead = np.cumsum(np.minimum.reduceat(times, starts)[::-1])
            self._blocks.append(np.minimum(np.concatenate([[0], ahead, times]), NEVER // 4).astype(np.int32))
            self._known[key] = self._length
            self._length += len(self._blocks[-1])
            if self._length > MOST_CELLS:
                raise InputError(
                    f"the lots need more than {MOST_CELLS:,} distinct processing times. Split the order book"
                )
        return self._known[key]

    def work_column(self, product: str, step: int) -> int:
        """Of the processing from the row `step` to the end of the route, on the fastest machines."""
        return self.routes[product][-1] + 1 - step

    def cells(self) -> np.ndarray:
        return np.concatenate(self._blocks)

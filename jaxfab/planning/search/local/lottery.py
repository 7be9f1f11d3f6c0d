"""Which kinds of move a chain draws: more often those that have lately gained most for their work."""

import numpy as np
from jax import Array

from jaxfab.planning.search.local.encoding import EncodedBook
from jaxfab.planning.search.local.moves import KINDS, SHIFT, Kind
from jaxfab.sim.encoding.padding import on_host
from jaxfab.xla import records

TICKETS = 256
EVEN = 0.2  # share of the tickets that is dealt evenly
MEMORY = 0.9  # of one round's record, in the next
KIND_TABLE = records.on_host(
    Kind, len(KINDS), {name: np.array([kind[name] for kind in KINDS.values()]) for name in Kind._fields}
)


class Lottery:
    def __init__(self, book: EncodedBook) -> None:
        kinds = records.columns_of(Kind, KIND_TABLE)
        # The others would only repeat a simpler kind.
        self._useful = np.asarray(
            (book.has_routes | (kinds.route < SHIFT))
            & (book.has_campaigns | (kinds.campaign + kinds.joins == 0))
            & (book.converts | (kinds.snug == 0))
            & (book.has_runs | (kinds.run == 0))
            & (book.steady | (kinds.home == 0))
        )
        # While campaigns take whichever machine is free, it is their order that matters.
        whole = np.asarray((kinds.route >= SHIFT) | (kinds.campaign + kinds.run + kinds.home > 0))
        self._useful_in_flow = self._useful & (
            whole | (not (book.pooled and book.has_campaigns and book.has_routes))
        )
        self._work, self._gain = np.ones(len(KINDS)), np.zeros(len(KINDS))

    def tickets(self, random: np.random.Generator, flowing: bool) -> Array:
        useful = self._useful_in_flow if flowing else self._useful
        rate = (self._gain / self._work + 1e-30) * useful
        share = EVEN * useful / useful.sum() + (1 - EVEN) * rate / rate.sum()
        return on_host(
            np.searchsorted(np.cumsum(share)[:-1], (np.arange(TICKETS) + random.random()) / TICKETS)
        )

    def update(self, work: Array, gain: Array) -> None:
        self._work = np.maximum(MEMORY * self._work + work, 1)
        self._gain = MEMORY * self._gain + gain

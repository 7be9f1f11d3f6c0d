"""What many plays of one plan say of each lot."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxfab.model import Lot

AT_RISK = 0.9  # a lot whose chance is below this is named
BINS = 40  # of a lot's finishes


class Finishes(NamedTuple):
    """Minutes by which a lot is finished."""

    planned: int
    earliest: int  # in one play of ten
    median: int
    latest: int  # in nine of ten
    quantiles: Sequence[int]  # in the middle of each of BINS equal shares of the plays


class Risk(NamedTuple):
    plays: int
    on_time: Mapping[str, float]  # each lot's chance, if it has a due time
    finishes: Mapping[str, Finishes]
    late_lots: Sequence[int]  # in each play
    tardiness: float  # minutes, summed over the lots, in the mean play
    spread: float | None  # that stood in for the factory's

    @property
    def mean_late(self) -> float:
        return sum(self.late_lots) / self.plays

    def late_in(self, share: float) -> int:
        """No more lots are late in that share of the plays."""
        return int(np.quantile(self.late_lots, share, method="inverted_cdf"))

    @property
    def at_risk(self) -> list[str]:
        """The least sure first, but those that are never on time last: they are no news."""
        names = (lot for lot, chance in self.on_time.items() if chance < AT_RISK)
        return sorted(names, key=lambda lot: self.on_time[lot] or 1)


def risk_of(lots: Sequence[Lot], planned: Sequence[int], finishes: np.ndarray, spread: float | None) -> Risk:
    """`finishes` are (plays, lots)."""
    due = np.array([np.inf if lot.due is None else lot.due for lot in lots])
    shares = [0.1, 0.5, 0.9, *((np.arange(BINS) + 0.5) / BINS)]
    minutes = np.quantile(finishes, shares, axis=0, method="inverted_cdf").T.tolist() if lots else []
    chances = (finishes <= due).mean(axis=0).tolist()
    return Risk(
        plays=len(finishes),
        on_time={lot.name: chance for lot, chance in zip(lots, chances, strict=True) if lot.due is not None},
        finishes={
            lot.name: Finishes(
                planned=int(minute), earliest=own[0], median=own[1], latest=own[2], quantiles=own[3:]
            )
            for lot, minute, own in zip(lots, planned, minutes, strict=True)
        },
        late_lots=(finishes > due).sum(axis=1).tolist(),
        tardiness=float(np.maximum(finishes - due, 0).sum(axis=1).mean()),
        spread=spread,
    )


def percent(chance: float) -> str:
    """Only what never or always happened is 0% or 100%."""
    return f"{min(max(chance, 0.01), 0.99) if 0 < chance < 1 else chance:.0%}"

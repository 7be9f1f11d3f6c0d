"""What more capacity would gain."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Trial(NamedTuple):
    change: str  # such as "one more machine like Grinder"
    figures: Mapping[str, float]  # the checker's, of the best plan found with the change
    lots_saved: int  # late lots fewer than the baseline's
    tardiness_saved: float  # minutes, by importance
    makespan_saved: int
    real: bool  # whether the gain is more than the search's noise


class WhatIf(NamedTuple):
    baseline: Mapping[str, float]  # figures of the best plan found for the unchanged factory
    trials: Sequence[Trial]  # the most helpful first
    # The noise: how far `repeats` searches of the unchanged factory lay apart.
    repeats: int
    noise_lots: int
    noise_tardiness: float
    noise_makespan: int

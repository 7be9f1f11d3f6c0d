"""Share out a budget of episodes or of minutes among the rounds."""

import statistics
from collections.abc import Sequence

from jaxfab.training.runs.config import RunConfig


def next_share(
    config: RunConfig, share: float, episodes: int, seconds: float, lately: Sequence[float]
) -> float:
    """The share of the budget that is spent after the next round, which brings the count to `episodes`.

    `seconds` have gone so far, and `lately` holds the lengths of recent rounds that compiled nothing.
    """
    if config.minutes is None:
        return min(episodes / (config.episodes or 1), 1.0)
    left, length = 60 * config.minutes - seconds, statistics.median(lately) if lately else 1e-3
    if left < 1.5 * length:
        return 1.0
    # What is left of the share goes over the time that is left, so compiling uses up no learning rate.
    return share + (1 - share) * length / left

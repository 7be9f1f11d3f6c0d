"""Share out a budget of episodes or of minutes among the rounds."""

import statistics
from collections.abc import Sequence

from jaxfab.training.recipe import Recipe


def next_share(recipe: Recipe, share: float, episodes: int, seconds: float, lately: Sequence[float]) -> float:
    """The share of the budget that is spent after the next round, which brings the count to `episodes`.

    `seconds` have gone so far, and `lately` holds the lengths of recent rounds that compiled nothing.
    """
    if recipe.minutes is None:
        return min(episodes / (recipe.episodes or 1), 1.0)
    left, length = 60 * recipe.minutes - seconds, statistics.median(lately) if lately else 1e-3
    if left < 1.5 * length:
        return 1.0
    # What is left of the share goes over the time that is left, so compiling uses up no learning rate.
    return share + (1 - share) * length / left

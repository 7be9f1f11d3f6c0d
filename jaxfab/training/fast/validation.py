"""Judge greedy policies on episodes that are never trained or tested on."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxfab.policies.fast.policy import Greedy
from jaxfab.sim.dynamics.episodes import DrawnDemand, Episode
from jaxfab.sim.encoding.instance import Instance
from jaxfab.sim.rollouts.runner import VALIDATION, draw_episodes, play_episodes
from jaxfab.sim.scoring.objective import objective


def practice_episodes(instance: Instance, seed: int, stream: int, numbers: Sequence[int]) -> Episode:
    """As drawn, but an order book runs to its last lot, as it will when it is scheduled."""
    episodes = draw_episodes(instance, seed, stream, numbers)
    to_the_end: Any = np.full(len(numbers), not isinstance(instance.source, DrawnDemand))
    return episodes._replace(to_the_end=to_the_end)


class Validation:
    def __init__(self, instances: Sequence[Instance], counts: Sequence[int], seed: int) -> None:
        size = 2 * jax.local_device_count()  # batches of one size share one compiled program
        self._sets = [
            (instance.arrays, practice_episodes(instance, seed, VALIDATION, range(first, first + size)))
            for instance, count in zip(instances, counts, strict=True)
            for first in range(0, count, size)
        ]

    def __call__(self, weights: Any) -> dict[str, float]:
        rows = []
        for arrays, episodes in self._sets:
            played = play_episodes(arrays, Greedy(weights), episodes)[0]
            figures = played.figures
            score = objective(arrays, played)
            rows.append([figures.completion_rate, figures.tardiness / np.maximum(figures.lots, 1), score])
        means = np.concatenate(rows, axis=1).mean(1).tolist()
        names = "validation_completion_rate", "validation_tardiness_per_lot", "validation_merit"
        return dict(zip(names, means, strict=True))

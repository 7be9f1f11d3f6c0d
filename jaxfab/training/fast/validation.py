"""Judge greedy policies on episodes that are never trained or tested on."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxfab.env.batches import VALIDATION, draw_episodes, play_episodes
from jaxfab.env.episodes import DrawnDemand, Episode
from jaxfab.env.problem import Problem
from jaxfab.policies.fast import Greedy
from jaxfab.training.fast.objective import merit


def practice_episodes(problem: Problem, seed: int, stream: int, numbers: Sequence[int]) -> Episode:
    """As drawn, but an order book runs to its last lot, as it will when it is scheduled."""
    episodes = draw_episodes(problem, seed, stream, numbers)
    to_the_end: Any = np.full(len(numbers), not isinstance(problem.source, DrawnDemand))
    return episodes._replace(to_the_end=to_the_end)


class Validation:
    def __init__(self, problems: Sequence[Problem], counts: Sequence[int], seed: int) -> None:
        size = 2 * jax.local_device_count()  # batches of one size share one compiled program
        self._sets = [
            (problem.plant, practice_episodes(problem, seed, VALIDATION, range(first, first + size)))
            for problem, count in zip(problems, counts, strict=True)
            for first in range(0, count, size)
        ]

    def __call__(self, weights: Any) -> dict[str, float]:
        rows = []
        for plant, episodes in self._sets:
            played = play_episodes(plant, Greedy(weights), episodes)[0]
            figures = played.figures
            score = merit(figures, played.unfinished, plant.orders.route, played.span, episodes.to_the_end)
            rows.append([figures.completion_rate, figures.tardiness / np.maximum(figures.lots, 1), score])
        means = np.concatenate(rows, axis=1).mean(1).tolist()
        names = "validation_completion_rate", "validation_tardiness_per_lot", "validation_merit"
        return dict(zip(names, means, strict=True))

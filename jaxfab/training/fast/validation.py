"""Judge greedy policies on episodes that are never trained or tested on."""

from collections.abc import Sequence

import numpy as np

from jaxfab.policies.fast.policy import Greedy
from jaxfab.policies.weights import Weights
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.sim.encoding.instance import Instance, episode_jobs
from jaxfab.sim.rollouts.runner import VALIDATION, play_episodes, practice_episodes
from jaxfab.sim.scoring.objective import objective

USUAL_JOBS = 30_000  # an episode larger than this counts as several


class Validation:
    def __init__(self, instances: Sequence[Instance], episodes: int, seed: int) -> None:
        each = -(-episodes // len(instances))
        self._sets = [
            (instance.arrays, practice_episodes(instance, seed, VALIDATION, range(_scaled(each, instance))))
            for instance in instances
        ]

    def __call__(self, weights: Weights) -> dict[str, float]:
        rows = []
        for arrays, episodes in self._sets:
            played, _ = play_episodes(arrays, Greedy(weights), episodes)
            figures = played.figures
            tardiness = figures.tardiness / np.maximum(figures.lots, 1)
            rows.append(np.mean([figures.completion_rate, tardiness, objective(arrays, played)], 1))
        names = "validation_completion_rate", "validation_tardiness_per_lot", "validation_merit"
        return dict(zip(names, np.mean(rows, 0).tolist(), strict=True))


def validation_episodes(instance: Instance, count: int, seed: int) -> Episode:
    """Those of a run with this seed, whose setting `validation_episodes` is `count`."""
    return practice_episodes(instance, seed, VALIDATION, range(_scaled(count, instance)))


def _scaled(episodes: int, instance: Instance) -> int:
    """Fewer episodes of a large factory, and more of a small one, for about the same noise and time."""
    jobs = episode_jobs(instance)
    return max(2, round(episodes * np.clip(USUAL_JOBS / 3 / jobs, 1, 4) / max(1, jobs / USUAL_JOBS)))

"""Judge greedy policies on episodes that are never trained or tested on."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxfab.policies.fast.policy import Greedy
from jaxfab.policies.weights import Weights
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.sim.encoding.instance import Instance, episode_jobs
from jaxfab.sim.rollouts.runner import VALIDATION, play_episodes, practice_episodes
from jaxfab.sim.scoring.objective import objective

USUAL_JOBS = 30_000  # an episode larger than this counts as several
CLEAR_GAIN = 1.5  # standard errors of the paired difference


class Judged(NamedTuple):
    completion_rate: np.ndarray  # (episodes,)
    tardiness_per_lot: np.ndarray  # (episodes,)
    merit: np.ndarray  # (episodes,)

    def figures(self) -> dict[str, float]:
        return {f"validation_{name}": float(values.mean()) for name, values in self._asdict().items()}

    def clearly_beats(self, other: "Judged") -> bool:
        gains = self.merit - other.merit
        return bool(gains.mean() > CLEAR_GAIN * gains.std(ddof=1) / len(gains) ** 0.5)


class Validation:
    def __init__(self, instances: Sequence[Instance], episodes: int, seed: int) -> None:
        each = -(-episodes // len(instances))
        self._sets = [(one.arrays, validation_episodes(one, each, seed)) for one in instances]

    def compile(self, weights: Weights) -> None:
        arrays, episodes = self._sets[0]
        play_episodes(arrays, Greedy(weights), jax.tree.map(lambda x: x[:1], episodes))

    def __call__(self, weights: Weights) -> Judged:
        rows = []
        for arrays, episodes in self._sets:
            played, _ = play_episodes(arrays, Greedy(weights), episodes)
            figures = played.figures
            tardiness = figures.tardiness / np.maximum(figures.lots, 1)
            rows.append([figures.completion_rate, tardiness, objective(arrays, played)])
        return Judged(*np.concatenate(rows, 1))


def validation_episodes(instance: Instance, count: int, seed: int) -> Episode:
    """Fewer of a large factory than `count`, and more of a small one, for about the same noise and time."""
    jobs = episode_jobs(instance)
    scaled = round(count * np.clip(USUAL_JOBS / 3 / jobs, 1, 4) / max(1, jobs / USUAL_JOBS))
    return practice_episodes(instance, seed, VALIDATION, range(max(2, scaled)))

"""Judge greedy policies on episodes that are never trained or tested on."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxfab.env.lots_observation import Layout
from jaxfab.policies.leader_follower import Greedy
from jaxfab.policies.lots_follower import GreedyInLots
from jaxfab.policies.weights import Weights
from jaxfab.sim.episodes import Episode
from jaxfab.sim.instance import Instance, episode_jobs
from jaxfab.sim.rollout import TurnPolicy
from jaxfab.sim.runner import VALIDATION, play_episodes, practice_episodes
from jaxfab.sim.scoring import objective

USUAL_JOBS = 30_000  # an episode larger than this counts as several
CLEAR_GAIN = 1.5  # standard errors of the paired difference


class Judged(NamedTuple):
    completion_rate: np.ndarray  # (episodes,)
    tardiness_per_lot: np.ndarray  # (episodes,)
    score: np.ndarray  # (episodes,)

    def figures(self) -> dict[str, float]:
        means = dict(zip(("completion_rate", "tardiness_per_lot", "merit"), self, strict=True))
        return {f"validation_{name}": float(values.mean()) for name, values in means.items()}

    def clearly_beats(self, other: "Judged") -> bool:
        gains = self.score - other.score
        return bool(gains.mean() > CLEAR_GAIN * gains.std(ddof=1) / len(gains) ** 0.5)


class Validation:
    def __init__(
        self, instances: Sequence[Instance], episodes: int, seed: int, layout: Layout | None = None
    ) -> None:
        self._greedy: Callable[[Weights], TurnPolicy] = (
            partial(GreedyInLots, layout=layout) if layout else Greedy
        )
        each = -(-episodes // len(instances))
        self._sets = [(one.arrays, validation_episodes(one, each, seed)) for one in instances]

    def compile(self, weights: Weights) -> None:
        arrays, episodes = self._sets[0]
        play_episodes(arrays, self._greedy(weights), jax.tree.map(lambda x: x[:1], episodes))

    def __call__(self, weights: Weights) -> Judged:
        rows = []
        for arrays, episodes in self._sets:
            played, _ = play_episodes(arrays, self._greedy(weights), episodes)
            figures = played.figures
            tardiness = figures.tardiness / np.maximum(figures.lots, 1)
            rows.append([figures.completion_rate, tardiness, objective(arrays, played)])
        return Judged(*np.concatenate(rows, 1))


def validation_episodes(instance: Instance, count: int, seed: int) -> Episode:
    """Fewer of a large factory than `count`, and more of a small one, for about the same noise and time."""
    jobs = episode_jobs(instance)
    scaled = round(count * np.clip(USUAL_JOBS / 3 / jobs, 1, 4) / max(1, jobs / USUAL_JOBS))
    return practice_episodes(instance, seed, VALIDATION, range(max(2, scaled)))

"""A round of evolution: nudge the leader and the followers' last weights, and judge whole episodes.

A nudge holds for a whole episode, so its effect on the backlog of later weeks shows. Each is played twice
on one episode, added and subtracted, which cancels the luck of the draw.
"""

from collections.abc import Sequence

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather

from jaxfab.policies.fast.policy import Greedy
from jaxfab.policies.weights import Weights
from jaxfab.sim.encoding.instance import Instance, episode_jobs
from jaxfab.sim.rollouts.runner import TRAINING, play_each, practice_episodes
from jaxfab.sim.scoring.objective import objective
from jaxfab.training.fast.sensitivity import Sensitivity, nudge_basis, nudged, with_nudged
from jaxfab.training.fast.settings import FastSettings

SCORE_NUDGE, GOAL_NUDGE = 0.6, 0.25  # how far a nudge moves a close call's score, and a product's goals
LARGE_EPISODE = 8000  # jobs. A smaller one is noisier, so it gets more pairs, which count for less
OUTLIER = 2.5  # typical differences, beyond which one counts for no more
FIRST_EPISODE = 2**31  # of the training stream, beyond those of PPO


class EvolutionStage:
    def __init__(
        self, instances: Sequence[Instance], seed: int, settings: FastSettings, episodes: int
    ) -> None:
        """A round plays about that many `episodes`."""
        self._instances, self._seed, self._settings = instances, seed, settings
        self._shares = shares = np.clip([LARGE_EPISODE / episode_jobs(one) for one in instances], 1, 6)
        self._visits = int(np.clip(round(episodes / 2 / shares.mean()), 1, len(instances)))
        self._pairs = np.maximum(np.round(shares * episodes / 2 / self._visits / shares.mean()), 1).astype(
            int
        )

    def round(
        self, weights: Weights, sensitivity: Sensitivity, difference: float, number: int, share: float
    ) -> tuple[Weights, float, dict[str, float]]:
        """Also updates the typical `difference` within a pair, or 0. `share` of this stage is spent."""
        settings, random = self._settings, np.random.default_rng([self._seed % 2**32, number, 0, 1])
        bases = (
            nudge_basis(sensitivity.follower, settings.directions, settings.nudge * SCORE_NUDGE),
            nudge_basis(
                sensitivity.leader, settings.directions / 2, settings.nudge * GOAL_NUDGE * settings.leader
            ),
        )
        nudges, gains, jobs = [], [], 0.0
        for visit in range(number * self._visits, (number + 1) * self._visits):
            i = visit % len(self._instances)
            own = np.hstack(
                [random.standard_normal((self._pairs[i], len(b)), np.float32) @ b.T for b in bases]
            )
            plus, minus, played = self._play(self._instances[i], weights, own, visit * int(self._pairs.max()))
            # As a share of the cost, so that a light load counts as much as a heavy one.
            gains.append(
                (plus - minus) / (1 + settings.least_cost - (plus + minus) / 2) / self._shares[i] ** 0.5
            )
            nudges.append(own)
            jobs += played.sum()
        gain = np.concatenate(gains)
        mean_square = float(np.mean(gain**2))
        difference = (0.9 * difference**2 + 0.1 * mean_square if difference else mean_square) ** 0.5
        direction = np.clip(gain / max(difference, 1e-9), -OUTLIER, OUTLIER) @ np.concatenate(nudges)
        # Many pairs at once are one measurement, and must not step further than it can be trusted.
        rate = min(settings.evolution_rate, 2 / len(gain)) * min(1, 2 * (1 - share))
        return _moved(weights, rate * direction), difference, {"dispatches": float(jobs)}

    def _play(self, instance: Instance, weights: Weights, nudges: np.ndarray, first: int) -> np.ndarray:
        """(3, pairs) the merit with each nudge added, with it subtracted, and the jobs of both."""
        processes, results = jax.process_count(), np.zeros((3, len(nudges)), np.float32)
        if len(own := np.arange(jax.process_index(), len(nudges), processes)):
            numbers = FIRST_EPISODE + (first + own) % FIRST_EPISODE
            episodes = practice_episodes(instance, self._seed, TRAINING, numbers)
            policies = [Greedy(_moved(weights, sign * nudges[i])) for i in own for sign in (1, -1)]
            played, _ = play_each(
                instance.arrays, policies, jax.tree.map(lambda x: np.repeat(x, 2, 0), episodes)
            )
            results[:2, own] = np.reshape(objective(instance.arrays, played), (-1, 2)).T
            results[2, own] = np.reshape(played.jobs, (-1, 2)).sum(1)
        return np.sum(process_allgather(results), 0) if processes > 1 else results


def _moved(weights: Weights, change: np.ndarray) -> Weights:
    leaves, shape = jax.tree.flatten(nudged(weights))
    parts = np.split(change.astype(np.float32), np.cumsum([leaf.size for leaf in leaves])[:-1])
    moved = [leaf + part.reshape(leaf.shape) for leaf, part in zip(leaves, parts, strict=True)]
    return with_nudged(weights, *jax.tree.unflatten(shape, moved))

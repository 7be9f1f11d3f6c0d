"""The last stage: perturb the weights, and judge the greedy policy by whole episodes' scores.

A station's reward only stands in for the objective, and PPO improves a policy that draws its actions.
"""

from collections.abc import Mapping

import numpy as np

from jaxfab.policies.leader_follower import Greedy
from jaxfab.policies.weights import Weights
from jaxfab.sim.runner import play_each
from jaxfab.sim.scoring import objective
from jaxfab.training.evolution import FIRST_EPISODE, OUTLIER
from jaxfab.training.windows import perturbed
from suites.bundled.directions import shaped, vector
from suites.bundled.factories import FAMILIES, GROUPS
from suites.bundled.instances import LEAST_COST
from suites.bundled.rotation import Practice, Rotation

LEAST_GAIN = 0.01  # share of a factory's cost, below which its typical gain is not scaled up


def scaled_gains(own: Practice, costs: np.ndarray) -> np.ndarray:
    """(pairs,) over the factory's typical gain, so that none drowns the others.

    `costs` are (pairs, 2), with each perturbation added and subtracted.
    """
    gains = (costs[:, 1] - costs[:, 0]) / (np.median(costs) + LEAST_COST)
    own.gains += np.abs(gains).tolist()
    return np.asarray(np.clip(gains / (1.5 * np.median(own.gains) + LEAST_GAIN), -OUTLIER, OUTLIER))


def better_way(
    policy: Weights,
    bases: Mapping[str, np.ndarray],
    rotation: Rotation,
    seed: int,
    number: int,
) -> tuple[np.ndarray, int]:
    """The sum of a round's perturbations times their gains, and its number of episodes."""
    random, weights = np.random.default_rng([seed, number]), vector(policy)
    step, played = np.zeros_like(weights), 0
    for name, family in FAMILIES.items():
        basis, group = bases[family.group], GROUPS[family.group]
        noise = random.standard_normal((family.draws, family.pairs, len(basis)), np.float32)
        for (draw, own), changes in zip(
            rotation.of_round(name, number), group.nudge * noise @ basis, strict=True
        ):
            numbers = FIRST_EPISODE + np.repeat(draw * family.pairs + np.arange(family.pairs), 2)
            policies = [Greedy(shaped(policy, weights + sign * x)) for x in changes for sign in (1, -1)]
            arrays = perturbed(own.instance).arrays
            outcomes, _ = play_each(arrays, policies, own.episodes(seed, numbers))
            costs = 1 - np.reshape(objective(arrays, outcomes), (-1, 2))
            step += group.rate * scaled_gains(own, costs) @ changes
            own.go_on_from(numbers, outcomes.floor)
            played += len(policies)
    return step, played

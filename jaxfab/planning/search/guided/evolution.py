"""Evolve biases of the policy's scores, judged on whole schedules."""

import numpy as np
from jax import Array

from jaxfab.planning.search.guided.biased_policy import BATCH, BiasedRollouts, Biases
from jaxfab.planning.search.incumbent import Incumbent
from jaxfab.sim.arrays import FactoryArrays

BOLD = 12.0  # times larger nudges while the floor gets stuck: a policy may be sure of the choice that does it


def evolve(
    biased: BiasedRollouts, parent: Biases, incumbent: Incumbent, rollouts: int, random: np.random.Generator
) -> Biases:
    """The best of each batch of mutants replaces its parent, unless it is worse."""
    arrays = biased.arrays
    best, stuck = -np.inf, False
    while rollouts > 0:
        batch = [_mutant(arrays, parent, BOLD if stuck else 1, random) for _ in range(min(BATCH, rollouts))]
        if best == -np.inf:
            batch[0] = parent
        ends = biased.run(biased.start, batch)
        winner = int(np.argmax(ends.merit))
        if ends.merit[winner] >= best:
            parent, best, stuck = batch[winner], ends.merit[winner], bool(ends.played.unfinished[winner])
            incumbent.update(ends.log(winner))
        rollouts -= len(batch)
        incumbent.spend(len(batch))
    return parent


def _mutant(arrays: FactoryArrays, parent: Biases, size: float, random: np.random.Generator) -> Biases:
    def nudges(count: int) -> np.ndarray:
        """From a few large ones to many smaller ones."""
        share = float(count) ** -random.uniform(0, 1)
        hit = (random.random(count) < share) | (np.arange(count) == random.integers(count))
        change = random.normal(size=count) * hit * size * random.uniform(0.5, 3) / hit.sum() ** 0.25
        return change.astype(np.float32)

    def nudged(vector: Array, change: np.ndarray) -> Array:
        return vector + np.pad(change, (0, len(vector) - len(change)))

    steps, kind = int(arrays.step_count), random.random()
    if kind < 0.3:
        return parent.but(features=parent.features + 0.6 * nudges(len(parent.features)))
    if kind < 0.6:
        product = np.asarray(arrays.steps.product)[:steps]
        return parent.but(steps=nudged(parent.steps, nudges(product.max() + 1)[product]))
    if kind < 0.85:
        return parent.but(steps=nudged(parent.steps, nudges(steps)))
    return parent.but(machines=nudged(parent.machines, nudges(int(arrays.machine_count))))

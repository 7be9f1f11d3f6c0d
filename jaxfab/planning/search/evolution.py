"""Evolve biases of the policy's scores, judged on whole schedules."""

import numpy as np

from jaxfab.env.plant import Plant
from jaxfab.planning.search.record import Record
from jaxfab.planning.search.steering import BATCH, Biases, Steering

BOLD = 12.0  # times larger nudges while the floor gets stuck: a policy may be sure of the choice that does it


def evolve(
    steering: Steering, parent: Biases, record: Record, rollouts: int, random: np.random.Generator
) -> Biases:
    """The best of each batch of mutants replaces its parent, unless it is worse."""
    plant = steering.plant
    route, span = float(plant.orders.route), float(steering.start.state.totals.span)
    best, stuck = np.inf, False
    while rollouts > 0:
        batch = [_mutant(plant, parent, BOLD if stuck else 1, random) for _ in range(min(BATCH, rollouts))]
        if best == np.inf:
            batch[0] = parent
        ends = steering.run(steering.start, batch)
        costs = ends.notes.score.cost(route, span)
        winner = int(np.argmin(costs))
        if costs[winner] <= best:
            parent, best, stuck = batch[winner], costs[winner], ends.notes.score.unfinished[winner] > 0
            record.offer(ends.log(winner))
        rollouts -= len(batch)
        record.spend(len(batch))
    return parent


def _mutant(plant: Plant, parent: Biases, size: float, random: np.random.Generator) -> Biases:
    def nudges(count: int) -> np.ndarray:
        """From a few large ones to many smaller ones."""
        share = float(count) ** -random.uniform(0, 1)
        hit = (random.random(count) < share) | (np.arange(count) == random.integers(count))
        change = random.normal(size=count) * hit * size * random.uniform(0.5, 3) / hit.sum() ** 0.25
        return change.astype(np.float32)

    def nudged(vector: np.ndarray, change: np.ndarray) -> np.ndarray:
        return vector + np.pad(change, (0, len(vector) - len(change)))

    steps, kind = int(plant.step_count), random.random()
    if kind < 0.3:
        return parent._replace(features=parent.features + 0.6 * nudges(len(parent.features)))
    if kind < 0.6:
        product = np.asarray(plant.steps.product)[:steps]
        return parent._replace(steps=nudged(parent.steps, nudges(product.max() + 1)[product]))
    if kind < 0.85:
        return parent._replace(steps=nudged(parent.steps, nudges(steps)))
    return parent._replace(machines=nudged(parent.machines, nudges(int(plant.machine_count))))

"""When a book overloads the factory, let a few products wait so that the others are on time.

The gain shows only weeks later, which is further than a policy or a branch looks.
"""

import numpy as np

from jaxfab.planning.search.guided.biased_policy import BATCH, BiasedRollouts, Biases, no_biases
from jaxfab.planning.search.incumbent import Incumbent
from jaxfab.sim.encoding.padding import on_host
from jaxfab.sim.floor.timing import lateness
from jaxfab.sim.rollouts.job_log import log_columns

DEMOTION = 20.0  # taken from the score of a route's first step; less from later ones, so begun lots finish
MOST_TARDINESS = 1.75  # times the policy's own


def triage(biased: BiasedRollouts, incumbent: Incumbent, rollouts: int) -> Biases:
    """Demote the product that gains most, then try the better half of the products again, while it pays."""
    arrays, chosen = biased.arrays, no_biases(biased.arrays)
    product, to_go = np.asarray(arrays.steps.product), np.asarray(arrays.steps.to_go)
    demotion = (DEMOTION * to_go / np.maximum(to_go[np.asarray(arrays.steps.first)], 1)).astype(np.float32)
    plain = biased.run(biased.start, [chosen])
    incumbent.spend(1)
    best, allowed = plain.merit[0], MOST_TARDINESS * plain.played.figures.tardiness[0]
    suspects, rollouts = _suspects(biased, plain.log(0)), rollouts - 1
    while suspects := suspects[: min(BATCH, rollouts)]:
        batch = [chosen.but(steps=chosen.steps - demotion * (product == p)) for p in suspects]
        ends = biased.run(biased.start, batch)
        merits = np.where(ends.played.figures.tardiness <= allowed, ends.merit, -np.inf)
        order = np.argsort(-merits, kind="stable")
        if pays := merits[order[0]] > best:
            chosen, best = batch[order[0]], merits[order[0]]
            incumbent.update(ends.log(order[0]))
        rollouts -= len(batch)
        incumbent.spend(len(batch))
        suspects = [suspects[i] for i in order[: len(order) // 2]] if pays else []
    return chosen


def _suspects(biased: BiasedRollouts, log: np.ndarray) -> list[int]:
    """Products by falling share of late lots. One with more lots than are late in all is never given up."""
    steps, due = biased.arrays.steps, on_host(biased.start.state.book.due)
    jobs = log_columns(log)
    last = np.asarray(steps.following)[jobs.step] == 0
    product = np.asarray(steps.product)[jobs.step[last]]
    lots, late = np.bincount(product), np.bincount(product, lateness(jobs.ready, due[jobs.lot])[last] > 0)
    order = np.argsort(-late / np.maximum(lots, 1), kind="stable")
    return [int(p) for p in order if 0 < lots[p] < late.sum()]

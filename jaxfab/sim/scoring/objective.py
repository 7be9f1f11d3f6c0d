"""One number for how good an episode was, to rank rollouts and to pick the best policy.

The factory's objective says which figure comes first. The others count a little, so that no lot is left for
ever to save another.
"""

from jax import Array

from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.scoring.figures import Outcome

TARDINESS = 0.04  # share of late lots that is worth one typical lot's work of tardiness per lot
WEIGHTS = {
    "late-lots": {"late": 1.0, "tardiness": TARDINESS, "makespan": 0.25},
    "tardiness": {"late": 0.02, "tardiness": 0.5, "makespan": 0.02},
    "makespan": {"late": 0.02, "tardiness": 0.002, "makespan": 1.0},
}


def objective(arrays: FactoryArrays, played: Outcome) -> Array:
    """Higher is better, and 1 is the most. For JAX or NumPy arrays, of one episode or of many."""
    figures, weights = played.figures, arrays.objective
    lots = figures.lots + 1e-9
    cost = weights.late * figures.weighted_late / lots
    cost += weights.tardiness * figures.weighted_tardiness / lots / (arrays.times.typical_route * arrays.pace)
    # A drawn episode has no last lot, so its makespan counts only where nothing comes before it.
    timed = played.to_the_end | (weights.makespan > weights.late + weights.tardiness)
    cost += timed * weights.makespan * figures.makespan / (played.makespan_bound * arrays.pace + 1)
    stuck = played.to_the_end & (played.unfinished > 0)  # such a floor ends early
    return 1 - cost - stuck

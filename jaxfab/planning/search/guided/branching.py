"""Build a long schedule stretch by stretch: branch from the best prefix, look ahead, keep the best branch."""

import numpy as np

from jaxfab.planning.search.guided.biased_policy import BATCH, BiasedRollouts, Biases
from jaxfab.planning.search.incumbent import Incumbent
from jaxfab.sim.arrays import NEVER
from jaxfab.sim.rollouts.rollout import RolloutCarry

STRETCH = 2.0  # typical jobs' time that is settled at once
LOOKAHEAD = 20.0  # and that is simulated beyond it
DISCOUNT_HORIZON = 13.0  # over which rewards there fade to 1/e
NOISE = 8.0  # the most that is added to a score
FEWEST_BRANCHES = 4


def branch(
    biased: BiasedRollouts,
    biases: Biases,
    incumbent: Incumbent,
    rollouts: int,
    jobs: int,
    random: np.random.Generator,
) -> None:
    """`rollouts` whole schedules' worth of simulation, of `jobs` jobs each."""
    job, trunk = float(biased.arrays.times.typical_job * biased.arrays.pace), biased.start
    stretch = max(STRETCH, LOOKAHEAD * FEWEST_BRANCHES / max(rollouts - FEWEST_BRANCHES, 1))
    branches = max(1, int((rollouts - 1) * stretch / (stretch + LOOKAHEAD)))
    now, begun = 0, 0
    try:
        while not trunk.state.done:
            # A floor that stands still has nothing to branch on.
            now = min(max(now, int(trunk.state.events.first_minute)) + int(stretch * job) + 1, NEVER)
            plain = biases.but(
                noise_until=now,
                discount_horizon=DISCOUNT_HORIZON * job,
                until=min(now + LOOKAHEAD * job, NEVER),
            )
            winner = _best_branch(biased, trunk, plain, branches, random)
            trunk = biased.shared(biased.run(trunk, [winner.but(until=now)]).progress(0))
            incumbent.spend(rollouts * (int(trunk.state.totals.jobs) - begun) / jobs)
            begun = int(trunk.state.totals.jobs)
    finally:
        # After Ctrl-C the policy finishes the stretches that were settled.
        incumbent.update(biased.run(trunk, [biases]).log(0))


def _best_branch(
    biased: BiasedRollouts, trunk: RolloutCarry, plain: Biases, branches: int, random: np.random.Generator
) -> Biases:
    # The first branch has no noise: it is what the last stretch's winner looked ahead to.
    tries = [plain] + [
        plain.but(seed=random.integers(2**32), noise=random.uniform(0, NOISE)) for _ in range(branches - 1)
    ]
    earned = [biased.run(trunk, tries[i : i + BATCH]).earned for i in range(0, branches, BATCH)]
    return tries[int(np.argmax(np.concatenate(earned)))]

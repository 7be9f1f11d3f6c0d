"""Build a long schedule stretch by stretch: branch from the best prefix, look ahead, keep the best branch.

Most branches try other goals for a product whose lots the last look ahead saw become lost. The winner's goals
stay until a later branch changes them. The other branches add noise to the scores of their first stretch.
"""

import numpy as np

from jaxfab.planning.search.guided.biased_policy import BATCH, BiasedRollouts, Biases
from jaxfab.planning.search.incumbent import Incumbent
from jaxfab.policies.fast.product_leader import BIASES
from jaxfab.sim.arrays import NEVER
from jaxfab.sim.rollouts.rollout import RolloutCarry

STRETCH = 3.0  # typical jobs' time that is settled at once
LOOKAHEAD = 30.0  # and that is simulated beyond it
DISCOUNT_HORIZON = 25.0  # over which rewards there fade to 1/e
LOST = 1.0  # what a lot that is lost by then costs, where late lots come first. One finished on time earns 1
NOISE = 8.0  # the most that is added to a score
FEWEST_BRANCHES = 4
NEW_GOALS = 0.8  # share of the branches
GOAL_CHANGE = 0.12, 0.6  # the least and the most
GIVEN_BACK = 0.25  # share of those that leave a product to the leader again
HELD_BACK = 0.15  # and that slow it down


def branch(
    biased: BiasedRollouts,
    biases: Biases,
    incumbent: Incumbent,
    rollouts: int,
    jobs: int,
    random: np.random.Generator,
) -> None:
    """`rollouts` whole schedules' worth of simulation, of `jobs` jobs each."""
    arrays, trunk = biased.arrays, biased.start
    job, product = (
        float(arrays.times.typical_job * arrays.pace),
        np.asarray(arrays.steps.first)[biased.book.step],
    )
    stretch = max(STRETCH, LOOKAHEAD * FEWEST_BRANCHES / max(rollouts - FEWEST_BRANCHES, 1))
    branches = max(1, int((rollouts - 1) * stretch / (stretch + LOOKAHEAD)))
    now, begun, threatened = 0, 0, product[:0]
    try:
        while not trunk.state.done:
            # A floor that stands still has nothing to branch on.
            now = min(max(now, int(trunk.state.events.first_minute)) + int(stretch * job) + 1, NEVER)
            plain = biases.but(
                noise_until=now,
                discount_horizon=DISCOUNT_HORIZON * job,
                until=min(now + LOOKAHEAD * job, NEVER),
            )
            # The first branch is what the last stretch's winner looked ahead to.
            tries = [plain] + [_varied(plain, threatened, random) for _ in range(branches - 1)]
            winner, lost = _best(biased, trunk, tries)
            settled = biased.run(trunk, [winner.but(until=now)])
            trunk, threatened = biased.shared(settled.progress(0)), product[lost & ~settled.lost[0]]
            biases = biases.but(goals=winner.goals)
            incumbent.spend(rollouts * (int(trunk.state.totals.jobs) - begun) / jobs)
            begun = int(trunk.state.totals.jobs)
    finally:
        # After Ctrl-C the policy finishes the stretches that were settled.
        incumbent.update(biased.run(trunk, [biases]).log(0))


def _varied(plain: Biases, threatened: np.ndarray, random: np.random.Generator) -> Biases:
    """`threatened` has the product of each lot that is about to be lost."""
    goals, kind = np.array(plain.goals), random.random()
    changed = np.flatnonzero(goals.any(1))
    if random.random() > NEW_GOALS or not len(threatened) + len(changed):
        return plain.but(seed=random.integers(2**32), noise=random.uniform(0, NOISE))
    if len(changed) and (kind < GIVEN_BACK or not len(threatened)):
        goals[random.choice(changed)] = 0
    else:
        size = random.uniform(*GOAL_CHANGE) * (-1 if kind > 1 - HELD_BACK else 1)
        new = {"running": size, "converting": size * random.random(), "lost": -abs(size)}
        goals[random.choice(threatened)] = [new.get(name, 0) for name in BIASES]
    return plain.but(goals=goals)


def _best(biased: BiasedRollouts, trunk: RolloutCarry, tries: list[Biases]) -> tuple[Biases, np.ndarray]:
    """The branch that earns most and loses the fewest lots, and which lots it loses."""
    batches = [biased.run(trunk, tries[i : i + BATCH]) for i in range(0, len(tries), BATCH)]
    earned, lost = np.concatenate([b.earned for b in batches]), np.concatenate([b.lost for b in batches])
    winner = int(np.argmax(earned - LOST * biased.arrays.objective.late * (lost @ biased.book.importance)))
    return tries[winner], lost[winner]

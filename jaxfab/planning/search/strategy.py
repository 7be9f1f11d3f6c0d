"""How `--effort` is spent."""

from typing import Any

import jax
import numpy as np

from jaxfab.factory.model import Factory
from jaxfab.planning.search.guided.biased_policy import BATCH, BiasedRollouts, no_biases
from jaxfab.planning.search.guided.branching import branch
from jaxfab.planning.search.guided.evolution import evolve
from jaxfab.planning.search.guided.triage import triage
from jaxfab.planning.search.incumbent import Incumbent
from jaxfab.planning.search.local.annealing import AnnealingConfig, anneal
from jaxfab.planning.search.local.campaigns import regrouped
from jaxfab.planning.search.local.sequences import moved
from jaxfab.policies.base import Dispatcher, Policy
from jaxfab.policies.fast.bundled import bundled_weights
from jaxfab.policies.fast.policy import Greedy
from jaxfab.policies.rules import RULES, named_rule
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.sim.rollouts.runner import play_episodes
from jaxfab.sim.state import State

SMALL_BOOK = 2048  # jobs. In a larger one, moving a single job gains too little for a rollout
EVOLVED = 0.25  # share of the effort
BRANCHED = 512  # rollouts of a longer book that all go to branching, which gains more from them
CAMPAIGNS = AnnealingConfig(regrouped, initial_temperature=0.06, final_temperature=0.005, busy_weight=2)
SEQUENCES = AnnealingConfig(moved, initial_temperature=0.15, final_temperature=0.02, busy_weight=1)
POLISH = AnnealingConfig(moved, initial_temperature=0.01, final_temperature=0.002, busy_weight=1)
SAMPLED = 64  # rollouts at most, of a policy that has no scores to bias


def search(
    factory: Factory,
    arrays: FactoryArrays,
    episodes: Episode,
    policy: Policy,
    incumbent: Incumbent,
    jobs: int,
    seed: int,
) -> None:
    """Offer better schedules to `incumbent` until its effort is spent. `episodes` holds the one book."""
    assert incumbent.best
    random, rows = np.random.default_rng(seed % 2**32), len(incumbent.best[1])
    for name in RULES[: incumbent.left // 4]:
        incumbent.update(play_episodes(arrays, named_rule(name), episodes, rows)[1][0])
        incumbent.spend(1)
    if sample := getattr(policy, "sample", None):
        for _ in range(min(SAMPLED, incumbent.left // 2) // BATCH):
            copies = jax.tree.map(lambda x: np.repeat(x, BATCH, axis=0), episodes)
            for log in sample(
                factory, arrays, copies, random.integers(2**32, size=BATCH, dtype=np.uint32), rows
            )[1]:
                incumbent.update(log)
            incumbent.spend(BATCH)

    turn_policy: Any = policy.turn_policy if isinstance(policy, Dispatcher) else None
    weights = turn_policy.weights if isinstance(turn_policy, Greedy) else bundled_weights()
    biased = BiasedRollouts(arrays, weights, jax.tree.map(lambda x: np.asarray(x)[0], episodes), rows)
    biases = no_biases(arrays)
    share = incumbent.left if incumbent.left < BATCH else max(BATCH // 2, int(EVOLVED * incumbent.left))
    if jobs > SMALL_BOOK and incumbent.left >= BATCH:
        if incumbent.best[0].late:
            biases = triage(biased, incumbent, incumbent.left // 2)
        share = int(EVOLVED * max(incumbent.left - BRANCHED, 0))
    biases = evolve(biased, biases, incumbent, share, random)
    if incumbent.left and incumbent.best[0].unfinished:
        evolve(biased, no_biases(arrays), incumbent, incumbent.left, random)
    elif incumbent.left and jobs <= SMALL_BOOK:
        _refine(arrays, biased.start.state, incumbent, random)
    elif incumbent.left:
        branch(biased, biases, incumbent, incumbent.left, jobs, random)


def _refine(arrays: FactoryArrays, start: State, incumbent: Incumbent, random: np.random.Generator) -> None:
    """Moving one job suits a job shop. Conversions, or pools of like machines, call for campaigns first."""
    assert incumbent.best
    stations = np.asarray(arrays.machines.station)[: int(arrays.machine_count)]
    pooled = np.mean(np.asarray(arrays.station_size)[stations] > 1) > 0.5
    if share := 0.85 if pooled else 0.3 * bool(incumbent.best[0].conversions):
        anneal(arrays, start, incumbent, int(share * incumbent.left), CAMPAIGNS, random)
    anneal(arrays, start, incumbent, incumbent.left, POLISH if pooled else SEQUENCES, random)

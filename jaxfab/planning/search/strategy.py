"""How `--effort` is spent."""

from typing import Any

import jax
import numpy as np

from jaxfab.env.batches import play_episodes
from jaxfab.env.episodes import Episode
from jaxfab.env.plant import Plant
from jaxfab.env.state import State
from jaxfab.factory.model import Factory
from jaxfab.planning.search.annealing import Manner, anneal
from jaxfab.planning.search.branching import branch
from jaxfab.planning.search.campaigns import regrouped
from jaxfab.planning.search.evolution import evolve
from jaxfab.planning.search.record import Record
from jaxfab.planning.search.sequences import moved
from jaxfab.planning.search.steering import BATCH, Steering, no_biases
from jaxfab.planning.search.triage import triage
from jaxfab.policies.bundled import bundled_weights
from jaxfab.policies.fast import Greedy
from jaxfab.policies.policy import Policy
from jaxfab.policies.rules import RULES, named_rule

SMALL_BOOK = 2048  # jobs. In a larger one, moving a single job gains too little for a rollout
EVOLVED = 0.25  # share of the effort
BRANCHED = 512  # rollouts of a longer book that all go to branching, which gains more from them
CAMPAIGNS = Manner(regrouped, hot=0.06, cold=0.005, thrift=2)
SEQUENCES = Manner(moved, hot=0.15, cold=0.02, thrift=1)
POLISH = Manner(moved, hot=0.01, cold=0.002, thrift=1)
SAMPLED = 64  # rollouts at most, of a policy that has no scores to bias


def search(
    factory: Factory, plant: Plant, episodes: Episode, policy: Policy, record: Record, jobs: int, seed: int
) -> None:
    """Offer better schedules to `record` until its effort is spent. `episodes` holds the one book."""
    assert record.best
    random, rows = np.random.default_rng(seed % 2**32), len(record.best[1])
    for name in RULES[: record.left // 4]:
        record.offer(play_episodes(plant, named_rule(name), episodes, rows)[1][0])
        record.spend(1)
    if sample := getattr(policy, "sample", None):
        for _ in range(min(SAMPLED, record.left // 2) // BATCH):
            copies = jax.tree.map(lambda x: np.repeat(x, BATCH, axis=0), episodes)
            for log in sample(
                factory, plant, copies, random.integers(2**32, size=BATCH, dtype=np.uint32), rows
            )[1]:
                record.offer(log)
            record.spend(BATCH)

    chooser: Any = getattr(policy, "chooser", None)
    weights = chooser.weights if isinstance(chooser, Greedy) else bundled_weights()
    steering = Steering(plant, weights, jax.tree.map(lambda x: np.asarray(x)[0], episodes), rows)
    biases = no_biases(plant)
    share = record.left if record.left < BATCH else max(BATCH // 2, int(EVOLVED * record.left))
    if jobs > SMALL_BOOK and record.left >= BATCH:
        if record.best[0].late:
            biases = triage(steering, record, record.left // 2)
        share = int(EVOLVED * max(record.left - BRANCHED, 0))
    biases = evolve(steering, biases, record, share, random)
    if record.left and record.best[0].unfinished:
        evolve(steering, no_biases(plant), record, record.left, random)
    elif record.left and jobs <= SMALL_BOOK:
        _refine(plant, steering.start.state, record, random)
    elif record.left:
        branch(steering, biases, record, record.left, jobs, random)


def _refine(plant: Plant, start: State, record: Record, random: np.random.Generator) -> None:
    """Moving one job suits a job shop. Conversions, or pools of like machines, call for campaigns first."""
    assert record.best
    stations = np.asarray(plant.machines.station)[: int(plant.machine_count)]
    pooled = np.mean(np.asarray(plant.station_size)[stations] > 1) > 0.5
    if share := 0.85 if pooled else 0.3 * bool(record.best[0].conversions):
        anneal(plant, start, record, int(share * record.left), CAMPAIGNS, random)
    anneal(plant, start, record, record.left, POLISH if pooled else SEQUENCES, random)

"""The last stage of training: perturb the direct weights, and judge whole episodes.

No station is paid for what it does to the others, such as sending a week's lots of one product at once. The
episode's score counts that. Each perturbation is played greedily twice on one episode, added and subtracted,
which cancels the luck of the draw.
"""

from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.multihost_utils import broadcast_one_to_all, process_allgather

from jaxfab.env.observation import machine_places
from jaxfab.floor.state import State
from jaxfab.policies.leader_follower import Greedy
from jaxfab.policies.networks import DIRECT, feature_count, goal_count, option_kinds
from jaxfab.policies.weights import Weights
from jaxfab.sim.instance import Instance
from jaxfab.sim.runner import TRAINING, play_each, practice_episodes
from jaxfab.sim.scoring import objective
from jaxfab.training.recording import Columns, Record, Turn, recorded_scores
from jaxfab.training.settings import LeaderFollowerSettings
from jaxfab.training.windows import moved_on, on_floors, perturbed

PERTURBATION = 0.25  # how far a perturbation moves the scores of a turn's likely options apart
OUTLIER = 3.0  # typical gains, beyond which one counts for no more
MEMORY = 20  # rounds over which the typical gain is averaged
TRUSTED_PAIRS = 4  # more at once make a better step, and only a little longer one
SETTLING_PAIRS = 64  # of sparse evolution, beyond which its step falls with the root of their number
SAMPLED_ROWS = 2**15  # of each device's options, from which the directions are found
FIRST_EPISODE = 2**31  # of the training stream, beyond those of PPO

Floors = tuple[State | None, ...]  # of each instance, if it is steady


class Evidence(NamedTuple):
    """What sparse evolution has found so far."""

    steps: np.ndarray  # (directions,) their sum
    luck: np.ndarray  # () the variance that each of those would have if all gains were luck

    @property
    def clear(self) -> np.ndarray:
        """(directions,) the part of each sum that exceeds a standard error."""
        return np.asarray(np.sign(self.steps) * np.maximum(np.abs(self.steps) - np.sqrt(self.luck), 0))


class Evolution(NamedTuple):
    basis: np.ndarray  # (direct weights, directions) turns white noise into perturbations
    typical_gain: np.ndarray  # ()
    rounds: np.ndarray  # ()
    evidence: Evidence | None  # only if it is sparse


def no_evolution(policy: Weights, settings: LeaderFollowerSettings) -> Evolution:
    direct = policy.get(DIRECT, np.zeros((1, 1)))  # a follower of the lots view has none
    size = direct.size
    directions = direct.shape[1] if settings.sparse else min(round(settings.directions), size)
    nothing = Evidence(steps=np.zeros(directions, np.float32), luck=np.zeros((), np.float32))
    return Evolution(
        basis=np.zeros((size, directions), np.float32),
        typical_gain=np.zeros((), np.float32),
        rounds=np.zeros((), np.int32),
        evidence=nothing if settings.sparse else None,
    )


def device_turns(records: Record) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each of this process's devices: its options, and its (turns, Turn) that are in use."""
    shards = (x.addressable_shards for x in (records.options, records.turns, records.turn_count))
    for parts in zip(*shards, strict=True):
        options, turns, count = (np.asarray(part.data)[0] for part in parts)
        yield options, turns[:count]


def option_rows(first: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some turns' options end to end: each one's row, each one's turn, and where each turn's begin."""
    turn, starts = np.repeat(np.arange(len(first)), count), count.cumsum() - count
    return first[turn] + np.arange(len(turn)) - starts[turn], turn, starts


def sensitivity(policy: Weights, records: Record) -> np.ndarray:
    """The Fisher matrix of the direct weights, from the records of all devices."""
    sums = np.zeros((policy[DIRECT].size,) * 2), 0
    for options, turns in device_turns(records):
        first, sizes = (turns[:, Turn._fields.index(name)] for name in ("first", "options"))
        some = np.arange(0, len(turns), int(2 * sizes.sum() / SAMPLED_ROWS) + 1)
        some = some[sizes[some].cumsum() <= SAMPLED_ROWS]
        if len(some):
            more = _fisher(policy, options, first[some], sizes[some])
            sums = sums[0] + more, sums[1] + len(some)
    matrix, total = (_over_processes(np.asarray(x)) for x in sums)
    return np.asarray(matrix / np.maximum(total, 1))


def _over_processes(own: np.ndarray) -> np.ndarray:
    return np.sum(process_allgather(own.astype(np.float32)), 0) if jax.process_count() > 1 else own


@jax.jit
def _scored(policy: Weights, options: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Scores, and their slopes in the direct weights."""
    (scores, goals), features = recorded_scores(policy, options), options[:, Columns.of(policy).features]
    return scores, option_kinds(features)[:, :, None] * jnp.concatenate([features, goals], 1)[:, None]


def _fisher(policy: Weights, options: np.ndarray, first: np.ndarray, count: np.ndarray) -> np.ndarray:
    rows, turn, starts = option_rows(first, count)
    scores, slopes = (
        np.asarray(x)[: len(rows)] for x in _scored(policy, options[np.resize(rows, SAMPLED_ROWS)])
    )
    odds = np.exp(scores - np.maximum.reduceat(scores, starts)[turn])
    chance, slopes = (odds / np.add.reduceat(odds, starts)[turn])[:, None], slopes.reshape(len(rows), -1)
    # Moving all of a turn's scores does nothing.
    slopes = slopes - np.add.reduceat(chance * slopes, starts)[turn]
    return (chance * slopes).T @ slopes


def perturbation_basis(fisher: np.ndarray, directions: int, size: float) -> np.ndarray:
    """(weights, directions) the main independent changes of behaviour, which move the scores equally far.

    Features go together, so plain noise would mostly try one thing: how readily to wait or convert.
    """
    spread = np.sqrt(np.diag(fisher).astype(np.float64))
    scale = (spread > 1e-3 * spread.max()) / np.maximum(spread, 1e-9)
    strengths, axes = (x[..., -directions:] for x in np.linalg.eigh(fisher * scale * scale[:, None]))
    real = strengths > 1e-3
    lengths = real * size / np.sqrt(np.maximum(strengths * real.sum(), 1e-3))
    return (scale[:, None] * axes * lengths).astype(np.float32)


def sparse_basis(fisher: np.ndarray, policy: Weights, size: float) -> np.ndarray:
    """(weights, inputs) the weight for working of each feature that tells a turn's lots apart.

    One that seldom does so is moved further, but not so far that it moves the mean turn as much: then it
    would decide the few turns in which it shows.
    """
    inputs = policy[DIRECT].shape[1]
    spread = np.sqrt(np.diag(fisher)[:inputs].astype(np.float64))
    spread[machine_places(feature_count(policy))] = 0
    spread[inputs - goal_count(policy) :] = 0
    lengths = (spread > 1e-3 * spread.max()) / np.sqrt(np.maximum(spread, 1e-9))
    lengths *= size / max(float(np.linalg.norm(lengths * spread)), 1e-9)
    return (np.eye(len(fisher), inputs) * lengths).astype(np.float32)


class EvolutionStage:
    def __init__(
        self, instances: Sequence[Instance], seed: int, settings: LeaderFollowerSettings, episodes: int
    ) -> None:
        """A round plays about that many `episodes`."""
        self._instances, self._seed, self._settings = instances, seed, settings
        self._windows, self._pairs = list(map(perturbed, instances)), max(episodes // 2, 1)

    def begin(self, policy: Weights, records: Record) -> Evolution:
        blank, fisher = no_evolution(policy, self._settings), sensitivity(policy, records)
        size = PERTURBATION * self._settings.nudge
        if self._settings.sparse:
            return blank._replace(basis=sparse_basis(fisher, policy, size))
        return blank._replace(basis=perturbation_basis(fisher, blank.basis.shape[1], size))

    def round(
        self, floors: Floors, policy: Weights, evolution: Evolution, number: int, spent: float
    ) -> tuple[Floors, Weights, Evolution, dict[str, float]]:
        """The share `spent` of this stage is over."""
        settings, random = self._settings, np.random.default_rng([self._seed, number, 4])
        noise = random.standard_normal((self._pairs, evolution.basis.shape[1]), np.float32)
        noise = np.sign(noise) if settings.sparse else noise
        (scores, jobs), floors = self._play(floors, policy, noise @ evolution.basis.T, number * self._pairs)
        plus, minus = scores.T
        # As a share of the cost, so that a light load counts as much as a heavy one.
        gains = (plus - minus) / (settings.least_cost + np.maximum(1 - (plus + minus) / 2, 0))
        typical, rounds = float(evolution.typical_gain), int(evolution.rounds) + 1
        typical += (np.abs(gains).mean() - typical) / min(rounds, MEMORY)
        rate = settings.evolution_rate * min(1, 1.5 * (1 - spent), (TRUSTED_PAIRS / self._pairs) ** 0.5)
        if settings.sparse:
            rate /= (1 + rounds * min(self._pairs, TRUSTED_PAIRS) / SETTLING_PAIRS) ** 0.5
        lengths = rate * np.clip(gains / max(typical, 1e-9), -OUTLIER, OUTLIER)
        step, evidence = lengths @ noise, evolution.evidence
        if before := evidence:
            steps, luck = (
                np.asarray(x, np.float32) for x in (before.steps + step, before.luck + lengths @ lengths)
            )
            evidence = Evidence(steps=steps, luck=luck)
            step = evidence.clear - before.clear
        after = evolution._replace(
            typical_gain=np.asarray(typical, np.float32),
            rounds=np.asarray(rounds, np.int32),
            evidence=evidence,
        )
        figures = {"episodes": 2.0 * self._pairs, "dispatches": float(jobs.sum())}
        return floors, _moved(policy, evolution.basis @ step), after, figures

    def _play(
        self, floors: Floors, policy: Weights, perturbations: np.ndarray, first: int
    ) -> tuple[np.ndarray, Floors]:
        """(2, pairs, 2) scores and jobs, with each added and subtracted. The processes take turns."""
        processes, results = jax.process_count(), np.zeros((2, len(perturbations), 2), np.float32)
        pairs, sides = np.divmod(np.arange(jax.process_index(), 2 * len(perturbations), processes), 2)
        which, after = (first + pairs) % len(floors), list(floors)
        for i in np.unique(which):
            instance, pair, side = (
                on_floors(self._windows[i], floors[i]),
                pairs[which == i],
                sides[which == i],
            )
            policies = [
                Greedy(_moved(policy, perturbation))
                for perturbation in perturbations[pair] * (1 - 2 * side[:, None])
            ]
            numbers = FIRST_EPISODE + (first + pair) % FIRST_EPISODE
            played, _ = play_each(
                instance.arrays, policies, practice_episodes(instance, self._seed, TRAINING, numbers)
            )
            results[:, pair, side] = objective(instance.arrays, played), played.jobs
            if before := floors[i]:
                best_last = np.argsort(results[0, pair, side])
                ends = jax.tree.map(itemgetter(best_last), played.floor)
                after[i] = moved_on(self._instances[i], before, numbers[best_last], ends)
        if processes > 1 and any(after):
            after = jax.tree.map(np.asarray, broadcast_one_to_all(after))
        return _over_processes(results), tuple(after)


def _moved(policy: Weights, change: np.ndarray) -> Weights:
    return {**policy, DIRECT: policy[DIRECT] + change.astype(np.float32).reshape(policy[DIRECT].shape)}

"""Search that biases the policy: by evolution on whole schedules, or by branching stretch by stretch."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding

from jaxfab.env.observation import FEATURES, PLANT_WIDTH
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import State
from jaxfab.floor.timing import slack
from jaxfab.policies.leader_follower import Goals, Scored, best_action, lead, no_goals, with_first_layer
from jaxfab.policies.older_leaders import BIASES, product_bias
from jaxfab.policies.weights import Weights
from jaxfab.search.incumbent import Incumbent
from jaxfab.sim.episodes import Episode, begin_kernel
from jaxfab.sim.rollout import RolloutCarry, fresh, play
from jaxfab.sim.scoring import Outcome, job_reward, objective, outcome
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh
from jaxfab.xla.kernel import kernel
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import get, uniform
from jaxfab.xla.stored import Stored

# The `fast` policy with biases on its scores, run in batches from one state.

T = TypeVar("T")
BATCH = 16  # whatever the number of devices, so that a seed gives one schedule everywhere


class Biases(NamedTuple):
    goals: Array  # (S, BIASES) at each product's first step
    features: Array  # (PLANT_WIDTH,) a weight on each of the first features
    steps: Array  # (S,)
    machines: Array  # (M,) on waiting
    seed: Array  # () of the noise
    noise: Array  # () its size
    noise_until: Array  # () minute; rewards fade after it
    discount_horizon: Array  # () minutes
    until: Array  # () minute at which to pause

    def but(self, **values: object) -> "Biases":
        """With other values of the same types, so that nothing is compiled again."""
        return self._replace(**{name: on_host(x, getattr(self, name).dtype) for name, x in values.items()})


def no_biases(arrays: FactoryArrays) -> Biases:
    return Biases(
        goals=on_host(np.zeros((len(arrays.steps.setup), len(BIASES))), np.float32),
        features=on_host(np.zeros(PLANT_WIDTH), np.float32),
        steps=on_host(np.zeros(len(arrays.steps.setup)), np.float32),
        machines=on_host(np.zeros(len(arrays.station_size)), np.float32),
        seed=on_host(0, np.uint32),
        noise=on_host(0, np.float32),
        noise_until=on_host(0),
        discount_horizon=on_host(1, np.float32),
        until=on_host(NEVER),
    )


class SearchCarry(NamedTuple):
    goals: Goals
    earned: Array  # () faded reward


Progress = RolloutCarry[SearchCarry]


class BiasedPolicy(NamedTuple):
    weights: Weights
    biases: Biases

    def prepared(self, arrays: FactoryArrays) -> "BiasedPolicy":
        return self._replace(weights=with_first_layer(self.weights, arrays))

    def init(self, arrays: FactoryArrays) -> SearchCarry:
        return SearchCarry(no_goals(self.weights, arrays), jnp.float32(0))

    def act(self, arrays: FactoryArrays, state: State, carry: SearchCarry) -> tuple[Array, SearchCarry]:
        biases, machine = self.biases, state.turn.machine
        size = jnp.where(state.now < biases.noise_until, biases.noise, 0)

        def bias(option: Scored) -> Array:
            step = jnp.where(option.waits, 0, option.choice.step)
            own = jnp.where(option.waits, get(biases.machines, machine), get(biases.steps, step))
            noise = uniform(biases.seed, step) + uniform(biases.seed, step, machine, state.totals.turns) - 1
            lost = option.features[FEATURES.index("lost")] > 0
            own += product_bias(arrays, biases.goals, option.step, option.choice, option.waits, lost)
            return own + option.features[:PLANT_WIDTH] @ biases.features + size * noise

        goals = lead(self.weights, arrays, state, carry.goals)
        return best_action(self.weights, arrays, state, goals, bias), carry._replace(goals=goals)

    def update(self, arrays: FactoryArrays, state: State, carry: SearchCarry) -> SearchCarry:
        fade = jnp.exp(
            -jnp.maximum(state.started.end - self.biases.noise_until, 0) / self.biases.discount_horizon
        )
        earned = carry.earned + fade * job_reward(arrays, state)
        return carry._replace(earned=earned)


class BiasedRollouts:
    def __init__(self, arrays: FactoryArrays, weights: Weights, episode: Episode, log_rows: int) -> None:
        self.arrays, self.book = arrays, episode.book
        self._mesh = local_mesh(1 << min(jax.local_device_count("cpu"), BATCH).bit_length() - 1)
        self._fixed = self.shared((arrays, weights))
        self.start = self.shared(_start(arrays, BiasedPolicy(weights, no_biases(arrays)), episode, log_rows))

    def shared(self, tree: T) -> T:
        return jax.device_put(tree, NamedSharding(self._mesh, SHARED))

    def run(self, start: Progress, batch: list[Biases]) -> "RolloutBatch":
        """Run up to BATCH sets of biases on from `start`."""
        spare = [batch[0].but(until=0)] * (BATCH - len(batch))
        # Deal the batch out like cards, so that a short one still uses every device.
        order = np.arange(BATCH).reshape(-1, self._mesh.size).T.ravel()
        stacked = jax.tree.map(lambda *x: np.stack(x)[order], *batch, *spare)
        ends, played, lost = _runner(self._mesh)(*self._fixed, start, stacked)
        return RolloutBatch(self.arrays, ends, played, lost, np.argsort(order)[: len(batch)])


class RolloutBatch:
    """Where a batch ended. Only what is asked for is copied from the devices."""

    def __init__(
        self, arrays: FactoryArrays, ends: Progress, played: Outcome, lost: Array, places: np.ndarray
    ) -> None:
        self._ends, self._places = ends, places
        self.played: Outcome = jax.tree.map(lambda x: np.asarray(x)[places], played)  # if they ran to the end
        self.score = np.asarray(objective(arrays, self.played)) - self.played.unfinished
        self.lost = np.asarray(lost)[places]  # (batch, L) the lots that are late, or can no longer be on time
        self.earned = np.asarray(ends.carry.earned)[places]

    def log(self, i: int) -> np.ndarray:
        return np.asarray(self._ends.log)[self._places[i]]

    def progress(self, i: int) -> Progress:
        return jax.tree.map(lambda x: np.asarray(x)[self._places[i]], self._ends)


@jax.jit(static_argnums=3)
def _start(arrays: FactoryArrays, policy: BiasedPolicy, episode: Episode, log_rows: int) -> Progress:
    return fresh(begin_kernel(arrays, episode), policy.init(arrays), log_rows)


def _lost(arrays: FactoryArrays, state: State) -> Array:
    def spare(lot: Array, step: Array, minute: Array) -> Array:
        return slack(arrays, state, lot, step, minute)

    lots = state.lots
    ready = jnp.where(lots.step > 0, jnp.maximum(lots.arrival, state.now), lots.arrival)
    return (state.book.step > 0) & (jax.vmap(spare)(jnp.arange(len(ready)), lots.step, ready) < 0)


@cache
def _runner(on: Mesh) -> Callable[..., tuple[Progress, Outcome, Array]]:
    def run(
        arrays: FactoryArrays, weights: Weights, start: Progress, batch: Biases
    ) -> tuple[Progress, Outcome, Array]:
        start = start._replace(carry=start.carry._replace(earned=jnp.float32(0)))

        def one(biases: Biases) -> tuple[Progress, Outcome, Array]:
            end = kernel(play)(arrays, BiasedPolicy(weights, biases), start, biases.until)
            return end, outcome(arrays, end.state, end.decisions), _lost(arrays, end.state)

        return lax.map(one, batch)

    return Stored(run, (SHARED, SHARED, SHARED, SPLIT), on, "the search by rollouts")


# Build a long schedule stretch by stretch: branch from the best prefix, look ahead, keep the best branch.
#
# Most branches try other goals for a product whose lots the last look ahead saw become lost. The winner's
# goals stay until a later branch changes them. The other branches add noise to the scores of their first
# stretch.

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


# Evolve biases of the policy's scores, judged on whole schedules.

# Perturbations are this much larger while the floor gets stuck: a policy may be sure of the choice at fault.
BOLD = 12.0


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
        winner = int(np.argmax(ends.score))
        if ends.score[winner] >= best:
            parent, best, stuck = batch[winner], ends.score[winner], bool(ends.played.unfinished[winner])
            incumbent.update(ends.log(winner))
        rollouts -= len(batch)
        incumbent.spend(len(batch))
    return parent


def _mutant(arrays: FactoryArrays, parent: Biases, size: float, random: np.random.Generator) -> Biases:
    def perturbations(count: int) -> np.ndarray:
        """From a few large ones to many smaller ones."""
        share = float(count) ** -random.uniform(0, 1)
        hit = (random.random(count) < share) | (np.arange(count) == random.integers(count))
        change = random.normal(size=count) * hit * size * random.uniform(0.5, 3) / hit.sum() ** 0.25
        return change.astype(np.float32)

    def perturbed(vector: Array, change: np.ndarray) -> Array:
        return vector + np.pad(change, (0, len(vector) - len(change)))

    steps, kind = int(arrays.step_count), random.random()
    if kind < 0.3:
        return parent.but(features=parent.features + 0.6 * perturbations(len(parent.features)))
    if kind < 0.6:
        product = np.asarray(arrays.steps.product)[:steps]
        return parent.but(steps=perturbed(parent.steps, perturbations(product.max() + 1)[product]))
    if kind < 0.85:
        return parent.but(steps=perturbed(parent.steps, perturbations(steps)))
    return parent.but(machines=perturbed(parent.machines, perturbations(int(arrays.machine_count))))

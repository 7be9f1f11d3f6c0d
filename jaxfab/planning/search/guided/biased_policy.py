"""The `fast` policy with biases on its scores, run in batches from one state."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding

from jaxfab.env.observation import FEATURES
from jaxfab.policies.fast.policy import Goals, Scored, best_action, lead, no_goals
from jaxfab.policies.fast.product_leader import BIASES, product_bias
from jaxfab.policies.weights import Weights
from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode, begin_kernel
from jaxfab.sim.encoding.padding import on_host
from jaxfab.sim.floor.timing import slack
from jaxfab.sim.rollouts.rollout import RolloutCarry, fresh, play
from jaxfab.sim.scoring.figures import Outcome, outcome
from jaxfab.sim.scoring.objective import objective
from jaxfab.sim.scoring.rewards import job_reward
from jaxfab.sim.state import State
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh, sharded
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, uniform

T = TypeVar("T")
BATCH = 16  # whatever the number of devices, so that a seed gives one schedule everywhere


class Biases(NamedTuple):
    goals: Array  # (S, BIASES) at each product's first step
    features: Array  # (features,) a weight on each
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
        features=on_host(np.zeros(len(FEATURES)), np.float32),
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
            return own + option.features[: len(FEATURES)] @ biases.features + size * noise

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
        self.merit = np.asarray(objective(arrays, self.played)) - self.played.unfinished
        self.lost = np.asarray(lost)[places]  # (batch, L) the lots that are late, or can no longer be on time
        self.earned = np.asarray(ends.carry.earned)[places]

    def log(self, i: int) -> np.ndarray:
        return np.asarray(self._ends.log)[self._places[i]]

    def progress(self, i: int) -> Progress:
        return jax.tree.map(lambda x: np.asarray(x)[self._places[i]], self._ends)


@jax.jit(static_argnums=3)
def _start(arrays: FactoryArrays, policy: BiasedPolicy, episode: Episode, log_rows: int) -> Progress:
    return fresh(arrays, policy, begin_kernel(arrays, episode), log_rows)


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

    return sharded(run, (SHARED, SHARED, SHARED, SPLIT), SPLIT, on)

"""The `fast` policy with biases on its scores, run in batches from one state."""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding

from jaxfab.env.observation import FEATURES
from jaxfab.planning.search.guided.running_score import Score, no_score, tally
from jaxfab.policies.fast.policy import Goals, Scored, best_action, lead, no_goals
from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode, begin_kernel
from jaxfab.sim.rollouts.rollout import RolloutCarry, fresh, play
from jaxfab.sim.scoring.rewards import job_reward
from jaxfab.sim.state import State
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh, sharded
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, uniform

BATCH = 16  # whatever the number of devices, so that a seed gives one schedule everywhere


class Biases(NamedTuple):
    features: Any  # (features,) a weight on each
    steps: Any  # (S,)
    machines: Any  # (M,) on waiting
    seed: Any  # () of the noise
    noise: Any  # () its size
    noise_until: Any  # () minute; rewards fade after it
    discount_horizon: Any  # () minutes
    until: Any  # () minute at which to pause


def no_biases(arrays: FactoryArrays) -> Biases:
    vectors = (
        np.zeros(n, np.float32)
        for n in (len(FEATURES), len(arrays.steps.setup), len(arrays.machines.first_qualification))
    )
    return Biases._make((*vectors, np.uint32(0), np.float32(0), np.int32(0), np.float32(1), np.int32(NEVER)))


class SearchCarry(NamedTuple):
    goals: Goals
    score: Score
    earned: Array  # () faded reward


class BiasedPolicy(NamedTuple):
    weights: Any
    biases: Biases

    def init(self, arrays: FactoryArrays) -> SearchCarry:
        return SearchCarry(no_goals(self.weights, arrays), no_score(), jnp.float32(0))

    def act(self, arrays: FactoryArrays, state: State, carry: SearchCarry) -> tuple[Array, SearchCarry]:
        biases, machine = self.biases, state.turn.machine
        size = jnp.where(state.now < biases.noise_until, biases.noise, 0)

        def bias(option: Scored) -> Array:
            step = jnp.where(option.waits, 0, option.choice.step)
            own = jnp.where(option.waits, get(biases.machines, machine), get(biases.steps, step))
            noise = uniform(biases.seed, step) + uniform(biases.seed, step, machine, state.totals.turns) - 1
            return own + option.features @ biases.features + size * noise

        goals, _ = lead(self.weights, arrays, state, carry.goals, ())
        return best_action(self.weights, arrays, state, goals, bias), carry._replace(goals=goals)

    def update(self, arrays: FactoryArrays, state: State, carry: SearchCarry) -> SearchCarry:
        fade = jnp.exp(
            -jnp.maximum(state.started.end - self.biases.noise_until, 0) / self.biases.discount_horizon
        )
        earned = carry.earned + fade * job_reward(arrays, state)
        return SearchCarry(carry.goals, tally(arrays, state, carry.score), earned)


class BiasedRollouts:
    def __init__(self, arrays: FactoryArrays, weights: Any, episode: Episode, log_rows: int) -> None:
        self.arrays = arrays
        self._mesh = local_mesh(1 << min(jax.local_device_count(), BATCH).bit_length() - 1)
        self._fixed = self.shared((arrays, weights))
        self.start: RolloutCarry = self.shared(_start(arrays, weights, episode, log_rows))

    def shared(self, tree: Any) -> Any:
        return jax.device_put(tree, NamedSharding(self._mesh, SHARED))

    def run(self, start: RolloutCarry, batch: list[Biases]) -> "RolloutBatch":
        """Run up to BATCH sets of biases on from `start`."""
        spare = [batch[0]._replace(until=np.int32(0))] * (BATCH - len(batch))
        # Deal the batch out like cards, so that a short one still uses every device.
        order = np.arange(BATCH).reshape(-1, self._mesh.size).T.ravel()
        stacked = jax.tree.map(lambda *x: np.stack(x)[order], *batch, *spare)
        ends = _runner(self._mesh)(*self._fixed, start, stacked)
        return RolloutBatch(ends, np.argsort(order)[: len(batch)])


class RolloutBatch:
    """Where a batch ended. Only what is asked for is copied from the devices."""

    def __init__(self, ends: RolloutCarry, places: np.ndarray) -> None:
        self._ends, self._places = ends, places

    def column(self, tree: Any) -> Any:
        return jax.tree.map(lambda x: np.asarray(x)[self._places], tree)

    @property
    def notes(self) -> SearchCarry:
        return self.column(self._ends.carry)

    def log(self, i: int) -> np.ndarray:
        return np.asarray(self._ends.log)[self._places[i]]

    def progress(self, i: int) -> RolloutCarry:
        return jax.tree.map(lambda x: np.asarray(x)[self._places[i]], self._ends)


@jax.jit(static_argnums=3)
def _start(arrays: FactoryArrays, weights: Any, episode: Episode, log_rows: int) -> RolloutCarry:
    return fresh(arrays, BiasedPolicy(weights, None), begin_kernel(arrays, episode), log_rows)  # type: ignore[arg-type]


@cache
def _runner(on: Mesh) -> Any:
    def run(arrays: FactoryArrays, weights: Any, start: RolloutCarry, batch: Biases) -> RolloutCarry:
        start = start._replace(carry=start.carry._replace(earned=jnp.float32(0)))
        return lax.map(lambda b: kernel(play)(arrays, BiasedPolicy(weights, b), start, b.until), batch)

    return sharded(run, (SHARED, SHARED, SHARED, SPLIT), SPLIT, on)

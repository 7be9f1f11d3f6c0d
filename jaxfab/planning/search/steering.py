"""The `fast` policy with biases on its scores, run in batches from one state."""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding

from jaxfab.env.devices import SHARED, SPLIT, local_mesh, sharded
from jaxfab.env.episodes import Episode, begin_kernel
from jaxfab.env.kernel import kernel
from jaxfab.env.observation import FEATURES
from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.rewards import job_reward
from jaxfab.env.rollout import Progress, fresh, play
from jaxfab.env.scalar import get, uniform
from jaxfab.env.state import State
from jaxfab.planning.search.record import Score, no_score, tally
from jaxfab.policies.fast import Goals, Scored, best_action, lead, no_goals

BATCH = 16  # whatever the number of devices, so that a seed gives one schedule everywhere


class Biases(NamedTuple):
    features: Any  # (features,) a weight on each
    steps: Any  # (S,)
    machines: Any  # (M,) on waiting
    seed: Any  # () of the noise
    noise: Any  # () its size
    noise_until: Any  # () minute; rewards fade after it
    fading: Any  # () minutes
    until: Any  # () minute at which to pause


def no_biases(plant: Plant) -> Biases:
    vectors = (
        np.zeros(n, np.float32) for n in (len(FEATURES), len(plant.steps.setup), len(plant.machines.menu))
    )
    return Biases._make((*vectors, np.uint32(0), np.float32(0), np.int32(0), np.float32(1), np.int32(NEVER)))


class Notes(NamedTuple):
    goals: Goals
    score: Score
    earned: Array  # () faded reward


class Steered(NamedTuple):
    weights: Any
    biases: Biases

    def remember(self, plant: Plant) -> Notes:
        return Notes(no_goals(plant), no_score(), jnp.float32(0))

    def choose(self, plant: Plant, state: State, memory: Notes) -> tuple[Array, Notes]:
        biases, machine = self.biases, state.turn.machine
        size = jnp.where(state.now < biases.noise_until, biases.noise, 0)

        def bias(option: Scored) -> Array:
            step = jnp.where(option.waits, 0, option.choice.step)
            own = jnp.where(option.waits, get(biases.machines, machine), get(biases.steps, step))
            noise = uniform(biases.seed, step) + uniform(biases.seed, step, machine, state.totals.turns) - 1
            return own + option.features @ biases.features + size * noise

        goals, _ = lead(self.weights, plant, state, memory.goals, ())
        return best_action(self.weights, plant, state, goals, bias), memory._replace(goals=goals)

    def note(self, plant: Plant, state: State, memory: Notes) -> Notes:
        fade = jnp.exp(-jnp.maximum(state.started.end - self.biases.noise_until, 0) / self.biases.fading)
        earned = memory.earned + fade * job_reward(plant, state)
        return Notes(memory.goals, tally(plant, state, memory.score), earned)


class Steering:
    def __init__(self, plant: Plant, weights: Any, episode: Episode, log_rows: int) -> None:
        self.plant = plant
        self._mesh = local_mesh(1 << min(jax.local_device_count(), BATCH).bit_length() - 1)
        self._fixed = self.shared((plant, weights))
        self.start: Progress = self.shared(_start(plant, episode, log_rows))

    def shared(self, tree: Any) -> Any:
        return jax.device_put(tree, NamedSharding(self._mesh, SHARED))

    def run(self, start: Progress, batch: list[Biases]) -> "Ends":
        """Run up to BATCH sets of biases on from `start`."""
        spare = [batch[0]._replace(until=np.int32(0))] * (BATCH - len(batch))
        # Deal the batch out like cards, so that a short one still uses every device.
        order = np.arange(BATCH).reshape(-1, self._mesh.size).T.ravel()
        stacked = jax.tree.map(lambda *x: np.stack(x)[order], *batch, *spare)
        ends = _runner(self._mesh)(*self._fixed, start, stacked)
        return Ends(ends, np.argsort(order)[: len(batch)])


class Ends:
    """Where a batch ended. Only what is asked for is copied from the devices."""

    def __init__(self, ends: Progress, places: np.ndarray) -> None:
        self._ends, self._places = ends, places

    def column(self, tree: Any) -> Any:
        return jax.tree.map(lambda x: np.asarray(x)[self._places], tree)

    @property
    def notes(self) -> Notes:
        return self.column(self._ends.memory)

    def log(self, i: int) -> np.ndarray:
        return np.asarray(self._ends.log)[self._places[i]]

    def progress(self, i: int) -> Progress:
        return jax.tree.map(lambda x: np.asarray(x)[self._places[i]], self._ends)


@jax.jit(static_argnums=2)
def _start(plant: Plant, episode: Episode, log_rows: int) -> Progress:
    return fresh(plant, Steered(None, None), begin_kernel(plant, episode), log_rows)  # type: ignore[arg-type]


@cache
def _runner(on: Mesh) -> Any:
    def run(plant: Plant, weights: Any, start: Progress, batch: Biases) -> Progress:
        start = start._replace(memory=start.memory._replace(earned=jnp.float32(0)))
        return lax.map(lambda b: kernel(play)(plant, Steered(weights, b), start, b.until), batch)

    return sharded(run, (SHARED, SHARED, SHARED, SPLIT), SPLIT, on)

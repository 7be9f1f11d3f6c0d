"""Draw batches of episodes and play them on all cores."""

from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from jaxfab.env.devices import SHARED, SPLIT, local_mesh, sharded
from jaxfab.env.episodes import Episode, draw
from jaxfab.env.plant import Plant
from jaxfab.env.problem import Problem
from jaxfab.env.rollout import Chooser, Outcome, outcome, rollout

# Separate streams of episodes: no seed makes a test episode one that was trained or validated on.
TRAINING, VALIDATION, TEST = 0, 1, 2


def draw_episodes(problem: Problem, seed: int, stream: int, numbers: Any) -> Episode:
    """The episodes with these numbers. Each depends on the seed, the stream and its own number alone."""
    return _draw(problem, np.uint32(seed % 2**32), np.uint32(stream), np.asarray(numbers, np.uint32))


@jax.jit
def _draw(problem: Problem, seed: Array, stream: Array, numbers: Array) -> Episode:
    key = jax.random.fold_in(jax.random.key(seed), stream)
    return lax.map(lambda number: draw(*problem, jax.random.fold_in(key, number)), numbers)


def play_episodes(
    plant: Plant, policy: Chooser, episodes: Episode, log_rows: int = 0, devices: int | None = None
) -> tuple[Outcome, np.ndarray]:
    """Each episode's outcome, and its (log_rows, 6) log of `Started` jobs, as NumPy arrays."""
    count = len(episodes.seed)
    on = local_mesh(min(count, devices or count))
    rows = np.arange(-(-count // on.size) * on.size) % count
    episodes = jax.tree.map(lambda x: np.asarray(x)[rows], episodes)
    played = _player(on, log_rows)(plant, policy, episodes)
    return jax.tree.map(lambda x: np.asarray(x)[:count], played)


@cache
def _player(on: Mesh, log_rows: int) -> Any:
    def play(plant: Plant, policy: Chooser, episodes: Episode) -> tuple[Outcome, Array]:
        def one(episode: Episode) -> tuple[Outcome, Array]:
            end = rollout(plant, policy, episode, log_rows)
            return outcome(plant, end.state, end.decisions), end.log

        return lax.map(one, episodes)

    return sharded(play, (SHARED, SHARED, SPLIT), SPLIT, on)

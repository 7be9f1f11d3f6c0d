"""Draw batches of episodes and play them on all cores."""

from collections.abc import Callable, Sequence
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode, draw
from jaxfab.sim.encoding.instance import Instance
from jaxfab.sim.rollouts.rollout import TurnPolicy, rollout
from jaxfab.sim.scoring.figures import Outcome, outcome
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh, sharded

# Separate streams of episodes: no seed makes a test episode one that was trained or validated on.
TRAINING, VALIDATION, TEST = 0, 1, 2
DRAWN = 16  # episodes at most on a device in one call, so that any count shares one compiled program


def draw_episodes(instance: Instance, seed: int, stream: int, numbers: Sequence[int] | np.ndarray) -> Episode:
    """The episodes with these numbers. Each depends on the seed, the stream and its own number alone."""
    numbers = np.asarray(numbers, np.uint32)
    given = instance, np.uint32(seed % 2**32), np.uint32(stream)
    on = local_mesh(1 if len(numbers) <= DRAWN else None)
    parts, real = [], []
    for some in np.split(numbers, range(DRAWN * on.size, len(numbers), DRAWN * on.size)):
        shares = np.array_split(some, on.size)
        counts = np.array([len(share) for share in shares], np.int32)
        parts.append(_drawer(on)(*given, np.concatenate([np.resize(s, DRAWN) for s in shares]), counts))
        real.append((np.arange(DRAWN) < counts[:, None]).ravel())
    kept = np.concatenate(real)
    return jax.tree.map(lambda *x: np.concatenate(x)[kept], *parts)


@cache
def _drawer(on: Mesh) -> Callable[..., Episode]:
    return sharded(_draw, (SHARED, SHARED, SHARED, SPLIT, SPLIT), SPLIT, on)


def _draw(instance: Instance, seed: Array, stream: Array, numbers: Array, counts: Array) -> Episode:
    key = jax.random.fold_in(jax.random.key(seed), stream)

    def one(i: Array) -> Episode:
        return draw(instance.arrays, instance.source, jax.random.fold_in(key, numbers[i]))

    def fill(i: Array, batch: Episode) -> Episode:
        return jax.tree.map(lambda rows, row: rows.at[i].set(row), batch, one(i))

    blank = jax.tree.map(lambda x: jnp.zeros((DRAWN, *x.shape), x.dtype), jax.eval_shape(one, counts[0]))
    return lax.fori_loop(0, counts[0], fill, blank)


def play_episodes(
    arrays: FactoryArrays, policy: TurnPolicy, episodes: Episode, log_rows: int = 0
) -> tuple[Outcome, np.ndarray]:
    """Each episode's outcome, and its (log_rows, 6) log of `DispatchedJob` jobs, as NumPy arrays."""
    count = len(episodes.seed)
    on = local_mesh(count)
    rows = np.arange(-(-count // on.size) * on.size) % count
    episodes = jax.tree.map(lambda x: np.asarray(x)[rows], episodes)
    played = _player(on, log_rows)(arrays, policy, episodes)
    return jax.tree.map(lambda x: np.asarray(x)[:count], played)


@cache
def _player(on: Mesh, log_rows: int) -> Callable[..., tuple[Outcome, Array]]:
    def play(arrays: FactoryArrays, policy: TurnPolicy, episodes: Episode) -> tuple[Outcome, Array]:
        def one(episode: Episode) -> tuple[Outcome, Array]:
            end = rollout(arrays, policy, episode, log_rows)
            return outcome(arrays, end.state, end.decisions), end.log

        return lax.map(one, episodes)

    return sharded(play, (SHARED, SHARED, SPLIT), SPLIT, on)

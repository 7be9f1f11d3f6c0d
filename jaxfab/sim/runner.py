"""Draw batches of episodes and play them on all cores."""

from collections.abc import Callable, Sequence
from functools import cache
from operator import itemgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from jaxfab.floor.arrays import FactoryArrays
from jaxfab.sim.episodes import Episode, Warmed, draw, from_floor, goes_on
from jaxfab.sim.instance import Instance
from jaxfab.sim.rollout import TurnPolicy, rollout
from jaxfab.sim.scoring import Outcome, outcome
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh
from jaxfab.xla.padding import on_host
from jaxfab.xla.stored import Stored

# Separate streams of episodes: no seed makes a test episode one that was trained or validated on.
TRAINING, VALIDATION, TEST, WARM_UP = range(4)
DRAWN = 16  # episodes at most on a device in one call, so that any count shares one compiled program
PLAYED, PLAYED_LOTS = 8, 32768  # likewise, or as many as have room for those lots, since each call costs
BRIEF_LOG = 2048  # jobs: such a book plays in milliseconds, so its user waits only for the compiler
T = TypeVar("T")


def draw_episodes(instance: Instance, seed: int, stream: int, numbers: Sequence[int] | np.ndarray) -> Episode:
    """The episodes with these numbers. Each depends on the seed, the stream and its own number alone."""
    numbers = np.asarray(numbers, np.uint32)
    if isinstance(instance.source, Warmed):
        return instance.source.episodes(seed % 2**32, stream, numbers)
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
    return Stored(_draw, (SHARED, SHARED, SHARED, SPLIT, SPLIT), on, "the draw of episodes")


def episode_key(seed: Array, stream: Array | int, number: Array) -> Array:
    return jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), stream), number)


def _draw(instance: Instance, seed: Array, stream: Array, numbers: Array, counts: Array) -> Episode:
    def one(i: Array) -> Episode:
        return draw(instance.arrays, instance.source, episode_key(seed, stream, numbers[i]))

    return _first_rows(one, counts[0], DRAWN)


def practice_episodes(
    instance: Instance, seed: int, stream: int, numbers: Sequence[int] | np.ndarray
) -> Episode:
    """As drawn, but an order book runs to its last lot, as it will when it is scheduled."""
    to_the_end = np.full(len(numbers), not goes_on(instance.source))
    return draw_episodes(instance, seed, stream, numbers)._replace(to_the_end=on_host(to_the_end, np.bool_))


def play_episodes(
    arrays: FactoryArrays, policy: TurnPolicy, episodes: Episode, log_rows: int = 0
) -> tuple[Outcome, np.ndarray]:
    """Each episode's outcome, and its (log_rows, 9) log of `DispatchedJob` jobs, as NumPy arrays."""
    return play_each(arrays, [policy] * len(episodes.seed), episodes, log_rows)


def play_each(
    arrays: FactoryArrays, policies: Sequence[TurnPolicy], episodes: Episode, log_rows: int = 0
) -> tuple[Outcome, np.ndarray]:
    """The same with a policy for each episode. They may differ in their arrays' values alone."""
    count = len(policies)
    on = local_mesh(count if log_rows else None)
    most = min(max(PLAYED, PLAYED_LOTS // episodes.book.step.shape[1]), 8 * PLAYED)
    each = -(-count // on.size) if log_rows else most  # logs are too large to pad
    given = jax.tree.map(lambda *x: np.stack(x), *policies), jax.tree.map(np.asarray, episodes)
    parts, places = [], []
    for first in range(0, count, each * on.size):
        # Dealt out like cards, so that neighbours, which tend to be equally long, run side by side.
        rows = first + np.arange(each * on.size).reshape(each, on.size).T
        counts = (rows < count).sum(1, dtype=np.int32)
        dealt = jax.tree.map(itemgetter(rows.ravel() % count), given)
        parts.append(_player(on, log_rows)(arrays, *dealt, counts))
        places.append(rows.ravel())
    order = np.argsort(np.concatenate(places))[:count]
    return jax.tree.map(lambda *x: np.concatenate(x)[order], *parts)


def episode_log(arrays: FactoryArrays, policy: TurnPolicy, episodes: Episode, log_rows: int) -> np.ndarray:
    """The log of a batch's only episode. Without the figures, its program is quicker to compile and load."""
    return np.asarray(_logger(local_mesh(1), log_rows)(arrays, policy, episodes))


@cache
def _logger(on: Mesh, log_rows: int) -> Callable[..., Array]:
    def play(arrays: FactoryArrays, policy: TurnPolicy, episodes: Episode) -> Array:
        return rollout(
            arrays, policy, policy.init(arrays), jax.tree.map(itemgetter(0), episodes), log_rows
        ).log

    brief = log_rows <= BRIEF_LOG
    return Stored(play, (SHARED, SHARED, SPLIT), on, "the simulator for a book", log_rows, brief=brief)


@cache
def _player(on: Mesh, log_rows: int) -> Callable[..., tuple[Outcome, Array]]:
    def play(
        arrays: FactoryArrays, policies: TurnPolicy, episodes: Episode, counts: Array
    ) -> tuple[Outcome, Array]:
        def one(i: Array) -> tuple[Outcome, Array]:
            policy, episode = jax.tree.map(itemgetter(i), (policies, episodes))
            own = from_floor(arrays, episode)
            end = rollout(own, policy, policy.init(own), episode, log_rows)
            return outcome(own, end.state, end.decisions)._replace(floor=episode.floor and end.state), end.log

        return _first_rows(one, counts[0], len(episodes.seed))

    brief = 0 < log_rows <= BRIEF_LOG
    return Stored(
        play, (SHARED, SPLIT, SPLIT, SPLIT), on, "the simulator with a policy", log_rows, brief=brief
    )


def _first_rows(one: Callable[[Array], T], count: Array, rows: int) -> T:
    """A batch whose first `count` rows are `one(i)`, and the others 0."""
    traced = jax.jit(one)  # so that it is traced once

    def fill(i: Array, batch: T) -> T:
        return jax.tree.map(lambda column, cell: column.at[i].set(cell), batch, traced(i))

    blank = jax.tree.map(lambda x: jnp.zeros((rows, *x.shape), x.dtype), jax.eval_shape(traced, count))
    return lax.fori_loop(jnp.int32(0), count, fill, blank)

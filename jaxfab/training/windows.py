"""The episodes on which a steady factory is trained: stretches of its life that begin on a warm floor."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh

from jaxfab.common.errors import InputError
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.model import Factory, Lot, limits
from jaxfab.planning.evaluation import overflow_cause
from jaxfab.policies.rules import named_rule
from jaxfab.sim.episodes import Episode, Steady, Warmed, begin_kernel
from jaxfab.sim.instance import Instance, drawn_episodes, episode_jobs
from jaxfab.sim.runner import WARM_UP, draw_episodes, play_episodes
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh
from jaxfab.xla.padding import on_host
from jaxfab.xla.stored import Stored

FLOORS = 8
# In typical lots' work: the warm-up from an empty floor and from one with lots in process, a window on which
# a policy is judged, its first part that counts for nothing, and how long a floor is gone on with.
FROM_EMPTY, FROM_WIP, JUDGED, SETTLING, LIFE = 10, 2, 2, 0.5, 8
WARM_UP_JOBS, JUDGED_JOBS, RECORDED_JOBS = 1_000_000, 2_000_000, 100_000  # at most
ROWS = 1 / 8  # share of the lots' rows that a recorded window's releases may take
CROWDED = 1.25  # times a warm floor's lots. A full fab would take years to work off what a poor policy left


def training_instance(
    factory: Factory, demand: float, books: Sequence[Sequence[Lot]] | None, seed: int
) -> Instance:
    """As `drawn_episodes`, but a steady factory is warmed up once, by the rule hot-first.

    Its episodes then last long enough for a policy to show in the work in process.
    """
    instance = drawn_episodes(factory, demand, books=books)
    arrays, source = instance
    if not isinstance(source, Steady):
        return instance
    warm_up = _minutes(instance, FROM_WIP if np.any(source.book.step) else FROM_EMPTY, WARM_UP_JOBS)
    fresh = _opener(local_mesh(1))(arrays, draw_episodes(instance, seed, WARM_UP, range(FLOORS)))
    cold = Instance(arrays._replace(horizon=on_host(warm_up)), Warmed(jax.tree.map(np.asarray, fresh)))
    episodes = draw_episodes(cold, seed, WARM_UP, range(FLOORS))
    floors = play_episodes(cold.arrays, named_rule("hot-first"), episodes)[0].floor
    assert floors
    if floors.overflow.any():
        waiting = floors.queues.waiting[floors.overflow.argmax()]
        raise InputError(f"{factory.name}: in the warm-up, {overflow_cause(factory, waiting)}")
    settling, horizon = judged_span(instance)
    return Instance(arrays._replace(warm_up=on_host(settling), horizon=on_host(horizon)), Warmed(floors))


def judged_span(instance: Instance) -> tuple[int, int]:
    """The warm-up and the horizon of a steady factory's window."""
    least = _minutes(instance, JUDGED, JUDGED_JOBS)
    return int(least * SETTLING / JUDGED), max(least, _recorded_minutes(instance))


def recorded(instance: Instance) -> Instance:
    """With the shorter windows whose turns PPO records, if it has floors."""
    if not isinstance(instance.source, Warmed):
        return instance
    arrays = instance.arrays._replace(warm_up=on_host(0), horizon=on_host(_recorded_minutes(instance)))
    return instance._replace(arrays=arrays)


def _recorded_minutes(instance: Instance) -> int:
    """Rewards are worked out when a window has ended, so no two of its lots may share a row."""
    arrays, releases = instance.arrays, instance.arrays.releases
    assert releases and arrays.chance
    lots = float(releases.demand) * (1 / releases.every[: releases.stream_count]).sum()  # a minute
    return max(
        min(_minutes(instance, math.inf, RECORDED_JOBS), int(ROWS * len(arrays.chance.lots) / (lots or 1))), 1
    )


def _minutes(instance: Instance, routes: float, jobs: int) -> int:
    """As long as that many typical lots' work, but with no more than that many jobs."""
    arrays = instance.arrays
    most = min(jobs * int(arrays.horizon) / episode_jobs(instance), limits.MINUTES / 2 / LIFE)
    return max(int(min(routes * float(arrays.times.typical_route * arrays.pace), most)), 1)


def warm_floors(instance: Instance) -> State | None:
    return instance.source.floors if isinstance(instance.source, Warmed) else None


def on_floors(instance: Instance, floors: State | None) -> Instance:
    return instance._replace(source=Warmed(floors)) if floors else instance


def moved_on(instance: Instance, floors: State, numbers: Sequence[int] | np.ndarray, ends: State) -> State:
    """The floors after the episodes with those numbers, so that a policy meets what it has itself left.

    One that is old or crowded begins again as in `instance`.
    """
    warm, places = warm_floors(instance), np.asarray(numbers) % FLOORS
    assert warm
    lots = np.max(warm.totals.lots_left)
    again = ends.overflow | (ends.totals.lots_left > CROWDED * lots + 3 * lots**0.5)
    again |= ends.now > warm.now[places] + _minutes(instance, LIFE, LIFE * JUDGED_JOBS)

    def renewed(old: np.ndarray, end: np.ndarray, first: np.ndarray) -> np.ndarray:
        new = np.array(old)
        new[places] = np.where(again, first[places].T, end.T).T
        return new

    return jax.tree.map(renewed, floors, ends, warm)


@cache
def _opener(on: Mesh) -> Callable[..., State]:
    def floors(arrays: FactoryArrays, episodes: Episode) -> State:
        return lax.map(partial(begin_kernel, arrays), episodes)

    return Stored(floors, (SHARED, SPLIT), on, "the floors at minute 0")

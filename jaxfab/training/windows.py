"""The episodes on which a steady factory is trained: stretches of its life that begin on a warm floor."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxfab.common.errors import InputError
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.releases import waiting_ratio
from jaxfab.floor.state import State
from jaxfab.model import Factory, Lot, limits
from jaxfab.model.factory import is_steady
from jaxfab.planning.evaluation import overflow_cause
from jaxfab.policies.rules import named_rule
from jaxfab.sim.episodes import Episode, Steady, Warmed, begin_kernel
from jaxfab.sim.instance import Instance, drawn_episodes, episode_jobs
from jaxfab.sim.runner import WARM_UP, draw_episodes, play_episodes
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh
from jaxfab.xla.padding import on_host
from jaxfab.xla.stored import Stored

FLOORS = 8
# Lengths, in typical lots' work.
FROM_EMPTY, FROM_WIP = 10, 2  # the warm-up of an empty floor, and of one with lots in process
JUDGED, VALIDATED = 2, 6  # windows on which candidates are compared, and on which the best is picked
SETTLING = 0.5  # their first part, which counts for nothing
LIFE = 8  # for which a floor is gone on with
WARM_UP_JOBS, JUDGED_JOBS, VALIDATED_JOBS, RECORDED_JOBS = 10**6, 2 * 10**6, 4 * 10**6, 10**5  # at most
ROWS = 1 / 8  # share of the lots' rows that a recorded window's releases may take
CROWDED = 1.25  # times a warm floor's lots. A full fab would take years to work off what a poor policy left


def training_instance(
    factory: Factory, demand: float, books: Sequence[Sequence[Lot]] | None, seed: int
) -> Instance:
    """As `drawn_episodes`, but a steady factory is warmed up once, by the rule hot-first.

    Its episodes then last long enough for a policy to show in the work in process.
    """
    return warmed_up(factory, drawn_episodes(factory, demand, books=books), seed)


def warmed_up(factory: Factory, instance: Instance, seed: int) -> Instance:
    arrays, source = instance
    if not isinstance(source, Steady):
        return instance
    fresh = _opener(local_mesh(1))(arrays, draw_episodes(instance, seed, WARM_UP, range(FLOORS)))
    cold = Instance(
        arrays._replace(horizon=on_host(_warm_up(instance))), Warmed(jax.tree.map(np.asarray, fresh))
    )
    episodes = draw_episodes(cold, seed, WARM_UP, range(FLOORS))
    floors = play_episodes(cold.arrays, named_rule("hot-first"), episodes)[0].floor
    assert floors
    if floors.overflow.any():
        waiting = floors.queues.waiting[floors.overflow.argmax()]
        raise InputError(f"{factory.name}: in the warm-up, {overflow_cause(factory, waiting)}")
    least = _minutes(instance, JUDGED, JUDGED_JOBS)
    settling, horizon = int(least * SETTLING / JUDGED), max(least, _recorded_minutes(instance))
    # What is left at a window's end will take as long, for its work, as lots did on these floors.
    left = arrays.objective.flow * (1 + np.mean(waiting_ratio(arrays, floors))) * arrays.pace
    costs = arrays.objective._replace(left=on_host(left, np.float32))
    return _spanning(Instance(arrays._replace(objective=costs), Warmed(floors)), settling, horizon)


def _warm_up(instance: Instance) -> int:
    assert isinstance(instance.source, Steady)
    return _minutes(instance, FROM_WIP if np.any(instance.source.book.step) else FROM_EMPTY, WARM_UP_JOBS)


def closing_span(factory: Factory, demand: float, books: Sequence[Sequence[Lot]] | None) -> tuple[int, int]:
    """The warm-up and the horizon of the test episodes with which a run ends."""
    if not is_steady(factory, books):
        return 0, factory.horizon
    instance = drawn_episodes(factory, demand)
    warm_up = _warm_up(instance)
    return warm_up, max(factory.horizon, warm_up + _minutes(instance, JUDGED, JUDGED_JOBS))


def _spanning(instance: Instance, warm_up: ArrayLike, horizon: ArrayLike) -> Instance:
    arrays = instance.arrays._replace(warm_up=on_host(warm_up), horizon=on_host(horizon))
    return instance._replace(arrays=arrays)


def recorded(instance: Instance, jobs: int = RECORDED_JOBS) -> Instance:
    """With the shorter windows whose turns PPO records, if it has floors."""
    if not isinstance(instance.source, Warmed):
        return instance
    return _spanning(instance, 0, _recorded_minutes(instance, jobs))


def perturbed(instance: Instance) -> Instance:
    """With those of evolution. They are half as long as a rule's, since a network plays more slowly."""
    if not isinstance(instance.source, Warmed):
        return instance
    horizon = max(int(instance.arrays.horizon) // 2, _recorded_minutes(instance))
    return _spanning(instance, instance.arrays.warm_up // 4, horizon)


def validated(instance: Instance) -> Instance:
    """With the longer ones on which a policy is picked. A station that falls behind shows only slowly."""
    if not isinstance(instance.source, Warmed):
        return instance
    horizon = max(int(instance.arrays.horizon), _minutes(instance, VALIDATED, VALIDATED_JOBS))
    return _spanning(instance, instance.arrays.warm_up, horizon)


def _recorded_minutes(instance: Instance, jobs: int = RECORDED_JOBS) -> int:
    """Rewards are worked out when a window has ended, so no two of its lots may share a row."""
    arrays, releases = instance.arrays, instance.arrays.releases
    assert releases and arrays.chance
    lots = float(releases.demand) * (1 / releases.every[: releases.stream_count]).sum()  # a minute
    return max(min(_minutes(instance, math.inf, jobs), int(ROWS * len(arrays.chance.lots) / (lots or 1))), 1)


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

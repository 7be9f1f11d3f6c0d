"""The episodes on which a steady factory is trained: stretches of its life that begin on a warm floor."""

from collections.abc import Callable, Sequence
from functools import cache
from operator import itemgetter

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from jaxfab.common.errors import InputError
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.model import Factory, Lot
from jaxfab.planning.evaluation import overflow_cause
from jaxfab.policies.rules import Rule, named_rule
from jaxfab.sim.episodes import Episode, Steady, Warmed, begin
from jaxfab.sim.instance import Instance, drawn_episodes, episode_jobs
from jaxfab.sim.rollout import fresh, play
from jaxfab.sim.runner import WARM_UP, draw_episodes
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh
from jaxfab.xla.kernel import kernel
from jaxfab.xla.padding import on_host
from jaxfab.xla.stored import Stored

FLOORS = 8
# The warm-up, in typical lots' work: from an empty floor, and from one with lots in process.
FROM_EMPTY, FROM_WIP = 10, 2
WARM_UP_JOBS, WINDOW_JOBS = 400_000, 100_000  # at most


def training_instance(
    factory: Factory, demand: float, books: Sequence[Sequence[Lot]] | None, seed: int
) -> Instance:
    """As `drawn_episodes`, but a steady factory is warmed up once, by the rule hot-first."""
    instance = drawn_episodes(factory, demand, books=books)
    arrays, source = instance
    if not isinstance(source, Steady) or not arrays.releases:
        return instance
    jobs = episode_jobs(instance) / int(arrays.horizon)  # a minute
    routes = FROM_WIP if np.any(source.book.step) else FROM_EMPTY
    warm_up = max(int(min(routes * float(arrays.times.typical_route * arrays.pace), WARM_UP_JOBS / jobs)), 1)
    # Rewards are worked out when a window has ended, so no two of its lots may share a row.
    lots = demand * sum(1 / row.every_minutes for row in factory.releases)
    window = max(int(min(int(arrays.horizon), WINDOW_JOBS / jobs, len(source.rows) / 2 / (lots or 1e-9))), 1)
    arrays = arrays._replace(warm_up=on_host(warm_up), horizon=on_host(warm_up + window))
    episodes = draw_episodes(Instance(arrays, source), seed, WARM_UP, range(FLOORS))
    devices = max(n for n in (1, 2, 4, 8) if n <= jax.local_device_count("cpu"))
    floors = jax.tree.map(np.asarray, _warmer(local_mesh(devices))(arrays, named_rule("hot-first"), episodes))
    if floors.overflow.any():
        cut = jax.tree.map(itemgetter(floors.overflow.argmax()), floors)
        raise InputError(f"{factory.name}: in the warm-up, {overflow_cause(factory, cut.queues.waiting)}")
    return Instance(arrays, Warmed(floors))


@cache
def _warmer(on: Mesh) -> Callable[..., State]:
    def one(arrays: FactoryArrays, rule: Rule, episode: Episode) -> State:
        until: Array = arrays.warm_up
        return play(arrays, rule, fresh(begin(arrays, episode), None), until).state

    def warm(arrays: FactoryArrays, rule: Rule, episodes: Episode) -> State:
        floors: State = lax.map(lambda episode: kernel(one)(arrays, rule, episode), episodes)
        return floors

    return Stored(warm, (SHARED, SHARED, SPLIT), on, "the warm-up")

"""How much of an instance's episodes to roll out, and how often, from its size alone."""

from typing import NamedTuple

import numpy as np

from jaxfab.sim.dynamics.episodes import DrawnDemand, GivenBook
from jaxfab.sim.encoding.instance import Instance, episode_jobs
from jaxfab.training.fast.collect import MOST_ROLLOUTS
from jaxfab.training.fast.settings import FastSettings

SMALL_BOOK = 1500  # jobs. In a larger one, no single decision shows in the makespan
FINAL = 0.9  # how much a small book's merit counts beside its rewards


class Size(NamedTuple):
    jobs: float  # recorded in a rollout
    rows: float  # of samples from a rollout, roughly
    rollouts: int  # of a group on each device
    discount_horizon: float  # minutes
    window: float  # minutes
    final: float


def size_up(instance: Instance, settings: FastSettings, devices: int) -> Size:
    arrays, source = instance
    jobs, job = episode_jobs(instance), float(arrays.times.typical_job * arrays.pace)
    length = float(arrays.horizon)
    if not isinstance(source, DrawnDemand):
        book = source.book if isinstance(source, GivenBook) else source.pool
        length = max(2 * jobs * job / int(arrays.machine_count), float(np.max(book.release)), 1.0)
    small = not isinstance(source, DrawnDemand) and jobs <= SMALL_BOOK
    discount_horizon = settings.discount_jobs * job
    window = settings.window * discount_horizon
    recorded = jobs if small else jobs * min(1, window / length)
    options = 2 + np.asarray(arrays.machines.qualification_count).sum() / int(arrays.machine_count) / 4
    group = min(MOST_ROLLOUTS, settings.group * (4 if recorded <= SMALL_BOOK / 2 else 2 if small else 1))
    return Size(
        jobs=recorded,
        rows=1.5 * options * recorded,
        rollouts=-(-max(group, 2) // devices),
        discount_horizon=discount_horizon,
        window=window,
        final=FINAL * small,
    )

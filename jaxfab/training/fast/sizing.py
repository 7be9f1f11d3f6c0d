"""How much of a problem's episodes to roll out, and how often, from its size alone."""

from typing import NamedTuple

import numpy as np

from jaxfab.sim.dynamics.episodes import DrawnDemand, GivenBook
from jaxfab.sim.encoding.instance import Instance
from jaxfab.training.fast.collect import MOST_ROLLOUTS
from jaxfab.training.fast.settings import FastSettings

SMALL_BOOK = 1500  # jobs. In a larger one, no single decision shows in the makespan
FINAL = 0.9  # how much a small book's merit counts beside its rewards
VALIDATION_JOBS = 30_000  # an episode larger than this counts as several


class Size(NamedTuple):
    episode_jobs: float
    jobs: float  # recorded in a rollout
    rows: float  # of samples from a rollout, roughly
    rollouts: int  # of a group on each device
    discount_horizon: float  # minutes
    window: float  # minutes
    final: float

    def validation(self, episodes: int) -> int:
        """Fewer episodes of a large plant, and more of a small one, for about the same noise and time."""
        scale = np.clip(VALIDATION_JOBS / 3 / self.episode_jobs, 1, 4) / max(
            1, self.episode_jobs / VALIDATION_JOBS
        )
        return max(1, round(episodes * scale))


def size_up(instance: Instance, settings: FastSettings, devices: int) -> Size:
    arrays, source = instance
    to_go, job = np.asarray(arrays.steps.to_go), float(arrays.times.typical_job)
    if isinstance(source, DrawnDemand):
        jobs = float((np.asarray(source.rate).sum(0) * source.active * to_go[source.first_step]).sum())
        length = float(arrays.horizon)
    else:
        book, books = (
            (source.book, 1) if isinstance(source, GivenBook) else (source.pool, int(source.book_count))
        )
        jobs = float(to_go[book.step].sum()) / books
        length = max(2 * jobs * job / int(arrays.machine_count), float(np.max(book.release)), 1.0)
    jobs = max(jobs, 1.0)
    small = not isinstance(source, DrawnDemand) and jobs <= SMALL_BOOK
    discount_horizon = settings.discount_jobs * job
    window = settings.window * discount_horizon
    recorded = jobs if small else jobs * min(1, window / length)
    options = 2 + np.asarray(arrays.machines.qualification_count).sum() / int(arrays.machine_count) / 4
    group = min(MOST_ROLLOUTS, settings.group * (4 if recorded <= SMALL_BOOK / 2 else 2 if small else 1))
    return Size(
        jobs,
        recorded,
        1.5 * options * recorded,
        -(-max(group, 2) // devices),
        discount_horizon,
        window,
        FINAL * small,
    )

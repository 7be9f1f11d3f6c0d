"""The default method's reward: lots finished on time, and credit for each job on the way there."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.floor.timing import (
    fastest,
    slack,
)
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get


class Credits(NamedTuple):
    """What a typical lot earns over its whole route, beside 1 for finishing on time."""

    hopeful: float | Array = 2.5  # while it can still be on time
    lost: float | Array = 1.8  # once it cannot, so that it is not left for ever


def job_reward(arrays: FactoryArrays, state: State, credits: Credits = Credits()) -> Array:  # noqa: B008
    """For the job that the last action started; 0 if it waited."""
    job = state.started
    following, due = get(arrays.steps.following, job.step), get(state.book.due, job.lot)
    hopeful = slack(arrays, state, job.lot, following, job.ready) >= 0
    # Where only the makespan can gain, a long job is worth more than a short one.
    worth = jnp.where(due < NEVER, arrays.times.typical_job, fastest(arrays, state, job.lot, job.step))
    credit = worth / arrays.times.typical_route * jnp.where(hopeful, credits.hopeful, credits.lost)
    on_time = hopeful & (following == 0) & (due < NEVER)
    return jnp.where(job.lot > 0, (credit + on_time) * get(state.book.importance, job.lot), 0).astype(
        jnp.float32
    )

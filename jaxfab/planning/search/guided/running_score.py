"""A rollout's figures, kept up as it goes."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.timing import lateness
from jaxfab.sim.scoring.objective import TARDINESS
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get


class Score(NamedTuple):
    """A schedule's figures in the order in which they decide; less is better."""

    unfinished: Any
    late: Any
    tardiness: Any
    makespan: Any
    conversions: Any

    def cost(self, route: Any, makespan_bound: Any) -> Any:
        """One number, in late lots, to steer by. Unlike the strict order, it gives up no lot for ever."""
        return (
            1e3 * self.unfinished
            + self.late
            + TARDINESS * self.tardiness / route
            + self.makespan / (makespan_bound + 1)
        )


def no_score() -> Score:
    return Score(jnp.int32(0), jnp.int32(0), jnp.float32(0), jnp.int32(0), jnp.int32(0))


def tally(arrays: FactoryArrays, state: State, score: Score) -> Score:
    """The score after the last action. For use inside a kernel."""
    job = state.started
    finishes = (job.lot > 0) & (get(arrays.steps.following, job.step) == 0)
    late = jnp.where(finishes, lateness(job.end, get(state.book.due, job.lot)), 0)
    makespan = jnp.maximum(score.makespan, jnp.where(finishes, job.end, 0))
    totals = state.totals
    return Score(
        totals.lots_left,
        score.late + (late > 0),
        score.tardiness + late,
        makespan,
        totals.conversions,
    )

"""The best schedule so far, and the rollouts spent on it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.timing import (
    lateness,
)
from jaxfab.sim.rollouts.job_log import log_columns
from jaxfab.sim.scoring.objective import TARDINESS
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get

Progress = Callable[[int, int, Mapping[str, float]], None]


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


def ahead_of(one: Score, other: Score) -> Array:
    """Whether `one` comes first in the strict order."""
    wins = jnp.bool_(False)
    for a, b in zip(reversed(one), reversed(other), strict=True):
        wins = (a < b) | ((a == b) & wins)
    return wins


class Incumbent:
    """Scores logs exactly, in whole numbers, so that the best never gets worse by rounding."""

    def __init__(
        self, arrays: FactoryArrays, due: np.ndarray, lots: int, effort: int, progress: Progress | None
    ) -> None:
        self._last = np.asarray(arrays.steps.following) == 0
        self._due, self._lots, self._progress = due, lots, progress
        self.effort, self.spent = effort, 0.0
        self.best: tuple[Score, np.ndarray] | None = None

    @property
    def left(self) -> int:
        return max(0, int(self.effort - self.spent))

    def update(self, log: np.ndarray) -> None:
        jobs = log_columns(log)
        last = self._last[jobs.step]
        late = lateness(jobs.end[last], self._due[jobs.lot[last]])
        score = Score(
            unfinished=int(self._lots - last.sum()),
            late=int((late > 0).sum()),
            tardiness=int(late.sum()),
            makespan=int(jobs.end.max(initial=0)),
            conversions=int((jobs.conversion > 0).sum()),
        )
        if self.best is None or score < self.best[0]:
            self.best = score, log

    def spend(self, rollouts: float) -> None:
        self.spent += rollouts
        if self._progress and self.best:
            score = self.best[0]
            figures = {
                "completion_rate": 1 - (score.late + score.unfinished) / max(self._lots, 1),
                "tardiness": score.tardiness,
                "makespan": score.makespan,
            }
            self._progress(min(round(self.spent), self.effort), self.effort, figures)

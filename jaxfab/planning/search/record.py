"""The best schedule so far, and the rollouts spent on it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env.plant import Plant
from jaxfab.env.scalar import get
from jaxfab.env.state import State
from jaxfab.training.fast.objective import TARDINESS

Progress = Callable[[int, int, Mapping[str, float]], None]


class Score(NamedTuple):
    """A schedule's figures in the order in which they decide; less is better."""

    unfinished: Any
    late: Any
    tardiness: Any
    makespan: Any
    conversions: Any

    def cost(self, route: Any, span: Any) -> Any:
        """One number, in late lots, to steer by. Unlike the strict order, it gives up no lot for ever."""
        return (
            1e3 * self.unfinished
            + self.late
            + TARDINESS * self.tardiness / route
            + self.makespan / (span + 1)
        )


def no_score() -> Score:
    return Score(jnp.int32(0), jnp.int32(0), jnp.float32(0), jnp.int32(0), jnp.int32(0))


def tally(plant: Plant, state: State, score: Score) -> Score:
    """The score after the last action. For use inside a kernel."""
    job = state.started
    finishes = (job.lot > 0) & (get(plant.steps.following, job.step) == 0)
    lateness = jnp.where(finishes, jnp.maximum(job.end - get(state.book.due, job.lot), 0), 0)
    makespan = jnp.maximum(score.makespan, jnp.where(finishes, job.end, 0))
    totals = state.totals
    return Score(
        totals.lots_left,
        score.late + (lateness > 0),
        score.tardiness + lateness,
        makespan,
        totals.conversions,
    )


def ahead_of(one: Score, other: Score) -> Array:
    """Whether `one` comes first in the strict order."""
    wins = jnp.bool_(False)
    for a, b in zip(reversed(one), reversed(other), strict=True):
        wins = (a < b) | ((a == b) & wins)
    return wins


class Record:
    """Scores logs exactly, in whole numbers, so that the best never gets worse by rounding."""

    def __init__(
        self, plant: Plant, due: np.ndarray, lots: int, effort: int, progress: Progress | None
    ) -> None:
        self._last = np.asarray(plant.steps.following) == 0
        self._due, self._lots, self._progress = due, lots, progress
        self.effort, self.spent = effort, 0.0
        self.best: tuple[Score, np.ndarray] | None = None

    @property
    def left(self) -> int:
        return max(0, int(self.effort - self.spent))

    def offer(self, log: np.ndarray) -> None:
        lot, step, _, conversion, _, end = log[log[:, 0] > 0].astype(np.int64).T
        last = self._last[step]
        lateness = np.maximum(end[last] - self._due[lot[last]], 0)
        figures = self._lots - last.sum(), (lateness > 0).sum(), lateness.sum(), end.max(initial=0)
        score = Score._make(map(int, (*figures, (conversion > 0).sum())))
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

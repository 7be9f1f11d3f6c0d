"""The best schedule so far, and the budget that is spent on it."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jax import monitoring

from jaxfab.check.checker import Bounds, after_lateness, ranking
from jaxfab.check.timing import maintenance_by_machine, next_window
from jaxfab.floor.arrays import NEVER, FactoryArrays, LotArrays
from jaxfab.floor.state import DispatchedJob
from jaxfab.floor.timing import lateness
from jaxfab.model import Factory
from jaxfab.model.rows import STEEPER
from jaxfab.search.disruption import FREE, Prices
from jaxfab.sim.rollout import log_columns

# A clock that stands still while JAX compiles, so that a first run searches for as long as a later one.

_pauses: list[tuple[float, float]] = []  # when each began, and the seconds of all up to its end


def search_time() -> float:
    """In seconds."""
    return time.monotonic() - _paused()


def _paused() -> float:
    return _pauses[-1][1] if _pauses else 0.0


def _note(event: str, start_time: float, end_time: float, **_: str | int) -> None:
    if event.startswith("/jax/core/compile/"):
        while _pauses and _pauses[-1][0] >= start_time:  # it lay within this one
            _pauses.pop()
        _pauses.append((start_time, _paused() + end_time - start_time))


monitoring.register_event_time_span_listener(_note)


Progress = Callable[[int, int, Mapping[str, float]], None]
ENDLESS = 10**15  # rollouts, where only seconds limit the search


class OutOfTime(Exception):
    """Ends the search wherever it is, as Ctrl-C does."""


class Score(NamedTuple):
    """A schedule's figures, by the checker's names. Less is better."""

    unfinished: int
    late: int
    tardiness: int
    weighted_late: float
    weighted_tardiness: float
    makespan: int
    conversions: int
    disruption: float = 0  # jobs moved from a previous plan, and what else a planner would mind
    overruns: int = 0
    cycle_time: float = 0  # only where it is ranked, or it would break the ties that tabu search walks along
    buffer_used: float = 0


def later_in_batch(jobs: DispatchedJob) -> np.ndarray:
    """Which of a log's jobs have the machine and the times of the one before."""
    columns = np.stack([jobs.machine, jobs.begin, jobs.start, jobs.end])
    return np.asarray((np.diff(columns, prepend=-1) == 0).all(axis=0))


class Incumbent:
    def __init__(
        self,
        factory: Factory,
        arrays: FactoryArrays,
        book: LotArrays,
        importance: np.ndarray,
        bounds: Bounds,
        log: np.ndarray,
        effort: int,
        seconds: float | None = None,
        progress: Progress | None = None,
        prices: Prices = FREE,
        deadlines: Sequence[tuple[int, int, int]] = (),
    ) -> None:
        """`importance` is the book's in double precision, so that the best never gets worse by rounding.

        `prices` are those of changing a previous plan.
        `deadlines` are the wait limits that past jobs have left open: rows of a lot and a step, and a minute.
        """
        self.ranking, self.bounds, self.prices = ranking(factory), bounds, prices
        if prices != FREE:
            self.ranking.insert(after_lateness(self.ranking) + bool(factory.buffer_minutes), "disruption")
        self._buffer, self._maintenance = factory.buffer_minutes, maintenance_by_machine(factory)
        self.effort, self.seconds = effort, seconds
        self.spent: float = 0
        self.may_settle = (
            False  # whether the search may leave some of the budget unspent, if it gains nothing
        )
        self._last, self._due = np.asarray(arrays.steps.following) == 0, np.asarray(book.due)
        self._importance, self._lots, self._progress = importance, np.count_nonzero(book.step), progress
        self._release, self._deadlines = (
            np.asarray(book.release),
            np.array(deadlines, np.int64).reshape(-1, 3).T,
        )
        self._limits = _wait_limits(factory) if factory.has_wait_limits else None
        self._began = search_time()
        self.best = self._score(log), log
        self.simulated = self.best  # the best that the simulator has played

    @property
    def left(self) -> int:
        """Rollouts."""
        return max(0, int(self.effort - self.spent))

    @property
    def seconds_left(self) -> float:
        return float("inf") if self.seconds is None else self.seconds - (search_time() - self._began)

    @property
    def share(self) -> float:
        """Of the budget that is spent."""
        by_clock = 0.0 if self.seconds is None else 1 - self.seconds_left / self.seconds
        return min(max(self.spent / self.effort, by_clock), 1.0)

    def meets_bound(self, figure: str) -> bool:
        score = self.best[0]
        return not score.unfinished and self.bounds.meets(figure, getattr(score, figure))

    @property
    def optimal(self) -> bool:
        """In all but conversions, which come last."""
        return all(map(self.meets_bound, self.ranking[:-1]))

    def update(self, log: np.ndarray, *, simulated: bool = True, disruption: float = 0) -> Score:
        """Keep the schedule if it is the best."""
        score = self._score(log)._replace(disruption=disruption)
        if self._key(score) < self._key(self.best[0]):
            self.best = score, log
        if simulated and self._key(score) < self._key(self.simulated[0]):
            self.simulated = score, log
        return score

    def spend(self, rollouts: float) -> None:
        self.spent += rollouts
        if self._progress:
            score, done = self.best[0], round(min(self.spent, self.effort))
            total = self.effort if self.seconds is None else round(done / (self.share or 1)) or 1
            on_time = 1 - (score.late + score.unfinished) / (self._lots or 1)
            self._progress(done, total, {**score._asdict(), "completion_rate": on_time})
        if self.seconds_left <= 0:
            raise OutOfTime

    def _key(self, score: Score) -> tuple[float, ...]:
        figures = self.prices.on(score._asdict(), score.disruption)
        return score.unfinished, *(figures[name] for name in self.ranking)

    def _score(self, log: np.ndarray) -> Score:
        jobs = log_columns(log)
        last = self._last[jobs.step]
        late, importance = (
            lateness(jobs.ready[last], self._due[jobs.lot[last]]),
            self._importance[jobs.lot[last]],
        )
        stays = (jobs.ready - self._release[jobs.lot])[last]
        return Score(
            unfinished=int(self._lots - last.sum()),
            late=int((late > 0).sum()),
            tardiness=int(late.sum()),
            weighted_late=round(float(importance @ (late > 0)), 9),
            weighted_tardiness=round(float(importance @ late), 6),
            makespan=int(jobs.ready.max(initial=0)),
            conversions=int(((jobs.conversion > 0) & ~later_in_batch(jobs)).sum()),
            overruns=self._overruns(jobs),
            cycle_time=float(stays.sum() / max(len(stays), 1)) if "cycle_time" in self.ranking else 0,
            buffer_used=self._buffer_used(jobs, last) if self._buffer else 0,
        )

    def _buffer_used(self, jobs: DispatchedJob, last: np.ndarray) -> float:
        buffer, due = self._buffer, self._due[jobs.lot]
        used = np.clip(jobs.ready + buffer - due, 0, buffer) * (due < NEVER) * last
        for machine, rows in enumerate(self._maintenance):
            for row in np.flatnonzero(jobs.machine == machine) if rows else ():
                first, until = next_window(rows, end := int(jobs.end[row])) or (0, 0)
                used[row] += max(min(buffer, until - first) - STEEPER * max(first - end, 0), 0)
        return round(float(self._importance[jobs.lot] @ used), 6)

    def _overruns(self, jobs: DispatchedJob) -> int:
        if self._limits is None or not len(jobs.lot):
            return 0
        steps, (to, minutes) = self._limits.shape[1], self._limits[:, jobs.step]
        opened = np.array([jobs.lot, to, jobs.end + minutes])[:, to > 0]
        lot, step, deadline = np.concatenate([opened, self._deadlines], 1)
        keys = np.asarray(jobs.lot * steps + jobs.step)
        order = np.argsort(keys)
        found = order[np.minimum(np.searchsorted(keys[order], lot * steps + step), len(keys) - 1)]
        return int(((keys[found] == lot * steps + step) & (jobs.start[found] > deadline)).sum())


def _wait_limits(factory: Factory) -> np.ndarray:
    """(2, S) the row of the step at which each step's limit ends, or 0; and its minutes."""
    rows = factory.step_rows
    limits = ((step.product, step.wait_limit) for step in factory.steps)
    return np.array([(0, 0), *((rows[product, x.to], x.minutes) if x else (0, 0) for product, x in limits)]).T

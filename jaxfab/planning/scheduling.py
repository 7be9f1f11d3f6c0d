"""Schedule one order book, and check the result."""

from collections.abc import Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import NamedTuple, cast

import jax
import numpy as np

from jaxfab.check.changes import Changes
from jaxfab.check.checker import Bounds, Violation, check_schedule
from jaxfab.check.diagnosis import explain_stuck, refuse_impossible
from jaxfab.check.risk import Risk
from jaxfab.check.trials import WhatIf
from jaxfab.common.errors import InputError, warn
from jaxfab.floor.arrays import NEVER, FactoryArrays, LotArrays
from jaxfab.model import Factory, Job, Lot
from jaxfab.planning.bounds import lower_bounds
from jaxfab.policies.base import Dispatcher, Policy
from jaxfab.policies.rules import Random, Rule
from jaxfab.search.first_schedules import played_log
from jaxfab.search.incumbent import ENDLESS, Incumbent, OutOfTime, Progress, Score
from jaxfab.sim.episodes import Episode, GivenBook
from jaxfab.sim.instance import given_book
from jaxfab.sim.rollout import job_count, log_rows, logged_jobs
from jaxfab.xla.devices import on_the_cores, side_by_side
from jaxfab.xla.padding import on_host


class _Plan(NamedTuple):
    jobs: list[Job]  # in order of dispatch
    figures: dict[str, float]  # from the checker
    interrupted: bool  # whether Ctrl-C cut the search short


class Plan(_Plan):
    # These are not fields, so that a plan still unpacks into three.
    bounds = Bounds(0, 0, 0, 0)
    changes: Changes | None = None  # from the previous plan
    what_if: WhatIf | None = None
    risk: Risk | None = None
    promised: Mapping[str, int] = MappingProxyType({})  # the finish of each lot that was to be early
    assumed = 0  # jobs of the previous plan that are taken to have begun as it said

    @property
    def moved(self) -> int:
        """Jobs that changed machine or day."""
        return len(self.changes.moved) if self.changes else 0

    def _replace(self, /, **changes: object) -> "Plan":  # type: ignore[override]
        """It keeps the attributes that are no fields."""
        other = super()._replace(**changes)  # type: ignore[arg-type]
        vars(other).update(vars(self))
        return other


class Budget(NamedTuple):
    effort: int | None = None  # rollouts. None: the default, or as many as `seconds` allow
    seconds: float | None = None
    seed: int = 0
    progress: Progress | None = None

    def of(self, policy: Policy) -> "Budget":
        """A rule is searched on only if that is asked for."""
        is_rule = isinstance(policy, Dispatcher) and isinstance(policy.turn_policy, Rule | Random)
        unasked = is_rule and self.effort is None and self.seconds is None
        return self._replace(effort=0) if unasked or self.seconds == 0 else self


def _one_episode(factory: Factory, lots: Sequence[Lot]) -> tuple[FactoryArrays, LotArrays, Episode]:
    arrays, source = given_book(factory, lots)
    book = cast(GivenBook, source).book
    yes, no = on_host([True], bool), on_host([False], bool)
    rows = jax.tree.map(lambda x: x[None], book)
    return arrays, book, Episode(rows, on_host([0], np.uint32), drawn=no, to_the_end=yes, overflow=no)


@on_the_cores()
def edd_figures(factory: Factory, lots: Sequence[Lot], beside: Policy) -> dict[str, float] | None:
    """Of EDD's schedule, or None if it gets the floor stuck. `beside` has scheduled the same lots."""
    arrays, book, episodes = _one_episode(factory, lots)
    log = played_log(factory, arrays, episodes, log_rows(arrays, book), beside, "edd")
    jobs = logged_jobs(factory, [lot.name for lot in lots], book, log)
    return check_schedule(factory, lots, jobs) if len(jobs) == job_count(arrays, book) else None


def plan_schedule(
    factory: Factory,
    lots: Sequence[Lot],
    policy: Policy,
    effort: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    seconds: float | None = None,
) -> Plan:
    """The policy's greedy schedule, or the best that the search finds within `effort` and `seconds`."""
    refuse_impossible(factory, lots)
    arrays, book, episodes = _one_episode(factory, lots)
    importance = np.array([lot.importance for lot in lots] or [0], float)[np.asarray(book.row)]
    bounds = lower_bounds(factory, lots, arrays, book)

    count = job_count(arrays, book)
    effort = Budget(effort, seconds).of(policy).effort if count else 0
    play = partial(played_log, factory, arrays, episodes, log_rows(arrays, book), policy)
    if effort == 0:
        log = play()
    else:
        from jaxfab.search import local, strategy  # Flax is slow to import, and a rule needs none

        # The search takes longer to compile than the policy, so it is traced first.
        short = strategy.short_book(factory, lots, arrays, book, count)
        log = side_by_side(play, local.traced_kernel(short))[0] if short else play()
    unasked = effort is None and not seconds
    if effort is None:
        effort = ENDLESS if seconds else strategy.default_effort(factory, count)
    incumbent = Incumbent(factory, arrays, book, importance, bounds, log, effort, seconds, progress)
    incumbent.may_settle, interrupted = unasked, False
    try:
        if factory.buffer_minutes and count:
            due = np.where(episodes.book.due < NEVER, episodes.book.due - factory.buffer_minutes, NEVER)
            sooner = episodes._replace(book=episodes.book._replace(due=on_host(due)))
            incumbent.update(played_log(factory, arrays, sooner, len(log), policy))
        if effort:
            strategy.search(factory, short, arrays, episodes, policy, incumbent, count, seed)
    except OutOfTime:
        pass
    except KeyboardInterrupt:
        interrupted = True

    def checked(score: Score, log: np.ndarray) -> Plan:
        jobs = logged_jobs(factory, [lot.name for lot in lots], book, log)
        if score.unfinished:
            hint = "" if effort else "\nOther choices may avoid this: try --effort 100."
            raise InputError(explain_stuck(factory, lots, jobs) + hint)
        plan = Plan(jobs, check_schedule(factory, lots, jobs), interrupted)
        plan.bounds = bounds
        return plan

    try:
        return checked(*incumbent.best)
    except Violation as violation:
        if incumbent.best[1] is incumbent.simulated[1]:
            raise
        warn(f"the search's best schedule was dropped, which is a fault in jaxfab: {violation}")
        return checked(*incumbent.simulated)

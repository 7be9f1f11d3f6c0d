"""Schedule one order book, and check the result."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxfab.common.errors import InputError
from jaxfab.factory.checking.checker import check_schedule
from jaxfab.factory.checking.diagnosis import explain_stuck, refuse_impossible
from jaxfab.factory.model import Factory, Job, Lot
from jaxfab.planning.search.incumbent import Incumbent, Progress
from jaxfab.policies.base import Dispatcher, Policy
from jaxfab.policies.rules import Rule
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.sim.encoding.instance import given_book
from jaxfab.sim.rollouts.job_log import log_rows, logged_jobs

DEFAULT_JOBS = 600_000  # simulated by the default effort: a few seconds
MOST_DEFAULT_EFFORT = 2000


class Plan(NamedTuple):
    jobs: list[Job]  # in order of dispatch
    figures: dict[str, float]  # from the checker
    interrupted: bool  # whether Ctrl-C cut the search short


def plan_schedule(
    factory: Factory,
    lots: Sequence[Lot],
    policy: Policy,
    effort: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Plan:
    """The policy's greedy schedule, or the best of `effort` more rollouts."""
    refuse_impossible(factory, lots)
    arrays, source = given_book(factory, lots)
    book = source.book  # type: ignore[union-attr]
    yes = np.ones(1, bool)
    episodes = Episode(type(book)(*(x[None] for x in book)), np.zeros(1, np.uint32), ~yes, yes, ~yes)  # type: ignore
    count = int(np.asarray(arrays.steps.to_go)[book.step].sum())
    if effort is None:
        is_rule = isinstance(policy, Dispatcher) and isinstance(policy.turn_policy, Rule)
        effort = 0 if is_rule else min(DEFAULT_JOBS // max(count, 1), MOST_DEFAULT_EFFORT)

    incumbent = Incumbent(arrays, np.asarray(book.due), len(lots), effort, progress)
    incumbent.update(policy.play(factory, arrays, episodes, log_rows(arrays, book))[1][0])
    interrupted = False
    if effort and count:
        from jaxfab.planning.search.strategy import search  # Flax is slow to import, and a rule needs none

        try:
            search(factory, arrays, episodes, policy, incumbent, count, seed)
        except KeyboardInterrupt:
            interrupted = True

    assert incumbent.best
    score, log = incumbent.best
    jobs = logged_jobs(factory, [lot.name for lot in lots], book, log)
    if score.unfinished:
        hint = "" if effort else "\nOther choices may avoid this: try --effort 100."
        raise InputError(explain_stuck(factory, lots, jobs) + hint)
    return Plan(jobs, check_schedule(factory, lots, jobs), interrupted)

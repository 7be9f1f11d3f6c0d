"""Plan for a buffer: find an order of jobs that holds up when the work runs slow.

To finish early is not enough. A job that just misses a closing or an outage holds up all that follow it
on its machine, for days. So the order is searched with longer jobs, and then timed with the true ones.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from jaxfab.check.checker import after_lateness, rank, ranking
from jaxfab.check.kept import Kept
from jaxfab.common.errors import InputError
from jaxfab.model import Factory, Lot
from jaxfab.planning.replanning import improve, make_plan
from jaxfab.planning.scheduling import Budget, Plan
from jaxfab.policies.base import Policy

MOST_SLOWING = 0.1  # share of each job
FIRST, SLOW, LAST = 1 / 6, 2 / 3, 1 / 6  # shares of the budget
DEFAULT_BUDGETS = 1.5  # times the usual


def buffered_plan(
    kept: Kept | None, factory: Factory, lots: Sequence[Lot], policy: Policy, budget: Budget
) -> Plan:
    """It is no later than the plan that a first, brief search finds with the true times."""
    from jaxfab.search.problem import TINY
    from jaxfab.search.strategy import default_effort, is_short

    jobs, share = (
        sum(len(factory.steps_left(lot)) for lot in lots),
        _slowing(factory, lots, kept.now if kept else 0),
    )
    if budget.effort == 0 or not share or jobs <= TINY or not is_short(factory, jobs):
        return make_plan(kept, factory, lots, policy, budget)
    if budget.effort is None and budget.seconds is None:
        budget = budget._replace(effort=round(DEFAULT_BUDGETS * default_effort(factory, jobs)))
    first = make_plan(kept, factory, lots, policy, _part(budget, 0, FIRST))
    if first.interrupted:
        return first

    def lateness(plan: Plan) -> tuple[float, ...]:
        return rank(factory, plan.figures)[: after_lateness(ranking(factory))]

    with suppress(InputError):  # a longer job may fit nowhere
        slow, book = _slower(factory, lots, 1 + share)
        found = make_plan(kept and kept.of(slow, book), slow, book, policy, _part(budget, FIRST, SLOW))
        kept = kept or Kept.nothing(factory, lots)
        plan = improve(kept, factory, lots, found.jobs, Budget(effort=0), steady=False)
        if found.interrupted:
            return min(plan, first, key=lateness)._replace(interrupted=True)
        plan = improve(
            kept, factory, lots, plan.jobs, _part(budget, FIRST + SLOW, LAST), steady=True, urgent=True
        )
        return min(plan, first, key=lateness)._replace(interrupted=plan.interrupted)
    return first


def _slowing(factory: Factory, lots: Sequence[Lot], now: int) -> float:
    """The share by which work may run slow for the buffer to last a typical lot until it is due."""
    leads = [lot.due - now for lot in lots if lot.due is not None and lot.due > now]
    return min(factory.buffer_minutes * len(leads) / sum(leads), MOST_SLOWING) if leads else 0


def _slower(factory: Factory, lots: Sequence[Lot], factor: float) -> tuple[Factory, list[Lot]]:
    routes = [
        replace(
            row, minutes_per_lot=row.minutes_per_lot * factor, minutes_per_unit=row.minutes_per_unit * factor
        )
        for row in factory.routes
    ]
    book = [replace(lot, minutes={name: own * factor for name, own in lot.minutes.items()}) for lot in lots]
    return replace(factory, routes=routes, books={}), book


def _part(budget: Budget, before: float, share: float) -> Budget:
    effort, seconds, _, progress = budget

    def report(done: int, total: int, best: Mapping[str, float]) -> None:
        if progress:
            progress(round(before * total / share + done), round(total / share), best)

    return budget._replace(
        effort=effort and max(round(share * effort), 1), seconds=seconds and share * seconds, progress=report
    )

"""Finish some lots as early as can be, at no loss to the others."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from jaxfab.check.checker import Violation, check_schedule, lot_outcomes
from jaxfab.check.kept import Kept, key_of
from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, quoted
from jaxfab.model import Factory, Job, Lot
from jaxfab.planning.replanning import improve, make_plan, whole_bounds, with_changes
from jaxfab.planning.scheduling import Budget, Plan
from jaxfab.policies.base import Policy

SHARE = 0.8  # of the default effort, so that a promise takes no longer than planning again


def promised_names(asked: Collection[str], lots: Sequence[Lot]) -> list[str]:
    """As the book spells them."""
    names = Names(lot.name for lot in lots)
    found = [names.resolve(name) for name in asked]
    if unknown := [name for name in found if name not in names]:
        raise InputError(f"promise: the order book has no lot {quoted(unknown[0])}{names.hint(unknown[0])}")
    return list(dict.fromkeys(found))


def promising_plan(
    names: Sequence[str],
    kept: Kept | None,
    factory: Factory,
    lots: Sequence[Lot],
    policy: Policy,
    budget: Budget,
    previous: Sequence[Job] | None,
) -> Plan:
    """First the other lots get their plan. Each may then end by its due time, or as late as it does there."""
    kept = kept or Kept.nothing(factory, lots)
    aside = [replace(lot, importance=0) if lot.name in names else lot for lot in lots]
    # A previous plan has had its search, and a second one here would only make it restless.
    first_budget = budget if previous is None else Budget(effort=0)
    first = make_plan(kept.of(factory, aside), factory, aside, policy, first_budget, previous)
    before = {outcome.lot.name: outcome.finish for outcome in lot_outcomes(factory, lots, first.jobs)}

    def hurried(lot: Lot) -> Lot:
        if lot.name in names:
            return replace(lot, due=kept.now - 1, importance=1)
        return lot if lot.due is None else replace(lot, due=max(lot.due, before[lot.name]), importance=1)

    # Late lots come first, so no gain for a promised lot outweighs one that passes its limit.
    strict, book = replace(factory, objective="late-lots"), [hurried(lot) for lot in lots]
    plan = first
    if not first.interrupted:
        effort = budget if budget.effort != 0 else Budget(seed=budget.seed, progress=budget.progress)
        if effort.effort is None and effort.seconds is None:
            from jaxfab.search.local import default_effort

            left = sum(key_of(job) not in kept.jobs for job in first.jobs)
            effort = effort._replace(effort=round(SHARE * default_effort(left)))
        others = [job for job in first.jobs if job.lot not in names]  # so that the promised are inserted anew
        plan = improve(
            kept.of(strict, book),
            strict,
            book,
            others,
            effort,
            steady=previous is not None,
            urgent=True,
            focus=set(names),
        )
        outcomes = lot_outcomes(strict, book, plan.jobs)
        gain = sum(before[x.lot.name] - x.finish for x in outcomes if x.lot.name in names)
        if gain < 0 or any(x.lateness for x in outcomes if x.lot.name not in names):
            plan = first._replace(interrupted=plan.interrupted)
    try:
        jobs = kept.marked(plan.jobs)
    except Violation:  # due times break the ties in a queue, so the search may have jumped one
        warn('no lot can be brought forward in order of arrival; try queue_order = "any"')
        jobs = kept.marked(first.jobs)
    whole = Plan(jobs, check_schedule(factory, lots, jobs), plan.interrupted)
    whole.bounds = whole_bounds(kept, factory, lots)
    whole.promised = {x.lot.name: x.finish for x in lot_outcomes(factory, lots, jobs) if x.lot.name in names}
    return whole if previous is None else with_changes(whole, kept, factory, lots, previous)

"""Try more capacity at a plan's tightest places, and tell what it gains from what more search does."""

from collections.abc import Mapping, Sequence
from functools import partial

from jaxfab.check.kept import Kept
from jaxfab.check.trials import compare, larger_factories
from jaxfab.common.errors import InputError, warn
from jaxfab.model import Factory, Lot
from jaxfab.planning.replanning import improve, make_plan
from jaxfab.planning.scheduling import Budget, Plan
from jaxfab.policies.base import Policy

REPEATS = 3  # searches of the unchanged factory


def with_trials(
    plan: Plan, kept: Kept | None, factory: Factory, lots: Sequence[Lot], policy: Policy, budget: Budget
) -> Plan:
    """The plan with its `what_if`. Each search has the whole `budget`. Ctrl-C leaves the trials so far."""
    from jaxfab.search.strategy import is_short

    if plan.interrupted:
        return plan
    afresh = kept is None or not kept.jobs
    # Only a search moves work to a new machine, and in a long book only rollouts of the policy move enough.
    by_policy = afresh and (budget.effort == 0 or not is_short(factory, len(plan.jobs)))
    if budget.effort == 0 and not afresh:
        budget = Budget(seed=budget.seed, progress=budget.progress)
    larger = larger_factories(factory, lots, plan.jobs, kept.now if kept else 0)
    repeats = [("", factory)] * (REPEATS if budget.effort != 0 and larger else 0)
    searches, progress = [*repeats, *larger.items()], budget.progress

    def report(number: int, done: int, total: int, _: Mapping[str, float]) -> None:
        if progress:
            progress(number * total + done, len(searches) * total, plan.figures)

    # A plan that was held steady says nothing of the search's noise.
    unchanged = [plan.figures] if plan.changes is None or not repeats else []
    changed, interrupted = {}, False
    for number, (name, other) in enumerate(searches):
        own = budget._replace(seed=budget.seed + 1 + number, progress=partial(report, number))
        try:
            staying = kept.within(other) if kept else Kept(other, lots, (), (), 0, 0)
            if by_policy:
                found = make_plan(kept and staying, other, lots, policy, own)
            else:
                found = improve(staying, other, lots, plan.jobs, own, steady=False)
        except InputError as error:
            warn(f"{name or 'the unchanged factory'} could not be tried: {error}")
            continue
        except KeyboardInterrupt:
            interrupted = True
        if interrupted := interrupted or found.interrupted:
            break
        if name:
            changed[name] = found.figures
        else:
            unchanged.append(found.figures)
    tried = Plan(plan.jobs, plan.figures, interrupted)
    tried.bounds, tried.changes = plan.bounds, plan.changes
    tried.what_if = compare(factory, unchanged or [plan.figures], changed, plan.bounds)
    return tried

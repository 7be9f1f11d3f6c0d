"""Plan again: round the jobs that are kept, or with more capacity."""

from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

from jaxfab.check.changes import changes_from
from jaxfab.check.checker import Bounds, Violation, check_schedule
from jaxfab.check.diagnosis import refuse_impossible
from jaxfab.check.kept import Kept, key_of
from jaxfab.check.trials import compare, larger_factories
from jaxfab.check.wording import moment
from jaxfab.common.errors import InputError, warn
from jaxfab.model import Factory, Job, Lot
from jaxfab.planning.bounds import lower_bounds
from jaxfab.planning.just_in_time import just_in_time
from jaxfab.planning.scheduling import Budget, Plan, plan_schedule
from jaxfab.policies.base import Policy
from jaxfab.search.history import Remainder
from jaxfab.sim.episodes import GivenBook
from jaxfab.sim.instance import given_book

# Schedule a book round the jobs that are kept, and say what changed.


def make_plan(
    kept: Kept | None,
    factory: Factory,
    lots: Sequence[Lot],
    policy: Policy,
    budget: Budget,
    previous: Sequence[Job] | None = None,
) -> Plan:
    """A plan that changes little of the `previous` one. Without one, the `policy` makes the first."""
    if kept is None:
        return plan_schedule(factory, lots, policy, **budget._asdict())
    try:
        return _plan_around(kept, factory, lots, policy, budget, previous)
    except InputError:
        # The search takes a job in closed hours, say, only as part of the past. And one that ran is so.
        now = 1 + max((kept.jobs[key].start for key in kept.actual), default=-1)
        if kept.now or not now:
            raise
    plan = _plan_around(kept.at(now), factory, lots, policy, budget, previous)
    warn(f"now was taken to be {moment(factory, now)}, since a fixed job ran just before; give --now")
    return plan


def _plan_around(
    kept: Kept,
    factory: Factory,
    lots: Sequence[Lot],
    policy: Policy,
    budget: Budget,
    previous: Sequence[Job] | None,
) -> Plan:
    if previous is not None:
        plan = improve(kept, factory, lots, kept.previous, budget, steady=True)
        return with_changes(plan, kept, factory, lots, previous)
    left = _remainder(kept, factory, lots)
    if kept.jobs:
        first = plan_schedule(left.factory, left.lots, policy, effort=0)
        return improve(kept, factory, lots, first.jobs, budget, steady=False)
    plan = plan_schedule(left.factory, left.lots, policy, **budget._asdict())
    plan.figures.update(check_schedule(factory, lots, plan.jobs))
    return plan


def with_changes(
    plan: Plan, kept: Kept, factory: Factory, lots: Sequence[Lot], previous: Sequence[Job]
) -> Plan:
    if plan.changes is None:
        kept.warn_of_lost_setups(previous, plan.jobs)
    plan.changes = changes_from(previous, factory, lots, plan.jobs, kept.now)._replace(
        frozen_until=kept.until, kept=len(kept.jobs), released=kept.released
    )
    plan.figures["moved"] = plan.moved
    return plan


def put_off(
    plan: Plan, kept: Kept | None, factory: Factory, lots: Sequence[Lot], previous: Sequence[Job] | None
) -> Plan:
    """The plan with its work as late as it can go."""
    later = just_in_time(factory, lots, plan.jobs, kept.jobs if kept else {}, plan.promised)
    try:
        figures = check_schedule(factory, lots, later)
    except Violation as violation:
        warn(f"the work was not moved later, since that broke a rule: {violation.cause}")
        return plan
    moved = plan._replace(jobs=later, figures=figures)
    return with_changes(moved, kept, factory, lots, previous) if kept and previous is not None else moved


def improve(
    kept: Kept,
    factory: Factory,
    lots: Sequence[Lot],
    jobs: Sequence[Job],
    budget: Budget,
    *,
    steady: bool,
    urgent: bool = False,
    focus: Container[str] = (),
) -> Plan:
    """Search on from `jobs`. `steady`: a job is moved only for a gain. The others are as in `search_from`."""
    from jaxfab.search.resuming import search_from  # slow to import, and a rule needs none of it

    bounds = whole_bounds(kept, factory, lots)
    pinned, fixed = list[Job](), list[Job]()
    for key, job in kept.jobs.items():
        # What comes before a fixed job is open, and so is its conversion.
        own = fixed if key in kept.fixed and not kept.is_history(job) else pinned
        own.append(job._replace(exempt="history" * kept.is_history(job)))
    try:
        found = search_from(
            factory,
            lots,
            jobs,
            pinned=pinned,
            fixed=fixed,
            earliest=kept.now,
            steady=steady,
            urgent=urgent,
            focus=focus,
            bounds=bounds,
            check=lambda whole: check_schedule(factory, lots, kept.marked(whole)),
            **budget._asdict(),
        )
    except InputError as error:
        raise kept.doubt or error from None
    except Violation as violation:
        raise InputError(
            f"no plan was found round the jobs that must stay: lot {violation.lot} on {violation.machine}: "
            f"{violation.cause}"
        ) from None
    plan = Plan(kept.marked(found.jobs), found.figures, found.interrupted)
    plan.bounds = bounds
    return plan


def _remainder(kept: Kept, factory: Factory, lots: Sequence[Lot]) -> Remainder:
    return Remainder(factory, lots, list(filter(kept.is_history, kept.jobs.values())), (), kept.now)


def whole_bounds(kept: Kept, factory: Factory, lots: Sequence[Lot]) -> Bounds:
    """For any plan with the same past. Raises InputError if what is left can never be done."""
    left = _remainder(kept, factory, lots)
    factory, rest = left.factory, left.lots
    # A job that is exempt from the tables may beat them, and so may spare another its conversion.
    unruly = {
        job.lot for job in kept.jobs.values() if key_of(job) in kept.actual and not kept.is_history(job)
    }
    if unruly:
        rest = [
            replace(x, after=[name for name in x.after if name not in unruly])
            for x in rest
            if x.name not in unruly
        ]
    refuse_impossible(factory, rest)
    if unruly or (
        factory.convert_ahead and any(job.begin < kept.now < job.start for job in kept.jobs.values())
    ):
        factory = replace(factory, conversions=(), books={})
    arrays, source = given_book(factory, rest)
    bounds = lower_bounds(factory, rest, arrays, cast(GivenBook, source).book)
    past = left.lateness
    return Bounds(
        late_lots=bounds.late_lots + int(past["late"]),
        weighted_late=round(bounds.weighted_late + past["weighted_late"], 9),
        weighted_tardiness=round(bounds.weighted_tardiness + past["weighted_tardiness"], 9),
        makespan=max([bounds.makespan, *left.finishes.values()]),
    )


# Try more capacity at a plan's tightest places, and tell what it gains from what more search does.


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
    changed, retimed, interrupted = {}, [], False
    for number, (name, other) in enumerate(searches):
        own = budget._replace(seed=budget.seed + 1 + number, progress=partial(report, number))
        try:
            staying = kept.of(other, lots) if kept else Kept.nothing(other, lots)
            if by_policy:
                found = make_plan(kept and staying, other, lots, policy, own)
            else:
                found = improve(staying, other, lots, plan.jobs, own, steady=False)
            if name and repeats:
                with suppress(InputError):  # its sequence may need the change
                    usual = kept or Kept.nothing(factory, lots)
                    retimed.append(improve(usual, factory, lots, found.jobs, Budget(0), steady=False).figures)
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
    tried = plan._replace(interrupted=interrupted)
    tried.what_if = compare(factory, plan.figures, unchanged, changed, retimed, plan.bounds)
    return tried

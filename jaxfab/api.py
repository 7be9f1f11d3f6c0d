"""Train, evaluate and schedule. The commands are thin layers over these functions."""

import os
from collections.abc import Callable, Container, Mapping, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxfab.check.checker import Violation, check_schedule
from jaxfab.check.kept import Kept, key_of
from jaxfab.check.risk import Risk
from jaxfab.common.errors import InputError
from jaxfab.common.settings import check_number
from jaxfab.files.actuals import ActualSource, open_actual, with_past
from jaxfab.files.plans import (
    FixedSource,
    PlanSource,
    Time,
    open_fixed,
    open_previous,
    read_minute,
    read_minutes,
)
from jaxfab.files.reading import OrdersSource, open_orders
from jaxfab.model import Factory, Job, Lot, limits
from jaxfab.model.calendar import DAY
from jaxfab.model.rows import JobKey
from jaxfab.runs.config import check_seed
from jaxfab.runs.request import FactorySource, Request, warn_of_demand
from jaxfab.scenarios.built_in import demand_multiplier, open_factory

# JAX is imported inside the functions, after the input has been read: a faulty file is reported at once.
if TYPE_CHECKING:
    from flax.linen import Module

    from jaxfab.env.base import Environment
    from jaxfab.env.lot_values import LotView
    from jaxfab.planning.evaluation import Evaluation
    from jaxfab.planning.scheduling import Plan
    from jaxfab.policies.actor import Actor
    from jaxfab.policies.base import Policy
    from jaxfab.sim.choice import Choice
    from jaxfab.training.rewards import JobView

CHECKPOINT_SECONDS = 30.0
PLAYS = 1000


class Trained(NamedTuple):
    policy: "Policy"  # the best on validation episodes, named by the folder
    folder: Path
    metrics: Sequence[Mapping[str, float]]  # the rows of metrics.csv


def train(
    factory: FactorySource | None = None,
    *,
    demand: str | float | None = None,
    orders: Sequence[OrdersSource] = (),
    queue_order: str | None = None,
    objective: str | None = None,
    convert_ahead: bool | None = None,
    timezone: str | None = None,
    foresight: bool | None = None,
    method: str | None = None,
    minutes: float | None = None,
    episodes: int | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    start_from: str | os.PathLike[str] | None = None,
    from_scratch: bool = False,
    config: str | os.PathLike[str] | None = None,
    follower: "Module | None" = None,
    view: str = "turn",
    most_lots: int | None = None,
    features: "Callable[[Choice], object] | None" = None,
    lot_value: "Callable[[LotView], object] | None" = None,
    reward: "Callable[[JobView], object] | None" = None,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    tensorboard: bool = False,
    progress: Callable[[float, Mapping[str, float]], None] | None = None,
    **settings: Any,
) -> Trained:
    """Train a policy. What is left out is the resumed run's, or that of `config`, or else the default.

    Ctrl-C and SIGTERM save first, and then raise KeyboardInterrupt.

    Args:
        factory: a scenario's name, a path, or a `Factory`. By default `long-term`.
        demand: "low", "medium", "high" or a multiplier of the demand table. By default the factory's own.
        orders: order books to draw episodes from, in place of the factory's demand.
        queue_order: "arrival" or "any", in place of the factory's own.
        objective: "late-lots", "tardiness", "makespan" or "cycle-time", likewise.
        convert_ahead: whether a machine may convert before the lot has arrived, likewise.
        timezone: of dates and the calendar, such as "Europe/Berlin", likewise.
        foresight: whether a policy sees the lots that are yet to be released, likewise.
        method: "leader-follower" or "fast", the default; "rule"; or one of the paper's models.
        minutes: a budget of wall time, compiling included. By default the method's own.
        episodes: a budget that repeats exactly, in its place.
        seed: of the episodes and of exploring; 0 by default.
        out: the run's folder. By default a new one under `runs/`.
        resume: whether to go on with the run in `out`.
        overwrite: whether to replace it.
        start_from: a run whose policy to begin with, or "default" for the bundled one. Unless told, `fast`
            begins with random weights on a scenario given by name, and else with the bundled policy.
        from_scratch: whether to begin with random weights.
        config: a run to repeat, as its folder or its `run.json`, from its own copies of all that it needs.
        follower: a Flax module from an option's features and its product's goals to its score.
        view: "turn", or "lots" for a `follower` from that view's observation to each action's score.
        most_lots: as in `make`.
        features: from a choice, as a dispatching rule sees it, to further features for the follower.
        lot_value: from a lot to its value, whose fall each station pays for.
        reward: from a job to what its station is paid. Without `lot_value`, it is paid nothing else.
        checkpoint_seconds: between checkpoints.
        tensorboard: whether to log the metrics for TensorBoard too.
        progress: is given the share of the budget that is spent and the new row of metrics, after each round.
        settings: the method's, such as `learning_rate`.
            `leader` may also be a Flax module, from a product's features to its goals.
    """
    from jaxfab.runs.session import train_session
    from jaxfab.training.methods import stored_name

    # As a setting it is True or False. A module is known by its method, which spares importing Flax.
    leader = settings.pop("leader") if hasattr(settings.get("leader"), "apply") else None
    own: dict[str, object] = {
        "follower": follower,
        "leader": leader,
        "features": features,
        "lot_value": lot_value,
        "reward": reward,
    }
    if view != "turn" or most_lots is not None:
        from jaxfab.training.own import in_lots_view

        own = in_lots_view(own, view, most_lots)
    request = Request(
        factory=factory,
        demand=demand,
        orders=_many(orders),
        queue_order=queue_order,
        objective=objective,
        convert_ahead=convert_ahead,
        timezone=timezone,
        foresight=foresight,
        method=stored_name(method),
        minutes=minutes,
        episodes=episodes,
        seed=seed,
        start_from=None if start_from is None else os.fspath(start_from),
        from_scratch=from_scratch,
        settings=settings,
        config=None if config is None else os.fspath(config),
        own={name: part for name, part in own.items() if part is not None},
    )
    run, rows = train_session(
        request,
        out,
        resume=resume,
        overwrite=overwrite,
        checkpoint_seconds=checkpoint_seconds,
        tensorboard=tensorboard,
        progress=progress,
    )
    from jaxfab.runs.distributed import from_writer
    from jaxfab.runs.loading import run_policy

    from_writer("")  # the other processes wait here until the policy is written
    return Trained(run_policy(run, str(run.folder)), run.folder, rows)


def evaluate(
    factory: FactorySource,
    policies: "Sequence[str | os.PathLike[str] | Policy]",
    *,
    demand: str | float | None = None,
    orders: Sequence[OrdersSource] = (),
    queue_order: str | None = None,
    objective: str | None = None,
    convert_ahead: bool | None = None,
    timezone: str | None = None,
    foresight: bool | None = None,
    episodes: int = 100,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    days: float | None = None,
    warm_up: float = 0,
) -> "Evaluation":
    """Play the same test episodes with every policy.

    Args:
        factory: a scenario's name, a path, or a `Factory`.
        policies: each a policy, or what `load_policy` takes.
        demand: "low", "medium", "high" or a multiplier of the demand table. By default the factory's own.
        orders: order books to draw episodes from, in place of the factory's demand.
        queue_order: "arrival" or "any", in place of the factory's own.
        objective: "late-lots", "tardiness", "makespan" or "cycle-time", likewise.
        convert_ahead: whether a machine may convert before the lot has arrived, likewise.
        timezone: of dates and the calendar, such as "Europe/Berlin", likewise.
        foresight: whether a policy sees the lots that are yet to be released, likewise.
        episodes: how many each policy plays.
        seed: of the episodes.
        progress: is given the episodes played by all policies so far, and their total.
        days: the horizon, in place of the factory's own.
        warm_up: the first days, which count for nothing.
    """
    check_seed(seed)
    factory = open_factory(
        factory,
        queue_order=queue_order,
        objective=objective,
        convert_ahead=convert_ahead,
        timezone=timezone,
        foresight=foresight,
    )
    multiplier = demand_multiplier(demand, factory)
    books = [open_orders(book, factory) for book in _many(orders)] or None
    horizon, unscored = _span(factory, days, warm_up)
    warn_of_demand(demand, multiplier, factory, books)
    named: dict[str, Policy] = {}
    for source in _many(policies):
        policy = policy_for(source, factory)
        if policy.name in named and not isinstance(source, str | os.PathLike):
            raise InputError(f"two policies are named {policy.name!r}")
        named[policy.name] = policy
    if not named:
        raise InputError("there is no policy to evaluate")
    from jaxfab.planning.evaluation import evaluate_policies
    from jaxfab.xla.devices import on_the_cores

    with on_the_cores():
        return evaluate_policies(
            factory, named, multiplier, books, episodes, seed, progress, horizon=horizon, warm_up=unscored
        )


def _span(factory: Factory, days: float | None, warm_up: float) -> tuple[int | None, int]:
    """The same in minutes."""
    check_number("the warm-up", warm_up, 0, limits.MINUTES // DAY, whole=False)
    if days is not None:
        check_number("days", days, 0.001, limits.MINUTES // DAY, whole=False)
    horizon = None if days is None else round(days * DAY)
    if round(warm_up * DAY) >= (whole := horizon or factory.horizon):
        raise InputError(
            f"a warm-up of {warm_up:g} days leaves nothing of the horizon of {whole / DAY:g} days"
        )
    return horizon, round(warm_up * DAY)


def schedule(
    orders: OrdersSource,
    factory: FactorySource,
    policy: "str | os.PathLike[str] | Policy" = "default",
    *,
    effort: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    queue_order: str | None = None,
    objective: str | None = None,
    convert_ahead: bool | None = None,
    timezone: str | None = None,
    foresight: bool | None = None,
    previous: PlanSource | None = None,
    now: Time | None = None,
    freeze: int | str | timedelta | None = None,
    fixed: FixedSource | None = None,
    actual: ActualSource | None = None,
    promise: str | Sequence[str] = (),
    just_in_time: bool = False,
    risk: bool = False,
    spread: float | None = None,
    what_if: bool = False,
    progress: Callable[[int, int, Mapping[str, float]], None] | None = None,
) -> "Plan":
    """A checked schedule of an order book: its `jobs`, its `figures`, and `bounds` that no schedule beats.

    Args:
        orders: the book, as a path or as `Lot`s.
        factory: a scenario's name, a path, or a `Factory`.
        policy: a policy, or what `load_policy` takes.
        effort: further rollouts' worth of search. By default none for a rule, and else about ten seconds'.
        seconds: a budget by the clock. With both, the search ends at the first.
        seed: of the search.
        queue_order: "arrival" or "any", in place of the factory's own.
        objective: "late-lots", "tardiness", "makespan" or "cycle-time", likewise.
        convert_ahead: whether a machine may convert before the lot has arrived, likewise.
        timezone: of dates and the calendar, such as "Europe/Berlin", likewise.
        foresight: whether a policy sees the lots that are yet to be released, likewise.
        previous: a plan to change as little as is worth while: a path, a plan or its jobs. The result's
            `changes` and `moved` then say what did change.
        now: a minute or a date and time. What has begun by then is kept, and nothing else begins before.
        freeze: minutes after `now` in which the previous plan is kept too.
        fixed: jobs that are promised or, with their end, that really ran so: a path, or rows of lot, step,
            machine, start and perhaps end.
        actual: the floor's record, which is then the whole past: a path, or rows as for `fixed` and perhaps
            with the units done. A job without an end is under way.
        promise: lots to finish as early as can be with no loss to the others, for the result's `promised`.
        just_in_time: whether to move work as late as it can go at no cost.
        risk: whether to play the plan as `evaluate_plan` does, for the result's `risk`.
        spread: as there. It implies `risk`.
        what_if: whether to try more machines, hours, tools and resources, for the result's `what_if`.
        progress: is given the rollouts done, their total and the best figures so far.
    """
    check_seed(seed)
    if effort is not None and effort < 0:
        raise InputError(f"effort must be 0 or more, not {effort}")
    _check_spread(spread)
    if seconds is not None:
        check_number("seconds", seconds, 0, 10**9, whole=False)
    factory = open_factory(
        factory,
        queue_order=queue_order,
        objective=objective,
        convert_ahead=convert_ahead,
        timezone=timezone,
        foresight=foresight,
    )
    if not (previous is None or isinstance(previous, str | os.PathLike) or hasattr(previous, "jobs")):
        previous = list(previous)  # it may be read twice
    lots = with_past(
        partial(open_orders, orders if isinstance(orders, str | os.PathLike) else tuple(orders), factory),
        factory,
        previous,
        actual,
        now,
    )
    old = None if previous is None else open_previous(previous, factory, lots)
    kept = _kept(factory, lots, old, now, freeze, fixed, actual)
    chosen = policy_for(policy, factory)
    from jaxfab.planning.buffering import buffered_plan
    from jaxfab.planning.promising import promised_names, promising_plan
    from jaxfab.planning.replanning import make_plan, put_off, with_trials
    from jaxfab.planning.scheduling import Budget
    from jaxfab.xla.devices import on_the_cores

    budget = Budget(effort, seconds, seed, progress).of(chosen)
    with on_the_cores():
        if names := promised_names(_many(promise), lots):
            plan = promising_plan(names, kept, factory, lots, chosen, budget, old)
        elif factory.buffer_minutes and old is None:
            plan = buffered_plan(kept, factory, lots, chosen, budget)
        else:
            plan = make_plan(kept, factory, lots, chosen, budget, old)
        plan = with_trials(plan, kept, factory, lots, chosen, budget) if what_if else plan
        plan = put_off(plan, kept, factory, lots, old) if just_in_time else plan
        if (risk or spread is not None) and not plan.interrupted:
            from jaxfab.planning.playing import plan_risk

            try:
                past = max(kept.now if kept else 0, _after_exempt(plan.jobs, kept.actual if kept else ()))
                plan.risk = plan_risk(
                    factory, lots, plan.jobs, now=past, spread=spread, plays=PLAYS, seed=seed
                )
            except KeyboardInterrupt:
                plan = plan._replace(interrupted=True)
    plan.assumed = kept.assumed if kept else 0
    return plan


def evaluate_plan(
    plan: PlanSource,
    orders: OrdersSource,
    factory: FactorySource,
    *,
    spread: float | None = None,
    now: Time | None = None,
    plays: int = PLAYS,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Risk:
    """Play a plan under the factory's spread and breakdowns. The result's `on_time` is each lot's chance.

    Each machine keeps its order, and no job begins before its planned time.

    Args:
        plan: a path, a plan or its jobs.
        orders: its order book, as a path or as `Lot`s.
        factory: a scenario's name, a path, or a `Factory`.
        spread: such as 0.2, for a factory that has none: each time is up to that share shorter or longer.
        now: a minute or a date and time. What has begun by then is taken as it is.
        plays: how many.
        seed: of the plays.
        progress: is given the plays so far, and their total.
    """
    check_seed(seed)
    _check_spread(spread)
    check_number("plays", plays, 1, 10**6, whole=True)
    factory = open_factory(factory)
    lots = open_orders(orders, factory)
    jobs = open_previous(plan, factory, lots)
    try:
        check_schedule(factory, lots, jobs)
    except Violation as violation:
        name = os.fspath(plan) if isinstance(plan, str | os.PathLike) else "the plan"
        raise InputError(f"{name}: is no legal plan of this order book: {violation}") from None
    past = _after_exempt(jobs, set(map(key_of, jobs))) if now is None else read_minute("now", now, factory)

    from jaxfab.planning.playing import plan_risk
    from jaxfab.xla.devices import on_the_cores

    with on_the_cores():
        return plan_risk(
            factory, lots, jobs, now=past, spread=spread, plays=plays, seed=seed, progress=progress
        )


def _check_spread(spread: float | None) -> None:
    if spread is not None:
        check_number("spread", spread, 0, 1, whole=False)


def _after_exempt(jobs: Sequence[Job], among: Container[JobKey]) -> int:
    """Such a job has run, and so have those before it."""
    return 1 + max((job.begin for job in jobs if job.exempt and key_of(job) in among), default=-1)


def _kept(
    factory: Factory,
    lots: Sequence[Lot],
    previous: Sequence[Job] | None,
    now: Time | None,
    freeze: int | str | timedelta | None,
    fixed: FixedSource | None,
    actual: ActualSource | None,
) -> Kept | None:
    if previous is None and freeze is not None:
        raise InputError("freeze keeps jobs of the previous plan, so it needs one")
    if previous is None and now is None and fixed is None and actual is None:
        return None
    minute = 0 if now is None else read_minute("now", now, factory)
    until = minute + (0 if freeze is None else read_minutes("freeze", freeze, factory))
    rows = () if fixed is None else open_fixed(fixed, factory, lots)
    record = None if actual is None else open_actual(actual, factory, lots, minute)
    kept = Kept(factory, lots, previous or (), rows, minute, until, record)
    kept.warn_of_doubts()
    return kept


def as_actor(
    policy: "str | os.PathLike[str] | Policy", env: "Environment", *, any_lot: bool = False
) -> "Actor":
    """A policy as an agent in the environment, with `init()` and `act(state, carry)`.

    Args:
        policy: as for `evaluate`, but not one of the paper's models.
        env: from `jaxfab.make`, in the turn view or the lots view.
        any_lot: whether a rule ranks every waiting lot where lots may overtake, as it does in `evaluate`.
            Its actions may then lie outside `action_spec`; `env.step` takes them all the same. In the lots
            view it always does.
    """
    from jaxfab.policies.actor import Actor

    return Actor(policy_for(policy, env.factory), env, any_lot)


def policy_for(source: "str | os.PathLike[str] | Policy", factory: Factory) -> "Policy":
    from jaxfab.policies.bundled import ScenarioRule
    from jaxfab.runs.loading import load_policy

    policy = load_policy(source) if isinstance(source, str | os.PathLike) else source
    if not hasattr(policy, "play"):
        hint = ": give a function of the observation to jaxfab.as_policy first" * callable(policy)
        raise InputError(f"a {type(policy).__name__} is not a policy{hint}")
    return policy.on(factory) if isinstance(policy, ScenarioRule) else policy


def _many(items: Any) -> list[Any]:
    """One name or path, given where several may be, is not a sequence of letters."""
    return list(items) if isinstance(items, Sequence) and not isinstance(items, str) else [items]

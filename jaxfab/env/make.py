"""Make an environment from what a user has: a name, a path or a `Factory`."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Integral

from jaxfab.common.errors import InputError, warn
from jaxfab.env.base import Environment, RewardFunction
from jaxfab.env.lots_observation import check_most_lots
from jaxfab.env.lots_view import LotsEnv
from jaxfab.env.parallel_view import ParallelEnv
from jaxfab.env.station_reward import BY_STATION
from jaxfab.env.task import Task
from jaxfab.env.turn_view import TurnEnv
from jaxfab.env.view import COSTS
from jaxfab.env.wrappers import AutoReset, Vary
from jaxfab.files.reading import open_orders
from jaxfab.model import Factory, Lot
from jaxfab.scenarios.built_in import demand_multiplier, open_factory

Named = str | os.PathLike[str] | Factory
Orders = str | os.PathLike[str] | Iterable[Lot]
VIEWS: dict[str, Callable[..., Environment]] = {"turn": TurnEnv, "lots": LotsEnv, "parallel": ParallelEnv}
REWARDS = ("fast", "paper", BY_STATION, *COSTS)


def make(
    factory: Named | Sequence[Named],
    demand: str | float | None = None,
    shifts: int | None = None,
    orders: Orders | None = None,
    view: str = "turn",
    reward: str | RewardFunction = "fast",
    auto_reset: bool | Vary = False,
    *,
    queue_order: str | None = None,
    objective: str | None = None,
    convert_ahead: bool | None = None,
    timezone: str | None = None,
    foresight: bool | None = None,
    most_demand: str | float | None = None,
    most_lots: int | None = None,
) -> Environment:
    """An environment of a built-in scenario, a factory's folder or workbook, or a `Factory`.

    Args:
        factory: a scenario's name, a path, or a `Factory`. Or a list of those: `params.factory` picks one.
        demand: "low", "medium", "high" or a multiplier of the demand table. By default the factory's own.
        shifts: the horizon of drawn episodes. By default the factory's own.
        orders: an order book to play to its end, in place of drawn episodes.
        view: "turn" for one machine's turn a step; "lots" for the same with every lot and machine in
            sight; or "parallel" for one agent to each operation.
        reward: "fast" or "paper"; "makespan", "tardiness" or "late-lots", for rewards that add up to minus
            that figure; "station", for the trainer's, with a number for each station; or a function of (state
            before, action, state after).
        auto_reset: whether the step after an episode's last begins a new episode. Or a function of (key,
            params) that also gives each episode its parameters, from those of the one before.
        queue_order: "arrival" or "any", in place of the factory's own.
        objective: "late-lots", "tardiness", "makespan" or "cycle-time", likewise.
        convert_ahead: whether a machine may convert before the lot has arrived, likewise.
        timezone: of dates and the calendar, such as "Europe/Berlin", likewise.
        foresight: whether a policy sees the lots that are yet to be released, likewise.
        most_demand: up to which `params.demand` may rise. By default `demand`.
        most_lots: the rows of the lots view. By default each lot of an episode has its own.
    """
    if view not in list(VIEWS):
        raise InputError(f"view must be 'turn', 'lots' or 'parallel', not {view!r}")
    check_most_lots(most_lots, view)
    if not callable(reward) and reward not in REWARDS:
        raise InputError(f"reward must be {', '.join(map(repr, REWARDS))} or a function, not {reward!r}")
    if reward == BY_STATION and view == "parallel":
        raise InputError(
            "the parallel view's agents are operations. For a reward of each, use reward='paper'"
        )
    named = [factory] if isinstance(factory, str) or not isinstance(factory, Sequence) else factory
    if not named:
        raise InputError("the list of factories is empty")
    factories = [
        open_factory(
            one,
            queue_order=queue_order,
            objective=objective,
            convert_ahead=convert_ahead,
            timezone=timezone,
            foresight=foresight,
        )
        for one in named
    ]
    orders = list(orders) if isinstance(orders, Iterator) else orders
    tasks = [
        _task(one, demand, most_demand, shifts, orders)._replace(most_lots=most_lots) for one in factories
    ]
    env = VIEWS[view](tasks, reward)
    # Without due times, `fast` pays for work done, and a book is played until all of it is.
    by_due_times = reward in ("paper", "tardiness", "late-lots") or (reward == "fast" and orders is not None)
    if by_due_times and (blind := [task.factory.name for task in tasks if not task.has_due_times]):
        warn(
            f"{blind[0]}: no lot has a due time, so the reward {reward!r} adds up to the same for every "
            "schedule. Try reward='makespan'"
        )
    return AutoReset(env, auto_reset if callable(auto_reset) else None) if auto_reset else env


def _task(
    factory: Factory,
    demand: str | float | None,
    most_demand: str | float | None,
    shifts: int | None,
    orders: Orders | None,
) -> Task:
    if shifts is not None and (isinstance(shifts, bool) or not isinstance(shifts, Integral)):
        raise InputError(f"shifts must be a whole number, not {shifts!r}")
    if orders is not None and (demand, most_demand, shifts) != (None, None, None):
        raise InputError("demand and shifts apply to drawn episodes: an order book is played to its end")
    usual = demand_multiplier(demand, factory)
    most = usual if most_demand is None else demand_multiplier(most_demand, factory)
    if most < usual:
        raise InputError(f"{factory.name}: most_demand is {most:g}, which is below the demand of {usual:g}")
    return Task(
        factory=factory,
        demand=usual,
        most_demand=most,
        shifts=factory.shifts if shifts is None else int(shifts),
        book=None if orders is None else tuple(open_orders(orders, factory)),
    )

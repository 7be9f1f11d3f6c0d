"""Make an environment from what a user has: a name, a path or a `Factory`."""

import os
from collections.abc import Iterable, Iterator, Sequence
from numbers import Integral

from jaxfab.common.errors import InputError
from jaxfab.env.base import Environment, RewardFunction
from jaxfab.env.parallel_view import ParallelEnv
from jaxfab.env.task import Task
from jaxfab.env.turn_view import TurnEnv
from jaxfab.env.wrappers import AutoReset
from jaxfab.files.reading import open_orders
from jaxfab.model import Factory, Lot
from jaxfab.scenarios.built_in import demand_multiplier, open_factory

Named = str | os.PathLike[str] | Factory
Orders = str | os.PathLike[str] | Iterable[Lot]


def make(
    factory: Named | Sequence[Named],
    demand: str | float | None = None,
    shifts: int | None = None,
    orders: Orders | None = None,
    view: str = "turn",
    reward: str | RewardFunction = "fast",
    auto_reset: bool = False,
    *,
    queue_order: str | None = None,
    objective: str | None = None,
    convert_ahead: bool | None = None,
    timezone: str | None = None,
) -> Environment:
    """An environment of a built-in scenario, a factory's folder or workbook, or a `Factory`.

    Args:
        factory: a scenario's name, a path, or a `Factory`. Or a list of those: `params.factory` picks one.
        demand: "low", "medium", "high" or a multiplier of the demand table. By default the factory's own.
        shifts: the horizon of drawn episodes. By default the factory's own.
        orders: an order book to play to its end, in place of drawn episodes.
        view: "turn" for one machine's turn a step, or "parallel" for one agent to each operation.
        reward: "fast", "paper", or a function of (state before, action, state after).
        auto_reset: whether the step after an episode's last begins a new episode.
        queue_order: "arrival" or "any", in place of the factory's own.
        objective: "late-lots", "tardiness", "makespan" or "cycle-time", likewise.
        convert_ahead: whether a machine may convert before the lot has arrived, likewise.
        timezone: of dates and the calendar, such as "Europe/Berlin", likewise.
    """
    if view not in ("turn", "parallel"):
        raise InputError(f"view must be 'turn' or 'parallel', not {view!r}")
    if not callable(reward) and reward not in ("fast", "paper"):
        raise InputError(f"reward must be 'fast', 'paper' or a function, not {reward!r}")
    named = [factory] if isinstance(factory, str) or not isinstance(factory, Sequence) else factory
    if not named:
        raise InputError("the list of factories is empty")
    factories = [
        open_factory(
            one, queue_order=queue_order, objective=objective, convert_ahead=convert_ahead, timezone=timezone
        )
        for one in named
    ]
    orders = list(orders) if isinstance(orders, Iterator) else orders
    kind = TurnEnv if view == "turn" else ParallelEnv
    env = kind([_task(one, demand, shifts, orders) for one in factories], reward)
    return AutoReset(env) if auto_reset else env


def _task(factory: Factory, demand: str | float | None, shifts: int | None, orders: Orders | None) -> Task:
    if shifts is not None and (isinstance(shifts, bool) or not isinstance(shifts, Integral)):
        raise InputError(f"shifts must be a whole number, not {shifts!r}")
    if orders is not None and (demand is not None or shifts is not None):
        raise InputError("demand and shifts apply to drawn episodes: an order book is played to its end")
    return Task(
        factory=factory,
        demand=demand_multiplier(demand, factory),
        shifts=factory.shifts if shifts is None else int(shifts),
        book=None if orders is None else tuple(open_orders(orders, factory)),
    )

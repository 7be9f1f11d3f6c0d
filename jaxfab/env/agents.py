"""Which machines and steps each follower has. Rows are those of any arrays made from the factory.

A seat is one machine as one follower sees it, so a machine that serves two operations has two.
Shapes: F followers, K seats and P steps of the largest of them, N seats in all.
"""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple, cast

import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.model import Factory


class Follower(NamedTuple):
    operation: int
    machines: tuple[int, ...]
    steps: tuple[int, ...]  # rows of `FactoryArrays.steps`: the paper's products


class Group(NamedTuple):
    """Followers that are padded to one size and stacked."""

    operation: Array  # (F,)
    machines: Array  # (F, K) -1 pads
    steps: Array  # (F, P) 0 pads
    qualified: Array  # (F, P, K)


class AgentLayout(NamedTuple):
    """Seats by machine, and each machine's in route order."""

    first_seat: Array  # (machines + 1,)
    operation: Array  # (N,)
    place: Array  # (N,) among the groups' (F, K) seats laid end to end
    first_member: Array  # (operations + 1,)
    members: Array  # (N,) machines by operation
    twin: Array  # (steps + 1,) the next step with the same setup, round a ring


def refuse_runs_and_resources(factory: Factory) -> None:
    """A standing order can say neither when to fill a run nor who gets a resource."""
    causes = [f"machine {m.name} has a capacity of {m.capacity}" for m in factory.machines if m.capacity > 1]
    causes += [
        f"step {row.step} of {row.product} needs {row.needs[0]}" for row in factory.routes if row.needs
    ]
    if causes:
        raise InputError(
            f"{factory.name}: the paper's models and the parallel view take no runs of several lots and no "
            f"shared resources, and {causes[0]}. Use the method fast, a rule, or the turn view"
        )


def followers(factory: Factory) -> list[Follower]:
    refuse_runs_and_resources(factory)
    rows: dict[str, list[int]] = {operation: [] for operation in factory.operations}
    for row, step in enumerate(factory.steps, 1):
        rows[step.operation].append(row)
    return [
        Follower(i, tuple(sorted({m for row in own for m in factory.steps[row - 1].rates})), tuple(own))
        for i, own in enumerate(rows.values())
    ]


def stacked(factory: Factory, members: Sequence[Follower]) -> Group:
    seats, steps = max(len(f.machines) for f in members), max(len(f.steps) for f in members)
    machines = np.full((len(members), seats), -1, np.int32)
    rows = np.zeros((len(members), steps), np.int32)
    qualified = np.zeros((len(members), steps, seats), bool)
    for i, follower in enumerate(members):
        machines[i, : len(follower.machines)] = follower.machines
        rows[i, : len(follower.steps)] = follower.steps
        for p, row in enumerate(follower.steps):
            qualified[i, p, np.searchsorted(follower.machines, list(factory.steps[row - 1].rates))] = True
    return Group(
        operation=_ints([follower.operation for follower in members]),
        machines=_ints(machines),
        steps=_ints(rows),
        qualified=cast(Array, qualified),
    )


def build_layout(factory: Factory, groups: Sequence[Group]) -> AgentLayout:
    """`groups` must hold every follower once."""
    machine = np.concatenate([np.ravel(group.machines) for group in groups])
    operation = np.concatenate([np.repeat(group.operation, group.machines.shape[1]) for group in groups])
    place = np.flatnonzero(machine >= 0)
    place = place[np.lexsort((operation[place], _depths(factory)[operation[place]], machine[place]))]
    machine, operation = machine[place], operation[place]
    rings: dict[tuple[str, str], list[int]] = {}
    for row, step in enumerate(factory.steps, 1):
        rings.setdefault(step.setup, []).append(row)
    twin = np.zeros(len(factory.steps) + 1, int)
    for ring in rings.values():
        twin[ring] = np.roll(ring, -1)
    return AgentLayout(
        first_seat=_ints(np.searchsorted(machine, np.arange(len(factory.machines) + 1))),
        operation=_ints(operation),
        place=_ints(place),
        first_member=_ints(np.searchsorted(np.sort(operation), np.arange(len(factory.operations) + 1))),
        members=_ints(machine[np.argsort(operation, kind="stable")]),
        twin=_ints(twin),
    )


def _ints(values: np.ndarray | list[int]) -> Array:
    """It stays on the host until a compiled program is given it."""
    return cast(Array, np.asarray(values, np.int32))


def _depths(factory: Factory) -> np.ndarray:
    """How far along its routes each operation lies on average, since routes need not agree on an order."""
    shares: dict[str, list[float]] = {operation: [] for operation in factory.operations}
    for route in factory.route_of.values():
        for i, step in enumerate(route):
            shares[step.operation].append((i + 0.5) / len(route))
    return np.array([fmean(own) for own in shares.values()])

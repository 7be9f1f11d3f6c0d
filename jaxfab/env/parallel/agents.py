"""Which machines and steps each follower has. Rows are those of any plant made from the factory.

A seat is one machine as one follower sees it, so a machine that serves two operations has two.
Shapes: F followers, K seats and P steps of the largest of them, N seats in all.
"""

from collections.abc import Sequence
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxfab.factory.model import Factory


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


def followers(factory: Factory) -> list[Follower]:
    rows: dict[str, list[int]] = {operation: [] for operation in factory.operations}
    for row, step in enumerate(factory.steps, 1):
        rows[step.operation].append(row)
    return [
        Follower(i, tuple(sorted({m for row in own for m in factory.steps[row - 1].rates})), tuple(own))
        for i, own in enumerate(rows.values())
    ]


def stacked(factory: Factory, members: Sequence[Follower]) -> Group:
    seats, steps = max(len(f.machines) for f in members), max(len(f.steps) for f in members)
    arrays: Any = (
        np.array([f.operation for f in members], np.int32),
        np.full((len(members), seats), -1, np.int32),
        np.zeros((len(members), steps), np.int32),
        np.zeros((len(members), steps, seats), bool),
    )
    for i, (_, machines, rows) in enumerate(members):
        arrays[1][i, : len(machines)] = machines
        arrays[2][i, : len(rows)] = rows
        for p, row in enumerate(rows):
            arrays[3][i, p, np.searchsorted(machines, list(factory.steps[row - 1].rates))] = True
    return Group(*arrays)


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
    columns: Any = (
        np.searchsorted(machine, np.arange(len(factory.machines) + 1)),
        operation,
        place,
        np.searchsorted(np.sort(operation), np.arange(len(factory.operations) + 1)),
        machine[np.argsort(operation, kind="stable")],
        twin,
    )
    return AgentLayout(*(column.astype(np.int32) for column in columns))


def _depths(factory: Factory) -> np.ndarray:
    """How far along its routes each operation lies on average, since routes need not agree on an order."""
    shares: dict[str, list[float]] = {operation: [] for operation in factory.operations}
    for route in factory.route_of.values():
        for i, step in enumerate(route):
            shares[step.operation].append((i + 0.5) / len(route))
    return np.array([fmean(own) for own in shares.values()])

"""Setups, their tools and the conversion limit."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfab.common.errors import InputError
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import State
from jaxfab.model import NO_SETUP, Conversion, Factory, Setup
from jaxfab.xla.scalar import get, loop, pick, put, when, write


def no_setup(arrays: FactoryArrays, machine: Array) -> Array:
    """The qualification that stands for holding no setup."""
    return get(arrays.machines.first_qualification, machine) + get(
        arrays.machines.qualification_count, machine
    )


def held_setup(arrays: FactoryArrays, state: State, machine: Array) -> Array:
    return get(arrays.qualifications.setup, get(state.machines.qualification, machine))


def conversion_minutes(arrays: FactoryArrays, state: State, machine: Array, slot: Array) -> Array:
    return get(
        arrays.conversions,
        get(arrays.qualifications.conversions, get(state.machines.qualification, machine)) + slot,
    )


def spent_this_shift(arrays: FactoryArrays, state: State, machine: Array) -> Array:
    current = get(state.machines.spent_shift, machine) == lax.div(state.now, arrays.shift)
    return jnp.where(current, get(state.machines.spent, machine), 0)


def find_tool(arrays: FactoryArrays, state: State, machine: Array, step: Array) -> tuple[Array, Array, Array]:
    """Whether a tool is at hand, which, and who has it: its own, a free one, or the first idle holder's."""

    def better(tool: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        holder = get(state.tool_holder, tool)
        in_job = (holder >= 0) & (get(state.machines.job_end, holder) > state.now)
        rank = jnp.where(holder == machine, -2, jnp.where(in_job, NEVER, holder))
        return pick(rank < best[0], (rank, tool, holder), best)

    first, count, none = get(arrays.steps.tools, step), get(arrays.steps.tool_count, step), jnp.int32(-1)
    _, tool, holder = loop(first, first + count, better, (jnp.int32(NEVER), none, none))
    return (count == 0) | (tool >= 0), tool, holder


def unmount(arrays: FactoryArrays, state: State, machine: Array, setup: Array, tool: Array) -> State:
    """Leave a machine that holds `setup` and `tool` with neither."""
    state = _hold(state, machine, no_setup(arrays, machine), jnp.int32(-1), setup, -1)
    return when(tool >= 0, lambda state: state._replace(tool_holder=put(state.tool_holder, tool, -1)), state)


def mount(arrays: FactoryArrays, state: State, machine: Array, qualification: Array, tool: Array) -> State:
    """Give a machine with no setup that of a qualification, and its tool."""
    state = _hold(state, machine, qualification, tool, get(arrays.qualifications.setup, qualification), 1)
    return when(
        tool >= 0, lambda state: state._replace(tool_holder=put(state.tool_holder, tool, machine)), state
    )


def _hold(
    state: State, machine: Array, qualification: Array, tool: Array, setup: Array, change: int
) -> State:
    holders = put(state.totals.holders, setup, get(state.totals.holders, setup) + change * (setup > 0))
    machines = write(state.machines, machine, qualification=qualification, tool=tool)
    return state._replace(totals=state.totals._replace(holders=holders), machines=machines)


# Conversion minutes by slot. Machines with the same setups and rows share their tables.

MOST_CELLS = 200_000_000


class ConversionTables:
    def __init__(self, factory: Factory, widest: int) -> None:
        self._factory = factory
        self._blocks = [np.zeros(widest, np.int32)]  # for machines that never need time
        self._length = widest
        self._known: dict[tuple[object, ...], list[int]] = {}
        self._rows: dict[str, list[Conversion]] = {}
        for row in factory.conversions:
            self._rows.setdefault(_name(row.machines), []).append(row)

    def offsets(self, machine: int, targets: tuple[Setup, ...]) -> list[int]:
        """Where each row of minutes begins: from each slot, from no setup, from the starting setup."""
        own = self._factory.machines[machine]
        names = tuple(sorted({"", own.name, own.type} & self._rows.keys()))
        starting = (own.product, own.operation)
        sources = (*targets, NO_SETUP)
        offsets = self._table(names, sources, targets)
        if starting in sources:
            return [*offsets, offsets[sources.index(starting)]]
        return offsets + self._table(names, (starting,), targets)

    def cells(self) -> np.ndarray:
        return np.concatenate(self._blocks)

    def _table(self, names: tuple[str, ...], sources: Sequence[Setup], targets: Sequence[Setup]) -> list[int]:
        if not names or not targets:
            return [0] * len(sources)
        key = (names, sources, targets)
        if key not in self._known:
            if self._length + len(sources) * len(targets) > MOST_CELLS:
                raise InputError(
                    f"{self._factory.name}: its machines' conversion tables need more than {MOST_CELLS:,} "
                    "cells. Give machines that are alike one type, or fewer steps each"
                )
            rows = [row for name in names for row in self._rows[name]]
            self._blocks.append(_paint(rows, sources, targets).ravel())
            self._known[key] = [self._length + i * len(targets) for i in range(len(sources))]
            self._length += len(sources) * len(targets)
        return self._known[key]


def _name(cell: str) -> str:
    return "" if cell == "*" else cell


def _cells(row: Conversion) -> list[str]:
    cells = row.machines, row.from_product, row.from_operation, row.to_product, row.to_operation
    return [_name(cell) for cell in cells]


def _matches(setups: Sequence[Setup]) -> dict[Setup, list[int]]:
    """The setups that each pattern of (product, operation) matches."""
    found: dict[Setup, list[int]] = {}
    for i, (product, operation) in enumerate(setups):
        for pattern in {(product, operation), (product, ""), ("", operation), ("", "")}:
            found.setdefault(pattern, []).append(i)
    return found


def _paint(rows: list[Conversion], sources: Sequence[Setup], targets: Sequence[Setup]) -> np.ndarray:
    """Paint the rows from the weakest to the strongest, so that the winner is what shows."""
    minutes = np.zeros((len(sources), len(targets)), np.int32)
    before, after = _matches(sources), _matches(targets)
    for row in sorted(rows, key=lambda row: (sum(map(bool, _cells(row))), row.minutes)):
        _, from_product, from_operation, to_product, to_operation = _cells(row)
        old, new = before.get((from_product, from_operation)), after.get((to_product, to_operation))
        if old and new:
            minutes[np.ix_(old, new)] = row.minutes
    for i, setup in enumerate(sources):
        if setup != NO_SETUP:
            minutes[i, [k for k in after.get(setup, ()) if targets[k] == setup]] = 0
    return minutes

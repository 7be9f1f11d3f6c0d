"""Setups, the minutes of converting between them, and the limit on those in a shift."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfab.common.errors import InputError
from jaxfab.floor import tools
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.model import NO_SETUP, Conversion, Factory, Setup
from jaxfab.xla.scalar import get, put, write


def no_setup(arrays: FactoryArrays, machine: Array) -> Array:
    """The qualification that stands for holding no setup."""
    return get(arrays.machines.first_qualification, machine) + get(
        arrays.machines.qualification_count, machine
    )


def held_setup(arrays: FactoryArrays, state: State, machine: Array) -> Array:
    return get(arrays.qualifications.setup, get(state.machines.qualification, machine))


def conversion_cell(arrays: FactoryArrays, state: State, machine: Array, slot: Array) -> Array:
    return get(arrays.qualifications.conversions, get(state.machines.qualification, machine)) + slot


def conversion_minutes(arrays: FactoryArrays, state: State, machine: Array, slot: Array) -> Array:
    return get(arrays.conversions, conversion_cell(arrays, state, machine, slot))


def holder_count(arrays: FactoryArrays, state: State, step: Array) -> Array:
    """The machines that hold the step's setup. If it needs none, all that can do it."""
    setup = get(arrays.steps.setup, step)
    return jnp.where(setup > 0, get(state.totals.holders, setup), get(arrays.steps.eligible_count, step))


def changes(held: Array, setup: Array) -> Array:
    """A step that needs no setup leaves the machine's as it is."""
    return (setup != held) & (setup > 0)


class Spent(NamedTuple):
    """A machine's conversions in the last shift in which it began a job."""

    shift: Array  # ()
    minutes: Array  # ()

    @classmethod
    def by(cls, state: State, machine: Array) -> "Spent":
        return cls(shift=get(state.machines.spent_shift, machine), minutes=get(state.machines.spent, machine))

    def at(self, arrays: FactoryArrays, minute: Array) -> Array:
        """Those that count against the limit then."""
        return jnp.where(self.shift == lax.div(minute, arrays.shift), self.minutes, 0)

    def room_from(self, arrays: FactoryArrays, conversion: Array) -> Array:
        """The minute from which another may begin, if it is within the limit at all."""
        over = (conversion > 0) & (self.minutes + conversion > arrays.conversion_limit)
        return jnp.where(over, (self.shift + 1) * arrays.shift, 0)


def unmount(arrays: FactoryArrays, state: State, machine: Array, setup: Array, tool: Array) -> State:
    """Leave a machine that holds `setup` and `tool` with neither."""
    state = _hold(state, machine, no_setup(arrays, machine), setup, -1)
    return tools.hand_over(arrays, state, tool, machine, takes=False)


def mount(arrays: FactoryArrays, state: State, machine: Array, qualification: Array, tool: Array) -> State:
    """Give a machine with no setup that of a qualification, and its tool."""
    state = _hold(state, machine, qualification, get(arrays.qualifications.setup, qualification), 1)
    return tools.hand_over(arrays, state, tool, machine, takes=True)


def _hold(state: State, machine: Array, qualification: Array, setup: Array, change: int) -> State:
    holders = put(state.totals.holders, setup, get(state.totals.holders, setup) + change * (setup > 0))
    machines = write(state.machines, machine, qualification=qualification)
    return state._replace(totals=state.totals._replace(holders=holders), machines=machines)


# Conversion minutes by slot. Machines with the same setups and rows share their tables.

MOST_CELLS = 200_000_000


class ConversionTables:
    def __init__(self, factory: Factory, widest: int) -> None:
        self._factory = factory
        self._blocks = [np.zeros((2, widest), np.int32)]  # for machines that never need time
        self._length = widest
        self._known: dict[tuple[object, ...], list[int]] = {}
        self._rows: dict[str, list[Conversion]] = {}
        for row in factory.conversions:
            self._rows.setdefault(row.cells[0], []).append(row)

    def offsets(self, machine: int, targets: tuple[Setup, ...]) -> list[int]:
        """Where each row of minutes begins: from each slot, from no setup, from the starting setup."""
        own = self._factory.machines[machine]
        names = tuple(sorted({"", own.name, own.type} & self._rows.keys()))
        starting = self._factory.starting_setups[machine]
        sources = (*targets, NO_SETUP)
        offsets = self._table(names, sources, targets)
        if starting in sources:
            return [*offsets, offsets[sources.index(starting)]]
        return offsets + self._table(names, (starting,), targets)

    def cells(self) -> np.ndarray:
        """(2, cells): minutes, and the lots that must follow."""
        return np.concatenate(self._blocks, axis=1)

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
            self._blocks.append(_paint(self._factory, rows, sources, targets).reshape(2, -1))
            self._known[key] = [self._length + i * len(targets) for i in range(len(sources))]
            self._length += len(sources) * len(targets)
        return self._known[key]


def _matches(factory: Factory, setups: Sequence[Setup]) -> dict[tuple[str, ...], list[int]]:
    """The setups that each pattern of product, operation and name matches."""
    found: dict[tuple[str, ...], list[int]] = {}
    for i, setup in enumerate(setups):
        for pattern in {
            x for traits in factory.traits(setup) for x in product(*({cell, ""} for cell in traits))
        }:
            found.setdefault(pattern, []).append(i)
    return found


def _paint(
    factory: Factory, rows: list[Conversion], sources: Sequence[Setup], targets: Sequence[Setup]
) -> np.ndarray:
    """Paint the rows from the weakest to the strongest, so that the winner is what shows."""
    cells = np.zeros((len(sources), len(targets), 2), np.int32)
    before, after = _matches(factory, sources), _matches(factory, targets)
    for row in sorted(rows, key=lambda row: (sum(map(bool, row.cells)), row.minutes, row.min_lots)):
        old, new = before.get(row.cells[1:4]), after.get(row.cells[4:])
        if old and new:
            cells[np.ix_(old, new)] = row.minutes, row.min_lots
    numbers = {setup: i for i, setup in enumerate({NO_SETUP: 0, **dict.fromkeys([*sources, *targets])})}
    held, wanted = (np.array([numbers[setup] for setup in setups]) for setups in (sources, targets))
    cells[(held[:, None] == wanted) | (wanted == 0)] = 0
    return np.moveaxis(cells, 2, 0)

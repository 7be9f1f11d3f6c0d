"""Least campaigns: after some conversions a machine owes a number of lots before it converts again."""

from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.queues import first_to_fit
from jaxfab.floor.setups import conversion_cell, held_setup
from jaxfab.floor.state import WORKING, State
from jaxfab.model import NO_SETUP
from jaxfab.xla.scalar import get, loop, put


class Campaigns(NamedTuple):
    least: Array  # (cells,) lots, in the places of `FactoryArrays.conversions`
    barrier: Array  # (Q,) the last earlier step that needs this very machine in another setup, or 0
    waits: Array  # (M,) for the lots that it owes, even in a drawn episode


def encode(numbering: Numbering, least: np.ndarray) -> Campaigns:
    steps, barriers = numbering.factory.steps, []
    for _, rows in groupby(numbering.qualifications, attrgetter("machine")):
        sole: list[int] = []  # the steps so far that only this machine can do
        for own in rows:
            before = (row for row in reversed(sole) if steps[row - 1].setup != own.setup)
            row = next(before, 0)
            barriers.append(row * bool(own.route and row and steps[row - 1].product == own.route.product))
            if own.route and len(steps[own.step - 1].rows) == 1 and own.setup != NO_SETUP:
                sole.append(own.step)
    return Campaigns(
        least=numbering.column("cells", least),
        barrier=numbering.column("qualifications", barriers),
        waits=numbering.column("machines", [row.waits_for_lots for row in numbering.factory.machines]),
    )


def least(arrays: FactoryArrays, state: State, machine: Array, slot: Array) -> Array:
    """The lots that the machine would owe after converting to that slot."""
    if not arrays.campaigns:
        return jnp.int32(1)
    return get(arrays.campaigns.least, conversion_cell(arrays, state, machine, slot))


def owed(arrays: FactoryArrays, state: State, machine: Array) -> Array:
    """A machine that has lost its tool owes nothing."""
    if state.owed is None:
        return jnp.int32(0)
    return get(state.owed, machine) * (held_setup(arrays, state, machine) > 0)


def owe(state: State, machine: Array, lots: Array) -> State:
    return state if state.owed is None else state._replace(owed=put(state.owed, machine, lots))


def count_lot(state: State, machine: Array) -> State:
    return state if state.owed is None else owe(state, machine, jnp.maximum(get(state.owed, machine) - 1, 0))


def waits_by_rule(arrays: FactoryArrays, state: State, machine: Array) -> Array:
    """Not if its whole station is idle: the lots that it awaits may need another setup there first."""
    assert arrays.campaigns
    station = get(arrays.machines.station, machine)
    idle = get(state.totals.stations.idle, station) + (get(state.machines.status, machine) == WORKING)
    return (get(arrays.campaigns.waits, machine) > 0) & (idle < get(arrays.station_size, station))


def lots_left(arrays: FactoryArrays, state: State, machine: Array) -> tuple[Array, Array]:
    """If the machine owes lots: whether one waits that it could take in its setup, and one will come."""
    campaigns, no = arrays.campaigns, jnp.bool_(False)
    if not campaigns:
        return no, no
    setup, left = held_setup(arrays, state, machine), state.totals.steps.left

    def look(qualification: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        own = get(arrays.qualifications.setup, qualification) == setup
        step = own * get(arrays.qualifications.step, qualification)
        waits = first_to_fit(arrays, state, step, qualification, jnp.int32(NEVER)) > 0
        comes = own & (get(left, step) > get(left, get(campaigns.barrier, qualification)))
        return found[0] | waits, found[1] | comes

    first, count = (
        get(arrays.machines.first_qualification, machine),
        get(arrays.machines.qualification_count, machine),
    )
    return loop(first, first + count * (owed(arrays, state, machine) > 0), look, (no, no))

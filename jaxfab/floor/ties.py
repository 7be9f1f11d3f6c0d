"""Ties to a machine: at some steps a lot must come back to the one that it had at an earlier step."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.state import State
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import Index, get, put, size

FREE = -1


class Ties(NamedTuple):
    notes: Array  # (K,) 0: a lot has so many notes, each for a machine to which it may be tied
    note: Array  # (S,) in which its machine is kept, from 1, or 0
    tied_by: Array  # (Q,) the note that must name this machine, from 1, or 0
    machine: Array  # (Q,) where a lot may be tied, no other machine has the row
    at_step: Array  # (S,) whether a lot may be tied there


def encode(numbering: Numbering) -> Ties:
    factory, column = numbering.factory, numbering.column
    numbered = {(step.product, step.number): step for step in factory.steps}
    earlier = {
        step: numbered[step.product, step.same_machine_as]
        for step in factory.steps
        if step.same_machine_as is not None
    }
    notes, count = numbering.notes(
        {first: step.number for step, first in earlier.items()}, "ties to a machine"
    )
    tied_by = [0, *(notes[earlier[step]] + 1 if step in earlier else 0 for step in factory.steps)]
    return Ties(
        notes=on_host([0] * count),
        note=column("steps", [notes.get(step, -1) + 1 for step in factory.steps]),
        tied_by=column("qualifications", [tied_by[own.step] for own in numbering.qualifications]),
        machine=column("qualifications", [own.machine for own in numbering.qualifications]),
        at_step=column("steps", [step in earlier for step in factory.steps]),
    )


def note_machine(arrays: FactoryArrays, state: State, lot: Array, step: Array, machine: Index) -> State:
    """The lot has that machine at the step, or skips it and is FREE."""
    if not arrays.ties or state.ties is None:
        return state
    note = get(arrays.ties.note, step)
    place = jnp.where(note > 0, lot * size(arrays.ties.notes) + note - 1, 0)  # row 0 is no lot
    return state._replace(ties=put(state.ties, place, machine))


def machine_of(arrays: FactoryArrays, state: State, lot: Array, qualification: Array) -> Array:
    """To which the lot is tied at that qualification's step, or FREE."""
    if not arrays.ties or state.ties is None:
        return jnp.int32(FREE)
    note = get(arrays.ties.tied_by, qualification)
    return jnp.where(note > 0, get(state.ties, lot * size(arrays.ties.notes) + note - 1), FREE)


def forbid(arrays: FactoryArrays, state: State, lot: Array, qualification: Array) -> Array:
    """Whether the lot must go to another machine."""
    if not arrays.ties:
        return jnp.bool_(False)
    machine = machine_of(arrays, state, lot, qualification)
    return (machine != FREE) & (machine != get(arrays.ties.machine, qualification))


def may_bind(arrays: FactoryArrays, step: Array) -> Array:
    """Whether a machine of the step may be waiting for its own lot, beside others'."""
    return get(arrays.ties.at_step, step) > 0 if arrays.ties else jnp.bool_(False)

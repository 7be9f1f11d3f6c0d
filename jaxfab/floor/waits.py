"""Limits on the wait between two steps. A longer wait is legal, and is counted as an overrun."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.state import State
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import get, loop, put, size, when


class WaitLimits(NamedTuple):
    notes: Array  # (K,) 0: a lot has so many notes, each for a limit that may be open
    note: Array  # (S,) of the limit that begins after it, from 1, or 0
    minutes: Array  # (S,) of that limit
    ending: Array  # (S,) a bit for each note whose limit ends here


def encode(numbering: Numbering) -> WaitLimits:
    steps, column = numbering.factory.steps, numbering.column
    notes, count = numbering.notes(
        {step: step.wait_limit.to for step in steps if step.wait_limit}, "wait limits"
    )
    ending = dict.fromkeys(((step.product, step.number) for step in steps), 0)
    for step, note in notes.items():
        assert step.wait_limit
        ending[step.product, step.wait_limit.to] |= 1 << note
    return WaitLimits(
        notes=on_host([0] * count),
        note=column("steps", [notes.get(step, -1) + 1 for step in steps]),
        minutes=column("steps", [step.wait_limit.minutes if step.wait_limit else 0 for step in steps]),
        ending=column("steps", list(ending.values())),
    )


def open_limit(arrays: FactoryArrays, state: State, lot: Array, step: Array, end: Array) -> State:
    """The lot's job at that step ends then."""
    limits, own = arrays.waits, state.waits
    if not (limits and own):
        return state
    note = get(limits.note, step)
    place = jnp.where(note > 0, lot * size(limits.notes) + note - 1, 0)  # row 0 is no lot
    deadline = put(own.deadline, place, jnp.minimum(end + get(limits.minutes, step), NEVER))
    return state._replace(waits=own._replace(deadline=deadline))


def close_limits(arrays: FactoryArrays, state: State, lot: Array, step: Array, start: Array) -> State:
    """The lot's job at that step starts then. With a `start` of 0 it skips the step."""
    limits, own = arrays.waits, state.waits
    if not (limits and own):
        return state
    ending, width = get(limits.ending, step), size(limits.notes)

    def close(note: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        deadlines, overruns = both
        place, ends = lot * width + note, (ending >> note) & 1 > 0
        overruns += ends & (start > get(deadlines, place)) & (state.now >= arrays.warm_up)
        # The count is tested to put the write after the read, so that XLA does not copy the array.
        return when(ends & (overruns >= 0), lambda x: put(x, place, NEVER), deadlines), overruns

    deadline, overruns = loop(0, width * (ending > 0), close, (own.deadline, own.overruns))
    return state._replace(waits=own._replace(deadline=deadline, overruns=overruns))


def deadline(arrays: FactoryArrays, state: State, lot: Array) -> Array:
    """The first of a waiting lot's open limits, or NEVER."""
    limits, own, first = arrays.waits, state.waits, jnp.int32(NEVER)
    for note in range(size(limits.notes) if limits else 0):
        assert limits and own
        first = jnp.minimum(first, get(own.deadline, lot * size(limits.notes) + note))
    return first


def overruns(arrays: FactoryArrays, state: State) -> Array:
    """Of an episode that has ended. A wait that is over its limit at the horizon counts too."""
    if not (arrays.waits and state.waits):
        return jnp.int32(0)
    open_ = state.waits.deadline[size(arrays.waits.notes) :]
    return state.waits.overruns + (~state.to_the_end & (open_ < arrays.horizon)).sum(dtype=jnp.int32)

"""The few lots that a step offers where lots may overtake, so that a policy need not score a whole queue."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.floor.queues import next_waiting
from jaxfab.sim.floor.timing import due_time, processing, slack
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get, pick, precedes


class Candidates(NamedTuple):
    """Of the lots that fit before maintenance; 0 for none, or for one that an earlier field has."""

    first: Array  # ()
    urgent: Array  # () the earliest due among those that can be on time, or else among all
    important: Array  # () among the same; then the shortest job, or the longest if it has no due time


class _Ranked(NamedTuple):
    lot: Array
    keys: tuple[Array, ...]  # the smallest wins, as Python compares tuples


def candidates(
    arrays: FactoryArrays, state: State, qualification: Array, conversion: Array, room: Array
) -> Candidates:
    """`room` is the most minutes of processing that the machine has time for."""
    step = get(arrays.qualifications.step, qualification)
    head, none = get(state.queues.head, step), jnp.int32(0)

    def visit(carry: tuple[Array, Array, _Ranked, _Ranked]) -> tuple[Array, Array, _Ranked, _Ranked]:
        lot, first, urgent, important = carry
        minutes, due = processing(arrays, state, lot, qualification), due_time(state, lot)
        fits = minutes <= room
        lost = (slack(arrays, state, lot, step, state.now) < conversion).astype(jnp.int32)
        by_due = _Ranked(lot, (lost, due))
        length = jnp.where(due < NEVER, minutes, -minutes)
        by_importance = _Ranked(lot, (lost, -get(state.book.importance, lot), length, due))
        return (
            next_waiting(state, lot),
            jnp.where(fits & (first == 0), lot, first),
            pick(fits & precedes(by_due.keys, urgent.keys), by_due, urgent),
            pick(fits & precedes(by_importance.keys, important.keys), by_importance, important),
        )

    last = jnp.int32(2)
    start = head, none, _Ranked(none, (last, none)), _Ranked(none, (last, jnp.float32(0), none, none))
    _, first, urgent, important = lax.while_loop(lambda carry: carry[0] > 0, visit, start)
    return Candidates(
        first=first,
        urgent=urgent.lot * (urgent.lot != first),
        important=important.lot * (important.lot != first) * (important.lot != urgent.lot),
    )

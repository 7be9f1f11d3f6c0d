"""Lots that wait for other lots to finish. In drawn episodes none does."""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from itertools import chain
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor import hours
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.queues import enqueue
from jaxfab.floor.state import State
from jaxfab.model import Lot
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import get, loop, put, when, write


class Precedence(NamedTuple):
    first: Array  # (L,) of its rows in `successors`
    successor_count: Array  # (L,)
    awaited: Array  # (L,) how many it waits for
    order: Array  # (L,) all lots, each after those that wait for it
    successors: Array  # (pairs,) lots that wait


def encode(numbering: Numbering, lots: Sequence[Lot], length: int) -> Precedence:
    """`lots` are those of a given book, in the order of its arrays, which have that length."""
    numbers = {lot.name: number for number, lot in enumerate(lots, 1)}
    waiting: dict[int, list[int]] = {}
    for number, lot in enumerate(lots, 1):
        for name in dict.fromkeys(lot.after):
            waiting.setdefault(numbers[name], []).append(number)
    successors = list(chain.from_iterable(waiting[number] for number in sorted(waiting)))
    counts = np.zeros(length, int)
    counts[list(waiting)] = [len(own) for own in waiting.values()]
    linked = list(TopologicalSorter(waiting).static_order())
    order = np.arange(length)
    order[sorted(linked)] = linked
    return Precedence(
        first=on_host(np.cumsum(counts) - counts),
        successor_count=on_host(counts),
        awaited=on_host(np.bincount(np.array(successors, int), minlength=length)),
        order=on_host(order),
        successors=numbering.column("lots", successors),
    )


def successor_count(arrays: FactoryArrays, lot: Array) -> Array:
    return get(arrays.precedence.successor_count, lot) if arrays.precedence else jnp.int32(0)


def is_free(state: State, lot: Array) -> Array:
    """Whether every lot that it waits for has begun its last job."""
    return jnp.bool_(True) if state.awaited is None else get(state.awaited, lot) == 0


def bring_forward(arrays: FactoryArrays, state: State, lot: Array) -> State:
    """A lot is due by the time that those that wait for it must begin. They must have their deadlines."""
    precedence, own = arrays.precedence, state.deadlines
    if not (precedence and own):
        return state

    def sooner(row: Array, due: Array) -> Array:
        other = get(precedence.successors, row)
        calendar = hours.step_calendar(arrays, get(state.book.step, other))
        begin = hours.open_minute(arrays.calendars, calendar, get(own.latest, other))
        return jnp.where(get(own.due, other) < NEVER, jnp.minimum(due, begin), due)

    first = get(precedence.first, lot)
    due = loop(first, first + get(precedence.successor_count, lot), sooner, get(state.book.due, lot))
    return state._replace(deadlines=write(own, lot, due=jnp.maximum(due, -NEVER // 4)))


def send_on(arrays: FactoryArrays, state: State, lot: Array, finished: Array) -> State:
    """Queue the lot at its next step or, after its last, each lot that has no other to wait for."""
    if not (precedence := arrays.precedence):
        return when(~finished, lambda state: enqueue(arrays, state, lot), state)

    def one(number: Array, state: State) -> State:
        assert state.awaited is not None
        other = jnp.where(finished, get(precedence.successors, get(precedence.first, lot) + number), lot)
        arrival = jnp.maximum(get(state.lots.arrival, other), state.started.ready)
        awaited = put(state.awaited, other, get(state.awaited, other) - finished)
        state = state._replace(lots=write(state.lots, other, arrival=arrival), awaited=awaited)
        return when(is_free(state, other), lambda state: enqueue(arrays, state, other), state)

    return loop(0, jnp.where(finished, get(precedence.successor_count, lot), 1), one, state)

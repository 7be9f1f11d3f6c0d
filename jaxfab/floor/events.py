"""What happens next. Setting an event's time costs the logarithm of the factory's size.

The minutes form a tree whose nodes each hold the least of eight. XLA compares them one by one, so wider
nodes cost more than they save in levels.
"""

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import EventQueue, State
from jaxfab.xla.scalar import Index, get, pick, precedes, put, stretch, while_loop

_BITS = 3
_WIDTH = 1 << _BITS
_TOP = 16  # nodes at most in the last level


# The leaves, in their order within a minute: failures by machine, upkeep by machine, releases by stream,
# arrivals by step or with chance by lot, and turns by machine. So no lot calls a machine that stops.


def first_upkeep(arrays: FactoryArrays) -> int:
    return len(arrays.machines.station) if arrays.failures else 0


def first_release(arrays: FactoryArrays) -> int:
    return first_upkeep(arrays) + (len(arrays.machines.station) if arrays.upkeep else 0)


def first_arrival(arrays: FactoryArrays) -> int:
    return first_release(arrays) + (len(arrays.releases.every) if arrays.releases else 0)


def first_turn(arrays: FactoryArrays) -> int:
    return first_arrival(arrays) + len(arrays.chance.lots if arrays.chance else arrays.steps.setup)


def _levels(arrays: FactoryArrays) -> list[tuple[int, int]]:
    """From the leaves up, where each begins, and how many of its nodes share a parent."""
    start, nodes, levels = 0, first_turn(arrays) + len(arrays.machines.first_qualification), []
    while nodes > _TOP:
        levels.append((start, _WIDTH))
        nodes = -(-nodes // _WIDTH)
        start += nodes * _WIDTH
    return [*levels, (start, nodes)]


def empty(arrays: FactoryArrays) -> EventQueue:
    minute = jnp.full(sum(_levels(arrays)[-1]), NEVER, jnp.int32)
    return EventQueue(minute=minute, first_minute=jnp.int32(NEVER), first_leaf=jnp.int32(0))


def upcoming(state: State) -> tuple[Array, Array]:
    """The minute and leaf of the next event. Within a minute, the lowest leaf goes first."""
    return state.events.first_minute, state.events.first_leaf


def next_lot(state: State, step: Array) -> Array:
    """The next that is known to come to the step, or 0."""
    lot = get(state.queues.pending, step)
    if not state.known:
        return lot
    return while_loop(
        lambda lot: (lot > 0) & (get(state.book.release, lot) > state.now),
        lambda lot: get(state.lots.after, lot),
        jnp.where(get(state.totals.steps.coming, step) > 0, lot, 0),
    )


def next_arrival(arrays: FactoryArrays, state: State, step: Array) -> Array:
    """As it is expected."""
    if not (arrays.chance or state.known):
        return get(state.events.minute, first_arrival(arrays) + step)
    arrival = get(state.lots.arrival, next_lot(state, step))
    return jnp.maximum(arrival, state.now + 1) if arrays.chance else arrival


def set_time(arrays: FactoryArrays, state: State, leaf: Array, minute: Index) -> State:
    tree, node, least = state.events.minute, leaf, jnp.minimum(jnp.int32(minute), NEVER)
    *lower, (top, count) = levels = _levels(arrays)
    for start, width in lower:
        tree, node = put(tree, start + node, least), node >> _BITS
        least = stretch(tree, start + (node << _BITS), width).min()
    tree = put(tree, top + node, least)
    node, least = jnp.int32(0), stretch(tree, top, count).min()
    for start, width in reversed(levels):
        holds = stretch(tree, start + (node << _BITS), width) == least
        node = (node << _BITS) + jnp.where(holds, jnp.arange(width), width).min()
    return state._replace(events=EventQueue(minute=tree, first_minute=least, first_leaf=node))


def bring_forward(arrays: FactoryArrays, state: State, leaf: Array, minute: Array) -> State:
    """`set_time` to a minute that is no later than the leaf's, which is cheaper."""
    tree = put(state.events.minute, leaf, minute)
    for level, (start, _) in enumerate(_levels(arrays)[1:], 1):
        node = start + (leaf >> level * _BITS)
        tree = put(tree, node, jnp.minimum(get(tree, node), minute))
    first = pick(precedes((minute, leaf), upcoming(state)), (minute, leaf), upcoming(state))
    return state._replace(events=EventQueue(tree, *first))

"""What happens next. Setting an event's time costs the logarithm of the factory's size."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import EventQueue, State
from jaxfab.xla.scalar import Index, get, size, write


def first_arrival(arrays: FactoryArrays) -> int:
    """The leaf of step 0. Failures, by machine, come before it, so that no lot calls a machine that fails."""
    return len(arrays.machines.first_qualification) if arrays.failures else 0


def first_turn(arrays: FactoryArrays) -> int:
    return first_arrival(arrays) + len(arrays.steps.setup)


def empty(arrays: FactoryArrays) -> EventQueue:
    nodes = 2 << (first_turn(arrays) + len(arrays.machines.first_qualification) - 1).bit_length()
    return EventQueue(
        jnp.full(nodes, NEVER, jnp.int32), jnp.zeros(nodes, jnp.int32), jnp.int32(NEVER), jnp.int32(0)
    )


def upcoming(state: State) -> tuple[Array, Array]:
    """The minute and leaf of the next event. Within a minute, the lowest leaf goes first."""
    return state.events.first_minute, state.events.first_leaf


def set_time(state: State, leaf: Array, minute: Index) -> State:
    def climb(carry: tuple[Array, EventQueue]) -> tuple[Array, EventQueue]:
        node, events = carry
        events = write(events, node, minute=events.first_minute, leaf=events.first_leaf)
        rival = get(events.minute, node ^ 1)
        beaten = rival < events.first_minute + (node & 1)
        return node >> 1, events._replace(
            first_minute=jnp.minimum(rival, events.first_minute),
            first_leaf=jnp.where(beaten, get(events.leaf, node ^ 1), events.first_leaf),
        )

    events = state.events._replace(first_minute=jnp.minimum(jnp.int32(minute), NEVER), first_leaf=leaf)
    start = leaf + size(events.minute) // 2
    return state._replace(events=lax.while_loop(lambda carry: carry[0] > 1, climb, (start, events))[1])

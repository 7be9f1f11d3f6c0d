"""What happens next. Booking an event costs the logarithm of the factory's size."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.scalar import Index, get, size, write
from jaxfab.env.state import Agenda, State


def first_failure(plant: Plant) -> int:
    """The leaf of the first machine's next candidate failure. The leaves before it are the steps'."""
    return len(plant.steps.setup)


def first_turn(plant: Plant) -> int:
    return first_failure(plant) + len(plant.machines.menu)


def empty(plant: Plant) -> Agenda:
    nodes = 2 << (first_turn(plant) + len(plant.machines.menu) - 1).bit_length()
    return Agenda(jnp.full(nodes, NEVER, jnp.int32), jnp.zeros(nodes, jnp.int32))


def upcoming(state: State) -> tuple[Array, Array]:
    """The minute and leaf of the next event. Within a minute, the lowest leaf goes first."""
    return get(state.agenda.minute, 1), get(state.agenda.leaf, 1)


def book(state: State, leaf: Array, minute: Index) -> State:
    def climb(carry: tuple[Array, Array, Array, Agenda]) -> tuple[Array, Array, Array, Agenda]:
        node, minute, leaf, agenda = carry
        agenda = write(agenda, node, minute=minute, leaf=leaf)
        rival = get(agenda.minute, node ^ 1)
        beaten = rival < minute + (node & 1)
        return node >> 1, jnp.minimum(rival, minute), get(agenda.leaf, node ^ beaten), agenda

    start = (leaf + size(state.agenda.minute) // 2, jnp.minimum(jnp.int32(minute), NEVER), leaf, state.agenda)
    return state._replace(agenda=lax.while_loop(lambda carry: carry[0] > 0, climb, start)[3])

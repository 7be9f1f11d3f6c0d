"""What happens next. Booking an event costs the logarithm of the factory's size."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.scalar import Index, get, size, write
from jaxfab.env.state import Agenda, State


def first_arrival(plant: Plant) -> int:
    """The leaf of step 0. Failures, by machine, come before it, so that no lot calls a machine that fails."""
    return len(plant.machines.menu)


def first_turn(plant: Plant) -> int:
    return first_arrival(plant) + len(plant.steps.setup)


def empty(plant: Plant) -> Agenda:
    nodes = 2 << (first_turn(plant) + len(plant.machines.menu) - 1).bit_length()
    return Agenda(
        jnp.full(nodes, NEVER, jnp.int32), jnp.zeros(nodes, jnp.int32), jnp.int32(NEVER), jnp.int32(0)
    )


def upcoming(state: State) -> tuple[Array, Array]:
    """The minute and leaf of the next event. Within a minute, the lowest leaf goes first."""
    return state.agenda.first_minute, state.agenda.first_leaf


def book(state: State, leaf: Array, minute: Index) -> State:
    def climb(carry: tuple[Array, Agenda]) -> tuple[Array, Agenda]:
        node, agenda = carry
        agenda = write(agenda, node, minute=agenda.first_minute, leaf=agenda.first_leaf)
        rival = get(agenda.minute, node ^ 1)
        beaten = rival < agenda.first_minute + (node & 1)
        return node >> 1, agenda._replace(
            first_minute=jnp.minimum(rival, agenda.first_minute),
            first_leaf=jnp.where(beaten, get(agenda.leaf, node ^ 1), agenda.first_leaf),
        )

    agenda = state.agenda._replace(first_minute=jnp.minimum(jnp.int32(minute), NEVER), first_leaf=leaf)
    start = leaf + size(agenda.minute) // 2
    return state._replace(agenda=lax.while_loop(lambda carry: carry[0] > 1, climb, (start, agenda))[1])

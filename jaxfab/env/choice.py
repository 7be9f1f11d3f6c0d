"""The plain facts of one legal choice, for rules and observations."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.scalar import get, loop
from jaxfab.env.state import State
from jaxfab.env.totals import work_ahead


class Choice(NamedTuple):
    """A step that the machine at turn may start, and its first waiting lot. Times are minutes."""

    slot: Array  # () the action that takes it
    step: Array  # ()
    lot: Array  # ()
    now: Array  # ()
    arrival: Array  # ()
    due: Array  # () NEVER: none
    minutes: Array  # () of processing on this machine
    conversion: Array  # ()
    converts: Array  # () whether the setup changes, even in no time
    work_ahead: Array  # () with this step, each on its fastest machine
    waiting: Array  # () lots
    holders: Array  # () machines that hold its setup


def describe(plant: Plant, state: State, k: Array) -> Choice:
    """The k-th legal choice of this turn."""
    machine, choices = state.turn.machine, state.turn.choices
    slot = get(choices.slot, k)
    step = get(plant.menu.step, get(plant.machines.menu, machine) + slot)
    lot, setup = get(choices.lot, k), get(plant.steps.setup, step)
    return Choice(
        slot=slot,
        step=step,
        lot=lot,
        now=state.now,
        arrival=get(state.lots.arrival, lot),
        due=get(state.book.due, lot),
        minutes=get(choices.minutes, k),
        conversion=get(choices.conversion, k),
        converts=setup != state.turn.setup,
        work_ahead=work_ahead(plant, state, lot, step),
        waiting=get(state.queues.waiting, step),
        holders=get(state.totals.holders, setup),
    )


def own_arrival(plant: Plant, state: State, wanted: Array) -> Array:
    """When a lot of the machine's setup next reaches an empty queue; NEVER if unknown or not `wanted`."""
    machine = state.turn.machine
    first, setup = get(plant.machines.menu, machine), state.turn.setup

    def sooner(entry: Array, best: Array) -> Array:
        arrival = get(state.lots.arrival, get(state.queues.head, get(plant.menu.step, entry)))
        own = (get(plant.menu.setup, entry) == setup) & (arrival > state.now)
        return jnp.where(own, jnp.minimum(arrival, best), best)

    return loop(
        first, first + jnp.where(wanted, get(plant.machines.width, machine), 0), sooner, jnp.int32(NEVER)
    )

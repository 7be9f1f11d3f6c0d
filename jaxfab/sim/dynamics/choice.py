"""The plain facts of one legal choice, for rules and observations."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics.timing import (
    slack,
    work_ahead,
)
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get, loop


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
    slack: Array  # () to spare if it began now and never waited; below 0, it cannot be on time
    waiting: Array  # () lots
    holders: Array  # () machines that hold its setup


def describe(arrays: FactoryArrays, state: State, k: Array) -> Choice:
    """The k-th legal choice of this turn."""
    machine, choices = state.turn.machine, state.turn.choices
    slot = get(choices.slot, k)
    step = get(arrays.qualifications.step, get(arrays.machines.first_qualification, machine) + slot)
    lot, setup = get(choices.lot, k), get(arrays.steps.setup, step)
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
        work_ahead=work_ahead(arrays, state, lot, step),
        slack=slack(arrays, state, lot, step, state.now),
        waiting=get(state.queues.waiting, step),
        holders=get(state.totals.holders, setup),
    )


def own_arrival(arrays: FactoryArrays, state: State, wanted: Array) -> Array:
    """When a lot of the machine's setup next reaches an empty queue; NEVER if unknown or not `wanted`."""
    machine = state.turn.machine
    first, setup = get(arrays.machines.first_qualification, machine), state.turn.setup

    def sooner(qualification: Array, best: Array) -> Array:
        arrival = get(
            state.lots.arrival, get(state.queues.head, get(arrays.qualifications.step, qualification))
        )
        own = (get(arrays.qualifications.setup, qualification) == setup) & (arrival > state.now)
        return jnp.where(own, jnp.minimum(arrival, best), best)

    return loop(
        first,
        first + jnp.where(wanted, get(arrays.machines.qualification_count, machine), 0),
        sooner,
        jnp.int32(NEVER),
    )

"""Rule-based conversion: the paper's Algorithms 2 and 3. They run inside a kernel, at a machine's turn."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.choice import describe
from jaxfab.env.parallel.orders import NONE
from jaxfab.env.parallel.roster import Roster
from jaxfab.env.plant import Plant
from jaxfab.env.scalar import get, loop, pick, when
from jaxfab.env.setups import held_setup
from jaxfab.env.state import State

BIG = 2**30  # the paper's BN: above any required capacity


def required_capacity(state: State, roster: Roster, step: Array) -> Array:
    """RC: the minutes of the lots that wait for the setup of `step`, on its fastest machine."""

    def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return get(roster.twin, carry[0]), carry[1] + get(state.totals.steps.work, carry[0])

    minutes = lax.while_loop(lambda carry: carry[0] != step, add, add((step, jnp.float32(0))))[1]
    return jnp.clip(minutes, 0, BIG // 2).astype(jnp.int32)


def machine_capacity(state: State, machine: Array, horizon: Array) -> Array:
    """ERCM: the minutes from when a machine is free until the horizon."""
    return jnp.maximum(horizon - jnp.maximum(get(state.fleet.free, machine), state.now), 0)


def remaining_capacity(plant: Plant, state: State, roster: Roster, step: Array, horizon: Array) -> Array:
    """ERC: the sum of ERCM over the operation's machines that hold the setup of `step`."""
    setup, operation = get(plant.steps.setup, step), get(plant.steps.operation, step)

    def add(member: Array, total: Array) -> Array:
        machine = get(roster.members, member)
        holds = held_setup(plant, state, machine) == setup
        return jnp.minimum(total + holds * machine_capacity(state, machine, horizon), BIG)

    first, stop = get(roster.first_member, operation), get(roster.first_member, operation + 1)
    return loop(first, jnp.where(get(state.totals.holders, setup) > 0, stop, first), add, jnp.int32(0))


def urgency(required: Array, remaining: Array, holders: Array) -> Array:
    """Algorithm 2, for any shape of arrays."""
    return jnp.where(required > remaining, required + jnp.where(holders == 0, BIG, 0), 0)


def can_be_spared(plant: Plant, state: State, roster: Roster, horizon: Array) -> Array:
    """Whether the other holders of its setup can do the waiting lots without the machine at turn."""
    machine = state.turn.machine
    own = get(plant.menu.step, get(state.fleet.entry, machine))
    others = remaining_capacity(plant, state, roster, own, horizon) - machine_capacity(
        state, machine, horizon
    )
    return (own == 0) | (required_capacity(state, roster, own) < others)


def urgent_choice(plant: Plant, state: State, roster: Roster, ordered: Array, horizon: Array) -> Array:
    """Lines 12 to 15 of Algorithm 3, when the `ordered` step has no lot: a legal choice, or NONE."""
    operation = get(plant.steps.operation, ordered)

    def more_urgent(k: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        choice = describe(plant, state, k)

        def score(best: tuple[Array, Array]) -> tuple[Array, Array]:
            remaining = remaining_capacity(plant, state, roster, choice.step, horizon)
            own = urgency(required_capacity(state, roster, choice.step), remaining, choice.holders)
            return pick(own > best[0], (own, k), best)

        return when(get(plant.steps.operation, choice.step) == operation, score, best)

    count = jnp.where(can_be_spared(plant, state, roster, horizon), state.turn.legal, 0)
    return loop(0, count, more_urgent, (jnp.int32(0), jnp.int32(NONE)))[1]

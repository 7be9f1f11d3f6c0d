"""Rule-based conversion: the paper's Algorithms 2 and 3. They run inside a kernel, at a machine's turn."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.agents import AgentLayout
from jaxfab.env.standing_orders import NONE
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.setups import held_setup
from jaxfab.floor.state import State
from jaxfab.sim.choice import describe
from jaxfab.xla.scalar import get, loop, pick, when

BIG = 2**30  # the paper's BN: above any required capacity


def required_capacity(state: State, layout: AgentLayout, step: Array) -> Array:
    """RC: the minutes of the lots that wait for the setup of `step`, on its fastest machine."""

    def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return get(layout.twin, carry[0]), carry[1] + get(state.totals.steps.work, carry[0])

    minutes = lax.while_loop(lambda carry: carry[0] != step, add, add((step, jnp.float32(0))))[1]
    return jnp.clip(minutes, 0, BIG // 2).astype(jnp.int32)


def machine_capacity(state: State, machine: Array, horizon: Array) -> Array:
    """ERCM: the minutes from when a machine is free until the horizon."""
    return jnp.maximum(horizon - jnp.maximum(get(state.machines.free, machine), state.now), 0)


def remaining_capacity(
    arrays: FactoryArrays, state: State, layout: AgentLayout, step: Array, horizon: Array
) -> Array:
    """ERC: the sum of ERCM over the operation's machines that hold the setup of `step`."""
    setup, operation = get(arrays.steps.setup, step), get(arrays.steps.operation, step)

    def add(member: Array, total: Array) -> Array:
        machine = get(layout.members, member)
        holds = held_setup(arrays, state, machine) == setup
        return jnp.minimum(total + holds * machine_capacity(state, machine, horizon), BIG)

    first, stop = get(layout.first_member, operation), get(layout.first_member, operation + 1)
    return loop(first, jnp.where(get(state.totals.holders, setup) > 0, stop, first), add, jnp.int32(0))


def urgency(required: Array, remaining: Array, holders: Array) -> Array:
    """Algorithm 2, for any shape of arrays."""
    return jnp.where(required > remaining, required + jnp.where(holders == 0, BIG, 0), 0)


def can_be_spared(
    arrays: FactoryArrays, state: State, layout: AgentLayout, horizon: Array, strict: Array
) -> Array:
    """Whether the other holders of its setup can do the waiting lots without the machine at turn.

    Algorithm 3 prints the `strict` test, which never spares a setup's only holder, even with no lot to do.
    """
    machine = state.turn.machine
    own = get(arrays.qualifications.step, get(state.machines.qualification, machine))
    others = remaining_capacity(arrays, state, layout, own, horizon) - machine_capacity(
        state, machine, horizon
    )
    return (own == 0) | (required_capacity(state, layout, own) + strict <= others)


def urgent_choice(
    arrays: FactoryArrays, state: State, layout: AgentLayout, operation: Array, horizon: Array, strict: Array
) -> Array:
    """Lines 12 to 15 of Algorithm 3, when the step ordered at `operation` has no lot: a choice, or NONE."""

    def more_urgent(k: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        choice = describe(arrays, state, k)

        def score(best: tuple[Array, Array]) -> tuple[Array, Array]:
            remaining = remaining_capacity(arrays, state, layout, choice.step, horizon)
            own = urgency(required_capacity(state, layout, choice.step), remaining, choice.holders)
            return pick(own > best[0], (own, k), best)

        return when(get(arrays.steps.operation, choice.step) == operation, score, best)

    count = jnp.where(can_be_spared(arrays, state, layout, horizon, strict), state.turn.legal, 0)
    return loop(0, count, more_urgent, (jnp.int32(0), jnp.int32(NONE)))[1]

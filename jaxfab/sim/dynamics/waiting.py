"""When a machine may wait.

While a job runs or a lot is yet to be released, it always may. On a quiet floor it may leave the work to any
machine that has not itself declined since the last job began. So the last is obliged, and no policy stalls.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.floor import setups
from jaxfab.sim.floor.downtime import first_gap
from jaxfab.sim.floor.timing import processing
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get


def may_wait(state: State) -> Array:
    return state.turn.may_wait


def quiet(state: State) -> Array:
    """Whether no job is running and every lot has been released."""
    return state.active_until <= state.now


def relief(arrays: FactoryArrays, state: State, machine: Array, wanted: Array) -> Array:
    """A minute at which another machine can begin a job; NEVER if there is none, or it is not `wanted`."""

    def try_next(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        other, slot, _ = carry
        count = get(arrays.machines.qualification_count, other)
        willing = (other != machine) & (get(state.machines.declined, other) != state.totals.jobs)
        qualification = get(arrays.machines.first_qualification, other) + slot
        step = get(arrays.qualifications.step, qualification)
        conversion = setups.conversion_minutes(arrays, state, other, slot)
        able = (
            (slot < count) & (get(state.queues.waiting, step) > 0) & (conversion <= arrays.conversion_limit)
        )
        allowed = conversion <= arrays.conversion_limit - setups.spent_this_shift(arrays, state, other)
        since = jnp.where(allowed, state.now, (lax.div(state.now, arrays.shift) + 1) * arrays.shift)
        since = jnp.where(willing & able, jnp.maximum(since, get(state.machines.free, other)), NEVER)
        minutes = processing(arrays, state, get(state.queues.head, step), qualification)
        more = willing & (slot + 1 < count)
        return (
            other + ~more,
            (slot + 1) * more,
            first_gap(arrays, other, qualification, since, conversion, minutes),
        )

    start = jnp.where(wanted, 0, arrays.machine_count), jnp.int32(0), jnp.int32(NEVER)
    return lax.while_loop(lambda c: (c[0] < arrays.machine_count) & (c[2] == NEVER), try_next, start)[2]

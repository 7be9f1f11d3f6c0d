"""Setups, their tools and the conversion limit."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get, loop, pick, put, when, write


def no_setup(arrays: FactoryArrays, machine: Array) -> Array:
    """The qualification that stands for holding no setup."""
    return get(arrays.machines.first_qualification, machine) + get(
        arrays.machines.qualification_count, machine
    )


def held_setup(arrays: FactoryArrays, state: State, machine: Array) -> Array:
    return get(arrays.qualifications.setup, get(state.machines.qualification, machine))


def conversion_minutes(arrays: FactoryArrays, state: State, machine: Array, slot: Array) -> Array:
    return get(
        arrays.conversions,
        get(arrays.qualifications.conversions, get(state.machines.qualification, machine)) + slot,
    )


def spent_this_shift(arrays: FactoryArrays, state: State, machine: Array) -> Array:
    current = get(state.machines.spent_shift, machine) == lax.div(state.now, arrays.shift)
    return jnp.where(current, get(state.machines.spent, machine), 0)


def find_tool(arrays: FactoryArrays, state: State, machine: Array, step: Array) -> tuple[Array, Array, Array]:
    """Whether a tool is at hand, which, and who has it: its own, a free one, or the first idle holder's."""

    def better(tool: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        holder = get(state.tool_holder, tool)
        in_job = (holder >= 0) & (get(state.machines.job_end, holder) > state.now)
        rank = jnp.where(holder == machine, -2, jnp.where(in_job, NEVER, holder))
        return pick(rank < best[0], (rank, tool, holder), best)

    first, count, none = get(arrays.steps.tools, step), get(arrays.steps.tool_count, step), jnp.int32(-1)
    _, tool, holder = loop(first, first + count, better, (jnp.int32(NEVER), none, none))
    return (count == 0) | (tool >= 0), tool, holder


def unmount(arrays: FactoryArrays, state: State, machine: Array, setup: Array, tool: Array) -> State:
    """Leave a machine that holds `setup` and `tool` with neither."""
    state = _hold(state, machine, no_setup(arrays, machine), jnp.int32(-1), setup, -1)
    return when(tool >= 0, lambda state: state._replace(tool_holder=put(state.tool_holder, tool, -1)), state)


def mount(arrays: FactoryArrays, state: State, machine: Array, qualification: Array, tool: Array) -> State:
    """Give a machine with no setup that of a qualification, and its tool."""
    state = _hold(state, machine, qualification, tool, get(arrays.qualifications.setup, qualification), 1)
    return when(
        tool >= 0, lambda state: state._replace(tool_holder=put(state.tool_holder, tool, machine)), state
    )


def _hold(
    state: State, machine: Array, qualification: Array, tool: Array, setup: Array, change: int
) -> State:
    holders = put(state.totals.holders, setup, get(state.totals.holders, setup) + change * (setup > 0))
    machines = write(state.machines, machine, qualification=qualification, tool=tool)
    return state._replace(totals=state.totals._replace(holders=holders), machines=machines)

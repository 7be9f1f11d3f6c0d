"""Setups, their tools and the conversion limit."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.scalar import get, loop, pick, put, when, write
from jaxfab.env.state import State


def bare_entry(plant: Plant, machine: Array) -> Array:
    """The menu entry that stands for holding no setup."""
    return get(plant.machines.menu, machine) + get(plant.machines.width, machine)


def held_setup(plant: Plant, state: State, machine: Array) -> Array:
    return get(plant.menu.setup, get(state.fleet.entry, machine))


def conversion_minutes(plant: Plant, state: State, machine: Array, slot: Array) -> Array:
    return get(plant.conversions, get(plant.menu.conversions, get(state.fleet.entry, machine)) + slot)


def spent_this_shift(plant: Plant, state: State, machine: Array) -> Array:
    current = get(state.fleet.spent_shift, machine) == lax.div(state.now, plant.shift)
    return jnp.where(current, get(state.fleet.spent, machine), 0)


def find_tool(plant: Plant, state: State, machine: Array, step: Array) -> tuple[Array, Array, Array]:
    """Whether a tool is at hand, which, and who has it: its own, a free one, or the first idle holder's."""

    def better(tool: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        holder = get(state.tool_holder, tool)
        in_job = (holder >= 0) & (get(state.fleet.job_end, holder) > state.now)
        rank = jnp.where(holder == machine, -2, jnp.where(in_job, NEVER, holder))
        return pick(rank < best[0], (rank, tool, holder), best)

    first, count, none = get(plant.steps.tools, step), get(plant.steps.tool_count, step), jnp.int32(-1)
    _, tool, holder = loop(first, first + count, better, (jnp.int32(NEVER), none, none))
    return (count == 0) | (tool >= 0), tool, holder


def unmount(plant: Plant, state: State, machine: Array, setup: Array, tool: Array) -> State:
    """Leave a machine that holds `setup` and `tool` with neither."""
    state = _hold(state, machine, bare_entry(plant, machine), jnp.int32(-1), setup, -1)
    return when(tool >= 0, lambda state: state._replace(tool_holder=put(state.tool_holder, tool, -1)), state)


def mount(plant: Plant, state: State, machine: Array, entry: Array, tool: Array) -> State:
    """Give a machine with no setup that of a menu entry, and its tool."""
    state = _hold(state, machine, entry, tool, get(plant.menu.setup, entry), 1)
    return when(
        tool >= 0, lambda state: state._replace(tool_holder=put(state.tool_holder, tool, machine)), state
    )


def _hold(state: State, machine: Array, entry: Array, tool: Array, setup: Array, change: int) -> State:
    holders = put(state.totals.holders, setup, get(state.totals.holders, setup) + change * (setup > 0))
    fleet = write(state.fleet, machine, entry=entry, tool=tool)
    return state._replace(totals=state.totals._replace(holders=holders), fleet=fleet)

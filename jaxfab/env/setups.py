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


def find_tool(plant: Plant, state: State, machine: Array, step: Array) -> tuple[Array, Array]:
    """Whether a tool is at hand, and which: its own, else a free one, else the first idle holder's."""

    def better(tool: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        holder = get(state.tool_holder, tool)
        in_job = (holder >= 0) & (get(state.fleet.job_end, holder) > state.now)
        rank = jnp.where(holder == machine, -2, jnp.where(in_job, NEVER, holder))
        return pick(rank < best[0], (rank, tool), best)

    first, count = get(plant.steps.tools, step), get(plant.steps.tool_count, step)
    _, tool = loop(first, first + count, better, (jnp.int32(NEVER), jnp.int32(-1)))
    return (count == 0) | (tool >= 0), tool


def mount(plant: Plant, state: State, machine: Array, entry: Array, tool: Array) -> State:
    """Give a machine the setup of a menu entry, and its tool, which a holder may have to give up."""

    def hold(state: State, machine: Array, entry: Array) -> State:
        holders, old = state.totals.holders, held_setup(plant, state, machine)
        holders = put(holders, old, get(holders, old) - 1)
        new = get(plant.menu.setup, entry)
        totals = state.totals._replace(holders=put(holders, new, get(holders, new) + 1))
        return state._replace(totals=totals, fleet=write(state.fleet, machine, entry=entry))

    def hand_back(state: State) -> State:
        holders = put(state.tool_holder, get(state.fleet.tool, machine), -1)
        return state._replace(tool_holder=holders)

    def take(state: State) -> State:
        holder = get(state.tool_holder, tool)

        def strip(state: State) -> State:
            state = hold(state, holder, bare_entry(plant, holder))
            return state._replace(fleet=write(state.fleet, holder, tool=-1))

        state = when(holder >= 0, strip, state)
        return state._replace(tool_holder=put(state.tool_holder, tool, machine))

    state = when(get(state.fleet.tool, machine) >= 0, hand_back, state)
    state = when(tool >= 0, take, state)
    return hold(state._replace(fleet=write(state.fleet, machine, tool=tool)), machine, entry)

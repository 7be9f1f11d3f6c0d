"""Tools: a setup may have fewer of them than machines. A job takes one from an idle machine if it must."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.state import State
from jaxfab.model import Factory, Setup
from jaxfab.xla.scalar import Index, get, loop, pick, put, when, write


class Tools(NamedTuple):
    first: Array  # (S,) of the step's setup
    tool_count: Array  # (S,) 0: no limit
    of_machine: Array  # (M,) the tool of its starting setup, or -1
    holders: Array  # (tools,) -1: all are free until an episode hands them out


def numbered(factory: Factory) -> dict[Setup, range]:
    """The tools of each setup that has fewer of them than there are machines."""
    tools: dict[Setup, range] = {}
    total = 0
    for step in factory.steps:
        if step.tools is not None and step.tools < len(factory.machines) and step.setup not in tools:
            tools[step.setup] = range(total, total + step.tools)
            total += step.tools
    return tools


def encode(numbering: Numbering) -> Tools:
    factory, column = numbering.factory, numbering.column
    tools = numbered(factory)
    own = [tools.get(step.setup, range(0)) for step in factory.steps]
    spare = {setup: iter(numbers) for setup, numbers in tools.items()}
    starting = [next(spare.get(setup, iter(())), -1) for setup in factory.starting_setups]
    return Tools(
        first=column("steps", [numbers.start for numbers in own]),
        tool_count=column("steps", [len(numbers) for numbers in own]),
        of_machine=column("machines", starting, fill=-1),
        holders=column("tools", [-1] * sum(map(len, tools.values())), fill=-1),
    )


def count(arrays: FactoryArrays, step: Array) -> Array:
    return get(arrays.tools.tool_count, step) if arrays.tools else jnp.int32(0)


def choose(
    first: Array,
    count: Array,
    holder_of: Callable[[Array], Array],
    in_job: Callable[[Array], Array],
    machine: Index,
) -> tuple[Array, Array]:
    """A tool and its holder, or -1: the machine's own, a free one, or the first idle holder's."""

    def better(tool: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        holder = holder_of(tool)
        rank = jnp.where(holder == machine, -2, jnp.where((holder >= 0) & in_job(holder), NEVER, holder))
        return pick(rank < best[0], (rank, tool, holder), best)

    return loop(first, first + count, better, (jnp.int32(NEVER), jnp.int32(-1), jnp.int32(-1)))[1:]


def at_hand(arrays: FactoryArrays, state: State, machine: Array, step: Array) -> tuple[Array, Array, Array]:
    """Whether the machine can do the step now for all that tools say, with which, and who has that."""
    if not arrays.tools:
        return jnp.bool_(True), jnp.int32(-1), jnp.int32(-1)
    tool, holder = choose(
        get(arrays.tools.first, step),
        count(arrays, step),
        lambda tool: get(state.tool_holder, tool),
        lambda holder: get(state.machines.job_end, holder) > state.now,
        machine,
    )
    return (count(arrays, step) == 0) | (tool >= 0), tool, holder


def held(arrays: FactoryArrays, state: State, machine: Array) -> Array:
    return get(state.machines.tool, machine) if arrays.tools else jnp.int32(-1)


def hand_over(arrays: FactoryArrays, state: State, tool: Array, machine: Array, takes: bool) -> State:
    """The machine takes the tool, or gives it up. Nothing happens for the tool -1."""

    def change(state: State) -> State:
        return state._replace(
            tool_holder=put(state.tool_holder, tool, machine if takes else -1),
            machines=write(state.machines, machine, tool=tool if takes else -1),
        )

    return when(tool >= 0, change, state) if arrays.tools else state

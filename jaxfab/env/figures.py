"""An episode's figures."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.env.downtime import open_minutes
from jaxfab.env.episodes import counted
from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.state import State


class Figures(NamedTuple):
    lots: Array  # ()
    completion_rate: Array  # ()
    tardiness: Array  # () minutes, summed over lots
    conversions: Array  # ()
    idle: Array  # () machine minutes
    makespan: Array  # ()


def finish_times(plant: Plant, state: State) -> Array:
    """(L,) when each lot finishes; an unfinished one goes on from the horizon, on the fastest machines."""
    lots = state.lots
    ahead = plant.orders.minutes[state.book.block + plant.steps.to_go[lots.step]]
    return jnp.where(lots.step == 0, lots.arrival, jnp.maximum(lots.arrival, plant.horizon) + ahead)


def figures(plant: Plant, state: State) -> Figures:
    """The figures of an episode that has ended."""
    counts, finish = counted(plant, state), finish_times(plant, state)
    late = jnp.maximum(finish - state.book.due, 0)
    on_time = (state.book.due == NEVER) | ((state.lots.step == 0) & (late == 0))
    lots = counts.sum(dtype=jnp.int32)
    machines = jnp.arange(len(plant.machines.menu), dtype=jnp.int32)
    begin = jnp.where(machines < plant.machine_count, jnp.maximum(state.fleet.available, 0), NEVER)
    hours = jax.vmap(lambda machine, begin: open_minutes(plant, machine, begin, plant.horizon))(
        machines, begin
    )
    return Figures(
        lots=lots,
        completion_rate=jnp.where(
            lots > 0, (counts & on_time).sum(dtype=jnp.float32) / jnp.maximum(lots, 1), 1
        ),
        tardiness=jnp.where(counts, late, 0).sum(dtype=jnp.float32),
        conversions=state.totals.conversions,
        idle=hours.sum(dtype=jnp.float32) - state.totals.busy,
        makespan=jnp.where(counts, finish, 0).max(),
    )


def stuck(state: State) -> Array:
    """Whether a book that was to run to its end has ended with lots that no machine can take."""
    return state.done & state.to_the_end & (state.totals.lots_left > 0)

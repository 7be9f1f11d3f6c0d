"""An episode's figures."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics.episodes import counted
from jaxfab.sim.floor.downtime import open_minutes
from jaxfab.sim.floor.timing import (
    lateness,
)
from jaxfab.sim.state import State


class Figures(NamedTuple):
    lots: Array  # ()
    completion_rate: Array  # ()
    tardiness: Array  # () minutes, summed over lots
    conversions: Array  # ()
    idle: Array  # () machine minutes
    makespan: Array  # ()
    weighted_late: Array  # () the importance of the lots that are not on time
    weighted_tardiness: Array  # () minutes times importance


class Outcome(NamedTuple):
    figures: Figures
    jobs: Array  # ()
    turns: Array  # () with those passed over
    decisions: Array  # () turns that reached the policy
    unfinished: Array  # () lots whose last job has not begun
    overflow: Array  # ()
    makespan_bound: Array  # () a rough lower bound on the makespan
    to_the_end: Array  # () whether it was to run until every lot was finished


def finish_times(arrays: FactoryArrays, state: State) -> Array:
    """(L,) when each lot finishes; an unfinished one goes on from the horizon, on the fastest machines."""
    lots = state.lots
    ahead = arrays.times.minutes[state.book.block + arrays.steps.work_column[lots.step]]
    if arrays.plant:
        ahead += arrays.plant.steps.lag_ahead[lots.step]
    return jnp.where(lots.step == 0, lots.arrival, jnp.maximum(lots.arrival, arrays.horizon) + ahead)


def figures(arrays: FactoryArrays, state: State) -> Figures:
    """The figures of an episode that has ended."""
    counts, finish = counted(arrays, state), finish_times(arrays, state)
    late = lateness(finish, state.book.due)
    on_time = (state.book.due == NEVER) | ((state.lots.step == 0) & (late == 0))
    lots = counts.sum(dtype=jnp.int32)
    machines = jnp.arange(len(arrays.machines.first_qualification), dtype=jnp.int32)
    begin = jnp.where(machines < arrays.machine_count, jnp.maximum(state.machines.available, 0), NEVER)
    hours = jax.vmap(lambda machine, begin: open_minutes(arrays, machine, begin, arrays.horizon))(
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
        weighted_late=jnp.where(counts & ~on_time, state.book.importance, 0).sum(),
        weighted_tardiness=jnp.where(counts, late * state.book.importance, 0).sum(),
    )


def outcome(arrays: FactoryArrays, state: State, decisions: Array) -> Outcome:
    return Outcome(
        figures=figures(arrays, state),
        jobs=state.totals.jobs,
        turns=state.totals.turns,
        decisions=decisions,
        unfinished=state.totals.lots_left,
        overflow=state.overflow,
        makespan_bound=state.totals.makespan_bound,
        to_the_end=state.to_the_end,
    )


def stuck(state: State) -> Array:
    """Whether a book that was to run to its end has ended with lots that no machine can take."""
    return state.done & state.to_the_end & (state.totals.lots_left > 0)

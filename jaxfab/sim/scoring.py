"""How well an episode went: its figures, the one number that ranks it, and the default reward."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.maintenance import open_minutes
from jaxfab.floor.state import State
from jaxfab.floor.timing import fastest, lateness, slack
from jaxfab.sim.episodes import counted
from jaxfab.xla.scalar import get

# An episode's figures.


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
    if arrays.lags:
        ahead += arrays.lags.ahead[lots.step]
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


# One number for how good an episode was, to rank rollouts and to pick the best policy.
#
# The factory's objective says which figure comes first. The others count a little, so that no lot is left for
# ever to save another.

TARDINESS = 0.04  # share of late lots that is worth one typical lot's work of tardiness per lot
WEIGHTS = {
    "late-lots": {"late": 1.0, "tardiness": TARDINESS, "makespan": 0.25},
    "tardiness": {"late": 0.02, "tardiness": 0.5, "makespan": 0.02},
    "makespan": {"late": 0.02, "tardiness": 0.002, "makespan": 1.0},
}


def objective(arrays: FactoryArrays, played: Outcome) -> Array:
    """Higher is better, and 1 is the most. For JAX or NumPy arrays, of one episode or of many."""
    figures, weights = played.figures, arrays.objective
    lots = figures.lots + 1e-9
    cost = weights.late * figures.weighted_late / lots
    cost += weights.tardiness * figures.weighted_tardiness / lots / (arrays.times.typical_route * arrays.pace)
    # A drawn episode has no last lot, so its makespan counts only where nothing comes before it.
    timed = played.to_the_end | (weights.makespan > weights.late + weights.tardiness)
    cost += timed * weights.makespan * figures.makespan / (played.makespan_bound * arrays.pace + 1)
    stuck = played.to_the_end & (played.unfinished > 0)  # such a floor ends early
    return 1 - cost - stuck


# The default method's reward: lots finished on time, and credit for each job on the way there.


class Credits(NamedTuple):
    """What a typical lot earns over its whole route, beside 1 for finishing on time."""

    feasible: float | Array = 2.5  # while it can still be on time
    late: float | Array = 1.8  # once it cannot, so that it is not left for ever


def job_reward(arrays: FactoryArrays, state: State, credits: Credits = Credits()) -> Array:  # noqa: B008
    """For the job that the last action started; 0 if it waited."""
    job = state.started
    following, due = get(arrays.steps.following, job.step), get(state.book.due, job.lot)
    feasible = slack(arrays, state, job.lot, following, job.ready) >= 0
    # Where only the makespan can gain, a long job is worth more than a short one.
    worth = jnp.where(due < NEVER, arrays.times.typical_job, fastest(arrays, state, job.lot, job.step))
    credit = worth / arrays.times.typical_route * jnp.where(feasible, credits.feasible, credits.late)
    on_time = feasible & (following == 0) & (due < NEVER)
    return jnp.where(job.lot > 0, (credit + on_time) * get(state.book.importance, job.lot), 0).astype(
        jnp.float32
    )

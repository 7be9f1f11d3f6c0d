"""Roll a group out from one state, and add its turns to the round's samples."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfab.policies.weights import Weights
from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode, begin
from jaxfab.sim.rollouts.rollout import RolloutCarry, play
from jaxfab.sim.scoring.figures import outcome
from jaxfab.sim.scoring.objective import objective
from jaxfab.sim.scoring.rewards import Credits
from jaxfab.sim.state import State
from jaxfab.training.fast.advantages import advantages, merit_advantages
from jaxfab.training.fast.samples import BINS, CollectorCarry, Leads, Options, Samples, SamplingPolicy
from jaxfab.xla.devices import AXIS
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, loop, put, uniform

MOST_ROLLOUTS = 16  # of a group, unless there are more devices
TAIL = 1.5  # fading times that are simulated past the recorded turns, for their rewards


class Group(NamedTuple):
    """How to roll one episode out. All are scalars."""

    seed: Array
    rollouts: Array  # on each device
    keep: Array  # share of turns to record
    discount_horizon: Array  # minutes over which a reward fades to 1/e
    window: Array  # minutes to learn from
    final: Array  # how much the episode's merit counts for followers; above 0, the window is all of it
    credits: Credits
    critic: Array
    leader: Array


class Tally(NamedTuple):
    jobs: Array  # ()
    reward: Array  # () of the recorded bins, summed over rollouts


_Played = tuple[State, Samples, Array, Array, Array]  # with each rollout's rewards and merit, and the jobs
Rows = TypeVar("Rows", Options, Leads)


def collect(
    weights: Weights, arrays: FactoryArrays, episode: Episode, group: Group, samples: Samples
) -> tuple[Samples, Tally]:
    """One device's part. All devices reach the same state at the window's start, and part from there."""
    start = kernel(begin)(arrays, episode)
    length = jnp.where(episode.to_the_end, 1.5 * start.totals.makespan_bound, arrays.horizon).astype(
        jnp.float32
    )
    # Every minute of the episode is as likely to be in the window, so the window may hang over an end.
    opens = uniform(group.seed, 0) * (length + 0.5 * group.window) - 0.75 * group.window
    whole = (group.final > 0) | (group.window >= length)
    first = jnp.where(whole, 0, jnp.clip(opens, 0, length - 0.5 * group.window)).astype(jnp.int32)
    recorded = jnp.where(whole, 1.5 * length, group.window)
    bin_minutes = (recorded + TAIL * group.discount_horizon) / BINS
    record_until = jnp.where(whole, NEVER, first + recorded.astype(jnp.int32))
    last = jnp.where(whole, NEVER, first + (bin_minutes * BINS).astype(jnp.int32))
    slots = -(-MOST_ROLLOUTS // lax.axis_size(AXIS))

    def one(number: Array, carry: _Played) -> _Played:
        """Rollout -1 is the run-up to the window, and records nothing."""
        state, samples, rewards, objectives, jobs = carry
        run_up = number < 0
        member = jnp.where(run_up, 0, 1 + number + slots * lax.axis_index(AXIS))
        seed = (uniform(group.seed, 1, member) * 2**24).astype(jnp.uint32) ^ group.seed
        sampler = SamplingPolicy(
            weights=weights,
            credits=group.credits,
            leads=group.leader,
            seed=seed,
            rollout=number,
            begin=first,
            bin_minutes=bin_minutes,
            record_until=jnp.where(run_up, 0, record_until),
            keep=group.keep,
        )
        end, collected = _explore(arrays, sampler, state, samples, jnp.where(run_up, first, last))
        score = objective(arrays, outcome(arrays, end, jnp.int32(0)))
        jobs += end.totals.jobs - state.totals.jobs
        state = jax.tree.map(lambda new, old: jnp.where(run_up, new, old), end, state)
        return (
            state,
            collected.samples,
            put(rewards, jnp.maximum(number, 0), collected.rewards[:BINS]),
            put(objectives, jnp.maximum(number, 0), score),
            jobs,
        )

    blank = jnp.zeros((slots, BINS), jnp.float32), jnp.zeros(slots, jnp.float32), jnp.int32(0)
    rows, goals = samples.rows[0], samples.goals[0]
    _, samples, rewards, objectives, jobs = loop(
        -(first > 0).astype(jnp.int32), group.rollouts, one, (start, samples, *blank)
    )

    real = (jnp.arange(slots) < group.rollouts).astype(jnp.float32)
    team, objectives, real = (lax.all_gather(x, AXIS, tiled=True) for x in (rewards, objectives, real))
    active = (jnp.arange(BINS) * bin_minutes < recorded) & (jnp.cumsum(team.sum(0)[::-1])[::-1] > 0)
    fade = jnp.exp(-bin_minutes / group.discount_horizon)
    table = advantages(team, objectives, real, active.astype(jnp.float32), fade, group.critic, group.final)
    merits = jnp.broadcast_to(merit_advantages(objectives, real)[:, None], table.shape)
    own, merit = (
        lax.dynamic_slice_in_dim(x, slots * lax.axis_index(AXIS), slots).ravel() for x in (table, merits)
    )
    samples = samples._replace(
        options=_credit(samples.options, own, rows, samples.rows[0]),
        leads=_credit(samples.leads, merit, goals, samples.goals[0]),
    )
    return samples, Tally(lax.psum(jobs, AXIS), (team * active).sum())


@kernel
def _explore(
    arrays: FactoryArrays, sampler: SamplingPolicy, state: State, samples: Samples, until: Array
) -> tuple[State, CollectorCarry]:
    progress = RolloutCarry(
        state, sampler.collected(arrays, samples), jnp.int32(0), jnp.zeros((0, 0), jnp.int32)
    )
    end = play(arrays, sampler, progress, until)
    return end.state, end.carry


def _credit(rows: Rows, table: Array, start: Array, stop: Array) -> Rows:
    def fill(cells: Array, advantage: Array, table: Array, start: Array, stop: Array) -> Array:
        return loop(start, stop, lambda i, column: put(column, i, get(table, get(cells, i))), advantage)

    return rows._replace(advantage=kernel(fill)(rows.cell, rows.advantage, table, start, stop))

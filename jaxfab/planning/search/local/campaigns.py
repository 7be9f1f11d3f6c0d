"""A schedule as a ranked list of campaigns: read it from a log, change one, and follow it.

A campaign is a step's jobs that one machine runs in a row. Any free machine of the station takes the
next campaign, so joining or moving one leaves the machines as evenly loaded as before. Jobs have places
from 1, by step and then in order; 0 is no job. Everything here runs inside a kernel.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.planning.search.incumbent import Score, no_score, tally
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.transition import WAIT
from jaxfab.sim.state import DispatchedJob, State
from jaxfab.xla.scalar import find, get, loop, pick, put, uniform, when, write

PLAIN = 0.15  # how often a job is picked at a station that never converts, against 1 elsewhere
LATE = 20.0  # and how many times more often if its lot is late
SHIFT, JOIN, PULL, PUSH = 0.35, 0.55, 0.72, 0.88  # the moves' shares, summed; the rest are splits


class Jobs(NamedTuple):
    step: Array  # (jobs + 2,)
    rank: Array  # (jobs + 2,) the minute at which it began
    station: Array  # (jobs + 2,)
    follows: Array  # (jobs + 2,) 1 if it belongs to the campaign of the place before


class Campaigns(NamedTuple):
    """A policy that goes on with a machine's campaign, or else begins the one of least rank."""

    jobs: Jobs
    ends: Array  # (S,) the place after each step's last

    def init(self, arrays: FactoryArrays) -> tuple[Any, Score]:
        return (), no_score()

    def act(self, arrays: FactoryArrays, state: State, carry: Any) -> tuple[Array, Any]:
        machine, jobs = state.turn.machine, self.jobs
        own = get(arrays.qualifications.step, get(state.machines.qualification, machine))

        def upcoming(step: Array) -> Array:
            left = get(state.totals.steps.left, step)
            return jnp.where((step > 0) & (left > 0), get(self.ends, step) - left, 0)

        def better(k: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            slot = get(state.turn.choices.slot, k)
            step = get(arrays.qualifications.step, get(arrays.machines.first_qualification, machine) + slot)
            job = upcoming(step)
            follows = (get(jobs.follows, job) > 0) & (_holders(arrays, state, step) > 0)
            rank = jnp.where(follows, jnp.where(step == own, -jnp.inf, jnp.inf), get(jobs.rank, job))
            ours = get(jobs.station, job) == get(arrays.machines.station, machine)
            return pick(ours & (rank < best[0]), (rank, slot), best)

        bound = (get(jobs.follows, upcoming(own)) > 0) & (_holders(arrays, state, own) == 1)
        waiting = jnp.where(bound, jnp.float32(-1e30), jnp.inf), jnp.int32(WAIT)
        return loop(0, state.turn.legal, better, waiting)[1], carry

    def update(self, arrays: FactoryArrays, state: State, carry: tuple[Any, Score]) -> tuple[Any, Score]:
        return (), tally(arrays, state, carry[1])


def _holders(arrays: FactoryArrays, state: State, step: Array) -> Array:
    return get(state.totals.holders, get(arrays.steps.setup, step))


def regrouped(arrays: FactoryArrays, start: State, log: Array, count: Array, seed: Array) -> Campaigns:
    """The log's campaigns, with one of them moved, joined to the one before, or cut elsewhere."""
    jobs, ends, job, grouped = _read(arrays, start, log, count, seed)

    def head_of(job: Array) -> Array:
        return job - find(0, job, lambda back: get(jobs.follows, job - back) == 0)

    head = head_of(job)
    rank, last = get(jobs.rank, head), head - 1  # `last` ends the step's previous campaign
    jump = arrays.times.typical_job * 10 ** (1.5 * uniform(seed, 1) - 0.3)
    kind = jnp.where(grouped & (get(jobs.step, last) == get(jobs.step, job)), uniform(seed, 2), 0)
    kind = jnp.where(grouped & (job > head) & (uniform(seed, 3) > PUSH), 1, kind * PUSH)
    earlier = head_of(last)
    between = get(jobs.rank, earlier) + (rank - get(jobs.rank, earlier)) * uniform(seed, 4) ** 4
    second = jnp.where(get(jobs.follows, head + 1) > 0, head + 1, 0)

    # A move is a job that becomes a head, one that ceases to be, and the new head's rank.
    none = jnp.int32(0)
    move = job, none, get(jobs.rank, job) + jump
    for share, other in (
        (PUSH, (last, head, rank - jump * uniform(seed, 5) ** 2)),
        (PULL, (second, head, rank + jump * (uniform(seed, 5) - 0.2))),
        (JOIN, (earlier, head, between)),
        (SHIFT, (head, none, rank + jnp.where(uniform(seed, 5) < 0.5, jump, -jump))),
    ):
        move = pick(kind < share, other, move)

    def change(jobs: Jobs) -> Jobs:
        return write(write(write(jobs, move[1], follows=1), move[0], follows=0, rank=move[2]), 0, follows=0)

    return Campaigns(when(count > 0, change, jobs), ends)


def _read(
    arrays: FactoryArrays, start: State, log: Array, count: Array, seed: Array
) -> tuple[Jobs, Array, Array, Array]:
    """The jobs, each step's end, a job to change, and whether its station ever converts."""

    def update(row: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        job = DispatchedJob(*get(log, row))
        station = get(arrays.machines.station, job.machine)
        converts = when(job.conversion > 0, lambda marks: put(marks, station, 1), carry[0])
        return converts, put(carry[1], job.lot, job.end > get(start.book.due, job.lot))

    marks = jnp.zeros_like(start.machines.free), jnp.zeros_like(start.lots.step)
    converts, late = loop(0, count, update, marks)

    def begin(step: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return put(carry[0], step, carry[1]), carry[1] + get(start.totals.steps.left, step)

    places = loop(1, arrays.step_count, begin, (jnp.zeros_like(start.queues.head), jnp.int32(1)))[0]

    def enter(row: Array, carry: Any) -> Any:
        jobs, places, held, best = carry
        job = DispatchedJob(*get(log, row))
        place, station = get(places, job.step), get(arrays.machines.station, job.machine)
        grouped = get(converts, station) > 0
        follows = grouped & (get(held, job.machine) == job.step)
        rank = job.start - job.conversion + row / (count + 1)
        jobs = write(jobs, place, step=job.step, rank=rank, station=station, follows=follows)
        odds = jnp.where(grouped, 1, PLAIN) * jnp.where(get(late, job.lot) > 0, LATE, 1)
        time = -jnp.log(uniform(seed, 0, row)) / odds
        best = pick(time < best[0], (time, place, grouped), best)
        return jobs, put(places, job.step, place + 1), put(held, job.machine, job.step), best

    whole = jnp.zeros(len(log) + 2, jnp.int32)
    blank = Jobs(whole, whole.astype(jnp.float32), whole, whole), places, marks[0]
    nobody = jnp.float32(jnp.inf), jnp.int32(0), jnp.bool_(False)
    jobs, ends, _, (_, job, grouped) = loop(0, count, enter, (*blank, nobody))
    return jobs, ends, job, grouped

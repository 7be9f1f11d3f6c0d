"""A schedule as each machine's sequence of jobs: read it from a log, move one job, and follow it.

Job numbers count the log's rows from 1; 0 is no job. Everything here runs inside a kernel.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.planning.search.incumbent import Score, no_score, tally
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.choice import describe
from jaxfab.sim.dynamics.transition import WAIT
from jaxfab.sim.state import DispatchedJob, State
from jaxfab.xla.scalar import find, get, loop, pick, put, uniform, when, write

ANYWHERE = 0.25  # share of moves that take any job, and not one that holds the schedule up


class Links(NamedTuple):
    before: Array  # (jobs + 1,) on its machine
    after: Array  # (jobs + 1,)
    upstream: Array  # (jobs + 1,) of its lot
    downstream: Array  # (jobs + 1,)
    in_queue: Array  # (jobs + 1,) the job that left its queue before it
    tail: Array  # (jobs + 1,) minutes of the longest chain of work that begins with it


class Sequences(NamedTuple):
    """A policy that starts each machine's steps in a set order, and waits for the next if need be."""

    step: Array  # (jobs + 1,)
    after: Array  # (jobs + 1,)
    first: Array  # (M,)

    def init(self, arrays: FactoryArrays) -> tuple[Array, Score]:
        return self.first, no_score()

    def act(self, arrays: FactoryArrays, state: State, carry: tuple[Array, Score]) -> tuple[Array, Any]:
        cursors, machine, count = carry[0], state.turn.machine, state.turn.legal
        job = lax.while_loop(
            lambda job: (job > 0) & (get(state.totals.steps.left, get(self.step, job)) == 0),
            lambda job: get(self.after, job),
            get(cursors, machine),
        )
        k = find(0, count, lambda k: describe(arrays, state, k).step == get(self.step, job))
        cursors = put(cursors, machine, jnp.where(k < count, get(self.after, job), job))
        return jnp.where(k < count, get(state.turn.choices.slot, k), WAIT), (cursors, carry[1])

    def update(self, arrays: FactoryArrays, state: State, carry: tuple[Array, Score]) -> tuple[Array, Score]:
        return carry[0], tally(arrays, state, carry[1])


def moved(arrays: FactoryArrays, start: State, log: Array, count: Array, seed: Array) -> Sequences:
    """The log's sequences with one job put where it is expected to delay least."""

    def column(i: int) -> Array:
        return loop(
            0, count, lambda row, c: put(c, row + 1, get(log, row)[i]), jnp.zeros(len(log) + 1, jnp.int32)
        )

    jobs = DispatchedJob(*map(column, range(len(DispatchedJob._fields))))
    links, first = _link(arrays, start, jobs, count)
    anyone = 1 + (uniform(seed, 0) * count).astype(jnp.int32)
    job = when(uniform(seed, 1) > ANYWHERE, lambda _: _critical(start, jobs, links, count, seed), anyone)
    machine, before = _best_place(arrays, start, jobs, links, first, job, seed)

    def join(sequences: Sequences, machine: Array, before: Array, job: Array) -> Sequences:
        sequences = when(before > 0, lambda s: write(s, before, after=job), sequences)
        return when(before == 0, lambda s: write(s, machine, first=job), sequences)

    # The new place is not the old one, so what follows it is the same before and after the job leaves.
    follower = jnp.where(before == 0, get(first, machine), get(links.after, before))
    old = Sequences(jobs.step, links.after, first)

    def move(sequences: Sequences) -> Sequences:
        sequences = join(sequences, get(jobs.machine, job), get(links.before, job), get(links.after, job))
        return write(join(sequences, machine, before, job), job, after=follower)

    return when(follower != job, move, old)


def _link(arrays: FactoryArrays, start: State, jobs: DispatchedJob, count: Array) -> tuple[Links, Array]:
    def forward(job: Array, carry: tuple[Links, Array, Array, Array]) -> tuple[Links, Array, Array, Array]:
        links, by_machine, by_lot, by_step = carry
        machine, lot, step = get(jobs.machine, job), get(jobs.lot, job), get(jobs.step, job)
        links = write(
            links,
            job,
            before=get(by_machine, machine),
            upstream=get(by_lot, lot),
            in_queue=get(by_step, step),
        )
        return links, by_machine, by_lot, by_step

    def mark(job: Array, carry: tuple[Links, Array, Array, Array]) -> tuple[Links, Array, Array, Array]:
        # A loop of its own orders the reads before the writes, so that XLA copies nothing.
        links, by_machine, by_lot, by_step = loop(job, job + (job <= count), forward, carry)
        by_machine, by_lot = (
            put(by_machine, get(jobs.machine, job), job),
            put(by_lot, get(jobs.lot, job), job),
        )
        return links, by_machine, by_lot, put(by_step, get(jobs.step, job), job)

    def backward(i: Array, carry: tuple[Links, Array]) -> tuple[Links, Array]:
        (links, first), job = carry, count - i
        links = links._replace(
            after=put(links.after, get(links.before, job), job),
            downstream=put(links.downstream, get(links.upstream, job), job),
        )
        rest = jnp.maximum(
            get(links.tail, get(links.after, job)), get(links.tail, get(links.downstream, job))
        )
        links = write(links, job, tail=_length(jobs, job) + rest)
        return links, put(first, get(jobs.machine, job), job)

    none = jnp.zeros_like(start.machines.free)
    blank = (
        Links(*[jnp.zeros_like(jobs.lot)] * 6),
        none,
        jnp.zeros_like(start.lots.step),
        jnp.zeros_like(start.queues.head),
    )
    return loop(0, count, backward, (loop(1, count + 1, mark, blank)[0], none))


def _length(jobs: DispatchedJob, job: Array) -> Array:
    return get(jobs.end, job) - get(jobs.start, job) + get(jobs.conversion, job)


def _critical(start: State, jobs: DispatchedJob, links: Links, count: Array, seed: Array) -> Array:
    """A job on the chain that holds up a late lot, or else the last one."""

    def worse(job: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        late = get(jobs.end, job) > get(start.book.due, get(jobs.lot, job))
        variate = uniform(seed, 2, job)
        rank = jnp.where(late, 2e9 * (1 + variate), get(jobs.end, job) + 0.9 * variate)
        return pick(rank > best[0], (rank, job), best)

    def back(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        job, seen, chosen = carry
        begins = get(jobs.start, job) - get(jobs.conversion, job)
        cause, latest = jnp.int32(0), jnp.float32(-1)
        for i, column in enumerate((links.before, links.upstream, links.in_queue)):
            other = get(column, job)
            end = get(jobs.end, other) + 0.9 * uniform(seed, 3 + i, job)
            cause, latest = pick(
                (other > 0) & (end < begins + 1) & (end > latest), (other, end), (cause, latest)
            )
        return cause, seen + 1, jnp.where(uniform(seed, 6, job) * (seen + 1) < 1, job, chosen)

    _, last = loop(1, count + 1, worse, (jnp.float32(-1), jnp.int32(0)))
    return lax.while_loop(lambda carry: carry[0] > 0, back, (last, jnp.int32(0), last))[2]


def _best_place(
    arrays: FactoryArrays,
    start: State,
    jobs: DispatchedJob,
    links: Links,
    first: Array,
    job: Array,
    seed: Array,
) -> tuple[Array, Array]:
    """Another machine or place, and the job to follow there, by the longest chain through it, with noise."""
    step, lot, own = get(jobs.step, job), get(jobs.lot, job), get(jobs.machine, job)
    upstream, downstream = get(links.upstream, job), get(links.downstream, job)
    ready = jnp.maximum(get(jobs.end, upstream), get(start.book.release, lot))
    latest = jnp.where(downstream > 0, downstream, len(jobs.lot))
    noise = arrays.times.typical_job * 4 * uniform(seed, 7) ** 2

    def on_machine(place: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        machine, slot = get(arrays.eligible.machine, place), get(arrays.eligible.slot, place)
        column = get(arrays.qualifications.column, get(arrays.machines.first_qualification, machine) + slot)
        minutes = get(arrays.times.minutes, get(start.book.block, lot) + column)
        freed = jnp.where(machine == own, _length(jobs, job), 0)

        def between(carry: Any) -> Any:
            before, after, _, best = carry
            after = jnp.where(after == job, get(links.after, job), after)
            head = jnp.maximum(ready, get(jobs.end, before) - freed * (before > job))
            tail = jnp.maximum(get(links.tail, downstream), get(links.tail, after) - freed * (after < job))
            joins = (get(jobs.step, before) == step) | (get(jobs.step, after) == step)
            guess = (
                head
                + minutes
                + tail
                + ~joins * get(jobs.conversion, job)
                + noise * uniform(seed, 8, place, before)
            )
            new = (machine != own) | (before != get(links.before, job))
            fits = new & ((after == 0) | (after > upstream))
            best = pick(fits & (guess < best[0]), (guess, machine, before), best)
            return after, get(links.after, after), (after > 0) & (after < latest), best

        walk = jnp.int32(0), get(first, machine), jnp.bool_(True), best
        return lax.while_loop(lambda carry: carry[2], between, walk)[3]

    crew, stays = get(arrays.steps.eligible, step), (jnp.float32(jnp.inf), own, get(links.before, job))
    return loop(crew, crew + get(arrays.steps.eligible_count, step), on_machine, stays)[1:]

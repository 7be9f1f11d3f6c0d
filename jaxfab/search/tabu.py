"""Tabu search for the makespan of a job shop without conversions, as a compiled kernel.

Each step makes the best move of a job on a longest path, even if that is a loss, and the job then rests. A
move is judged by the longest path through its new place, which takes no timing. The moves between machines
follow Mastrolilli and Gambardella (2000).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.search.problem import MachineRow, Problem
from jaxfab.search.timetable import Entry
from jaxfab.xla.records import blank, read, settled, store
from jaxfab.xla.scalar import get, loop, pick, put, uniform, when, while_loop

TIMING_WORK = 2  # for each job in a step, beside 1 for each place that is judged
RESTING = 1e12  # the score of a resting job's move is up to twice this, so that one is drawn if all rest


class Walk(NamedTuple):
    """What one chain is to do."""

    sequence: Array  # (jobs + 1,) of Entry, to start from
    rest: Array  # () float: the most steps that a job rests, for each job on the path
    busy: Array  # () float: price of a machine's minute, beside one of the path
    work: Array  # ()
    seed: Array  # ()


class Walked(NamedTuple):
    sequence: Array  # (jobs + 1,) of Entry, where the chain ended; untimed, like the next
    best_sequence: Array
    best_makespan: Array  # ()


class Link(NamedTuple):
    """A job's place. Row 0 follows each machine's last job, and its opening precedes its first."""

    before: Array
    after: Array
    option: Array
    minutes: Array
    rests: Array  # until this step


class Head(NamedTuple):
    end: Array
    step: Array  # in which it was timed


class _Graph(NamedTuple):
    links: Array  # (jobs + machines + 1,) of Link
    heads: Array  # (jobs + machines + 1,) of Head
    tails: Array  # (jobs + machines + 1,) minutes of the longest path from each job's beginning
    order: Array  # (jobs + machines + 1,) jobs, each after those that it waits for
    makespan: Array  # ()
    last: Array  # () job that ends then

    def link(self, job: Array) -> Link:
        return read(Link, self.links, job)

    def end(self, job: Array) -> Array:
        return read(Head, self.heads, job).end

    def tail(self, job: Array) -> Array:
        return get(self.tails, job)


class _Move(NamedTuple):
    score: Array  # () float
    job: Array  # () or 0
    option: Array  # ()
    before: Array  # () job that it is to follow


class _Chain(NamedTuple):
    graph: _Graph
    step: Array  # ()
    spent: Array  # () work
    best_sequence: Array
    best_makespan: Array


def walk(problem: Problem, given: Walk) -> Walked:
    count, zero = problem.job_count, jnp.int32(0)

    def one(chain: _Chain) -> _Chain:
        seed = given.seed + chain.step.astype(jnp.uint32) * jnp.uint32(0x2545F491)
        graph = _timed(problem, chain.graph, chain.step, seed)
        better, makespan = (
            graph.makespan < chain.best_makespan,
            jnp.minimum(graph.makespan, chain.best_makespan),
        )
        sequence = _written(graph, count * better, chain.best_sequence)
        # The move seems to depend on the sequence, so that this is written before the links change.
        step = chain.step + (read(Entry, sequence, 0).job < 0)
        move, path, judged = _best_move(problem, graph, given.busy, step, makespan, seed)
        rests = chain.step + 2 + (uniform(seed, 0) * given.rest * path).astype(jnp.int32)
        spent = chain.spent + TIMING_WORK * count + judged
        # The last step only times, so that the order is that of the links.
        links = when(
            (move.job > 0) & (spent < given.work), lambda x: _moved(problem, x, move, rests), graph.links
        )
        return _Chain(graph._replace(links=links), chain.step + 1, spent, sequence, makespan)

    nothing = blank(Entry, len(problem.jobs))
    start = _Chain(_graph(problem, given.sequence), zero + 1, zero, nothing, jnp.int32(2**31 - 1))
    end = while_loop(lambda chain: chain.spent < given.work, one, start)
    return Walked(_written(end.graph, count, nothing), end.best_sequence, end.best_makespan)


def _graph(problem: Problem, sequence: Array) -> _Graph:
    rows, zero = len(problem.jobs) + len(problem.arrays.station_size), jnp.int32(0)

    def open_machine(machine: Array, heads: Array) -> Array:
        free = read(MachineRow, problem.floor, machine).free
        return store(Head, heads, problem.opening(machine), end=free, step=2**31 - 1)

    def put_first(i: Array, links: Array) -> Array:
        entry = read(Entry, sequence, problem.job_count - 1 - i)
        opening = problem.opening(problem.option(entry.job, entry.option).machine)
        return _inserted(problem, links, _Move(zero, entry.job, entry.option, opening), zero)

    heads = store(Head, blank(Head, rows), 0, step=2**31 - 1)
    return _Graph(
        links=loop(0, problem.job_count, put_first, blank(Link, rows)),
        heads=loop(0, problem.arrays.machine_count, open_machine, heads),
        tails=jnp.zeros(rows, jnp.int32),
        order=jnp.zeros(rows, jnp.int32),
        makespan=zero,
        last=zero,
    )


def _written(graph: _Graph, count: Array, sequence: Array) -> Array:
    def write(position: Array, sequence: Array) -> Array:
        job = get(graph.order, position)
        return store(Entry, sequence, position, job=job, option=graph.link(job).option)

    return loop(0, count, write, sequence)


def _inserted(problem: Problem, links: Array, move: _Move, rests: Array) -> Array:
    def link(after: Array, links: Array) -> Array:
        cells = {
            "option": move.option,
            "minutes": problem.option(move.job, move.option).minutes,
            "rests": rests,
        }
        links = store(Link, links, move.job, before=move.before, after=after, **cells)
        return store(Link, store(Link, links, move.before, after=move.job), after, before=move.job)

    # A loop of one round puts the writes after the read.
    after = read(Link, links, move.before).after
    return loop(after, after + (move.job > 0), link, links)


def _moved(problem: Problem, links: Array, move: _Move, rests: Array) -> Array:
    def close(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        links, before, after = carry
        return store(Link, store(Link, links, before, after=after), after, before=before), before, after

    own = read(Link, links, move.job)
    return _inserted(problem, when(own.before > 0, close, (links, own.before, own.after))[0], move, rests)


def _arrival(problem: Problem, graph: _Graph, job: Array) -> Array:
    return jnp.maximum(graph.end(problem.job(job).upstream), problem.job(job).release)


def _timed(problem: Problem, graph: _Graph, step: Array, seed: Array) -> _Graph:
    """Find an order of the jobs, and the longest paths to and from each."""
    count = problem.job_count

    def first(machine: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        job = graph.link(problem.opening(machine)).after
        return put(carry[0], carry[1], job), carry[1] + ((job > 0) & (problem.job(job).upstream == 0))

    def forward(position: Array, carry: tuple[_Graph, Array]) -> tuple[_Graph, Array]:
        graph, size = carry
        job = get(graph.order, position)
        own, downstream = graph.link(job), problem.job(job).downstream
        end = jnp.maximum(_arrival(problem, graph, job), graph.end(own.before)) + own.minutes
        on_machine = (own.after > 0) & (read(Head, graph.heads, problem.job(own.after).upstream).step >= step)
        on_route = read(Head, graph.heads, graph.link(downstream).before).step >= step
        on_route = (downstream > 0) & (on_route | (downstream == own.after))
        # Of jobs that end together, any may be the last.
        later = end + ((job + seed.astype(jnp.int32)) * 0x2545F491 >> 16 & 1) > graph.makespan
        found = settled((job, end, own.after, downstream, size + on_machine, on_route, later))
        job, end, after, downstream, middle, on_route, later = found
        makespan, last = pick(later, (end, job), (graph.makespan, graph.last))
        heads = store(Head, graph.heads, job, end=end, step=step)
        order = put(put(graph.order, size, after), middle, downstream)
        return graph._replace(heads=heads, order=order, makespan=makespan, last=last), middle + on_route

    order, size = loop(0, problem.arrays.machine_count, first, (graph.order, jnp.int32(0)))
    graph = loop(0, count, forward, (graph._replace(order=order, makespan=jnp.int32(-1)), size))[0]

    def backward(i: Array, tails: Array) -> Array:
        job = get(graph.order, count - 1 - i)
        own = graph.link(job)
        return put(
            tails,
            job,
            own.minutes + jnp.maximum(get(tails, own.after), get(tails, problem.job(job).downstream)),
        )

    return graph._replace(tails=loop(0, count, backward, graph.tails))


def _best_move(
    problem: Problem, graph: _Graph, busy: Array, step: Array, record: Array, seed: Array
) -> tuple[_Move, Array, Array]:
    """Of the jobs on one longest path. Also the number of those, and of the places that were judged."""

    def visit(carry: tuple[Array, _Move, Array, Array]) -> tuple[Array, _Move, Array, Array]:
        job, best, path, judged = carry
        own, upstream = graph.link(job), problem.job(job).upstream

        def judge(option: Array, carry: tuple[_Move, Array]) -> tuple[_Move, Array]:
            length, before, places = _best_place(problem, graph, job, option)
            score = length + busy * (problem.option(job, option).minutes - own.minutes)
            noise, rests = uniform(seed, 1 + carry[1]), (own.rests > step) & (length >= record)
            score = jnp.where(rests, RESTING * (1 + noise), score + 0.5 * noise)
            wins = (before > 0) & (score < carry[0].score)
            return pick(wins, _Move(score, job, option, before), carry[0]), carry[1] + places + 4

        best, judged = loop(0, problem.job(job).option_count, judge, (best, judged))
        begin = graph.end(job) - own.minutes
        by_route = (upstream > 0) & (graph.end(upstream) == begin)
        by_machine = (own.before <= problem.job_count) & (graph.end(own.before) == begin)
        by_machine &= ~by_route | (uniform(seed, 1 + judged) < 0.5)
        return jnp.where(by_machine, own.before, upstream * by_route), best, path + 1, judged

    zero = jnp.int32(0)
    start = graph.last, _Move(jnp.float32(jnp.inf), zero, zero, zero), zero, zero
    return while_loop(lambda carry: carry[0] > 0, visit, start)[1:]


class _Scan(NamedTuple):
    job: Array  # () beside which the next place is, or 0
    reached: Array  # () the longest path to it, or from it, once the moving job has left
    passed: Array  # () the longest path through the jobs that were passed
    best: tuple[Array, Array]  # the least length, and the job before that place
    places: Array  # ()


def _best_place(problem: Problem, graph: _Graph, job: Array, option: Array) -> tuple[Array, Array, Array]:
    """The shortest path that the job can get on a machine, the job that it follows or 0, and the work."""
    own, chosen, count = graph.link(job), problem.option(job, option), problem.job_count
    upstream, downstream = problem.job(job).upstream, problem.job(job).downstream
    arrival, rest, same = _arrival(problem, graph, job), graph.tail(downstream), option == own.option

    def leads(first: Array, second: Array) -> Array:
        """Whether the second may be waiting for the first. If so, putting it earlier could close a circle."""
        begin, tail = (
            graph.end(second) - graph.link(second).minutes,
            graph.tail(first) - graph.link(first).minutes,
        )
        return (
            (first > 0)
            & (second > 0)
            & ((first == second) | (begin >= graph.end(first)) & (tail >= graph.tail(second)))
        )

    def tight(first: Array, second: Array) -> Array:
        return (first <= count) & (second > 0) & (graph.end(first) + graph.tail(second) == graph.makespan)

    def note(scan: _Scan, allowed: Array, length: Array, before: Array) -> tuple[Array, Array]:
        return pick(allowed & (length < scan.best[0]), (length, before), scan.best)

    def elsewhere(scan: _Scan) -> _Scan:
        after = graph.link(scan.job).after
        length = (
            jnp.maximum(arrival, graph.end(scan.job)) + chosen.minutes + jnp.maximum(rest, graph.tail(after))
        )
        best = note(scan, ~leads(after, upstream), length, scan.job)
        stops = leads(downstream, after) | (graph.end(after) + chosen.minutes + rest > best[0])
        return scan._replace(job=jnp.where(stops, 0, after), best=best, places=scan.places + 1)

    # Within a stretch of the path on one machine, only a move from or to one of its ends can shorten it.
    def later(scan: _Scan) -> _Scan:
        other = graph.link(scan.job)
        end = jnp.maximum(scan.reached, _arrival(problem, graph, scan.job)) + other.minutes
        passed = jnp.maximum(scan.passed, end + graph.tail(problem.job(scan.job).downstream))
        length = jnp.maximum(arrival, end) + own.minutes + jnp.maximum(rest, graph.tail(other.after))
        within, legal = tight(scan.job, other.after), ~leads(downstream, scan.job)
        best = note(scan, legal & ~(within & follows), jnp.maximum(length, passed), scan.job)
        return _Scan(other.after * (legal & within), end, passed, best, scan.places + 1)

    def sooner(scan: _Scan) -> _Scan:
        other = graph.link(scan.job)
        tail = jnp.maximum(scan.reached, graph.tail(problem.job(scan.job).downstream)) + other.minutes
        passed = jnp.maximum(scan.passed, tail + _arrival(problem, graph, scan.job))
        length = jnp.maximum(arrival, graph.end(other.before)) + own.minutes + jnp.maximum(rest, tail)
        within, legal = tight(other.before, scan.job), ~leads(scan.job, upstream)
        best = note(scan, legal & ~(within & precedes), jnp.maximum(length, passed), other.before)
        return _Scan(other.before * (legal & within), tail, passed, best, scan.places + 1)

    follows, precedes, zero = tight(own.before, job), tight(job, own.after), jnp.int32(0)
    scan = _Scan(zero, zero, zero, (jnp.int32(2**31 - 1), zero), zero)
    for body, first, reached in (
        (elsewhere, problem.opening(chosen.machine) * ~same, zero),
        (later, own.after * (same & precedes), graph.end(own.before)),
        (sooner, own.before * (same & follows), graph.tail(own.after)),
    ):
        scan = while_loop(
            lambda scan: scan.job > 0, body, scan._replace(job=first, reached=reached, passed=zero)
        )
    return *scan.best, scan.places

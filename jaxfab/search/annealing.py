"""One round of simulated annealing at one temperature, as a compiled kernel."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple, TypeVar, cast

import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh

from jaxfab.search.moves import KINDS, Kind, Lifted, nothing_lifted, propose
from jaxfab.search.problem import Problem
from jaxfab.search.tabu import Walked, walk
from jaxfab.search.timetable import (
    CostWeights,
    Draft,
    DraftEntry,
    Entry,
    Timetable,
    Totals,
    adopt,
    no_timetable,
    try_draft,
)
from jaxfab.xla.devices import SHARED, SPLIT
from jaxfab.xla.kernel import kernel
from jaxfab.xla.records import blank, copy_row, read, store
from jaxfab.xla.scalar import get, loop, put, uniform, when, while_loop
from jaxfab.xla.stored import Stored

Shared = TypeVar("Shared")
Given = TypeVar("Given")
T = TypeVar("T")

# Work is counted, and not measured, so that a seed gives one schedule. The unit is timing one job.
PROPOSAL_WORK = 20
ADOPTION_WORK = 3  # for each job


class Round(NamedTuple):
    """What one chain is to do."""

    sequence: Array  # (jobs + 1,) of Entry, to start from
    weights: CostWeights
    temperature: Array  # () minutes
    kinds: Array  # (kinds,) of Kind
    sampler: Array  # (entries,) each kind of move, as often as it is to be drawn
    pool: Array  # () how alike machines must be for a job to take whichever is done soonest
    focus: Array  # () a job of the lot that is to move most often, or 0
    work: Array  # ()
    seed: Array  # ()


class Result(NamedTuple):
    sequence: Array  # (jobs + 1,) of Entry, where the chain ended
    totals: Totals
    best_sequence: Array  # (jobs + 1,) of Entry, by the factory's objective
    best_totals: Totals
    work: Array  # (kinds,) spent on each
    gain: Array  # (kinds,) by how much its moves lowered the cost


class _Chain(NamedTuple):
    table: Timetable
    draft: Draft
    lifted: Lifted
    accepted: Array  # () whether the draft is to be adopted
    kind: Array  # () of the draft's move
    spent: Array  # () work
    best_sequence: Array
    best_totals: Totals
    work: Array
    gain: Array


@cache
def annealer(on: Mesh) -> Stored[Result]:
    """Runs a batch of rounds, shared among the devices."""
    return chains(_anneal, on, "the local search")


@cache
def walker(on: Mesh) -> Stored[Walked]:
    return chains(walk, on, "the tabu search")


def chains(one: Callable[[Shared, Given], T], on: Mesh, purpose: str) -> Stored[T]:
    def run(problem: Shared, rounds: Given) -> T:
        return cast(T, lax.map(partial(kernel(one), problem), rounds))

    return Stored(run, (SHARED, SPLIT), on, purpose)


def _anneal(problem: Problem, given: Round) -> Result:
    count, weights = problem.job_count, given.weights

    def accept(chain: _Chain) -> _Chain:
        table, draft = adopt(problem, weights, chain.table, chain.draft)
        gain = get(chain.gain, chain.kind) + jnp.maximum(chain.table.cost - table.cost, 0)

        def keep(best: tuple[Array, Totals]) -> tuple[Array, Totals]:
            return loop(0, count, lambda i, rows: copy_row(table.entries, i, rows, i), best[0]), table.totals

        better = _ahead_of(problem, table.totals, chain.best_totals)
        sequence, totals = when(better, keep, (chain.best_sequence, chain.best_totals))
        chain = chain._replace(table=table, draft=draft, gain=put(chain.gain, chain.kind, gain))
        return chain._replace(best_sequence=sequence, best_totals=totals)

    def move(chain: _Chain) -> _Chain:
        chain = when(chain.accepted, accept, chain)
        seed = given.seed + chain.lifted.move.astype(jnp.uint32) * jnp.uint32(0x2545F491)
        kind = get(given.sampler, (uniform(seed, 2) * len(given.sampler)).astype(jnp.int32))
        lifted, draft = propose(
            problem, chain.table, read(Kind, given.kinds, kind), given.focus, seed, chain.lifted, chain.draft
        )
        limit = chain.table.cost - given.temperature * jnp.log(uniform(seed, 3))
        draft, accepted, timed = try_draft(problem, weights, chain.table, draft, limit, given.pool)
        accepted &= chain.spent < given.work
        work = PROPOSAL_WORK + timed + (jnp.maximum(draft.stop - draft.first, 0) >> 2) + 2 * lifted.size
        work += accepted * ADOPTION_WORK * count
        chain = chain._replace(
            draft=draft, lifted=lifted, accepted=accepted, kind=kind, spent=chain.spent + work
        )
        return chain._replace(work=put(chain.work, kind, get(chain.work, kind) + work))

    def enter(position: Array, entries: Array) -> Array:
        entry = read(Entry, given.sequence, position)
        return store(DraftEntry, entries, position, job=entry.job, option=entry.option)

    rows, zero, table = len(problem.jobs), jnp.int32(0), no_timetable(problem)
    entries = loop(0, count, enter, blank(DraftEntry, rows))
    start = _Chain(
        table=table,
        draft=Draft(entries, jnp.zeros_like(problem.floor), first=zero, stop=count, unchanged=count),
        lifted=nothing_lifted(problem),
        accepted=jnp.bool_(True),
        kind=zero,
        spent=zero,
        best_sequence=blank(Entry, rows),
        best_totals=table.totals._replace(stuck=jnp.float32(jnp.inf)),
        work=jnp.zeros(len(KINDS), jnp.int32),
        gain=jnp.zeros(len(KINDS), jnp.float32),
    )
    end = while_loop(lambda chain: chain.accepted | (chain.spent < given.work), move, start)
    return Result(
        sequence=end.table.entries,
        totals=end.table.totals,
        best_sequence=end.best_sequence,
        best_totals=end.best_totals,
        work=end.work,
        gain=end.gain,
    )


def _ahead_of(problem: Problem, one: Totals, other: Totals) -> Array:
    def ranked(totals: Totals) -> list[Array]:
        prices, moved = problem.prices, totals.disruption
        lateness = [prices.on_lots(totals.late, moved), prices.on_minutes(totals.tardiness, moved)]
        usual = [*lateness, totals.makespan, totals.conversions, moved]
        more = [totals.overruns, totals.flow, prices.on_minutes(totals.buffer_used, moved)]
        figures = jnp.stack(usual + more[: 3 if problem.shop else 2 if problem.fab else 0])
        return [totals.stuck, *(get(figures, get(problem.ranking, i)) for i in range(len(figures)))]

    wins = jnp.bool_(False)
    for a, b in reversed(list(zip(ranked(one), ranked(other), strict=True))):
        # Importances summed in another order may differ in the last digits.
        wins = jnp.where(jnp.abs(a - b) <= 1e-6 * a, wins, a < b)
    return wins

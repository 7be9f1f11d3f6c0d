"""Simulated annealing on the machines' sequences. The simulator plays every move, so each result is legal."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from jaxfab.env.devices import SHARED, SPLIT, local_mesh, sharded
from jaxfab.env.kernel import kernel
from jaxfab.env.plant import Plant
from jaxfab.env.rollout import fresh, play
from jaxfab.env.scalar import loop, pick, uniform
from jaxfab.env.state import State
from jaxfab.planning.search.record import Record, Score, ahead_of
from jaxfab.planning.search.sequences import moved

CHAINS = 2  # whatever the number of devices
MOVES = 100  # of each chain, before both go on from the better one
HOT, COLD = 0.15, 0.02  # temperatures, in typical jobs of makespan
THRIFT = 1.0  # weight of the mean machine's busy time beside the makespan: it leads across plateaus


class Chain(NamedTuple):
    log: Array  # (jobs, 6)
    cost: Array  # () in minutes of makespan
    best_log: Array  # (jobs, 6)
    best: Score


def anneal(plant: Plant, start: State, record: Record, rollouts: int, random: np.random.Generator) -> None:
    """Go on from the record's best schedule, which must be complete."""
    assert record.best
    on = local_mesh(min(CHAINS, jax.local_device_count()))
    start = jax.tree.map(np.asarray, start)
    fixed = jax.device_put((plant, start), jax.NamedSharding(on, SHARED))
    score, log = record.best
    exact = Score(
        *(np.float32(x) if name == "tardiness" else np.int32(x) for name, x in score._asdict().items())
    )
    busy = (log[:, 5] - log[:, 4] + log[:, 3]).sum()
    chain: Any = Chain(log, np.float32(_cost(plant, start, exact, busy)), log, exact)  # type: ignore[arg-type]
    count, done = np.int32((log[:, 0] > 0).sum()), 0
    while moves := min(MOVES, (rollouts - done) // CHAINS):
        heat = np.float32(plant.orders.job * HOT * (COLD / HOT) ** (done / rollouts))
        seeds = random.integers(2**32, size=CHAINS, dtype=np.uint32)
        chains = jax.tree.map(np.asarray, _walker(on)(*fixed, chain, count, heat, np.int32(moves), seeds))
        for best in chains.best_log:
            record.offer(best)
        chain = jax.tree.map(lambda x, i=np.argmin(chains.cost): x[i], chains)  # noqa: B008
        done += moves * CHAINS
        record.spend(moves * CHAINS)


def _cost(plant: Plant, start: State, score: Score, busy: Any) -> Any:
    span = start.totals.span
    return score.cost(plant.orders.route, span) * (span + 1) + THRIFT * busy / plant.machine_count


@kernel
def _walk(
    plant: Plant, start: State, chain: Chain, count: Array, heat: Array, moves: Array, seed: Array
) -> Chain:
    def move(number: Array, chain: Chain) -> Chain:
        own = seed + number.astype(jnp.uint32)
        policy = moved(plant, start, chain.log, count, own)
        end = play(plant, policy, fresh(plant, policy, start, len(chain.log)))
        score = end.memory[1]
        busy = loop(0, count, lambda i, total: total + _busy(end.log, i), jnp.float32(0))
        cost = _cost(plant, start, score, busy)
        taken = (score.unfinished == 0) & (cost <= chain.cost - heat * jnp.log(uniform(own, 9)))
        current = pick(taken, (end.log, cost), (chain.log, chain.cost))
        return Chain(
            *current, *pick(ahead_of(score, chain.best), (end.log, score), (chain.best_log, chain.best))
        )

    return loop(0, moves, move, chain)


def _busy(log: Array, row: Array) -> Array:
    job = lax.dynamic_index_in_dim(log, row, keepdims=False)
    return job[5] - job[4] + job[3]


@cache
def _walker(on: Mesh) -> Any:
    def walk(*given: Any) -> Chain:
        return lax.map(partial(_walk, *given[:-1]), given[-1])

    return sharded(walk, (*[SHARED] * 6, SPLIT), SPLIT, on)

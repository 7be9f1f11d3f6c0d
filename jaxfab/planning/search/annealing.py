"""Simulated annealing on a whole schedule. The simulator plays every move, so each result is legal."""

from collections.abc import Callable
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
from jaxfab.env.scalar import get, loop, pick, uniform
from jaxfab.env.state import State
from jaxfab.planning.search.record import Record, Score, ahead_of
from jaxfab.training.fast.objective import TARDINESS

CHAINS = 2  # whatever the number of devices
MOVES = 100  # of each chain, before both go on from the better one
STERNER = 1.4  # factor by which lateness gets dearer while the chain is late, and cheaper while it is not

# From the plant, the start, a log, its jobs and a seed, to a policy whose memory ends with its score.
Move = Callable[[Plant, State, Array, Array, Array], Any]


class Manner(NamedTuple):
    move: Move
    hot: float  # temperatures, in typical jobs of makespan
    cold: float
    thrift: float  # weight of the mean machine's busy time beside the makespan: it leads across plateaus


class Prices(NamedTuple):
    """In minutes of makespan."""

    late: Any  # () of a lot
    tardiness: Any  # () of a minute
    busy: Any  # () of a machine's minute
    heat: Any  # ()

    def cost(self, score: Score, busy: Any) -> Any:
        return score.makespan + self.late * score.late + self.tardiness * score.tardiness + self.busy * busy


class Chain(NamedTuple):
    log: Array  # (jobs, 6)
    score: Score
    busy: Array  # () machine minutes
    best_log: Array  # (jobs, 6)
    best: Score


def anneal(
    plant: Plant, start: State, record: Record, rollouts: int, manner: Manner, random: np.random.Generator
) -> None:
    """Go on from the record's best schedule, which must be complete."""
    assert record.best
    on = local_mesh(min(CHAINS, jax.local_device_count()))
    start = jax.tree.map(np.asarray, start)
    fixed = jax.device_put((plant, start), jax.NamedSharding(on, SHARED))
    score, log = record.best
    exact = Score._make(np.int32(x) for x in score._replace(tardiness=0))._replace(
        tardiness=np.float32(score.tardiness)
    )
    busy: Any = np.float32((log[:, 5] - log[:, 4] + log[:, 3]).sum())
    chain: Any = Chain(log, exact, busy, log, exact)  # type: ignore[arg-type]
    count, done, sternness = np.int32((log[:, 0] > 0).sum()), 0, 1.0
    span, job = float(start.totals.span) + 1, float(plant.orders.job)
    while moves := min(MOVES, (rollouts - done) // CHAINS):
        if record.best[0].late:
            lateness = span, TARDINESS * span / float(plant.orders.route)
        else:
            # The way to a shorter schedule often leads through slightly late ones.
            sternness = float(np.clip(sternness * (STERNER if chain.score.late else 1 / STERNER), 0.01, 100))
            lateness = 0.2 * job * sternness, sternness
        heat = job * manner.hot * (manner.cold / manner.hot) ** (done / rollouts)
        prices = Prices._make(map(np.float32, (*lateness, manner.thrift / int(plant.machine_count), heat)))
        seeds = random.integers(2**32, size=CHAINS, dtype=np.uint32)
        chains = _walker(on, manner.move)(*fixed, chain, count, prices, np.int32(moves), seeds)
        chains = jax.tree.map(np.asarray, chains)
        for best in chains.best_log:
            record.offer(best)
        ahead = np.argmin(prices.cost(chains.score, chains.busy))
        chain = jax.tree.map(lambda x, i=ahead: x[i], chains)
        done += moves * CHAINS
        record.spend(moves * CHAINS)


def _walk(
    move: Move,
    plant: Plant,
    start: State,
    chain: Chain,
    count: Array,
    prices: Prices,
    moves: Array,
    seed: Array,
) -> Chain:
    def one(number: Array, chain: Chain) -> Chain:
        own = seed + number.astype(jnp.uint32)
        policy = move(plant, start, chain.log, count, own)
        end = play(plant, policy, fresh(plant, policy, start, len(chain.log)))
        score = end.memory[1]
        busy = loop(0, count, lambda i, total: total + _busy(get(end.log, i)), jnp.float32(0))
        rise = prices.cost(score, busy) - prices.cost(chain.score, chain.busy)
        taken = (score.unfinished == 0) & (rise <= -prices.heat * jnp.log(uniform(own, 9)))
        current = pick(taken, (end.log, score, busy), (chain.log, chain.score, chain.busy))
        best = pick(ahead_of(score, chain.best), (end.log, score), (chain.best_log, chain.best))
        return Chain(*current, *best)

    return loop(0, moves, one, chain)


def _busy(job: Array) -> Array:
    return job[5] - job[4] + job[3]


@cache
def _walker(on: Mesh, move: Move) -> Any:
    def walk(*given: Any) -> Chain:
        return lax.map(partial(kernel(partial(_walk, move)), *given[:-1]), given[-1])

    return sharded(walk, (*[SHARED] * 6, SPLIT), SPLIT, on)

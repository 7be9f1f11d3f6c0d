"""Simulated annealing on a whole schedule. The simulator plays every move, so each result is legal."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from jaxfab.planning.search.incumbent import Incumbent, Score, ahead_of
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.rollouts.job_log import log_columns
from jaxfab.sim.rollouts.rollout import fresh, play
from jaxfab.sim.scoring.objective import TARDINESS
from jaxfab.sim.state import State
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh, sharded
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, loop, pick, uniform

CHAINS = 2  # whatever the number of devices
MOVES = 100  # of each chain, before both go on from the better one
PENALTY_GROWTH = (
    1.4  # factor by which lateness gets dearer while the chain is late, and cheaper while it is not
)

# From the plant, the start, a log, its jobs and a seed, to a policy whose memory ends with its score.
Move = Callable[[FactoryArrays, State, Array, Array, Array], Any]


class AnnealingConfig(NamedTuple):
    move: Move
    initial_temperature: float  # temperatures, in typical jobs of makespan
    final_temperature: float
    busy_weight: float  # weight of the mean machine's busy time beside the makespan: it leads across plateaus


class CostWeights(NamedTuple):
    """In minutes of makespan."""

    late: Any  # () of a lot
    tardiness: Any  # () of a minute
    busy: Any  # () of a machine's minute
    temperature: Any  # ()

    def cost(self, score: Score, busy: Any) -> Any:
        return score.makespan + self.late * score.late + self.tardiness * score.tardiness + self.busy * busy


class Chain(NamedTuple):
    log: Array  # (jobs, 6)
    score: Score
    busy: Array  # () machine minutes
    best_log: Array  # (jobs, 6)
    best: Score


def anneal(
    arrays: FactoryArrays,
    start: State,
    incumbent: Incumbent,
    rollouts: int,
    config: AnnealingConfig,
    random: np.random.Generator,
) -> None:
    """Go on from the record's best schedule, which must be complete."""
    assert incumbent.best
    on = local_mesh(min(CHAINS, jax.local_device_count()))
    start = jax.tree.map(np.asarray, start)
    fixed = jax.device_put((arrays, start), jax.NamedSharding(on, SHARED))
    score, log = incumbent.best
    exact = Score._make(np.int32(x) for x in score._replace(tardiness=0))._replace(
        tardiness=np.float32(score.tardiness)
    )
    jobs = log_columns(log)
    busy: Any = np.float32((jobs.end - jobs.start + jobs.conversion).sum())
    chain: Any = Chain(log, exact, busy, log, exact)  # type: ignore[arg-type]
    count, done, late_penalty = np.int32(len(jobs.lot)), 0, 1.0
    makespan_bound, job = float(start.totals.makespan_bound) + 1, float(arrays.times.typical_job)
    while moves := min(MOVES, (rollouts - done) // CHAINS):
        if incumbent.best[0].late:
            lateness = makespan_bound, TARDINESS * makespan_bound / float(arrays.times.typical_route)
        else:
            # The way to a shorter schedule often leads through slightly late ones.
            late_penalty = float(
                np.clip(
                    late_penalty * (PENALTY_GROWTH if chain.score.late else 1 / PENALTY_GROWTH), 0.01, 100
                )
            )
            lateness = 0.2 * job * late_penalty, late_penalty
        temperature = (
            job
            * config.initial_temperature
            * (config.final_temperature / config.initial_temperature) ** (done / rollouts)
        )
        costs = CostWeights._make(
            map(np.float32, (*lateness, config.busy_weight / int(arrays.machine_count), temperature))
        )
        seeds = random.integers(2**32, size=CHAINS, dtype=np.uint32)
        chains = _walker(on, config.move)(*fixed, chain, count, costs, np.int32(moves), seeds)
        chains = jax.tree.map(np.asarray, chains)
        for best in chains.best_log:
            incumbent.update(best)
        ahead = np.argmin(costs.cost(chains.score, chains.busy))
        chain = jax.tree.map(lambda x, i=ahead: x[i], chains)
        done += moves * CHAINS
        incumbent.spend(moves * CHAINS)


def _walk(
    move: Move,
    arrays: FactoryArrays,
    start: State,
    chain: Chain,
    count: Array,
    costs: CostWeights,
    moves: Array,
    seed: Array,
) -> Chain:
    def one(number: Array, chain: Chain) -> Chain:
        own = seed + number.astype(jnp.uint32)
        policy = move(arrays, start, chain.log, count, own)
        end = play(arrays, policy, fresh(arrays, policy, start, len(chain.log)))
        score = end.carry[1]
        busy = loop(0, count, lambda i, total: total + _busy(get(end.log, i)), jnp.float32(0))
        rise = costs.cost(score, busy) - costs.cost(chain.score, chain.busy)
        taken = (score.unfinished == 0) & (rise <= -costs.temperature * jnp.log(uniform(own, 9)))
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

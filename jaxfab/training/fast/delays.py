"""How far a delay to one lot spreads, in hindsight."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.state import State
from jaxfab.training.fast.recording import Record, Visit
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, loop, put, when

KNOCK_ON, MOST_DELAYED = 0.65, 6.0  # how much the other lots that a delay reaches count, and up to how many
FOLLOWS_AFTER, FOLLOWS_WITHIN = 0.7, 3.0  # see `_lots_delayed`: a share of a job, and typical jobs


def delay_weights(arrays: FactoryArrays, state: State, record: Record) -> Array:
    """(visits,) how much a delay mattered, in hindsight: 1 if it delayed its own lot and no other."""
    given = record.visits, record.visit_count, state.lots.step, arrays.steps.first, arrays.times.typical_job
    return 1 + KNOCK_ON * (jnp.minimum(kernel(_lots_delayed)(*given), MOST_DELAYED) - 1)


def _lots_delayed(visits: Array, count: Array, lots: Array, steps: Array, job: Array) -> Array:
    """(visits,) how many lots would have finished later, had that job ended later: perturbation analysis.

    A job was held up by its lot's arrival or by the lot before it at its step, whichever came later. Going
    back through the episode, each passes what hangs on it to those two. `lots` and `steps` give only sizes.
    """

    def forward(i: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        free, visit = both[0], Visit(*get(visits, i))
        gap = (visit.arrival - get(free, visit.step)) / (FOLLOWS_WITHIN * job)
        by_arrival, then = put(both[1], i, jax.nn.sigmoid(gap)), visit.taken + FOLLOWS_AFTER * visit.minutes
        # Here and below, the branch orders the write after the read, which spares a copy.
        return when(get(by_arrival, i) >= 0, lambda x: put(x, visit.step, then), free), by_arrival

    by_arrival = loop(0, count, forward, (jnp.full(len(steps), -1e9), jnp.zeros(len(visits))))[1]

    def backward(back: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (of_lot, of_step, delayed), i = carry, count - 1 - back
        visit = Visit(*get(visits, i))
        delayed = put(delayed, i, get(of_lot, visit.lot))
        total, share = get(delayed, i) + get(of_step, visit.step), get(by_arrival, i)

        def pass_on(both: tuple[Array, Array]) -> tuple[Array, Array]:
            return put(both[0], visit.lot, total * share), put(both[1], visit.step, total * (1 - share))

        return *when(total >= 0, pass_on, (of_lot, of_step)), delayed

    return loop(0, count, backward, (jnp.ones(len(lots)), jnp.zeros(len(steps)), jnp.ones(len(visits))))[2]

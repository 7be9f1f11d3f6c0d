"""What a lot is worth at a given slack, by the factory's objective, and how far a delay to it spreads."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.env.observation import squashed
from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.state import State
from jaxfab.training.fast.forecast import Forecast
from jaxfab.training.fast.recording import Record, Visit
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, loop, put, when

# In order of arrival a lost lot holds up its product's later ones. Where lots may overtake, it does not.
OWN_CHANCE, PRODUCT_CHANCE, OWN_CHANCE_OVERTAKING = 1.4, 7.0, 2.0
LATENESS = 1.45  # times the objective's price of tardiness
GROWING = 0.15  # that price grows by this share with each route's length of lateness
HOLDING = 0.375  # times that price, for any delay: even a lot with slack to spare is better off moving
SPAN = 0.5  # of a delay by a route's length to a lot that has all of it ahead, where the makespan counts
KNOCK_ON, MOST_DELAYED = 0.65, 6.0  # how much the other lots that a delay reaches count, and up to how many
FOLLOWS_AFTER, FOLLOWS_WITHIN = 0.7, 3.0  # see `_lots_delayed`: a share of a job, and typical jobs


class LotView(NamedTuple):
    """A lot at one step, for a user's `lot_value`. Times are minutes."""

    step: Array  # ()
    slack: Array  # () to spare if it never waited again. Without a due time, to a bound on the makespan
    has_due: Array  # ()
    importance: Array  # ()
    work_ahead: Array  # () after this step
    chance: Array  # () learned: that it is on time
    product_chance: Array  # () learned: the share on time of its product's lots from this one on
    value: Array  # () the built-in one


class Lots(NamedTuple):
    """Those of some visits."""

    has_due: Array  # (visits,)
    importance: Array  # (visits,)
    work_ahead: Array  # (visits,) minutes after the step
    fastest: Array  # (visits,) minutes at the step
    goes_on: Array  # (visits,) whether it has another step
    route: Array  # (visits, ROUTE) the rest of it, for the forecast


def visiting_lots(arrays: FactoryArrays, state: State, visits: Visit) -> Lots:
    steps, job = arrays.steps, arrays.times.typical_job
    following = steps.following[visits.step]
    here, ahead, later = (
        (step > 0) * arrays.times.minutes[state.book.block[visits.lot] + steps.work_column[step]]
        for step in (visits.step, following, steps.following[following])
    )
    route = steps.to_go[following], ahead / job, (ahead - later) / job, (here - ahead) / job
    return Lots(
        has_due=due_times(state)[visits.lot] < NEVER,
        importance=state.book.importance[visits.lot],
        work_ahead=ahead,
        fastest=here - ahead,
        goes_on=following > 0,
        route=squashed(jnp.stack(route, -1)),
    )


def due_times(state: State) -> Array:
    """(L,) a sub-assembly's follows from that of the lot that it goes into."""
    return state.plant.lots.due if state.plant else state.book.due


def slacks(arrays: FactoryArrays, state: State, visits: Visit, lots: Lots) -> tuple[Array, Array, Array]:
    """(visits,) minutes on arrival, when the lot was taken, and after its job."""
    to_bound = state.totals.makespan_bound - visits.taken / arrays.pace - lots.work_ahead - lots.fastest
    waited = visits.arrival_slack - visits.taken_slack
    taken = jnp.where(lots.has_due, visits.taken_slack, to_bound)
    slower = visits.begun * (visits.conversion + visits.minutes - lots.fastest) / arrays.pace
    return taken + waited, taken, jnp.where(lots.has_due, visits.end_slack, taken - slower)


def lot_values(
    arrays: FactoryArrays, state: State, step: Array, lots: Lots, slack: Array, foreseen: Forecast
) -> LotView:
    """At (points, visits) minutes of `slack`."""
    job, route, costs = arrays.times.typical_job, arrays.times.typical_route, arrays.objective
    chance = (slack >= 0) * jnp.where(lots.goes_on, foreseen.chance, 1)
    own = jnp.where(arrays.overtaking, OWN_CHANCE_OVERTAKING, OWN_CHANCE)
    on_time = own * chance + PRODUCT_CHANCE * ~arrays.overtaking * foreseen.product_chance

    # A lot with steps to go will wait again, so a delay begins to cost tardiness before its slack is gone.
    expected = jnp.where(slack < 0, 2 * job - slack, 2 * job / (1 + jnp.abs(slack) / 2 / job))
    lateness = jnp.where(lots.goes_on, expected, jnp.maximum(-slack, 0)) / route
    dated = costs.late * on_time - LATENESS * costs.tardiness * lateness * (1 + GROWING * lateness)

    # A delay to a lot with much work ahead is the likeliest to delay the last.
    span_first = ~lots.has_due | (costs.makespan > costs.late + costs.tardiness)
    span = jnp.where(span_first, 1, state.to_the_end * costs.makespan) * (lots.work_ahead + lots.fastest)
    haste = HOLDING * costs.tardiness * costs.late + SPAN * span / route
    return LotView(
        step=step,
        slack=slack,
        has_due=lots.has_due,
        importance=lots.importance,
        work_ahead=lots.work_ahead,
        chance=jnp.where(lots.has_due, chance, 1),
        product_chance=foreseen.product_chance,
        value=lots.importance * lots.has_due * dated + haste * slack / route,
    )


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

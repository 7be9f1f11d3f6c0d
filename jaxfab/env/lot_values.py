"""What a lot is worth at a given slack, by the factory's objective."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env.observation import squashed
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import State
from jaxfab.floor.timing import due_times
from jaxfab.xla.padding import on_host

# In order of arrival a lost lot holds up its product's later ones. Where lots may overtake, it does not.
OWN_CHANCE, PRODUCT_CHANCE, OWN_CHANCE_OVERTAKING = 1.4, 7.0, 2.0
LATENESS = 1.45  # times the objective's price of tardiness
GROWING = 0.15  # that price grows by this share with each route's length of lateness
HOLDING = 0.375  # times that price, for any delay: even a lot with slack to spare is better off moving
SPAN = 0.5  # of a delay by a route's length to a lot that has all of it ahead, where the makespan counts


class Forecast(NamedTuple):
    chance: Array  # (lots,) that the lot is on time, if it still can be
    product_chance: Array  # (lots,) the share of its product's lots that are, from this one on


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


def priced(arrays: FactoryArrays, tardiness: float) -> FactoryArrays:
    """Where late lots come first, giving up a product must still cost what its tardiness is worth."""
    weights = arrays.objective
    price = on_host(tardiness if weights.late == 1 else weights.tardiness, np.float32)
    return arrays._replace(objective=weights._replace(tardiness=price))


def visiting_lots(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> Lots:
    steps, job = arrays.steps, arrays.times.typical_job
    following = steps.following[step]
    here, ahead, later = (
        (at > 0) * arrays.times.minutes[state.book.block[lot] + steps.work_column[at]]
        for at in (step, following, steps.following[following])
    )
    route = steps.to_go[following], ahead / job, (ahead - later) / job, (here - ahead) / job
    return Lots(
        has_due=due_times(state)[lot] < NEVER,
        importance=state.book.importance[lot],
        work_ahead=ahead,
        fastest=here - ahead,
        goes_on=following > 0,
        route=squashed(jnp.stack(route, -1)),
    )


def slack_to_bound(arrays: FactoryArrays, state: State, lots: Lots, minute: Array) -> Array:
    """What stands for the slack of lots without a due time, if they begin their step at that minute."""
    return state.totals.makespan_bound - minute / arrays.pace - lots.work_ahead - lots.fastest


def forecast_logits(curves: Array, slack: Array) -> tuple[Array, Array]:
    """`curves` are (lots, 4): the level and the slope of each chance. More slack never lowers a chance."""
    level, slope, product_level, product_slope = jnp.moveaxis(curves, -1, 0)
    own = level + jax.nn.softplus(slope + 0.5) * 2 * (jnp.log1p(jnp.maximum(slack, 0) / 2) - 1)
    return own, product_level + jax.nn.softplus(product_slope + 0.5) * jnp.arcsinh(slack / 6)


def forecast(curves: Array, slack: Array) -> Forecast:
    own, product = forecast_logits(curves, slack)
    return Forecast(chance=jax.nn.sigmoid(own), product_chance=jax.nn.sigmoid(product))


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
    span = jnp.where(costs.flow > 0, 0, span)  # a delay then costs every lot the same
    haste = HOLDING * costs.tardiness * costs.late + SPAN * span / route + costs.flow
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

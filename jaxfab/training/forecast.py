"""What a lot is worth to training, and the forecast of its outcome on which that rests."""

from typing import NamedTuple, cast

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxfab.env.observation import squashed, stacked
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import State
from jaxfab.floor.timing import due_times
from jaxfab.policies.networks import leader_goals
from jaxfab.policies.weights import Weights
from jaxfab.sim.episodes import counted
from jaxfab.sim.scoring import finish_times
from jaxfab.training.ppo import weighted_mean
from jaxfab.training.recording import Columns, Record, Visit
from jaxfab.xla.kernel import kernel
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import get, loop, put, uniform

# What a lot is worth at a given slack, by the factory's objective.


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


# What becomes of a lot, as foreseen from its slack and the leader's goals for its product.
#
# It is fitted to what the whole factory went on to finish, and its error trains the leader too.


ROUTE = 4  # numbers that describe the rest of a lot's route


class Examples(NamedTuple):
    """Lots as they left a step, and what became of them."""

    summary: Array  # (examples, SUMMARY) of its product; no columns without a leader
    route: Array  # (examples, ROUTE)
    slack: Array  # (examples,) in typical jobs
    outcome: Forecast  # (examples,)
    goes_on: Array  # (examples,) 1 if it had another step
    known: Array  # (examples,) 1 if it was due within the episode


class Forecaster(nn.Module):
    """Gives the level and the slope of two logistic curves in the slack."""

    @nn.compact
    def __call__(self, inputs: Array) -> Array:
        return 0.3 * nn.Dense(4)(nn.relu(nn.Dense(32)(inputs)))


def curves(forecaster: Weights, policy: Weights, summary: Array, route: Array) -> Array:
    """(lots, 4) for `forecast`."""
    inputs = jnp.concatenate([leader_goals(policy, summary), route], -1)
    return cast(Array, Forecaster().apply({"params": forecaster}, inputs))


def forecast_loss(forecaster: Weights, policy: Weights, examples: Examples) -> Array:
    logits = forecast_logits(curves(forecaster, policy, examples.summary, examples.route), examples.slack)
    own, product = map(optax.sigmoid_binary_cross_entropy, logits, examples.outcome)
    undecided = examples.known * examples.goes_on * (examples.slack >= 0)
    return weighted_mean(own, undecided) + weighted_mean(product, examples.known)


# What became of an episode's lots, as examples for the forecast and the leader.

EXAMPLES = 512  # that a round adds
LOOK_AHEAD = 20.0  # typical jobs' time between due times, over which a later lot's outcome fades to 1/e


def no_examples(count: int, columns: Columns) -> Examples:
    def zeros(*shape: int) -> Array:
        return jnp.zeros((count, *shape), jnp.float32)

    return Examples(
        summary=zeros(columns.summary.stop - columns.summary.start),
        route=zeros(ROUTE),
        slack=zeros(),
        outcome=Forecast(chance=zeros(), product_chance=zeros()),
        goes_on=zeros(),
        known=zeros(),
    )


def examples(arrays: FactoryArrays, state: State, record: Record, seed: Array) -> Examples:
    """`EXAMPLES` of the visits of the episode that has ended, drawn at random."""
    drawn = (uniform(seed, -2, jnp.arange(EXAMPLES)) * record.visit_count).astype(jnp.int32)
    visits, due, job = Visit(*record.visits[drawn].T), due_times(state), arrays.times.typical_job
    lots = visiting_lots(arrays, state, visits.lot, visits.step)
    known = counted(arrays, state) & (due < NEVER)
    on_time = (state.lots.step == 0) & (finish_times(arrays, state) <= due)
    product, when_due = arrays.steps.first[state.book.step] * known, due / (LOOK_AHEAD * job * arrays.pace)
    order = jnp.argsort(due) if arrays.releases else slice(None)  # a steady factory's rows are in no order
    in_order = product[order], when_due[order], on_time[order]
    shares = kernel(shares_from_here)(*in_order, arrays.steps.first, jnp.int32(len(due)))
    shares = shares.at[order].set(shares)
    return Examples(
        summary=record.visit_summaries[drawn],
        route=lots.route,
        slack=jnp.where(lots.has_due, visits.end_slack / job, 0),
        outcome=Forecast(chance=1.0 * on_time[visits.lot], product_chance=shares[visits.lot]),
        goes_on=1.0 * lots.goes_on,
        known=1.0 * known[visits.lot] * (record.visit_count > 0),
    )


def shares_from_here(product: Array, due: Array, on_time: Array, steps: Array, count: Array) -> Array:
    """(L,) the share on time of each lot and its product's later ones, which fade by the gap in `due`."""

    def earlier(back: Array, both: tuple[Array, Array]) -> tuple[Array, Array]:
        lot = count - 1 - back
        row, own_due = get(product, lot), get(due, lot)
        kept, lots, then = get(both[0], row)
        fade = jnp.exp(-jnp.abs(then - own_due))
        sums = put(both[0], row, stacked(fade * kept + get(on_time, lot), fade * lots + 1, own_due))
        kept, lots, _ = get(sums, row)
        return sums, put(both[1], lot, kept / lots)

    return loop(0, count, earlier, (jnp.zeros((len(steps), 3)), jnp.zeros_like(due)))[1]

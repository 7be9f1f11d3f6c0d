"""What becomes of a lot, as foreseen from its slack and the leader's goals for its product.

It is fitted to what the whole factory went on to finish, and its error trains the leader too.
"""

from typing import NamedTuple, cast

import flax.linen as nn
import jax.numpy as jnp
import optax
from jax import Array

from jaxfab.env.lot_values import Forecast, forecast_logits, visiting_lots
from jaxfab.env.observation import stacked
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
from jaxfab.xla.scalar import get, loop, put, uniform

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

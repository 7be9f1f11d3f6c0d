"""What becomes of a lot, as foreseen from its slack and the leader's goals for its product.

It is fitted to what the whole factory went on to finish, and its error trains the leader too.
"""

from typing import NamedTuple, cast

import flax.linen as nn
import jax.numpy as jnp
import optax
from jax import Array

from jaxfab.policies.fast.networks import leader_goals
from jaxfab.policies.weights import Weights
from jaxfab.training.ppo import weighted_mean

ROUTE = 4  # numbers that describe the rest of a lot's route


class Forecast(NamedTuple):
    chance: Array  # that the lot is on time, if it still can be
    product_chance: Array  # the share of its product's lots that are, from this one on
    waiting: Array  # typical jobs' time that it has yet to wait


class Examples(NamedTuple):
    """Lots as they left a step, and what became of them."""

    summary: Array  # (examples, SUMMARY) of its product; no columns without a leader
    route: Array  # (examples, ROUTE)
    slack: Array  # (examples,) in typical jobs
    outcome: Forecast  # (examples,)
    goes_on: Array  # (examples,) 1 if it had another step
    known: Array  # (examples,) 1 if it was due within the episode


class Forecaster(nn.Module):
    """Gives two logistic curves in the slack, as logits, and the log of 1 plus the waiting."""

    @nn.compact
    def __call__(self, inputs: Array) -> Array:
        return 0.3 * nn.Dense(5)(nn.relu(nn.Dense(32)(inputs)))


def curves(forecaster: Weights, policy: Weights, summary: Array, route: Array) -> Array:
    """(lots, 5) for `forecast`."""
    inputs = jnp.concatenate([leader_goals(policy, summary), route], -1)
    return cast(Array, Forecaster().apply({"params": forecaster}, inputs))


def _logits(curves: Array, slack: Array) -> tuple[Array, Array, Array]:
    """More slack never lowers a chance."""
    level, slope, product_level, product_slope, waiting = jnp.moveaxis(curves, -1, 0)
    own = level + nn.softplus(slope + 0.5) * 2 * (jnp.log1p(jnp.maximum(slack, 0) / 2) - 1)
    return own, product_level + nn.softplus(product_slope + 0.5) * jnp.arcsinh(slack / 6), waiting + 1


def forecast(curves: Array, slack: Array) -> Forecast:
    own, product, waiting = _logits(curves, slack)
    return Forecast(
        chance=nn.sigmoid(own), product_chance=nn.sigmoid(product), waiting=jnp.expm1(jnp.clip(waiting, 0, 9))
    )


def forecast_loss(forecaster: Weights, policy: Weights, examples: Examples) -> Array:
    own, product, waiting = _logits(curves(forecaster, policy, examples.summary, examples.route), examples.slack)
    outcome, open_ended = examples.outcome, examples.known * examples.goes_on
    return (
        weighted_mean(optax.sigmoid_binary_cross_entropy(own, outcome.chance), open_ended * (examples.slack >= 0))
        + weighted_mean(optax.sigmoid_binary_cross_entropy(product, outcome.product_chance), examples.known)
        + 0.2 * weighted_mean(optax.huber_loss(waiting, jnp.log1p(outcome.waiting)), open_ended)
    )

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
from jaxfab.training.values import Forecast, forecast_logits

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

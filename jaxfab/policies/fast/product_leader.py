"""The leader of format 2, which moves each product's scores directly. Training leaves it as it is.

The search of long books moves them in the same way.
"""

from typing import cast

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from jaxfab.policies.weights import Weights
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.choice import Choice
from jaxfab.xla.scalar import get

NAME = "product_leader"  # among the weights
BIASES = ("running", "converting", "starting", "lost", "waiting")  # what each favours
REACH = 10.0  # how far a bias, from -1 to 1, moves a score


class ProductLeader(nn.Module):
    @nn.compact
    def __call__(self, summary: Array) -> Array:
        mean = nn.Dense(len(BIASES), name="out")(nn.sigmoid(nn.Dense(4, name="hidden")(summary)))
        return jnp.tanh(mean + nn.Dense(len(BIASES), use_bias=False, name="direct")(summary))


def product_biases(weights: Weights, summary: Array) -> Array:
    return cast(Array, ProductLeader().apply({"params": weights[NAME]}, summary))


def product_bias(
    arrays: FactoryArrays, biases: Array, step: Array, c: Choice, waits: Array, lost: Array
) -> Array:
    """What (S, BIASES) `biases` add to the score of an option that counts as work at `step`."""
    first = get(arrays.steps.first, step)
    running, converting, starting, if_lost, waiting = get(biases, first)
    ahead = get(arrays.steps.to_go, step) / jnp.maximum(get(arrays.steps.to_go, first), 1)
    works = converting * c.converts + if_lost * lost + starting * ahead**2
    return REACH * (running + jnp.where(waits, waiting, works))

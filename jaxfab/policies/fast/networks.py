"""The default method's two networks. Each is shared by all operations, so it fits any factory."""

from collections.abc import Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.env.leader_features import SUMMARY
from jaxfab.env.observation import FEATURES

GOALS = 3
SCORE_LIMIT = 25.0  # a softmax of such scores cannot overflow, and needs no search for the largest


class Follower(nn.Module):
    """Scores one choice."""

    hidden: Sequence[int]

    @nn.compact
    def __call__(self, features: Array) -> Array:
        for width in self.hidden:
            features = nn.relu(nn.Dense(width, kernel_init=nn.initializers.orthogonal(1.0))(features))
        score = features @ self.param("score", nn.initializers.normal(0.01), (self.hidden[-1],))
        return SCORE_LIMIT * jnp.tanh(score / SCORE_LIMIT)


class Leader(nn.Module):
    """Gives the mean and the log of the spread of one operation's goal, before it is squashed."""

    @nn.compact
    def __call__(self, summary: Array) -> tuple[Array, Array]:
        mean = nn.Dense(GOALS, kernel_init=nn.initializers.zeros)(nn.tanh(nn.Dense(16)(summary)))
        return mean, self.param("log_std", nn.initializers.constant(-1.0), (GOALS,))


def initial_weights(seed: int, hidden: Sequence[int]) -> dict[str, Any]:
    @jax.jit
    def both(key: Array) -> dict[str, Any]:
        first, second = jax.random.split(key)
        return {
            "follower": Follower(hidden).init(first, jnp.zeros(len(FEATURES), jnp.float32))["params"],
            "leader": Leader().init(second, jnp.zeros(SUMMARY, jnp.float32))["params"],
        }

    return both(jax.random.key(seed % 2**32))


def follower_scores(weights: dict[str, Any], features: Array) -> Array:
    layers = weights["follower"]
    hidden = [len(layers[f"Dense_{i}"]["bias"]) for i in range(len(layers) - 1)]
    return Follower(hidden).apply({"params": layers}, features[..., : len(layers["Dense_0"]["kernel"])])  # type: ignore[return-value]


def leader_goal(weights: dict[str, Any], summary: Array) -> tuple[Array, Array]:
    return Leader().apply({"params": weights["leader"]}, summary)  # type: ignore[return-value]

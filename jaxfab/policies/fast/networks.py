"""The default method's networks. All machines share one and all products the other, in any factory."""

from collections.abc import Sequence
from typing import cast

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env.leader_features import SUMMARY, ProductFeatures
from jaxfab.env.observation import FEATURES
from jaxfab.policies.weights import Weights

GOALS = ("running", "converting", "starting", "lost", "waiting")  # what a product's goals favour
OPTIONS = ("works", "converts", "waits")  # the kinds of option that have weights of their own on the features
SCORE_LIMIT = 25.0  # with the goals on top, a softmax still cannot overflow, so it needs no largest score
LEADER = "product_leader"  # among the weights. "leader" is that of format 1
# An untrained leader catches up on a product's lost lots, unless one of its first two units holds the product
# back: it is far behind and dear, or slipping with no room for it. Chance would hardly find that.
_FIRST_UNITS: tuple[dict[str, float], ...] = (
    {"bias": -8.5, "overdue": 8, "cost": 4, "heat": 2, "overtaking": -4},
    {"bias": -3, "heat_left": 6, "lost": 8, "cost": 4, "overtaking": -4},
)
_HOLD_BACK = {"running": -0.5, "starting": -0.9, "lost": -0.15}
_CATCH_UP = 0.3
_WORKS, _CONVERTS = FEATURES.index("works"), FEATURES.index("converts")


class Follower(nn.Module):
    """Scores one option."""

    hidden: Sequence[int]
    direct: bool = True  # whether the features also reach the score directly. In format 1 they do not

    @nn.compact
    def __call__(self, features: Array) -> Array:
        units = features
        for width in self.hidden:
            units = nn.relu(nn.Dense(width, kernel_init=nn.initializers.orthogonal(1.0))(units))
        score = units @ self.param("score", nn.initializers.normal(0.01), (self.hidden[-1],))
        score = SCORE_LIMIT * jnp.tanh(score / SCORE_LIMIT)
        if not self.direct:
            return score
        works, converts = features[..., _WORKS, None] > 0, features[..., _CONVERTS, None] > 0
        rows = self.param("direct", nn.initializers.zeros, (len(OPTIONS), features.shape[-1]))
        score += (features * jnp.where(works, rows[0] + converts * rows[1], rows[2])).sum(-1)
        return jnp.clip(score, -1.6 * SCORE_LIMIT, 1.6 * SCORE_LIMIT)


class Leader(nn.Module):
    """Gives the mean and the log of the spread of one product's goals, before they are squashed."""

    @nn.compact
    def __call__(self, summary: Array) -> tuple[Array, Array]:
        units = nn.sigmoid(nn.Dense(4, name="hidden")(summary))
        mean = nn.Dense(len(GOALS), kernel_init=nn.initializers.zeros, name="out")(units)
        mean += nn.Dense(len(GOALS), use_bias=False, kernel_init=nn.initializers.zeros, name="direct")(
            summary
        )
        return mean, self.param("log_std", nn.initializers.constant(-2.5), (len(GOALS),))


def initial_weights(seed: int, hidden: Sequence[int]) -> Weights:
    @jax.jit
    def both(key: Array) -> Weights:
        first, second = jax.random.split(key)
        return {
            "follower": Follower(hidden).init(first, jnp.zeros(len(FEATURES), jnp.float32))["params"],
            LEADER: Leader().init(second, jnp.zeros(SUMMARY, jnp.float32))["params"],
        }

    weights = jax.tree.map(np.array, both(jax.random.key(seed % 2**32)))
    units, out = weights[LEADER]["hidden"], weights[LEADER]["out"]
    for number, unit in enumerate(_FIRST_UNITS):
        units["kernel"][:, number] = [unit.get(name, 0) for name in ProductFeatures._fields]
        units["bias"][number] = unit["bias"]
        out["kernel"][number] = [_HOLD_BACK.get(name, 0) for name in GOALS]
    out["bias"][GOALS.index("lost")] = _CATCH_UP
    return weights


def scaled(leader: Weights, strength: float) -> Weights:
    """An untrained leader whose goals are that share of what they were."""
    return {**leader, "out": jax.tree.map(lambda x: x * np.float32(strength), leader["out"])}


def of_format_1(weights: Weights) -> bool:
    return "direct" not in weights["follower"]


def features_read(weights: Weights) -> int:
    """Older weights read only the first of today's features."""
    return len(weights["follower"]["Dense_0"]["kernel"])


def upgraded(weights: Weights) -> Weights:
    """Weights of any age with room for all that this version learns. What is new has no effect yet."""
    if of_format_1(weights):
        direct = np.zeros((len(OPTIONS), features_read(weights)), np.float32)
        leader = scaled(initial_weights(0, [1])[LEADER], 0)
        weights = {**weights, "follower": {**weights["follower"], "direct": direct}, LEADER: leader}
    layers, new = weights["follower"], (0, len(FEATURES) - features_read(weights))
    first = {**layers["Dense_0"], "kernel": np.pad(layers["Dense_0"]["kernel"], [new, (0, 0)])}
    return {
        **weights,
        "follower": {**layers, "Dense_0": first, "direct": np.pad(layers["direct"], [(0, 0), new])},
    }


def follower_scores(weights: Weights, features: Array) -> Array:
    layers = weights["follower"]
    hidden = [
        len(layers[f"Dense_{i}"]["bias"]) for i in range(sum(name.startswith("Dense") for name in layers))
    ]
    features = features[..., : features_read(weights)]
    return cast(Array, Follower(hidden, not of_format_1(weights)).apply({"params": layers}, features))


def leader_goal(weights: Weights, summary: Array) -> tuple[Array, Array]:
    return cast(tuple[Array, Array], Leader().apply({"params": weights[LEADER]}, summary))

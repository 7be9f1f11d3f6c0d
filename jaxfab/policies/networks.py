"""The default method's networks. All machines share one and all products the other, in any factory."""

from collections.abc import Sequence
from typing import cast

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env.leader_features import SUMMARY
from jaxfab.env.observation import FEATURES
from jaxfab.policies.programs import program
from jaxfab.policies.weights import Weights

FOLLOWER, LEADER = "follower", "goal_leader"  # among the weights
DIRECT = "direct"  # (OPTIONS, inputs) a linear term beside the follower, which evolution trains
GOALS = 8  # numbers that the leader sets for each product
OPTIONS = ("works", "converts", "waits")  # the kinds of option that have direct weights of their own
SCORE_LIMIT = 25.0  # with older leaders' biases on top, a softmax still cannot overflow
_WORKS, _CONVERTS = FEATURES.index("works"), FEATURES.index("converts")


class Follower(nn.Module):
    """Scores one option. `context` is the user's own features, if any, and the goals of its product."""

    hidden: Sequence[int]

    @nn.compact
    def __call__(self, features: Array, context: Array) -> Array:
        units = nn.Dense(self.hidden[0])(features)
        if context.shape[-1]:
            units += nn.Dense(self.hidden[0], use_bias=False, name="context")(context)
        units = nn.relu(units)
        for width in self.hidden[1:]:
            units = nn.relu(nn.Dense(width)(units))
        return units @ self.param("score", nn.initializers.zeros, (self.hidden[-1],))


class Leader(nn.Module):
    """Sets one product's goals, each from -1 to 1."""

    @nn.compact
    def __call__(self, summary: Array) -> Array:
        units = nn.relu(nn.Dense(16, name="hidden")(summary))
        return nn.tanh(nn.Dense(GOALS, name="out")(units) + nn.Dense(GOALS, False, name="direct")(summary))


def random_weights(module: nn.Module, random: np.random.Generator, *widths: int) -> Weights:
    """For inputs of those widths: LeCun's kernels, and 0 elsewhere. Flax's own `init` would compile first."""
    inputs = (jax.ShapeDtypeStruct((width,), jnp.float32) for width in widths)
    shapes = jax.eval_shape(lambda *x: module.init(jax.random.key(0), *x), *inputs)["params"]

    def drawn(path: jax.tree_util.KeyPath, like: jax.ShapeDtypeStruct) -> np.ndarray:
        scale = {"kernel": len(like) ** -0.5, "score": 0.01}.get(path[-1].key, 0.0)
        return (scale * random.standard_normal(like.shape)).astype(np.float32)

    return jax.tree.map_with_path(drawn, shapes)


def completed(weights: Weights, seed: int, hidden: int, leads: bool) -> Weights:
    """With random weights for the networks that are missing. A follower that is there chooses as before."""
    random, weights = np.random.default_rng(seed), dict(weights)
    if leads and LEADER not in weights and not program(weights, "leader"):
        weights[LEADER] = random_weights(Leader(), np.random.default_rng([seed, 1]), SUMMARY)
    context = own_features(weights) + goal_count(weights)
    weights[DIRECT] = _sized(_direct(weights), len(OPTIONS), len(FEATURES) + context)
    if program(weights, "follower"):
        return weights
    if FOLLOWER not in weights:
        weights[FOLLOWER] = random_weights(Follower((hidden, max(1, hidden // 2))), random, len(FEATURES), 0)
    layers = {name: part for name, part in weights[FOLLOWER].items() if name != DIRECT}
    first, kernel = layers["Dense_0"], layers.pop("context", {}).get("kernel")
    layers["Dense_0"] = {**first, "kernel": _sized(first["kernel"], len(FEATURES), len(first["bias"]))}
    if context:
        layers["context"] = {"kernel": _sized(kernel, context, len(first["bias"]))}
    return weights | {FOLLOWER: layers}


def _sized(matrix: np.ndarray | None, rows: int, columns: int) -> np.ndarray:
    new = np.zeros((rows, columns), np.float32)
    if matrix is not None:
        new[: matrix.shape[0], : matrix.shape[1]] = matrix[:rows, :columns]
    return new


def _direct(weights: Weights) -> np.ndarray | None:
    """Format 2 has them among the follower's, and format 1 has none."""
    if DIRECT in weights or program(weights, "follower"):
        return weights.get(DIRECT)
    return weights.get(FOLLOWER, {}).get(DIRECT)


def of_format_1(weights: Weights) -> bool:
    return _direct(weights) is None


def own_features(weights: Weights) -> int:
    return own.shape[0] if (own := program(weights, "features")) else 0


def goal_count(weights: Weights) -> int:
    return own.shape[0] if (own := program(weights, "leader")) else GOALS * (LEADER in weights)


def follower_scores(weights: Weights, features: Array, goals: Array) -> Array:
    """Of one option or of many. `features` are those of `FEATURES`, and then the user's own."""
    score, direct = SCORE_LIMIT * jnp.tanh(_network(weights, features, goals) / SCORE_LIMIT), _direct(weights)
    if direct is None:
        return score
    works, converts, _ = jnp.split(option_kinds(features), len(OPTIONS), -1)
    count = min(features.shape[-1], direct.shape[1])  # format 2 may read fewer features, and reads no goals
    for inputs, rows in ((features[..., :count], direct[:, :count]), (goals, direct[:, count:])):
        if rows.size:
            score += (inputs * jnp.where(works, rows[0] + converts * rows[1], rows[2])).sum(-1)
    return jnp.clip(score, -1.6 * SCORE_LIMIT, 1.6 * SCORE_LIMIT)


def option_kinds(features: Array) -> Array:
    """(..., OPTIONS) which rows of the direct weights count for an option."""
    works, converts = features[..., _WORKS] > 0, features[..., _CONVERTS] > 0
    return jnp.stack([works, works & converts, ~works], -1)


def _network(weights: Weights, features: Array, goals: Array) -> Array:
    usual, own = features[..., : len(FEATURES)], features[..., len(FEATURES) :]
    if follower := program(weights, "follower"):
        if not goal_count(weights):  # its leader has been taken away
            goals = jnp.zeros((*features.shape[:-1], *follower.inputs["goals"].shape))
        return follower(weights.get(FOLLOWER, {}), {"features": usual, "own": own, "goals": goals})
    layers = weights[FOLLOWER]
    depth = sum(name.startswith("Dense") for name in layers)
    network = Follower([len(layers[f"Dense_{i}"]["bias"]) for i in range(depth)])
    usual = usual[..., : len(layers["Dense_0"]["kernel"])]  # older weights read only the first
    return cast(Array, network.apply({"params": layers}, usual, jnp.concatenate([own, goals], -1)))


def leader_goals(weights: Weights, summary: Array) -> Array:
    """Of one product or of many. Without a leader they have no columns."""
    if leader := program(weights, "leader"):
        return leader(weights.get(LEADER, {}), {"summary": summary})
    if LEADER not in weights:
        return summary[..., :0]
    return cast(Array, Leader().apply({"params": weights[LEADER]}, summary))

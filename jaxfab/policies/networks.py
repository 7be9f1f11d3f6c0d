"""The default method's networks. All machines share one and all products the other, in any factory."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env.leader_features import SUMMARY
from jaxfab.env.observation import FEATURES, PLANT_WIDTH, machine_places
from jaxfab.policies.programs import program
from jaxfab.policies.weights import LOTS_FOLLOWER, Weights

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
    def __call__(self, features: Array, context: Array, summed: Array | None = None) -> Array:
        """`summed` stands for the first layer's sums, if they are known: see `FirstLayer`."""
        if summed is None:
            summed = nn.Dense(self.hidden[0], name="Dense_0")(features)
            if context.shape[-1]:
                summed += nn.Dense(self.hidden[0], use_bias=False, name="context")(context)
        units = nn.relu(summed)
        for layer, width in enumerate(self.hidden[1:], 1):
            units = nn.relu(nn.Dense(width, name=f"Dense_{layer}")(units))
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


def completed(weights: Weights, seed: int, hidden: int, leads: bool, features: int = PLANT_WIDTH) -> Weights:
    """With random weights for the networks that are missing. A follower that is there chooses as before.

    The built-in follower then reads at least that many `features`.
    """
    random, weights = np.random.default_rng(seed), dict(weights)
    if program(weights, LOTS_FOLLOWER):
        return weights
    if leads and LEADER not in weights and not program(weights, "leader"):
        weights[LEADER] = random_weights(Leader(), np.random.default_rng([seed, 1]), SUMMARY)
    context = own_features(weights) + goal_count(weights)
    had = feature_count(weights)
    weights[DIRECT] = _sized(_direct(weights), len(OPTIONS), had + context)
    if program(weights, "follower"):
        return weights
    features = max(features, had)
    weights[DIRECT] = np.insert(weights[DIRECT], [had] * (features - had), 0, axis=1)
    if FOLLOWER not in weights:
        weights[FOLLOWER] = random_weights(Follower((hidden, max(1, hidden // 2))), random, features, 0)
    layers = {name: part for name, part in weights[FOLLOWER].items() if name != DIRECT}
    first, kernel = layers["Dense_0"], layers.pop("context", {}).get("kernel")
    layers["Dense_0"] = {**first, "kernel": _sized(first["kernel"], features, len(first["bias"]))}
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


def feature_count(weights: Weights) -> int:
    """The first so many of `FEATURES` are worked out for it."""
    if follower := program(weights, "follower"):
        return max(follower.inputs["features"].shape[0], PLANT_WIDTH)
    return max(len(weights[FOLLOWER]["Dense_0"]["kernel"]) if FOLLOWER in weights else 0, PLANT_WIDTH)


def own_features(weights: Weights) -> int:
    return own.shape[0] if (own := program(weights, "features")) else 0


def goal_count(weights: Weights) -> int:
    return own.shape[0] if (own := program(weights, "leader")) else GOALS * (LEADER in weights)


def follower_scores(weights: Weights, features: Array, goals: Array) -> Array:
    """Of one option or of many. `features` are its `feature_count`, and then the user's own."""
    score, direct, linear = _network(weights, features, goals), _direct(weights), jnp.float32(0)
    if direct is None:
        return _limited(score, linear)
    count = min(features.shape[-1], direct.shape[1])  # format 2 may read fewer features, and reads no goals
    for inputs, rows in ((features[..., :count], direct[:, :count]), (goals, direct[:, count:])):
        if rows.size:
            linear += (inputs @ rows.T * option_kinds(features)).sum(-1)
    return _limited(score, linear)


def _limited(score: Array, linear: Array) -> Array:
    most = 1.6 * SCORE_LIMIT
    return jnp.clip(SCORE_LIMIT * jnp.tanh(score / SCORE_LIMIT) + linear, -most, most)


def option_kinds(features: Array) -> Array:
    """(..., OPTIONS) which rows of the direct weights count for an option."""
    works, converts = features[..., _WORKS] > 0, features[..., _CONVERTS] > 0
    return jnp.stack([works, works & converts, ~works], -1)


def _network(weights: Weights, features: Array, goals: Array) -> Array:
    usual, own = jnp.split(features, [feature_count(weights)], -1)
    if follower := program(weights, "follower"):
        if not goal_count(weights):  # its leader has been taken away
            goals = jnp.zeros((*features.shape[:-1], *follower.inputs["goals"].shape))
        return follower(weights.get(FOLLOWER, {}), {"features": usual, "own": own, "goals": goals})
    layers = weights[FOLLOWER]
    usual = usual[..., : len(layers["Dense_0"]["kernel"])]  # older weights read only the first
    return cast(Array, _follower(layers).apply({"params": layers}, usual, jnp.concatenate([own, goals], -1)))


def _follower(layers: Weights) -> Follower:
    depth = sum(name.startswith("Dense") for name in layers)
    return Follower([len(layers[f"Dense_{i}"]["bias"]) for i in range(depth)])


class FirstLayer(NamedTuple):
    """The follower's, with the direct weights as more units, split by where its inputs come from.

    So a turn multiplies the machine's features once for all its options, and none that are always 0.
    """

    bias: Array  # (units,)
    machine: Array  # (inputs, units) like the next two
    choice: Array
    context: Array | None

    @classmethod
    def of(cls, weights: Weights, choice_places: Sequence[int]) -> "FirstLayer":
        layers, direct = weights[FOLLOWER], _direct(weights)
        first, features = layers["Dense_0"], feature_count(weights)
        inputs = features + own_features(weights) + goal_count(weights)
        kernel = _filled(first["kernel"], features)
        kernel = jnp.concatenate([kernel, layers["context"]["kernel"]]) if "context" in layers else kernel
        linear = jnp.zeros((0, len(OPTIONS))) if direct is None else jnp.transpose(direct)
        whole = jnp.concatenate([_filled(kernel, inputs), _filled(linear, inputs)], 1)
        units = -(-whole.shape[1] // 16) * 16  # whole vectors of any processor: a rest is done cell by cell
        whole = _filled(whole.T, units).T
        return cls(
            bias=_filled(first["bias"], units),
            machine=_rows(whole, machine_places(features)),
            choice=_rows(whole, choice_places),
            context=whole[features:] if inputs > features else None,
        )


def _filled(array: Array, rows: int) -> Array:
    return jnp.pad(array, [(0, rows - len(array))] + [(0, 0)] * (array.ndim - 1))


def _rows(matrix: Array, places: Sequence[int]) -> Array:
    """By slices, since a kernel cannot gather."""
    stretches = np.split(np.array(places), np.flatnonzero(np.diff(places) > 1) + 1)
    return jnp.concatenate([matrix[some[0] : some[-1] + 1] for some in stretches])


def score_of_sums(weights: Weights, sums: Array, waits: Array, converts: Array) -> Array:
    """What `follower_scores` gives for one option, from the sums of `FirstLayer`."""
    network = _follower(weights[FOLLOWER])
    units, (if_works, if_converts, if_waits) = sums[: network.hidden[0]], sums[network.hidden[0] :][:3]
    score = cast(Array, network.apply({"params": weights[FOLLOWER]}, units, units, summed=units))
    return _limited(score, jnp.where(waits, if_waits, if_works + converts * if_converts))


def leader_goals(weights: Weights, summary: Array) -> Array:
    """Of one product or of many. Without a leader they have no columns."""
    if leader := program(weights, "leader"):
        return leader(weights.get(LEADER, {}), {"summary": summary})
    if LEADER not in weights:
        return summary[..., :0]
    return cast(Array, Leader().apply({"params": weights[LEADER]}, summary))

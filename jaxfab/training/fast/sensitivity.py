"""How much the agents' choices move with the weights that evolution nudges.

Features go together, so plain random nudges would mostly try one thing: how readily to wait or convert.
These matrices let evolution draw nudges that each try something else, and move the choices equally far.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.policies.fast.networks import LEADER, follower_scores, leader_goal
from jaxfab.policies.weights import Weights
from jaxfab.training.fast.samples import Options

TEMPERATURE = 2.0  # options within about this much of the best score count as close calls


class Sensitivity(NamedTuple):
    """Each is (n, n) over `nudged`'s weights: `d @ matrix @ d` is the square of a nudge's effect."""

    follower: Array
    leader: Array


def nudged(weights: Weights) -> tuple[Weights, Weights]:
    """The followers' last layer and direct weights, and the whole leader."""
    return {name: weights["follower"][name] for name in ("direct", "score")}, weights[LEADER]


def with_nudged(weights: Weights, follower: Weights, leader: Weights) -> Weights:
    return {**weights, "follower": {**weights["follower"], **follower}, LEADER: leader}


def no_sensitivity(weights: Weights) -> Sensitivity:
    sizes = (sum(leaf.size for leaf in jax.tree.leaves(part)) for part in nudged(weights))
    return Sensitivity._make(np.zeros((size, size), np.float32) for size in sizes)


def restricted(seen: Sensitivity, learned: Weights) -> Sensitivity:
    """With no effect of the weights that are not `learned`, so that no nudge moves them."""
    masks = (np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(part)]) for part in nudged(learned))
    return Sensitivity._make(matrix * np.outer(mask, mask) for matrix, mask in zip(seen, masks, strict=True))


def sensitivity(
    weights: Weights, options: Options, first: Array, valid: Array, summaries: Array
) -> Sensitivity:
    """Over a minibatch of options, as in `follower_loss`, and of the leader's (goals, SUMMARY) inputs."""
    follower, leader = nudged(weights)

    def score(part: Weights, features: Array) -> Array:
        return follower_scores(with_nudged(weights, part, leader), features)

    def goals(part: Weights, summary: Array) -> Array:
        return jnp.tanh(leader_goal(with_nudged(weights, follower, part), summary)[0])

    def over_turn(values: Array) -> Array:
        return jax.ops.segment_sum(values, first, len(first), indices_are_sorted=True)[first]

    def columns(slopes: Weights, rows: int) -> Array:
        return jnp.concatenate([leaf.reshape(rows, -1) for leaf in jax.tree.leaves(slopes)], 1)

    scores, slopes = jax.vmap(jax.value_and_grad(score), (None, 0))(follower, options.features)
    odds = jnp.exp((scores + options.goal_bias) / TEMPERATURE)
    chance, rows = (valid * odds / over_turn(odds))[:, None], columns(slopes, len(first))
    rows -= over_turn(chance * rows)  # what moves all of a turn's scores alike changes nothing
    turns = jax.vmap(jax.jacrev(goals), (None, 0))(leader, summaries)
    count = len(summaries)
    leads = columns(turns, count * len(leader["log_std"]))
    return Sensitivity(
        follower=(chance * rows).T @ rows / (chance.sum() + 1e-9), leader=leads.T @ leads / count
    )


def nudge_basis(matrix: Array, directions: float, size: float) -> np.ndarray:
    """(n, n) which turns white noise into nudges of about that many directions, moving choices by `size`."""
    moments = np.asarray(matrix, np.float64)
    if not moments.any():
        return np.zeros_like(moments, np.float32)
    scale = (np.diag(moments) > 0) / np.sqrt(np.diag(moments) + 0.05 * np.diag(moments).mean())
    strengths, axes = np.linalg.eigh(moments * scale * scale[:, None])
    strengths = np.maximum(strengths, 0)
    # Directions weaker than `floor` hardly show in the samples, so they are nudged less, not more.
    floors = np.geomspace(1e-3, 1e2, 60)
    counts = (strengths / (strengths + floors[:, None])).sum(1)
    floor = floors[np.abs(counts - directions).argmin()]
    spread = np.sqrt(strengths) / (strengths + floor)
    spread *= size / np.sqrt(strengths @ spread**2)
    return (scale[:, None] * (axes * spread) @ axes.T).astype(np.float32)

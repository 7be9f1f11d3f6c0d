"""The few hundred changes of all the weights that alter the policy's choices most, for evolution to try."""

from collections.abc import Sequence
from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxfab.policies.weights import Weights
from jaxfab.training.evolution import device_turns, option_rows
from jaxfab.training.recording import Record, Turn, recorded_scores

ROWS, RIVALS = 2**16, 512  # options that are scored on each device, and pairs of them that are kept
SPACE = 1024  # directions among which each group's are sought
DAMPING = 0.03  # of the mean weight's sensitivity, so that one that does next to nothing is left alone


def vector(policy: Weights) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(policy)])


def shaped(like: Weights, values: np.ndarray) -> Weights:
    """The way back from `vector`. Unlike `ravel_pytree`'s, it stays on the host."""
    leaves, shape = jax.tree.flatten(like)
    parts = np.split(values.astype(np.float32), list(accumulate(leaf.size for leaf in leaves[:-1])))
    return jax.tree.unflatten(shape, [x.reshape(leaf.shape) for x, leaf in zip(parts, leaves, strict=True)])


@jax.jit
def _scores(policy: Weights, options: jax.Array) -> jax.Array:
    return recorded_scores(policy, options)[0]


@jax.jit
def _slopes(policy: Weights, rivals: jax.Array) -> jax.Array:
    def of_pair(both: jax.Array) -> jax.Array:
        slopes = jax.grad(lambda weights: jnp.diff(_scores(weights, both))[0])(policy)
        return ravel_pytree(slopes)[0]

    return jax.vmap(of_pair)(rivals)


def rival_slopes(policy: Weights, records: Record, random: np.random.Generator) -> np.ndarray:
    """(pairs, weights) of the lead of one option over another, where the policy would draw either."""
    found = []
    for options, table in device_turns(records):
        turns = Turn(*random.permutation(table).T)
        sizes = np.asarray(turns.options[turns.options.cumsum() <= ROWS])
        rows, turn, starts = option_rows(np.asarray(turns.first[: len(sizes)]), sizes)
        scores = np.asarray(_scores(policy, options[np.resize(rows, ROWS)]))[: len(rows)]
        drawn = rows[np.lexsort((-scores - random.gumbel(size=len(rows)), turn))[starts]]
        pairs = np.column_stack([drawn, turns.taken[: len(sizes)]])
        found.append(_slopes(policy, options[np.resize(pairs[drawn != pairs[:, 1]], (RIVALS, 2))]))
    return np.concatenate(found)


def directions(
    slopes: Sequence[np.ndarray], counts: Sequence[int], random: np.random.Generator
) -> list[np.ndarray]:
    """For each group of factories, (count, weights) independent changes that leave the other groups alone.

    White noise over them changes an option's lead by about 1.
    """
    stacked = np.concatenate([own / np.float32(len(own) ** 0.5) for own in slopes])
    sensitivity = np.einsum("ij,ij->j", stacked, stacked)
    scale = (sensitivity + DAMPING * sensitivity.mean()) ** -0.5
    stacked *= scale
    space = stacked.T @ random.standard_normal((len(stacked), SPACE), np.float32)
    space = np.linalg.qr(stacked.T @ (stacked @ np.linalg.qr(space)[0]))[0]
    parts = np.split((stacked @ space).astype(np.float64), list(accumulate(map(len, slopes[:-1]))))
    fishers, found = [part.T @ part for part in parts], []
    for own, count in zip(fishers, counts, strict=True):
        # A generalised eigenproblem: the most change here, for the change elsewhere and in the weights.
        price = sum(fishers) - own + np.linalg.eigvalsh(own)[-count] * np.eye(len(own))
        root = np.linalg.inv(np.linalg.cholesky(price))
        gains, axes = (x[..., -count:] for x in np.linalg.eigh(root @ own @ root.T))
        found.append((root.T @ axes / np.sqrt(gains * count)).T.astype(np.float32) @ space.T * scale)
    return found

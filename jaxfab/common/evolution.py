"""An evolution strategy that adapts its covariance (CMA-ES, Hansen 2016), as pure functions of NumPy arrays.

The libraries' optimisers are saved by pickle, or compile. This state is a pytree, so a run can checkpoint it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_LEAST_VARIANCE = 1e-12
_STEPS = 1e-9, 1e9  # on a plateau the step wanders, and must neither vanish nor overflow


class Evolution(NamedTuple):
    """The normal distribution from which candidates of N numbers are drawn."""

    mean: np.ndarray  # (N,)
    step: np.ndarray  # () multiplies the spread
    covariance: np.ndarray  # (N, N), or (N,) if it is diagonal; its largest entry is 1
    path: np.ndarray  # (N,) the mean's recent moves, along which the covariance stretches
    step_path: np.ndarray  # (N,) the same, whitened: the step grows while they agree
    generation: np.ndarray  # ()


def start(mean: ArrayLike, step: float, *, diagonal: bool = False) -> Evolution:
    """A `diagonal` covariance adapts faster, and is the one to take beyond a hundred numbers or so."""
    centre = np.array(mean, np.float64)
    return Evolution(
        mean=centre,
        step=np.array(step, np.float64),
        covariance=np.ones(len(centre)) if diagonal else np.eye(len(centre)),
        path=np.zeros(len(centre)),
        step_path=np.zeros(len(centre)),
        generation=np.array(0, np.int64),
    )


def ask(state: Evolution, count: int, random: np.random.Generator) -> np.ndarray:
    """(count, N) candidates."""
    noise = random.standard_normal((count, len(state.mean)))
    return state.mean + state.step * _times_power(noise, state.covariance, 0.5)


def tell(state: Evolution, candidates: np.ndarray, scores: ArrayLike) -> Evolution:
    """Move towards the better half of two or more candidates. Higher scores are better; only ranks count."""
    size, weights = len(state.mean), _rank_weights(np.asarray(scores, np.float64))
    parents = 1 / (weights @ weights)  # how many they amount to
    moves = (candidates - state.mean) / state.step
    move = weights @ moves

    def faded(path: np.ndarray, rate: float, latest: np.ndarray) -> np.ndarray:
        return (1 - rate) * path + math.sqrt(rate * (2 - rate) * parents) * latest

    step_rate = (parents + 2) / (size + parents + 5)
    step_path = faded(state.step_path, step_rate, _times_power(move, state.covariance, -0.5))
    by_chance = math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))
    length = float(np.linalg.norm(step_path)) / by_chance
    damping = 1 + step_rate + 2 * max(0, math.sqrt((parents - 1) / (size + 1)) - 1)

    # While the step is far too short, the path says nothing about the shape.
    settled = length < 1.4 + 2 / (size + 1)
    path = faded(state.path, (4 + parents / size) / (size + 4 + 2 * parents / size), settled * move)
    diagonal = state.covariance.ndim == 1
    haste = (size + 2) / 3 if diagonal else 1
    path_rate = min(1, haste * 2 / ((size + 1.3) ** 2 + parents))
    rank_rate = min(1 - path_rate, haste * 2 * (parents - 2 + 1 / parents) / ((size + 2) ** 2 + parents))
    along = path**2 if diagonal else np.outer(path, path)
    spread = weights @ moves**2 if diagonal else (weights * moves.T) @ moves
    covariance = (1 - path_rate - rank_rate) * state.covariance + path_rate * along + rank_rate * spread
    scale = math.sqrt(max(covariance.max(), _LEAST_VARIANCE))
    growth = math.exp(min(1, step_rate / damping * (length - 1)))
    return Evolution(
        mean=state.mean + state.step * move,
        step=np.asarray(np.clip(state.step * growth * scale, *_STEPS)),
        covariance=covariance / scale**2,
        path=path / scale,
        step_path=step_path,
        generation=np.asarray(state.generation + 1),
    )


def _rank_weights(scores: np.ndarray) -> np.ndarray:
    """They sum to 1. Equal scores share theirs, so a plateau pulls nowhere. NaN is the worst score."""
    count = len(scores)
    by_rank = np.maximum(math.log((count + 1) / 2) - np.log(np.arange(1, count + 1)), 0)
    _, level, sizes = np.unique(-scores, return_inverse=True, return_counts=True)
    shared = np.add.reduceat(by_rank, np.cumsum(sizes) - sizes) / sizes
    return shared[level] / by_rank.sum()


def _times_power(vectors: np.ndarray, covariance: np.ndarray, power: float) -> np.ndarray:
    if covariance.ndim == 1:
        return vectors * np.maximum(covariance, _LEAST_VARIANCE) ** power
    variances, axes = np.linalg.eigh(covariance)
    return _times_power(vectors @ axes, variances, power) @ axes.T

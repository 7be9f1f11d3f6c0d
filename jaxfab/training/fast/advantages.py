"""Advantages by factory time, from a group of rollouts that began in the same state.

The group's mean is the baseline: it cancels the luck of the draw, which is far larger than the effect
of any one decision.
"""

import jax.numpy as jnp
from jax import Array, lax

MEMORIES = (0.25, 1.0, 1e6)  # over which the critic sums past rewards, in fading times


def _faded(rewards: Array, fade: Array, reverse: bool) -> Array:
    """Sums along the last axis, each term faded by its distance."""

    def add(total: Array, reward: Array) -> tuple[Array, Array]:
        return (total * fade + reward,) * 2

    start = jnp.zeros(jnp.broadcast_shapes(rewards.shape[:-1], fade.shape), jnp.float32)
    return jnp.moveaxis(lax.scan(add, start, jnp.moveaxis(rewards, -1, 0), reverse=reverse)[1], 0, -1)


def _standard(values: Array, weight: Array) -> Array:
    return values / (jnp.sqrt((values**2 * weight).sum() / (weight.sum() + 1e-9)) + 1e-4)


def merit_advantages(objectives: Array, real: Array) -> Array:
    """(rollouts,) from each whole rollout's merit."""
    return _standard((objectives - (objectives * real).sum() / real.sum()) * real, real)


def advantages(
    rewards: Array, objectives: Array, real: Array, recorded: Array, fade: Array, critic: Array, final: Array
) -> Array:
    """(rollouts, bins), of about unit size.

    `rewards` is (rollouts, bins) and fades by `fade` a bin. `objectives` and `real` are (rollouts,), and
    `recorded` is (bins,). `final` is how much a whole rollout's merit counts beside the rewards.
    """
    weight = real[:, None] * recorded
    ahead = (rewards - (rewards * real[:, None]).sum(0) / real.sum()) * real[:, None]
    returns = _faded(ahead, fade, reverse=True)
    # Rollouts drift apart, and how far one is ahead foretells part of its return, whatever it does next.
    past = _faded(ahead, fade ** (1 / jnp.array(MEMORIES))[:, None], reverse=False) - ahead
    gram = (past[:, None] * past * weight).sum((2, 3))
    ridge = jnp.diag(0.05 * jnp.diag(gram) + 1e-6)
    slopes = jnp.linalg.solve(gram + ridge, (past * returns * weight).sum((1, 2)))
    returns -= critic * (slopes[:, None, None] * past).sum(0)
    whole = merit_advantages(objectives, real)
    # Small books have few turns, so among large factories each of theirs counts for more.
    return (1 + 2 * final) * ((1 - final) * _standard(returns, weight) + final * whole[:, None])

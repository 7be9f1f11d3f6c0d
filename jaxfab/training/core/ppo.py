"""The one PPO loss, shared by every method and agent."""

import jax.numpy as jnp
from jax import Array


def ppo_loss(
    log_prob: Array,
    old_log_prob: Array,
    advantage: Array,
    entropy: Array,
    weight: Array,
    clip: Array | float,
    bonus: Array | float,
) -> Array:
    """The clipped objective with an entropy bonus, as a weighted mean. All arrays are (samples,)."""
    ratio = jnp.exp(jnp.clip(log_prob - old_log_prob, -20, 20))
    gain = jnp.minimum(ratio * advantage, jnp.clip(ratio, 1 - clip, 1 + clip) * advantage)
    return -weighted_mean(gain + bonus * entropy, weight)


def weighted_mean(values: Array, weight: Array) -> Array:
    return jnp.where(weight > 0, values * weight, 0).sum() / jnp.maximum(weight.sum(), 1e-9)


def gaussian_log_prob(draw: Array, mean: Array, log_std: Array) -> Array:
    """Of a leader's goals before they are squashed into [0, 1], summed over the last axis."""
    return (-0.5 * ((draw - mean) * jnp.exp(-log_std)) ** 2 - log_std - 0.5 * jnp.log(2 * jnp.pi)).sum(-1)

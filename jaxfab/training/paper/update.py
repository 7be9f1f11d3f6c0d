"""PPO for a stack of agents, each on its own samples. Shapes as in `experience.py`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxfab.env.parallel.agents import Group
from jaxfab.policies.paper.acting import follower_logits, taken
from jaxfab.policies.paper.networks import Network, forward, lowered
from jaxfab.policies.paper.team import Team
from jaxfab.training.paper.experience import whitened
from jaxfab.training.ppo import ppo_loss, update, weighted_mean
from jaxfab.xla.devices import AXIS

ADAM = optax.scale_by_adam()
Learning = tuple[dict[str, Network], optax.OptState]  # actors and critics, and their optimiser


class Rates(NamedTuple):
    """The settings that change no shape, so that runs which differ only in them share a program."""

    learning_rate: Array
    discount: Array
    gae_lambda: Array
    clip: Array
    entropy: Array
    conversion_cost: Array  # this and the rest are 0 but for `paper-plus`
    value_share: Array
    pooling: Array


class Samples(NamedTuple):
    inputs: Array  # (T + 1, F, inputs, E)
    action: Array  # (T + 1, F, heads or goals, E)
    live: Array  # (T + 1, F, heads, E)
    log_prob: Array  # (T + 1, F, E)


# From an actor and a batch, to (F, samples) log-probabilities and entropies.
LogProbFn = Callable[[Network, Samples], tuple[Array, Array]]


def follower_judge(team: Team, group: Group, precision: str) -> LogProbFn:
    def judge(actor: Network, batch: Samples) -> tuple[Array, Array]:
        logits = follower_logits(team, group, actor, batch.inputs, precision)
        log_prob, entropy = categorical(logits, batch.action)
        return (log_prob * batch.live).sum(1), (entropy * batch.live).sum(1)

    return judge


def gaussian_log_prob(draw: Array, mean: Array, log_std: Array) -> Array:
    """Of a leader's goals before they are squashed into [0, 1], summed over the last axis."""
    return (-0.5 * ((draw - mean) * jnp.exp(-log_std)) ** 2 - log_std - 0.5 * jnp.log(2 * jnp.pi)).sum(-1)


def leader_judge(precision: str) -> LogProbFn:
    def judge(actor: Network, batch: Samples) -> tuple[Array, Array]:
        means, log_std = forward(actor, batch.inputs, precision), actor["log_std"]
        log_prob = gaussian_log_prob(batch.action.mT, means.mT, log_std)
        return log_prob, jnp.full_like(log_prob, (log_std + 0.5 * jnp.log(2 * jnp.pi * jnp.e)).sum())

    return judge


def _categorical_on(logits: Array, action: Array) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
    top = logits.max(1)
    lower = logits - top[:, None]
    odds = jnp.exp(lower)
    total = odds.sum(1)
    mean = (odds * lower).sum(1) / total
    log_total = jnp.log(total)
    return (taken(logits, action) - top - log_total, log_total - mean), (lower, odds, total, mean, action)


def _categorical_back(kept: tuple[Array, ...], slopes: tuple[Array, Array]) -> tuple[Array, None]:
    """In one pass over the logits, where JAX's own rule takes several."""
    lower, odds, *heads = kept
    total, mean, action, by_log_prob, by_entropy = (x[:, None] for x in (*heads, *slopes))
    chosen = action == lax.broadcasted_iota(action.dtype, lower.shape, 1)
    spread = odds * (by_log_prob / total + by_entropy / total * (lower - mean))
    return jnp.where(chosen, by_log_prob, 0) - spread, None


# From (F, A, H, samples) logits and the actions, to each head's log-probability and entropy.
categorical = jax.custom_vjp(lambda logits, action: _categorical_on(logits, action)[0])
categorical.defvjp(_categorical_on, _categorical_back)


def side_by_side(x: Array) -> Array:
    """(T, ..., E) to (..., T x E)."""
    return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1)


def critic_values(critic: Network, inputs: Array, precision: str) -> Array:
    """(T + 1, F, E)."""
    critic = lowered(critic, precision)
    return lax.map(lambda x: forward(critic, x)[:, 0], inputs)


def improve(
    agents: dict[str, Network],
    adam: optax.OptState,
    judge: LogProbFn,
    samples: Samples,
    advantage: Array,
    target: Array,
    real: Array,
    plan: Array,
    rates: Rates,
    precision: str,
) -> Learning:
    """One gradient step for each row of `plan`, on those decision points of every episode; -1 pads a row."""
    table = samples, whitened(advantage, real), target

    def loss(agents: dict[str, Network], step: Array) -> tuple[Array, tuple[()]]:
        rows = plan[step]
        batch, advantage, target = jax.tree.map(lambda x: side_by_side(x[rows]), table)
        counts = ((rows >= 0)[:, None] * real).ravel()
        log_prob, entropy = judge(agents["actor"], batch)
        acted = batch.live.any(1) * counts
        each = jax.vmap(ppo_loss, (0, 0, 0, 0, 0, None, None))
        total, _ = each(log_prob, batch.log_prob, advantage, entropy, acted, rates.clip, rates.entropy)
        total *= _share(acted)
        if "critic" in agents:
            error = (forward(agents["critic"], batch.inputs, precision)[:, 0] - target) ** 2
            total += jax.vmap(weighted_mean, (0, None))(error, counts) * _share(counts)
        return total.sum(), ()

    descent = optax.chain(ADAM, optax.scale(-rates.learning_rate))
    agents, (adam, _), _ = update(loss, agents, descent, (adam, optax.EmptyState()), len(plan), ())
    return agents, adam


def _share(weight: Array) -> Array:
    """This device's part of a batch, so that the sum over devices is the batch's mean."""
    own = weight.sum(-1)
    return own / jnp.maximum(lax.psum(own, AXIS), 1)

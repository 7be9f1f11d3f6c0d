"""PPO for a stack of agents, each on its own samples. Shapes as in `experience.py`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxfab.env.parallel.agents import Group
from jaxfab.policies.paper.acting import joint_log_prob, log_probs
from jaxfab.policies.paper.networks import Network, forward, lowered
from jaxfab.policies.paper.team import Team
from jaxfab.training.core.ppo import gaussian_log_prob, ppo_loss, weighted_mean
from jaxfab.training.paper.experience import advantages, whitened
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


class Samples(NamedTuple):
    inputs: Array  # (T, F, inputs, E)
    action: Array  # (T, F, heads or goals, E)
    live: Array  # (T, F, heads, E)
    log_prob: Array  # (T, F, E)


# From an actor, its outputs and a batch, to (F, samples) log-probabilities and entropies.
LogProbFn = Callable[[Network, Array, Samples], tuple[Array, Array]]


def follower_judge(team: Team, group: Group) -> LogProbFn:
    def judge(actor: Network, logits: Array, batch: Samples) -> tuple[Array, Array]:
        each = log_probs(team, group, logits)
        entropy = -jnp.where(batch.live[:, None], jnp.exp(each) * each, 0).sum((1, 2))
        return joint_log_prob(each, batch.action, batch.live), entropy

    return judge


def leader_judge(actor: Network, means: Array, batch: Samples) -> tuple[Array, Array]:
    log_prob = gaussian_log_prob(batch.action.mT, means.mT, actor["log_std"])
    return log_prob, jnp.full_like(log_prob, (actor["log_std"] + 0.5 * jnp.log(2 * jnp.pi * jnp.e)).sum())


def side_by_side(x: Array) -> Array:
    """(T, ..., E) to (..., T x E)."""
    return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1)


def improve(
    agents: dict[str, Network],
    adam: optax.OptState,
    judge: LogProbFn,
    samples: Samples,
    rewards: Array,
    real: Array,
    plan: Array,
    rates: Rates,
    precision: str,
) -> Learning:
    """One gradient step for each row of `plan`, on those decision points of every episode; -1 pads a row."""
    critic = lowered(agents["critic"], precision)
    values = lax.map(lambda inputs: forward(critic, inputs)[:, 0], samples.inputs)
    advantage = advantages(rewards, values, rates.discount, rates.gae_lambda)
    table = samples, whitened(advantage, real), advantage + values

    def loss(
        agents: dict[str, Network], batch: Samples, advantage: Array, target: Array, counts: Array
    ) -> Array:
        log_prob, entropy = judge(agents["actor"], forward(agents["actor"], batch.inputs, precision), batch)
        acted = batch.live.any(1) * counts
        each = jax.vmap(ppo_loss, (0, 0, 0, 0, 0, None, None))
        actor = each(log_prob, batch.log_prob, advantage, entropy, acted, rates.clip, rates.entropy)
        error = (forward(agents["critic"], batch.inputs, precision)[:, 0] - target) ** 2
        critic = jax.vmap(weighted_mean, (0, None))(error, counts)
        return (actor * _share(acted) + critic * _share(counts)).sum()

    def step(carry: Learning, rows: Array) -> tuple[Learning, None]:
        agents, adam = carry
        batch = jax.tree.map(lambda x: side_by_side(x[rows]), table)
        gradient = lax.psum(jax.grad(loss)(agents, *batch, ((rows >= 0)[:, None] * real).ravel()), AXIS)
        direction, adam = ADAM.update(gradient, adam)
        return (jax.tree.map(lambda w, d: w - rates.learning_rate * d, agents, direction), adam), None

    return lax.scan(step, (agents, adam), plan)[0]


def _share(weight: Array) -> Array:
    """This device's part of a batch, so that the sum over devices is the batch's mean."""
    own = weight.sum(-1)
    return own / jnp.maximum(lax.psum(own, AXIS), 1)

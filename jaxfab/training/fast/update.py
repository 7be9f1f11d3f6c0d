"""PPO on a round's samples, with gradients averaged over devices."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxfab.policies.fast.networks import LEADER, follower_scores, leader_goal
from jaxfab.policies.weights import Weights
from jaxfab.training.core.ppo import gaussian_log_prob, ppo_loss, weighted_mean
from jaxfab.training.fast.samples import Leads, Options, Samples
from jaxfab.training.fast.sensitivity import Sensitivity, sensitivity
from jaxfab.xla.devices import AXIS

OPTIMISER = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))
LEADER_BATCH = 128  # goals on each device
LEADER_RATE = 0.1  # its share of the learning rate: it has a hundredth of the samples


class PPOHyperparams(NamedTuple):
    learning_rate: Array  # ()
    clip: Array  # ()
    entropy: Array  # ()
    epochs: Array  # ()


def follower_loss(
    weights: Weights, options: Options, first: Array, valid: Array, hyperparams: PPOHyperparams
) -> tuple[Array, Array]:
    """The loss and the mean entropy. `first` is each row's turn, as a row of this minibatch."""
    scores = follower_scores(weights, options.features) + options.goal_bias

    def over_turn(values: Array) -> Array:
        return jax.ops.segment_sum(values, first, len(first), indices_are_sorted=True)[first]

    log_prob = scores - jnp.log(over_turn(jnp.exp(scores)))
    entropy = over_turn(-jnp.exp(log_prob) * log_prob)
    taken = (valid & (options.cell >= 0)).astype(jnp.float32)
    old, advantage = (jnp.where(taken > 0, x, 0) for x in (options.log_prob, options.advantage))
    loss = ppo_loss(log_prob, old, advantage, entropy, taken, hyperparams.clip, hyperparams.entropy)
    return loss, weighted_mean(entropy, taken)


def leader_loss(weights: Weights, leads: Leads, weight: Array, hyperparams: PPOHyperparams) -> Array:
    mean, log_std = leader_goal(weights, leads.summary)
    log_prob = gaussian_log_prob(leads.draw, mean, log_std)
    return ppo_loss(
        log_prob,
        leads.log_prob,
        leads.advantage,
        log_std.sum(),
        weight,
        hyperparams.clip,
        hyperparams.entropy,
    )


def update(
    weights: Weights,
    optimiser: optax.OptState,
    samples: Samples,
    key: Array,
    hyperparams: PPOHyperparams,
    batch_pages: int,
) -> tuple[Weights, optax.OptState, Sensitivity, Array]:
    """One device's part. Returns the new weights, optimiser state and sensitivity, and the mean entropy."""
    pages = len(samples.page_end)
    page = len(samples.options.first) // pages
    used = -(-samples.rows[0] // page)
    batches = lax.pmax(-(-used // batch_pages), AXIS)
    order_key, leader_key = jax.random.split(jax.random.fold_in(key, lax.axis_index(AXIS)))
    order = jnp.argsort(jnp.where(jnp.arange(pages) < used, jax.random.uniform(order_key, (pages,)), 2))
    by_page = jax.tree.map(lambda x: x.reshape(pages, page, *x.shape[1:]), samples.options)
    flat, unflatten = ravel_pytree(weights)
    ones = unflatten(jnp.ones_like(flat))
    rates = ravel_pytree(ones | {LEADER: jax.tree.map(lambda x: LEADER_RATE * x, ones[LEADER])})[0]

    def minibatch(number: Array | int, goals: int) -> tuple[Options, Array, Array, Leads]:
        """Its options, each one's turn and whether it counts, and that many of the leader's goals."""
        chosen = order[(number * batch_pages + jnp.arange(batch_pages)) % jnp.maximum(used, 1)]
        options = jax.tree.map(lambda x: x[chosen].reshape(-1, *x.shape[2:]), by_page)
        place = jnp.arange(batch_pages * page)
        row = jnp.repeat(chosen, page) * page + place % page
        valid = (row < jnp.repeat(samples.page_end[chosen], page)) & (used > 0)
        first = jnp.where(valid, options.first - row + place, place)
        picks = jax.random.randint(jax.random.fold_in(leader_key, number), (goals,), 0, samples.goals[0])
        return options, first, valid, jax.tree.map(lambda x: x[picks], samples.leads)

    def learn(
        number: Array, carry: tuple[Array, optax.OptState, Array]
    ) -> tuple[Array, optax.OptState, Array]:
        flat, optimiser, entropies = carry
        options, first, valid, leads = minibatch(number, LEADER_BATCH)

        def loss(flat: Array) -> tuple[Array, Array]:
            followers, entropy = follower_loss(unflatten(flat), options, first, valid, hyperparams)
            leader = leader_loss(
                unflatten(flat), leads, jnp.full(LEADER_BATCH, samples.goals[0] > 0), hyperparams
            )
            return followers + leader, entropy

        gradient, entropy = jax.grad(loss, has_aux=True)(flat)
        both = lax.pmean(jnp.append(gradient, entropy), AXIS)
        steps, optimiser = OPTIMISER.update(both[:-1], optimiser)
        return flat - hyperparams.learning_rate * rates * steps, optimiser, entropies + both[-1]

    count = batches * hyperparams.epochs
    flat, optimiser, entropies = lax.fori_loop(0, count, learn, (flat, optimiser, jnp.float32(0)))
    options, first, valid, leads = minibatch(0, 4 * LEADER_BATCH)
    seen = lax.pmean(sensitivity(unflatten(flat), options, first, valid, leads.summary), AXIS)
    return unflatten(flat), optimiser, seen, entropies / jnp.maximum(count, 1)

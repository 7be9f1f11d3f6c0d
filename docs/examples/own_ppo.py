"""A small PPO on the turn view: python own_ppo.py [FACTORY [ROUNDS]]"""

import sys
from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

import jaxfab

ENVS, STEPS, EPOCHS, LAMBDA, CLIP = 16, 128, 4, 0.95, 0.2


class Agent(nn.Module):
    """One score for each action, and a value from the mean of the legal ones."""

    @nn.compact
    def __call__(self, observation):
        def network():
            hidden = nn.relu(nn.Dense(32)(observation.features))
            return nn.Dense(1, kernel_init=nn.initializers.zeros)(hidden)[..., 0]

        # Two networks, since the value's large errors would swamp a shared layer.
        mask, scores = observation.action_mask, network()
        value = network().mean(-1, where=mask)
        # A finite mask keeps the entropy and its gradient free of NaN.
        return nn.log_softmax(jnp.where(mask, scores, -1e9)), value


agent, optimiser = Agent(), optax.adam(3e-3)


def chosen(log_probs, action):
    return jnp.take_along_axis(log_probs, action[..., None], -1)[..., 0]


def loss(params, observation, action, old_log_prob, advantage, target):
    log_probs, value = agent.apply(params, observation)
    ratio = jnp.exp(chosen(log_probs, action) - old_log_prob)
    advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
    gain = jnp.minimum(ratio * advantage, ratio.clip(1 - CLIP, 1 + CLIP) * advantage)
    entropy = -(jnp.exp(log_probs) * log_probs).sum(-1)
    return (0.1 * (value - target) ** 2 - gain - 0.003 * entropy).mean()


def train_round(env, watch, carry, key):
    learner, envs = carry

    def act(envs, key):
        state, before = envs
        log_probs, value = agent.apply(learner[0], before.observation)
        action = jax.random.categorical(key, log_probs)
        state, after = jax.vmap(env.step)(state, action)
        sample = before.observation, action, chosen(log_probs, action)
        # Steps take uneven time, so rewards are discounted by the shifts that pass.
        shifts = jnp.maximum(after.observation.time - before.observation.time, 0) / env.factory.shift_minutes
        discount = after.discount * ~after.first() * jnp.exp(-shifts)
        return (state, after), (sample, value, after.reward, discount, shifts, watch(state, after))

    def look_back(later, step):
        (advantage, next_value), (value, reward, discount) = later, step
        advantage = reward + discount * (next_value + LAMBDA * advantage) - value
        return (advantage, value), advantage

    def update(learner, _):
        gradient = jax.grad(loss)(learner[0], *samples, advantages, advantages + values)
        change, optimiser_state = optimiser.update(gradient, learner[1])
        return (optax.apply_updates(learner[0], change), optimiser_state), None

    envs, (samples, values, rewards, discounts, shifts, watched) = jax.lax.scan(
        act, envs, jax.random.split(key, STEPS)
    )
    last = jnp.zeros(ENVS), agent.apply(learner[0], envs[1].observation)[1]
    _, advantages = jax.lax.scan(look_back, last, (values, rewards, discounts), reverse=True)
    learner = jax.lax.scan(update, learner, length=EPOCHS)[0]
    return (learner, envs), (rewards.sum() / shifts.sum(), watched)


def train(env, rounds, key, watch=lambda state, timestep: None):
    """The weights, each round's reward a shift, and what `watch` saw at each step. It is pure."""
    reset_key, params_key, rounds_key = jax.random.split(key, 3)
    envs = jax.vmap(env.reset)(jax.random.split(reset_key, ENVS))
    params = agent.init(params_key, envs[1].observation)
    start, keys = ((params, optimiser.init(params)), envs), jax.random.split(rounds_key, rounds)
    (learner, _), (curve, watched) = jax.lax.scan(partial(train_round, env, watch), start, keys)
    return learner[0], curve, watched


if __name__ == "__main__":
    factory = sys.argv[1] if len(sys.argv) > 1 else "long-term"
    rounds = int(sys.argv[2]) if len(sys.argv) > 2 else 200
    env = jaxfab.make(factory, shifts=4, auto_reset=True)
    params, curve, _ = jax.jit(partial(train, env, rounds))(jax.random.key(0))
    for number in range(10, rounds + 1, 10):
        print(f"round {number}: {curve[number - 10 : number].mean():.2f} reward a shift")

"""A small PPO on the turn view: python own_ppo.py [FACTORY [ROUNDS]]"""

import sys

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax

import jaxfab

FACTORY = sys.argv[1] if len(sys.argv) > 1 else "long-term"
ROUNDS = int(sys.argv[2]) if len(sys.argv) > 2 else 200
ENVS, STEPS, EPOCHS, LAMBDA, CLIP = 16, 128, 4, 0.95, 0.2

env = jaxfab.make(FACTORY, shifts=4, auto_reset=True)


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


@jax.jit
def train_round(learner, envs, key):
    def act(envs, key):
        state, before = envs
        log_probs, value = agent.apply(learner[0], before.observation)
        action = jax.random.categorical(key, log_probs)
        state, after = jax.vmap(env.step)(state, action)
        sample = before.observation, action, chosen(log_probs, action)
        # Steps take uneven time, so rewards are discounted by the shifts that pass.
        shifts = jnp.maximum(after.observation.time - before.observation.time, 0) / env.factory.shift_minutes
        discount = after.discount * ~after.first() * jnp.exp(-shifts)
        return (state, after), (sample, value, after.reward, discount, shifts)

    def look_back(later, step):
        (advantage, next_value), (value, reward, discount) = later, step
        advantage = reward + discount * (next_value + LAMBDA * advantage) - value
        return (advantage, value), advantage

    def update(learner, _):
        gradient = jax.grad(loss)(learner[0], *samples, advantages, advantages + values)
        change, optimiser_state = optimiser.update(gradient, learner[1])
        return (optax.apply_updates(learner[0], change), optimiser_state), None

    envs, (samples, values, rewards, discounts, shifts) = jax.lax.scan(
        act, envs, jax.random.split(key, STEPS)
    )
    last = jnp.zeros(ENVS), agent.apply(learner[0], envs[1].observation)[1]
    _, advantages = jax.lax.scan(look_back, last, (values, rewards, discounts), reverse=True)
    return jax.lax.scan(update, learner, length=EPOCHS)[0], envs, rewards.sum() / shifts.sum()


reset_key, params_key, *round_keys = jax.random.split(jax.random.key(0), ROUNDS + 2)
envs = jax.vmap(env.reset)(jax.random.split(reset_key, ENVS))
params = jax.jit(agent.init)(params_key, envs[1].observation)
learner, curve = (params, optimiser.init(params)), []
for number, key in enumerate(round_keys, 1):
    learner, envs, reward = train_round(learner, envs, key)
    curve.append(float(reward))
    if number % 10 == 0:
        print(f"round {number}: {sum(curve[-10:]) / 10:.2f} reward a shift")

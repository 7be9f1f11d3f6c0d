"""Train rejax's PPO through the gymnax adapter, at a demand that is drawn anew for each episode.

pip install ".[gymnax]" rejax
"""

import sys

import distrax
import flax.linen as nn
import jax
import jax.numpy as jnp
from rejax import PPO
from rejax.evaluate import evaluate
from rejax.networks import DiscretePolicy

import jaxfab
from jaxfab.adapters.gymnax import GymnaxEnv

factory = sys.argv[1] if len(sys.argv) > 1 else "short-term"
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 2**19


class FiveValues(GymnaxEnv):
    """rejax takes the step of gymnax 0.x, and copies its environment, which gymnax's wrappers cannot bear."""

    def step(self, *args):
        rows, state, reward, terminated, truncated, info = super().step(*args)
        return rows, state, reward, terminated | truncated, info


class RowScorer(DiscretePolicy):
    """An action means another step on each machine, so one network scores every row."""

    def setup(self):
        self.score = nn.Sequential([nn.Dense(32), nn.relu, nn.Dense(1)])

    def _action_dist(self, rows):
        return distrax.Categorical(jnp.where(rows[..., -1] > 0, self.score(rows)[..., 0], -1e9))


def vary(key, params):
    return params.replace(demand=params.demand * jax.random.uniform(key, minval=0.6))


def returns(ppo, state, key):
    """Of the same 32 episodes each time."""
    return evaluate(ppo.make_act(state), jax.random.key(1), ppo.env, ppo.env_params, 32)[1]


env = FiveValues(jaxfab.make(factory, shifts=4), vary)
ppo = PPO.create(
    env=env,
    total_timesteps=steps,
    eval_freq=steps,
    num_envs=16,
    num_steps=256,
    num_epochs=2,
    learning_rate=3e-3,
    agent_kwargs={"hidden_layer_sizes": [16]},
)
ppo = ppo.replace(actor=RowScorer(env.num_actions, (), nn.relu), eval_callback=returns)
_, (before, after) = jax.jit(ppo.train)(jax.random.key(0))
gain = after - before
print(f"return before {before.mean():.1f}, after {after.mean():.1f}")
print(f"gain {gain.mean():.1f} ± {2.04 * gain.std(ddof=1) / len(gain) ** 0.5:.1f}")

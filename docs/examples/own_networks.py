"""Train a follower and a leader of your own, on features of your own.

python docs/examples/own_networks.py [FACTORY [EPISODES]]
"""

import sys

import flax.linen as nn
import jax.numpy as jnp

import jaxfab


class Follower(nn.Module):
    """Scores one option. The goals of its product turn each hidden unit up or down."""

    @nn.compact
    def __call__(self, features, goals):
        units = nn.relu(nn.Dense(32)(features)) * (1 + nn.tanh(nn.Dense(32)(goals)))
        return nn.Dense(1)(nn.relu(nn.Dense(16)(nn.LayerNorm()(units))))


class Leader(nn.Module):
    """Sets four goals for one product."""

    @nn.compact
    def __call__(self, product):
        return nn.tanh(nn.Dense(4)(nn.gelu(nn.Dense(16)(product))))


def features(choice):
    """The share of the machine's time that would go to converting, if it then did the whole queue."""
    return choice.conversion / (choice.conversion + choice.waiting * choice.minutes + 1), jnp.sign(
        choice.slack
    )


factory = sys.argv[1] if len(sys.argv) > 1 else "long-term"
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 200
trained = jaxfab.train(factory, follower=Follower(), leader=Leader(), features=features, episodes=episodes)

# The folder holds all three, so the commands take it too: jaxfab evaluate --policy FOLDER ...
evaluation = jaxfab.evaluate(factory, [trained.folder, "edd"], episodes=10)
for name in evaluation.episodes:
    print(f"{name}: {evaluation.mean(name)[0]:.3f} of lots on time")

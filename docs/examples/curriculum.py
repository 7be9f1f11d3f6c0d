"""PPO on several factories, as their demand rises: python curriculum.py [ROUNDS [FACTORY...]]"""

import sys
from functools import partial

import jax
import numpy as np
from own_ppo import train

import jaxfab

FIRST, RISE, LAST = 1, 0.2, 5  # of the demand


def learn(factories, rounds):
    """Each slot's episodes in order, as rows of their demand, factory and return."""

    def harder(key, params):
        # A demand beyond `most_demand` is cut to it.
        factory = jax.random.randint(key, (), 0, len(factories))
        return params.replace(demand=params.demand + RISE, factory=factory)

    def watch(state, timestep):
        return timestep.last(), state.episode.params.demand, state.episode.params.factory, timestep.reward

    env = jaxfab.make(factories, demand=FIRST, most_demand=LAST, shifts=4, auto_reset=harder)
    _, _, watched = jax.jit(partial(train, env, rounds, watch=watch))(jax.random.key(0))
    slots = []
    for last, demand, factory, reward in np.reshape(watched, (4, -1, watched[0].shape[-1])).transpose(
        2, 0, 1
    ):
        ends = np.flatnonzero(last)
        returns = np.diff(reward.cumsum()[ends], prepend=0)
        slots.append(np.stack([demand[ends], factory[ends], returns], 1))
    return slots


if __name__ == "__main__":
    rounds = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    factories = sys.argv[2:] or ["long-term", "short-term"]
    slots = learn(factories, rounds)
    for demand, factory, earned in slots[0]:
        print(f"{factories[int(factory)]} at a demand of {demand:.1f}: a return of {earned:.1f}")

"""PPO on several factories, as their demand rises: python curriculum.py [ROUNDS [FACTORY...]]"""

import sys
from functools import partial
from operator import methodcaller
from typing import NamedTuple

import jax
import numpy as np
from own_ppo import train

import jaxfab

FIRST, RISE, LAST = 1, 0.4, 5  # of the demand


class Episode(NamedTuple):
    params: object
    earned: float


def learn(factories, rounds):
    """For each of the environments in the batch, the episodes that it played."""

    def harder(key, params):
        factory_key, scale_key = jax.random.split(key)
        return params.replace(
            demand=params.demand + RISE,  # it is cut to `most_demand`
            processing_scale=jax.random.uniform(scale_key, minval=0.9, maxval=1.1),
            factory=jax.random.randint(factory_key, (), 0, len(factories)),
        )

    def watch(state, timestep):
        return timestep.last(), timestep.reward, state.episode.params

    env = jaxfab.make(factories, demand=FIRST, most_demand=LAST, shifts=4, auto_reset=harder)
    _, _, watched = jax.jit(partial(train, env, rounds, watch=watch))(jax.random.key(0))
    last, rewards, params = jax.tree.map(lambda x: np.concatenate(x).T, watched)

    def episodes(slot):
        ends = np.flatnonzero(last[slot])
        for end, earned in zip(ends, np.diff(rewards[slot].cumsum()[ends], prepend=0), strict=True):
            yield Episode(jax.tree.map(methodcaller("item", slot, end), params), earned)

    return [list(episodes(slot)) for slot in range(len(last))]


if __name__ == "__main__":
    factories = sys.argv[2:] or ["long-term", "short-term"]
    slots = learn(factories, int(sys.argv[1]) if len(sys.argv) > 1 else 400)
    for params, earned in slots[0]:
        print(f"{factories[params.factory]} at a demand of {params.demand:.1f}: a return of {earned:.1f}")

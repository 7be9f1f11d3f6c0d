"""The term that `paper-plus` adds to the logit of each order to convert.

A network must learn for every product and machine anew that a long queue is worth a conversion. This term has
one set of weights for all those of a follower. Shapes as in `acting.py`.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env.parallel.agents import Group, followers
from jaxfab.env.parallel.features import queues_in
from jaxfab.factory.model import Factory
from jaxfab.sim.encoding.conversion_times import ConversionTables
from jaxfab.sim.encoding.padding import on_host

SHAPE = 4, 8  # a weight for each feature of the machine with each of the order
GAIN = 10.0  # Adam moves every weight alike, and these few have much further to go than a network's


def first_weights(count: int) -> np.ndarray:
    """They favour converting to a product that nobody has ordered, which sets off Algorithm 3's fallback."""
    weights = np.zeros((count, *SHAPE), np.float32)
    weights[:, 0, :3] = np.divide((4, -3, -2), GAIN)
    return weights


def conversion_shares(factory: Factory) -> Array:
    """(operations, to, from) the minutes between a follower's steps, as a share of their mean."""
    everyone = followers(factory)
    widest = max(len(follower.steps) for follower in everyone)
    shares = np.zeros((len(everyone), widest, widest))
    for operation, machines, steps in everyone:
        tables, count = ConversionTables(factory, widest), len(steps)
        setups = tuple(factory.steps[row - 1].setup for row in steps)
        rows = np.array([tables.offsets(machine, setups)[:count] for machine in machines])
        minutes = tables.cells()[rows[..., None] + np.arange(count)].mean(0)
        shares[operation, :count, :count] = minutes.T / max(minutes.mean(), 1)
    return on_host(shares, np.float32)


def shared_term(weights: Array, shares: Array, group: Group, states: Array) -> Array:
    """(F, P, K, samples) from (F, *SHAPE) weights and the `conversion_shares`."""
    holds, waiting, delayed, future = queues_in(group, states)
    holders, some = holds.sum(2), jnp.minimum(waiting, 1)
    load = jnp.log1p(waiting / jnp.maximum(holders, 1))
    wanted = jnp.sign(some + delayed + future)
    product = jnp.ones_like(some), wanted, some, load, some * (holders == 0), some * delayed, some * future

    def own(feature: Array) -> Array:
        return (holds * feature[:, :, None]).sum(1, keepdims=True)

    own_load = own(load)
    machine = jnp.float32(1), own_load == 0, own_load, own(some * (holders == 1))
    steps, weights = some.shape[1], GAIN * weights
    saving = jnp.einsum("fpq,fqks->fpks", 1 - shares[group.operation, :steps, :steps], holds)
    slopes = jnp.einsum("fmc,fcps->mfps", weights[..., :-1], jnp.stack(product, 1))
    by_saving = sum(weights[:, m, -1, None, None, None] * x for m, x in enumerate(machine))
    terms = (slope[:, :, None] * x for slope, x in zip(slopes, machine, strict=True))
    return sum(terms, by_saving * saving * some[:, :, None])

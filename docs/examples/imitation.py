"""An attention network learns job shops from the search's plans: python imitation.py [MINUTES [SIZE]]"""

import sys
import time

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxfab

SEARCHING, EFFORT = 0.2, 100  # the share of the time that goes to plans, and the search for each
WIDTH, HEADS, LAYERS, AHEAD = 64, 4, 3, 4  # AHEAD: steps of each lot that are shown one by one
BATCH, RATE = 128, 2e-3
FEWEST_PLANS, FEWEST_UPDATES = 30, 300  # however short the time


def job_shop(machines, minutes):
    """From (jobs, steps) tables. Each job is a product with one lot."""
    routes = [
        jaxfab.RouteStep(f"J{job}", step + 1, f"on M{machine}", f"M{machine}", float(minutes[job][step]))
        for (job, step), machine in np.ndenumerate(machines)
    ]
    names = [jaxfab.Machine(f"M{machine}") for machine in range(np.max(machines) + 1)]
    factory = jaxfab.Factory(names, routes, decision_minutes=30, queue_order="any", objective="makespan")
    return factory, [jaxfab.Lot(product, product) for product in factory.products]


def random_shop(random, size):
    machines = random.permuted(np.tile(np.arange(size), (size, 1)), axis=1)
    return job_shop(machines, random.integers(1, 100, (size, size)))


def graph(seen):
    """A row for each lot, and for each pair of lots where their next few steps meet on a machine."""
    minutes, lots, machines = (jnp.expm1(jnp.abs(x)) for x in (seen.step_minutes, seen.lots, seen.machines))
    on = (seen.qualified[seen.steps] & (seen.steps >= 0)[..., None])[:, :AHEAD] * 1.0
    ahead = jnp.concatenate([minutes[:, :AHEAD, None], jnp.log1p(on @ machines)], -1).reshape(len(lots), -1)
    # What counts is which lot and which machine have the most work left, so those are set beside the largest.
    behind, spare = lots.max(0) - lots, (on @ (machines.max(0) - machines)[:, -1:])[..., 0]
    rows = jnp.concatenate([seen.lots, jnp.log1p(behind), ahead, jnp.log1p(spare)], -1)
    meets = jnp.einsum("iam,jbm->ijab", on[:, :2], on[:, :3]).reshape(len(lots), len(lots), -1)
    return rows.astype(jnp.float16), meets > 0, seen.lot_mask, seen.action_mask


class Attention(nn.Module):
    """Log-probabilities of each lot, and of waiting."""

    @nn.compact
    def __call__(self, rows, meets, present, legal):
        units = nn.Dense(WIDTH)(nn.relu(nn.Dense(2 * WIDTH)(rows)))
        for _ in range(LAYERS):
            bias = jnp.moveaxis(nn.Dense(HEADS)(4.0 * meets), -1, -3) - 1e9 * ~present[..., None, None, :]
            query, key, value = (
                nn.DenseGeneral((HEADS, WIDTH // HEADS))(nn.LayerNorm()(units)) for _ in "qkv"
            )
            units += nn.DenseGeneral(WIDTH, (-2, -1))(nn.dot_product_attention(query, key, value, bias))
            units += nn.Dense(WIDTH)(nn.relu(nn.Dense(WIDTH)(nn.LayerNorm()(units))))
        takes, waits = jnp.unstack(nn.Dense(2)(nn.LayerNorm()(units)), axis=-1)
        # To wait is to want a lot that is not here yet.
        waiting = nn.logsumexp(jnp.where(present, waits, -1e9), -1, keepdims=True)
        return nn.log_softmax(jnp.where(legal, jnp.concatenate([takes, waiting], -1), -1e9))


def demonstrations(size, seconds):
    """The graph at each turn of the search's plans for generated shops, and the action there."""
    random, shops, plans, began = np.random.default_rng(0), [], [], time.monotonic()
    while len(plans) < FEWEST_PLANS or time.monotonic() - began < seconds:
        factory, lots = random_shop(random, size)
        shops.append(factory)
        plans.append(jaxfab.schedule(lots, factory, "mwr", effort=EFFORT).jobs)
    env = jaxfab.make(shops, orders=lots, view="lots", reward="makespan")

    @jax.jit
    def graphs(state, actions):
        def turn(state, action):
            return env.step(state, action)[0], graph(env.observe(state))

        return jax.lax.scan(turn, state, actions)[1]

    examples = []
    for number, jobs in enumerate(plans):
        state, _ = env.reset(jax.random.key(0), env.default_params.replace(factory=number))
        actions = np.array(env.actions(state, jobs))[: 2 * size**2]
        seen = jax.device_get(graphs(state, np.resize(actions, 2 * size**2)))
        examples.append([*(x[: len(actions)] for x in seen), actions])
    print(f"{len(plans)} plans")
    return [np.concatenate(column) for column in zip(*examples, strict=True)]


def fit(examples, seconds):
    network, optimiser = (
        Attention(),
        optax.chain(optax.clip_by_global_norm(1), optax.adamw(1, weight_decay=0.1)),
    )
    params = jax.jit(network.init)(jax.random.key(0), *(x[0] for x in examples[:-1]))

    @jax.jit
    def update(params, state, batch, rate):
        def loss(params):
            return -jnp.take_along_axis(network.apply(params, *batch[:-1]), batch[-1][:, None], 1).mean()

        error, gradient = jax.value_and_grad(loss)(params)
        change, state = optimiser.update(gradient, state, params)
        return jax.tree.map(lambda x, step: x + rate * step, params, change), state, error

    random, state, errors, began = np.random.default_rng(1), optimiser.init(params), [], time.monotonic()
    while (spent := min((time.monotonic() - began) / seconds, len(errors) / FEWEST_UPDATES)) < 1:
        rows, rate = random.integers(len(examples[0]), size=BATCH), RATE * max(1 - spent, 0.02)
        params, state, error = update(
            params, state, [x[rows] for x in examples], rate * min(len(errors) / 50, 1)
        )
        errors.append(float(error))
    print(f"{len(errors)} updates on {len(examples[0])} turns, to a loss of {np.mean(errors[-50:]):.3f}")
    return jaxfab.as_policy(
        lambda seen: network.apply(params, *graph(seen)).argmax(), "attention", view="lots"
    )


def learn(minutes, size):
    end = time.monotonic() + 60 * minutes
    examples = demonstrations(size, SEARCHING * 60 * minutes)
    return fit(examples, max(end - time.monotonic(), 1e-3))


if __name__ == "__main__":
    size = int(sys.argv[2]) if len(sys.argv) > 2 else 15
    policy, random = learn(float(sys.argv[1]) if len(sys.argv) > 1 else 30, size), np.random.default_rng(2)
    unseen = [random_shop(random, size) for _ in range(20)]
    makespans = {
        getattr(one, "name", one): np.mean(
            [jaxfab.schedule(lots, factory, one, effort=0).figures["makespan"] for factory, lots in unseen]
        )
        for one in (policy, "mwr", "fifo", "random")
    }
    print(*(f"{name}: a mean makespan of {mean:.0f}" for name, mean in makespans.items()), sep="\n")

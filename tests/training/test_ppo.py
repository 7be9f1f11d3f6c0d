import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxfab.training import ppo
from jaxfab.xla.devices import SHARED, mesh, sharded


def turns_of(size=ppo.CHUNK, **columns):
    whole = ("first", "options", "taken", "following")
    table = {name: np.zeros(size, np.int32 if name in whole else np.float32) for name in ppo.Turns._fields}
    for name, values in columns.items():
        table[name][: len(values)] = values
    return ppo.Turns(**table | {"seen": table["seen"][:, None]})


@pytest.mark.parametrize(
    ("ratio", "advantage", "loss"), [(1.5, 1, -1.2), (1.5, -1, 1.5), (0.5, 1, -0.5), (0.5, -1, 0.8)]
)
def test_the_loss_clips_only_what_would_gain(ratio, advantage, loss):
    log_prob, weight = np.float32([np.log(ratio), np.nan]), np.float32([1, 0])
    given = log_prob, np.zeros(2), np.full(2, advantage), np.full(2, 2.0), weight, 0.2, 0.1
    got, diagnostics = jax.jit(ppo.ppo_loss)(*given)
    assert got == pytest.approx(loss - 0.2, abs=1e-5)
    assert diagnostics == pytest.approx((ratio - 1 - np.log(ratio), 1, 2), abs=1e-5)


def test_advantages_follow_each_agents_own_turns():
    # One agent has the turns 0, 2 and 3, and another has 1 alone.
    turns = turns_of(
        5, following=[2, 0, 3, 0], reward=[1, 7, 2, 4], discount=[0.5, 9, 0.25, 9], trace=[0.5, 9, 1, 9]
    )
    got = jax.jit(ppo.advantages)(turns, np.float32([1, 2, 3, 1, 9]), 4)
    third = 2 + 0.25 * (1 + 3) - 3
    np.testing.assert_allclose(got, [1 + 0.5 * (3 + 0.5 * third) - 1, 5, third, 3, 0])


def test_minibatches_hold_every_turn_once_and_split_none():
    counts = np.random.default_rng(0).integers(2, 6, 20)
    turns = turns_of(20, first=np.cumsum(counts) - counts, options=counts)
    deal = jax.jit(ppo.minibatches, static_argnums=4)
    rows, owners, used = map(np.asarray, deal(turns, 20, 13, np.zeros(160, np.int32), 8))
    assert sorted(rows[owners >= 0]) == list(range(counts.sum()))
    assert (owners[used:] < 0).all()
    for turn in range(20):
        assert len(set(np.flatnonzero(owners == turn) // 8)) == 1


def test_learning_favours_the_paid_option_and_the_critic_finds_the_mean():
    # Turns have two or three options, and only option 1 pays.
    random, count = np.random.default_rng(0), 600
    counts = np.tile([2, 3], count // 2)
    first, chosen = np.cumsum(counts) - counts, random.integers(counts)
    options = np.eye(3, dtype=np.float32)[np.concatenate([np.arange(n) for n in counts])]
    turns = turns_of(
        first=first, options=counts, taken=first + chosen, log_prob=-np.log(counts), reward=chosen == 1
    )
    model = ppo.Model(
        scores=lambda weights, rows: rows @ weights[:3],
        values=lambda weights, seen: jnp.full(len(seen), weights[3]),
        other_loss=lambda weights, step: (weights[4] - 1) ** 2,
    )

    def learn(rate):
        descent, settings = optax.sgd(rate), ppo.Hyperparameters(clip=0.2, entropy=0.0, epochs=5)
        weights = jnp.zeros(5)
        return ppo.learn(
            model,
            weights,
            descent,
            descent.init(weights),
            *jax.tree.map(jnp.asarray, (options, turns, count)),
            settings,
            256,
        )

    run = sharded(learn, SHARED, SHARED, mesh())
    _, _, still = run(0.0)
    assert still["kl"] == pytest.approx(0, abs=1e-6)
    assert still["entropy"] == pytest.approx(np.log([2, 3]).mean(), abs=0.01)
    weights, _, figures = run(0.1)
    assert weights[1] > 0.2 and max(weights[0], weights[2]) < 0 < figures["kl"]
    assert weights[3] == pytest.approx((chosen == 1).mean(), abs=0.1)
    assert weights[4] == pytest.approx(1, abs=0.01)

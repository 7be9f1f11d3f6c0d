import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfab.env.observation import FEATURES
from jaxfab.policies.fast.bundled import bundled_weights
from jaxfab.policies.fast.networks import follower_scores
from jaxfab.training.ppo import ppo_loss
from jaxfab.training.fast.advantages import advantages
from jaxfab.training.fast.samples import Options
from jaxfab.training.fast.update import PPOHyperparams, follower_loss


@pytest.mark.parametrize(
    ("ratio", "advantage", "loss"), [(1.5, 1, -1.2), (1.5, -1, 1.5), (0.5, 1, -0.5), (0.5, -1, 0.8)]
)
def test_the_loss_clips_only_what_would_gain(ratio, advantage, loss):
    log_prob, weight = np.float32([np.log(ratio), np.nan]), np.float32([1, 0])
    got = jax.jit(ppo_loss)(log_prob, np.zeros(2), np.full(2, advantage), np.full(2, 2.0), weight, 0.2, 0.1)
    assert got == pytest.approx(loss - 0.2, abs=1e-5)


def test_each_turn_has_its_own_softmax_and_padding_does_not_count():
    weights = bundled_weights()
    features = np.random.default_rng(0).normal(size=(6, len(FEATURES))).astype(np.float32) / 4
    scores = np.asarray(jax.jit(follower_scores)(weights, features))
    turns = [np.exp(s) / np.exp(s).sum() for s in (scores[:2], scores[2:5])]
    first, cell = np.int32([0, 0, 2, 2, 2, 5]), np.int32([-1, 0, 0, -1, -1, 0])
    old = np.log(np.float32([*turns[0], *turns[1], 1]))
    options = Options(features, np.zeros(6), first, cell, old, np.float32([9, 1, 3, 9, 9, 9]))
    loss, entropy = jax.jit(follower_loss)(
        weights, options, first, np.arange(6) < 5, PPOHyperparams(0, 0.2, 0.0, 1)
    )
    assert loss == pytest.approx(-2, abs=1e-4)
    assert entropy == pytest.approx(np.mean([-(p * np.log(p)).sum() for p in turns]), abs=1e-4)


def test_advantages_cancel_shared_luck_and_fade_with_factory_time():
    rewards = np.float32([[5, 7, 9, 3], [5, 7, 7, 3], [99, 0, 99, 0]])
    real, zero = np.float32([1, 1, 0]), jnp.float32(0)
    table = jax.jit(advantages)(rewards, np.zeros(3), real, np.ones(4), jnp.float32(0.5), zero, zero)
    np.testing.assert_allclose(table[0] / table[0, 2], [0.25, 0.5, 1, 0], atol=1e-6)
    np.testing.assert_allclose(table[1], -table[0])
    assert table[0, 2] > 0

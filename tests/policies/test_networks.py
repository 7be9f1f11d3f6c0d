import jax
import numpy as np
import pytest

from jaxfab.env.observation import CHOICE_PLACES, FEATURES, MACHINE_PLACES
from jaxfab.policies import networks
from jaxfab.policies.bundled import bundled_weights


def noisy(weights):
    random = np.random.default_rng(0)
    return jax.tree.map(lambda x: 0.2 * random.standard_normal(x.shape, np.float32), weights)


@pytest.mark.parametrize("weights", [bundled_weights(), noisy(networks.completed({}, 0, 12, leads=True))])
@pytest.mark.parametrize(("works", "converts"), [(0, 0), (1, 0), (1, 1)])
def test_the_split_first_layer_scores_as_the_whole_follower_does(weights, works, converts):
    random = np.random.default_rng(1)
    features, goals = (random.random(n, np.float32) for n in (len(FEATURES), networks.goal_count(weights)))
    features[FEATURES.index("converts")] = converts
    features[CHOICE_PLACES] *= works
    layer = networks.FirstLayer.of(weights, len(CHOICE_PLACES))
    sums = layer.bias + features[MACHINE_PLACES] @ layer.machine + features[CHOICE_PLACES] @ layer.choice
    sums += 0 if layer.context is None else goals @ layer.context
    split = networks.score_of_sums(weights, sums, not works, converts)
    np.testing.assert_allclose(split, networks.follower_scores(weights, features, goals), atol=1e-3)

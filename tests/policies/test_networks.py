import jax
import numpy as np
import pytest

from jaxfab.env.observation import ALL_FEATURES, CHOICE_PLACES, FEATURES, MACHINE_PLACES, PLANT_WIDTH
from jaxfab.policies import networks
from jaxfab.policies.bundled import bundled_weights


def noisy(weights):
    random = np.random.default_rng(0)
    return jax.tree.map(lambda x: 0.2 * random.standard_normal(x.shape, np.float32), weights)


UNTRAINED = noisy(networks.completed({}, 0, 12, leads=True))
WIDENED = networks.completed(UNTRAINED, 0, 12, leads=True, features=len(ALL_FEATURES))


def test_a_policy_that_is_given_a_fabs_features_scores_as_before():
    features, goals = np.random.default_rng(1).random((2, len(ALL_FEATURES)), np.float32)
    before = networks.follower_scores(UNTRAINED, features[:PLANT_WIDTH], goals[:8])
    np.testing.assert_allclose(networks.follower_scores(WIDENED, features, goals[:8]), before, atol=1e-5)


@pytest.mark.parametrize("weights", [bundled_weights(), UNTRAINED, noisy(WIDENED)])
@pytest.mark.parametrize(("works", "converts"), [(0, 0), (1, 0), (1, 1)])
def test_the_split_first_layer_scores_as_the_whole_follower_does(weights, works, converts):
    random = np.random.default_rng(1)
    features, goals = (
        random.random(n, np.float32) for n in (len(ALL_FEATURES), networks.goal_count(weights))
    )
    features[FEATURES.index("converts")] = converts
    features[CHOICE_PLACES] *= works
    features = features[: networks.feature_count(weights)]
    of_choice = [place for place in CHOICE_PLACES if place < len(features)]
    of_machine = [place for place in MACHINE_PLACES if place < len(features)]
    layer = networks.FirstLayer.of(weights, of_choice)
    sums = layer.bias + features[of_machine] @ layer.machine + features[of_choice] @ layer.choice
    sums += 0 if layer.context is None else goals @ layer.context
    split = networks.score_of_sums(weights, sums, not works, converts)
    np.testing.assert_allclose(split, networks.follower_scores(weights, features, goals), atol=1e-3)

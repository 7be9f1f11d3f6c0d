import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfab.factory.scenarios import open_factory
from jaxfab.policies.paper.models import SWITCHES
from jaxfab.policies.paper.networks import forward, network_shapes
from jaxfab.policies.paper.team import build_team, weight_shapes


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 1e-5), ("bfloat16", 0.03)])
def test_the_gradients_are_those_of_plain_separate_networks(precision, tolerance):
    random = np.random.default_rng(0)
    network = {
        name: random.normal(size=shape).astype(np.float32)
        for name, shape in network_shapes(2, (5, 8, 8, 3)).items()
    }
    inputs = random.normal(size=(2, 5, 16)).astype(np.float32)

    def plain(n):
        return n["w2"] @ jax.nn.relu(n["w1"] @ jax.nn.relu(n["w0"] @ inputs + n["b0"]) + n["b1"]) + n["b2"]

    def gradient(outputs):
        return jax.jit(jax.grad(lambda n: jnp.square(outputs(n)[0]).sum()))(network)

    found, expected = gradient(lambda n: forward(n, inputs, precision)), gradient(plain)
    for name in network:
        assert np.abs(found[name] - expected[name]).max() < tolerance * np.abs(expected[name]).max()
        assert not found[name][1].any()


def test_the_layout_of_saved_weights_stays_as_it_is():
    team = build_team(open_factory("long-term"), SWITCHES["paper"], 4)
    assert [group.qualified.shape for group in team.groups] == [
        (1, 20, 5),
        (12, 10, 7),
        (5, 12, 9),
        (3, 15, 12),
    ]
    assert sorted(np.concatenate([group.operation for group in team.groups])) == list(range(21))
    shapes = weight_shapes(team, True, 256, 3)
    actor = shapes["followers"]["class1"]["actor"]
    assert [actor[name] for name in ("w0", "w1", "w2")] == [(12, 256, 154), (12, 256, 256), (12, 140, 256)]
    assert shapes["leader"]["actor"]["w2"] == (1, 63, 256)

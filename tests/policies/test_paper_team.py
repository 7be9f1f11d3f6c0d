import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfab.env.agents import state_size
from jaxfab.policies.paper_models import SWITCHES
from jaxfab.policies.paper_team import (
    GAIN,
    SHARED_SHAPE,
    build_team,
    forward,
    network_shapes,
    shared_term,
    weight_shapes,
)
from jaxfab.scenarios.built_in import open_factory
from tests.support.line import LINE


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
    shapes = weight_shapes(team, SWITCHES["paper"], 256, 3)
    actor = shapes["followers"]["class1"]["actor"]
    assert [actor[name] for name in ("w0", "w1", "w2")] == [(12, 256, 154), (12, 256, 256), (12, 140, 256)]
    assert shapes["leader"]["actor"]["w2"] == (1, 63, 256)


def test_the_shared_term_weighs_a_products_queue_for_a_machine_with_none():
    team = build_team(LINE, SWITCHES["paper-plus"], 4)
    presses = team.groups[1]
    states = np.zeros((1, state_size(2, 2), 1), np.float32)
    states[0, [0, 3, 4, 5]] = 1  # P1 is set up for A, and P2 for B
    states[0, 18] = 2 * np.log1p(3)  # three lots of A wait

    def term(machine, order):
        weights = np.zeros((1, *SHARED_SHAPE), np.float32)
        weights[0, machine, order] = 1 / GAIN
        return jax.jit(shared_term)(weights, team.conversions, presses, states)[0, ..., 0]

    np.testing.assert_allclose(term(1, 3), [[0, np.log(4)], [0, 0]], 1e-6)
    np.testing.assert_allclose(
        term(0, -1), [[1, -1], [0, 0]], 1e-6
    )  # staying is free, and 40 is twice the mean

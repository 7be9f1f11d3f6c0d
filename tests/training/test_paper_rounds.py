"""Rewards, advantages and the gradient of the logits, on numbers that can be checked by hand."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxfab
from jaxfab import Conversion, Factory, Lot, Machine, RouteStep
from jaxfab.training.paper_rounds import (
    RewardScale,
    advantages,
    against_other_plays,
    categorical,
    queue_rewards,
    standardised,
    waiting_costs,
    whitened,
)
from jaxfab.xla.devices import AXIS
from tests.support.bench import Bench, floor_factory, lots
from tests.support.envs import episode


def on_devices(function, *shares):
    return jax.jit(jax.vmap(function, axis_name=AXIS))(*map(np.float32, shares))


def test_advantages_take_the_value_at_the_end():
    found = advantages(np.float32([0, 0, -4]), np.float32([1, 2, -2, 2]), 0.5, 0.5)
    assert found.tolist() == [0 + 0.25 * -3.25, -3 + 0.25 * -1, -1]


def test_a_late_lot_counts_once_where_the_factory_goes_on():
    late_so_far = [[[[-2, 0]], [[-2, 0]]]]

    def earned(rolling):
        first = RewardScale(np.zeros((2, 1)), np.zeros(1))
        return on_devices(lambda x: standardised(x, first, np.ones(2), 0, rolling)[0], late_so_far).ravel()

    np.testing.assert_allclose(earned(True), np.array([-1.5, 0.5, 0.5, 0.5]) / 2**0.5, 1e-6)
    np.testing.assert_allclose(earned(False), np.array([-1, 1, -1, 1]) / 5**0.5, 1e-6)


def test_the_team_reward_does_not_mind_how_late_a_late_lot_is():
    routes = [RouteStep(product, 1, "press", minutes_per_lot=10) for product in "AB"]
    press = Machine("press", product="A", operation="press")
    factory = Factory([press], routes, [Conversion(30)], shift_minutes=120, decision_minutes=30)
    lots = [Lot(f"A{n}", "A", release=n // 4 * 120, due=n // 4 * 120 + 120) for n in range(12)]
    env = jaxfab.make(factory, orders=[*lots, Lot("B", "B", due=5)], view="parallel", reward="paper")
    to_a, to_b = np.int32([[1]]), np.int32([[3]])

    def played(first):
        start = env.reset(jax.random.key(0))
        steps = episode(env, env.step(start[0], first), lambda _: to_a)
        return [timestep.observation.team_reward for _, timestep in steps[3:12:4]], env.figures(steps[-1][0])

    (at_once, prompt), (at_last, tardy) = played(to_b), played(to_a)
    assert at_once == at_last == [-1, -1, -1]  # at the ends of the three shifts
    assert (prompt.tardiness, tardy.tardiness) == (35, 315)


def test_scaling_does_not_blow_up_noise():
    found = on_devices(lambda x: whitened(x, np.ones(2)), [[[[3, -3], [0.001, -0.001]]]])
    np.testing.assert_allclose(found.ravel(), [1, -1, 0.01, -0.01], 1e-5)


def test_a_play_is_compared_with_those_of_its_episode_on_every_device():
    plays = [[[1, 0], [1, 0], [0, 1]], [[0, 1], [0, 1], [0, 0]]]
    found = on_devices(against_other_plays, [[1, 3, 10], [20, 60, 99]], plays)
    assert found.ravel()[:5].tolist() == [-1, 1, -20, -10, 30]


def test_queues_and_new_minutes_of_conversion_cost():
    assert queue_rewards(np.array([9, 1, 2, 3]), np.array([0, 30, 40, 0]), 0.5).tolist() == [-16, -7, -3]


def test_a_waiting_lot_costs_most_when_it_is_about_to_be_lost():
    def cost(**lot):
        bench = Bench(floor_factory(), [Lot("a", "D", **lot), *lots(B=1)]).run(np.zeros(4, np.int32), 0)
        return float(jax.jit(waiting_costs)(bench.arrays, bench.progress.state)[bench.row("D")])

    tight = cost(due=30)
    assert tight > max(cost(due=1000), cost(due=1), cost())
    assert min(cost(due=1000), cost(due=1), cost()) > 0 == cost(due=30, release=5)
    assert cost(due=30, importance=3) > tight


def test_the_gradient_of_the_logits_is_that_of_a_plain_softmax():
    random = np.random.default_rng(0)
    logits, action = random.normal(size=(2, 5, 3, 4)).astype(np.float32), random.integers(4, size=(2, 3, 4))
    logits[:, -1] -= 1e9

    def plain(logits, action):
        each = jax.nn.log_softmax(logits, 1)
        return jnp.take_along_axis(each, action[:, None], 1)[:, 0], -(jnp.exp(each) * each).sum(1)

    def both(judge):
        def loss(logits):
            log_prob, entropy = judge(logits, jnp.int32(action))
            return (log_prob**2 + 3 * entropy**2).sum()

        return jax.jit(jax.value_and_grad(loss))(logits)

    for found, expected in zip(both(categorical), both(plain), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)

"""Rewards that add up to a figure, and the cost so far."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxfab
from jaxfab import Factory, InputWarning, Lot, Machine, RouteStep
from tests.support.envs import WORKSHOP, episode, last_legal, workshop

KEY = np.uint32([0, 1])
PRESS = Factory(
    [Machine("M")], [RouteStep(p, 1, "press", minutes_per_lot=m) for p, m in [("A", 10), ("B", 30)]]
)
BOOK = [Lot("a", "A", due=15, importance=2), Lot("b", "B", due=25)]


def test_a_delay_is_paid_as_soon_as_it_is_certain():
    env = jaxfab.make(PRESS, orders=BOOK, reward="tardiness")
    first, _ = env.reset(KEY)
    assert env.cost(first) == (30, 5, 1)  # b is late at best
    assert not env.figures(first).ended
    after_b, timestep = env.step(first, 1)
    assert env.cost(after_b) == (40, 5 + 2 * 25, 3) and timestep.reward == -55
    last, timestep = env.step(after_b, 0)
    assert timestep.last() and timestep.reward == 0 and env.figures(last).ended
    after_a, timestep = env.step(first, 0)
    assert env.cost(after_a) == (40, 15, 1) and timestep.reward == -15
    assert env.step(last, 0)[1].reward == 0


@pytest.mark.parametrize(
    ("factory", "view", "reward", "figure"),
    [
        (
            replace(WORKSHOP, routes=[replace(r, spread=0.5) for r in WORKSHOP.routes]),
            "turn",
            "makespan",
            "makespan",
        ),
        (WORKSHOP, "parallel", "late-lots", "weighted_late"),
    ],
    ids=["chance", "parallel"],
)
def test_an_episodes_rewards_add_up_to_minus_its_figure(factory, view, reward, figure):
    env = jaxfab.make(factory, demand=2, view=view, reward=reward)
    act = last_legal if view == "turn" else lambda _: np.ones(env.action_spec.shape, int)
    states, timesteps = zip(*episode(env, env.reset(KEY), act), strict=True)
    figures = env.figures(states[-1])
    assert getattr(figures, figure) > 0 and sum(np.any(x.reward) for x in timesteps) > 2
    np.testing.assert_array_equal(sum(x.reward for x in timesteps), -getattr(figures, figure))
    assert env.cost(states[-1]) == (figures.makespan, figures.weighted_tardiness, figures.weighted_late)
    for state, timestep in zip(states, timesteps, strict=True):
        jax.tree.map(np.testing.assert_allclose, env.observe(state), timestep.observation)
    if view == "parallel":
        seen = dict(zip(env.columns, timesteps[1].observation.features[0], strict=True))
        assert seen["shift_gone"] == 30 / 120
        assert seen["step_1_waiting"] == pytest.approx(2 * np.log1p(states[1].simulator.queues.waiting[3]))
        assert sum(seen[f"machine_1_{name}"] for name in ("idle", "busy", "down")) == 1


def test_the_cost_never_falls_without_chance():
    env = workshop()
    costs = np.array([env.cost(state) for state, _ in episode(env, env.reset(KEY))])
    assert (np.diff(costs, axis=0) >= 0).all() and (costs[-1] > costs[0]).all()


@pytest.mark.parametrize("reward", ["fast", "paper", "tardiness", "late-lots"])
def test_a_reward_that_cannot_tell_schedules_apart_earns_a_warning(reward):
    undated = [replace(lot, due=None) for lot in BOOK]
    with pytest.warns(InputWarning, match=f"no lot has a due time, so the reward '{reward}'"):
        jaxfab.make(PRESS, orders=undated, reward=reward)
    with warnings.catch_warnings(action="error"):
        jaxfab.make(PRESS, orders=BOOK, reward=reward)
        jaxfab.make(PRESS, orders=undated, reward="makespan")
        jaxfab.make(WORKSHOP, reward=reward)

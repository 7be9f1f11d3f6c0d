"""The parallel view as `make` gives it."""

from itertools import pairwise

import chex
import jax
import numpy as np
import pytest

import jaxfab
from jaxfab.env.base import Spec
from tests.support.bench import floor_factory, on
from tests.support.envs import WORKSHOP, episode, workshop

FACTORY = floor_factory(on("D"), m3=on("D", "test"))
# Bonded at 60, 120, 180 and 240, and tested 60 minutes later.
BOOK = [jaxfab.Lot(f"L{i}", "D", units=6, due=due) for i, due in enumerate([120, 120, 120, 360])]


def convert(timestep):
    """Each machine converts to its operation's first or second step, by turns."""
    return np.full((2, 2), 1 + 2 * int(timestep.observation.features[0, -2] >= 0.5))


def test_the_default_reward_credits_every_job_to_every_agent():
    env = workshop(view="parallel")
    assert (env.agents, env.machines) == (("cut", "bond"), (("S1", "S2"), ("B1",)))
    assert (env.action_spec, env.reward_spec) == (Spec((2, 2), np.int32, 0, 5), Spec((2,), np.float32))
    steps = episode(env, env.reset(jax.random.key(0)), convert)
    assert len(steps) == 1 + WORKSHOP.horizon // WORKSHOP.decision_minutes
    for (before, _), (after, timestep) in pairwise(steps):
        assert timestep.reward[0] == timestep.reward[1]
        assert (timestep.reward[0] > 0) == (after.simulator.totals.jobs > before.simulator.totals.jobs)
    assert env.figures(after).conversions > 0
    chex.assert_trees_all_equal(env.step(after, convert(timestep))[0], after)
    assert not env.step(after, convert(timestep))[1].reward.any()


def test_an_own_reward_is_given_to_each_agent_and_automatic_reset_keeps_the_agents():
    env = jaxfab.make(WORKSHOP, orders=[], view="parallel", reward=lambda *_: 1, auto_reset=True)
    _, timestep = jax.eval_shape(lambda key: env.step(env.reset(key)[0], np.zeros((2, 2))), jax.random.key(0))
    assert (timestep.reward.shape, timestep.reward.dtype, env.agents) == ((2,), np.float32, ("cut", "bond"))


def test_the_papers_rewards_come_at_each_shifts_end_and_an_ended_episode_stays():
    env = jaxfab.make(FACTORY, orders=BOOK, view="parallel", reward="paper")
    keep = np.zeros(env.action_spec.shape, np.int32)
    (_, first), *later = episode(env, env.reset(jax.random.key(0)), lambda _: keep)
    assert first.first() and first.observation.shift_start
    assert first.observation.action_mask.sum(-1).tolist() == [[6, 1, 1], [10, 1, 10]]
    steps = [timestep for _, timestep in later]
    assert [step.reward.tolist() for step in steps[1:6:2]] == [[-2, -1]] * 3
    assert [float(step.observation.team_reward) for step in steps[:4]] == [0, -2, 0, -2]
    paid = [int(state.simulator.now) for state, step in later if step.reward.any()]
    assert later[-1][0].simulator.now == later[-2][0].simulator.now == paid[-1]  # the last step takes no time
    assert paid == list(range(120, paid[-1] + 1, 120))
    again, timestep = env.step(later[-1][0], keep + 1)
    chex.assert_trees_all_equal(again, later[-1][0])
    assert timestep.last() and not timestep.reward.any()


def test_reset_and_step_have_the_same_types_under_vmap():
    env = workshop(view="parallel")

    def both(key):
        first = env.reset(key)
        return first, env.step(first[0], np.zeros(env.action_spec.shape, np.int32))

    first, second = jax.eval_shape(jax.vmap(both), jax.random.split(jax.random.key(0), 2))
    assert first == second
    assert not any(leaf.weak_type for leaf in jax.tree.leaves(second))


def test_an_action_of_another_shape_is_explained():
    env = workshop(view="parallel")
    with pytest.raises(ValueError, match="shape"):
        env.step(env.reset(jax.random.key(0))[0], np.zeros(3, np.int32))


def test_a_function_of_the_view_is_a_policy_that_plays_as_in_the_environment():
    def by_turns(observation, carry):
        return jax.numpy.full((2, 2), 1 + 2 * (carry // 3 % 2)), carry + 1

    env, actions = workshop(view="parallel"), [np.full((2, 2), 1 + 2 * (n // 3 % 2)) for n in range(12)]
    played = env.jobs(env.replay(0, seed=1)[0], actions)
    policy = jaxfab.as_policy(by_turns, carry=0, view="parallel")
    evaluation = jaxfab.evaluate(WORKSHOP, [policy], episodes=1, seed=1)
    assert played.jobs
    for name in ("completion_rate", "tardiness", "conversions", "idle"):
        assert evaluation.mean("by_turns", name)[0] == pytest.approx(played.figures[name])
    with pytest.raises(jaxfab.InputError, match=r"of the shape \(2, 2\) as its action, not the shape \(\)"):
        jaxfab.evaluate(WORKSHOP, [jaxfab.as_policy(lambda observation: 0, view="parallel")], episodes=1)

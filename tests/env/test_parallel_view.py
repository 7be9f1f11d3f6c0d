"""The parallel view as `make` gives it."""

from itertools import pairwise

import chex
import jax
import numpy as np

import jaxfab
from jaxfab.env.specs import Spec
from tests.env.envs import WORKSHOP, episode, workshop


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

import chex
import jax
import numpy as np
import pytest

from jaxfab.env.parallel import ParallelEnv
from jaxfab.env.problem import given_book
from jaxfab.factory.errors import InputError
from jaxfab.factory.model import Lot
from tests.env.parallel.bench import Bench, floor_factory, on

FACTORY = floor_factory(on("D"), m3=on("D", "test"))
# Bonded at 60, 120, 180 and 240, and tested 60 minutes later.
BOOK = [Lot(f"L{i}", "D", units=6, due=due) for i, due in enumerate([120, 120, 120, 360])]


class OnTheBench(ParallelEnv):
    """The view's own code around the simulator program that the other tests have compiled."""

    def _run(self, state, orders, until):
        bench = Bench(FACTORY, BOOK, "lform")
        bench.progress = bench.progress._replace(state=state)
        bench.run(orders, until)
        return bench.progress.state, jax.tree.map(lambda x: x[..., None], bench.floor)


@pytest.mark.parametrize(
    ("reward", "paid"),
    [("operation", [[-2, -1], [-2, -1], [-2, -1]]), ("team", [[-2, -2], [-2, -2], [-2, -2]])],
)
def test_rewards_come_at_each_shifts_end_and_an_ended_episode_stays(reward, paid):
    env = OnTheBench(given_book(FACTORY, BOOK), FACTORY, reward)
    state, first = env.reset(jax.random.key(0))
    assert first.first() and first.observation.shift_start
    assert first.observation.action_mask.sum(-1).tolist() == [[6, 1, 1], [10, 1, 10]]
    steps = []
    while not state.simulator.done:
        state, timestep = env.step(state, np.zeros(env.action_shape, np.int32))
        steps.append(timestep)
    assert [step.reward.tolist() for step in steps[1:6:2]] == paid
    assert [float(step.observation.team_reward) for step in steps[:4]] == [0, -2, 0, -2]
    assert steps[-1].last() and not steps[-2].last()
    again, timestep = env.step(state, np.ones(env.action_shape, np.int32))
    chex.assert_trees_all_equal(again, state)
    assert timestep.last() and not timestep.reward.any()


def test_reset_and_step_have_the_same_types_under_vmap():
    env = ParallelEnv(given_book(FACTORY, BOOK), FACTORY)

    def both(key):
        first = env.reset(key)
        return first, env.step(first[0], np.zeros(env.action_shape, np.int32))

    first, second = jax.eval_shape(jax.vmap(both), jax.random.split(jax.random.key(0), 2))
    assert first == second
    assert not any(leaf.weak_type for leaf in jax.tree.leaves(second))
    assert second[1].observation.features.shape == (2, len(env.agents), env.observation_size)


def test_bad_arguments_are_explained():
    problem = given_book(FACTORY, BOOK)
    with pytest.raises(InputError, match="'operation' or 'team', not 'own'"):
        ParallelEnv(problem, FACTORY, "own")
    with pytest.raises(InputError, match="lookahead"):
        ParallelEnv(problem, FACTORY, lookahead=0)

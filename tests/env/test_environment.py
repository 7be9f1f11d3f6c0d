"""The public environment in the turn view."""

import re
from dataclasses import replace
from itertools import pairwise

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfab
from jaxfab.env import turn_view
from jaxfab.env.base import Spec
from jaxfab.env.observation import FEATURES
from jaxfab.env.task import Task
from jaxfab.files.writing import write_orders
from jaxfab.model import Job, Lot
from jaxfab.sim.runner import draw_episodes
from tests.support.envs import WORKSHOP, episode, last_legal, workshop

KEYS = jax.random.split(jax.random.key(0), 6)


def types(tree):
    return jax.tree.map(lambda x: (x.shape, x.dtype, jax.typeof(x).weak_type), tree)


def test_reset_and_step_return_the_same_strong_types_as_the_specs():
    env = workshop()
    first = env.reset(KEYS[0])
    assert types(env.step(first[0], 0)) == types(first)
    assert not any(jax.typeof(leaf).weak_type for leaf in jax.tree.leaves(first))
    assert env.action_spec == Spec((), np.int32, 0, 3)
    assert env.observation_spec.action_mask == Spec((4,), bool, 0, 1)
    assert env.observation_spec.features == Spec((4, len(FEATURES)), np.float32)
    assert (env.reward_spec, env.discount_spec) == (Spec((), np.float32), Spec((), np.float32, 0, 1))


def test_step_is_traced_once_for_any_kind_of_integer(monkeypatch):
    env = workshop()
    state, _ = env.step(env.reset(KEYS[0])[0], 0)
    monkeypatch.setattr(turn_view, "next_timestep", None)
    for action in (1, np.int64(0), np.uint8(2), jnp.int32(3)):
        state, timestep = env.step(state, action)
    assert timestep.mid()


def test_an_episode_runs_from_first_to_last_and_then_stays_as_it_is():
    env = workshop()
    steps = episode(env, env.reset(KEYS[0]))
    assert [int(t.step_type) for _, t in steps] == [0, *[1] * (len(steps) - 2), 2]
    assert [t.discount for _, t in steps] == [*[1] * (len(steps) - 1), 0]
    assert all(t.observation.action_mask.any() for _, t in steps)
    chex.assert_tree_all_finite(steps)
    state, last = steps[-1]
    assert last.observation.time == WORKSHOP.horizon
    for action in (0, 3):
        chex.assert_trees_all_equal(env.step(state, action), (state, last._replace(reward=np.float32(0))))


def test_the_mask_says_which_actions_start_a_job_and_any_other_waits():
    env = workshop()
    for state, timestep in episode(env, env.reset(KEYS[1]))[:-1]:
        mask = timestep.observation.action_mask
        fallback = env.step(state, 3 if mask[-1] else mask.argmax())[0]
        for action in (-7, 0, 1, 2, 99):
            after = env.step(state, action)[0]
            if 0 <= action < 3 and mask[action]:
                assert after.started.lot > 0 and after.started.machine == timestep.observation.machine
            else:
                assert (after.started, after.now) == (fallback.started, fallback.now)


def test_scan_and_nested_vmap_give_what_single_steps_give_and_copy_no_state():
    env, starts = workshop(), [workshop().reset(key) for key in KEYS]

    def play(start):
        def advance(carry, _):
            carry = env.step(carry[0], last_legal(carry[1]))
            return carry, carry[1].reward

        (state, _), rewards = jax.lax.scan(advance, start, length=80)
        return state, rewards.sum()

    def nested(trees):
        return jax.tree.map(lambda *x: np.stack(x).reshape(2, 3, *np.shape(x[0])), *trees)

    batch = nested(starts)
    chex.assert_trees_all_equal_shapes_and_dtypes(
        jax.eval_shape(jax.vmap(jax.vmap(env.reset)), KEYS.reshape(2, 3)), batch
    )
    compiled = jax.jit(jax.vmap(jax.vmap(play))).lower(batch).compile()
    alone = [(steps[-1][0], sum(t.reward for _, t in steps)) for steps in (episode(env, s) for s in starts)]
    chex.assert_trees_all_close(compiled(batch), nested(alone), atol=1e-4, rtol=1e-5)
    assert len({reward for _, reward in alone}) > 3

    loops, qualification = compiled.as_text().split("\nENTRY")
    copy = re.compile(r"[sf]32\[2,3,\d+\]\S* copy\(")
    assert copy.search(qualification) and not copy.findall(loops)


def test_the_papers_reward_counts_late_lots_at_every_shift_end():
    steps = episode(workshop(reward="paper"), workshop().reset(KEYS[0]), act=lambda _: 0)
    end = steps[-1][0]
    missed = end.book.due[(end.book.step > 0) & ((end.lots.step > 0) | (end.lots.job_end > end.book.due))]
    assert len(missed) > 1
    for (before, _), (after, timestep) in pairwise(steps):
        ends = [minute for minute in (120, 240, 360) if before.now < minute <= after.now]
        assert timestep.reward == -sum((missed <= minute).sum() for minute in ends)


def test_a_given_book_with_an_own_reward_gives_a_legal_schedule(tmp_path):
    lots = [Lot("x", "A", due=60), Lot("y", "B", due=50), Lot("z", "B", release=400)]
    write_orders(lots, tmp_path / "book.csv")
    env = jaxfab.make(
        WORKSHOP, orders=tmp_path / "book.csv", reward=lambda old, action, new: old.now - new.now - 1
    )
    steps = episode(env, env.reset(jax.random.PRNGKey(0)))
    jobs = []
    for state, _ in steps[1:]:
        lot, row, machine, *times, _ = map(int, state.started)
        step = WORKSHOP.steps[row - 1]
        where = step.product, step.number, step.operation, WORKSHOP.machines[machine].name
        jobs.append(Job(lots[state.book.row[lot]].name, *where, *times))
    figures = jaxfab.check_schedule(WORKSHOP, lots, jobs)
    assert list(env.figures(state)) == pytest.approx(list(figures.values())[:8])
    assert sum(t.reward for _, t in steps) == -figures["makespan"] - len(jobs)
    assert env.step(state, 0)[1].reward == 0


def test_an_episode_with_nothing_to_decide_ends_at_its_reset():
    env = workshop()
    resets = (env.reset(jax.random.key(seed)) for seed in range(500))
    state, timestep = next(reset for reset in resets if not reset[0].book.step.any())
    assert (timestep.last(), timestep.reward, timestep.discount) == (True, 0, 0)
    assert (env.figures(state).lots, env.figures(state).completion_rate) == (0, 1)


def test_the_version_changes_with_the_dynamics():
    """If this fails on purpose, raise `Environment.version` with the numbers."""
    env = workshop()
    steps = episode(env, env.reset(KEYS[0]))
    found = env.version, len(steps), *env.figures(steps[-1][0])
    assert tuple(map(float, found)) == pytest.approx(
        (2, 32, 21, 0.4286, 1475, 8, 299, 405, 12, 1475), rel=1e-3
    )


def test_a_scenario_is_made_by_name_with_its_demand_and_horizon():
    low, high = (jaxfab.make("long-term", demand=demand, shifts=4) for demand in ("low", "high"))
    rates = [env._instances.source(None).rate.sum() for env in (low, high)]
    assert rates[1] == pytest.approx(5 * rates[0])
    assert high.arrays.horizon == 4 * high.factory.shift_minutes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"factory": "long-trem"}, "Did you mean 'long-term'"),
        ({"factory": replace(WORKSHOP, demand=())}, "demand table or past order books"),
        ({"view": "both"}, "view must be"),
        ({"reward": "best"}, "reward must be"),
        ({"demand": "huge"}, "demand must be"),
        ({"shifts": 1.5}, "whole number"),
        ({"shifts": 0}, "horizon"),
        ({"orders": [Lot("x", "Q")]}, "Q"),
        ({"orders": [], "shifts": 2}, "played to its end"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(jaxfab.InputError, match=cause):
        jaxfab.make(**{"factory": WORKSHOP, **options})


def test_a_batch_of_actions_without_vmap_is_refused():
    with pytest.raises(ValueError, match="vmap"):
        workshop().step(None, np.zeros(4, int))


def test_lots_drawn_from_a_book_of_sub_assemblies_make_a_valid_book():
    product = WORKSHOP.products[0]
    book = [Lot("part", product), Lot("whole", product, after=["part"])]
    task = Task(replace(WORKSHOP, demand=(), books={"past": book}), demand=1, shifts=4, book=None)
    drawn = jax.tree.map(lambda x: x[0], draw_episodes(task.instance(), 0, 0, [0]))
    assert [(lot.name, lot.after) for lot in task.lots_of(drawn).values()] == [("L1", ()), ("L2", ())]

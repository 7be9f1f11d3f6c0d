"""A researcher's policy in `evaluate`, ours in the environment, and a played episode as a schedule."""

import pickle
from dataclasses import replace
from functools import cache, partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfab
from jaxfab.env.observation import FEATURES
from jaxfab.policies.custom import dispatching_rule
from jaxfab.sim.instance import drawn_episodes
from tests.support.envs import WORKSHOP, episode, last_legal, workshop

WEIGHTS = np.random.default_rng(0).normal(size=(len(FEATURES), 8)).astype(np.float32)
SEED = 5


def network(observation, carry):
    """A product of matrices and a sort, which no kernel can hold. Every third turn takes the worst lot."""
    assert observation.features.shape == workshop().observation_spec.features.shape
    scores = jnp.median(observation.features @ WEIGHTS, -1) * jnp.where(carry % 3 == 2, -1, 1)
    return jnp.where(observation.action_mask, scores, -jnp.inf)[:-1].argmax(), carry + 1


@cache
def evaluation():
    play = partial(jaxfab.evaluate, WORKSHOP, episodes=3, seed=SEED)
    ours = play(["atcs", "default"]).episodes
    workshop().replay(0)
    return ours | play([jaxfab.as_policy(network, carry=0)]).episodes


def assert_plays_as_evaluated(name, act, carry):
    env = workshop()
    for number in range(3):
        state, timestep = env.replay(number, SEED)
        carried = carry() if callable(carry) else carry
        while not timestep.last():
            action, carried = act(state, timestep, carried)
            assert timestep.observation.action_mask[action]
            state, timestep = env.step(state, action)
        carry = carry if callable(carry) else carried
        assert env.figures(state)._asdict() == {key: row[number] for key, row in evaluation()[name].items()}


def test_a_function_plays_the_same_episodes_in_evaluate_as_in_the_environment():
    act = jax.jit(network)
    assert_plays_as_evaluated("network", lambda _, timestep, carry: act(timestep.observation, carry), int)
    assert len({tuple(figures["idle"]) for figures in evaluation().values()}) == 3


@pytest.mark.parametrize("name", ["atcs", "default"])
def test_our_policies_act_in_the_environment_as_in_evaluate_and_forget_the_last_episode(name):
    actor = jaxfab.as_actor(name, workshop())
    assert_plays_as_evaluated(name, lambda state, _, carry: actor.act(state, carry), actor.init())


def acted(policy):
    """The action's type, by tracing."""
    arrays, state = workshop().arrays, jax.eval_shape(workshop().reset, jax.random.key(0))[0]
    acts = policy.turn_policy
    return jax.eval_shape(lambda *given: acts.act(*given, acts.init(arrays))[0], arrays, state)


def test_a_function_gets_a_key_and_a_carry_if_it_asks():
    def both(observation, carry, key):
        return jax.random.randint(key, (), 0, carry["most"]), carry

    assert acted(jaxfab.as_policy(both, carry={"most": 2})).dtype == np.int32
    assert acted(jaxfab.as_policy(lambda seen, rng, heat=1: jax.random.bits(rng))).dtype == np.int32


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: jaxfab.evaluate(WORKSHOP, [network]), "as_policy first"),
        (lambda: jaxfab.as_policy(network), "first value as carry="),
        (lambda: jaxfab.as_policy(lambda seen, weights, key: 0), r"takes \(observation, weights, key\)"),
        (lambda: acted(jaxfab.as_policy(lambda seen: None)), "not a NoneType"),
        (lambda: acted(jaxfab.as_policy(lambda seen: seen.action_mask)), r"not the shape \(4,\)"),
        (lambda: acted(jaxfab.as_policy(lambda seen: seen.features.max())), "not a float32"),
        (lambda: acted(jaxfab.as_policy(lambda seen, carry: 0, carry=0)), r"\(action, carry\)"),
        (lambda: acted(dispatching_rule(lambda choice: None)), "must return a number"),
        (lambda: acted(dispatching_rule(lambda choice: (choice.due, None))), "must return a number"),
        (lambda: acted(dispatching_rule(lambda choice: jnp.zeros(2))), "must return a number"),
        (lambda: jaxfab.as_actor("edd", workshop(view="parallel")), "view='turn'"),
        (lambda: jaxfab.make(WORKSHOP, shifts=2).replay(0), "without shifts and orders"),
        (lambda: workshop().replay(0.5), "whole number as the episode"),
        (lambda: workshop().jobs(workshop().replay(0, SEED)[0], [0]), "before the episode ends"),
    ],
)
def test_misuse_is_explained(use, cause):
    with pytest.raises(jaxfab.InputError, match=cause):
        use()


@pytest.mark.parametrize(
    ("key", "outside"),
    [
        (lambda c: (c.converts, jnp.log1p(jnp.arange(9.0)[c.step]) + jnp.clip(c.slack // 2, 0, 9)), False),
        (lambda c: jnp.median(jnp.array([c.due, c.slack, c.now])), True),
        (lambda c: jax.debug.print("{}", c.due) or c.due, True),
        (lambda c: jax.lax.cond(c.converts, lambda: jnp.sort(c.due * jnp.arange(3))[0], lambda: c.due), True),
    ],
)
def test_a_rule_runs_outside_the_kernel_only_if_it_must(key, outside):
    assert dispatching_rule(key).turn_policy.outside_kernel == outside


def test_a_played_episode_becomes_a_checked_schedule_and_a_page(tmp_path):
    env = workshop()
    steps = episode(env, env.reset(jax.random.key(0)))
    actions, end = [last_legal(timestep) for _, timestep in steps], steps[-1][0]
    played = env.render(steps[0][0], actions, tmp_path / "episode.html")
    assert len(played.jobs) == end.totals.jobs > 20 and end.totals.repairs > 0
    checked = jaxfab.check_schedule(*played[:3], complete=False)
    assert checked["idle"] > played.figures["idle"]  # the checker knows no repairs
    del checked["earliness"]
    assert checked | {"idle": 0} == pytest.approx(
        {name: played.figures[name] for name in checked} | {"idle": 0}
    )
    page = (tmp_path / "episode.html").read_text(encoding="utf-8")
    assert f'"{played.lots[-1].name}"' in page and "gets stuck" not in page


def test_the_lots_of_an_episode_from_past_books_keep_their_own_work():
    book = [jaxfab.Lot("a", "A", minutes={"cut": 7}, importance=2), jaxfab.Lot("b", "B", units=3, due=90)]
    factory = replace(WORKSHOP, demand=(), books={"week": book})
    state = jax.eval_shape(workshop().reset, jax.random.key(0))[0]
    lots = jaxfab.make(factory)._tasks[0].lots_of(state._replace(book=drawn_episodes(factory, 1).source.pool))
    assert lots == {row: replace(lot, name=f"L{row + 1}", step=1) for row, lot in enumerate(book)}


def test_a_redrawn_future_keeps_the_present_and_plays_to_a_legal_schedule():
    env = workshop()
    steps = episode(env, env.reset(jax.random.key(0)))
    state = steps[len(steps) // 3][0]

    def lots(state, released):
        book = state.book
        chosen = (book.step > 0) & ((book.release <= state.now) == released)
        return sorted(zip(*(column[chosen] for column in (book.step, book.due, book.release)), strict=True))

    futures = jax.device_get([env.redraw(state, jax.random.key(seed))[0] for seed in range(8)])
    for other in futures:
        assert lots(other, True) == lots(state, True) and other.now == state.now
        assert np.array_equal(other.queues.waiting, state.queues.waiting)
        assert other.totals.lots_left == (other.lots.step > 0).sum()
        assert other.totals.steps.left.sum() == env.arrays.steps.to_go[other.lots.step].sum()
        assert other.totals.work_left == other.totals.steps.work_left.sum()
    assert len({tuple(lots(other, False)) for other in futures}) > 5
    assert len({float(other.machines.failure_fraction[0]) for other in futures}) == 8

    first, observation = env.redraw(steps[0][0], jax.random.key(1))
    again = episode(env, (first, steps[0][1]._replace(observation=observation)))
    played = env.jobs(first, [last_legal(timestep) for _, timestep in again])
    releases = {lot.name: lot.release for lot in played.lots}
    assert any(releases[job.lot] > 200 for job in played.jobs)
    chex.assert_trees_all_equal(env.redraw(steps[-1][0], jax.random.key(1))[0], steps[-1][0])


@pytest.mark.parametrize(
    "options", [{"reward": "paper", "auto_reset": True}, {"view": "parallel", "demand": 2}]
)
def test_an_environment_pickles(options):
    env = workshop(**options)
    copy = pickle.loads(pickle.dumps(env))
    assert type(copy) is type(env) and copy.action_spec == env.action_spec
    copy, env = (getattr(each, "unwrapped", each) for each in (copy, env))
    assert (copy._tasks, copy._reward) == (env._tasks, env._reward)

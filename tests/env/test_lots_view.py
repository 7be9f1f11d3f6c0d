"""The shop as a graph, in the environment and as a policy."""

from dataclasses import replace
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfab
from jaxfab import InputError, Lot
from jaxfab.env.observation import squashed
from tests.support.envs import WORKSHOP, episode

KEY, SHOP = np.uint32([0, 1]), replace(WORKSHOP, queue_order="any")
BOOK = (
    *(Lot(f"a{i}", "A", due=100 + i) for i in range(4)),
    Lot("b", "B", due=40, importance=2),
    Lot("later", "A", due=300, release=50),
)
JOB = (5 * 45 + 55) / 13


@cache
def shop():
    return jaxfab.make(SHOP, orders=BOOK, view="lots", reward="tardiness")


def approx(minutes):
    return pytest.approx(np.asarray(squashed(np.float32(minutes) / JOB)), abs=1e-5)


def test_a_turn_by_hand_and_a_lot_that_the_turn_view_does_not_offer():
    env = shop()
    state, timestep = env.reset(KEY)
    seen = timestep.observation
    assert seen.lot_rows.tolist() == [4, 0, 1, 2, 3, -1]  # by release, then by due time
    assert seen.action_mask.tolist() == [True] * 5 + [False, True]
    assert seen.eligible.tolist() == [[True, True, False]] * 5 + [[False] * 3]
    assert seen.minutes[:2] == approx([[30, 30, 0], [25, 25, 0]]) and seen.conversions[0] == approx(
        [10, 10, 0]
    )
    assert seen.steps[:2].tolist() == [[2, 3, 4], [0, 1, -1]] and seen.step_minutes[0] == approx([30, 15, 10])
    assert seen.qualified[:, 2].tolist() == [False, True, False, True, False]
    assert not seen.lots[5].any() and (seen.steps[5] == -1).all()
    b = dict(zip(env.lot_columns, seen.lots[0], strict=True))
    assert np.array([b["slack"], b["work_ahead"], b["minutes_here"]]) == approx([-15, 55, 30]) and b["lost"]

    seen = env.step(state, 3)[1].observation
    a2, saw = (
        dict(zip(names, row, strict=True))
        for names, row in ((env.lot_columns, seen.lots[3]), (env.machine_columns, seen.machines[0]))
    )
    assert np.array([a2["until_ready"], a2["minutes"], saw["until_free"]]) == approx([35, 20, 35])
    assert seen.machine == 1 and not (a2["waiting"] or saw["idle"] or saw["at_turn"])
    assert seen.action_mask.tolist() == [True] + [False] * 5 + [True]  # A's only tool is in use
    assert seen.eligible[3].tolist() == [False, False, True]


def test_the_mask_has_just_the_rows_that_start_their_lots():
    env, random = shop(), np.random.default_rng(0)
    steps = episode(env, env.reset(KEY), lambda x: random.choice(np.flatnonzero(x.observation.action_mask)))
    for state, timestep in steps[:-1]:
        seen = timestep.observation
        for row in range(len(BOOK)):
            after = env.step(state, row)[0]
            assert seen.action_mask[row] == (after.started.lot == row + 1)
    assert not steps[-1][1].observation.lot_mask.any() and steps[-1][1].observation.action_mask[-1]


def last_legal(observation):
    return jnp.argmax(observation.action_mask[:-1] * (observation.lot_rows + 1))


def test_a_function_of_the_view_is_a_policy_that_plays_as_in_the_environment():
    env = shop()
    steps = episode(env, env.reset(KEY), lambda x: last_legal(x.observation))
    played = env.jobs(steps[0][0], [last_legal(timestep.observation) for _, timestep in steps])
    assert [job.lot for job in played.jobs[:2]] == ["b", "a3"]
    # With two rows it sees only the first two of the four that wait.
    whole, cut = (
        jaxfab.schedule(BOOK, SHOP, jaxfab.as_policy(last_legal, view="lots", most_lots=most), effort=0).jobs
        for most in (None, 2)
    )
    assert sorted(whole) == sorted(played.jobs) and [job.lot for job in cut[:2]] == ["b", "a1"]


@pytest.mark.parametrize("policy", ["edd", "default"])
def test_our_policies_teach_in_rows(policy):
    env, actions = shop(), []
    teacher, (first, timestep) = jaxfab.as_actor(policy, env), env.reset(KEY)
    state, carry = first, teacher.init()
    while not timestep.last():
        action, carry = teacher.act(state, carry)
        assert timestep.observation.action_mask[action]
        actions.append(action)
        state, timestep = env.step(state, action)
    assert sorted(env.jobs(first, actions).jobs) == sorted(jaxfab.schedule(BOOK, SHOP, policy, effort=0).jobs)


def test_few_rows_go_to_lots_in_the_shop_and_show_no_draw_that_is_yet_to_happen():
    varied = replace(SHOP, routes=[replace(row, spread=0.5) for row in SHOP.routes])
    small = replace(varied, machines=varied.machines[1:], routes=varied.routes[:2], demand=varied.demand[:1])
    env = jaxfab.make([varied, small], demand=2, view="lots", most_lots=4)
    load, full = env.machine_columns.index("station_load"), 0
    for number, machines in enumerate((3, 2)):
        first = env.reset(KEY, env.default_params.replace(factory=number))
        for state, timestep in episode(env, first, lambda x: last_legal(x.observation))[:-1]:
            seen, other = timestep.observation, jax.device_get(env.redraw(state, KEY)[1])
            assert seen.action_mask[:-1].any() and not (seen.action_mask[:-1] & ~seen.lot_mask).any()
            assert seen.machine_mask.sum() == machines == seen.qualified.any(0).sum()
            full += seen.lot_mask.all()
            for name in ("lots", "lot_rows", "minutes", "conversions", "steps"):
                np.testing.assert_array_equal(getattr(seen, name), getattr(other, name), name)
            np.testing.assert_array_equal(*(np.delete(x.machines, load, 1) for x in (seen, other)))
    assert full > 5


def test_a_function_of_the_state_is_a_policy():
    def last_choice(state):
        return state.turn.choices.action[state.turn.legal - 1]

    plan = jaxfab.schedule(BOOK, WORKSHOP, jaxfab.as_policy(last_choice, view="state"), effort=0)
    assert [job.lot for job in plan.jobs[:2]] == ["b", "a0"]


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: jaxfab.make(SHOP, most_lots=4), "most_lots goes with view='lots'"),
        (lambda: jaxfab.make(SHOP, view="lots", most_lots=0), "most_lots must be"),
        (lambda: jaxfab.as_policy(last_legal, view="graph"), "view must be"),
    ],
)
def test_misuse_is_explained(use, cause):
    with pytest.raises(InputError, match=cause):
        use()

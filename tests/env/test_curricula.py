"""Parameters that change from episode to episode."""

import jax
import numpy as np
import pytest

import jaxfab
from jaxfab import Demand, Factory, InputError, Machine, Release, RouteStep

MACHINES, ROUTES = [Machine("M")], [RouteStep("A", 1, "cut", minutes_per_lot=20)]
CELL = Factory(MACHINES, ROUTES, demand=[Demand("A", 100)], shift_minutes=60, shifts=1)


def harder(key, params):
    return params.replace(demand=params.demand + 1, processing_scale=1 + jax.random.uniform(key))


def test_each_episode_gets_its_own_parameters_up_to_the_most_demand():
    env = jaxfab.make(CELL, demand=1, most_demand=4, auto_reset=harder, reward="late-lots")

    def turn(state, _):
        state, timestep = jax.vmap(env.step, (0, None))(state, 0)
        return state, (timestep, state.episode.params, jax.vmap(env.figures)(state))

    first, _ = jax.vmap(env.reset)(jax.random.split(jax.random.key(0), 2))
    timesteps, params, figures = jax.device_get(jax.lax.scan(turn, first, length=20)[1])
    np.testing.assert_array_equal(figures.ended, timesteps.step_type == 2)
    for slot, ended in enumerate(figures.ended.T):
        assert params.demand[ended, slot][:4].tolist() == [2, 3, 4, 4]
        assert figures.lots[ended, slot][:4] == pytest.approx([200, 300, 400, 400], rel=0.2)
        paid = np.diff(timesteps.reward[:, slot].cumsum()[ended], prepend=0)
        np.testing.assert_array_equal(paid, -figures.weighted_late[ended, slot])
    assert len(set(params.processing_scale[figures.ended])) == figures.ended.sum()


def test_room_for_more_demand_changes_neither_the_usual_demand_nor_a_replay():
    env = jaxfab.make(CELL, demand=1, most_demand=50)  # more rows than evaluate has
    assert env.figures(env.reset(jax.random.key(0))[0]).lots == pytest.approx(100, rel=0.3)
    book = env.replay(0)[0].book
    assert (book.step > 0).sum() == jaxfab.evaluate(CELL, ["edd"], episodes=1).episodes["edd"]["lots"][0]
    assert len(book.row) > 4096 and (np.diff(book.row) == 1).all()
    steady = jaxfab.make(
        Factory(MACHINES, ROUTES, releases=[Release("A", 50)]), most_demand=2, reward="makespan"
    )
    assert steady.arrays.releases.demand == steady.default_params.demand == 1


def test_misuse_is_explained():
    with pytest.raises(InputError, match="most_demand is 2, which is below the demand of 3"):
        jaxfab.make(CELL, demand=3, most_demand=2)
    with pytest.raises(InputError, match="expected params from"):
        jaxfab.make(CELL, auto_reset=lambda key, params: 2.0).reset(jax.random.key(0))
    with pytest.raises(InputError, match=r"replay them in env\.unwrapped"):
        jaxfab.make(CELL, auto_reset=harder).replay(0)

"""Parameters of an episode, and several factories in one environment."""

from dataclasses import replace
from functools import cache

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfab
from jaxfab import Breakdown, Conversion, Lot, Machine, RouteStep
from tests.support.envs import WORKSHOP, episode, last_legal, workshop

KEY = jax.random.key(0)
LARGER = replace(
    WORKSHOP,
    machines=[*WORKSHOP.machines, Machine("S3", "saw"), Machine("O1", "oven")],
    routes=[*WORKSHOP.routes, *(RouteStep("A", step, "bake", minutes_per_lot=4) for step in (3, 4))],
    shifts=4,
    queue_order="any",
    default_demand=2,
)
SLOWER = replace(
    WORKSHOP,
    routes=[replace(row, minutes_per_lot=2 * row.minutes_per_lot) for row in WORKSHOP.routes],
    conversions=[Conversion(30)],
    breakdowns=[Breakdown("saw", 75, 20)],
    default_demand=0.5,
)


@cache
def three():
    return jaxfab.make([LARGER, WORKSHOP, SLOWER])


def played(**changes):
    steps = episode(three(), three().reset(KEY, three().default_params.replace(**changes)))
    return steps, three().figures(steps[-1][0])


def seen(steps):
    return [
        (t.reward, t.observation.time, t.observation.features[t.observation.action_mask]) for _, t in steps
    ]


def test_a_padded_factory_plays_as_it_does_alone():
    (steps, figures), alone = played(factory=1), episode(workshop(), workshop().reset(KEY))
    assert three().num_actions == 3 * 5 + 1 and figures == workshop().figures(alone[-1][0])
    chex.assert_trees_all_close(seen(steps), seen(alone), atol=1e-6)


def test_the_scales_and_the_demand_do_what_other_tables_would():
    steps, figures = played(factory=1, demand=0.5, processing_scale=2, conversion_scale=3, failure_scale=4)
    expected, same = played(factory=2)
    assert figures == same and figures.conversions > 0 and steps[-1][0].totals.repairs > 0
    chex.assert_trees_all_close(seen(steps), seen(expected), atol=1e-6)


def test_an_episode_at_uneven_scales_has_a_checked_schedule():
    steps, _ = played(processing_scale=0.73, conversion_scale=1.26, failure_scale=0)
    factory, _, jobs, _ = three().jobs(steps[0][0], [last_legal(timestep) for _, timestep in steps])
    assert len(factory.machines) == 5 and steps[-1][0].totals.repairs == 0
    assert {job.end - job.start for job in jobs} == {18, 15, 22, 11, 7, 3}
    assert {job.conversion for job in jobs} == {0, 13}


def test_a_state_holds_params_only_if_it_was_reset_with_them():
    env = workshop(view="parallel", auto_reset=True)

    def stepped(demand):
        state, timestep = env.reset(KEY, env.default_params.replace(demand=demand))
        return env.step(state, timestep.observation.available)[0].episode.simulator.params

    assert jax.eval_shape(jax.vmap(stepped), jnp.ones(3)).demand.shape == (3,)
    assert workshop().reset(KEY)[0].params is None


def test_all_factories_get_the_parts_that_one_needs():
    env = jaxfab.make([WORKSHOP, replace(LARGER, routes=[replace(r, lag_minutes=5) for r in LARGER.routes])])
    assert "lags" in env.arrays.rules - workshop().arrays.rules


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"demand": 2.5}, "demand must be from 0 to 2 "),
        ({"demand": "low"}, "demand must be a number"),
        ({"demand": np.ones(2)}, "vmap"),
        ({"failure_scale": np.nan}, "failure_scale must be from 0"),
        ({"factory": 3}, "factory must be from 0 to 2 "),
        ({"factory": 0.5}, "whole number"),
    ],
)
def test_bad_params_are_named(changes, cause):
    with pytest.raises(jaxfab.InputError, match=cause):
        three().reset(KEY, three().default_params.replace(**changes))


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: three().reset(KEY, {"demand": 1}), "default_params"),
        (lambda: three().replay(0), "one factory"),
        (lambda: jaxfab.make([]), "empty"),
        (lambda: jaxfab.make([WORKSHOP, LARGER], view="parallel"), "one factory"),
        (
            lambda: jaxfab.make([WORKSHOP, replace(LARGER, demand=(), books={"b": [Lot("x", "A")]})]),
            "only one",
        ),
    ],
)
def test_misuse_is_explained(use, cause):
    with pytest.raises(jaxfab.InputError, match=cause):
        use()

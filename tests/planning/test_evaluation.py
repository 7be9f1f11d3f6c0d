from dataclasses import replace

import numpy as np
import pytest

import jaxfab
from jaxfab.planning import evaluation
from jaxfab.scenarios.example import example_factory


def test_an_episode_depends_on_its_number_and_seed_alone():
    factory = example_factory()
    few, many, other = (
        jaxfab.evaluate(factory, ["edd"], episodes=count, seed=seed).episodes["edd"]["idle"]
        for count, seed in ((13, 0), (31, 0), (13, 1))
    )
    np.testing.assert_array_equal(few, many[:13])
    assert len(set(many)) == 31
    assert not set(few) & set(other)


def test_policies_are_paired():
    twin = replace(jaxfab.load_policy("edd"), name="twin")
    result = jaxfab.evaluate(example_factory(), ["edd", twin, "lpt"], episodes=10)
    assert result.difference("edd", "twin", "idle") == (0, 0)
    assert result.difference("edd", "lpt", "idle") != (0, 0)
    with pytest.raises(jaxfab.InputError, match="two policies are named 'twin'"):
        jaxfab.evaluate(example_factory(), [twin, twin])


def test_a_cut_draw_is_reported(monkeypatch):
    draw = evaluation.draw_episodes

    def every_fourth_cut(instance, seed, stream, numbers):
        return draw(instance, seed, stream, numbers)._replace(overflow=numbers % 4 == 0)

    monkeypatch.setattr(evaluation, "draw_episodes", every_fourth_cut)
    with pytest.warns(jaxfab.InputWarning, match="3 of 12 episodes"):
        jaxfab.evaluate(example_factory(), ["edd"], episodes=12)


def test_a_larger_demand_affords_fewer_episodes():
    counts = [evaluation.affordable_episodes(example_factory(), d, None, 100_000) for d in (0, 1, 30, 1e6)]
    assert counts[0] == counts[1] == 100 > counts[2] > counts[3] == 2

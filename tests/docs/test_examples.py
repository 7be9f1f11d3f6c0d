"""The examples in docs/examples run, and do what they say."""

import re
import runpy
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from jaxfab import Conversion, Demand, Factory, Machine, RouteStep, check_schedule, schedule

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_the_own_rule_converts_less_than_edd_and_finishes_more():
    evaluation = run("own_rule.py")["evaluation"]
    assert (
        evaluation.difference("thrifty", "edd", "conversions")[0]
        < 0
        < evaluation.difference("thrifty", "edd")[0]
    )


def test_the_factory_in_code_gets_a_legal_schedule():
    made = run("factory_in_code.py")
    assert check_schedule(made["factory"], made["lots"], made["plan"].jobs)["completion_rate"] == 1


PRESS = Factory(
    [Machine("press")],
    [RouteStep(product, 1, "press", minutes_per_lot=10) for product in "ABC"],
    [Conversion(30)],
    demand=[Demand(product, 6, lead_shifts=1) for product in "ABC"],
    shift_minutes=240,
)


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return import_module


def test_the_own_ppo_learns_on_a_curriculum_whose_parameters_change_with_each_episode(example, monkeypatch):
    curriculum = example("curriculum")
    monkeypatch.setattr(curriculum, "FIRST", 0.5)
    monkeypatch.setattr(curriculum, "LAST", 1)
    slots = curriculum.learn([PRESS, replace(PRESS, conversions=[Conversion(40)])], 40)
    for slot in slots:
        assert [episode.params.demand for episode in slot[:3]] == pytest.approx([0.9, 1, 1])
        assert len({episode.params.processing_scale for episode in slot}) == len(slot)
        assert {episode.params.factory for episode in slot} == {0, 1}
    early, late = (np.mean([x.earned for slot in slots for x in slot[part]]) for part in np.s_[1:5, -4:])
    assert late > 1.2 * early


def test_the_attention_network_learns_from_plans_and_plays_a_shop_that_it_has_not_seen(example, monkeypatch):
    imitation = example("imitation")
    monkeypatch.setattr(imitation, "LAYERS", 1)
    monkeypatch.setattr(imitation, "BATCH", 32)
    monkeypatch.setattr(imitation, "EFFORT", 10)
    policy, random = imitation.learn(0, 6), np.random.default_rng(2)
    shops = [imitation.random_shop(random, 6) for _ in range(10)]
    own, rule = (
        sum(schedule(lots, factory, one, effort=0).figures["makespan"] for factory, lots in shops)
        for one in (policy, "lwr")
    )
    assert own < rule


def test_the_tree_search_has_fewer_late_lots_than_its_prior(example, monkeypatch):
    tree_search = example("tree_search")
    monkeypatch.setattr(tree_search, "FUTURES", 8)
    alone, searched = tree_search.compare(replace(tree_search.small_plant(), shifts=2), 4)
    assert searched.sum() < alone.sum()


def test_they_use_public_names_alone():
    manual = (EXAMPLES.parent / "python.md").read_text(encoding="utf-8")
    public = {"jaxfab", *re.findall(r"^\| `(jaxfab\.[\w.]+)`", manual, re.MULTILINE)}
    for path in EXAMPLES.glob("*.py"):
        code = path.read_text(encoding="utf-8")
        modules = re.findall(r"^(?:from|import) (jaxfab(?!\.adapters)[\w.]*)", code, re.MULTILINE)
        assert set(modules) <= public, path.name
        assert not re.findall(r"\._[a-z]\w*", code), path.name

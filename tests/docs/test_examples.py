"""The examples in docs/examples run, and do what they say."""

import runpy
import sys
from pathlib import Path

import numpy as np

from jaxfab import Conversion, Demand, Factory, Machine, RouteStep, check_schedule, write_factory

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


def test_the_own_ppo_learns_to_avoid_conversions(tmp_path, monkeypatch, unoptimised):
    factory = Factory(
        [Machine("press")],
        [RouteStep(product, 1, "press", minutes_per_lot=10) for product in "ABC"],
        [Conversion(30)],
        demand=[Demand(product, 6, lead_shifts=1) for product in "ABC"],
        shift_minutes=240,
    )
    write_factory(factory, tmp_path / "press")
    monkeypatch.setattr(sys, "argv", ["own_ppo.py", str(tmp_path / "press"), "40"])
    curve = run("own_ppo.py")["curve"]
    assert np.mean(curve[-5:]) > 1.2 * np.mean(curve[:5])

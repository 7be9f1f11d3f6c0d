"""The trainer of the bundled policy."""

import sys
from random import Random

import jax
import numpy as np
import pytest

from jaxfab.floor.arrays import RULES
from jaxfab.model.columns import OBJECTIVES
from jaxfab.policies.weights import read_weights
from jaxfab.runs.metrics import read_metrics
from jaxfab.sim.encoding import rules_of


def test_the_families_cover_every_rule_objective_and_queue_order(part):
    rules, objectives, orders = set(), set(), set()
    for family in part("suites.bundled.factories").FAMILIES.values():
        for seed in range(12):
            factory, book, _ = family.draw(Random(f"test {seed}"), seed)
            own = rules_of(factory, book) if book else rules_of(factory)
            assert own <= family.rules
            rules, objectives, orders = (
                rules | own | ({"releases"} if factory.releases else set()),
                objectives | {factory.objective},
                orders | {factory.queue_order},
            )
    assert (rules, objectives, orders) == (set(RULES), set(OBJECTIVES), {"arrival", "any"})


def test_the_best_plays_count_most_and_equal_ones_for_nothing(part):
    leads = part("suites.bundled.samples").leads
    worst, middle, best = leads(np.array([0.1, 0.2, 0.3], np.float32))
    assert best > -worst > -middle > 0
    assert not leads(np.full(4, 0.7, np.float32)).any()


def test_a_run_learns_small_books_and_goes_on_from_its_folder(part, monkeypatch, tmp_path, capsys):
    factories, trainer = part("suites.bundled.factories"), part("suites.bundled.trainer")
    few = {
        "lines": {"draws": 1, "at_once": 1, "validated": 1},
        "shops": {"draws": 4, "at_once": 4, "validated": 6},
    }
    monkeypatch.setattr(trainer, "FAMILIES", {x: factories.FAMILIES[x]._replace(**few[x]) for x in few})
    monkeypatch.setattr(trainer, "ROOM", trainer.ROOM._replace(rows=2**17, turns=2**15))

    def run(flags):
        monkeypatch.setattr(sys, "argv", ["train_bundled.py", "--work", str(tmp_path), *flags.split()])
        part("train_bundled").main()

    run("--rounds 6 --minutes 0 --hidden 8 --epochs 1 --recorded-jobs 500")
    first = read_weights(tmp_path / "policy.npz")
    run("")
    early, late = read_metrics(tmp_path / "curve.csv")
    assert (early["rounds"], late["rounds"]) == (1, 6) and late["shops"] < early["shops"]
    assert not jax.tree.all(jax.tree.map(np.array_equal, first, read_weights(tmp_path / "policy.npz")))
    with pytest.raises(SystemExit):
        run("--hidden 16")
    assert "has hidden 8, not 16" in capsys.readouterr().err

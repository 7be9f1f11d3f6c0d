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


def test_a_groups_directions_change_its_own_choices_and_hardly_the_others(part):
    random = np.random.default_rng(0)
    slopes = random.standard_normal((2, 400, 30), np.float32)
    slopes[0, :, :10] = slopes[1, :, 20:] = 0  # both heed the ten in the middle
    ours, theirs = part("suites.bundled.directions").directions(list(slopes), [5, 8], random)
    assert (ours.shape, theirs.shape) == ((5, 30), (8, 30))
    here, there = (((own @ ours.T) ** 2).sum(1).mean() for own in slopes)
    assert here == pytest.approx(1, rel=0.01) and there < 0.1


def test_each_factorys_gains_count_alike_and_a_disaster_only_a_little_more(part):
    def gains(*costs):
        own = part("suites.bundled.rotation").Practice(0, None, None)
        return part("suites.bundled.evolution").scaled_gains(own, np.array(costs))

    assert gains([0.45, 0.55], [0.55, 0.45]) == pytest.approx(gains([0.01, 0.02], [0.02, 0.01]), rel=0.05)
    better, _, disaster = gains([0.1, 0.12], [0.1, 0.12], [9, 0.1])
    assert 0.5 < better < 1 and disaster == -3


def test_a_run_learns_small_books_and_goes_on_from_its_folder(part, monkeypatch, tmp_path, capsys):
    factories, trainer = part("suites.bundled.factories"), part("suites.bundled.trainer")
    few = {
        "lines": {"draws": 1, "at_once": 1, "validated": 1},
        "shops": {"draws": 4, "at_once": 4, "validated": 6},
    }
    monkeypatch.setattr(trainer, "FAMILIES", {x: factories.FAMILIES[x]._replace(**few[x]) for x in few})
    monkeypatch.setattr(trainer, "ROOM", trainer.ROOM._replace(rows=2**17, turns=2**15))
    monkeypatch.setattr(trainer, "RECORDED", 1)
    for name in ("running", "small"):
        monkeypatch.setitem(factories.GROUPS, name, factories.GROUPS[name]._replace(directions=4))
    for module in ("evolution", "rotation"):
        monkeypatch.setattr(part(f"suites.bundled.{module}"), "FAMILIES", trainer.FAMILIES)

    def run(flags):
        monkeypatch.setattr(sys, "argv", ["train_bundled.py", "--work", str(tmp_path), *flags.split()])
        part("train_bundled").main()

    run("--rounds 6 --evolution-rounds 0 --minutes 0 --hidden 8 --learning-rate 0.05 --recorded-jobs 500")
    first = read_weights(tmp_path / "policy.npz")
    run("")
    early, late = read_metrics(tmp_path / "curve.csv")
    assert (early["rounds"], late["rounds"]) == (1, 6) and late["shops"] < 0.95 * early["shops"]
    assert not jax.tree.all(jax.tree.map(np.array_equal, first, read_weights(tmp_path / "policy.npz")))
    run("--evolution-rounds 2")
    evolved = read_metrics(tmp_path / "curve.csv")[-1]
    assert evolved["rounds"] == 8 and evolved["all"] != late["all"] and "kl" not in evolved
    with pytest.raises(SystemExit):
        run("--hidden 16")
    assert "has hidden 8, not 16" in capsys.readouterr().err

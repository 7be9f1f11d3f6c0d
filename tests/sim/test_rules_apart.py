"""A rule that a factory lacks is absent from its program, and that changes nothing."""

from dataclasses import replace

import numpy as np
import pytest

from jaxfab.check.checker import check_schedule
from jaxfab.floor.arrays import BEYOND_PAPER, FAB_RULES, RULES
from jaxfab.sim.encoding import rules_of
from jaxfab.sim.instance import given_book
from tests.support.factories import random_plant
from tests.support.playing import Game

# Each is a program to compile, so a rule of the paper shares its case with one that it does not touch.
CASES = {
    (): set(),
    ("calendar",): {"hours"},
    ("lags", "after"): {"lags", "precedence", "any_order"},
    ("batches",): {"batches", "tools"},
    ("resources", "convert_ahead"): {"resources", "convert_ahead", "windows"},
}


def with_just(rules, features):
    for seed in range(200):
        order = "any" if "any_order" in rules else "arrival"
        factory, lots = random_plant(seed, features, queue_order=order)
        routes = [row if "tools" in rules else replace(row, tools=None) for row in factory.routes]
        factory = replace(factory, routes=routes, maintenance=factory.maintenance * ("windows" in rules))
        if rules_of(factory, lots) == rules:
            yield factory, lots


@pytest.mark.parametrize("features", CASES)
def test_a_few_rules_play_as_all_do(features):
    rules, played = CASES[features], 0
    every = set(RULES) - FAB_RULES - (set() if rules else BEYOND_PAPER)
    for _, (factory, lots) in zip(range(12), with_just(rules, features), strict=False):
        whole = given_book(factory, lots, rules=every)
        apart = whole._replace(arrays=whole.arrays._replace(**dict.fromkeys(every - rules)))
        games = [Game(factory, instance, played, 0.2) for instance in (whole, apart)]
        jobs = [game.run().jobs(lots) for game in games]
        assert jobs[0] == jobs[1]
        assert games[0].figures() == games[1].figures()
        check_schedule(factory, lots, jobs[1], complete=False)
        played += 1
    assert played == 12


def test_a_factory_gets_only_its_own_rules():
    factory, lots = next(with_just({"lags", "precedence"}, ("lags", "after")))
    arrays = given_book(factory, lots, bucketed=False).arrays
    assert arrays.rules == {"lags", "precedence"}
    assert np.array_equal(arrays.actions, arrays.slots)

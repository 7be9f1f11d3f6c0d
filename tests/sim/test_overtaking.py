"""`queue_order = "any"`: which lots a turn offers, and which each rule takes."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxfab
from jaxfab.model import Factory, Lot, Machine, Maintenance, RouteStep

PRESS = Factory(
    [Machine("M", available=50)], [RouteStep("A", 1, "cut", minutes_per_unit=1)], queue_order="any"
)
LOTS = [
    Lot("lost", "A", 40, due=60, release=0),
    Lot("late-comer", "A", 10, due=500, release=3),
    Lot("rush", "A", 50, due=900, release=2, importance=10),
    Lot("urgent", "A", 30, due=100, release=4),
    Lot("long", "A", 60, due=400, release=1),
]


def taken(factory, policy):
    return [job.lot for job in jaxfab.schedule(LOTS, factory, policy, effort=0).jobs]


@pytest.mark.parametrize(
    ("rule", "order"),
    [
        ("fifo", "lost long rush late-comer urgent"),
        ("edd", "lost urgent long late-comer rush"),
        ("spt", "late-comer urgent lost rush long"),
        ("lpt", "long rush lost urgent late-comer"),
    ],
)
def test_each_rule_picks_by_its_own_key(rule, order):
    assert taken(PRESS, rule) == order.split()
    assert taken(replace(PRESS, queue_order="arrival"), rule) == taken(PRESS, "fifo")


def test_a_short_lot_passes_those_that_do_not_fit_before_maintenance():
    factory = replace(PRESS, maintenance=[Maintenance("M", 85, 15)])
    assert taken(factory, "fifo")[:2] == ["late-comer", "lost"]


def test_a_step_offers_its_first_its_most_urgent_and_its_most_important_lot():
    env = jaxfab.make(PRESS, orders=LOTS)
    state, timestep = env.reset(jax.random.key(0))
    assert timestep.observation.action_mask.tolist() == [True, True, True, False]
    rows = [np.asarray(state.book.row)[env.step(state, action)[0].started.lot] for action in range(3)]
    assert [LOTS[row].name for row in rows] == ["lost", "urgent", "rush"]

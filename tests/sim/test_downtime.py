"""Breakdowns, against the rates that the tables imply."""

from dataclasses import replace

import numpy as np
import pytest

from jaxfab.model import Breakdown, Demand, Factory, Lot, Machine, Maintenance, RouteStep
from jaxfab.sim.instance import drawn_episodes, given_book
from tests.support.playing import Game
from tests.support.recount import assert_nobody_is_forgotten

SHOP = Factory(
    [Machine(f"M{m}", "saw") for m in range(8)],
    [RouteStep("A", 1, "cut", "saw", minutes_per_lot=200)],
    demand=[Demand("A", 10, lead_shifts=1)],
    shift_minutes=1000,
    shifts=60,
)


def repair_share(factory, demand=1.0):
    state = Game(factory, drawn_episodes(factory, demand)).run().state
    return state.totals.repairs / (factory.horizon * len(factory.machines))


@pytest.mark.parametrize("demand", [0, 1, 3])
def test_repairs_take_mttr_over_mtbf_of_the_time_at_any_load(demand):
    factory = replace(SHOP, breakdowns=[Breakdown("", 100, 20)], maintenance=[Maintenance("", 0, 300, 1000)])
    assert repair_share(factory, demand) == pytest.approx(0.2 * 0.7, rel=0.06)  # outside maintenance


@pytest.mark.parametrize(
    ("rows", "share"),
    [
        ([Breakdown("", 100, 10, "cut"), Breakdown("", 20, 10)], 0.1),  # the operation's own rate
        ([Breakdown("saw", 100, 30), Breakdown("", 50, 5)], 0.3),  # the row with most filled cells
        ([Breakdown("saw", 100, 30), Breakdown("", 50, 10, "cut")], 0.2),  # the last among equals
    ],
)
def test_the_row_for_the_present_operation_applies(rows, share):
    assert repair_share(replace(SHOP, breakdowns=rows)) == pytest.approx(share, rel=0.06)


def test_a_machine_without_a_setup_fails_only_by_the_row_without_an_operation():
    factory = replace(SHOP, machines=[*SHOP.machines[:4], *(Machine(f"S{m}") for m in range(4))])
    assert repair_share(replace(factory, breakdowns=[Breakdown("", 50, 10, "cut")])) == pytest.approx(
        0.1, rel=0.06
    )
    assert repair_share(replace(factory, breakdowns=[Breakdown("", 50, 10)])) == pytest.approx(0.2, rel=0.06)


def test_idle_time_leaves_out_repairs_and_maintenance_without_counting_their_overlap_twice():
    factory = replace(SHOP, breakdowns=[Breakdown("", 100, 20)], maintenance=[Maintenance("", 0, 500, 1000)])
    idle = Game(factory, drawn_episodes(factory, 0)).run().figures()["idle"]
    assert idle / (8 * factory.horizon) == pytest.approx(0.5 * 0.8, rel=0.02)


def test_different_policies_meet_the_same_candidate_failures():
    factory = replace(SHOP, breakdowns=[Breakdown("", 300, 20)], shifts=10)
    instance = drawn_episodes(factory, 1)
    eager, erratic = Game(factory, instance).run(), Game(factory, instance, wild=0.9).run()
    other = Game(factory, instance, episode=1).run()
    assert eager.turns() != erratic.turns()
    for column in ("failures", "failure_fraction"):
        ours, theirs, others = (getattr(game.state.machines, column) for game in (eager, erratic, other))
        assert np.array_equal(ours, theirs) and not np.array_equal(ours, others)
    assert eager.state.totals.repairs == erratic.state.totals.repairs > 0


def test_a_given_book_has_no_breakdowns():
    factory = replace(SHOP, breakdowns=[Breakdown("", 10, 5)])
    game = Game(factory, given_book(factory, [Lot(f"L{i}", "A") for i in range(16)])).run()
    assert (game.state.totals.repairs, game.figures()["makespan"]) == (0, 400)


def test_a_failure_in_the_minute_of_an_arrival_does_not_keep_other_machines_from_the_lot():
    factory = replace(SHOP, breakdowns=[Breakdown("M0", 2, 1)])
    game = Game(factory, drawn_episodes(factory, 0.3))
    for shift in range(1, 60):
        assert_nobody_is_forgotten(game.arrays, game.run(shift * 1000 + 1).state)

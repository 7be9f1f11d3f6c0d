"""Small plants with every mix of features, under any actions, against the plain-Python checker."""

from dataclasses import replace
from datetime import datetime, time

import jax
import numpy as np
import pytest

from jaxfab import InputError, make
from jaxfab.check.checker import check_schedule
from jaxfab.floor.arrays import FAB_RULES, RULES
from jaxfab.floor.timing import slack
from jaxfab.model import (
    Breakdown,
    Conversion,
    Demand,
    Factory,
    Lot,
    Machine,
    OpenHours,
    Resource,
    RouteStep,
    limits,
)
from jaxfab.sim.instance import drawn_episodes, given_book
from jaxfab.sim.scoring import stuck
from tests.support.factories import random_plant, random_shop
from tests.support.playing import Game

SEEDS = range(192)  # every mix three times
DAY_SHIFT = {"start": datetime(2030, 1, 14, 8), "calendar": [OpenHours("*", "Mon-Fri", time(8), time(16))]}


@pytest.fixture(autouse=True)
def short_calendars(monkeypatch):
    monkeypatch.setattr(
        limits, "CALENDAR", 200 * 1440
    )  # ten years of each would be most of these tests' time


def played(factory, lots, seed=0, wild=0.0):
    return Game(factory, given_book(factory, lots, rules=set(RULES) - FAB_RULES), seed, wild).run()


@pytest.mark.parametrize("drawn", [random_plant, random_shop])
def test_any_actions_give_a_legal_schedule_with_the_checkers_figures(drawn):
    for seed in SEEDS:
        roomy = seed // 64 % 3 == 0
        factory, lots = drawn(seed, roomy=roomy)
        game = played(factory, lots, seed, (0.0, 0.3, 1.0)[seed % 3])
        found, checked = game.figures(), check_schedule(factory, lots, game.jobs(lots), complete=False)
        assert game.state.done and not (roomy and stuck(game.state)), seed
        # The estimates for lots that wait for unfinished ones may differ.
        names = ("completion_rate", "conversions", "idle") if stuck(game.state) else found
        names = set(names) - {"cycle_time"}  # the checker's ends at the horizon
        assert {name: found[name] for name in names} == pytest.approx({n: checked[n] for n in names}), seed


def test_unused_rules_change_no_schedule():
    for seed in range(30):
        factory, lots = random_plant(seed, features=())
        plain = Game(factory, given_book(factory, lots), seed, 0.3).run()
        assert plain.state.deadlines is None
        assert played(factory, lots, seed, 0.3).jobs(lots) == plain.jobs(lots), seed


def test_no_machine_waits_for_a_decision_point_to_open_or_to_get_a_resource():
    for seed in SEEDS[:64]:
        factory, lots = random_plant(seed, roomy=True, maintenance=(), conversion_limit=None)
        routes = [
            replace(row, tools=None, when_closed=row.when_closed.replace("avoid", "pause"))
            for row in factory.routes
        ]
        often, seldom = (
            played(replace(factory, routes=routes, decision_minutes=minutes), lots).jobs(lots)
            for minutes in (1, 100_000)
        )
        assert often == seldom, seed


def test_drawn_episodes_with_breakdowns_are_legal():
    for seed in SEEDS[:32]:
        factory, _ = random_plant(seed * 2 + 1, breakdowns=[Breakdown("*", 200, 30)], shifts=12)
        factory = replace(factory, demand=[Demand(product, 0.6, units=20) for product in factory.products])
        game = Game(factory, drawn_episodes(factory, 1), seed, 0.2, seed).run()
        lots = game.drawn_lots()
        checked = check_schedule(game.factory, lots, game.jobs(lots), complete=False)
        assert game.figures()["conversions"] == checked["conversions"], seed


@pytest.mark.parametrize("when_closed", ["pause", "run"])
def test_a_lone_lots_slack_is_the_open_time_by_which_it_may_be_put_off(when_closed):
    routes = [
        RouteStep("A", 1, "paint", "M", minutes_per_lot=200, lag_minutes=720),
        RouteStep("A", 2, "bake", "M", minutes_per_lot=600, when_closed=when_closed, lag_minutes=30),
    ]
    factory, due = Factory([Machine("M")], routes, **DAY_SHIFT), 8 * 1440 + 100
    game = Game(factory, given_book(factory, [Lot("a", "A", due=due)]))
    spare = int(jax.jit(slack)(game.arrays, game.state, np.int32(1), np.int32(1), np.int32(0)))
    for more, on_time in ((1, True), (2, False)):
        release = factory.calendars[0].advance(0, spare + more) - 1
        assert (
            played(factory, [Lot("a", "A", due=due, release=release)]).figures()["completion_rate"] == on_time
        )


def test_a_part_is_due_when_its_whole_must_begin():
    routes = [RouteStep(name, 1, "make", minutes_per_lot=100) for name in ("Leg", "Table")]
    factory = Factory([Machine("M")], routes, **DAY_SHIFT)
    lots = [Lot("leg", "Leg"), Lot("table", "Table", due=1440 + 60, after=["leg"])]
    state = Game(factory, given_book(factory, lots)).state
    assert state.plant.lots.due[list(state.book.row[1:]).index(0) + 1] == 480 - 40


def test_a_run_takes_the_waiting_lots_of_its_batch_unless_they_make_its_first_late():
    routes = [
        RouteStep(name, 1, "bake", minutes_per_unit=1, batch=batch) for name, batch in ("Ax", "Bx", "Cy")
    ]
    factory = Factory([Machine("Oven", capacity=3)], routes, queue_order="any")
    lots = [Lot("a", "A", 10, due=30), Lot("long", "A", 31, due=40), Lot("b", "B", 30), Lot("c", "C", 5)]
    runs = (played(factory, lots, seed).jobs(lots) for seed in range(30))
    jobs = next(jobs for jobs in runs if jobs[0].lot == "a")
    assert [(job.lot, job.end) for job in jobs if job.start == 0] == [("a", 30), ("b", 30)]


def test_lots_that_leave_a_run_of_no_length_are_each_counted_once():
    routes = [RouteStep("A", 1, "dip", "Bath"), RouteStep("A", 2, "dry", "Rack", minutes_per_lot=10)]
    factory = Factory([Machine("Bath", capacity=2), Machine("Rack", available=50)], routes)
    lots = [Lot("first", "A", step=2), Lot("a", "A", release=5), Lot("b", "A", release=5)]
    assert Game(factory, given_book(factory, lots)).run(20).state.queues.waiting[2] == 3


def test_a_conversion_ahead_may_lie_before_the_night():
    factory = Factory(
        [Machine("M")],
        [RouteStep("A", 1, "cut", minutes_per_lot=10)],
        [Conversion(90)],
        convert_ahead=True,
        **DAY_SHIFT,
    )
    lots = [Lot("a", "A", release=1440 + 30)]
    (job,) = played(factory, lots).jobs(lots)
    assert (job.begin, job.conversion, job.start) == (480 - 60, 90, 1440 + 30)


@pytest.mark.parametrize(
    ("capacity", "needs", "cause"), [(2, (), "M has a capacity of 2"), (1, ["mould"], "A needs mould")]
)
def test_the_parallel_view_refuses_runs_and_resources(capacity, needs, cause):
    routes = [RouteStep("A", 1, "cut", minutes_per_lot=10, needs=needs)]
    factory = Factory([Machine("M", capacity=capacity)], routes, resources=[Resource("mould")])
    with pytest.raises(InputError, match=cause):
        make(factory, view="parallel", orders=[Lot("a", "A")])

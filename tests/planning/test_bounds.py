import math
from dataclasses import replace
from datetime import datetime, time

import pytest

from jaxfab.check.checker import Bounds, verdict
from jaxfab.model import Conversion, Factory, Lot, Machine, Maintenance, OpenHours, Resource, RouteStep
from jaxfab.planning.bounds import lower_bounds
from jaxfab.sim.instance import given_book
from tests.support.brute_force import best_figures, random_book
from tests.support.small_plants import BruteForce, small_plant

PRESS = Factory([Machine("press")], [RouteStep(product, 1, "press", minutes_per_unit=1) for product in "AB"])


def bounds_of(factory, lots):
    arrays, source = given_book(factory, lots, bucketed=False)
    return lower_bounds(factory, lots, arrays, source.book)


def test_no_schedule_beats_a_bound_and_many_meet_it():
    met = []
    for seed in range(60):
        book = random_book(seed, most_jobs=5)
        bounds, least = bounds_of(*book), best_figures(*book)[1]
        for name in ("weighted_late", "weighted_tardiness", "makespan"):
            assert getattr(bounds, name) <= least[name], (seed, name)
        met.append(bounds.weighted_late == least["weighted_late"] > 0)
    assert sum(met) >= 10


@pytest.mark.parametrize("seed", range(24))
def test_no_schedule_of_a_small_plant_beats_a_bound(seed):
    factory, lots = small_plant(seed, most_jobs=3)
    bounds = bounds_of(factory, lots)
    for objective, least in zip(("late-lots", "tardiness", "makespan"), bounds[1:], strict=True):
        force = BruteForce(replace(factory, objective=objective), lots)
        assert force.best(known=(least - 0.01,)) == (math.inf,), objective


def test_lots_that_share_a_machine_cannot_all_be_on_time():
    lots = [
        Lot(name, "A", 40, due=100, importance=weight)
        for name, weight in zip("abcd", (3, 1, 2, 0.5), strict=True)
    ]
    assert bounds_of(PRESS, lots) == Bounds(
        late_lots=2, weighted_late=1.5, weighted_tardiness=50, makespan=160
    )


def test_short_lots_that_are_due_late_do_not_hide_tardiness():
    lots = [Lot(str(i), "A", 100 if i < 2 else 1, due=100 if i < 2 else 900) for i in range(4)]
    assert bounds_of(PRESS, lots).weighted_tardiness == 100


def test_maintenance_and_first_conversions_count():
    factory = replace(
        PRESS, conversions=[Conversion(10)], maintenance=[Maintenance("press", 50, 25, every=75)]
    )
    assert bounds_of(factory, [Lot(str(i), product, 20) for i, product in enumerate("AABB")]).makespan == 125


def test_a_setup_that_an_earlier_step_makes_is_not_counted_again():
    routes = [RouteStep("A", 1, "cut", minutes_per_lot=10), RouteStep("A", 2, "cut", "1", minutes_per_lot=10)]
    factory = Factory([Machine("1"), Machine("2")], routes, [Conversion(50)])
    assert bounds_of(factory, [Lot("a", "A")]).makespan == 70


def test_one_tool_keeps_a_second_machine_from_helping():
    factory = Factory([Machine("1"), Machine("2")], [RouteStep("A", 1, "press", minutes_per_lot=30, tools=1)])
    assert bounds_of(factory, [Lot(str(i), "A", due=60) for i in range(3)]) == Bounds(1, 1, 30, 90)


@pytest.mark.parametrize(
    ("late", "tardiness", "makespan", "expected"),
    [
        (
            1,
            20,
            100,
            "This plan is optimal in late lots, tardiness and makespan. With any plan at least 1 lot must",
        ),
        (1, 20, 110, "is optimal in late lots and tardiness."),
        (1, 20, 110, "The makespan is at least 100 minutes; this plan's is 110, 10.0% more."),
        (
            2,
            25,
            100,
            "at least 1 lot must be late; this has 2. Tardiness is at least 20 minutes; this plan's is 25.",
        ),
    ],
)
def test_the_verdict_says_what_is_proved(late, tardiness, makespan, expected):
    figures = {
        "completion_rate": 1 - late / 2,
        "weighted_late": late,
        "weighted_tardiness": tardiness,
        "makespan": makespan,
    }
    text = " ".join(verdict(PRESS, [Lot(name, "A", due=9) for name in "ab"], figures, Bounds(1, 1, 20, 100)))
    assert expected in text and ("optimal" in text) == (late == 1)


def day_shift(*routes, machines=("1",), **tables):
    """Open from 08:00 to 16:00, and minute 0 is Monday's opening."""
    hours = [OpenHours("", "Mon-Fri", time(8), time(16))]
    machines = [Machine(m) if isinstance(m, str) else m for m in machines]
    return Factory(machines, routes, start=datetime(2030, 1, 14, 8), calendar=hours, **tables)


def step(product="A", number=1, minutes=300, machines="", **cells):
    return RouteStep(product, number, f"op{number}", machines, minutes_per_lot=minutes, **cells)


@pytest.mark.parametrize(
    ("factory", "count", "makespan"),
    [
        (day_shift(step()), 2, 1440 + 120),
        (day_shift(step(minutes=480)), 6, 7 * 1440 + 480),
        (day_shift(step(when_closed="run")), 2, 600),
        (day_shift(step(minutes=900, when_closed="run")), 2, 1440 + 421),
        (day_shift(step(), step(number=2, when_closed="avoid")), 1, 1440 + 300),
        (day_shift(step(lag_minutes=600), step(number=2, lag_minutes=5)), 1, 1440 + 305),
        (day_shift(step(minutes=100), machines=[Machine("oven", capacity=4)]), 5, 200),
        (day_shift(step(needs=["mould"]), machines="123", resources=[Resource("mould", 2)]), 4, 1440 + 120),
    ],
)
def test_the_makespan_counts_the_plants_rules(factory, count, makespan):
    assert bounds_of(factory, [Lot(str(i), "A") for i in range(count)]).makespan == makespan


def test_a_lot_waits_for_its_parts():
    factory = day_shift(step(minutes=100, machines="1"), step("B", minutes=50, machines="2"), machines="12")
    lots = [Lot("top", "B", due=140, after=["a", "b"]), Lot("a", "A"), Lot("b", "A")]
    assert bounds_of(factory, lots) == Bounds(1, 1, 10, 250)


def test_one_setter_converts_one_machine_at_a_time():
    routes = [step(product, minutes=10, needs=["setter"]) for product in "ABC"]
    setter = [Resource("setter", 1, "conversion")]
    factory = day_shift(*routes, machines="123", conversions=[Conversion(60)], resources=setter)
    assert bounds_of(factory, [Lot(name, name, due=70) for name in "ABC"]) == Bounds(2, 2, 180, 190)


@pytest.mark.parametrize(("ahead", "makespan"), [(False, 260), (True, 230)])
def test_a_conversion_may_come_before_the_lot(ahead, makespan):
    routes = step(minutes=100, machines="1"), step(number=2, minutes=100, machines="2")
    factory = day_shift(*routes, machines="12", conversions=[Conversion(30)], convert_ahead=ahead)
    assert bounds_of(factory, [Lot("a", "A")]).makespan == makespan

from dataclasses import replace
from datetime import date, datetime, time

import pytest
from hypothesis import given, settings

from jaxfab.check.checker import check_schedule
from jaxfab.check.diagnosis import explain_stuck, refuse_impossible, summary, warnings_for
from jaxfab.common.errors import InputError
from jaxfab.files.reading import read_factory
from jaxfab.model import (
    Breakdown,
    Conversion,
    Demand,
    Factory,
    Holiday,
    Job,
    Lot,
    Machine,
    Maintenance,
    OpenHours,
    Release,
    Resource,
    RouteStep,
)
from jaxfab.scenarios.example import example_factory
from tests.support.factories import random_plant, small_factories
from tests.support.sample import FACTORY, dispatch

ONE = Factory(
    [Machine("M", "Lathe", "A", "x")],
    [RouteStep(product, 1, "x", "M", 1) for product in "ABC"],
    conversion_limit=30,
    shift_minutes=100,
)


def refusal(factory, *lots):
    try:
        refuse_impossible(factory, lots)
    except InputError as error:
        return str(error)
    return ""


def test_a_setup_is_impossible_only_without_a_detour_through_other_lots():
    factory = replace(ONE, conversions=[Conversion(40, "", "A", "", "C")])
    assert "c at step 1 (C at x): M needs a conversion of 40 minutes from A at x" in refusal(
        factory, Lot("c", "C")
    )
    assert not refusal(factory, Lot("c", "C"), Lot("b", "B"))


def test_losing_a_tool_is_a_way_out_of_a_setup():
    routes = [RouteStep("A", 1, "x", "", 1, 0, 1), RouteStep("C", 1, "x", "M", 1)]
    factory = replace(
        ONE, machines=[*ONE.machines, Machine("N")], routes=routes, conversions=[Conversion(40, "", "A")]
    )
    assert not refusal(factory, Lot("a", "A"), Lot("c", "C"))


def test_a_job_must_fit_a_gap_that_is_still_to_come():
    factory = replace(ONE, maintenance=[Maintenance("M", 200, 10, 100), Maintenance("M", 250, 10, 100)])
    assert not refusal(factory, Lot("early", "A", 200), Lot("short", "A", 40, release=999))
    message = refusal(factory, Lot("early", "A", 41), Lot("late", "A", 41, release=160))
    assert "\n  late at step 1" in message and "41 minutes for late" in message and message.endswith("is 40")


def test_a_calendar_too_long_to_unroll_is_still_judged():
    factory = replace(ONE, maintenance=[Maintenance("M", 0, 1, every) for every in (99_991, 99_989, 97)])
    assert not refusal(factory, Lot("a", "A", 96))
    assert "is 96" in refusal(factory, Lot("a", "A", 97))


@settings(max_examples=80)
@given(small_factories())
def test_a_book_that_can_be_finished_is_never_refused_and_others_are_explained(drawn):
    factory, lots = drawn
    jobs = dispatch(factory, lots)
    if len(jobs) < sum(len(factory.steps_left(lot)) for lot in lots):
        assert " at step " in explain_stuck(factory, lots, jobs)
        return
    assert not refusal(factory, *lots)
    if check_schedule(factory, lots, jobs)["completion_rate"] == 1:
        assert not [line for line in warnings_for(factory, lots) if "on time" in line or "capacity" in line]


def test_a_stuck_floor_is_explained_from_the_setups_now_held():
    lots, jobs = [Lot("b", "B", 5), Lot("a", "A", 75), Lot("a2", "A")], [Job("b", "B", 1, "x", "M", 0, 0, 5)]
    factory = replace(ONE, conversions=[Conversion(40, "", "B")])
    assert explain_stuck(factory, lots, jobs).splitlines()[1] == (
        "  a, a2 at step 1 (A at x): M needs a conversion of 40 minutes from B at x, "
        "above the conversion_limit of 30"
    )
    assert warnings_for(factory) == [
        "M cannot leave the setup B at x: every conversion from it is above the conversion_limit of 30"
    ]
    factory = replace(factory, conversion_limit=None, maintenance=[Maintenance("", 10, 10, 100)])
    assert "115 minutes for a, 40 of them to convert" in explain_stuck(factory, lots, jobs)


def test_overload_by_demand_counts_maintenance():
    factory = replace(ONE, demand=[Demand("A", 2, 0.5, 60), Demand("B", 1, 1, 40)])
    assert warnings_for(factory) == []
    (line,) = warnings_for(replace(factory, maintenance=[Maintenance("", 0, 10, 100)]))
    assert line.startswith("machine type Lathe is loaded above") and "needs 100" in line and "has 90" in line


def test_overload_by_a_book_and_hopeless_lots():
    lots = [Lot("a", "A", 60, 100), Lot("b", "B", 60, 100), Lot("c", "C", 30, 500, 471), Lot("d", "C", 900)]
    overload, hopeless = warnings_for(ONE, lots)
    assert "due by minute 100 need 120 minutes" in overload
    assert hopeless.startswith("lot c cannot be on time") and "finishes at minute 501" in hopeless


def test_endless_maintenance_is_warned_of():
    assert (
        "never ends after minute 5" in warnings_for(replace(ONE, maintenance=[Maintenance("M", 5, 9, 9)]))[0]
    )


def test_summary():
    assert summary(FACTORY) == {"products": 2, "operations": 2, "machines": 3, "out_degree": 0.5}


def test_the_example_uses_every_table_and_draws_no_warning():
    factory = example_factory()
    lots = factory.books["book"]
    assert all([factory.conversions, factory.maintenance, factory.breakdowns, factory.demand])
    assert warnings_for(factory) == warnings_for(factory, lots) == []
    assert check_schedule(factory, lots, dispatch(factory, lots))["lots"] == 12


@pytest.mark.parametrize("name", ["tiny", "pcb"])
def test_reference_books_are_not_refused(shared, name):
    factory = read_factory(shared / "factories" / name)
    assert {refusal(factory, *lots) for lots in factory.books.values()} == {""}


def test_a_machine_that_no_route_uses_is_named():
    routes = [RouteStep("A", 1, "cut", "saw", minutes_per_lot=5)]
    (warning,) = warnings_for(Factory([Machine("S1", "saw"), Machine("Exported on Monday")], routes))
    assert "no route names 'Exported on Monday'" in warning


DAYS = replace(
    ONE,
    conversion_limit=None,
    start=datetime(2030, 1, 14, 8),
    calendar=[OpenHours("*", "Mon-Fri", time(8), time(16))],
)


def with_routes(factory, **columns):
    return replace(factory, routes=[replace(row, **columns) for row in factory.routes])


def test_a_conversion_counts_unless_another_job_can_do_it_first():
    nights = Maintenance("M", 480, 960, 1440)
    factory = replace(ONE, conversion_limit=None, conversions=[Conversion(60)], maintenance=[nights])
    assert "510 minutes for b, 60 of them to convert, but its longest gap" in refusal(
        factory, Lot("b", "B", 450)
    )
    assert not refusal(factory, Lot("a", "A", 450))
    assert warnings_for(factory, [Lot("a", "A", 450)]) == []
    lots = [Lot("b", "B", 450), Lot("short", "B", 420)]
    assert not refusal(factory, *lots)
    assert "lot b fits at step 1 only on a machine that is already set up" in warnings_for(factory, lots)[0]
    oven = with_routes(replace(factory, machines=[Machine("M", "", "A", "x", capacity=2)]), batch="hot")
    assert not refusal(oven, Lot("b", "B", 450), Lot("a", "A"))


def test_a_job_that_avoids_closing_needs_a_stretch_that_holds_it():
    factory = with_routes(replace(DAYS, conversions=[Conversion(30)]), when_closed="avoid")
    assert not refusal(factory, Lot("a", "A", 480), Lot("b", "B", 450))
    assert "avoid, but its longest open stretch is 480" in refusal(factory, Lot("a", "A", 481))
    assert "481 minutes for b, 30 of them to convert" in refusal(factory, Lot("b", "B", 451))
    overtime = replace(
        factory, calendar=[*DAYS.calendar, OpenHours("M", date(2030, 1, 16), time(16), time(18))]
    )
    assert not refusal(overtime, Lot("a", "A", 600))
    assert refusal(overtime, Lot("a", "A", 600, release=3 * 1440))


def test_a_pause_that_always_meets_maintenance():
    factory = replace(DAYS, maintenance=[Maintenance("M", 900, 30, 1440)])
    assert not refusal(factory, Lot("a", "A", 480))
    assert "pauses included, meets maintenance" in refusal(factory, Lot("a", "A", 481))
    assert not refusal(with_routes(factory, when_closed="run"), Lot("a", "A", 900))
    assert "meets maintenance" in refusal(with_routes(factory, when_closed="run"), Lot("a", "A", 901))


def test_a_machine_that_never_opens():
    factory = replace(DAYS, holidays=[Holiday("M", date(2000, 1, 1), date.max)])
    assert refusal(factory, Lot("a", "A")).endswith("M is never open")
    assert warnings_for(factory) == ["calendar: M is never open"]


def test_work_that_outlasts_a_calendar_of_dates():
    factory = replace(
        DAYS, calendar=[OpenHours("M", date(2030, 1, day), time(8), time(16)) for day in (14, 15)]
    )
    assert warnings_for(factory) == ["calendar: M is never open after Tue 15 Jan 2030 16:00"]
    assert not refusal(factory, Lot("a", "A", 500), Lot("b", "A", 460))
    assert "has only 960 open minutes for it" in refusal(factory, Lot("a", "A", 961))
    assert "never open after Tue" in refusal(factory, Lot("a", "A", release=1920))
    assert "has 960 minutes in open hours, but the lots need 1,000" in refusal(
        factory, Lot("a", "A", 500), Lot("b", "A", 500)
    )
    assert not refusal(with_routes(factory, when_closed="run"), Lot("a", "A", 1000), Lot("b", "A", 5000))


def test_capacity_counts_open_hours_ovens_and_resources():
    lots = [Lot(name, "A", 400, due=1920) for name in "abc"]
    (line,) = warnings_for(DAYS, lots)
    assert "due by Tue 15 Jan 2030 16:00 need 20.0 hours" in line and line.endswith("has 16.0 in open hours")
    assert warnings_for(replace(DAYS, machines=[Machine("M", capacity=2)]), lots) == []
    two = with_routes(
        replace(DAYS, machines=[Machine("M"), Machine("N")], resources=[Resource("mould")]), machines=""
    )
    assert warnings_for(two, lots) == []
    (line,) = warnings_for(with_routes(two, needs="mould"), lots)
    assert line.startswith("resource mould is loaded above") and "has 16.0" in line


def test_a_lot_is_hopeless_through_closed_hours_lags_and_the_lots_that_it_waits_for():
    lots = [Lot("whole", "B", 100, due=1600, after=["part"]), Lot("part", "A", 450)]
    assert warnings_for(DAYS, lots) == []
    (line,) = warnings_for(with_routes(DAYS, lag_minutes=70), lots)
    assert line.startswith("lot whole cannot be on time") and "finishes at Tue 15 Jan 2030 10:50" in line


def test_a_plant_that_cannot_get_stuck_is_never_refused():
    for seed in range(64):
        factory, lots = random_plant(seed, roomy=True)
        assert not refusal(factory, *lots), seed


def test_a_wait_limit_is_set_against_the_lags_and_the_lots_of_every_release():
    routes = [
        RouteStep("A", 1, "x", "M", 1, lag_minutes=5, max_wait_minutes=25, max_wait_to=3),
        *(RouteStep("A", number, "x", "M", 1) for number in (2, 3)),
    ]
    factory = replace(ONE, routes=routes, releases=[Release("A", 999, units=21), Release("A", 999, units=20)])
    (line,) = warnings_for(factory)
    assert line.startswith("routes: max_wait_minutes at step 1 of A is 25") and line.endswith("at least 26")
    assert warnings_for(factory, [Lot("a", "A", 20), Lot("past it", "A", 99, step=2)]) == []


@pytest.mark.parametrize(
    ("change", "share"),
    [
        (dict(default_demand=1.5), "120%"),
        (dict(maintenance=[Maintenance("M", 0, 50, 100)]), "160%"),
        (dict(maintenance=[Maintenance("M", 0, 45, every_units=60)]), "200%"),
        (dict(breakdowns=[Breakdown("M", 100, 36)]), "125%"),
        (dict(routes=[RouteStep("A", 1, "x", "M", 1, rework=0.5)]), "120%"),
    ],
)
def test_overload_by_releases_counts_what_takes_time(change, share):
    factory = replace(ONE, releases=[Release("A", 100, units=80)])
    assert warnings_for(factory) == []
    (line,) = warnings_for(replace(factory, **change))
    assert f"the releases overload machine type Lathe, which would be busy {share} of its time" in line

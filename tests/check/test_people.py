"""Shifts, amounts, choices, working days and loads, in schedules that are written out."""

from dataclasses import replace
from datetime import date, datetime, time

import pytest

from jaxfab import (
    Conversion,
    Factory,
    Holiday,
    InputError,
    Job,
    Lot,
    Machine,
    Maintenance,
    OpenHours,
    Resource,
    RouteStep,
    Violation,
    check_schedule,
)
from jaxfab.check.diagnosis import refuse_impossible, warnings_for
from jaxfab.check.timeline import Timeline, daily_lists, fill_by_type, load_by_resource
from jaxfab.check.trials import larger_factories

MONDAY, DAY = datetime(2030, 1, 14, 8), 1440
EARLY, LATE = ("Mon-Fri", time(8), time(16)), ("Mon-Fri", time(16), time(0))


def shop(needs, resources, minutes=60, when_closed="pause", **more):
    routes = [RouteStep("Pin", 1, "turn", minutes_per_lot=minutes, needs=needs, when_closed=when_closed)]
    return Factory([Machine("L1"), Machine("L2")], routes, resources=resources, start=MONDAY, **more)


def checked(factory, *jobs):
    """Each job is a machine, a start, an end, and keywords."""
    made = [
        Job(f"lot{i}", "Pin", 1, "turn", machine, 0, start, end)._replace(**dict(*more))
        for i, (machine, start, end, *more) in enumerate(jobs)
    ]
    return check_schedule(factory, [Lot(job.lot, "Pin") for job in made], made)


def test_a_job_pauses_while_its_operator_is_away():
    factory = shop(["Anna"], [Resource("Anna", 1, "work", *EARLY)], minutes=600)
    assert checked(factory, ("L1", 0, DAY + 120))["makespan"] == DAY + 120
    with pytest.raises(Violation, match="so it ends at 1560, not 600"):
        checked(factory, ("L1", 0, 600))
    with pytest.raises(Violation, match="begins at minute 480, when Anna is not there"):
        checked(factory, ("L1", 480, 2 * DAY + 120))


def test_the_count_is_that_of_each_minute():
    factory = shop(
        ["Operator"], [Resource("Operator", 2, "work", *EARLY), Resource("Operator", 1, "work", *LATE)]
    )
    checked(factory, ("L1", 420, 480), ("L2", 420, 480))
    checked(factory, ("L1", 420, 480), ("L2", 450, 510))
    with pytest.raises(Violation, match="at minute 480, but there is only 1, and L1 holds one until 481"):
        checked(factory, ("L1", 421, 481), ("L2", 450, 510))


@pytest.mark.parametrize(("during", "legal"), [("work", True), ("job", False)])
def test_a_paused_job_holds_what_is_not_only_for_work(during, legal):
    hours = [OpenHours("L1", *EARLY), OpenHours("L2", *LATE)]
    factory = shop(["Operator"], [Resource("Operator", during=during)], calendar=hours)
    jobs = ("L1", 450, DAY + 30), ("L2", 480, 540)
    if legal:
        assert checked(factory, *jobs)["makespan"] == DAY + 30
    else:
        with pytest.raises(Violation, match="needs Operator at minute 480"):
            checked(factory, *jobs)


def test_only_the_conversion_waits_for_a_setter():
    factory = shop(["Setter"], [Resource("Setter", 1, "conversion", *EARLY)], conversions=[Conversion(30)])
    checked(factory, ("L1", 480, 540, {"conversion": 30}))
    checked(factory, ("L1", DAY + 10, DAY + 70, {"conversion": 30, "begin": 460}))
    with pytest.raises(Violation, match="processing starts at 1450, not 490"):
        checked(factory, ("L1", 490, 550, {"conversion": 30}))


def test_a_job_names_whom_it_takes_or_gets_one_who_is_free():
    factory = shop(["Anna or Ben"], [Resource("Anna"), Resource("Ben"), Resource("Carl")])
    checked(factory, ("L1", 0, 60), ("L2", 0, 60))
    with pytest.raises(Violation, match="needs Ben at minute 0"):
        checked(factory, ("L1", 0, 60, {"resources": "Ben"}), ("L2", 0, 60, {"resources": "Ben"}))
    with pytest.raises(Violation, match="it takes Carl, but needs Anna, or Ben"):
        checked(factory, ("L1", 0, 60, {"resources": "Carl"}))


def test_two_of_three_fitters_leave_too_few():
    factory = shop(["2 x Fitter"], [Resource("Fitter", 3)])
    with pytest.raises(Violation, match=r"needs 2 x Fitter at minute 30, .* only 3, and L1 holds 2 until 60"):
        checked(factory, ("L1", 0, 60), ("L2", 30, 90))
    jobs = [Job("a", "Pin", 1, "turn", "L1", 0, 0, 60)]
    assert load_by_resource(Timeline(factory, [Lot("a", "Pin")], jobs)) == {"Fitter": pytest.approx(2 / 3)}
    assert "one more Fitter" in larger_factories(factory, [Lot("a", "Pin")], jobs)


def test_calendar_and_holidays_may_name_a_resource():
    saturday = OpenHours("Anna", date(2030, 1, 19), time(8), time(12))
    away = [Holiday("Anna", date(2030, 1, 15))]
    for resource, hours in (
        (Resource("Anna"), [OpenHours("Anna", *EARLY)]),
        (Resource("Anna", 1, "work", *EARLY), []),
    ):
        factory = shop(["Anna"], [resource], calendar=[*hours, saturday], holidays=away)
        pool = factory.staffing.pools["Anna"]
        assert pool.during == "work" and factory.calendars[0].next_open(600) == 600
        assert [(first // DAY, last - first) for first, last, _ in pool.counts(0, 7 * DAY)] == [
            *((day, 480) for day in (0, 2, 3, 4)),
            (5, 240),
        ]


def test_a_name_that_looks_like_a_choice_is_still_a_name():
    factory = shop(["Tip or Nozzle", "2 x Clamp"], [Resource("Tip or Nozzle"), Resource("2 x Clamp")])
    assert not factory.staffing.people


@pytest.mark.parametrize(
    ("needs", "resources", "cause"),
    [
        (["4 x Fitter"], [Resource("Fitter", 3)], "asks for more than there ever is at once: 3 of Fitter"),
        (["Anna or Bem"], [Resource("Anna"), Resource("Ben")], "unknown resource 'Bem'; did you mean 'Ben'"),
        (["0 x Anna"], [Resource("Anna")], "asks for none of Anna"),
        (
            ["Anna"],
            [Resource("Anna", days="daily")],
            "column from: is empty, but hours need days, from and to",
        ),
        (["Anna"], [Resource("Anna", 1, "job", *EARLY), Resource("Anna", 1, "work", *LATE)], "given both"),
        (
            ["Anna"],
            [Resource("Anna", 1, "work", *EARLY)] * 2,
            "duplicate resource 'Anna' with the same hours",
        ),
    ],
)
def test_needs_that_cannot_be_met_are_refused(needs, resources, cause):
    with pytest.raises(InputError, match=cause):
        shop(needs, resources)


def test_a_book_that_the_peoples_hours_rule_out_is_explained():
    anna, lots = [Resource("Anna", 1, "work", *LATE)], [Lot("a", "Pin", due=DAY), Lot("b", "Pin", due=DAY)]
    with pytest.raises(InputError, match="L1 needs Anna, but is never open when they are there"):
        refuse_impossible(shop(["Anna"], anna, calendar=[OpenHours("*", *EARLY)]), lots)
    with pytest.raises(InputError, match="for 500 minutes in one stretch"):
        refuse_impossible(shop(["Anna"], anna, minutes=500, when_closed="avoid"), lots)
    (warning,) = warnings_for(shop(["Anna"], anna, minutes=300), lots)
    assert "resource Anna is loaded above its capacity" in warning and "it has 8.0 in open hours" in warning


@pytest.mark.parametrize(
    ("sent", "days", "back"),
    [
        ("2030-03-28 13:10", 1, "2030-03-29 13:10"),
        ("2030-03-29 13:10", 1, "2030-04-02 13:10"),  # over a change of the clocks, and a holiday
        ("2030-03-30 03:00", 2, "2030-04-03 03:00"),  # from a Saturday
        ("2030-03-30 00:00", 1, "2030-04-03 00:00"),  # Friday's midnight
    ],
)
def test_a_lag_in_working_days_keeps_the_time_of_day(sent, days, back):
    factory = Factory(
        [Machine("Dock")],
        [RouteStep("Cap", 1, "plate", lag_days=days)],
        calendar=[OpenHours("*", *EARLY)],
        holidays=[Holiday("*", date(2030, 4, 1))],
        start=MONDAY,
        timezone="Europe/Berlin",
    )
    end = factory.clock.minute(datetime.fromisoformat(sent))
    lag = factory.lag_after(Job("a", "Cap", 1, "plate", "Dock", 0, end, end))
    assert factory.clock.date(end + lag) == datetime.fromisoformat(back) and lag >= factory.steps[0].least_lag


def test_an_oven_holds_its_kilograms():
    routes = [RouteStep("Gear", 1, "harden", minutes_per_lot=60, minutes_per_unit=1, size=10)]
    factory = Factory([Machine("Oven", capacity_units=500)], routes)

    def batch(end, *units):
        lots = [Lot(f"L{i}", "Gear", n) for i, n in enumerate(units)]
        return lots, [Job(lot.name, "Gear", 1, "harden", "Oven", 0, 0, end) for lot in lots]

    check_schedule(factory, *batch(80, 20, 20, 10))
    check_schedule(factory, *(alone := batch(3 * 60 + 120, 120)))
    assert daily_lists(Timeline(factory, *alone))[0].notes == "in 3 loads"
    assert fill_by_type(Timeline(factory, *alone)) == {"Oven": pytest.approx(0.8)}
    with pytest.raises(Violation, match="holds 510 units, more than the capacity_units of 500"):
        check_schedule(factory, *batch(80, 20, 20, 11))
    with pytest.raises(Violation, match="more lots than the capacity of 2"):
        check_schedule(
            replace(factory, machines=[Machine("Oven", capacity=2, capacity_units=500)]), *batch(61, 1, 1, 1)
        )
    with pytest.raises(InputError, match="min_batch: cannot be kept on Oven"):
        replace(factory, routes=[replace(routes[0], min_batch=2)])


def test_earliness_cycle_time_and_the_buffer_by_hand():
    routes = [RouteStep("Pin", 1, "turn", minutes_per_lot=60)]
    factory = Factory([Machine("L")], routes, maintenance=[Maintenance("L", 190, 500)], buffer_minutes=100)
    lots = [
        Lot("a", "Pin", due=500),
        Lot("b", "Pin", due=150, importance=2),
        Lot("c", "Pin", due=170, release=20),
    ]
    jobs = [Job(lot.name, "Pin", 1, "turn", "L", 0, 60 * i, 60 * i + 60) for i, lot in enumerate(lots)]
    figures = check_schedule(replace(factory, queue_order="any"), lots, jobs)
    assert (figures["earliness"], figures["cycle_time"]) == (440 + 30, pytest.approx((60 + 120 + 160) / 3))
    assert figures["buffer_used"] == 2 * 70 + 100 + (
        100 - 4 * 10
    )  # lot c also ends just before the maintenance

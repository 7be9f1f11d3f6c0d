"""Each rule of an ordinary plant, on schedules worked out by hand."""

from dataclasses import replace
from datetime import date, datetime, time

import pytest

from jaxfab import Conversion, Factory, Job, Lot, Machine, Maintenance, OpenHours, Resource, RouteStep
from jaxfab.check.checker import Violation, check_schedule

MONDAY = datetime(2030, 1, 14, 8)
DAYS = {"start": MONDAY, "calendar": [OpenHours("*", "Mon-Fri", time(8), time(16))]}
A, B, C = (Lot(name, "P") for name in "abc")


def job(lot, machine, begin, conversion, start, end, step=1, product="P"):
    return Job(lot, product, step, "x", machine, conversion, start, end, begin)


def step(minutes, machines="", number=1, product="P", **columns):
    return RouteStep(product, number, "x", machines, minutes_per_unit=minutes, **columns)


def shop(*routes, machines="M", conversion=0, **tables):
    machines = [Machine(name) if isinstance(name, str) else name for name in machines]
    return Factory(machines, routes, [Conversion(conversion)], **tables)


def refused(cause, factory, lots, *jobs):
    with pytest.raises(Violation, match=cause):
        check_schedule(factory, lots, jobs)


def test_a_job_pauses_while_its_machine_is_closed():
    factory = shop(step(600), conversion=30, **DAYS)
    figures = check_schedule(factory, [A], [job("a", "M", 0, 30, 30, 1590)])
    assert (figures["makespan"], figures["idle"]) == (1590, 960 - 630)
    refused("600 open minutes, so it ends at 1590, not 630", factory, [A], job("a", "M", 0, 30, 30, 630))
    refused(
        "begins at minute 480, when the machine is closed", factory, [A], job("a", "M", 480, 30, 1470, 3030)
    )
    check_schedule(factory, [A], [job("a", "M", 470, 30, 1460, 3020)])
    check_schedule(factory, [A], [job("a", "M", 450, 30, 1440, 3000)])
    refused("processing starts at 1440, not 480", factory, [A], job("a", "M", 450, 30, 480, 3000))
    refused("processing starts at 30, not 40", factory, [A], job("a", "M", 0, 30, 40, 1600))


def test_a_pause_may_not_meet_maintenance_nor_outlast_the_calendar():
    factory, long_job = shop(step(600), **DAYS), job("a", "M", 0, 0, 0, 1560)
    refused(
        "maintenance from minute 700", replace(factory, maintenance=[Maintenance("M", 700, 5)]), [A], long_job
    )
    one_day = [OpenHours("M", date(2030, 1, 14), time(8), time(16))]
    refused("never open for 600 more", replace(factory, calendar=one_day), [A], long_job)


def test_a_job_may_run_on_unattended_but_not_its_conversion():
    factory = shop(step(600, when_closed="run"), conversion=30, **DAYS)
    assert check_schedule(factory, [A], [job("a", "M", 440, 30, 470, 1070)])["idle"] == 960 - 40
    refused("takes 600 minutes, not 1560", factory, [A], job("a", "M", 0, 30, 30, 1590))
    refused("processing starts at 1460, not 500", factory, [A], job("a", "M", 470, 30, 500, 1100))


def test_a_job_that_avoids_closing_fits_one_stretch_with_its_conversion():
    factory = shop(step(100, when_closed="avoid"), conversion=30, **DAYS)
    check_schedule(factory, [A], [job("a", "M", 350, 30, 380, 480)])
    refused("closes at minute 480", factory, [A], job("a", "M", 351, 30, 381, 481))
    refused("closes at minute 480", factory, [A], job("a", "M", 450, 30, 1440, 1540))


def test_a_lag_holds_the_lot_and_not_the_machine_and_delays_the_finish():
    routes = step(10, "M", lag_minutes=50), step(10, "N", lag_minutes=5), step(10, number=2, lag_minutes=7)
    factory, lots = shop(*routes, machines="MN"), [replace(A, due=70)]
    first, second = job("a", "M", 0, 0, 0, 10), job("a", "M", 60, 0, 60, 70, step=2)
    figures = check_schedule(factory, lots, [first, second])
    assert (figures["makespan"], figures["tardiness"]) == (77, 7)
    early = job("a", "M", 15, 0, 15, 25, step=2)
    refused("reaches step 2 at 60", factory, lots, first, early)
    check_schedule(factory, lots, [first._replace(machine="N"), early])
    assert check_schedule(factory, lots, [], complete=False)["makespan"] == factory.horizon + 15 + 17


def test_a_lot_is_released_when_those_that_it_waits_for_are_finished():
    factory, lots = shop(step(10, lag_minutes=5), machines="MN"), [replace(A, after=["b", "c"]), B, C]
    parts = job("b", "M", 0, 0, 0, 10), job("c", "M", 10, 0, 10, 20)
    assert check_schedule(factory, lots, [*parts, job("a", "N", 25, 0, 25, 35)])["makespan"] == 40
    refused("reaches step 1 at 25", factory, lots, *parts, job("a", "N", 20, 0, 20, 30))
    refused("waits for lot c", factory, lots, *parts, job("a", "N", 5, 0, 5, 15))


OVEN = shop(
    step(60, batch="hot"),
    step(90, product="Q", batch="hot", lag_minutes=5),
    step(60, product="R"),
    machines=[Machine("M", capacity=2)],
    conversion=20,
)


def test_a_run_takes_as_long_as_its_longest_lot_and_converts_once():
    lots = [A, Lot("q", "Q"), B]
    a, q, b = (
        job("a", "M", 0, 20, 20, 110),
        job("q", "M", 0, 20, 20, 110, 1, "Q"),
        job("b", "M", 110, 0, 110, 170),
    )
    figures = check_schedule(OVEN, lots, [a, q, b])
    assert (figures["conversions"], figures["idle"]) == (1, OVEN.horizon - 170)
    assert check_schedule(OVEN, lots, [a, b, q._replace(conversion=0)]) == figures
    refused("conversion takes 20 minutes, not 0", OVEN, lots, q, a, b)  # the first row gives the setup
    refused("takes 90 minutes, not 60", OVEN, lots, a._replace(end=80), q._replace(end=80))
    refused("whose conversion is 20", OVEN, lots, a, q._replace(conversion=5))
    refused("which begins at minute 0", OVEN, lots, a, q._replace(begin=3))
    refused("busy until 80", OVEN, lots, a._replace(end=80), q)


def test_a_run_holds_the_first_lots_of_one_batch_that_have_arrived_up_to_the_capacity():
    a, b, c = (job(name, "M", 0, 20, 20, 80) for name in "abc")
    check_schedule(OVEN, [A, B], [b, a])
    refused("row 4.*capacity of 2", OVEN, [A, B, C], a, b, c)
    refused("lot b is ahead", OVEN, [A, B, C], a, c)
    refused("reaches step 1 at 1", OVEN, [A, replace(B, release=1)], a, b)
    refused("batch name is x of R and not x of hot", OVEN, [A, Lot("b", "R")], a, b._replace(product="R"))
    refused("already finished", OVEN, [A], a, a)
    refused("busy until 80", replace(OVEN, machines=[Machine("M")]), [A, B], a, b)


def test_a_run_follows_its_strictest_lot_and_holds_one_of_each_resource():
    routes = (
        step(600, batch="hot", when_closed="run", needs="rack"),
        step(9, product="Q", batch="hot", needs="rack"),
    )
    factory = shop(*routes, machines=[Machine("M", capacity=2)], resources=[Resource("rack")], **DAYS)
    lots, a, q = [A, Lot("q", "Q")], job("a", "M", 0, 0, 0, 1560), job("q", "M", 0, 0, 0, 1560, 1, "Q")
    check_schedule(factory, lots, [a, q])
    refused("ends at 1560, not 600", factory, lots, a._replace(end=600), q._replace(end=600))


def test_runs_of_no_length_may_follow_each_other():
    factory = shop(step(0), step(0, number=2), machines=[Machine("M", capacity=2)])
    jobs = [job(name, "M", 0, 0, 0, 0, number) for number in (1, 2) for name in "abc"]
    assert check_schedule(factory, [A, B, C], jobs)["makespan"] == 0


def test_a_resource_is_held_through_the_job_and_its_pauses():
    late = [OpenHours("M", "daily", time(8), time(16))]
    factory = shop(
        step(500, needs="mould"), machines="MN", resources=[Resource("mould")], start=MONDAY, calendar=late
    )
    first = job("a", "M", 0, 0, 0, 1460)
    check_schedule(factory, [A, B], [first, job("b", "N", 1460, 0, 1460, 1960)])
    night = job("b", "N", 600, 0, 600, 1100)
    refused("needs mould at minute 600.* only 1, and M holds one until 1460", factory, [A, B], first, night)
    check_schedule(replace(factory, resources=[Resource("mould", 2)]), [A, B], [first, night])


def test_a_setter_is_held_only_through_a_conversion():
    setter = [Resource("setter", during="conversion")]
    factory = shop(step(100, needs="setter"), machines="MN", conversion=30, resources=setter)
    first = job("a", "M", 0, 30, 30, 130)
    check_schedule(factory, [A, B], [first, job("b", "N", 30, 30, 60, 160)])
    refused("needs setter at minute 29", factory, [A, B], first, job("b", "N", 29, 30, 59, 159))
    set_up = replace(factory, machines=[Machine("M"), Machine("N", "", "P", "x")])
    check_schedule(set_up, [A, B], [first, job("b", "N", 5, 0, 5, 105)])


def test_converting_ahead_needs_the_lot_only_by_the_start():
    routes = step(20, "M"), step(60, "N", number=2)
    factory = Factory([Machine("M"), Machine("N")], routes, [Conversion(90, "N")], convert_ahead=True, **DAYS)
    cut, mill = job("a", "M", 70, 0, 70, 90), job("a", "N", 0, 90, 90, 150, step=2)
    assert check_schedule(factory, [A], [mill, cut])["makespan"] == 150
    check_schedule(factory, [A], [cut, job("a", "N", 0, 90, 100, 160, step=2)])
    refused("next step at minute 0 is 1", replace(factory, convert_ahead=False), [A], mill, cut)
    refused(
        "starts at minute 90, but the lot reaches step 2 at 91",
        factory,
        [A],
        mill,
        job("a", "M", 71, 0, 71, 91),
    )
    refused("starts at 90, not 89", factory, [A], cut, job("a", "N", 0, 90, 89, 149, step=2))
    refused("starts at minute 500, when", factory, [A], cut, job("a", "N", 0, 90, 500, 1500, step=2))


def test_converting_ahead_no_lot_starts_before_those_ahead_have_begun():
    factory = shop(step(10), machines="MN", conversion=30, convert_ahead=True)
    second = job("b", "N", 0, 30, 30, 40)
    check_schedule(factory, [A, B], [second, job("a", "M", 30, 30, 60, 70)])
    refused("lot a is ahead", factory, [A, B], second, job("a", "M", 31, 30, 61, 71))

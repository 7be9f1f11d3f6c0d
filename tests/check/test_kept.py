from dataclasses import replace
from datetime import date, datetime, time

import pytest

from jaxfab.check.changes import LotChange, changes_from
from jaxfab.check.checker import Violation, check_schedule
from jaxfab.check.kept import Kept
from jaxfab.common.errors import InputError, InputWarning
from jaxfab.model import (
    Conversion,
    Factory,
    FixedJob,
    Holiday,
    Job,
    Lot,
    Machine,
    Maintenance,
    OpenHours,
    Resource,
    RouteStep,
)

STEPS = {1: ("cut", "Saw"), 2: ("mill", "Mill")}
SHOP = Factory(
    [Machine("Saw"), Machine("Mill")],
    [RouteStep(product, step, *STEPS[step], 1) for product in "AB" for step in STEPS],
    [Conversion(10, "Saw")],
    queue_order="any",
)
LOTS = [Lot("a", "A", 50, due=120), Lot("b", "B", 50, due=200), Lot("c", "B", 50, due=200)]


def job(lot, step, start, conversion=0):
    return Job(lot, "A" if lot == "a" else "B", step, *STEPS[step], conversion, start, start + 50)


PLAN = [
    job("a", 1, 10, 10),
    job("a", 2, 60),
    job("b", 1, 70, 10),
    job("b", 2, 120),
    job("c", 1, 120),
    job("c", 2, 170),
]
OVEN = Factory([Machine("Oven", capacity=2)], [RouteStep("A", 1, "bake", minutes_per_unit=1)])
TRAYS = [Lot("a", "A", 50), Lot("b", "A", 30), Lot("c", "A", 30)]
RUN = [Job(name, "A", 1, "bake", "Oven", 0, 0, 50) for name in "ab"]


def keep(now=0, until=0, fixed=(), factory=SHOP, lots=LOTS, previous=PLAN):
    return Kept(factory, lots, previous, [FixedJob(*row) for row in fixed], now, max(now, until))


def names(jobs):
    return " ".join(sorted(f"{job.lot}{job.step}" for job in jobs))


def released(kept):
    return names(release.job for release in kept.released)


@pytest.mark.parametrize(
    ("now", "until", "expected"), [(0, 0, ""), (60, 0, "a1"), (61, 0, "a1 a2 b1"), (0, 61, "a1 a2 b1")]
)
def test_what_begins_before_the_end_of_the_freeze_is_kept(now, until, expected):
    kept = keep(now, until)
    assert names(kept.jobs.values()) == expected and set(kept.jobs.values()) <= set(PLAN)


def test_maintenance_releases_a_frozen_job_and_the_rest_of_its_lot():
    kept = keep(30, 500, factory=replace(SHOP, maintenance=[Maintenance("Saw", 130, 20)]))
    assert [(release.job, release.cause) for release in kept.released] == [
        (PLAN[4], "Saw is in maintenance from minute 130 to minute 150"),
        (PLAN[5], "it waits for step 1 of lot c, which is planned again"),
    ]


def test_a_holiday_releases_frozen_jobs():
    factory = replace(SHOP, start=datetime(2030, 1, 14, 22), holidays=[Holiday("Mill", date(2030, 1, 15))])
    kept = keep(30, 500, factory=factory)
    assert released(kept) == "b2 c2" and kept.released[0].cause == "Mill is closed at Tue 15 Jan 2030 00:00"


def test_a_job_under_way_stops_for_a_breakdown_and_is_exempt():
    factory = replace(SHOP, maintenance=[Maintenance("Saw", 30, 20)])
    kept = keep(30, factory=factory)
    with pytest.warns(InputWarning, match=r"lot a on Saw .* stops while .* ends at minute 80"):
        kept.warn_of_doubts()
    later = [job._replace(start=job.start + 20 * (job is not PLAN[0]), end=job.end + 20) for job in PLAN]
    marked = kept.marked(later)
    assert list(kept.jobs.values()) == later[:1] and names(job for job in marked if job.exempt) == "a1"
    assert check_schedule(factory, LOTS, marked)["makespan"] == 240


@pytest.mark.parametrize(
    ("tables", "lots"),
    [
        ({}, [replace(LOTS[0], units=80), *LOTS[1:]]),
        ({}, [replace(LOTS[0], release=30), *LOTS[1:]]),
        ({}, [replace(LOTS[0], step=2), *LOTS[1:]]),
        ({}, [replace(LOTS[0], after=["b"]), *LOTS[1:]]),
        ({"conversions": [Conversion(20, "Saw")]}, LOTS),
        ({"routes": [*SHOP.routes, RouteStep("A", 0, "wash", "Saw", 1)]}, LOTS),
        ({"routes": SHOP.routes[1:]}, LOTS),
        ({"machines": [Machine("Saw", available=40), Machine("Mill")]}, LOTS),
        ({"machines": [Machine("New", "Saw"), Machine("Mill")]}, LOTS),
    ],
)
def test_the_past_stays_whatever_has_changed(tables, lots):
    factory = replace(SHOP, **tables)
    marked = keep(121, factory=factory, lots=lots).marked(PLAN)
    assert marked == PLAN and check_schedule(factory, lots, marked)["makespan"] == 220
    with pytest.raises(Violation):
        check_schedule(factory, lots, PLAN)


def test_a_lot_that_is_released_after_now_has_not_begun():
    kept = keep(30, 61, lots=[replace(LOTS[0], release=100), *LOTS[1:]])
    assert [tuple(release) for release in kept.released] == [
        (PLAN[0], "its lot is released at minute 100"),
        (PLAN[1], "it waits for step 1 of lot a, which is planned again"),
    ]


def test_a_conversion_ahead_is_given_up_if_its_lot_has_a_new_step_first():
    factory = replace(SHOP, routes=[*SHOP.routes, RouteStep("A", 0, "wash", "Mill", 1)], convert_ahead=True)
    assert (released(keep(5, factory=factory)), released(keep(11, factory=factory))) == ("a1", "")


def test_a_longer_lag_does_not_hold_up_a_lot_that_has_gone_on():
    routes = [RouteStep("A", step, "cut", "Saw", 1, lag_minutes=500 * (step == 1)) for step in (1, 2, 3)]
    jobs = [Job("a", "A", step, "cut", "Saw", 0, 50 * step, 50 * step + 50) for step in (1, 2, 3)]
    marked = keep(120, factory=Factory([Machine("Saw")], routes), lots=LOTS[:1], previous=jobs).marked(jobs)
    assert names(job for job in marked if job.exempt) == "a2"


def test_a_job_may_have_run_before_a_lag_was_over_but_not_before_the_step():
    factory = replace(SHOP, routes=[replace(row, lag_minutes=500) for row in SHOP.routes])
    kept = keep(80, fixed=[("a", 2, "Mill", 65, 115)], factory=factory)
    assert kept.jobs["a", 2] == job("a", 2, 65)
    with pytest.raises(InputError, match="clashes with step 1 of lot a"):
        keep(80, fixed=[("a", 2, "Mill", 55, 105)], factory=factory)


def test_other_jobs_are_checked_against_an_exempt_one():
    longer = PLAN[0]._replace(end=65, exempt="it ran so")
    with pytest.raises(Violation, match=r"lot a, machine Mill.*reaches step 2 at 65"):
        check_schedule(SHOP, LOTS, [longer, *PLAN[1:]])


def test_a_frozen_job_gets_the_conversion_that_a_dropped_lot_spared_it():
    kept = keep(30, 500, lots=LOTS[::2])
    assert kept.jobs["c", 1] == job("c", 1, 120, 10) and not kept.released
    assert released(keep(115, 500, lots=LOTS[::2])) == "c1 c2"


def test_a_setup_that_left_with_its_lot_is_warned_of():
    lots = [LOTS[0], Lot("d", "A", 50)]
    jobs = [*PLAN[:2], Job("d", "A", 1, "cut", "Saw", 0, 120, 170)]
    with pytest.warns(InputWarning, match=r"Saw last ran lot b.* takes 10 minutes, not 0"):
        keep(120, lots=lots).warn_of_lost_setups(PLAN, jobs)


def test_a_job_that_overran_releases_what_cannot_have_begun():
    kept = keep(90, fixed=[("a", 1, "Saw", 10, 80), ("c", 1, "Saw", 100)])
    assert released(kept) == "a2 b1"
    assert list(kept.jobs.values()) == [PLAN[0]._replace(end=80), job("c", 1, 100, 10)]


def test_a_promise_displaces_a_frozen_job():
    assert released(keep(30, 100, fixed=[("c", 1, "Saw", 100)])) == "b1"


def test_a_promise_ends_by_the_calendar():
    hours = [OpenHours("", "daily", time(8), time(9))]
    factory = replace(SHOP, start=datetime(2030, 1, 14, 8), calendar=hours)
    own = keep(fixed=[("a", 1, "Saw", 1444 + 1440)], factory=factory, previous=()).jobs["a", 1]
    assert (own.begin, own.conversion, own.end) == (1440 + 54, 10, 2884 + 50)


@pytest.mark.parametrize(
    ("now", "fixed", "message"),
    [
        (0, [("a", 1, "Saw", 20), ("b", 1, "Saw", 60)], "two fixed.*lot a .*lot b .*both need Saw"),
        (0, [("a", 1, "Saw", 20), ("b", 1, "Saw", 75)], "two fixed.*lot a .*lot b .*with the conversion"),
        (
            0,
            [("a", 1, "Saw", 20), ("a", 2, "Mill", 60)],
            "step 1 of lot a .*step 2 of lot a .*before minute 70",
        ),
        (0, [("a", 2, "Mill", 40)], "lot a cannot reach step 2 before minute 50"),
        (0, [("a", 1, "Saw", 5)], "conversion of 10 min would begin before minute 0"),
        (30, [("c", 1, "Saw", 40)], "lot c .*clashes with step 1 of lot a .*has begun"),
        (30, [("c", 2, "Mill", 20, 30)], "step 1 of lot c comes before it"),
        (0, [("a", 1, "Saw", 980)], "Saw is in maintenance"),
    ],
)
def test_fixed_jobs_that_cannot_hold_are_refused(now, fixed, message):
    with pytest.raises(InputError, match=message):
        keep(now, fixed=fixed, factory=replace(SHOP, maintenance=[Maintenance("Saw", 1000, 5)]))


def test_fixed_jobs_cannot_share_one_operator():
    routes = [replace(row, needs=["operator"]) for row in SHOP.routes]
    factory = replace(SHOP, routes=routes, resources=[Resource("operator")])
    with pytest.raises(InputError, match=r"two fixed.*lot a .*lot b .*needs operator"):
        keep(fixed=[("a", 2, "Mill", 100), ("b", 1, "Saw", 130)], factory=factory)


def test_a_run_is_fixed_and_released_as_one():
    def oven(**more):
        return keep(**{"factory": OVEN, "lots": TRAYS, "previous": RUN, **more})

    assert {job.end for job in oven(now=60, fixed=[("b", 1, "Oven", 5, 70)]).jobs.values()} == {70}
    promised = [(name, 1, "Oven", 100) for name in "abc"]
    assert {job.end for job in oven(fixed=promised[:2]).jobs.values()} == {150}
    assert released(oven(until=1, factory=replace(OVEN, maintenance=[Maintenance("Oven", 40, 5)]))) == "a1 b1"
    with pytest.raises(InputError, match="more lots than the capacity"):
        oven(fixed=promised)


def test_what_changed():
    lots = [LOTS[0], replace(LOTS[2], due=210), Lot("d", "B", 50)]
    jobs = [
        job("a", 1, 10),
        job("a", 2, 1440),
        job("c", 1, 70),
        job("c", 2, 120),
        job("d", 1, 120),
        job("d", 2, 170),
    ]
    changes = changes_from(PLAN, SHOP, lots, jobs)
    assert changes.newly_late == [LotChange("a", 120, 110, 1490)]
    assert changes.saved == [LotChange("c", 210, 220, 170)]
    assert changes.new == [LotChange("d", None, None, 220)]
    assert changes.dropped == ["b"] and changes.moved == [(PLAN[1], jobs[1])]
    at_night = replace(SHOP, start=datetime(2030, 1, 14, 22))
    assert names(move.after for move in changes_from(PLAN, at_night, lots, jobs).moved) == "a2 c1"

"""What really ran, and what the tables show cannot have. The cases have more."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta

import pytest

import jaxfab
from jaxfab import (
    Factory,
    Holiday,
    InputError,
    InputWarning,
    Lot,
    Machine,
    Maintenance,
    OpenHours,
    Resource,
    RouteStep,
)
from jaxfab.cli import main
from tests.support.factories import random_shop

pytestmark = pytest.mark.filterwarnings("ignore::jaxfab.InputWarning")
SHOP = Factory(
    [Machine("Lathe"), Machine("Mill")],
    [
        RouteStep("Shaft", 10, "turn", "Lathe", minutes_per_unit=6),
        RouteStep("Shaft", 20, "mill", "Mill", minutes_per_unit=3),
    ],
    calendar=[OpenHours("*", "Mon-Fri", time(8), time(16))],
    start=datetime(2030, 1, 14, 8),
    queue_order="any",
)
BOOK = [Lot("A", "Shaft", 20, due=600), Lot("B", "Shaft", 100, due=6000)]


@pytest.fixture(scope="module")
def monday():
    plan = jaxfab.schedule(BOOK, SHOP, "edd")
    assert times(plan) == {
        ("A", 10): (0, 120),
        ("A", 20): (120, 180),
        ("B", 10): (120, 1680),
        ("B", 20): (1680, 2940),
    }
    return plan


def times(plan):
    return {(job.lot, job.step): (job.start, job.end) for job in plan.jobs}


def again(previous, now, factory=SHOP, lots=BOOK, **options):
    plan = jaxfab.schedule(lots, factory, "edd", previous=previous, now=now, **options)
    jaxfab.check_schedule(factory, [replace(lot, after=()) for lot in lots], plan.jobs)
    return plan


def test_a_job_stops_for_a_holiday_once_however_often_it_is_planned_again(monday):
    closed = replace(SHOP, holidays=[Holiday("*", date(2030, 1, 15))])
    with pytest.warns(InputWarning, match="step 10 of lot B .* stops while .* ends at Wed 16 Jan 2030 12:00"):
        plan = again(monday, 300, closed)
    assert times(plan)["B", 10] == (120, 3120) and plan.assumed == 3
    assert again(plan, 400, closed).jobs == plan.jobs


def test_an_outage_since_before_now_stops_its_job_and_nothing_has_followed_that(monday):
    down = replace(SHOP, maintenance=[Maintenance("Lathe", 60, 240)])
    plan = again(monday, 200, down)
    assert (
        times(plan)["A", 10] == (0, 360) and min(times(plan)[key][0] for key in (("A", 20), ("B", 10))) == 360
    )
    assert plan.assumed == 1 and len(plan.changes.released) == 2


def test_a_lot_whose_material_is_yet_to_come_has_not_begun(monday):
    with pytest.warns(InputWarning, match="lot A is released after now"):
        plan = again(monday, 200, lots=[replace(BOOK[0], release=4320), BOOK[1]])
    assert times(plan)["A", 10] == (4320, 4440)


def test_an_mes_export_is_the_whole_past(monday, tmp_path):
    record = tmp_path / "mes.csv"
    record.write_text(
        "Work Order,Operation,Work Center,Actual Start,Actual End,Yield\n"
        "A,10,Lathe,2030-01-14 08:30,2030-01-14 10:45,20\n"
        "old,20,Mill,2030-01-11 09:00,2030-01-11 10:00,5\n"
        "b,turn,lathe,2030-01-14 11:00,,50\n"
    )
    plan = again(monday, 1440, actual=record)
    assert times(plan) == {
        ("A", 10): (30, 165),
        ("B", 10): (180, 1740),
        ("A", 20): (1440, 1500),
        ("B", 20): (1740, 3000),
    }
    assert plan.assumed == 0


@pytest.mark.parametrize(("now", "end"), [(100, 1560), (2000, 2000)])
def test_without_done_a_job_has_worked_since_its_start(now, end):
    assert times(again(None, now, actual=[("B", 10, "Lathe", 0)]))["B", 10] == (0, end)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (("A", 10, "Lathe", 0, 500), "row 1, column end: .* is after now; .* --fixed"),
        (("A", 30, "Lathe", 0, 50), r"Shaft has no step 30; its steps are 10 \(turn\)"),
        (("A", 10, "Lathe", 0, None, 21), "is 21, but lot A has only 20 units"),
        (("C", 10, "Lathe", 0), "'C' is under way, but not in the book"),
        (("A", 20, "Mill", 0, 60), "the recorded step 20 of lot A .* step 10 of lot A comes before it"),
    ],
)
def test_a_faulty_record_is_refused(row, cause):
    with pytest.raises(InputError, match=cause):
        again(None, 100, actual=[row])


def test_a_finished_lot_may_leave_the_book_but_no_other(monday, tmp_path):
    waiting = [BOOK[1], Lot("C", "Shaft", 1, after=["A"])]
    assert ("C", 20) in times(again(monday, 200, lots=waiting))
    (tmp_path / "book.csv").write_text("lot,product,units,after\nB,Shaft,100,\nC,Shaft,1,A\n")
    record = [("A", 10, "Lathe", 0, 120), ("A", 20, "Mill", 120, 190)]
    assert len(jaxfab.schedule(tmp_path / "book.csv", SHOP, "edd", now=200, actual=record).jobs) == 4
    with pytest.raises(InputError, match="unknown lot 'A'"):
        again(monday, 150, lots=waiting)
    with pytest.raises(InputError, match="unknown lot 'A'"):
        again(monday, 200, lots=waiting, actual=[("A", 10, "Lathe", 0, 120)])


def test_the_start_may_move_forward(monday, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jaxfab.write_schedule(monday.jobs, "monday.csv", SHOP, BOOK)
    jaxfab.write_factory(replace(SHOP, start=SHOP.start + timedelta(1)), "shop")
    (tmp_path / "book.csv").write_text("lot,product,units\nA,Shaft,20\nB,Shaft,100\n")
    line = "schedule book.csv --factory shop --policy edd --previous {} --out tuesday.xlsx"
    assert main(line.format("monday.csv").split()) == 0 == main(line.format("tuesday.xlsx").split())
    plan = jaxfab.schedule("book.csv", "shop", "edd", previous="tuesday.xlsx")
    assert times(plan) == {key: (start - 1440, end - 1440) for key, (start, end) in times(monday).items()}


def test_planning_again_keeps_each_job_legal_with_people():
    for seed in range(1, 17):
        factory, lots = random_shop(seed, roomy=True, buffer_minutes=1)
        first = jaxfab.schedule(lots, factory, "edd", effort=3)
        now = sorted(job.begin for job in first.jobs)[len(first.jobs) // 2] + 1
        book = [*lots, replace(lots[0], name="new", after=(), release=now + 61)]
        again = jaxfab.schedule(book, factory, "edd", effort=3, previous=first, now=now, freeze=60)
        assert not any(job.exempt for job in again.jobs), seed
        crews = {job: job.resources for job in again.jobs}
        assert all(crews.get(job) == job.resources for job in first.jobs if job.begin < now), seed


def test_jobs_that_do_not_say_whom_they_took_get_those_who_are_free():
    routes = [RouteStep("Gate", 1, "weld", minutes_per_lot=60, needs=["Anna or Ben"])]
    factory = Factory(
        [Machine(name) for name in "XYZ"], routes, resources=[Resource("Anna"), Resource("Ben")]
    )
    lots, record = [Lot(name, "Gate") for name in "abc"], [("a", 1, "X", 0), ("b", 1, "Y", 10)]
    plan = jaxfab.schedule(lots, factory, "edd", actual=record, now=20)
    assert [(job.start, *job.resources, job.exempt) for job in plan.jobs] == [
        *((0, "Anna", ""), (10, "Ben", ""), (60, "Anna", ""))
    ]


def test_what_changed_names_the_outage_and_every_job_with_other_times():
    factory = Factory([Machine("Oven")], [RouteStep("A", 1, "bake", minutes_per_lot=100)])
    lots = [Lot(name, "A") for name in "abc"]
    first = jaxfab.schedule(lots, factory, "edd")
    broken = replace(factory, maintenance=[Maintenance("Oven", 150, 300)])
    with pytest.warns(InputWarning, match="stops while its machine is down"):
        changes = jaxfab.schedule(lots, broken, "edd", previous=first, now=210).changes
    assert changes.outages == [("Oven", 150, 450, 2)]
    assert [(old.lot, new.end) for old, new in changes.shifted] == [("b", 500), ("c", 600)]


def test_a_whole_plan_is_not_moved_for_one_lot():
    factory = Factory([Machine("M")], [RouteStep("A", 1, "cut", minutes_per_unit=1)], queue_order="any")
    lots = [Lot(f"L{i}", "A", 1440, due=1440 * (i + 2)) for i in range(200)]
    first, book = jaxfab.schedule(lots, factory, "edd"), [*lots, Lot("new", "A", 1440, due=1440 * 5)]
    assert jaxfab.schedule(book, factory, "edd", effort=200, previous=first).moved <= 30
    assert jaxfab.schedule(book, factory, "edd", effort=200, previous=first, promise="new").promised == {
        "new": 1440
    }

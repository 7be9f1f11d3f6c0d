from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from jaxfab.common.errors import InputError, InputWarning
from jaxfab.files.plans import open_fixed, open_previous, read_minute, read_minutes
from jaxfab.files.reading import read_factory, read_orders
from jaxfab.files.writing import write_schedule
from jaxfab.model import Factory, FixedJob, Job, Lot, Machine, RouteStep

SHOP = Factory(
    [Machine("Saw"), Machine("Mill")], [RouteStep("A", 10, "cut", "Saw", 1)], start=datetime(2030, 1, 14, 8)
)
LOTS = [Lot("a", "A", 50), Lot("b", "A", 50)]
PLAN = [
    Job("a", "A", 10, "cut", "Saw", 5, 10, 60, 0, "it ran so"),
    Job("b", "A", 10, "cut", "Saw", 0, 60, 110),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fixed(text):
    Path("fixed.csv").write_text(text)
    return open_fixed("fixed.csv", SHOP, LOTS)


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_a_previous_plan_is_read_whole_and_by_its_dates_if_the_start_has_moved(name):
    write_schedule(PLAN, name, SHOP, LOTS)
    jobs = open_previous(name, SHOP, LOTS)
    assert jobs == PLAN and [job.exempt for job in jobs] == ["it ran so", ""]
    with pytest.warns(InputWarning, match="was made for a start 1 d earlier"):
        moved = open_previous(name, replace(SHOP, start=datetime(2030, 1, 15, 8)), LOTS)
    assert [(job.begin + 1440, job.end + 1440) for job in moved] == [(job.begin, job.end) for job in PLAN]


def test_a_plan_of_format_1_is_read():
    sample = Path(__file__).parent / "samples/format-1"
    factory = read_factory(sample)
    assert (
        len(open_previous(sample / "schedule.csv", factory, read_orders(sample / "orders/book.csv", factory)))
        == 5
    )


def test_a_date_that_was_edited_beside_its_minutes_is_not_passed_over():
    write_schedule(PLAN, "plan.csv", SHOP, LOTS)
    edited = Path("plan.csv").read_text().replace("08:10", "11:10")
    Path("plan.csv").write_text(edited)
    with pytest.warns(InputWarning, match=r"plan.csv, row 2: start_at"):
        open_previous("plan.csv", SHOP, LOTS)
    with pytest.raises(InputError, match=r"fixed.csv, row 2: start_at"):
        fixed(edited)


@pytest.mark.parametrize(
    ("jobs", "message"),
    [
        ([*PLAN, PLAN[0]], "row 3: step 10 of lot a is listed twice"),
        ([PLAN[1]._replace(end=3)], "in that order"),
        ([1], "a path"),
    ],
)
def test_a_faulty_previous_plan_is_refused(jobs, message):
    with pytest.raises(InputError, match=message):
        open_previous(jobs, SHOP, LOTS)


def test_a_job_of_another_product_is_warned_of():
    with pytest.warns(InputWarning, match="lot b has another product"):
        open_previous([PLAN[0], PLAN[1]._replace(product="B")], SHOP, LOTS)


def test_fixed_jobs_have_dates_or_minutes():
    expected = [FixedJob("a", 10, "Saw", 120), FixedJob("b", 10, "Mill", 5, 90)]
    assert fixed("lot;step;machine;start;end\nA;10;saw;14.01.2030 10:00;\nb;10;Mill;5;90\n") == expected
    rows = [("a", 10, "Saw", datetime(2030, 1, 14, 10)), ("b", 10, "Mill", 5, "2030-01-14 09:30")]
    assert open_fixed(rows, SHOP, LOTS) == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("c,10,Saw,0,", "row 2, column lot: unknown lot 'c'"),
        ("a,20,Saw,0,", "no step 20 to do; it has 10"),
        ("a,10,Mill,0,", "Mill cannot do step 10"),
        ("a,10,Saw,9,8", "column end: is before the start"),
        ("a,10,Saw,10:00,", "give the date too"),
        ("a,10,Saw,0,\na,10,Saw,90,", r"row 3: .*twice \(see row 2\)"),
    ],
)
def test_a_faulty_fixed_row_is_named(rows, message):
    with pytest.raises(InputError, match=message):
        fixed(f"lot,step,machine,start,end\n{rows}\n")


@pytest.mark.parametrize(
    "now",
    [
        1560,
        "1560",
        "2030-01-15 10:00",
        "2030-01-15T10:00",
        "Tue 15 Jan 2030 10:00",
        datetime(2030, 1, 15, 10),
    ],
)
def test_now(now):
    assert read_minute("now", now, SHOP) == 1560


@pytest.mark.parametrize("now", ["soon", "10:00", "", -5, 1.5, "2030-01-13 10:00", [1]])
def test_what_is_no_time_is_refused(now):
    with pytest.raises(InputError, match=r"^now: "):
        read_minute("now", now, SHOP)


def test_a_freeze_may_have_a_unit():
    assert {read_minutes("freeze", x, SHOP) for x in (120, "120", "2 h", timedelta(hours=2))} == {120}

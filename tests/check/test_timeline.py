from dataclasses import replace
from datetime import datetime, time

import openpyxl
import pytest

from jaxfab.check.changes import Changes, LotChange
from jaxfab.check.checker import Bounds, check_schedule, verdict
from jaxfab.check.timeline import (
    Load,
    Timeline,
    daily_lists,
    fill_by_type,
    load_by_resource,
    load_by_type,
    load_by_week,
    waits,
)
from jaxfab.cli.tables import figures_table
from jaxfab.files.reading import read_schedule
from jaxfab.files.writing import write_schedule
from jaxfab.model import Factory, Job, Lot, Machine, Maintenance, OpenHours, RouteStep
from jaxfab.report.schedule import folds
from tests.support.week import FACTORY, JOBS, LOTS, MONDAY, MOULD, TUESDAY

WEEK = Timeline(FACTORY, LOTS, JOBS)


def test_load_counts_open_hours_and_a_run_once():
    assert load_by_type(WEEK) == {
        "Press": Load(open=968, processing=750, conversion=30),
        "Oven": Load(open=968, processing=180, unattended=120),
        "Bench": Load(open=968, processing=8, conversion=20),
    }
    assert fill_by_type(WEEK) == {"Oven": 2 / 3}
    assert load_by_resource(WEEK) == {MOULD: 780 / 968, "setter": 30 / 968}
    weeks = load_by_week(WEEK, 10)
    assert [week["Press"] for week in weeks.values()] == [Load(480, 450, 30), Load(488, 300)]
    assert load_by_week(WEEK, 1) == {0: weeks[0]}


def test_nights_lags_and_other_lots_are_no_queueing():
    # The last lot is released when its parts have cooled, on Monday at 20:00.
    assert waits(WEEK) == [(0, 30), (0, 300), (300, 480), (MONDAY + 300, 0), (MONDAY + 720, 0)]
    assert waits(WEEK, Changes(now=120, new=[LotChange("WO-12", None, None, 0)]))[1] == (120, 180)


def test_nights_of_maintenance_are_closed_time_too():
    factory = Factory(
        [Machine("Saw")],
        [RouteStep("A", 1, "cut", minutes_per_lot=360)],
        maintenance=[Maintenance("", 480, 960, every=1440)],
    )
    jobs = [Job("a", "A", 1, "cut", "Saw", 0, 0, 360), Job("b", "A", 1, "cut", "Saw", 0, 1440, 1800)]
    timeline = Timeline(factory, [Lot("a", "A"), Lot("b", "A")], jobs)
    assert load_by_type(timeline)["Saw"].share == 720 / 840
    assert waits(timeline)[1].minutes == 480
    assert folds(timeline) == [(480, 1440)]
    assert [entry.day for entry in daily_lists(timeline)] == [0, 1]


def test_a_machine_that_stays_open_unfolds_only_its_work():
    assert folds(WEEK) == [(480, MONDAY), (MONDAY + 480, TUESDAY)]
    always = OpenHours("Oven", "daily", time(0), time(0))
    timeline = Timeline(replace(FACTORY, calendar=[*FACTORY.calendar, always]), LOTS, JOBS)
    assert folds(timeline) == [(480, MONDAY), (MONDAY + 600, TUESDAY)]


@pytest.mark.parametrize("machine", ["Press", "Bench", "Sold"])
def test_what_really_ran_need_not_keep_the_tables(machine):
    """Here into the evening, and on a machine that is not qualified or is gone."""
    overtime = JOBS[1]._replace(machine=machine, end=780)
    timeline = Timeline(FACTORY, LOTS, [overtime, *JOBS[2:]])
    load = load_by_type(timeline)[machine]
    assert load.processing + load.unattended == 480 + 8 * (machine == "Bench")
    assert 0 < load.share <= 1
    assert [entry.day for entry in daily_lists(timeline) if entry.job == overtime] == [0]


def test_the_workbook_lists_each_machines_day_on_a_page(tmp_path):
    write_schedule(JOBS, tmp_path / "plan.xlsx", FACTORY, LOTS)
    assert read_schedule(tmp_path / "plan.xlsx", FACTORY) == JOBS
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    sheet = book["daily lists"]
    header, *rows = sheet.values
    rows = [dict(zip(header, row, strict=True)) for row in rows]
    assert [(f"{row['day']:%a}", row["machine"], row["lot"], row["notes"]) for row in rows] == [
        ("Fri", "Press", "WO-11", f"needs {MOULD}, setter"),
        ("Fri", "Press", "WO-12", f"to be continued; needs {MOULD}"),
        ("Mon", "Press", "WO-12", f"continued; needs {MOULD}"),
        ("Mon", "Oven", "WO-11", "with WO-12; runs on unattended; then a lag of 2 h"),
        ("Mon", "Oven", "WO-12", "with WO-11; runs on unattended; then a lag of 2 h"),
        ("Mon", "Bench", "=WO-13", "to be continued"),
        ("Tue", "Bench", "=WO-13", "continued"),
    ]
    times = datetime(2030, 3, 29, 13), datetime(2030, 4, 1, 13), datetime(2030, 4, 1, 16)
    shown = [rows[2][key] for key in ("start", "end", "due", "units", "status", "next")]
    assert shown == [*times, 480, "late", "Oven"]
    assert rows[0]["due"] == datetime(2030, 4, 1)  # the end of that day
    assert [page.id for page in sheet.row_breaks.brk] == [3, 4, 6, 7]
    assert "f" not in {cell.data_type for row in sheet for cell in row}
    assert (datetime(2030, 4, 1), "Oven", 36.9, 8.13, 3, 0, 2) in book["weekly load"].values


def test_figures_are_printed_as_local_dates_and_days():
    figures = check_schedule(FACTORY, LOTS, JOBS)
    lines = {" ".join(line.split()) for line in figures_table(figures, FACTORY).splitlines()}
    assert {"makespan Tue 2 Apr 2030 08:08", "tardiness 4 h"} <= lines
    assert verdict(FACTORY, LOTS, figures, Bounds(1, 1, 90, 4200))[-2:] == [
        "Tardiness is at least 1 h 30 min; this plan's is 4 h.",
        "No plan can finish before Mon 1 Apr 2030 07:00; this one finishes 1 d 1 h 8 min later.",
    ]

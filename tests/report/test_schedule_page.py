import shutil
import subprocess
import sys
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from jaxfab.check.changes import Changes, LotChange, Move
from jaxfab.check.checker import Bounds, check_schedule
from jaxfab.check.risk import risk_of
from jaxfab.check.trials import Trial, WhatIf
from jaxfab.files.reading import read_factory, read_orders, read_schedule
from jaxfab.model import Conversion, Factory, Job, Lot, Machine, Maintenance, Resource, RouteStep
from jaxfab.report import write_schedule_report
from tests.support import week
from tests.support.week import MONDAY, MOULD, TUESDAY

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)  # a busy machine must not fail a test

JOBS = "document.getElementById('gantt').data.find(trace => trace.name == 'jobs')"
RANGE = "document.getElementById('gantt').layout.xaxis.range"


@pytest.fixture
def show(tmp_path, visit):
    def write_and_open(factory, lots, jobs, *, policy="mine", edd=None, **more):
        figures = check_schedule(factory, lots, jobs)
        path = tmp_path / "plan.html"
        edd_figures = edd and figures | edd
        write_schedule_report(
            path, factory, lots, jobs, policy=policy, figures=figures, edd_figures=edd_figures, **more
        )
        return visit(path)

    return write_and_open


def bars(page, name):
    """(row, start, end) of the Gantt chart's bars of one kind."""
    script = """name => {
        const {y, base, x} = document.getElementById('gantt').data.find(trace => trace.name == name);
        return y.map((row, i) => [row, Math.round(base[i]), Math.round(base[i] + x[i])]);
    }"""
    return sorted(map(tuple, page.evaluate(script, name)))


def point_at(page, row, minute):
    page.locator("#gantt").scroll_into_view_if_needed()
    area = page.locator("#gantt .nsewdrag").bounding_box()
    start, end = page.evaluate(RANGE)
    rows = page.locator("#gantt .ytick").count()
    x, y = (minute - start) / (end - start), (row + 0.5) / rows
    page.mouse.move(area["x"] + x * area["width"], area["y"] + y * area["height"], steps=2)


def texts(page, selector):
    return [text.strip() for text in page.locator(selector).all_text_contents()]


def test_a_large_schedule_can_be_filtered(shared, tmp_path, show):
    folder = shared / "factories" / "backend"
    book, plan = folder / "orders" / "book-1.csv", tmp_path / "plan.csv"
    subprocess.run(
        [sys.executable, "-B", shared / "yardstick/rules.py", folder, book, "edd", plan], check=True
    )
    factory = read_factory(folder)
    lots, jobs = list(read_orders(book, factory)), read_schedule(plan, factory)
    renamed, lots[500] = lots[500].name, replace(lots[500], name="<script>")
    jobs = [job._replace(lot="<script>") if job.lot == renamed else job for job in jobs]
    assert len(jobs) > 20_000

    page = show(factory, lots, jobs)
    status = page.locator("#status")
    expect(status).to_have_text(f"{len(jobs):,} jobs, 115 machines; showing rows 1 to 39")
    assert sum(map(bool, texts(page, "#gantt .bartext"))) > 200
    page.click("#fit")
    assert any("zoom in to tell them apart" in text for text in page.evaluate(f"{JOBS}.hovertext"))

    page.fill("#lot", "<script>")
    route = [job for job in jobs if job.lot == "<script>"]
    expect(status).to_contain_text(f"{len(route)} jobs,")
    assert texts(page, "#gantt .ytick") == list(dict.fromkeys(job.machine for job in route))
    point_at(page, 0, (route[0].start + route[0].end) / 2)
    expect(page.locator("#gantt .hovertext")).to_contain_text("Lot <script>, product")

    page.select_option("#product", label="P05")
    page.select_option("#type", label="T01")
    page.fill("#lot", "")
    wanted = [job for job in jobs if job.product == "P05" and job.machine.startswith("T01-")]
    expect(status).to_contain_text(f"{len(wanted)} jobs,")
    assert "P05" in texts(page, "#legend span")
    assert "P06" not in texts(page, "#legend span")

    page.fill("#lot", "no such lot")
    expect(status).to_have_text("No jobs to show")


def test_a_small_schedule_reads_right_and_names_stay_text(show):
    first, second, third = "<script>", "</script><!--", "<b>x</b>&amp;%{x}"
    product, cut, pack = "<i>P</i>", "<a href='#a'>cut</a>", "{{ 7*7 }}<br>"
    saw, packer, spare = "<img src=x>", "007", "$a$<sup>2</sup>"
    factory = Factory(
        machines=[Machine(saw, "<u>saws</u>"), Machine(packer, "__proto__"), Machine(spare, available=90)],
        routes=[
            RouteStep(product, 1, cut, saw, minutes_per_lot=100),
            RouteStep(product, 2, pack, packer, minutes_per_lot=60),
        ],
        conversions=[Conversion(20, saw)],
        maintenance=[Maintenance(spare, 120, 30, every=200)],
        name="</title><h2>plant",
        shift_minutes=240,
        start=datetime(2027, 3, 1, 22),
    )
    lots = [
        Lot(first, product, due=180),
        Lot(second, product, due=250),
        Lot(third, product, due=260, release=50),
    ]
    jobs = []
    for i, lot in enumerate(lots):
        start = 20 + 100 * i
        jobs.append(Job(lot.name, product, 1, cut, saw, 0 if i else 20, start, start + 100))
        jobs.append(Job(lot.name, product, 2, pack, packer, 0, start + 100, start + 160))
    page = show(factory, lots, jobs, policy="<em>run</em>", edd={"completion_rate": 0.0, "makespan": 300})

    assert page.title() == "Schedule for </title><h2>plant"
    expect(page.locator("#summary")).to_have_text(
        "Policy <em>run</em>. Late lots: 2 of 3. The last job ends at Tue 2 Mar 2027 04:20."
    )
    expect(page.locator(".card")).to_contain_text(
        [
            "33.3 % EDD: 0.0 % (this plan is better)",
            "50 min EDD: 50 min (same)",
            "Tue 2 Mar 2027 04:20 EDD: Tue 2 Mar 2027 03:00 (this plan is worse)",
        ]
    )
    assert texts(page, "#late tbody tr:first-child td") == [
        *(third, product, "Tue 2 Mar 02:20", "Tue 2 Mar 04:20", "2 h", "2 h 50 min"),
        f"2 h 50 min at {saw}",
        f"{second}, {first}",
    ]
    expect(page.locator("#warnings")).to_contain_text(f"no route names {spare!r}")
    assert texts(page, "#load tbody th") == ["<u>saws</u>", "__proto__", spare]
    assert texts(page, "#load b") == ["84%", "47%", "0%"]  # 320 and 180 of 380 minutes
    assert texts(page, "#waits tbody tr") == ["<u>saws</u>4 h 50 min"]

    assert texts(page, "#gantt .ytick") == [saw, packer, spare]
    assert texts(page, "#gantt g.xtick")[0] == "Mon 1 Mar22:00"
    assert {f"{lot.name} · {product}" for lot in lots} <= set(texts(page, "#gantt .bartext"))
    assert bars(page, "jobs") == sorted((int(job.step == 2), job.start, job.end) for job in jobs)
    assert bars(page, "conversions") == [(0, 0, 20)]
    assert bars(page, "stops") == [(2, 0, 90), (2, 120, 150), (2, 320, 350)]
    assert page.evaluate("document.getElementById('gantt').layout.shapes.map(line => line.x0)") == [0, 240]

    point_at(page, 0, 270)
    hover = page.locator("#gantt .hovertext")
    expect(hover).to_contain_text(f"Lot {third}, product {product}, 1 unitStep 1, {cut}, on {saw}")
    assert page.locator("main :is(script, img, a:not(nav a), u, em, sup)").count() == 0
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#lot")).to_have_value(third)
    assert bars(page, "waits") == [(0, 50, 220)]

    page.click("#late tbody tr:last-child td:first-child button")
    expect(page.locator("#lot")).to_have_value(second)
    page.click("#clear")
    expect(page.locator("#status")).to_have_text("6 jobs, 3 machines")

    point_at(page, 2, 100)
    page.mouse.down()
    point_at(page, 2, 200)
    page.mouse.up()
    assert page.evaluate(RANGE) == pytest.approx([100, 200], abs=1)
    expect(page.locator("#earlier")).to_be_enabled()
    assert len(bars(page, "jobs")) == 3
    page.click("#fit")
    assert len(bars(page, "jobs")) == 6


def test_many_machines_with_jobs_of_no_minutes_and_no_due_times(show):
    factory = Factory([Machine(f"M{i}") for i in range(1443)], [RouteStep("A", 1, "look")])
    lots = [Lot(f"L{i}\nrush", "A") for i in range(1443)]
    zero = np.int32(0)
    page = show(
        factory,
        lots,
        [Job(lot.name, "A", 1, "look", f"M{i}", zero, zero, zero) for i, lot in enumerate(lots)],
    )

    expect(page.locator("#summary")).to_contain_text("No lot has a due time")
    expect(page.locator("main")).to_contain_text("The top 120 of 1,443")
    page.click("#next")
    assert texts(page, "#gantt .ytick") == [f"M{i}" for i in range(39, 78)]
    assert min(page.evaluate(f"{JOBS}.x")) > 0
    page.fill("#lot", "l1442 RUSH")
    expect(page.locator("#status")).to_have_text("1 job, 1 machine")
    assert texts(page, "#gantt .ytick") == ["M1442"]


def test_no_lots_and_no_edd(show):
    page = show(Factory([Machine("M")], [RouteStep("A", 1, "cut")]), [], [])
    expect(page.locator("#summary")).to_contain_text("The order book has no lots")
    expect(page.locator("main")).to_contain_text("gets stuck on this order book")
    expect(page.locator("#figures")).not_to_contain_text("EDD")
    page.click("#zoom-in")
    expect(page.locator("#status")).to_have_text("No jobs to show")


def test_a_plant_with_a_calendar_is_drawn_explained_and_printed(show):
    warning = "book.csv: <u>hidden</u> rows"
    page = show(week.FACTORY, week.LOTS, week.JOBS, bounds=Bounds(1, 1, 90, MONDAY), warnings=[warning])
    expect(page.locator("#figures")).to_contain_text("Bound: Mon 1 Apr 2030 08:00")
    assert texts(page, "#warnings li")[0] == warning
    assert texts(page, "#weeks tbody tr:first-child td") == ["100% of 8.0 h", "61% of 8.1 h"]

    # Folded, the weekend takes less room than an hour of work. Monday is in summer time.
    assert texts(page, "#gantt .ytick") == ["Press", "Oven", "Bench", MOULD, "setter"]
    (_, _, friday), (_, monday, _) = bars(page, "jobs")[1:3]
    assert friday == 480 and monday - friday < 60
    ticks = page.evaluate("document.getElementById('gantt').layout.xaxis")
    assert ticks["tickvals"][ticks["ticktext"].index("Mon 1 Apr<br>08:00")] == pytest.approx(monday, abs=0.5)
    assert {"WO-11, WO-12", "WO-11 on Press"} <= set(texts(page, "#gantt .bartext"))

    page.locator("#fold").press("Space")
    assert bars(page, "jobs")[:4] == [
        (0, 30, 300),
        (0, 300, 480),
        (0, MONDAY, MONDAY + 300),
        (1, MONDAY + 300, MONDAY + 600),
    ]
    assert bars(page, "pauses") == [(0, 480, MONDAY), (2, MONDAY + 480, TUESDAY)]
    assert bars(page, "conversions") == [(0, 0, 30), (2, MONDAY + 460, MONDAY + 480)]
    assert bars(page, "unattended") == [(1, MONDAY + 480, MONDAY + 600)]
    assert set(bars(page, "lags")) == {(1, MONDAY + 600, MONDAY + 720)}
    assert (4, 0, 30) in bars(page, "jobs")  # the setter
    assert "11" in texts(page, "#gantt .textpoint")  # beside the setter's bar, which is too short for it

    page.locator("#late td:first-child button").press("Enter")
    assert texts(page, "#followed tbody tr:first-child td")[2:] == [
        *("Fri 29 Mar 08:00", "5 h", "Fri 29 Mar 13:00", "Mon 1 Apr 13:00"),
        "WO-11 for 5 h on Press (due Mon 1 Apr 24:00, 4 h to spare)",
    ]

    page.select_option("#list-day", label="Mon 1 Apr 2030")
    assert texts(page, "#lists article:first-child td")[1:10] == [
        *("Fri 13:00", "13:00", "WO-12", "Cup", "1, form", "480", "Mon 1 Apr 16:00 late", "Oven"),
        f"continued; needs {MOULD}",
    ]
    assert page.locator("main :is(u, #lists i)").count() == 0
    page.evaluate("window.print = () => {}")
    page.click("#print")
    assert b"/Count 3" in page.pdf(prefer_css_page_size=True)  # a page for each machine, and nothing else


def test_what_changed_and_what_would_help(show):
    oven = week.JOBS[2]
    changes = Changes(
        now=120,
        frozen_until=180,
        kept=1,
        new=[LotChange("=WO-13", None, None, TUESDAY + 8)],
        newly_late=[LotChange("WO-12", MONDAY + 480, 400, MONDAY + 720)],
        dropped=["<u>gone</u>"],
        moved=[Move(oven._replace(start=300), oven)],
    )
    figures = check_schedule(week.FACTORY, week.LOTS, week.JOBS)
    trials = [
        Trial(
            "one more machine like <u>Press</u>",
            figures | {"completion_rate": 1},
            1,
            240,
            1500,
            better=True,
            real=True,
        ),
        Trial("one more setter", figures, 0, 5, -10, better=True, real=False),
    ]
    page = show(
        week.FACTORY, week.LOTS, week.JOBS, changes=changes, what_if=WhatIf(figures, trials, 3, 0, 9, 9)
    )

    expect(page.locator("#changes")).to_contain_text(
        "Planned again from Fri 29 Mar 2030 10:00, and frozen until Fri 29 Mar 2030 11:00. 1 job kept"
    )
    assert texts(page, "#new td") == ["=WO-13", "none", "Tue 2 Apr 2030 08:08", "on time"]
    assert texts(page, "#newly-late td")[-1] == "4 h late"
    assert texts(page, "#moved td")[2:] == ["Oven, Fri 29 Mar 2030 13:00", "Oven, Mon 1 Apr 2030 13:00"]
    assert texts(page, "#what-if tbody tr:nth-child(n + 2) > *") == [
        *("One more machine like <u>Press</u>", "0", "1", "4 h less", "1 d 1 h sooner", "a real gain"),
        *("One more setter", "1", "0", "5 min less", "10 min later", "no clear gain"),
    ]
    assert page.locator("main u").count() == 0

    marks = page.evaluate("document.getElementById('gantt').layout.annotations")
    assert [(mark["text"], mark["x"]) for mark in marks] == [("now", 120), ("end of the freeze", 180)]
    assert texts(page, "#legend span")[:4] == [
        *("Kept: begun or frozen", "Same machine and day", "Moved to another machine or day", "New lot")
    ]
    page.click("#new button")
    expect(page.locator("#followed")).to_contain_text("are finished: WO-11 (Mon 1 Apr 2030 20:00), WO-12")


def long_plan():
    """500 jobs on the first day, of which most are late."""
    factory = Factory(
        [Machine("Saw-1"), Machine("Mill-1")],
        [RouteStep("Long-name-7", 1, "saw", "Saw-1", 5), RouteStep("Long-name-7", 2, "mill", "Mill-1", 5)],
        start=datetime(2030, 1, 14),
    )
    lots = [
        Lot(f"WO-{i:04}", "Long-name-7", due=100, notes={"Customer": f"<i>C{i % 25}"}) for i in range(250)
    ]
    jobs = [
        Job(lot.name, lot.product, step, name, machine, 0, 5 * (i + step - 1), 5 * (i + step))
        for i, lot in enumerate(lots)
        for step, name, machine in ((1, "saw", "Saw-1"), (2, "mill", "Mill-1"))
    ]
    return factory, lots, jobs


def test_on_a_laptop_a_late_lots_path_comes_into_view_and_back_keeps_the_page_whole(show):
    page = show(*long_plan())
    page.set_viewport_size({"width": 1280, "height": 800})
    page.locator("#late td:first-child button").last.click()
    expect(page.locator("#gantt")).to_be_in_viewport(ratio=1)
    expect(page.locator("#followed table")).to_be_in_viewport(ratio=1)

    page.fill("#lot", "<i>c2")  # a customer, and not those whose names begin so
    expect(page.locator("#status")).to_have_text("20 jobs, 2 machines")
    page.click("a[href='#work']")
    page.select_option("#list-machine", label="Mill-1")
    page.select_option("#type", label="Saw-1")
    page.go_back()
    page.wait_for_timeout(100)
    machines = {"": ["Saw-1", "Mill-1"], "0": ["Saw-1"], "1": ["Mill-1"]}
    assert texts(page, "#gantt .ytick") == machines[page.input_value("#type")]
    listed = [title.partition(":")[0] for title in texts(page, "#lists h3")]
    assert listed == machines[page.input_value("#list-machine")]
    assert page.locator("#lists i").count() == 0


def test_the_browsers_own_print_has_every_row_under_its_machine_and_day(show):
    if not (pdftotext := shutil.which("pdftotext")):
        pytest.skip("pdftotext is not on PATH")
    printed = show(*long_plan()).pdf(prefer_css_page_size=True)
    text = subprocess.run(
        [pdftotext, "-layout", "-", "-"], input=printed, capture_output=True, check=True
    ).stdout
    pages = text.decode().split("\f")
    lists = [page for page in pages if "1, saw" in page or "2, mill" in page]
    assert len(lists) > 10 and all("-1: Mon 14 Jan 2030" in page for page in lists)
    assert sum(page.count("Long-name-7") for page in lists) == 500
    assert sum(page.count("Long-name-7") for page in pages if "Longest waits" in page) == 250 - 19


def test_what_ran_beyond_a_count_has_a_row_that_says_so(show):
    routes = [RouteStep("A", 1, "cut", minutes_per_lot=10, needs=["Setter"])]
    factory = Factory([Machine(name) for name in "XYZ"], routes, resources=[Resource("Setter", 2)])
    jobs = [Job(name, "A", 1, "cut", name, 0, 0, 10, exempt="it ran so") for name in "XYZ"]
    page = show(factory, [Lot(name, "A") for name in "XYZ"], jobs)
    assert texts(page, "#gantt .ytick")[3:] == ["Setter (1 of 2)", "Setter (2 of 2)", "Setter (beyond its 2)"]


def test_each_lots_chance_is_drawn(show):
    factory, lots, jobs = long_plan()
    lots, jobs = [replace(lots[0], name="<u>sure"), lots[1], replace(lots[2], due=None)], jobs[:6]
    jobs[:2] = [job._replace(lot="<u>sure") for job in jobs[:2]]
    finishes = np.array([[10, 15, 20]] * 30 + [[12, 160, 20]] * 10)
    page = show(factory, lots, jobs, risk=risk_of(lots, [10, 15, 20], finishes, 0.2))
    assert texts(page, "#risk-figures .value") == ["0.2", "at most 1", "1 of 2"]
    assert texts(page, "#chances td:nth-child(2)") == ["75%", "100%"] and not page.locator("main u").count()
    due = float(page.locator("#chances tbody rect").first.get_attribute("x"))
    dots = page.locator("#chances tbody tr:first-child circle").evaluate_all(
        "all => all.map(x => x.cx.baseVal.value)"
    )
    assert (sum(x < due for x in dots), sum(x > due for x in dots)) == (30, 10)
    page.select_option("#colour", "chance")
    assert texts(page, "#legend span")[:3] == ["No due time", "95% or more", "50 to 80%"]
    page.locator("#chances button").first.click()
    expect(page.locator("#followed")).to_contain_text("On time in 75% of the plays.")

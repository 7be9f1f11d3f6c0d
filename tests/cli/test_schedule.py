import json
import os
from pathlib import Path

import pytest

from tests.support.processes import python

SCHEDULE = "schedule shop/orders/book.csv --factory shop"
CHECK = "check --factory shop --orders shop/orders/book.csv --json --schedule"


def test_the_schedule_is_printed_or_written_with_its_report(jaxfab):
    printed = jaxfab(f"{SCHEDULE} --effort 0")
    assert os.listdir() == ["shop"]
    code, out, _ = jaxfab(f"{SCHEDULE} --effort 0 --out plan.csv --json")
    assert code == printed.code == 0
    assert Path("plan.csv").read_bytes().decode() == printed.out
    assert json.loads(out) == json.loads(jaxfab(CHECK, "plan.csv").out)
    assert list(json.loads(out)) == [
        "lots",
        "completion_rate",
        "tardiness",
        "conversions",
        "idle",
        "makespan",
        "weighted_late",
        "weighted_tardiness",
    ]
    assert "Schedule for Example machine shop" in Path("plan.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "written"),
    [("--out a.xlsx --no-report", {"a.xlsx"}), ("--out a.xlsx --report b.html", {"a.xlsx", "b.html"})],
)
def test_the_report_can_be_moved_or_left_out(jaxfab, flags, written):
    code, out, _ = jaxfab(f"{SCHEDULE} --policy spt {flags}")
    assert code == jaxfab(CHECK, "a.xlsx").code == 0
    assert "makespan" in out
    assert set(os.listdir()) == {"shop", *written}


def test_a_process_of_its_own_writes_the_same_report_without_noise(jaxfab):
    """Only there is EDD's schedule made in the background, and read from the compilation cache."""
    line = f"{SCHEDULE} --policy spt --out plan.csv --report"
    here = jaxfab(line, "here.html")
    assert python("-m", "jaxfab", *line.split(), "own.html") == (
        0,
        here.out,
        here.err.replace("here.html", "own.html"),
    )
    wrote, wrote_report, optimal, gap = here.err.splitlines()
    assert (wrote, wrote_report) == ("Wrote plan.csv", "Wrote here.html")
    assert optimal == "This plan is optimal in late lots and tardiness."
    assert gap.startswith("No plan can finish before") and optimal in Path("here.html").read_text(
        encoding="utf-8"
    )
    assert Path("own.html").read_bytes() == Path("here.html").read_bytes()


def test_an_impossible_book_exits_with_2_and_names_the_lot(jaxfab):
    Path("shop/maintenance.csv").write_text("machines,start,minutes,every\nSaw,0,10,40\n")
    Path("long.csv").write_text("lot,product,units\nHuge,Shaft,500\n")
    code, out, err = jaxfab("schedule long.csv --factory shop --policy edd --out plan.csv")
    assert (code, out) == (2, "")
    assert "Huge" in err
    assert not Path("plan.csv").exists()


def test_edd_gives_the_reference_schedule(jaxfab, shared):
    tiny = shared / "factories" / "tiny"
    (book,) = (tiny / "orders").iterdir()
    out = jaxfab("schedule --policy edd --factory", tiny, book).out
    without_begin = [line.rpartition(",")[0] for line in out.splitlines()]
    assert without_begin == (tiny / "edd-schedule.csv").read_text().splitlines()

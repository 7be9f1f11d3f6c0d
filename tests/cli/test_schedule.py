import errno
import json
import os
import signal
import tempfile
from pathlib import Path

import pytest

from jaxfab.cli import schedule as command
from jaxfab.common import atomic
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
        "cycle_time",
        "earliness",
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


@pytest.mark.parametrize("full", [".html", ".csv"])
def test_on_a_full_disk_no_output_changes_and_the_new_plan_is_saved_elsewhere(
    jaxfab, monkeypatch, tmp_path, full
):
    jaxfab(f"{SCHEDULE} --policy spt --out p.csv")
    before, write = {name: Path(name).read_bytes() for name in ("p.csv", "p.html")}, atomic._write_through

    def write_unless_full(path, data):
        if path.suffix == full:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(path, data)

    monkeypatch.setattr(atomic, "_write_through", write_unless_full)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "shop"))
    code, out, err = jaxfab(f"{SCHEDULE} --policy edd --out p.csv")
    assert code == 2 and "makespan" in out and f"p{full}: cannot be written: No space left" in err
    assert {name: Path(name).read_bytes() for name in os.listdir() if name != "shop"} == before
    assert json.loads(jaxfab(CHECK, err.split("the new plan is in ")[1].strip()).out)["lots"]


def test_an_output_that_cannot_be_replaced_is_refused_before_the_search(jaxfab, monkeypatch):
    def read_only(*_, **__):
        raise PermissionError(errno.EACCES, "denied")

    monkeypatch.setattr(command, "_plan", lambda *_: pytest.fail("it searched"))
    assert "File name too long" in jaxfab(f"{SCHEDULE} --out {'x' * 300}.csv").err
    Path("p.csv").write_text("old")
    monkeypatch.setattr(os, "mkdir", read_only)  # the tests may run as root
    code, _, err = jaxfab(f"{SCHEDULE} --out p.csv --no-report")
    assert code == 2 and "is not a folder that can be written in" in err


def test_sigterm_keeps_the_best_plan_so_far(jaxfab, monkeypatch):
    monkeypatch.setattr(command.Progress, "update", lambda *_: signal.raise_signal(signal.SIGTERM))
    before = signal.getsignal(signal.SIGTERM)
    code, _, err = jaxfab(f"{SCHEDULE} --policy spt --effort 100000 --out p.csv --no-report")
    assert code == 143 and "best schedule so far" in err and jaxfab(CHECK, "p.csv").code == 0
    assert signal.getsignal(signal.SIGTERM) == before

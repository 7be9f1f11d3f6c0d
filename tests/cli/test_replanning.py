import json
from pathlib import Path

import pytest

PLAN = "schedule shop/orders/book.csv --factory shop --policy edd --no-report"


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_an_unchanged_book_gives_the_same_plan_in_the_same_file(jaxfab, name):
    first = jaxfab(PLAN).out
    jaxfab(PLAN, "--out", name)
    again = jaxfab(PLAN, "--previous", name, "--now", "2030-01-14 09:00", "--out", name, "--json")
    figures = json.loads(again.out)
    assert (figures["moved"], figures["changes"]["now"], figures["changes"]["new"]) == (0, 180, [])
    assert jaxfab(PLAN, "--previous", name, "--freeze", "30 d").out == first


def test_the_output_says_what_changed_and_check_accepts_the_plan(jaxfab):
    jaxfab(PLAN, "--out", "plan.csv")
    book = Path("shop/orders/book.csv")
    book.write_text(book.read_text().replace("WO-112", "WO-113"))
    with Path("shop/maintenance.csv").open("a") as file:
        file.write("Mill,100,200,\n")
    result = jaxfab(f"{PLAN} --previous plan.csv --now 100 --freeze 300 --out new.csv")
    for text in (
        "WO-113 finishes",
        "Lots dropped: WO-112",
        "Jobs released:",
        "in maintenance from Mon 14 Jan",
    ):
        assert text in result.out
    assert "stops while its machine is down" in result.err and "assumed to have run as planned" in result.err
    checked = jaxfab("check --factory shop --orders shop/orders/book.csv --schedule new.csv")
    assert checked.code == 0 and "exempt job" in checked.err


def test_what_if_is_printed_and_in_the_report(jaxfab):
    result = jaxfab(PLAN.replace("--no-report", "--what-if --out plan.csv"))
    assert "one more machine like" in result.out and "noise is not known" in result.out
    assert "One more machine like" in Path("plan.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--freeze 60", "needs one"),
        ("--now 10:00", "give the date too"),
        ("--previous none.csv", "none.csv"),
        ("--fixed fixed.csv --out fixed.csv", "is an input"),
        ("--fixed fixed.csv", "two fixed jobs clash, step 10 of lot WO-103 on Saw-1"),
    ],
)
def test_faulty_flags_are_refused(jaxfab, flags, message):
    Path("fixed.csv").write_text("lot,step,machine,start\nWO-103,10,Saw-1,50\nWO-106,10,Saw-1,60\n")
    result = jaxfab(f"{PLAN} {flags}")
    assert result.code == 2 and message in result.err


def test_compare_tells_what_planning_again_told(jaxfab):
    jaxfab(PLAN, "--out", "plan.csv")
    with Path("shop/maintenance.csv").open("a") as file:
        file.write("Mill,0,3000,\n")
    told = jaxfab(f"{PLAN} --previous plan.csv --out new.csv").out
    line = "compare plan.csv new.csv --factory shop --orders shop/orders/book.csv"
    compared = jaxfab(line).out
    assert "Jobs moved: none" not in compared and compared in told
    assert json.loads(jaxfab(line, "--json").out)["moved"]

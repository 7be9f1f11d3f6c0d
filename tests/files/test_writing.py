import codecs
import errno
import os
import pickle
import re
import tempfile
import warnings
from dataclasses import replace
from datetime import datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings

from jaxfab.common.atomic import atomic_path, write_atomic
from jaxfab.common.errors import InputError
from jaxfab.files.reading import read_factory, read_orders, read_schedule
from jaxfab.files.writing import schedule_csv, write_factory, write_orders, write_schedule
from jaxfab.model import Lot
from tests.support.factories import small_factories
from tests.support.sample import FACTORY, JOBS, LOTS

pytestmark = pytest.mark.filterwarnings("error")
NAMES = [
    "=1+1",
    "+1",
    "-1",
    "@x",
    "'=x",
    "'x",
    "#N/A",
    "007",
    "1.0",
    "TRUE",
    'a,"b";c',
    "a\nb",
    "é漢😀",
    '="1"',
    "_x000D_",
]


@pytest.mark.parametrize("target", ["plant", "plant.xlsx"])
def test_awkward_names_and_numbers_come_back_exactly(tmp_path, target):
    units = [0.1 + 0.2, 1.234, 1e-7, np.float32(0.1), np.float64(2.5), np.int64(3)]
    lots = [Lot(name, "007", units[i % len(units)], -5) for i, name in enumerate(NAMES)]
    start = datetime(2030, 1, 14, 6, tzinfo=timezone(timedelta(hours=2)))
    books = {"week 1.5": lots, "empty": (), "plain": [Lot("a", "Cup", 1.234)]}
    factory = replace(FACTORY, name='=a "b"\\', books=books, start=start, decimal=",", date_order="mdy")
    write_factory(factory, tmp_path / target)
    assert pickle.loads(pickle.dumps(read_factory(tmp_path / target))) == factory


def test_odd_factories_come_back_exactly(tmp_path):
    warnings.filterwarnings("ignore", ".*(means every machine|to itself)")

    @settings(max_examples=12)
    @given(small_factories())
    def round_trip(drawn):
        factory = replace(drawn[0], books={f"book{len(drawn[1])}": drawn[1]})
        for target in (tmp_path / "plant", tmp_path / "plant.xlsx"):
            write_factory(factory, target, overwrite=True)
            assert read_factory(target) == factory

    round_trip()


def test_nothing_is_overwritten_unasked_and_other_files_are_kept(tmp_path):
    write_factory(FACTORY, tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    smaller = replace(FACTORY, demand=(), books={})
    with pytest.raises(InputError, match="already exists"):
        write_factory(smaller, tmp_path)
    assert read_factory(tmp_path) == FACTORY
    write_factory(smaller, tmp_path, overwrite=True)
    assert read_factory(tmp_path) == smaller and (tmp_path / "notes.txt").read_text() == "mine"


def test_a_book_name_that_fits_no_sheet_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot name a sheet"):
        write_factory(replace(FACTORY, books={"x" * 25: ()}), tmp_path / "plant.xlsx")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_books_and_schedules_come_back(tmp_path, suffix):
    write_orders(LOTS, tmp_path / f"book{suffix}")
    write_schedule(JOBS, tmp_path / f"plan{suffix}", FACTORY, LOTS)
    assert read_orders(tmp_path / f"book{suffix}", FACTORY) == LOTS
    assert read_schedule(tmp_path / f"plan{suffix}", FACTORY) == JOBS


def test_names_that_look_like_a_workbooks_own_markup_stay_text(tmp_path):
    lots = tuple(
        replace(LOTS[0], name=name)
        for name in ("<r>a</r>", "<r><b</r>", "_x0041_", "http://a", "{=1}", 'a&amp;"b')
    )
    write_orders(lots, tmp_path / "book.xlsx")
    assert read_orders(tmp_path / "book.xlsx", FACTORY) == lots


def test_schedule_text():
    assert schedule_csv(JOBS[1:2], FACTORY).splitlines() == [
        "lot,product,step,operation,machine,conversion,start,end,start_at,end_at,begin,begin_at",
        "'=b,Cup,1,form,P1,0,12,22,2030-01-14 06:12,2030-01-14 06:22,12,2030-01-14 06:12",
    ]
    assert schedule_csv([], replace(FACTORY, start=None)).endswith(",start,end,begin\n")


def test_a_schedule_workbook_has_lots_and_machines_and_no_formula(tmp_path):
    write_schedule(JOBS, tmp_path / "plan.xlsx", FACTORY, LOTS)
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["jobs", "lots", "machines", "daily lists", "weekly load"]
    dates = datetime(2030, 1, 14, 7, 30), datetime(2030, 1, 14, 7, 50)
    assert list(book["lots"].values)[2][:11] == (
        "=b",
        "Cup",
        20,
        0,
        90,
        110,
        20,
        "late",
        *dates,
        "Waited 48 min at Oven",
    )
    work = [(row[0], row[2], row[3]) for row in book["machines"].values][1:]
    assert work == [("P1", 1, "a"), ("P1", 2, "=b"), ("P2", 1, "c"), ("Oven", 1, "a"), ("Oven", 2, "=b")]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n", "d"}


def test_a_schedule_workbook_lists_what_ran_on_a_machine_that_is_gone(tmp_path):
    jobs = [job._replace(machine="Sold", exempt="gone") if job.machine == "P2" else job for job in JOBS]
    write_schedule(jobs, tmp_path / "plan.xlsx", FACTORY, LOTS)
    assert list(openpyxl.load_workbook(tmp_path / "plan.xlsx")["machines"].values)[-1][:4] == (
        "Sold",
        None,
        1,
        "c",
    )


def test_a_full_disk_leaves_what_was_there(tmp_path, monkeypatch):
    write_factory(FACTORY, tmp_path / "plant")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    for write in (
        lambda: write_atomic(tmp_path / "plant/routes.csv", "new"),
        lambda: write_factory(replace(FACTORY, demand=()), tmp_path / "plant", overwrite=True),
        lambda: write_factory(FACTORY, tmp_path / "other"),
    ):
        with pytest.raises(InputError, match="cannot be written: No space left") as caught:
            write()
        assert ".draft" not in str(caught.value)
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


def test_unwritable_paths_are_explained(tmp_path):
    write_atomic(tmp_path / "file", "x")
    with pytest.raises(InputError, match="a file stands where a folder is needed"):
        write_atomic(tmp_path / "file/below", "x")
    with pytest.raises(InputError, match="cannot be written"):
        write_atomic(tmp_path, "x")


def test_a_folder_is_replaced_whole(tmp_path):
    write_atomic(tmp_path / "run/old", "x")
    with atomic_path(tmp_path / "run") as draft:
        write_atomic(draft / "new", "y")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["new", "run"]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_no_part_of_a_name_becomes_a_formula_and_excel_knows_the_encoding(tmp_path, suffix):
    names = ["x;=1+1;", 'x;"=1+1"', "x;'=2", "a\t@b", "a\n-b", "Gr\u00f6\u00dfe", "'plain"]
    path, lots = tmp_path / f"book{suffix}", tuple(Lot(name, "Cup") for name in names)
    write_orders(lots, path)
    assert read_orders(path, FACTORY) == lots
    if suffix == ".csv":
        assert path.read_bytes().startswith(codecs.BOM_UTF8)
        assert not re.search(r'(^|[;\t\n])"*[=+@-]', path.read_text(encoding="utf-8-sig"))
        write_orders(lots[:1], path)
        assert path.read_bytes().startswith(b"lot,")


def test_a_workbook_is_made_without_a_temporary_file(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    write_schedule(JOBS, tmp_path / "plan.xlsx", FACTORY, LOTS)
    assert len(list(openpyxl.load_workbook(tmp_path / "plan.xlsx", read_only=True)["jobs"].values)) > len(
        JOBS
    )

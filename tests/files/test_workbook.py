import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest

from jaxfab.common.errors import InputError
from jaxfab.files.reading import read_factory, read_orders
from jaxfab.model import Lot, limits
from tests.support.sample import FACTORY, FOLDER, LOTS

pytestmark = pytest.mark.filterwarnings("error")
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def save(path, *rows, touch=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    touch(book.active)
    book.save(path)


def patch(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[SHEET]
    parts[SHEET] = parts[SHEET].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


def test_cells_are_read_as_the_sheet_shows_them(path):
    def touch(sheet):
        sheet["C4"].number_format = "000"
        sheet.merge_cells("C4:C5")
        sheet.merge_cells("D4:D5")
        sheet.parent.create_sheet("Notes", 0).append(["nothing here"])

    header = [None, "Lot", "Product", "Due", "minutes:form"]
    first = [None, 10.0, 7, datetime(2030, 1, 14, 7), timedelta(hours=1.5)]
    save(path, ["Week 3"], [], header, first, [None, "b", None, None, "2,5"], touch=touch)
    expected = Lot("10", "007", due=60, minutes={"form": 90}), Lot("b", "007", due=60, minutes={"form": 2.5})
    assert read_orders(path, FACTORY) == expected


def test_cells_without_a_value_are_explained(path):
    save(
        path,
        ["lot", "product", "due"],
        ["a", "Cup", "=1+1"],
        ["b", "Cup", "#REF!"],
        [datetime(2030, 1, 2), "Cup"],
    )
    with pytest.raises(InputError) as caught:
        read_orders(path, FACTORY)
    _, formula, error, date = str(caught.value).splitlines()
    assert "sheet Sheet, row 2, column due: the formula '=1+1' has no saved value" in formula
    assert "row 3, column due: holds the spreadsheet error #REF!" in error
    assert "row 4, column lot: 2030-01-02 00:00:00 is a date" in date


def test_formulas_give_their_saved_values(path):
    save(path, ["lot", "product", "due"], ["a", "Cup", "=1+1"], ["b", "Cup", '=""'])
    with zipfile.ZipFile(path) as archive:
        empty = b"<v />" if b"<v />" in archive.read(SHEET) else b"<v></v>"
    patch(path, b"1+1</f>" + empty, b"1+1</f><v>2</v>")
    patch(path, b'<c r="C3"', b'<c r="C3" t="str"')
    assert [lot.due for lot in read_orders(path, FACTORY)] == [2, None]


def test_the_sheet_of_a_book_must_be_plain_to_see(path):
    assert read_orders(FOLDER.with_suffix(".xlsx"), FACTORY) == LOTS
    save(path, ["lot", "product"], touch=lambda sheet: sheet.parent.copy_worksheet(sheet))
    with pytest.raises(InputError, match="Sheet, Sheet Copy could each be meant"):
        read_orders(path, FACTORY)
    save(path, ["machine"], ["M"], touch=lambda sheet: setattr(sheet, "title", "Machines"))
    with pytest.raises(InputError, match="has no sheet routes"):
        read_factory(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", b"<sheetData>" + b" " * 2**21, "compressed more than 100 times"),
        (b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "a">]><worksheet', "declares XML entities"),
        (b'<row r="2"', b'<row r="999999999999"', "more rows than the limit"),
        (b"</sheetData>", b"", "is damaged"),
    ],
    ids=["compressed", "entities", "far-row", "damaged"],
)
def test_strange_workbooks_are_refused(path, monkeypatch, old, new, message):
    monkeypatch.setattr(limits, "ROWS", 1000)
    save(path, ["lot", "product"], ["a", "Cup"])
    patch(path, old, new)
    with pytest.raises(InputError, match=message):
        read_orders(path, FACTORY)


@pytest.mark.parametrize(
    ("limit", "message"), [("WORKBOOK_BYTES", "unpacks to"), ("FILE_BYTES", "bytes are above")]
)
def test_oversized_workbooks_are_refused(monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 1000)
    with pytest.raises(InputError, match=message):
        read_factory(FOLDER.with_suffix(".xlsx"))


def test_settings_follow_their_header(path):
    book = openpyxl.load_workbook(FOLDER.with_suffix(".xlsx"))
    book["factory"].move_range("A1:A20", cols=2)
    book.save(path)
    assert read_factory(path) == FACTORY


def test_an_old_workbook_is_named_as_such(path):
    path.write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
    with pytest.raises(InputError, match=r"old \.xls workbook or has a password"):
        read_orders(path, FACTORY)

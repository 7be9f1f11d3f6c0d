import warnings
import zipfile
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from jaxfab.common.errors import InputError, InputWarning
from jaxfab.files.reading import read_factory, read_orders
from jaxfab.files.unpacking import unpacked
from jaxfab.files.writing import write_factory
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


def written(path, rows, formats=None, **options):
    """By XlsxWriter, which pandas uses too. `formats` are by column."""
    with pytest.importorskip("xlsxwriter").Workbook(path, options) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            for place, cell in enumerate(row):
                shown = (formats or {}).get(place) if number else None
                sheet.write(number, place, cell, shown and book.add_format({"num_format": shown}))


@pytest.mark.parametrize("formats", [{}, {2: "yyyy-mm-dd"}, {2: "h:mm"}])
def test_a_formula_that_was_never_worked_out_is_not_read_as_0(path, formats):
    written(path, [("lot", "product", "due"), ("a", "Cup", "=2*60")], formats)
    with pytest.raises(InputError, match="row 2, column due: the formula '=2\\*60' has no saved value; open"):
        read_orders(path, FACTORY)


def due(path, cell, shown=None, **options):
    written(path, [("lot", "product", "due date"), ("a", "Cup", cell)], {2: shown}, **options)
    with pytest.warns(InputWarning, match="read 'due date' as due"):
        return FACTORY.clock.date(read_orders(path, FACTORY)[0].due)


def test_a_date_without_a_format_counts_from_the_workbooks_own_epoch(path):
    assert due(path, 47498.5) == due(path, 47498.5 - 1462, date_1904=True) == datetime(2030, 1, 15, 12)


@pytest.mark.parametrize("number", [27, 31, 36, 50, 57, 58, 71, 81])
def test_the_date_formats_of_east_asia_are_dates(path, number):
    written(path, [("lot", "product", "due"), ("a", "Cup", 47498)], {2: number})
    assert FACTORY.clock.date(read_orders(path, FACTORY)[0].due).date() == date(2030, 1, 16)


def routed(tmp_path, title, cell, shown):
    write_factory(replace(FACTORY, books={}), tmp_path / "plant.xlsx", overwrite=True)
    book = openpyxl.load_workbook(tmp_path / "plant.xlsx")
    column = next(own for own in book["routes"].columns if own[0].value == title[0])
    for own in column:
        own.value = None
    column[0].value, column[1].value, column[1].number_format = title[1], cell, shown
    book.save(tmp_path / "plant.xlsx")
    return read_factory(tmp_path / "plant.xlsx").routes[0]


def test_hours_and_minutes_get_the_care_that_they_get_in_text(tmp_path):
    warnings.filterwarnings("ignore", ".*read 'Cycle time")
    per_unit, per_lot, seconds = ["minutes_per_unit"] * 2, ["minutes_per_lot"] * 2, "Cycle time (s)"
    with pytest.raises(InputError, match="'1:30' may be hours or minutes"):
        routed(tmp_path, (per_unit[0], seconds), time(1, 30), "h:mm")
    with pytest.warns(InputWarning, match="'1:30' was read as 90 minutes"):
        routed(tmp_path, per_unit, time(1, 30), "h:mm")
    assert routed(tmp_path, (per_unit[0], seconds), time(0, 1), "h:mm:ss").minutes_per_unit == 1
    for shown in ("h:mm", "[h]:mm", "h:mm:ss", "[$-F400]h:mm:ss AM/PM"):
        assert routed(tmp_path, per_lot, 25.5 / 24, shown).minutes_per_lot == 25.5 * 60


def test_cells_that_have_only_a_format_count_for_nothing(path, monkeypatch):
    def touch(sheet):
        for row in range(1, 3000):
            sheet.cell(row, 16384).number_format = sheet.cell(row, 3).number_format = "0.0"

    save(path, ("lot", "product"), ("a", "Cup"), touch=touch)
    monkeypatch.setattr(limits, "CELLS", 100)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 40_000)
    monkeypatch.setattr("jaxfab.files.unpacking._CHUNK", 5000)
    assert read_orders(path, FACTORY) == (Lot("a", "Cup"),)
    assert unpacked(path.read_bytes(), "").count(b"<row ") == 2

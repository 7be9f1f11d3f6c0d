"""Text files as people save them give the clean file's result, or say what is ambiguous."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from jaxfab.common.errors import InputError, InputWarning
from jaxfab.files.reading import read_orders
from jaxfab.model import Lot, RouteStep
from tests.support.sample import FACTORY

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = "lot,product,units,due\nMüller,Cup,2.5,60\n010,007,1200,\n"
LOTS = (Lot("Müller", "Cup", 2.5, 60), Lot("010", "007", 1200))
DAY = 1440


@pytest.fixture
def read(tmp_path):
    def read(content, **settings):
        (tmp_path / "book.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_orders(tmp_path / "book.csv", replace(FACTORY, **settings))

    return read


@pytest.fixture
def column(read):
    def column(header, *cells, **settings):
        rows = "".join(f"L{i};Cup;{cell}\n" for i, cell in enumerate(cells))
        return [getattr(lot, header) for lot in read(f"lot;product;{header}\n{rows}", **settings)]

    return column


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",,\n,,,\n\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " , ")),
        "sep=;\n" + CLEAN.replace(",", ";").replace("2.5", "2,5").replace("1200", "1.200"),
        f"```csv\n{CLEAN}```\n",
        "Orders; week 3, by lot\n\n" + CLEAN,
        "".join(f",{line}\n" for line in CLEAN.splitlines()),
        CLEAN.replace("lot,product", " LOT ,Product").replace("Cup", "cUP").replace("60", "60.0"),
        CLEAN.replace("010", '="010"').replace("1200", '"1,200"') + "\x1a",
        CLEAN.replace("010", "lot,product,units,due\n010"),
    ],
)
def test_the_clean_result(read, content):
    assert read(content) == LOTS


def test_a_code_page_is_never_taken_silently(read):
    with pytest.warns(InputWarning, match="read as cp1252, and row 2 as 'Müller.*set encoding"):
        assert read(CLEAN.encode("cp1252")) == LOTS
    assert read(CLEAN.encode("cp850"), encoding="cp850") == LOTS
    cyrillic = CLEAN.replace("Müller", "Партия").encode("cp1251")
    with pytest.raises(InputError, match=r"row 2: .*set encoding in factory\.toml"):
        read(cyrillic)
    with pytest.warns(InputWarning, match="read as cp1251"):
        assert read(cyrillic, routes=[*FACTORY.routes, RouteStep("Партия", 1, "form")])[0].name == "Партия"
    with pytest.raises(InputError, match="row 4: has a stray byte"):
        read(CLEAN.encode() + b"\xe9,Cup")


@pytest.mark.parametrize(
    "cell",
    [
        "1234.5",
        "1234,5",
        "1,234.5",
        "1.234,5",
        "1 234,5",
        "1\u202f234,5",
        "1'234.5",
        "+1.2345E+03",
        "1234\uff0e\uff15",
    ],
)
def test_numbers(column, cell):
    assert column("units", cell) == [1234.5]


@pytest.mark.parametrize("cell", ["nan", "inf", "1_000", "1,2,3", "12 34", "1.2.3", "5%", "0x10", "."])
def test_not_numbers(column, cell):
    with pytest.raises(InputError, match=r"row 2, column units: .* is not a number"):
        column("units", cell)


def test_a_number_with_two_readings(column, read):
    with pytest.raises(InputError, match=r"row 2, column units: '1\.234' is ambiguous.*set decimal"):
        column("units", "1.234")
    assert column("units", "1.234", decimal=".") == [1.234]
    assert column("units", "1.234", decimal=",") == [1234]
    assert column("units", "1.234", "0,5") == [1234, 0.5]
    assert column("units", "1.234", "0.125", decimal=",") == [1.234, 0.125]
    assert column("due", "1.440", "2.000", "\u22125", "(7)") == [1440, 2000, -5, -7]
    assert read("lot,product,units\na,Cup,1.234")[0].units == 1.234
    with pytest.warns(InputWarning, match="'1,234' was read as 1234; set decimal"):
        assert read('lot,product,units\na,Cup,"1,234"')[0].units == 1234


@pytest.mark.parametrize(
    "cell",
    [
        *("2030-01-15 14:00", "2030-01-15T14:00:00.000", "2030/1/15 13:59:59.9", "20300115T140000"),
        *(
            "15/01/2030 14:00",
            "1/15/30 2:00 PM",
            "15.01.2030, 14:00",
            "15-Jan-30 14:00",
            "2030年1月15日 14:00",
        ),
        *("Tuesday, January 15th, 2030 at 2 p.m.", "15 January 2030 14:00", "47498,583333"),
    ],
)
def test_dates(column, cell):
    assert column("due", cell) == [DAY + 480]


def test_a_date_with_two_readings(column):
    february, january = 19 * DAY - 360, -11 * DAY - 360
    with pytest.raises(InputError, match=r"1 February 2030 or 2 January 2030; set date_order = \"dmy\""):
        column("due", "01/02/2030")
    assert column("due", "01/02/2030", date_order="dmy") == [february]
    assert column("due", "01/02/2030", date_order="mdy") == [january]
    assert column("due", "30/02/01", date_order="ymd") == [february]
    assert column("due", "01/02/2030", "14/01/2030 06:00", "90") == [february, 0, 90]
    with pytest.raises(InputError, match="row 2, column due: '01/02/2030' is ambiguous"):
        column("due", "01/02/2030", "14/01/2030", "01/14/2030")
    with pytest.warns(InputWarning, match="day first"):
        assert column("due", "01.02.2030") == [february]


def test_dates_that_cannot_be_placed(column):
    with pytest.raises(InputError, match=r"set start in factory\.toml"):
        column("due", "2030-01-15", start=None)
    with pytest.raises(InputError, match="neither a number of minutes nor a date"):
        column("due", "2030-02-30")
    with pytest.raises(InputError, match="has a time zone"):
        column("due", "2030-01-14T08:00+01:00")
    assert column("due", "2030-01-14T08:00+01:00", start=datetime(2030, 1, 14, 6, tzinfo=UTC)) == [60]


def test_whole_numbers_are_days_only_beside_a_fraction(read):
    (lot,) = read("lot,product,release,due\na,Cup,47498,47498.25")
    assert (lot.release, lot.due) == (DAY - 360, DAY)
    with pytest.warns(InputWarning, match="47498 were read as minutes"):
        assert read("lot,product,due\na,Cup,47498")[0].due == 47498

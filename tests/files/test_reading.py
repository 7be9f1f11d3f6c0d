import shutil
from dataclasses import replace
from datetime import datetime

import pytest

from jaxfab.check.checker import Violation, check_schedule
from jaxfab.common.errors import InputError, InputWarning
from jaxfab.files.reading import read_factory, read_orders, read_schedule
from jaxfab.model import Lot, Maintenance
from jaxfab.model.rows import Rate
from tests.support.sample import FACTORY, FOLDER, JOBS, LOTS

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def plant(tmp_path):
    return shutil.copytree(FOLDER, tmp_path / "plant")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1), encoding="utf-8")


def faults(read, *args):
    with pytest.raises(InputError) as caught:
        read(*args)
    return [line.strip().removeprefix(str(args[0])).lstrip("/\\") for line in str(caught.value).splitlines()]


def test_format_1_stays_readable():
    assert read_factory(FOLDER) == read_factory(FOLDER.with_suffix(".xlsx")) == FACTORY
    assert read_schedule(FOLDER / "schedule.csv", FACTORY) == JOBS


def test_only_machines_and_routes_are_needed(tmp_path):
    (tmp_path / "Machines.CSV").write_text("machine\nM\n")
    assert faults(read_factory, tmp_path) == [
        "routes.csv: no such file; a factory needs machines.csv and routes.csv"
    ]
    (tmp_path / "routes.csv").write_text("product,step,operation,machine\nA,1,x,\n")
    (tmp_path / "demand.csv").write_text("")
    factory = read_factory(tmp_path)
    assert (factory.horizon, factory.conversion_limit, factory.steps[0].rates) == (
        2880,
        None,
        {0: Rate(0, 0)},
    )


def test_all_faults_come_at_once_with_their_places(plant):
    edit(plant / "factory.toml", "shifts = 2", "shifts = -2")
    edit(plant / "routes.csv", "product,", "Routes\n\nproduct,")
    edit(plant / "routes.csv", "Oven,0,30", "Ovn,0,half an hour")
    edit(plant / "machines.csv", "Oven,", "P1,,,,,\nOven,")
    assert faults(read_factory, plant) == [
        "4 faults:",
        "factory.toml, row 4, shifts: -2 is below the least, 1",
        "machines.csv, row 4, column machine: duplicate machine 'P1' (see row 2)",
        "routes.csv, row 5, column machines: unknown machine or type 'Ovn'; did you mean 'Oven'?",
        "routes.csv, row 5, column minutes_per_lot: 'half an hour' is not a number",
    ]


def test_faults_of_a_book(tmp_path):
    book = tmp_path / "book.csv"
    book.write_text(
        "lot,product,units,due,step\na,Cupp,1,,\na,Cup,-1,1.5,\n,Cup,,,\nd,Cup,,,2\ne,Cup,1,5,60,1\n"
    )
    assert [line.lstrip(", ") for line in faults(read_orders, book, FACTORY)[1:]] == [
        "row 2, column product: unknown product 'Cupp'; did you mean 'Cup'?",
        "row 3, column units: -1.0 is negative",
        "row 3, column due: 1.5 is not a whole number",
        "row 3, column lot: duplicate lot 'a' (see row 2)",
        "row 4, column lot: is empty, but needs a value",
        "row 5, column step: Cup has no step 2; it has 1, 5",
        "row 6: has more cells than the header; put a cell that holds ',' in quotation marks",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty, but needs a header with lot, product"),
        ("lot,prodcut\na,Cup", "row 1: the column product is missing; is 'prodcut' meant"),
        ("lot,product,due,Due\n", "column due: the header has this column twice"),
        ("lot,product,minutes:frm\na,Cup,1", "unknown operation; did you mean 'form'"),
        ('lot,product,note\na,Cup,"open\nb,Cup,\n', "row 2: a quotation mark"),
        ('lot,product,note\na,Cup,"open\nb,Cup,"again\n', "row 2: a quotation mark"),
        pytest.param("lot,product" + "," * 10_000 + "\na" * 10_000, "more cells than the limit", id="wide"),
    ],
)
def test_a_misshapen_table_is_refused(tmp_path, text, message):
    (tmp_path / "book.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_orders(tmp_path / "book.csv", FACTORY)


@pytest.mark.parametrize("row", ["M{}\n", '"M{}"\n'])
def test_too_many_rows_are_refused(plant, row):
    (plant / "machines.csv").write_text("machine\n" + "".join(map(row.format, range(21_000))))
    assert faults(read_factory, plant) == ["machines.csv: has more rows than the limit of 20,000"]


def test_wrong_paths_are_explained(plant):
    assert faults(read_factory, plant / "absent") == [": no such folder or workbook"]
    assert "the folder of its tables" in faults(read_factory, plant / "routes.csv")[0]
    assert faults(read_orders, plant, FACTORY) == [": is a folder, not a file"]
    shutil.copy(plant / "routes.csv", plant / "routes.tsv")
    assert "both routes.csv and routes.tsv" in faults(read_factory, plant)[0]


def test_a_faulty_past_book_stops_only_what_uses_it(plant):
    (plant / "orders/bad.csv").write_text("lot,product\na,Mug\n")
    factory = replace(read_factory(plant), shifts=3)
    assert list(factory.books) == ["bad", "book"] and "bad" in factory.books and factory.books["book"] == LOTS
    with pytest.raises(InputError, match=r"bad\.csv, row 2, column product"):
        factory.books["bad"]


def test_what_is_ignored_is_warned_of(plant):
    edit(plant / "factory.toml", "shifts", "shfts")
    edit(plant / "routes.csv", "tools", "tool")
    (plant / "demand.csv").rename(plant / "demands.csv")
    with pytest.warns(InputWarning) as caught:
        read_factory(plant)
    assert [str(w.message).split("did you mean ")[1] for w in caught] == [
        "'shifts'?",
        "demand.csv?",
        "'tools'?",
    ]


def test_names_resolve_in_any_letter_case(plant):
    edit(plant / "routes.csv", "Cup,5,fire,Oven", "Cup,5,fire,  OVEN\xa0")
    edit(plant / "routes.csv", "007,1,form,P2", "007,1,Form,p2")
    edit(plant / "orders/book.csv", "minutes:form", "Minutes: FORM")
    edit(plant / "conversions.csv", "from_product", "From Product")
    with pytest.warns(InputWarning, match="read 'Form' as 'form'"):
        assert read_factory(plant) == FACTORY


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("06:00:00", "06:00 # no seconds"),
        ("2030-01-14 06:00:00", '"14 Jan 2030 6:00 AM"'),
        ("1.5", "1,5"),
        ("shifts = 2", 'Shifts = "2.0"'),
        ('"sample"', "\u201csample\u201d"),
        ("format = 1", "[factory]"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_settings_as_people_type_them(plant, old, new, encoding):
    edit(plant / "factory.toml", old, new)
    (plant / "factory.toml").write_text((plant / "factory.toml").read_text("utf-8"), encoding, newline="\r\n")
    assert read_factory(plant) == FACTORY


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 4\nnovelty = 1", "row 1, format: 4 is newer than this jaxfab reads"),
        ("format = 1", "format = true", "not a known format"),
        ('"sample"', '"sample', "row 2: .* is not of the form key = value"),
        ('"sample"', "[1, 2]", "row 2, name: "),
        ("shifts = 2", "shifts = 2\nshifts = 3", "row 4, shifts: is given again in row 5"),
        ("shifts = 2", "shifts = inf", "row 4, shifts: inf is above"),
        ("2030-01-14 06:00:00", '"03/04/2030"', "row 8, start: .* is ambiguous.*date_order"),
        ("2030-01-14 06:00:00", "06:00:00", "row 8, start: .*time of day"),
        ("shifts = 2", 'decimal = ";"', "row 4, decimal: ';' is not one of"),
    ],
)
def test_faulty_settings(plant, old, new, message):
    edit(plant / "factory.toml", old, new)
    with pytest.raises(InputError, match=message):
        read_factory(plant)


def test_the_encoding_setting_serves_its_own_file_and_the_tables(plant):
    (plant / "factory.toml").write_text('name = "Цех"\nencoding = "cp1251"\nstart = 2030-01-14', "cp1251")
    (plant / "orders/book.csv").write_text("lot,product\nПартия,Cup", "cp1251")  # noqa: RUF001
    factory = read_factory(plant)
    assert (factory.name, factory.books["book"][0].name, factory.start) == (
        "Цех",
        "Партия",
        datetime(2030, 1, 14),
    )


def test_dates_before_minute_0_keep_the_part_that_matters(plant):
    rows = ["P1,2030-01-14 05:50,30,", "P2,2030-01-14 04:00,30,100", "Oven,2030-01-13 00:00,30,"]
    (plant / "maintenance.csv").write_text("\n".join(["machines,start,minutes,every", *rows]))
    (plant / "orders/book.csv").write_text("lot,product,release,due\na,Cup,2030-01-01,2030-01-14 05:00")
    factory = read_factory(plant)
    expected = [("P1", 0, 20), ("P2", 80, 30, 100), ("Oven", 0, 0), ("P2", 0, 10)]
    assert factory.maintenance == tuple(Maintenance(*row) for row in expected)
    assert factory.books["book"] == (Lot("a", "Cup", due=-60, release=0),)


def test_a_violation_names_the_row_of_the_file(plant):
    edit(plant / "schedule.csv", "lot,", "Plan\n\nlot,")
    edit(plant / "schedule.csv", "c,007,1,form,P2,20,35,51", "C,007,1,FORM,p2,20,35,52")
    with pytest.raises(Violation, match="row 7, lot c, machine P2: processing takes 16"):
        check_schedule(FACTORY, LOTS, read_schedule(plant / "schedule.csv", FACTORY, LOTS))

"""An ERP's export gives the clean file's result, or a message. A column that matters is never passed over."""

import warnings
from datetime import date, datetime
from pathlib import Path

import openpyxl
import pytest

from jaxfab.common.errors import InputError
from jaxfab.files.reading import read_factory, read_orders
from jaxfab.files.writing import write_factory
from jaxfab.model import Conversion, Lot, Maintenance, RouteStep, columns

CASES = Path(__file__).parents[1] / "cases"
DAY, TONIGHT = 1440, 960  # minute 0 is at 08:00
ROUTES = "product,step,operation,machines,{}\nClip,1,press,Mill1,{}\nHook,1,press,Mill2,{}\n"
FILES = {
    "factory": "start = 2030-01-14 08:00:00\n",
    "machines": "machine\nMill1\nMill2\n",
    "routes": ROUTES.format("minutes_per_unit", 1, 1),
}


class Plant:
    def __init__(self, folder):
        self.folder, self.said = folder, ""

    def listen(self, read, *args, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = read(*args, **options)
        self.said = "\n".join(str(warning.message) for warning in caught)
        return result

    def factory(self, settings="", **files):
        for name, text in (FILES | files).items():
            toml = name == "factory"
            (self.folder / f"{name}.{'toml' if toml else 'csv'}").write_text(text + settings * toml, "utf-8")
        return self.listen(read_factory, self.folder)

    def book(self, text, settings="", **titles):
        (self.folder / "book.csv").write_text(text, "utf-8")
        return self.listen(read_orders, self.folder / "book.csv", self.factory(settings), columns=titles)

    def dues(self, *cells, settings=""):
        rows = "".join(f"L{i},Clip,{cell}\n" for i, cell in enumerate(cells))
        return [lot.due for lot in self.book(f"lot,product,due\n{rows}", settings)]


@pytest.fixture
def plant(tmp_path):
    return Plant(tmp_path)


def test_the_cases(plant):
    erp = plant.listen(lambda: read_factory(CASES / "erp-columns").books["book"])
    assert erp == tuple(Lot(f"WO-{i}", "Clip", 200, 240) for i in (1, 2, 3))
    assert "read 'Work Order' as lot, 'Item' as product, 'Qty' as units, 'Due Date' as due" in plant.said
    days = read_factory(CASES / "due-day").books["book"]
    assert [lot.due for lot in days] == [TONIGHT, TONIGHT, TONIGHT + DAY, TONIGHT + DAY]


@pytest.mark.parametrize(
    "header",
    [
        "Order;Material;Order quantity (GMEIN);Basic finish date;Material description;Basic start date",
        "AUFNR;MATNR;GAMNG;GLTRP;WERKS;ERDAT",
        "Auftrag;Materialnummer;Auftragsmenge;Eckendtermin;Materialkurztext;Eckstarttermin",
        "Reference;Product;Quantity To Produce;Deadline;Source;Scheduled Date",
        "ID;Item To Manufacture;Qty To Manufacture;Expected Delivery Date;Item Name;Planned End Date",
        "No.;Source No.;Quantity;Due Date;Description;Starting Date",
        "Production;Item number;Quantity;Delivery;Name;Created date and time",
        "Nr.;Herkunftsnr.;Menge;Fälligkeitsdatum;Beschreibung;Startdatum",
        "N° OF;Code article;Qté;Date d'échéance;Client;Date de création",
        "Ordre de fabrication;Article;Quantité;Date de livraison;Client;Date de début",
        "Nº de orden;Artículo;Cantidad;Fecha de entrega;Cliente;Fecha de inicio",
        "WorkOrderNo;Part #;Qty (pcs);DueDate;customer;order date",
    ],
)
def test_usual_names(plant, header):
    assert plant.book(f"{header}\nA;Clip;200;2030-01-14;text;2030-01-02\n") == (
        Lot("A", "Clip", 200, TONIGHT),
    )
    assert f"{header.split(';')[2]!r} as units" in plant.said
    assert "did you mean" not in plant.said


@pytest.mark.parametrize(
    ("titles", "cells", "message"),
    [
        ("Qty,Quantity", "1,2", "'Qty' and 'Quantity' could each be the column units"),
        ("due,Deadline", "1,2", "could each be the column due"),
        ("Ship by", "2030-01-15", 'may be due.*--column due="Ship by"'),
        ("Wanted", "2030-01-15", "'Wanted' is not understood, but may be due"),
        ("Target date", "47498", "may be due"),
        ("Qty (thousands)", "2", "may be units"),
        ("Due (days)", "2", "may be due"),
        ("unit", "20", "may be units"),
        ("relase", "20", "may be release"),
        ("Qty", "many", "row 2, column Qty: 'many' is not a number"),
    ],
)
def test_doubtful_columns_are_refused(plant, titles, cells, message):
    with pytest.raises(InputError, match=message):
        plant.book(f"lot,product,{titles}\nA,Clip,{cells}\n")


def test_usual_names_in_routes(plant):
    routes = (
        "Item,Op No,Operation,Work center,Unit,Setup,pcs/h,Setup (h)\nClip,10,press,Mill1,PC,red die,30,0.5"
    )
    assert plant.factory(routes=routes).routes == (
        RouteStep("Clip", 10, "press", "Mill1", 2, 30, setup="red die"),
    )


@pytest.mark.parametrize("title", ["hours:press", "hours_press", "Press (h)"])
def test_a_lots_own_hours(plant, title):
    assert plant.book(f"lot,product,{title}\nA,Clip,2")[0].minutes == {"press": 120}


def test_a_shift_in_hours(plant):
    assert plant.factory("shift_hours = 7.5").shift_minutes == 450


def test_harmless_columns_get_no_hint(plant):
    assert plant.book("lot,product,customer,operator,unit,order\nA,Clip,X,Y,PC,7\n") == (Lot("A", "Clip"),)
    assert plant.said.endswith(
        "'customer', 'operator', 'unit', 'order' are ignored in planning, and shown beside each lot"
    )


def test_the_user_settles_the_rest(plant):
    text = "lot,product,Qty,Quantity,Ship by,priority\nA,Clip,1,2,2030-01-14,3\n"
    settings = '[columns]\nunits = "qty"\ndue = "Ship by"\npriority = ""\n'
    assert plant.book(text, settings) == (Lot("A", "Clip", 1, TONIGHT),)
    assert plant.book(text, settings, units="Quantity", due="") == (Lot("A", "Clip", 2),)
    assert plant.book(text, "due_time = 9 am\n" + settings)[0].due == 60
    assert plant.book("lot,product,units,due\nA,Clip,5,7\n", settings) == (Lot("A", "Clip", 5, 7),)
    with pytest.raises(InputError, match="has no column 'Ship on' to read as due; did you mean 'Ship by'"):
        plant.book(text, settings, due="Ship on")
    with pytest.raises(InputError, match="'colour' is no column of an order book"):
        plant.book(text, colour="Qty")
    with pytest.raises(InputError, match=r"row 3, columns\.shifts: is a setting"):
        plant.factory("[columns]\nshifts = 3")


@pytest.mark.parametrize("target", ["copy", "copy.xlsx"])
def test_these_settings_are_written(plant, target):
    settings = 'due_time = "16:00"\n[columns.routes]\nhours_per_unit = "Zeit"'
    factory = plant.factory(settings, routes=ROUTES.format("Zeit", 2, 2))
    assert (factory.due_time, factory.routes[0].minutes_per_unit) == ("16:00", 120)
    write_factory(factory, plant.folder / target)
    assert read_factory(plant.folder / target) == factory


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        *(("hours_per_unit", 1.5), ("seconds_per_unit", 5400), ("Cycle time (s)", 5400), ("h/pc", 1.5)),
        *(("units_per_day", 16), ("Stück pro Tag", 16), ("Stückzeit in Min", 90), ("units_per_hour", 2 / 3)),
        *(("minutes_per_unit", cell) for cell in ("1:30", "1:30:00", "1.5 h", "1h30", "1h 30m", "5400 s")),
        *(("Cycle time", "90 min"), ("hours_per_unit", "1:30"), ("hours_per_unit", "90 min")),
    ],
)
def test_units_of_time(plant, title, cell):
    assert plant.factory(routes=ROUTES.format(title, cell, cell)).routes[0].minutes_per_unit == 90


@pytest.mark.parametrize(
    ("title", "cell", "message"),
    [
        ("Cycle time", 2, "does not say its unit"),
        ("Run time", 2, "may be minutes_per_unit or minutes_per_lot"),
        ("units_per_hour", 0, "is no speed"),
        ("seconds_per_unit", "1:30", "may be hours or minutes"),
        ("minutes_per_unit", "2 m", "is not a number"),
        ("minutes_per_unit,hours_per_unit", "1,1", "could each be"),
    ],
)
def test_doubtful_times_are_refused(plant, title, cell, message):
    with pytest.raises(InputError, match=message):
        plant.factory(routes=ROUTES.format(title, cell, cell))


def test_due_dates(plant):
    assert plant.dues("20300114", "2030-01-14", "203001141200", "2 h") == [TONIGHT, TONIGHT, 240, 120]
    assert plant.dues("9999-12-31", "31.12.9999", "99991231", "00000000", "0") == [None] * 4 + [0]
    assert plant.dues("2030-01-15", settings='format = 1\ndue_time = "16:00"') == [DAY + 480]
    assert plant.dues("203003 min") == [203_003]
    assert plant.book("lot,product,Due Date\nA,Clip,47497")[0].due == TONIGHT
    assert plant.book("lot,product,release\nA,Clip,2030-01-15")[0].release == TONIGHT
    assert not plant.said
    assert plant.dues("2030-01-15 00:00:00") == [TONIGHT]
    assert "start of the day" in plant.said


@pytest.mark.parametrize(
    "cell",
    ["203003", "2030-W03", "2030.03", "300115", "15012030", "50000000", "2003-01-15", "2099-12-31", "16:00"],
)
def test_times_outside_the_plan_are_refused(plant, cell):
    with pytest.raises(InputError, match="row 2, column due"):
        plant.dues(cell)


def test_a_sheet_shows_whether_a_date_has_a_time_and_which_rows_are_hidden(plant):
    book = openpyxl.Workbook()
    for row in (
        ("lot", "product", "due"),
        ("A", "Clip", date(2030, 1, 15)),
        ("B", "Clip", datetime(2030, 1, 15)),
    ):
        book.active.append(row)
    book.active.append(("Total", None, "=SUM(C2:C3)"))
    book.active.row_dimensions[3].hidden = True
    book.save(plant.folder / "book.xlsx")
    lots = plant.listen(read_orders, plant.folder / "book.xlsx", plant.factory())
    assert [lot.due for lot in lots] == [TONIGHT + DAY, TONIGHT]
    assert "hidden row 3" in plant.said


def test_totals_are_left_out_but_not_a_lot_of_that_name(plant):
    lots = plant.book("lot,product,units\nA,Clip,1\n,Clip Total,1\nTotal,Hook,2\nSumme:,,3\n")
    assert [lot.name for lot in lots] == ["A", "Total"]
    assert "total in row 3, 5" in plant.said
    assert len(plant.factory(machines="machine\nMill1\nMill2\nTotal\n").machines) == 2


def test_a_list_of_machines(plant):
    routes = FILES["routes"].replace("Mill1", '"mill1, Mill2"')
    assert set(plant.factory(routes=routes).steps[0].rates) == {0, 1}
    with pytest.raises(InputError, match="row 2, column machines: unknown machine or type 'Mill3'"):
        plant.factory(routes=routes.replace(" Mill2", " Mill3"))


@pytest.mark.parametrize(
    ("text", "machines"),
    [
        (",Clip,Hook\nClip,,20\nHook,30,0\n", ""),
        ("Changeovers\nfrom \\ to;clip;Hook\nClip;-;20\nHook;0,5 h;x\n", ""),
        ("to/from,Clip,Hook\nHook,20,\nClip,,30\n", ""),
        ("machine,from,Clip,Hook\nMill1,Clip,,20\nMill1,Hook,30,\n", "Mill1"),
    ],
)
def test_a_matrix_of_conversions(plant, text, machines):
    expected = Conversion(20, machines, "Clip", "", "Hook"), Conversion(30, machines, "Hook", "", "Clip")
    assert plant.factory(conversions=text).conversions == expected


@pytest.mark.parametrize(
    ("text", "windows"),
    [
        ("start,end\n*,2030-01-14 12:00,2030-01-14 13:30", [(240, 90)]),
        ("from,until\n*,2030-01-15,2030-01-16", [(TONIGHT, 2 * DAY)]),
        ("start,hours,every\n*,60,0.33,Weekly", [(60, 20, 7 * DAY)]),
        ("start,end,every\n*,16:00,08:00,daily", [(480, 960, DAY)]),
        ("start,end,every\n*,22:00,09:00,daily", [(840, 660, DAY), (0, 60)]),
    ],
)
def test_maintenance(plant, text, windows):
    found = plant.factory(maintenance=f"machines,{text}").maintenance
    assert found == tuple(Maintenance("*", *window) for window in windows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end\n*,60,30", "column end: is before the start"),
        ("start,end\n*,60,", "is empty"),
        ("start,end,minutes\n*,0,30,40", "30 minutes after the start, but the row says 40"),
        ("start,minutes\n*,16:00,40", "needs every = daily"),
        ("start,minutes,every\n*,0,40,monthly", "column every"),
    ],
)
def test_faulty_maintenance(plant, text, message):
    with pytest.raises(InputError, match=message):
        plant.factory(maintenance=f"machines,{text}")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"routes": FILES["routes"].replace("Mill2", "")}, "row 3, column machines: is empty"),
        (
            {"routes": FILES["routes"] + "Clp,2,pack,Mill1,1"},
            "row 4, column product: 'Clp' has just the step",
        ),
        (
            {
                "machines": "machine,type\nMill1,Mill\nMill2,Mill.",
                "maintenance": "machines,start,minutes\nMill,0,5",
            },
            "row 3, column type: no table names the type 'Mill.'",
        ),
        ({"changeovers": "minutes\n5"}, "changeovers.csv: is ignored; did you mean conversions.csv"),
        ({"conversions": "from_product,to_product,minutes\nClip,Clip,5"}, "as minutes_per_lot"),
    ],
)
def test_slips_in_a_factory(plant, files, message):
    plant.factory(**files)
    assert message in plant.said


def test_slips_in_a_book(plant):
    lots = plant.book(
        "lot,product,units,status\nA,Clip,,Not completed\nB,Clip,5,Cancelled\nC,Clip,5,REL TECO\n"
    )
    assert len(lots) == 3
    assert "row 2, column units: is empty" in plant.said
    assert "row 3, 4, column status: is 'Cancelled', 'REL TECO'" in plant.said
    timeless = plant.factory(routes=ROUTES.format("minutes_per_unit", "", ""))
    plant.listen(read_orders, plant.folder / "book.csv", timeless)
    assert "no time at all is given for step 1 of Clip;" in plant.said


@pytest.mark.parametrize("row", ["L{},Clip\n", '"L{}","Clip"\r'])
def test_a_book_past_the_limit_is_refused_before_its_cells_are_read(plant, monkeypatch, row):
    monkeypatch.setattr("jaxfab.files.reading.ORDERS", columns.ORDERS._replace(most_rows=100))
    factory, rows = plant.factory(), [row.format(i) for i in range(101)]
    assert len(plant.book("Title\nlot,product\n" + "".join(rows[1:]))) == 100
    (plant.folder / "book.csv").write_text("Title\nlot,product\n" + "".join(rows))
    monkeypatch.setattr("jaxfab.files.reading.read_records", None)
    with pytest.raises(InputError, match="more rows than the limit of 100"):
        read_orders(plant.folder / "book.csv", factory)

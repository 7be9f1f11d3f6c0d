"""Calendars, holidays, resources, time zones and the columns that came with them, in files and in code."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta

import pytest
from openpyxl import Workbook

from jaxfab import Holiday, InputError, InputWarning, Lot, OpenHours, Resource, read_factory, read_orders
from jaxfab.check.checker import check_schedule
from jaxfab.files.reading import read_schedule
from jaxfab.files.writing import write_factory, write_schedule
from jaxfab.model.calendar import weekdays
from jaxfab.model.validation import validate_lots
from jaxfab.scenarios.built_in import open_factory
from tests.support.factories import random_plant
from tests.support.sample import FOLDER, PLANT, PLANT_JOBS

SAMPLE = FOLDER.with_name("format-2-plant")
ROUTES = "product,step,operation,machines,minutes_per_lot"


@pytest.fixture
def shop(tmp_path):
    """Reads a factory of one machine, with the given files added: shop(calendar="...")."""

    def read(settings="start = 2030-01-14 08:00:00", **tables):
        (tmp_path / "factory.toml").write_text(settings)
        for name, text in ({"machines": "machine\nM", "routes": f"{ROUTES}\nA,1,cut,M,5"} | tables).items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return read_factory(tmp_path)

    return read


def calendar(*rows):
    return "\n".join(["days;from;to", *rows])


@pytest.mark.filterwarnings("error")
def test_the_samples_stay_readable():
    assert read_factory(SAMPLE) == read_factory(SAMPLE.with_suffix(".xlsx")) == PLANT
    jobs = read_schedule(SAMPLE / "schedule.csv", PLANT)
    assert jobs == PLANT_JOBS
    assert check_schedule(PLANT, PLANT.books["book"], jobs)["makespan"] == 4280


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx"])
def test_a_schedule_keeps_its_begins(tmp_path, name):
    write_schedule(PLANT_JOBS, tmp_path / name, PLANT, PLANT.books["book"])
    assert read_schedule(tmp_path / name, PLANT) == PLANT_JOBS


@pytest.mark.filterwarnings("ignore::jaxfab.InputWarning")
def test_mixes_of_features_read_back_unchanged(tmp_path):
    for seed in range(0, 64, 3):
        factory, lots = random_plant(seed)
        factory, path = (
            replace(factory, books={"b": lots}),
            tmp_path / (f"{seed}" + ".xlsx" * (seed % 21 == 0)),
        )
        write_factory(factory, path)
        assert read_factory(path) == factory, seed


@pytest.mark.parametrize(
    ("text", "days"),
    [
        *((text, "01234") for text in ("Mo-Fr", "Mon - Fri", "monday to friday", "Weekdays", "Mo.\u2013Fr.")),
        *(
            (text, "01234")
            for text in ("Montag bis Freitag", "lun-ven", "du lundi au vendredi", "Lunes a Viernes")
        ),
        *((text, "56") for text in ("Sat & Sun", "weekend", "Sa/So", "sáb, dom", "Saturdays and Sundays")),
        *((text, "0123456") for text in ("*", "Daily", "täglich", "Sun-Sat")),
        ("Mon Wed-Thu", "023"),
        ("Mo,Di,Do", "013"),
        ("Fri-Mon", "0456"),
        ("Tues, Thurs", "13"),
    ],
)
def test_days(shop, text, days):
    (row,) = shop(calendar=calendar(f"{text};8:00;16:00")).calendar
    assert weekdays(row.days) == set(map(int, days))


def test_the_other_rows_tell_the_language_of_a_day(shop):
    assert shop(calendar=calendar("Mo-Mi;8;16", "Do;8;12")).calendar[1].days == "Thu"
    assert shop(calendar=calendar("Lu-Vi;8;16", "Do;8;12")).calendar[1].days == "Sun"
    with pytest.raises(InputError, match="row 2, column days: 'Do' may be Thu in German or Sun in Spanish"):
        shop(calendar=calendar("Do;8;12"))


@pytest.mark.parametrize("text", ["14:30", "14:30:00", "2:30 pm", "2.30PM", "14h30", "14.30 Uhr", "0,604167"])
def test_hours(shop, text):
    assert shop(calendar=calendar(f"daily;{text};24:00")).calendar == (
        OpenHours("", "daily", time(14, 30), time()),
    )


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1-5;8:00;16:00", "column days: '1-5' is neither days such as"),
        ("Mon-;8:00;16:00", "column days"),
        (";8:00;16:00", "column days: is empty"),
        ("2030-01-19 08:00;8:00;16:00", "must be a date alone"),
        ("03/04/2030;8:00;16:00", "is ambiguous"),
        ("daily;480;960", "column from: '480' is not a time of day"),
        ("daily;8.50;16:00", "column from"),
        ("daily;8:00;25:00", "column to"),
        ("daily;24:00;6:00", "write 00:00"),
    ],
)
def test_what_is_no_day_or_hour_is_refused(shop, row, cause):
    with pytest.raises(InputError, match=f"(?s)calendar.csv, row 2.*{cause}"):
        shop(calendar=calendar(row))


def test_a_spreadsheets_times_and_dates(shop, tmp_path):
    book = Workbook()
    book.active.append(["days", "from", "to"])
    book.active.append(["daily", time(8), timedelta(days=1)])
    book.active.append([datetime(2030, 1, 19), 0.25, datetime(1900, 1, 1)])
    book.save(tmp_path / "calendar.xlsx")
    factory = shop(holidays="date,until\n47498,20300116\n25/12/2030,")
    assert factory.calendar == (
        OpenHours("", "daily", time(8), time()),
        OpenHours("", date(2030, 1, 19), time(6), time()),
    )
    assert factory.holidays == (
        Holiday("", date(2030, 1, 15), date(2030, 1, 16)),
        Holiday("", date(2030, 12, 25)),
    )


def test_own_rows_replace_those_of_the_type_and_of_all_and_dates_add(shop):
    rows = "*,Mon,08:00,09:00\nT,Mon,09:00,10:00\nC,Mon,22:00,02:00\nT,2030-01-15,02:00,03:00"
    machines = "machine,type\nM,\nB,T\nC,T"
    factory = shop(
        machines=machines, calendar=f"machines,days,from,to\n{rows}", holidays="machines,date\nM,2030-01-21"
    )
    assert [own.stretches[:2] for own in factory.calendars] == [
        [(0, 60), (20160, 20220)],
        [(60, 120), (1080, 1140)],
        [(840, 1140), (10920, 11160)],
    ]


def test_machines_with_the_same_hours_share_a_calendar(shop):
    first, second = shop(
        machines="machine\nM\nN", calendar="machines,days,from,to\nM,Mon,8,9\nN,Mon,8,9"
    ).calendars
    assert first is second


def test_yesterdays_night_shift_reaches_into_the_plan_and_holidays_alone_close_a_machine(shop):
    assert shop(calendar=calendar("Sun;22:00;09:00")).calendars[0].stretches[0] == (0, 60)
    first, second = (
        replace(shop(), calendar=(), holidays=[Holiday("*", date(2030, 1, 15))]).calendars[0].stretches
    )
    assert (first, second[0]) == ((0, 960), 2400)


BERLIN = 'start = 2030-03-30 00:00:00\ntimezone = "Europe/Berlin"'


def test_dates_are_local_and_minutes_really_pass(shop, tmp_path):
    factory = shop(
        BERLIN,
        calendar=calendar("daily;22:00;06:00"),
        maintenance="machines,start,end\nM,2030-03-31 01:00,04:00",
    )
    assert factory.calendars[0].stretches[:3] == [(0, 360), (1320, 1740), (2700, 3180)]
    assert factory.maintenance[0].minutes == 120
    dues = {
        "2030-03-31": 2820,
        "2030-03-31 02:30": 1590,
        "2030-03-31 12:00Z": 2220,
        "2030-10-27 02:30": 303_930,
    }
    (tmp_path / "book.txt").write_text(
        "lot,product,due\n" + "".join(f"{n},A,{d}\n" for n, d in enumerate(dues))
    )
    assert [lot.due for lot in read_orders(tmp_path / "book.txt", factory)] == list(dues.values())
    assert factory.clock.date(1590) == datetime(2030, 3, 31, 3, 30)
    assert all(factory.clock.minute(factory.clock.date(m)) == m for m in range(303_800, 304_100))


def test_the_keyword_replaces_the_time_zone_before_dates_are_read(shop, tmp_path):
    plain = shop("format = 1\nstart = 2030-03-30", maintenance="machines,start,minutes\nM,2030-04-01,5")
    local = open_factory(tmp_path, timezone="Europe/Berlin", convert_ahead=True)
    assert (plain.maintenance[0].start, local.maintenance[0].start, local.convert_ahead) == (2880, 2820, True)
    with pytest.raises(InputError, match="'Berlin' is not a time zone; did you mean 'Europe/Berlin'"):
        open_factory(tmp_path, timezone="Berlin")


def test_convert_ahead_is_true_or_false(shop):
    assert [shop(f"convert_ahead = {word}").convert_ahead for word in ("true", "Yes", '"no"')] == [
        True,
        True,
        False,
    ]
    with pytest.raises(InputError, match="row 1, convert_ahead: 'maybe' is neither true nor false"):
        shop("convert_ahead = maybe")


def test_usual_titles_and_words(shop):
    with pytest.warns(InputWarning, match="read"):
        factory = shop(
            routes=f"{ROUTES},Drying time (h),Requires,when_closed\nA,1,cut,M,5,1.5,MOULD|Setter,Unattended",
            resources="Name,Qty,during\nmould,2,\nsetter,1,Setup",
            shifts="Weekday,Start time,End time\nMonday,8 am,4 pm",
        )
    assert factory.routes[0] == replace(
        factory.routes[0], lag_minutes=90, needs=["mould", "setter"], when_closed="run"
    )
    assert factory.resources == (Resource("mould", 2), Resource("setter", 1, "conversion"))
    assert factory.calendar == (OpenHours("", "Monday", time(8), time(16)),)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"shift plan 2030": "a,b"}, "may be the table calendar"),
        ({"holidays_2030": "date"}, "may be the table holidays"),
        ({"shifts": "name,hours\nearly,8"}, "shifts.csv, row 1: the column days is missing"),
        (
            {"calendar": "Department,days,from,to\nA,daily,8,16"},
            "'Department' is not understood, but may be machines",
        ),
        ({"machines": "machine,Batch size\nM,4"}, "may be capacity"),
        ({"routes": f"{ROUTES},Who\nA,1,cut,M,5,Ann", "resources": "resource\nAnn"}, "'Who' .* may be needs"),
        ({"routes": f"{ROUTES},lag\nA,1,cut,M,5,2"}, "name it lag_minutes"),
        (
            {"routes": f"{ROUTES},needs\nA,1,cut,M,5,mould"},
            "row 2, column needs: unknown resource 'mould'; give",
        ),
        (
            {"routes": f"{ROUTES},needs\nA,1,cut,M,5,mold", "resources": "resource\nmould"},
            "did you mean 'mould'",
        ),
        ({"routes": f"{ROUTES},needs\nA,1,cut,M,5,x;x", "resources": "resource\nx"}, "holds one of each"),
        (
            {"routes": f"{ROUTES},needs\nA,1,cut,M,5,x", "resources": "resource,count\nx,0"},
            "x has a count of 0",
        ),
        ({"routes": f"{ROUTES},when_closed\nA,1,cut,M,5,stop"}, "'stop' is not one of pause, run, avoid"),
        ({"machines": "machine,capacity\nM,0"}, "below the least, 1"),
        ({"holidays": "date,until\n2030-02-02,2030-02-01"}, "row 2, column until: 2030-02-01 is before"),
        ({"holidays": "date\n2030-02-02", "settings": ""}, "holidays.csv: needs the setting start"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxfab.InputWarning")
def test_faults(shop, tables, cause):
    with pytest.raises(InputError, match=cause):
        shop(**tables)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"calendar": calendar("daily;8:00;5:00")}, "write 17:00"),
        ({"calendar": calendar("daily;8:00;23:59")}, "write 24:00"),
        (
            {"calendar": "machines,days,from,to\n*,Mon-Fri,8,16\nM,Sat,8,12"},
            "row 3.*replaces the rows for all",
        ),
        ({"calendar": ""}, "no closing hours"),
        ({"holidays": "machines,date\nM,2030-02-01\n,2030-02-02"}, "row 3, column machines: is empty"),
        ({"resources": "resource\nmould"}, "limits nothing"),
        ({"routes": f"{ROUTES},batch\nA,1,cut,M,5,hot"}, "no machine has a capacity"),
        ({"routes": f"{ROUTES},when_closed\nA,1,cut,M,5,run"}, "there is no calendar"),
        (
            {"settings": BERLIN, "maintenance": "machines,start,minutes,every\nM,22:00,60,daily"},
            "from about 2030-04-01",
        ),
        ({"settings": "format = 1", "shifts": "anything"}, "shifts.csv: is ignored.*set format = 2"),
    ],
)
def test_slips(shop, tables, cause):
    with pytest.warns(InputWarning, match=cause):
        shop(**tables)


def test_after(shop, tmp_path):
    factory, book = shop(), tmp_path / "book.txt"
    book.write_text(
        'lot,product,after\nTop,A,"leg 1, 2|a,b"\nLeg 1,A,\n2,A,\na,A,\nb,A,\n"a,b",A,\nx,A,"a,b"'
    )
    lots = read_orders(book, factory)
    assert (lots[0].after, lots[-1].after) == (("Leg 1", "2", "a", "b"), ("a,b",))
    for rows, cause in {
        "after\na,A,\nb,A,c": "row 3, column after: unknown lot 'c'",
        "after\na,A,a": "row 2, column after: a circle of lots can never begin: a waits for a",
        "after\na,A,b\nb,A,c\nc,A,a": "a waits for b, which waits for c, which waits for a",
        "Parent order\na,A,b\nb,A,": "may be after",
    }.items():
        book.write_text(f"lot,product,{rows}")
        with pytest.raises(InputError, match=cause):
            read_orders(book, factory)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"calendar": [OpenHours("*", "Mon-Fry", time(8), time(9))]}, "'fry' is not a day of the week"),
        (
            {"calendar": [OpenHours("*", "daily", "08:00", time(9))]},
            "column from: '08:00' is not a datetime.time",
        ),
        (
            {"calendar": [OpenHours("Mill", "daily", time(8), time(9))]},
            "unknown machine, type or resource 'Mill'",
        ),
        ({"holidays": [Holiday("*", "2030-01-01")]}, "is not a datetime.date"),
        ({"resources": [*PLANT.resources, PLANT.resources[0]]}, "duplicate resource"),
        ({"convert_ahead": "no"}, "neither true nor false"),
        ({"timezone": "../UTC"}, "is not a time zone"),
    ],
)
def test_code_is_checked_too(change, cause):
    with pytest.raises(InputError, match=cause):
        replace(PLANT, **change)


def test_one_name_is_not_a_list_of_letters():
    assert Lot("b", "Cup", after="WO-1").after == ("WO-1",)
    with pytest.raises(InputError, match="column after: 7 is not a list of names"):
        validate_lots(PLANT, [Lot("b", "Cup", after=7)])

"""Progress in an order book, shifts that take turns, and columns that must not be passed over."""

import warnings
from dataclasses import replace
from datetime import date, datetime, time
from pathlib import Path

import pytest

import jaxfab
from jaxfab import Holiday, InputError, InputWarning, Lot, Machine, OpenHours, Resource, RouteStep
from jaxfab.check.trials import with_open_hour

TABLES = {
    "factory.toml": "start = 2030-01-16 08:00:00\n",
    "machines.csv": "machine,type\nS1,Saw\nS2,Saw\n",
    "routes.csv": "product,step,operation,machines,minutes_per_unit\nLeg,1,saw,Saw,20\nLeg,2,saw,Saw,2\n",
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def factory(**more):
        for name, text in (TABLES | {f"{name}.csv": text for name, text in more.items()}).items():
            Path(name).write_text(text)
        return jaxfab.read_factory(".")

    return factory


def book(factory, text):
    Path("book.txt").write_text(text)
    with warnings.catch_warnings(action="ignore"):
        return jaxfab.read_orders("book.txt", factory)


def test_finished_units_come_off_once(read):
    rows = "\nA,Leg,30,12,\nB,Leg,5,5,\nC,Leg,8,,B\n"
    assert book(read(), "lot,product,Qty,Delivered quantity,after" + rows) == (
        Lot("A", "Leg", 18),
        Lot("C", "Leg", 8),
    )
    assert [lot.units for lot in book(read(), "lot,product,Open qty,Produced Qty,after" + rows)] == [30, 5, 8]


def test_done_units_shorten_the_first_visit_to_an_operation_alone(read):
    factory = read()
    lots = book(factory, "lot,product,units,done,step\nA,Leg,30,18,\nB,Leg,30,10,2\n")
    jobs = jaxfab.schedule(lots, factory, "edd").jobs
    assert {(x.lot, x.step): x.end - x.start for x in jobs} == {("A", 1): 240, ("A", 2): 60, ("B", 2): 40}


@pytest.mark.parametrize(
    ("title", "cell", "cause"),
    [
        ("done", "31", "row 2, column done: is 31, but the lot has only 30 units"),
        ("finished", "yes", "row 2, column finished: 'yes' is not a number"),
        ("Confirmed so far", "4", "may be done .*the column finished"),
        ("% complete", "40", "progress is in units"),
    ],
)
def test_progress_that_is_not_understood_is_refused(read, title, cell, cause):
    with pytest.raises(InputError, match=cause):
        book(read(), f"lot,product,units,{title}\nA,Leg,30,{cell}\n")


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (
            {"routes": "product,step,operation,machines,transfer_batch\nLeg,1,saw,Saw,5\n"},
            "moves on only as a whole",
        ),
        ({"machines": "machine,type,Load (litres)\nS1,Saw,500\n"}, "may be capacity_units .units in one run"),
        (
            {"machines": "machine,type,Slots\nS1,Saw,2\n"},
            "lots in one run.*two independent places are two machines",
        ),
        (
            {"conversions": "machines,minutes,Colour\nSaw,10,light\nSaw,45,dark\n"},
            "rows 2 and 3: only the column 'Colour'",
        ),
        ({"calendar": "Rota week,days,from,to\n1,Mon,08:00,16:00\n"}, "may be week"),
        ({"calendar": "week,days,from,to\n37,Mon,08:00,16:00\n"}, "column week: 37 is above the limit of 12"),
        ({"holidays": "date,until\n2030-01-17 22:00,2030-01-17 06:00\n"}, "is not after its beginning"),
    ],
)
def test_a_column_that_changes_the_meaning_is_not_passed_over(read, tables, cause):
    with pytest.raises(InputError, match=cause):
        read(**tables)


def test_no_hint_offers_a_time_for_a_count(read):
    with pytest.warns(InputWarning, match="unknown column 'Cooling rack size' is ignored$"):
        read(
            routes="product,step,operation,machines,minutes_per_unit,Cooling rack size\nLeg,1,saw,Saw,20,5\n"
        )


def test_two_rows_for_one_machine_that_differ_in_needs_earn_a_warning(read):
    routes = (
        "product,step,operation,machines,minutes_per_unit,needs\nLeg,1,saw,Saw,20,Anna\nLeg,1,saw,S1,20,Ben\n"
    )
    with pytest.warns(InputWarning, match="row 2, column needs: differs from a later row"):
        read(routes=routes, resources="resource\nAnna\nBen\n")


def test_the_cycle_begins_with_the_week_of_start_and_an_open_hour_keeps_to_it(read):
    with pytest.warns(InputWarning, match="'Week Number' as week"):
        factory = read(calendar="Week Number,days,from,to\n1,Thu,08:00,16:00\n2,Mon,16:00,24:00\n")
    assert factory.calendars[0].stretches[:3] == [(1440, 1920), (7680, 8160), (21600, 22080)]
    assert with_open_hour(factory, (0,)).calendars[0].stretches[:2] == [(1440, 1980), (7680, 8220)]


def test_a_date_alone_that_cuts_a_night_shift_earns_a_warning(read):
    nights = "days,from,to\nMon-Fri,22:00,06:00\n"
    with pytest.warns(InputWarning, match="row 2, column date: cuts a night shift"):
        read(calendar=nights, holidays="date\n2030-01-17\n")
    with warnings.catch_warnings(action="error"):
        factory = read(calendar=nights, holidays="date,until\n2030-01-17 22:00,2030-01-19 00:00\n")
    assert factory.holidays[0].stretch == (datetime(2030, 1, 17, 22), datetime(2030, 1, 19))


@pytest.mark.parametrize("name", ["copy", "copy.xlsx"])
def test_they_are_written_in_format_3_and_read_again(read, name):
    factory = replace(
        read(),
        calendar=[OpenHours("*", "Mon-Fri", time(8), time(16), week) for week in (None, 2)],
        holidays=[Holiday("*", datetime(2030, 1, 17, 12), date(2030, 1, 18))],
        books={"book": [Lot("A", "Leg", 30, done=18)]},
        machines=[Machine("S1", "Saw"), Machine("S2", "Saw", capacity_units=500)],
        routes=[
            RouteStep("Leg", 1, "saw", "Saw", 20, needs=["2 x Fitter", "Anna or Ben"], lag_days=2, size=1.5)
        ],
        resources=[
            Resource("Fitter", 3, "work", "Mon-Fri", time(8), time(16), 1),
            Resource("Anna"),
            Resource("Ben"),
        ],
        buffer_minutes=60,
    )
    jaxfab.write_factory(factory, name)
    copy = jaxfab.read_factory(name)
    assert copy == factory and copy.format == 3
    assert jaxfab.read_factory(Path(__file__).parent / "samples/format-3-shop") == factory


PEOPLE = (
    "resource,count,days,from,to\nFitter,3,Mon-Fri,08:00,16:00\nfitter,2,Mon-Fri,16:00,24:00\n"
    "Anna,,,,\nBen,,,,\n"
)


def needing(cell):
    return f'product,step,operation,machines,minutes_per_unit,needs\nLeg,1,saw,Saw,20,"{cell}"\n'


@pytest.mark.filterwarnings("ignore::jaxfab.InputWarning")
@pytest.mark.parametrize(
    "cell",
    [
        "2 x Fitter; Anna or Ben",
        "2x fitter, anna OR ben",
        "2 \u00d7 Fitter;Anna  or Ben",
        "2*FITTER|Anna or Ben",
    ],
)
def test_needs_as_people_type_them(read, cell):
    factory = read(resources=PEOPLE, routes=needing(cell), holidays="machines,date\nanna,2030-01-17\n")
    assert factory.routes[0].needs == ("2 x Fitter", "Anna or Ben")
    assert [row.during for row in factory.resources] == ["work", "work", "job", "job"]
    assert factory.staffing.pools["Anna"].has_hours


def test_a_bar_between_resources_earns_a_warning(read):
    with pytest.warns(InputWarning) as caught:
        read(resources=PEOPLE, routes=needing("Anna|Ben"))
    assert any("row 2, column needs: a bar means all of these" in str(x.message) for x in caught)


@pytest.mark.filterwarnings("ignore::jaxfab.InputWarning")
@pytest.mark.parametrize("suffix", ["", ".xlsx"])
def test_what_an_empty_cell_would_change_is_written_out(read, suffix):
    factory = read(
        machines="machine,type,capacity,capacity_units\nS1,Saw,1,20\nS2,Saw,,30\n",
        resources="resource,during,days,from,to\nMould,job,daily,08:00,16:00\n",
        routes=needing("Mould"),
    )
    for own in (factory, replace(factory, machines=factory.machines[:1])):
        jaxfab.write_factory(own, f"copy{suffix}", overwrite=True)
        copy = jaxfab.read_factory(f"copy{suffix}")
        assert copy == own and copy.format == 3 and copy.resources[0].during == "job"
    assert [machine.capacity > 1000 for machine in factory.machines] == [False, True]


@pytest.mark.filterwarnings("ignore::jaxfab.InputWarning")
@pytest.mark.parametrize(("line", "lag"), [("format = 2", (0, 4320)), ("format = 3", (3, 0)), ("", (3, 0))])
def test_lag_days_in_an_older_format_are_still_days_by_the_clock(read, line, lag):
    read(routes="product,step,operation,machines,minutes_per_unit,lag_days\nLeg,1,saw,Saw,20,3\n")
    Path("factory.toml").write_text(line)
    (row,) = jaxfab.read_factory(".").routes
    assert (row.lag_days, row.lag_minutes) == lag


def test_a_weight_is_not_passed_over_where_an_oven_counts_units(read):
    routes = "product,step,operation,machines,minutes_per_unit,Weight\nLeg,1,saw,Saw,20,3\n"
    with pytest.warns(InputWarning, match="'Weight' is ignored"):
        read(routes=routes)
    with pytest.raises(InputError, match="'Weight' is not understood, but may be size"):
        read(routes=routes, machines="machine,type,capacity_units\nS1,Saw,500\n")

from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from jaxfab.common.errors import InputError
from jaxfab.model import Breakdown, Conversion, Demand, Factory, Lot, Machine, Maintenance, RouteStep, limits
from jaxfab.model.validation import validate_lots
from tests.support.sample import FACTORY


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (Machine("P1"), r"machines, row 4, column machine: duplicate machine 'P1' \(see row 1\)"),
        (Machine(""), "column machine: is empty"),
        (Machine("*"), "cannot be a name"),
        (Machine(" P3"), "space at one end"),
        (Machine(3), "3 is not text"),
        (Machine("P3", "press"), "differs from 'Press' only in letter case"),
        (Machine("P3", "", "Cup"), "needs both a product and an operation"),
        (Machine("P3", "", "007", "fire"), "the route of 007 has no 'fire'"),
        (Machine("P3", "", "Cup", "form"), r"than it has tools \(1\)"),
        (Machine("P3", available=-1), "-1 is negative"),
        (Machine("P3", available=1.5), "not a whole number"),
        (Machine("P3", available=10**5000), "over 40 digits is above the limit of 100,000,000"),
        (RouteStep("Cup", 1, "fire", "P1"), "step 1 of Cup is both 'form' and 'fire'"),
        (RouteStep("Cup", 9, "form", tools=2), "both 1 and 2 tools"),
        (RouteStep("Cup", 9, "glaze", tools=0), "below the least, 1"),
        (RouteStep("Cup", 9, "glaze", "Pres"), "unknown machine or type 'Pres'; did you mean 'Press'"),
        (RouteStep("Cup", 9, "glaze", "", float("nan")), "nan is not a number"),
        (RouteStep("Cup", 9, "glaze", "", 1e6), "demand, row 1, column units: step 9 would take 20,000,000"),
        (Conversion(5, to_operation="fir"), "unknown operation 'fir'; did you mean 'fire'"),
        (Maintenance("Oven", 0, -5), "column minutes: -5 is negative"),
        (Breakdown("", 0, 5), "column mtbf_minutes: 0 is below"),
        (Demand("007", 1, 1.2), "column active: 1.2 is above the limit of 1"),
        (Demand("Cup", 1), "duplicate product"),
    ],
)
def test_a_faulty_row_is_refused(row, message):
    tables = {Machine: "machines", RouteStep: "routes", Conversion: "conversions", Breakdown: "breakdowns"}
    table = tables.get(type(row), type(row).__name__.lower())
    with pytest.raises(InputError, match=message):
        replace(FACTORY, **{table: [*getattr(FACTORY, table), row]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(machines=[]), "machines: has no rows"),
        (dict(routes=[("Cup", 1)]), "is a tuple, not a RouteStep"),
        (dict(shifts=0), "shifts: 0 is below"),
        (dict(shifts=1_000_001), "horizon of 100,000,100 minutes"),
        (dict(start="2030"), "not a date and time"),
        (dict(date_order="ydm"), "not one of 'dmy'"),
        (dict(encoding="hex"), "not a known encoding"),
        (dict(books={"../up": ()}), "cannot be a file's name"),
        (dict(books={"old": [Lot("a", "Mug")]}), "order book 'old', row 1, column product"),
        (dict(shifts=10**6, maintenance=[Maintenance("", 0, 1, 2)]), "windows within the horizon"),
    ],
)
def test_faulty_settings_and_tables_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        replace(FACTORY, **change)


@pytest.mark.parametrize(
    ("lots", "message"),
    [
        ([Lot("a", "Cup"), Lot("a", "Cup")], "row 2, column lot: duplicate lot 'a'"),
        ([Lot("a", "Cup", step=2)], "Cup has no step 2; it has 1, 5"),
        ([Lot("a", "Cup", -1)], "units: -1 is negative"),
        ([Lot("a", "Cup", due=-100_000_001)], "due: -100000001 is below"),
        ([Lot("a", "Cup", 1e8)], "step 1 would take 50,000,002 minutes"),
        (
            [Lot("a", "Cup", minutes={"from": 1})],
            "minutes:from: unknown operation 'from'; did you mean 'form'",
        ),
        ([Lot("a", "Cup", minutes={"form": "1"})], "minutes:form: '1' is not a number"),
        ([Lot(str(i), "Cup", minutes={"fire": 9e6}) for i in range(12)], "need at least 108,000,360 minutes"),
        ([Lot("a", "Cup")] * (limits.LOTS + 1), "1,000,001 rows are more than the limit"),
    ],
)
def test_a_faulty_book_is_refused(lots, message):
    with pytest.raises(InputError, match=message):
        validate_lots(FACTORY, lots)


def test_numpy_numbers_and_overdue_lots_are_valid():
    lot = Lot("a", "Cup", np.float32(2.5), np.int64(-30))
    assert replace(FACTORY, books={"book": [lot]}).books == {"book": (lot,)}


def test_the_faults_shown_are_capped():
    with pytest.raises(InputError, match="the first 50 faults") as caught:
        validate_lots(FACTORY, [Lot(str(i), "Mug") for i in range(5000)])
    assert len(str(caught.value).splitlines()) == 51


def test_sizes_are_taken_up_to_their_limits():
    def factory(machines, steps, spread=1):
        routes = [RouteStep("A", i, "x", f"M{i % spread}") for i in range(steps)]
        return Factory([Machine(f"M{i}") for i in range(machines)], routes)

    assert len(factory(limits.MACHINES, limits.MACHINE_STEPS).steps) == 2000
    with pytest.raises(InputError, match="20,001 rows"):
        factory(limits.MACHINES + 1, 1)
    with pytest.raises(InputError, match="M0 is qualified for 2,001 steps"):
        factory(1, limits.MACHINE_STEPS + 1)
    with pytest.raises(InputError, match="50,001 steps"):
        factory(30, limits.STEPS + 1, 30)


OVENS = [Machine("large", "oven", capacity=4), Machine("small", "oven", capacity=2), Machine("saw")]


def bake(step, machines="oven", **cells):
    return RouteStep("A", step, "bake", machines, 0, 5, **cells)


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ([bake(1, min_batch=3)], "row 1, column min_batch: 3 lots are more than small's capacity of 2"),
        ([bake(1, min_batch=2), bake(2)], r"row 2, column min_batch: differs between .* \(see row 1\)"),
        ([bake(1, sample=0), bake(2, sample=0)], "row 1, column sample: is 0 at every step"),
        ([bake(1, "large", rework=0.1), bake(1, "small", rework=0.2)], "row 2, column rework: .* both 0.1"),
        (
            [bake(1), bake(2, same_machine_as=1), bake(3, "saw", same_machine_as=2)],
            "row 3, column same_machine_as: no machine can do both step 2 of A and step 3",
        ),
        (
            [bake(1), bake(2, "large", same_machine_as=1), bake(3, "small", same_machine_as=1)],
            "row 2, column same_machine_as: .* step 1 of A and step 2 and step 3",
        ),
    ],
)
def test_steps_that_cannot_work_together_are_one_fault(routes, message):
    with pytest.raises(InputError, match=f"^routes, {message}"):
        Factory(OVENS, routes)


def test_a_later_row_gives_one_machine_its_own_least_batch():
    (step,) = Factory(OVENS, [bake(1, min_batch=3), bake(1, "small", min_batch=2)]).steps
    assert [row.min_batch for row in step.rows.values()] == [3, 2]


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("W. Europe Standard Time", "only Windows uses; write 'Europe/Berlin'"),
        ("pacific daylight time", "only Windows uses; write 'America/Los_Angeles'"),
        ("(UTC+09:00) Osaka, Sapporo, Tokyo", "did you mean 'Asia/Tokyo'"),
        ("Europe/Berln", "did you mean 'Europe/Berlin'"),
        ("Central European Time", "give an area and a city"),
    ],
)
def test_a_time_zone_gets_the_right_hint_or_none(typed, hint):
    with pytest.raises(InputError, match=hint):
        replace(FACTORY, timezone=typed)


def test_a_start_in_a_zone_gives_the_factory_that_zone():
    factory = replace(FACTORY, start=datetime(2030, 3, 30, 12, tzinfo=ZoneInfo("Europe/Berlin")))
    assert factory.timezone == "Europe/Berlin" and factory.clock.date(1440) == datetime(2030, 3, 31, 13)
    assert factory.clock.minute(datetime(2030, 3, 31, 11, tzinfo=UTC)) == 1440

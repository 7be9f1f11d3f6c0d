"""The columns and tables of format 3, and what `check` says of those that cannot work."""

import shutil
import warnings
from dataclasses import replace

import pytest

from jaxfab.check.diagnosis import warnings_for
from jaxfab.common.errors import InputError, InputWarning
from jaxfab.files.reading import read_factory
from jaxfab.files.writing import write_factory
from jaxfab.model import Breakdown, Conversion, Factory, Lot, Machine, Maintenance, Release, RouteStep
from jaxfab.model.columns import FACTORY_TABLES
from tests.support.sample import FOLDER

pytestmark = pytest.mark.filterwarnings("error")

SAMPLE = FOLDER.with_name("format-3")
FAB = Factory(
    machines=[
        Machine("L1", "Litho", setup="mask 1"),
        Machine("L2", "Litho", waits_for_lots=True),
        Machine("Oven", capacity=4),
    ],
    routes=[
        RouteStep("Chip", 1, "expose", "Litho", 2, setup="mask 1", max_wait_minutes=90, max_wait_to=3),
        RouteStep("Chip", 2, "bake", "Oven", 0, 60, setup="none", min_batch=2, max_batch=3, spread=0.2),
        RouteStep(
            "Chip",
            3,
            "expose",
            "Litho",
            1,
            lag_minutes=6,
            inside_minutes=4.5,
            setup="mask 2",
            same_machine_as=1,
        ),
        RouteStep("Chip", 4, "inspect", "L2", 0, 5, sample=0.5, rework=0.1, rework_to=3),
    ],
    conversions=[Conversion(15, "Litho", from_setup="mask 1", to_setup="mask 2", min_lots=3)],
    maintenance=[
        Maintenance("Litho", 500, 30, every_units=1000),
        Maintenance("Oven", 600, 120, 10080, spread=0.25, flexible=True),
    ],
    breakdowns=[Breakdown("Oven", 5000, 100, interrupts=True)],
    releases=[Release("Chip", 51.5, units=10), Release("Chip", 600, "random", 5, 3, 300, "hot")],
    books={"wip": [Lot("a", "Chip", 10, step=2)]},
    name="fab",
    objective="cycle-time",
)
PLAIN = Factory(
    [Machine("Oven", capacity=4)],
    [RouteStep("A", number, "bake", "Oven", 0, 5, batch=str(number)) for number in (1, 2, 3)],
    [Conversion(5)],
    [Maintenance("Oven", 100, 10)],
    [Breakdown("Oven", 500, 5)],
)


def with_cells(factory, table, index=0, **cells):
    rows = list(getattr(factory, table))
    rows[index] = replace(rows[index], **cells)
    return replace(factory, **{table: rows})


NAMED = with_cells(PLAIN, "routes", setup="hot")
PARTS = {
    "routes.csv, column setup": NAMED,
    "machines.csv, column setup": with_cells(NAMED, "machines", setup="hot"),
    "column from_setup": with_cells(NAMED, "conversions", from_setup="hot"),
    "column to_setup": with_cells(NAMED, "conversions", to_setup="hot"),
    "column min_lots": with_cells(PLAIN, "conversions", min_lots=2),
    "column max_wait_minutes": with_cells(PLAIN, "routes", max_wait_minutes=0),
    "column max_wait_to": with_cells(PLAIN, "routes", max_wait_minutes=9, max_wait_to=3),
    "column same_machine_as": with_cells(PLAIN, "routes", 1, same_machine_as=1),
    "column min_batch": with_cells(PLAIN, "routes", min_batch=2),
    "column max_batch": with_cells(PLAIN, "routes", max_batch=2),
    "routes.csv, column spread": with_cells(PLAIN, "routes", spread=0.1),
    "column sample": with_cells(PLAIN, "routes", sample=0),
    "column rework": with_cells(PLAIN, "routes", rework=0.1),
    "column rework_to": with_cells(PLAIN, "routes", 1, rework=0.1, rework_to=1),
    "column every_units": with_cells(PLAIN, "maintenance", every_units=50),
    "maintenance.csv, column spread": with_cells(PLAIN, "maintenance", spread=0.1),
    "column flexible": with_cells(PLAIN, "maintenance", flexible=True),
    "column interrupts": with_cells(PLAIN, "breakdowns", interrupts=True),
    "releases.csv": replace(PLAIN, releases=[Release("A", 60)]),
    "objective": replace(PLAIN, objective="cycle-time"),
}


@pytest.fixture
def edited(tmp_path):
    """Reads the sample with cells changed, as in edited("routes", 3, sample="2"), or with whole files."""
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)

    def read(table=None, row=None, **cells):
        if table is None:
            for name, text in cells.items():
                (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        else:
            rows = [line.split(",") for line in (tmp_path / f"{table}.csv").read_text().splitlines()]
            for column, cell in cells.items():
                rows[row - 1][rows[0].index(column)] = cell
            (tmp_path / f"{table}.csv").write_text("\n".join(map(",".join, rows)), encoding="utf-8")
        return read_factory(tmp_path)

    return read


def test_the_samples_stay_readable():
    assert read_factory(SAMPLE) == read_factory(SAMPLE.with_suffix(".xlsx")) == FAB
    assert warnings_for(FAB) == []


def test_the_sample_has_every_column_of_format_3():
    for table in FACTORY_TABLES:
        if new := {column.header for column in table.columns if 3 in (table.since, column.since)}:
            files = SAMPLE.parent.glob(f"format-3*/{table.name}.csv")
            assert new <= {title for file in files for title in file.read_text().splitlines()[0].split(",")}


@pytest.mark.parametrize("name", ["fab", "fab.xlsx"])
def test_a_fab_reads_back_whole(tmp_path, name):
    write_factory(FAB, tmp_path / name)
    assert read_factory(tmp_path / name) == FAB


def test_a_factory_without_the_new_parts_is_written_as_before(tmp_path):
    write_factory(PLAIN, tmp_path)
    assert read_factory(tmp_path).format == 2


@pytest.mark.parametrize("part", PARTS)
def test_each_part_is_written_as_format_3_and_passed_over_in_format_2(tmp_path, part):
    write_factory(PARTS[part], tmp_path)
    assert read_factory(tmp_path) == PARTS[part] and read_factory(tmp_path).format == 3
    settings = tmp_path / "factory.toml"
    text = settings.read_text()
    settings.write_text(text.replace("format = 3", ""))
    assert read_factory(tmp_path) == PARTS[part]
    settings.write_text(text.replace("format = 3", "format = 2"))
    with pytest.warns(InputWarning, match="has format = 2; set format = 3") as caught:
        assert read_factory(tmp_path) == PLAIN
    assert any(f"{part}: is ignored" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("settings", ["format = 2", "format = 3", ""])
def test_a_column_setup_of_times_keeps_its_meaning(tmp_path, settings):
    (tmp_path / "factory.toml").write_text(settings)
    (tmp_path / "machines.csv").write_text("machine\nM")
    (tmp_path / "routes.csv").write_text("product,step,operation,machines,Setup\nA,1,cut,M,2 h")
    with warnings.catch_warnings(action="ignore"):
        (row,) = read_factory(tmp_path).routes
    assert (row.minutes_per_lot, row.setup) == (120, "")


@pytest.mark.parametrize("name", ["2h", "193"])
def test_a_setup_that_is_named_like_a_time_reads_back(tmp_path, name):
    write_factory(factory := with_cells(PLAIN, "routes", setup=name), tmp_path)
    assert read_factory(tmp_path) == factory


@pytest.mark.parametrize(
    ("table", "row", "cells"),
    [
        ("routes", 3, {"spread": "20%"}),
        ("routes", 5, {"sample": "50 %", "rework": "10%"}),
        ("routes", 2, {"max_wait_minutes": "1.5 h"}),
        ("maintenance", 3, {"flexible": "Yes", "start": "10 h", "every": "weekly"}),
        ("releases", 3, {"arrivals": "Poisson", "every_minutes": "10 h", "product": "CHIP"}),
        ("conversions", 2, {"to_setup": "Mask 2"}),
    ],
)
def test_other_spellings_of_a_cell(edited, table, row, cells):
    assert edited(table, row, **cells) == FAB


def test_a_class_has_one_spelling(edited):
    with pytest.warns(InputWarning, match="releases.csv, column class: read"):
        factory = edited(releases="product,every_minutes,class\nChip,90,hot lot\nChip,99,Hot\xa0lot")
    assert factory.classes == ("hot lot", "Chip")


def test_a_matrix_of_setups(edited):
    edited("machines", 3, waits_for_lots="false")
    with pytest.warns(InputWarning, match="from each row's setup to each column's"):
        factory = edited(conversions="from/to,mask 1,mask 2\nmask 1,,15\nmask 2,20,")
    rows = [(row.from_setup, row.to_setup, row.minutes) for row in factory.conversions]
    assert rows == [("mask 1", "mask 2", 15), ("mask 2", "mask 1", 20)]


def test_the_units_before_the_first_maintenance_are_never_a_date(edited, tmp_path):
    (tmp_path / "factory.toml").write_text("format = 3\nstart = 2030-01-14")
    assert edited("maintenance", 2, start="20300115").maintenance[0].start == 20_300_115
    with pytest.raises(InputError, match="row 2, column end: cannot be known"):
        edited(maintenance="machines,start,end,every_units\nOven,500,530,1000")


@pytest.mark.parametrize(
    ("table", "row", "column", "cell", "cause"),
    [
        ("routes", 3, "min_batch", "4", "4 is above max_batch, 3"),
        ("routes", 2, "min_batch", "2", "2 lots are more than L1's capacity of 1"),
        ("routes", 4, "rework_to", "4", "must be this step or an earlier one, but this is step 3"),
        ("routes", 5, "rework_to", "9", "Chip has no step 9"),
        ("routes", 3, "same_machine_as", "1", "no machine can do both step 1 of Chip and step 2"),
        ("routes", 4, "same_machine_as", "3", "must be an earlier step"),
        ("routes", 2, "max_wait_to", "1", "must be a later step"),
        ("routes", 3, "max_wait_to", "4", "needs a limit in max_wait_minutes"),
        ("routes", 5, "max_wait_minutes", "10", ".* 'Chip' has none after step 4"),
        ("routes", 4, "inside_minutes", "9", "are part of the lag, but lag_minutes is only 6"),
        ("routes", 5, "sample", "1.5", "1.5 is above the limit of 1"),
        ("routes", 3, "spread", "20", "20.0 is above the limit of 1; write a share as in 0.2 or 20%"),
        ("routes", 5, "rework", "often", "'often' is not a number"),
        ("routes", 3, "tools", "1", "a step that needs no setup cannot have tools"),
        ("machines", 2, "setup", "mask 9", "unknown setup 'mask 9'"),
        ("conversions", 2, "from_setup", "none", "'none' is for steps that need no setup"),
        ("conversions", 2, "min_lots", "0", "0 is below the least, 1"),
        ("maintenance", 3, "every_units", "50", "takes the place of every"),
        ("maintenance", 2, "start", "2 h", "'2 h' is not a number; with every_units, it is the units"),
        ("maintenance", 3, "flexible", "maybe", "'maybe' is neither true nor false"),
        ("releases", 2, "every_minutes", "0", "0.0 is below the least"),
        ("releases", 3, "arrivals", "bursts", "'bursts' is not one of even, random"),
        ("releases", 3, "product", "Chips", "unknown product 'Chips'; did you mean 'Chip'"),
    ],
)
def test_a_fault_names_file_row_column_and_cause(edited, table, row, column, cell, cause):
    with pytest.raises(InputError, match=rf"^\S*{table}.csv, row {row}, column {column}: {cause}[^\n]*$"):
        edited(table, row, **{column: cell})


def test_what_can_have_no_effect_is_warned_of(edited):
    with pytest.warns(InputWarning, match="waits_for_lots.*no conversion has min_lots"):
        edited("conversions", 2, min_lots="1")
    for text in ("", "product,every_minutes\n"):
        with pytest.warns(InputWarning) as caught:
            edited(releases=text)
        assert any("releases.csv: has no rows" in str(warning.message) for warning in caught)


def test_demand_and_releases_exclude_each_other(edited):
    with pytest.raises(InputError, match=r"releases\.csv: takes the place of the table demand"):
        edited(demand="product,lots_per_shift\nChip,1")


def test_a_limit_shorter_than_the_steps_between_is_warned_of(edited, tmp_path):
    assert warnings_for(edited("routes", 2, max_wait_minutes="60")) == []
    assert warnings_for(edited("routes", 2, max_wait_minutes="59")) == [
        f"{tmp_path / 'routes.csv'}, row 2: max_wait_minutes at step 1 of Chip is 59, "
        "but the lags and steps before step 3 take at least 60"
    ]


def test_an_overload_names_the_release_that_brings_the_most_work(edited, tmp_path):
    # The oven needs 20 / 51.5 + 20 / 25 of its time, and has 1 - 0.02 - 120 / 10080.
    (line,) = warnings_for(edited("releases", 3, every_minutes="25"))
    assert line.startswith(f"{tmp_path / 'releases.csv'}, row 3: the releases overload machine Oven")
    assert "busy 123% of its time" in line

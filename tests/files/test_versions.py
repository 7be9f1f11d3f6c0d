import warnings
from dataclasses import replace

import pytest

from jaxfab.common.errors import InputError, InputWarning
from jaxfab.files.reading import read_factory, read_orders
from jaxfab.files.writing import write_factory
from jaxfab.scenarios.built_in import open_factory
from tests.support.sample import FACTORY, FOLDER, LOTS

pytestmark = pytest.mark.filterwarnings("error")
WEIGHTED = tuple(replace(lot, importance=weight) for lot, weight in zip(LOTS, (2.5, 1, 0), strict=True))
SECOND = replace(FACTORY, queue_order="any", objective="tardiness", books={"book": WEIGHTED})


def set_format(folder, line):
    settings = folder / "factory.toml"
    settings.write_text(line + "\n" + settings.read_text().partition("\n")[2])


def test_format_2_stays_readable():
    assert read_factory(FOLDER.with_name("format-2")) == SECOND
    assert read_factory(FOLDER.with_name("format-2.xlsx")) == SECOND


@pytest.mark.parametrize(
    ("change", "version"),
    [({}, 1), ({"queue_order": "any"}, 2), ({"objective": "makespan"}, 2), ({"books": {"b": WEIGHTED}}, 2)],
)
def test_the_oldest_format_that_holds_the_factory_is_written(tmp_path, change, version):
    write_factory(replace(FACTORY, **change), tmp_path)
    assert read_factory(tmp_path).format == version
    assert read_factory(tmp_path) == replace(FACTORY, **change)


def test_format_1_passes_over_what_is_newer_and_no_format_reads_it(tmp_path):
    write_factory(SECOND, tmp_path)
    set_format(tmp_path, "format = 1")
    with pytest.warns(InputWarning, match="set format = 2") as caught:
        assert read_factory(tmp_path) == FACTORY
    assert len(caught) == 3
    set_format(tmp_path, "")
    assert read_factory(tmp_path) == SECOND


def test_keywords_replace_the_settings_of_either_format():
    assert open_factory(FOLDER, queue_order="any") == replace(FACTORY, queue_order="any")
    assert open_factory(SECOND, objective="late-lots") == replace(SECOND, objective="late-lots")
    with pytest.raises(InputError, match="objective: 'speed' is not one of"):
        open_factory(FOLDER, objective="speed")
    with pytest.raises(InputError, match="queue_order: None is not one of"):
        replace(FACTORY, queue_order=None)


def test_priorities(tmp_path):
    book = tmp_path / "book.csv"
    book.write_text("lot,product,priority,importance\na,Cup,Low,\nb,Cup,,\nc,Cup,URGENT,\nd,Cup,,4\n")
    assert [lot.importance for lot in read_orders(book, FACTORY)] == [0.5, 1, 10, 4]
    book.write_text("lot,product,importance,priority\na,Cup,,1\nb,Cup,-1,\nc,Cup,2,high\n")
    with pytest.raises(InputError, match=r"(?s)priority: '1' .*disagree.*negative.*leave one of them empty"):
        read_orders(book, FACTORY)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("calendar.csv", "machines,days,from,to\n*,daily,08:00,16:00"),
        ("holidays.csv", "date\n2030-01-15"),
        ("resources.csv", "resource,count\nmould,1"),
        ("factory.toml", "\nconvert_ahead = true"),
        ("factory.toml", '\ntimezone = "Europe/Berlin"'),
        ("machines.csv", "machine,capacity\nM,4"),
        ("routes.csv", "product,step,operation,machines,minutes_per_lot,lag_minutes\nA,1,cut,M,5,60"),
        ("orders/book.csv", "lot,product,after\na,A,\nb,A,a"),
    ],
)
def test_format_1_passes_over_each_part_of_a_plant_and_says_how_to_use_it(tmp_path, name, text):
    (tmp_path / "orders").mkdir()
    files = {
        "factory.toml": "\nstart = 2030-01-14",
        "machines.csv": "machine\nM",
        "routes.csv": "product,step,operation,machines,minutes_per_lot\nA,1,cut,M,5",
        "orders/book.csv": "lot,product\na,A\nb,A",
    }
    for file, content in files.items():
        (tmp_path / file).write_text(content)
    plain = replace(read_factory(tmp_path), books=dict(read_factory(tmp_path).books))
    (tmp_path / name).write_text(text + files["factory.toml"] * (name == "factory.toml"))
    with warnings.catch_warnings(action="ignore"):  # of a resource that nothing needs
        assert read_factory(tmp_path) != plain
    set_format(tmp_path, "format = 1")
    with pytest.warns(InputWarning, match=f"{name}.*is ignored.*set format = 2"):
        assert read_factory(tmp_path) == plain

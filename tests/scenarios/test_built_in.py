import math
from dataclasses import replace

import pytest

from jaxfab.common.errors import InputError
from jaxfab.factory.generator import generate_factory
from jaxfab.files.writing import write_factory
from jaxfab.scenarios.built_in import demand_multiplier, open_factory

MINE = replace(generate_factory(0, products=2, operations=2, machines=2, name="mine"), default_demand=2.5)


def test_a_factory_is_opened_from_itself_or_its_path(tmp_path):
    assert open_factory(MINE) is MINE
    write_factory(MINE, tmp_path / "plant")
    assert open_factory(tmp_path / "plant").name == open_factory(str(tmp_path / "plant")).name == "mine"


def test_only_a_factory_of_the_same_name_hides_a_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "long-term").mkdir()
    assert open_factory("long-term").name == "long-term"
    write_factory(MINE, tmp_path / "long-term")
    assert open_factory("long-term").name == "mine"


@pytest.mark.parametrize(
    ("typed", "meant"), [("longterm", "long-term"), ("Short_Term", "short-term"), ("plnat", "plant")]
)
def test_a_typo_gets_the_nearest_name(typed, meant, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant").mkdir()
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        open_factory(typed)


@pytest.mark.parametrize("name", ["", "no/such/folder", "a\0b", "x" * 5000])
def test_a_missing_factory_lists_the_scenarios(name):
    with pytest.raises(InputError, match="long-term, short-term"):
        open_factory(name)


@pytest.mark.parametrize(
    ("value", "expected"),
    [("low", 1), ("medium", 3), (" High", 5), ("0.5", 0.5), (4, 4), (0, 0), (None, 2.5)],
)
def test_demand_levels(value, expected):
    assert demand_multiplier(value, MINE) == expected


@pytest.mark.parametrize("value", ["huge", "", "-1", "nan", "1e999", -0.1, math.inf, math.nan])
def test_bad_demand_is_refused(value):
    with pytest.raises(InputError, match="low, medium, high"):
        demand_multiplier(value, MINE)

import pytest

from jaxfab.check.diagnosis import refuse_impossible
from jaxfab.common.errors import InputError
from jaxfab.factory.generator import (
    FAB_FEATURES,
    FEATURES,
    KINDS,
    SHOP_FEATURES,
    draw_book,
    random_features,
    varied_factory,
)
from jaxfab.model import Lot
from tests.support import measures

SIGNS = {
    "day-shift": lambda f: {b - a for a, b in f.calendars[0].stretches[:9]} == {480},
    "two-shifts": lambda f: len(f.calendar) == 3,
    "weekends": lambda f: f.holidays and f.calendars[0].closing(0) >= 1440,
    "unlike-calendars": lambda f: len(set(f.calendars)) > 1,
    "ovens": lambda f: any(m.capacity > 1 for m in f.machines) and any(row.batch for row in f.routes),
    "unattended": lambda f: f.calendar and any(row.when_closed == "run" for row in f.routes),
    "avoid": lambda f: f.calendar and any(row.when_closed == "avoid" for row in f.routes),
    "lags": lambda f: any(row.lag_minutes for row in f.routes),
    "convert-ahead": lambda f: f.convert_ahead and f.conversions,
    "setters": lambda f: f.conversions and f.resources[0].during == "conversion",
    "moulds": lambda f: f.resources and any(row.needs for row in f.routes),
    "operators": lambda f: f.resources[0].count < len(f.machines),
    "sub-assemblies": lambda f: all(any(lot.after for lot in lots) for lots in f.books.values()) and f.books,
    "people": lambda f: f.staffing.pools["operator"].has_hours and "foreman" in f.staffing.people,
    "lag-days": lambda f: f.calendar and any(row.lag_days for row in f.routes),
    "loads": lambda f: any(m.capacity_units for m in f.machines) and len({row.size for row in f.routes}) > 2,
}


@pytest.mark.parametrize("feature", FEATURES + SHOP_FEATURES)
def test_each_feature_shows_with_a_demand_table_and_with_a_book(feature):
    for kind in ("small-plant", "jobshop-due"):
        assert SIGNS[feature](varied_factory(1, kind, [feature])), kind


FAB_SIGNS = {
    "wait-limits": lambda f: f.has_wait_limits,
    "least-batches": lambda f: any(row.min_batch > 1 for row in f.routes),
    "ties": lambda f: any(step.same_machine_as for step in f.steps),
    "named-setups": lambda f: any(row.setup for row in f.routes),
    "campaigns": lambda f: any(row.min_lots > 1 for row in f.conversions),
    "chance": lambda f: any(row.spread and row.rework and row.sample < 1 for row in f.routes),
    "releases": lambda f: f.releases and not f.demand,
}


@pytest.mark.parametrize("feature", FAB_FEATURES)
def test_each_feature_of_a_fab_shows_alone(feature):
    factory = varied_factory(1, "fab", [feature])
    assert [name for name, shows in FAB_SIGNS.items() if shows(factory)] == [feature]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_takes_a_fabs_features_beside_a_plants(kind, tmp_path):
    seed = KINDS.index(kind)
    factory = varied_factory(seed, kind, FAB_FEATURES[:-1] + random_features(seed))
    assert factory.has_chance
    measures.assert_survives_writing(factory, tmp_path / "factory")


def test_releases_need_a_demand_table():
    with pytest.raises(InputError, match="needs a demand table"):
        varied_factory(0, "jobshop", ["releases"])


@pytest.mark.parametrize("kind", KINDS)
def test_no_mix_has_a_lot_that_can_never_be_done(kind):
    seed = KINDS.index(kind)
    factory = varied_factory(seed, kind, FEATURES[:-1] if seed % 2 else random_features(seed))
    for lots in factory.books.values() or [[Lot(d.product, d.product, d.units) for d in factory.demand]]:
        refuse_impossible(factory, lots)


def test_a_mix_repeats_and_reads_back_unchanged(tmp_path):
    factory = varied_factory(3, "small-plant", FEATURES[:-1])
    assert factory == varied_factory(3, "small-plant", FEATURES[-2::-1])
    assert draw_book(factory, 0)
    measures.assert_survives_writing(factory, tmp_path / "factory")


def test_an_unknown_feature_is_refused():
    with pytest.raises(InputError, match="choose from day-shift"):
        varied_factory(0, "parallel", ["robots"])

import math
from collections import Counter
from functools import cache

import pytest

from jaxfab.common.errors import InputError
from jaxfab.factory.generator import KINDS, varied_factory
from jaxfab.model import Lot
from tests.support import measures


@cache
def samples(kind):
    return [varied_factory(seed, kind) for seed in range(20)]


@pytest.mark.parametrize("kind", KINDS)
def test_every_factory_fits_the_shared_sizes_and_cannot_get_stuck(kind):
    for factory in samples(kind):
        assert len(factory.machines) <= 128
        assert len(factory.steps) <= 256
        assert len(factory.operations) <= 32
        qualifications = Counter(machine for step in factory.steps for machine in step.rates)
        assert max(qualifications.values()) <= (
            24 if kind in ("packaging", "fab") else 48 if factory.demand else 64
        )
        windows = Counter(machine for row in factory.maintenance for machine in factory.named(row.machines))
        assert max(windows.values(), default=0) <= 1
        assert bool(factory.demand) != bool(factory.books)

        lots = sum(row.lots_per_shift * (factory.shifts + row.lead_shifts) for row in factory.demand)
        assert lots + 6 * math.sqrt(lots) <= 3500
        jobs = sum(row.lots_per_shift * len(factory.route_of[row.product]) for row in factory.demand)
        assert jobs * factory.shifts <= 25_000
        measures.assert_cannot_get_stuck(factory, [Lot("", row.product, row.units) for row in factory.demand])


@pytest.mark.parametrize("kind", KINDS)
def test_factories_repeat_and_read_back_unchanged(kind, tmp_path):
    assert varied_factory(0, kind) == samples(kind)[0]
    for factory in samples(kind)[:2]:
        measures.assert_survives_writing(factory, tmp_path / "factory")


@pytest.mark.parametrize(("kind", "low", "high"), [("packaging", 0.45, 0.85), ("fab", 0.7, 0.95)])
def test_loads_span_their_range(kind, low, high):
    loads = sorted(map(measures.bottleneck_load, samples(kind)))
    assert low - 0.005 < loads[0] < low + 0.1
    assert high - 0.1 < loads[-1] < high + 0.005
    assert all(16 <= factory.shifts <= 42 for factory in samples(kind))


def test_fabs_have_long_routes_that_return():
    for route in (route for factory in samples("fab") for route in factory.route_of.values()):
        assert 20 <= len(route) <= 60
        assert len({step.operation for step in route}) < len(route)


def test_flow_shops_have_books_of_lots_with_their_own_minutes():
    for factory in samples("flow"):
        assert len(factory.books) > 1
        for lots in factory.books.values():
            assert 60 <= len(lots) <= 250
            assert all(
                lot.release == 0 < lot.due and set(lot.minutes) == set(factory.operations) for lot in lots
            )


def test_job_shops_are_classic_or_flexible_with_one_lot_to_a_product():
    for kind, dated in (("jobshop", False), ("jobshop-due", True)):
        assert {max(len(step.rates) for step in f.steps) > 1 for f in samples(kind)} == {False, True}
        assert {bool(factory.conversions) for factory in samples(kind)} == {False, dated}
        for factory in samples(kind):
            (lots,) = factory.books.values()
            assert tuple(lot.product for lot in lots) == factory.products
            assert {lot.due is not None for lot in lots} == {dated}


def test_the_seed_picks_a_kind():
    assert {varied_factory(seed).name.removesuffix(f"-{seed}") for seed in range(20)} == set(KINDS[:5])
    with pytest.raises(InputError, match="choose from packaging, fab"):
        varied_factory(0, "bakery")

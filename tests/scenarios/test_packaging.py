import math
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxfab.check.diagnosis import summary
from jaxfab.check.timing import Conversions
from jaxfab.common.errors import InputError
from jaxfab.factory.generator import generate_factory
from jaxfab.model import Lot
from tests.support import measures


def sizes(factory):
    return len(factory.products), len(factory.operations), len(factory.machines)


def test_the_seed_decides_the_factory():
    assert generate_factory(1) == generate_factory(1)
    assert generate_factory(1).routes != generate_factory(2).routes


@settings(max_examples=40)
@given(
    st.integers(0, 99),
    st.integers(1, 12),
    st.integers(1, 40),
    st.integers(1, 60),
    st.sampled_from([1, 120, 9000]),
)
def test_any_size_is_met_at_its_load_and_cannot_get_stuck(seed, products, operations, machines, job):
    factory = generate_factory(
        seed, products=products, operations=operations, machines=machines, load=0.7, job_minutes=job
    )
    assert sizes(factory) == (products, operations, machines)
    assert len({machine.name for machine in factory.machines}) == machines
    assert measures.bottleneck_load(factory) == pytest.approx(0.7, rel=0.005)
    measures.assert_cannot_get_stuck(factory, [Lot("", row.product, row.units) for row in factory.demand])


@pytest.mark.parametrize("size", [(1, 1, 1), (2, 9, 3), (40, 70, 2000)])
def test_tables_read_back_unchanged(size, tmp_path):
    factory = generate_factory(0, products=size[0], operations=size[1], machines=size[2])
    assert sizes(factory) == size
    measures.assert_survives_writing(factory, tmp_path / "factory")


@pytest.mark.parametrize("wanted", [1.4, 1.8])
def test_out_degree_is_met(wanted):
    factory = generate_factory(0, products=20, operations=20, machines=60, out_degree=wanted)
    assert summary(factory)["out_degree"] == pytest.approx(wanted)


def test_a_plant_has_every_feature_of_the_model():
    factory = generate_factory(0, products=20, operations=21, machines=115, largest_group=9)
    assert max(len(step.rates) for step in factory.steps) == 9
    assert max(Counter(step.setup for step in factory.steps).values()) == 2
    assert any(step.tools for step in factory.steps)
    assert any(len(step.distinct_rates) > 1 for step in factory.steps)
    assert {row.every for row in factory.maintenance} == {7 * 24 * 60}
    assert {row.machines for row in factory.breakdowns} == {machine.type for machine in factory.machines}

    conversions, saw = Conversions(factory), factory.named("wafer-saw")[0]
    family, other, operation = (
        conversions.minutes(saw, ("SOIC8", "blade-saw"), new)
        for new in [("SOIC14", "blade-saw"), ("QFP44", "blade-saw"), ("SOIC14", "laser-saw")]
    )
    assert 0 < family < other < operation


@pytest.mark.parametrize("bad", [{"machines": 0}, {"products": 10**9}, {"load": math.nan}, {"shifts": -1}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=f"{next(iter(bad))} must be between"):
        generate_factory(0, **bad)

import pytest

from jaxfab.check.diagnosis import summary
from jaxfab.scenarios.built_in import SCENARIOS, demand_multiplier, open_factory
from jaxfab.scenarios.recipes import generate_scenario
from tests.support import measures


@pytest.mark.parametrize("name", SCENARIOS)
def test_regenerating_gives_the_shipped_tables(name):
    assert measures.contents(generate_scenario(name)) == measures.contents(open_factory(name))


@pytest.mark.parametrize(
    ("name", "sizes", "out_degree", "largest"),
    [("long-term", (20, 21, 115, 42), 1.37, 12), ("short-term", (35, 26, 159, 14), 1.33, 14)],
)
def test_scenarios_have_the_papers_sizes(name, sizes, out_degree, largest):
    factory = open_factory(name)
    assert (len(factory.products), len(factory.operations), len(factory.machines), factory.shifts) == sizes
    assert summary(factory)["out_degree"] == pytest.approx(out_degree, abs=0.02)
    assert max(len(step.rates) for step in factory.steps) <= largest
    assert measures.bottleneck_load(factory, demand_multiplier("high", factory)) == pytest.approx(
        0.65, abs=0.002
    )


def test_load_is_measured_as_in_the_reference_factory(shared):
    assert measures.bottleneck_load(open_factory(shared / "factories/backend")) == pytest.approx(
        0.65, abs=0.002
    )

"""How the built-in scenarios are generated. Running this module rewrites their tables."""

from dataclasses import replace
from functools import partial

from jaxfab.files.writing import write_factory
from jaxfab.model import Factory
from jaxfab.scenarios.built_in import SCENARIOS, TABLES
from jaxfab.scenarios.mini_fab import mini_fab
from jaxfab.scenarios.packaging import generate_factory

_HIGH = 5.0
# The tables hold low demand, so that high demand loads the bottleneck to 65%.
_generate = partial(
    generate_factory, 0, load=0.65 / _HIGH, job_minutes=112, conversion_minutes=78, lead_factor=2.5
)
_RECIPES = {
    "long-term": partial(
        _generate, products=20, operations=21, machines=115, shifts=42, out_degree=1.37, largest_group=12
    ),
    "short-term": partial(
        _generate, products=35, operations=26, machines=159, shifts=14, out_degree=1.33, largest_group=14
    ),
}


def generate_scenario(name: str) -> Factory:
    return mini_fab() if name == "mini-fab" else replace(_RECIPES[name](), name=name, default_demand=_HIGH)


if __name__ == "__main__":
    for scenario in SCENARIOS:
        write_factory(generate_scenario(scenario), TABLES / scenario, overwrite=True)

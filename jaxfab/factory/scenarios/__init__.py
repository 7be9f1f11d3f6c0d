"""The built-in scenarios: synthetic factories of the paper's two sizes, kept here as ordinary tables."""

from jaxfab.factory.scenarios.lookup import SCENARIOS, demand_multiplier, open_factory

__all__ = ["SCENARIOS", "demand_multiplier", "open_factory"]

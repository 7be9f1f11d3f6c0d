"""Seeded synthetic factories."""

from jaxfab.scenarios.draws import draw_book
from jaxfab.scenarios.features import FAB_FEATURES, FEATURES, SHOP_FEATURES, random_features, with_features
from jaxfab.scenarios.packaging import generate_factory
from jaxfab.scenarios.varied import KINDS, varied_factory

__all__ = [
    "FAB_FEATURES",
    "FEATURES",
    "KINDS",
    "SHOP_FEATURES",
    "draw_book",
    "generate_factory",
    "random_features",
    "varied_factory",
    "with_features",
]

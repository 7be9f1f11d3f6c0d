"""Seeded synthetic factories."""

from jaxfab.factory.generator.books import draw_book
from jaxfab.factory.generator.packaging import generate_factory
from jaxfab.factory.generator.plant.features import FEATURES, random_features, with_features
from jaxfab.factory.generator.varied import KINDS, varied_factory

__all__ = [
    "FEATURES",
    "KINDS",
    "draw_book",
    "generate_factory",
    "random_features",
    "varied_factory",
    "with_features",
]

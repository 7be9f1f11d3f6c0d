"""Seeded synthetic factories."""

from jaxfab.factory.generator.books import draw_book
from jaxfab.factory.generator.packaging import generate_factory
from jaxfab.factory.generator.varied import KINDS, varied_factory

__all__ = ["KINDS", "draw_book", "generate_factory", "varied_factory"]

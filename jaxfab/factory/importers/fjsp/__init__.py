"""Flexible job shops."""

from jaxfab.factory.importers.fjsp.importer import import_fjsp

__all__ = ["import_fjsp"]

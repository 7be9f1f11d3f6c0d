"""The SMT2020 wafer fabs."""

from jaxfab.factory.importers.smt2020.importer import import_smt2020

__all__ = ["import_smt2020"]

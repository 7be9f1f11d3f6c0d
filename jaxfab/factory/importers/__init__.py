"""Public benchmark files as factories."""

from jaxfab.factory.importers.fjsp import import_fjsp
from jaxfab.factory.importers.imported import Imported
from jaxfab.factory.importers.smt2020 import import_smt2020

__all__ = ["Imported", "import_fjsp", "import_smt2020"]

"""Public benchmark files as factories."""

from jaxfab.factory.importers.fjsp import import_fjsp
from jaxfab.factory.importers.flowshop import import_flowshop
from jaxfab.factory.importers.imported import Imported
from jaxfab.factory.importers.smt2020 import import_smt2020
from jaxfab.factory.importers.upmsp import import_upmsp
from jaxfab.factory.importers.wtsds import import_wtsds

__all__ = ["Imported", "import_fjsp", "import_flowshop", "import_smt2020", "import_upmsp", "import_wtsds"]

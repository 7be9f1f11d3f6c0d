"""Public benchmark files as factories."""

from jaxfab.files.fjsp import import_fjsp
from jaxfab.files.importing import Imported
from jaxfab.files.shops import import_flowshop, import_upmsp, import_wtsds
from jaxfab.files.smt2020 import import_smt2020

__all__ = ["Imported", "import_fjsp", "import_flowshop", "import_smt2020", "import_upmsp", "import_wtsds"]

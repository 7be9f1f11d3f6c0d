"""Learned factory scheduling on a fast JAX simulator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxfab.api import as_actor, evaluate, evaluate_plan, schedule, train
    from jaxfab.check.checker import Violation, check_schedule
    from jaxfab.common.cache import use_cache
    from jaxfab.common.errors import InputError, InputWarning
    from jaxfab.env.make import make
    from jaxfab.files.reading import read_factory, read_orders
    from jaxfab.files.writing import write_factory, write_schedule
    from jaxfab.model import (
        Breakdown,
        Conversion,
        Demand,
        Factory,
        Holiday,
        Job,
        Lot,
        Machine,
        Maintenance,
        OpenHours,
        Release,
        Resource,
        RouteStep,
    )
    from jaxfab.policies.custom import as_policy
    from jaxfab.runs.loading import load_policy

__version__ = "0.2.0"

__all__ = [
    "Breakdown",
    "Conversion",
    "Demand",
    "Factory",
    "Holiday",
    "InputError",
    "InputWarning",
    "Job",
    "Lot",
    "Machine",
    "Maintenance",
    "OpenHours",
    "Release",
    "Resource",
    "RouteStep",
    "Violation",
    "as_actor",
    "as_policy",
    "check_schedule",
    "evaluate",
    "evaluate_plan",
    "load_policy",
    "make",
    "read_factory",
    "read_orders",
    "schedule",
    "train",
    "use_cache",
    "write_factory",
    "write_schedule",
]

# Names are imported on first use, so that `import jaxfab` loads no JAX. The rest are in `model`.
_HOMES = {
    "api": ("as_actor", "evaluate", "evaluate_plan", "schedule", "train"),
    "env.make": ("make",),
    "check.checker": ("Violation", "check_schedule"),
    "common.cache": ("use_cache",),
    "common.errors": ("InputError", "InputWarning"),
    "files.reading": ("read_factory", "read_orders"),
    "files.writing": ("write_factory", "write_schedule"),
    "policies.custom": ("as_policy",),
    "runs.loading": ("load_policy",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), "model")
    return getattr(import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

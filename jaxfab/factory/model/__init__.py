"""The tables' rows, `Factory`, and what makes them valid."""

from jaxfab.factory.model.factory import Factory
from jaxfab.factory.model.rows import (
    NO_SETUP,
    Breakdown,
    Conversion,
    Demand,
    Job,
    Lot,
    Machine,
    Maintenance,
    RouteStep,
    ScheduleFile,
    Setup,
    Step,
)

__all__ = [
    "NO_SETUP",
    "Breakdown",
    "Conversion",
    "Demand",
    "Factory",
    "Job",
    "Lot",
    "Machine",
    "Maintenance",
    "RouteStep",
    "ScheduleFile",
    "Setup",
    "Step",
]

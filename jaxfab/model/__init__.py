"""The tables' rows, `Factory`, and what makes them valid."""

from jaxfab.model.factory import Factory
from jaxfab.model.rows import (
    NO_SETUP,
    Breakdown,
    Conversion,
    Demand,
    FixedJob,
    Holiday,
    Job,
    Lot,
    Machine,
    Maintenance,
    OpenHours,
    Release,
    Resource,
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
    "FixedJob",
    "Holiday",
    "Job",
    "Lot",
    "Machine",
    "Maintenance",
    "OpenHours",
    "Release",
    "Resource",
    "RouteStep",
    "ScheduleFile",
    "Setup",
    "Step",
]

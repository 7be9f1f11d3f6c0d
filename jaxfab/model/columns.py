"""The columns of every table: what reading, writing and validation all go by."""

import re
from typing import Literal, NamedTuple

from jaxfab.model import limits
from jaxfab.model.rows import (
    ActualJob,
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
)

# A time is minutes, or a date and time. An hour is a time of day, and days are those of a week, or one date.
Kind = Literal["name", "names", "whole", "number", "time", "priority", "hour", "date", "days", "flag"]
Refers = Literal["", "machines", "machine", "product", "operation", "lot", "resource", "setup", "scheduled"]

SEPARATORS = re.compile(r"[,;|\n]")  # of the names in one cell
OWN_MINUTES = "minutes:"  # begins the header of a lot's own work at an operation


class Column(NamedTuple):
    header: str
    kind: Kind
    low: float = 0
    high: float = limits.MINUTES
    required: bool = False  # the header must be there and, unless `wildcard`, every cell filled
    refers: Refers = ""  # the kind of name, given in another table, that a cell must hold
    wildcard: bool = False  # blank or * matches anything
    nullable: bool = False
    renamed: str = ""  # the dataclass's field, where it differs from the header
    since: int = 1  # the first format that has it
    duration: bool = False  # it holds a length of time
    daily: bool = False  # a time of day will do
    unit: float = 1  # the minutes that a bare 1 stands for in the file; 0 if its title does not say
    rate: bool = False  # the file gives units in that time, and not the time of one
    choices: tuple[str, ...] = ()  # the only words that it may hold

    @property
    def field(self) -> str:
        return self.renamed or self.header

    @property
    def timed(self) -> bool:
        return self.duration or self.kind == "time"


class Table(NamedTuple):
    name: str
    row: type
    columns: tuple[Column, ...]
    most_rows: int = limits.ROWS
    ignored: tuple[str, ...] = ()  # headers that are written but never read
    alternatives: tuple[Column, ...] = ()  # read but never written
    chosen: tuple[tuple[str, str], ...] = ()  # a column, and the title that the user says it has
    insisted: tuple[str, ...] = ()  # those of the chosen titles that the file must have
    since: int = 1  # the first format that has it
    keys: tuple[str, ...] = ()  # the fields in which no two rows should agree

    @property
    def readable(self) -> tuple[Column, ...]:
        return self.columns + self.alternatives


def _match(header: str, refers: Refers, required: bool = False) -> Column:
    return Column(header, "name", required=required, refers=refers, wildcard=True)


_PRODUCT = Column("product", "name", required=True, refers="product")
_STEP = Column("step", "whole", high=limits.QUANTITY, required=True)
_UNITS = Column("units", "number", high=limits.QUANTITY)
_DONE = Column("done", "number", high=limits.QUANTITY, since=3)
_SPREAD = Column("spread", "number", high=1, since=3)
_IMPORTANCE = Column("importance", "number", high=limits.IMPORTANCE, since=2)
_PRIORITY = Column("priority", "priority", renamed="importance", since=2)
_HOURS = (
    Column("days", "days", required=True),
    Column("from", "hour", required=True, renamed="opens"),
    Column("to", "hour", required=True, renamed="closes"),
)
_WEEK = Column("week", "whole", 1, limits.CYCLE_WEEKS, nullable=True, since=3)
_TAKEN = Column("resources", "names", refers="resource")  # of a file that is no part of a factory


def _other_step(header: str) -> Column:
    return Column(header, "whole", high=limits.QUANTITY, nullable=True, since=3)


MACHINES = Table(
    "machines",
    Machine,
    (
        Column("machine", "name", required=True, renamed="name"),
        Column("type", "name"),
        Column("product", "name", refers="product"),
        Column("operation", "name", refers="operation"),
        Column("available", "time"),
        Column("converted", "whole", duration=True),
        Column("capacity", "whole", 1, limits.CAPACITY, since=2),
        Column("setup", "name", refers="setup", since=3),
        Column("waits_for_lots", "flag", since=3),
        Column("capacity_units", "number", 0.001, limits.QUANTITY, nullable=True, since=3),
    ),
    limits.MACHINES,
)
ROUTES = Table(
    "routes",
    RouteStep,
    (
        Column("product", "name", required=True),
        _STEP,
        Column("operation", "name", required=True),
        _match("machines", "machines", required=True),
        Column("minutes_per_unit", "number", high=limits.JOB_MINUTES, duration=True),
        Column("minutes_per_lot", "number", high=limits.JOB_MINUTES, duration=True),
        Column("tools", "whole", 1, limits.QUANTITY, nullable=True),
        Column("when_closed", "name", since=2, choices=("pause", "run", "avoid")),
        Column("lag_minutes", "whole", high=limits.JOB_MINUTES, since=2, duration=True),
        Column("needs", "names", refers="resource", since=2),
        Column("batch", "name", since=2),
        Column("setup", "name", since=3),
        Column("max_wait_minutes", "whole", nullable=True, since=3, duration=True),
        _other_step("max_wait_to"),
        _other_step("same_machine_as"),
        Column("min_batch", "whole", 1, limits.CAPACITY, since=3),
        Column("max_batch", "whole", 1, limits.CAPACITY, nullable=True, since=3),
        Column("inside_minutes", "number", high=limits.JOB_MINUTES, since=3, duration=True),
        _SPREAD,
        Column("sample", "number", high=1, since=3),
        Column("rework", "number", high=1, since=3),
        _other_step("rework_to"),
        Column("lag_days", "whole", high=limits.LAG_DAYS, since=3),
        Column("size", "number", high=limits.QUANTITY, since=3),
    ),
    keys=("product", "step", "machines"),
)
CONVERSIONS = Table(
    "conversions",
    Conversion,
    (
        _match("machines", "machines"),
        _match("from_product", "product"),
        _match("from_operation", "operation"),
        _match("to_product", "product"),
        _match("to_operation", "operation"),
        Column("minutes", "whole", high=limits.JOB_MINUTES, required=True, duration=True),
        _match("from_setup", "setup")._replace(since=3),
        _match("to_setup", "setup")._replace(since=3),
        Column("min_lots", "whole", 1, limits.LOTS, since=3),
    ),
    keys=(
        "machines",
        "from_product",
        "from_operation",
        "to_product",
        "to_operation",
        "from_setup",
        "to_setup",
    ),
)
MAINTENANCE = Table(
    "maintenance",
    Maintenance,
    (
        _match("machines", "machines", required=True),
        Column("start", "time", required=True, daily=True),
        Column("minutes", "whole", required=True, duration=True),
        Column("every", "whole", duration=True),
        Column("every_units", "number", high=limits.QUANTITY, since=3),
        _SPREAD,
        Column("flexible", "flag", since=3),
    ),
    alternatives=(Column("end", "time", daily=True),),
)
BREAKDOWNS = Table(
    "breakdowns",
    Breakdown,
    (
        _match("machines", "machines", required=True),
        _match("operation", "operation"),
        Column("mtbf_minutes", "number", 1, 10**12, required=True, duration=True),
        Column("mttr_minutes", "number", high=limits.JOB_MINUTES, required=True, duration=True),
        Column("interrupts", "flag", since=3),
    ),
    keys=("machines", "operation"),
)
DEMAND = Table(
    "demand",
    Demand,
    (
        _PRODUCT,
        Column("lots_per_shift", "number", high=limits.LOTS, required=True),
        Column("active", "number", high=1),
        _UNITS,
        Column("lead_shifts", "number"),
    ),
    keys=("product",),
)
RELEASES = Table(
    "releases",
    Release,
    (
        _PRODUCT,
        Column("every_minutes", "number", 0.001, required=True, duration=True),
        Column("arrivals", "name", choices=("even", "random")),
        _UNITS,
        _IMPORTANCE,
        Column("lead_minutes", "whole", nullable=True, duration=True),
        Column("class", "name", renamed="lot_class"),
    ),
    limits.STEPS,
    alternatives=(_PRIORITY,),
    since=3,
)
CALENDAR = Table(
    "calendar",
    OpenHours,
    (
        _match("machines", "scheduled"),
        *_HOURS,
        _WEEK,
    ),
    limits.CALENDAR_ROWS,
    since=2,
)
HOLIDAYS = Table(
    "holidays",
    Holiday,
    (
        _match("machines", "scheduled"),
        Column("date", "date", required=True),
        Column("until", "date", nullable=True),
    ),
    limits.CALENDAR_ROWS,
    since=2,
)
RESOURCES = Table(
    "resources",
    Resource,
    (
        Column("resource", "name", required=True, renamed="name"),
        Column("count", "whole", high=limits.CAPACITY),
        Column("during", "name", choices=("job", "conversion", "work")),
        *(column._replace(required=False, nullable=True, since=3) for column in _HOURS),
        _WEEK,
    ),
    limits.MACHINES,
    since=2,
)
FACTORY_TABLES = (
    MACHINES,
    RESOURCES,
    ROUTES,
    CONVERSIONS,
    MAINTENANCE,
    BREAKDOWNS,
    DEMAND,
    RELEASES,
    CALENDAR,
    HOLIDAYS,
)
DATED = CALENDAR.name, HOLIDAYS.name  # whose rows may name resources

ORDERS = Table(
    "orders",
    Lot,
    (
        Column("lot", "name", required=True, renamed="name"),
        _PRODUCT,
        _UNITS,
        Column("due", "time", -limits.MINUTES, nullable=True),
        Column("release", "time"),
        _STEP._replace(required=False, nullable=True),
        _IMPORTANCE,
        Column("after", "names", refers="lot", since=2),
        _DONE,
    ),
    limits.LOTS,
    alternatives=(_PRIORITY, Column("status", "name"), _DONE._replace(header="finished")),
)
PRIORITIES = {"low": 0.5, "normal": 1.0, "high": 3.0, "rush": 10.0, "urgent": 10.0}
OWN_WORK = Column(OWN_MINUTES, "number", high=limits.JOB_MINUTES, duration=True)

# Whether a schedule's names and times are right is for the checker to say.
SCHEDULE = Table(
    "schedule",
    Job,
    (
        Column("lot", "name", required=True, refers="lot"),
        _PRODUCT,
        _STEP,
        Column("operation", "name", required=True, refers="operation"),
        Column("machine", "name", required=True, refers="machine"),
        Column("conversion", "whole", -limits.CLOCK, limits.CLOCK, required=True),
        Column("start", "time", -limits.CLOCK, limits.CLOCK, required=True),
        Column("end", "time", -limits.CLOCK, limits.CLOCK, required=True),
        Column("begin", "time", -limits.CLOCK, limits.CLOCK),
        Column("exempt", "name"),
        _TAKEN,
    ),
    ignored=("start_at", "end_at", "begin_at"),
)
FIXED = Table(
    "fixed",
    FixedJob,
    (
        Column("lot", "name", required=True, refers="lot"),
        _STEP,
        Column("machine", "name", required=True, refers="machine"),
        Column("start", "time", required=True),
        Column("end", "time", nullable=True),
        _TAKEN,
    ),
    ignored=("product", "operation", "conversion", "begin", "exempt", *SCHEDULE.ignored),  # of a copied row
)
ACTUAL = Table(
    "actual",
    ActualJob,
    (
        Column("lot", "name", required=True, refers="lot"),
        _STEP._replace(required=False, nullable=True),
        Column("machine", "name", required=True, refers="machine"),
        Column("start", "time", -limits.MINUTES, required=True),
        Column("end", "time", -limits.MINUTES, nullable=True),
        _DONE._replace(nullable=True, since=1),  # the file is no part of a factory
        Column("operation", "name", refers="operation"),
        _TAKEN,
    ),
    ignored=tuple(header for header in FIXED.ignored if header != "operation"),
)

SETTINGS = "factory"  # the name of their file or sheet
TITLES = "columns"  # the part of the settings that gives the titles of columns
BOOKS = "orders"  # the folder of past order books, and how the names of their sheets begin

PLAIN_SETTINGS = (
    Column("name", "name"),
    Column("shift_minutes", "whole", 1, duration=True),
    Column("shifts", "whole", 1),
    Column("decision_minutes", "whole", 1, duration=True),
    Column("conversion_limit", "whole", nullable=True, duration=True),
    Column("demand", "number", high=limits.LOTS, renamed="default_demand"),
    Column("buffer_minutes", "whole", since=3, duration=True),
)
QUEUE_ORDERS = ("arrival", "any")
# By queue order, the share of late lots that training takes a typical lot's work of tardiness per lot to be
# worth. Where lots may overtake, a lost lot can be left without writing off the lots behind it.
TARDINESS_PRICES = {"arrival": 0.08, "any": 0.04}
OBJECTIVES = ("late-lots", "tardiness", "makespan", "cycle-time")
NEWER_OBJECTIVES = {"cycle-time": 3}  # the first format that has each
CHOICES = {
    "queue_order": QUEUE_ORDERS,
    "objective": OBJECTIVES,
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
}
# Each with the first format that has it.
PLANNING_SETTINGS = {"queue_order": 2, "objective": 2, "convert_ahead": 2, "timezone": 2, "foresight": 3}
SWITCHES = ("convert_ahead", "foresight")
SPELLING_SETTINGS = ("date_order", "decimal", "encoding")

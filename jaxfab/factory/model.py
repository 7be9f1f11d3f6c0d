"""A factory, an order book and a schedule: one dataclass for each table's rows."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

Setup = tuple[str, str]  # (product, operation)
NO_SETUP: Setup = ("", "")


@dataclass(frozen=True)
class Machine:
    name: str
    type: str = ""
    product: str = ""  # the starting setup
    operation: str = ""
    available: int = 0  # the minute at which it is first free
    converted: int = 0  # minutes of conversion already begun in the shift that holds minute 0


@dataclass(frozen=True)
class RouteStep:
    """A row of `routes`. Several rows for one step are alternatives."""

    product: str
    step: int
    operation: str
    machines: str = ""  # one machine, one type, or blank for all
    minutes_per_unit: float = 0.0
    minutes_per_lot: float = 0.0
    tools: int | None = None


@dataclass(frozen=True)
class Conversion:
    """A row of `conversions`. A blank name matches anything."""

    minutes: int
    machines: str = ""
    from_product: str = ""
    from_operation: str = ""
    to_product: str = ""
    to_operation: str = ""


@dataclass(frozen=True)
class Maintenance:
    machines: str
    start: int
    minutes: int
    every: int = 0  # 0: the window does not repeat


@dataclass(frozen=True)
class Breakdown:
    machines: str
    mtbf_minutes: float
    mttr_minutes: float
    operation: str = ""


@dataclass(frozen=True)
class Demand:
    product: str
    lots_per_shift: float
    active: float = 1.0
    units: float = 1.0
    lead_shifts: float = 2.0


@dataclass(frozen=True)
class Lot:
    name: str
    product: str
    units: float = 1.0
    due: int | None = None  # None: never late
    release: int = 0
    step: int | None = None  # the number of the step at which it starts; None: the first
    minutes: Mapping[str, float] = field(default_factory=dict)  # its own work, by operation


class Job(NamedTuple):
    """A row of a schedule. The machine is taken from `start - conversion` to `end`."""

    lot: str
    product: str
    step: int
    operation: str
    machine: str
    conversion: int
    start: int
    end: int


class ScheduleFile(list[Job]):
    """Jobs that were read from a file, with the row on which each stands."""

    rows: Mapping[Job, int]


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a route, with its alternatives merged."""

    product: str
    number: int
    operation: str
    tools: int | None
    rates: Mapping[int, tuple[float, float]]  # machine's row: (minutes per lot, minutes per unit)

    @property
    def setup(self) -> Setup:
        return self.product, self.operation

    @cached_property
    def distinct_rates(self) -> tuple[tuple[float, float], ...]:
        return tuple(dict.fromkeys(self.rates.values()))


@dataclass(frozen=True)
class Factory:
    """A factory's tables and settings. Making one checks it, and raises InputError with its faults."""

    machines: Sequence[Machine]
    routes: Sequence[RouteStep]
    conversions: Sequence[Conversion] = ()
    maintenance: Sequence[Maintenance] = ()
    breakdowns: Sequence[Breakdown] = ()
    demand: Sequence[Demand] = ()
    books: Mapping[str, Sequence[Lot]] = field(default_factory=dict)  # past order books, by name
    name: str = "factory"
    shift_minutes: int = 720
    shifts: int = 4
    decision_minutes: int = 60
    conversion_limit: int | None = None
    default_demand: float = 1.0  # `demand` in factory.toml
    start: datetime | None = None
    # These three decide only what a file leaves open.
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    decimal: str | None = None  # "." or ","
    encoding: str | None = None  # of text that is not Unicode, such as "cp1250"

    def __post_init__(self) -> None:
        from jaxfab.factory.validation import validate_factory  # it imports this module

        for table in ("machines", "routes", "conversions", "maintenance", "breakdowns", "demand"):
            object.__setattr__(self, table, tuple(getattr(self, table)))
        if isinstance(self.books, dict):
            object.__setattr__(self, "books", {name: tuple(lots) for name, lots in self.books.items()})
        validate_factory(self)

    @property
    def horizon(self) -> int:
        return self.shifts * self.shift_minutes

    def named(self, cell: str) -> Sequence[int]:
        """Rows of the machines that a `machines` cell names: one machine, one type, or all."""
        return range(len(self.machines)) if cell in ("", "*") else self._rows_by_name.get(cell, ())

    @cached_property
    def _rows_by_name(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, machine in enumerate(self.machines):
            for name in {machine.name, machine.type}:
                rows.setdefault(name, []).append(row)
        return rows

    @cached_property
    def products(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(row.product for row in self.routes))

    @cached_property
    def operations(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(step.operation for step in self.steps))

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """Every step: by product in the order of `routes`, then by number."""
        rows: dict[tuple[str, int], list[RouteStep]] = {}
        for row in self.routes:
            rows.setdefault((row.product, row.step), []).append(row)
        tools = {(row.product, row.operation): row.tools for row in self.routes if row.tools is not None}
        place = {product: i for i, product in enumerate(self.products)}
        steps = []
        for product, number in sorted(rows, key=lambda key: (place[key[0]], key[1])):
            choices = rows[product, number]
            rates = {
                m: (r.minutes_per_lot, r.minutes_per_unit) for r in choices for m in self.named(r.machines)
            }
            operation = choices[0].operation
            steps.append(Step(product, number, operation, tools.get((product, operation)), rates))
        return tuple(steps)

    @cached_property
    def route_of(self) -> dict[str, tuple[Step, ...]]:
        """Each product's steps, in order."""
        return {product: tuple(steps) for product, steps in groupby(self.steps, lambda step: step.product)}

    def steps_left(self, lot: Lot) -> tuple[Step, ...]:
        """The lot's route from the step at which it starts."""
        route = self.route_of[lot.product]
        return route[bisect_left(route, lot.step or 0, key=lambda step: step.number) :]

"""A factory: its tables and settings."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import groupby

from jaxfab.model import limits
from jaxfab.model.calendar import (
    ALWAYS_OPEN,
    DAY,
    Calendar,
    Clock,
    applies,
    make_calendar,
    rows_for,
    with_fixed_offset,
    working_days_later,
)
from jaxfab.model.columns import FACTORY_TABLES
from jaxfab.model.people import Staffing, with_during
from jaxfab.model.rows import (
    NO_SETUP,
    Breakdown,
    Conversion,
    Demand,
    Holiday,
    Job,
    Lot,
    Machine,
    Maintenance,
    OpenHours,
    Rate,
    Release,
    Resource,
    RouteStep,
    Setup,
    Step,
    WaitLimit,
    merged_steps,
    named_setup,
    setup_of,
)
from jaxfab.model.validation import validate_factory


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
    queue_order: str = "arrival"  # or "any": a machine may take any lot that waits at a step
    objective: str = "late-lots"  # or "tardiness", "makespan" or "cycle-time": the figure that comes first
    due_time: str | None = None  # such as "16:00": the time of a due date that has none. None: the day's end
    columns: Mapping[str, str] = field(default_factory=dict)  # their titles in files; "": there is none
    format: int | None = field(default=None, compare=False)  # that its files state; its books are read by it
    calendar: Sequence[OpenHours] = ()
    holidays: Sequence[Holiday] = ()
    resources: Sequence[Resource] = ()
    convert_ahead: bool = False  # a machine may convert before the lot has arrived
    timezone: str | None = None  # an IANA name; dates and the calendar are then in its local time
    releases: Sequence[Release] = ()  # in place of `demand`, for a factory that never stops
    foresight: bool = True  # a policy sees the lots that are yet to be released
    buffer_minutes: int = 0  # lots are planned to finish so long before they are due

    def __post_init__(self) -> None:
        for table in FACTORY_TABLES:
            object.__setattr__(self, table.name, tuple(getattr(self, table.name)))
        if isinstance(self.books, dict):
            object.__setattr__(self, "books", {name: tuple(lots) for name, lots in self.books.items()})
        if isinstance(self.start, datetime) and (zone := self.start.tzinfo):
            # Files hold a zone by its name, and a start by its offset.
            name = getattr(zone, "key", None) or getattr(zone, "zone", None)
            object.__setattr__(self, "timezone", self.timezone or name)
            object.__setattr__(self, "start", with_fixed_offset(self.start))
        if all(isinstance(row, Resource) and isinstance(row.name, str) for row in self.resources):
            # The rows are not yet known to be sound.
            named = {str(getattr(machine, x, "")) for machine in self.machines for x in ("name", "type")}
            scheduled = {str(getattr(row, "machines", "")) for row in self.calendar} - named
            object.__setattr__(self, "resources", with_during(self.resources, scheduled))
        validate_factory(self)

    @property
    def horizon(self) -> int:
        return self.shifts * self.shift_minutes

    def named(self, cell: str) -> Sequence[int]:
        """Rows of the machines that a `machines` cell names: one machine, one type, or all."""
        return range(len(self.machines)) if cell in ("", "*") else self._rows_by_name.get(cell, ())

    @cached_property
    def machine_rows(self) -> dict[str, int]:
        return {machine.name: row for row, machine in enumerate(self.machines)}

    @cached_property
    def _rows_by_name(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, machine in enumerate(self.machines):
            for name in {machine.name, machine.type}:
                rows.setdefault(name, []).append(row)
        return rows

    @cached_property
    def clock(self) -> Clock | None:
        """Turns minutes into local dates and back, if the factory has a `start`."""
        return None if self.start is None else Clock(self.start, self.timezone)

    @property
    def hours_rows(self) -> Sequence[OpenHours | Resource]:
        """Those that may give days."""
        return (*self.calendar, *self.resources)

    @cached_property
    def calendar_weeks(self) -> int:
        """After which its weekly hours repeat."""
        return max((row.week or 1 for row in self.hours_rows), default=1)

    @cached_property
    def calendars(self) -> tuple[Calendar, ...]:
        """Each machine's open hours. Machines with the same hours share one calendar."""
        if self.start is None or not (self.calendar or self.holidays):
            return (ALWAYS_OPEN,) * len(self.machines)
        return tuple(
            self.open_hours(
                rows_for(machine, self.calendar),
                (row for row in self.holidays if applies(row.machines, machine)),
            )
            for machine in self.machines
        )

    def open_hours(self, rows: Iterable[OpenHours], holidays: Iterable[Holiday]) -> Calendar:
        """Whatever machines they name."""
        key = frozenset(replace(row, machines="") for row in rows), frozenset(row.stretch for row in holidays)
        if self.start is None or not any(key):
            return ALWAYS_OPEN
        if key not in self._calendars:
            span = self.horizon + limits.CALENDAR
            self._calendars[key] = make_calendar(*key, self.start, self.timezone, span, self.calendar_weeks)
        return self._calendars[key]

    @cached_property
    def _calendars(self) -> dict[object, Calendar]:
        return {}

    @cached_property
    def staffing(self) -> Staffing:
        return Staffing(self)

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
        merged = merged_steps(self.routes)
        setups = {key: setup_of(row) for key, row in merged.items()}
        tools = {setups[row.product, row.step]: row.tools for row in self.routes if row.tools is not None}
        place = {product: i for i, product in enumerate(self.products)}
        keys = sorted(rows, key=lambda key: (place[key[0]], key[1]))
        machines = {key: {m: row for row in rows[key] for m in self.named(row.machines)} for key in keys}
        for product, number in reversed(keys):  # no lot may take a machine to which it could not come back
            if (earlier := merged[product, number].same_machine_as) is not None:
                own = machines[product, earlier].items()
                machines[product, earlier] = {m: row for m, row in own if m in machines[product, number]}
        steps: list[Step] = []
        for key, following in zip(keys, [*keys[1:], keys[0]], strict=True):
            row, limit = merged[key], None
            if row.max_wait_minutes is not None:
                to = following[1] if row.max_wait_to is None else row.max_wait_to
                limit = WaitLimit(minutes=row.max_wait_minutes, to=to)
            steps.append(
                Step(
                    product=row.product,
                    number=row.step,
                    operation=row.operation,
                    tools=tools.get(setups[key]),
                    rates={m: Rate.of(own, self.machines[m]) for m, own in machines[key].items()},
                    rows=machines[key],
                    setup=setups[key],
                    wait_limit=limit,
                    same_machine_as=row.same_machine_as,
                    sample=row.sample,
                    rework=row.rework,
                    rework_to=row.step if row.rework_to is None else row.rework_to,
                    least_lag=min(map(self.least_lag, machines[key].values()), default=0),
                    is_first=not steps or steps[-1].product != row.product,
                )
            )
        return tuple(steps)

    @cached_property
    def starting_setups(self) -> tuple[Setup, ...]:
        """Each machine's. A product and an operation that are no setup stand for their first step's."""
        own = {(step.product, step.operation): step.setup for step in reversed(self.steps)}
        own |= {step.setup: step.setup for step in self.steps}
        return tuple(
            named_setup(row.setup) if row.setup else own.get((row.product, row.operation), NO_SETUP)
            for row in self.machines
        )

    def traits(self, setup: Setup) -> Sequence[tuple[str, str, str]]:
        """What `conversions` may call it: the product, operation and name of each step that has it."""
        return [(*setup, "")] if setup[0] or setup == NO_SETUP else self._named_setups[setup]

    @cached_property
    def _named_setups(self) -> dict[Setup, list[tuple[str, str, str]]]:
        found: dict[Setup, dict[tuple[str, str, str], None]] = {}
        for step in self.steps:
            found.setdefault(step.setup, {})[step.product, step.operation, step.setup[1]] = None
        return {setup: list(traits) for setup, traits in found.items()}

    @cached_property
    def has_wait_limits(self) -> bool:
        return any(step.wait_limit for step in self.steps)

    @cached_property
    def has_chance(self) -> bool:
        """Whether a job's end, or where its lot goes next, is unknown when it begins in a drawn episode."""
        return (
            any(row.spread or row.sample < 1 or row.rework or row.inside_minutes for row in self.routes)
            or any(row.by_chance for row in self.maintenance)
            or any(row.interrupts for row in self.breakdowns)
        )

    def windows(self, *, drawn: bool = False) -> list[Maintenance]:
        """The maintenance that no job may meet: in a book, or as far as it is certain in a drawn episode."""
        dated = [row for row in self.maintenance if not row.every_units]
        return [
            Maintenance(row.machines, row.start, int(row.minutes * (1 - drawn * row.spread)), row.every)
            for row in dated
            if not (drawn and row.flexible)
        ]

    @cached_property
    def classes(self) -> tuple[str, ...]:
        """The names under which lots are reported: those of `releases`, and then the products."""
        return tuple(
            dict.fromkeys([*(row.lot_class or row.product for row in self.releases), *self.products])
        )

    @cached_property
    def route_of(self) -> dict[str, tuple[Step, ...]]:
        """Each product's steps, in order."""
        return {product: tuple(steps) for product, steps in groupby(self.steps, lambda step: step.product)}

    @cached_property
    def step_rows(self) -> dict[tuple[str, int], int]:
        """By product and number, each step's row in the simulator's arrays, where row 0 is no step."""
        return {(step.product, step.number): row for row, step in enumerate(self.steps, 1)}

    def step_of(self, job: Job) -> Step | None:
        """The step that `job` names, if the routes have it."""
        return self._steps_by_number.get((job.product, job.step))

    def lag_after(self, job: Job) -> int:
        """The minutes from the end of `job` until its lot goes on. The least, if its machine has no row."""
        if job.drawn:
            return job.drawn.lag
        step = self.step_of(job)
        row = step and step.rows.get(self.machine_rows.get(job.machine, -1))
        if not (row and row.lag_days):
            return row.lag_minutes if row else step.least_lag if step else 0
        calendar, end = self.calendars[self.machine_rows[job.machine]], int(job.end)
        return working_days_later(calendar, self.clock, end, row.lag_days) - end + row.lag_minutes

    def least_lag(self, row: RouteStep) -> int:
        """In minutes, whenever the job ends."""
        return row.lag_minutes + (row.lag_days and row.lag_days * DAY - self._clock_change)

    @cached_property
    def _clock_change(self) -> int:
        changes = self.clock.changes(0, self.horizon + limits.CALENDAR) if self.clock else [(0, 0)]
        return max(ahead for _, ahead in changes) - min(ahead for _, ahead in changes)

    @cached_property
    def _steps_by_number(self) -> dict[tuple[str, int], Step]:
        return {(step.product, step.number): step for step in self.steps}

    def steps_left(self, lot: Lot) -> tuple[Step, ...]:
        """The lot's route from the step at which it starts."""
        route = self.route_of[lot.product]
        return route[bisect_left(route, lot.step or 0, key=lambda step: step.number) :]


def is_steady(factory: Factory, books: object | None) -> bool:
    """Whether its episodes' lots come from its releases. Any `books` to draw from take their place."""
    return books is None and bool(factory.releases)

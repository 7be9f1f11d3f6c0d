"""One class for each table's rows, and for the steps that routes are merged into."""

import datetime
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any, NamedTuple, Self

from jaxfab.model import limits

Setup = tuple[str, str]  # (product, operation), or ("", name) if it has a name
NO_SETUP: Setup = ("", "")
NONE = "none"  # as the name of a step's setup
WIP = "wip"  # the order book that is a steady factory's floor at minute 0
JobKey = tuple[str, int]  # a job's lot and step
STEEPER = 4  # times as fast as before a due time, a buffer is used up before maintenance
WHEN_CLOSED = ("run", "pause", "avoid")  # from the least strict


class Unsaid:
    """Marks a field's default, where other cells decide what is meant if it is left out."""


class _UnsaidNumber(Unsaid, int):
    pass


class _UnsaidWord(Unsaid, str):
    pass


_ONE_LOT, _WHOLE_JOB = _UnsaidNumber(1), _UnsaidWord("job")


def named_setup(name: str) -> Setup:
    return NO_SETUP if name.lower() == NONE else ("", name)


def setup_name(setup: Setup) -> str:
    """For a message."""
    return " at ".join(filter(None, setup)) or "no setup"


def _keep_as_tuple(row: object, field: str) -> None:
    """One name, given where several may be, is not a sequence of letters."""
    names = getattr(row, field)
    if isinstance(names, str):
        names = [names] if names else []
    if isinstance(names, list):
        object.__setattr__(row, field, tuple(names))


@dataclass(frozen=True)
class Machine:
    """A row of `machines`. Other tables name it by its `name`, or with others by their `type`."""

    name: str
    type: str = ""
    product: str = ""  # the starting setup
    operation: str = ""
    available: int = 0  # the minute at which it is first free
    converted: int = 0  # minutes of conversion already begun in the shift that holds minute 0
    capacity: int = _ONE_LOT  # the most lots in one batch; by default any number, given `capacity_units`
    setup: str = ""  # the name of the starting setup, in place of a product and an operation
    waits_for_lots: bool = False  # that it owes by `min_lots`, even in a drawn episode
    capacity_units: float | None = None  # the most units in one batch, each counted by its step's `size`

    def __post_init__(self) -> None:
        if isinstance(self.capacity, Unsaid):
            object.__setattr__(self, "capacity", 1 if self.capacity_units is None else limits.CAPACITY)

    def with_setup(self, setup: Setup) -> Self:
        product, operation, name = (*setup, "") if setup[0] else ("", "", setup[1])
        return replace(self, product=product, operation=operation, setup=name)


@dataclass(frozen=True)
class RouteStep:
    """A row of `routes`: the `machines` that do a `step` of `product`. Rows for one step are alternatives.

    A job takes `minutes_per_lot` plus `minutes_per_unit` for each unit. At most `tools` machines can be set
    up for this product and `operation` at once. The fields from `setup` to `rework_to` hold for the whole
    step, so one of its rows may give them for all.
    """

    product: str
    step: int
    operation: str
    machines: str = ""  # one machine, one type, or blank for all
    minutes_per_unit: float = 0.0
    minutes_per_lot: float = 0.0
    tools: int | None = None
    when_closed: str = "pause"  # or "run": unattended once begun; or "avoid": within one open stretch
    lag_minutes: int = 0  # clock time after the step, in which the lot cannot go on
    needs: Sequence[str] = ()  # each a resource, or such as "2 x Fitter" or "Anna or Ben"
    batch: str = ""  # lots of one operation and batch name may share a batch; blank: the product
    setup: str = ""  # a name that steps may share, or "none"; blank: the product and operation
    max_wait_minutes: int | None = None  # from this step's end to the start of the step `max_wait_to`
    max_wait_to: int | None = None  # None: the next
    same_machine_as: int | None = None  # an earlier step, to whose machine the lot must come back
    sample: float = 1.0  # the chance that a lot visits the step
    rework: float = 0.0  # the chance that it then goes back, once at most
    rework_to: int | None = None  # None: to this step
    spread: float = 0.0  # processing and lag are uniform within this share of their mean
    min_batch: int = 1  # lots
    max_batch: int | None = None  # lots, where that is below the machine's capacity
    inside_minutes: float = 0.0  # of the lag, in a machine that can take the next lot. They count as its use
    lag_days: int = 0  # of the machine's open days, before `lag_minutes`
    size: float = 1.0  # what a unit counts for in the machine's `capacity_units`

    def __post_init__(self) -> None:
        _keep_as_tuple(self, "needs")

    @property
    def batch_name(self) -> tuple[str, str]:
        """What lots must have in common to share a batch."""
        return self.operation, self.batch or self.product


@dataclass(frozen=True)
class Conversion:
    """A row of `conversions`: the `minutes` for `machines` to change setup. A blank name matches anything."""

    minutes: int
    machines: str = ""
    from_product: str = ""
    from_operation: str = ""
    to_product: str = ""
    to_operation: str = ""
    from_setup: str = ""
    to_setup: str = ""
    min_lots: int = 1  # that the machine then does before it converts again

    @property
    def cells(self) -> tuple[str, ...]:
        """From `machines` to `to_setup`, with * as blank. The row with the most filled ones applies."""
        old = self.from_product, self.from_operation, self.from_setup
        new = self.to_product, self.to_operation, self.to_setup
        return tuple("" if cell == "*" else cell for cell in (self.machines, *old, *new))


@dataclass(frozen=True)
class Maintenance:
    """A row of `maintenance`: the `machines` do no work for `minutes` from `start`, again `every` minutes."""

    machines: str
    start: int
    minutes: int
    every: int = 0  # 0: the window does not repeat
    every_units: float = 0.0  # processed, in place of `every`. `start` is then the units before the first
    spread: float = 0.0  # `minutes` are uniform within this share of their mean
    flexible: bool = False  # it waits for the job in hand, and forbids none

    @property
    def by_chance(self) -> bool:
        """Whether a drawn episode cannot know its times in advance."""
        return bool(self.every_units or self.spread or self.flexible)


@dataclass(frozen=True)
class OpenHours:
    """A row of `calendar`: on `days`, such as "Mon-Fri" or one date, the `machines` are open.

    They close on the next day if `closes` is not after `opens`.
    """

    machines: str
    days: str | datetime.date
    opens: datetime.time
    closes: datetime.time
    week: int | None = None  # of a cycle that begins with the week of `start`; None: every week


@dataclass(frozen=True)
class Holiday:
    """A row of `holidays`: the `machines` are closed from the start of `date` to the end of `until`.

    Either may be a `datetime`, and then stands for that very minute.
    """

    machines: str
    date: datetime.date
    until: datetime.date | None = None  # None: to the end of that day

    def __post_init__(self) -> None:
        # Files cannot tell a date from its midnight, so that has one form.
        for name, days in (("date", 0), ("until", 1)):
            value = getattr(self, name)
            if isinstance(value, datetime.datetime) and value.time() == datetime.time.min:
                object.__setattr__(self, name, value.date() - datetime.timedelta(days))

    @property
    def has_times(self) -> bool:
        return any(isinstance(x, datetime.datetime) for x in (self.date, self.until))

    @property
    def stretch(self) -> tuple[datetime.datetime, datetime.datetime]:
        """From when it is closed, and when it opens again."""
        first, last, midnight = self.date, self.until, datetime.time.min
        if not isinstance(first, datetime.datetime):
            first = datetime.datetime.combine(first, midnight)
        if not isinstance(last, datetime.datetime):
            day = min(last or first.date(), datetime.date.max - datetime.timedelta(1))
            last = datetime.datetime.combine(day + datetime.timedelta(1), midnight)
        return first, last


@dataclass(frozen=True)
class Resource:
    """A row of `resources`: `count` moulds, fixtures or people, which the jobs that need one share.

    With `days`, they are there from `opens` to `closes`, as in `OpenHours`. Rows of one name add up.
    """

    name: str
    count: int = 1
    during: str = _WHOLE_JOB  # or "conversion"; or "work", which is the default if it has hours
    days: str | datetime.date | None = None
    opens: datetime.time | None = None
    closes: datetime.time | None = None
    week: int | None = None


@dataclass(frozen=True)
class Breakdown:
    """A row of `breakdowns`: the mean minutes between the failures of `machines`, and of a repair.

    With an `operation`, it applies only while a machine is set up for that.
    """

    machines: str
    mtbf_minutes: float
    mttr_minutes: float
    operation: str = ""
    interrupts: bool = False  # a failure stops the running job, which goes on after the repair


@dataclass(frozen=True)
class Demand:
    """A row of `demand`: `lots_per_shift` lots of `product` fall due, each of `units`.

    They are released `lead_shifts` earlier. `active` is the chance that an episode orders the product at all.
    """

    product: str
    lots_per_shift: float
    active: float = 1.0
    units: float = 1.0
    lead_shifts: float = 2.0


@dataclass(frozen=True)
class Release:
    """A row of `releases`: a lot of `product` is released `every_minutes`, from minute 0 and for ever."""

    product: str
    every_minutes: float
    arrivals: str = "even"  # or "random": a Poisson stream
    units: float = 1.0
    importance: float = 1.0
    lead_minutes: int | None = None  # from release to due time; None: never late
    lot_class: str = ""  # the name under which these lots are reported; blank: the product


@dataclass(frozen=True)
class Lot:
    """A row of an order book: `units` of `product`, to be made between the minutes `release` and `due`."""

    name: str
    product: str
    units: float = 1.0
    due: int | None = None  # None: never late
    release: int = 0
    step: int | None = None  # the number of the step at which it starts; None: the first
    minutes: Mapping[str, float] = field(default_factory=dict)  # its own work, by operation
    importance: float = 1.0  # how many ordinary lots it counts as
    after: Sequence[str] = ()  # the lots that must be finished before it is released
    done: float = 0.0  # units that are already through the step at which it starts
    notes: Mapping[str, str] = field(default_factory=dict, compare=False)  # the book's other cells, by title

    def __post_init__(self) -> None:
        if self.after != ():
            _keep_as_tuple(self, "after")


class Drawn(NamedTuple):
    """What chance made of a job in a drawn episode."""

    minutes: int  # of processing
    lag: int
    next_step: int | None  # to which the lot then went; None if it was finished
    interrupted: bool  # by a failure


class _JobCells(NamedTuple):
    lot: str
    product: str
    step: int
    operation: str
    machine: str
    conversion: int
    start: int
    end: int


class Job(_JobCells):
    """A row of a schedule. The machine is taken from `begin` to `end`, and processes from `start`.

    `conversion` counts working minutes. `begin` is `start - conversion` unless it is given. It is an
    attribute and no ninth item, so that programs can go on unpacking a job into eight names. So is
    `exempt`: if it is not empty, the job was kept though it breaks that rule, and is taken as it stands. And
    so are `resources`, those that it took, and `drawn`, which only the jobs of an episode with chance have.
    """

    _begin: int | None = None
    exempt = ""
    drawn: Drawn | None = None
    resources: Sequence[str] = ()

    def __new__(
        cls,
        lot: str,
        product: str,
        step: int,
        operation: str,
        machine: str,
        conversion: int,
        start: int,
        end: int,
        begin: int | None = None,
        exempt: str = "",
        drawn: Drawn | None = None,
        resources: Sequence[str] = (),
    ) -> Self:
        job = super().__new__(cls, lot, product, step, operation, machine, conversion, start, end)
        if begin is not None and begin != start - conversion:
            job._begin = begin
        if exempt:
            job.exempt = exempt
        if drawn:
            job.drawn = drawn
        if resources:
            job.resources = (resources,) if isinstance(resources, str) else tuple(resources)
        return job

    @property
    def begin(self) -> int:
        return self.start - self.conversion if self._begin is None else self._begin

    def _replace(self, /, **changes: object) -> Self:  # type: ignore[override]
        more = {"begin": self._begin, "exempt": self.exempt, "drawn": self.drawn, "resources": self.resources}
        return type(self)(**self._asdict() | more | changes)  # type: ignore[arg-type]

    __replace__ = _replace  # type: ignore[assignment]

    def __eq__(self, other: object) -> bool:
        return (
            tuple(self) == other
            if not isinstance(other, Job)
            else (*self, self.begin) == (*other, other.begin)
        )

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _JobCells.__hash__

    def __repr__(self) -> str:
        return (
            super().__repr__() if self._begin is None else f"{super().__repr__()[:-1]}, begin={self.begin})"
        )


class FixedJob(NamedTuple):
    """A job that is promised or, with its `end`, that really ran so. `start` is that of processing."""

    lot: str
    step: int
    machine: str
    start: int
    end: int | None = None
    resources: tuple[str, ...] = ()  # where its step leaves a choice


class ActualJob(NamedTuple):
    """A row of the floor's record. Without an `end` it is under way."""

    lot: str
    step: int
    machine: str
    start: int
    end: int | None = None
    done: float | None = None  # units so far
    operation: str = ""  # which a file may give in place of `step`
    resources: tuple[str, ...] = ()


class ScheduleFile(list[Job]):
    """Jobs that were read from a file, with the row on which each stands."""

    rows: Mapping[Job, int]


class WaitLimit(NamedTuple):
    minutes: int
    to: int  # the step that is to start within them


STEP_FIELDS = "setup", "max_wait_minutes", "max_wait_to", "same_machine_as", "sample", "rework", "rework_to"


def merged_steps(routes: Sequence[RouteStep]) -> dict[tuple[str, int], RouteStep]:
    """By product and step, its first row with the `STEP_FIELDS` that any of its rows gives."""
    steps: dict[tuple[str, int], RouteStep] = {}
    for row in routes:
        first = steps.setdefault((row.product, row.step), row)
        if first is not row and (given := step_cells(row)):
            steps[row.product, row.step] = replace(first, **given | step_cells(first))
    return steps


def step_cells(row: RouteStep) -> dict[str, Any]:
    """Those of `STEP_FIELDS` that it fills."""
    return {name: cell for name in STEP_FIELDS if (cell := getattr(row, name)) != getattr(RouteStep, name)}


def setup_of(step: RouteStep) -> Setup:
    """Of one of `merged_steps`."""
    return named_setup(step.setup) if step.setup else (step.product, step.operation)


class Rate(NamedTuple):
    """How fast a machine does a step."""

    per_lot: float  # minutes, for each load
    per_unit: float
    load: float = math.inf  # the most units in one

    @classmethod
    def of(cls, row: RouteStep, machine: Machine) -> "Rate":
        load = machine.capacity_units / row.size if machine.capacity_units and row.size else math.inf
        return cls(per_lot=row.minutes_per_lot, per_unit=row.minutes_per_unit, load=load)

    def loads(self, units: float) -> int:
        return max(math.ceil(units / self.load - OVERFULL), 1)


OVERFULL = 1e-9  # share by which rounding may make a load too large


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a route, with its alternatives merged."""

    product: str
    number: int
    operation: str
    tools: int | None
    rates: Mapping[int, Rate]  # by machine's row
    rows: Mapping[int, RouteStep]  # machine's row: its row of `routes`
    setup: Setup  # NO_SETUP: it needs none, and leaves the machine's as it is
    wait_limit: WaitLimit | None
    same_machine_as: int | None
    sample: float
    rework: float
    rework_to: int
    least_lag: int  # minutes, on any of its machines
    is_first: bool = False  # of its route

    @cached_property
    def distinct_rates(self) -> tuple[Rate, ...]:
        return tuple(dict.fromkeys(self.rates.values()))

    def row_for(self, machine: int) -> RouteStep:
        """The first row, if the machine has none: a job of the past may have run on it all the same."""
        return self.rows.get(machine) or next(iter(self.rows.values()))


# How long a lot's jobs take, in plain Python.


def processing_minutes(lot: Lot, operation: str, rate: Rate) -> int:
    return math.ceil(exact_minutes(lot, operation, rate) - 0.001)


def exact_minutes(lot: Lot, operation: str, rate: Rate) -> float:
    """The same before rounding."""
    own = lot.minutes.get(operation)
    return rate.per_lot * rate.loads(lot.units) + (lot.units * rate.per_unit if own is None else own)


def units_at(lot: Lot, step: Step) -> float:
    """Those that have yet to pass there."""
    return lot.units - lot.done * (step.is_first if lot.step is None else step.number == lot.step)


def minutes_at(lot: Lot, step: Step, rate: Rate) -> int:
    """Its `processing_minutes` at a step, for its `units_at` that."""
    if not lot.done or (units := units_at(lot, step)) == lot.units:
        return processing_minutes(lot, step.operation, rate)
    work = exact_minutes(lot, step.operation, rate._replace(per_lot=0)) * units / lot.units
    return math.ceil(rate.per_lot * rate.loads(units) + work - 0.001) * (units > 0)


def fastest_minutes(lot: Lot, step: Step) -> int:
    return min(minutes_at(lot, step, rate) for rate in step.distinct_rates)


def lots_alike(lots: Sequence[Lot]) -> list[list[Lot]]:
    """Group the lots that have the same work to do, each group in order of release."""
    groups: dict[object, list[Lot]] = defaultdict(list)
    for lot in sorted(lots, key=lambda lot: lot.release):
        groups[lot.product, lot.step, lot.units, lot.done, tuple(lot.minutes.items())].append(lot)
    return list(groups.values())


# The order in which `after` puts the lots of a book.


def parts_first(lots: Sequence[Lot]) -> list[int]:
    """The rows of `lots`, each after those of the lots that it waits for. Raises graphlib's CycleError."""
    rows = {lot.name: row for row, lot in enumerate(lots)}
    waits = {row: [rows[name] for name in lot.after] for row, lot in enumerate(lots) if lot.after}
    waiting = [row for row in TopologicalSorter(waits).static_order() if row in waits]
    return [*(row for row in range(len(lots)) if row not in waits), *waiting]

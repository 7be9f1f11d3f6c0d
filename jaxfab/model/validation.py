"""What makes a factory or an order book valid, whether it was read from files or built in code."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime, time
from graphlib import CycleError
from itertools import islice
from math import prod
from numbers import Integral, Real
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast
from zoneinfo import available_timezones

from jaxfab.common.errors import InputError
from jaxfab.common.names import Names, fold, listed, plain_words, quoted, trim, usual_spellings
from jaxfab.model import columns, limits
from jaxfab.model.calendar import DAY, applies, is_timezone, weekdays
from jaxfab.model.columns import Column, Table
from jaxfab.model.people import alternatives
from jaxfab.model.rows import (
    NO_SETUP,
    NONE,
    Demand,
    Holiday,
    Lot,
    Machine,
    Maintenance,
    Rate,
    Release,
    Resource,
    RouteStep,
    Setup,
    Step,
    fastest_minutes,
    lots_alike,
    merged_steps,
    named_setup,
    parts_first,
    processing_minutes,
    setup_name,
    setup_of,
    step_cells,
)

if TYPE_CHECKING:
    from jaxfab.model.factory import Factory

# Faults in a table's rows, gathered into one error.


class Fault(NamedTuple):
    table: str
    row: int | None  # an index into the table's rows; None for the table as a whole
    column: str
    cause: str
    other: int | None = None  # the row with which it clashes

    def describe(self, source: str, row_numbers: Sequence[int] | None = None) -> str:
        """The fault in words. Rows count from 1 unless their numbers in a file are given."""

        def row(index: int) -> str:
            return f"row {index + 1 if row_numbers is None else row_numbers[index]}"

        place = [source, "" if self.row is None else row(self.row), self.column and f"column {self.column}"]
        clash = "" if self.other is None else f" (see {row(self.other)})"
        return f"{', '.join(filter(None, place))}: {self.cause}{clash}"


class TableError(InputError):
    """Keeps its faults, so that a reader can say where in a file they stand."""

    faults: Sequence[Fault] = ()


class FromFiles:
    """The books of a factory that was read, which also keep where in its files some rows stood."""

    places: Mapping[object, str] = {}  # by the row itself, so a row that is changed in code has none


def place_of(factory: Factory, table: str, row: object) -> str:
    """The file and number of a `row` of `table`, for a warning; or else the table's name."""
    return factory.books.places.get(row, table) if isinstance(factory.books, FromFiles) else table


def first_faults(faults: Iterable[Fault]) -> list[Fault]:
    """As many as are shown, and one more to tell that there are more."""
    return list(islice(faults, limits.FAULTS_SHOWN + 1))


def joined(lines: Sequence[str]) -> str:
    if len(lines) == 1:
        return lines[0]
    count = f"the first {limits.FAULTS_SHOWN}" if len(lines) > limits.FAULTS_SHOWN else len(lines)
    return "\n  ".join([f"{count} faults:", *lines[: limits.FAULTS_SHOWN]])


def refuse(faults: Iterable[Fault]) -> None:
    if found := first_faults(faults):
        error = TableError(joined([fault.describe(fault.table) for fault in found]))
        error.faults = found
        raise error


Known = Mapping[str, Names]  # by `Column.refers`
Row = TypeVar("Row")
Sound = list[tuple[int, Row]]  # the rows in which no cell is at fault, with their indices

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):[0-5]\d|24:00")
_DATED_WEEK = "goes with days of the week, and this row has one date"
_AREAS = ("Africa/", "America/", "Asia/", "Atlantic/", "Europe/", "Indian/", "Pacific/")
_NOUNS = {"machines": "machine or type", "scheduled": "machine, type or resource"}


def validate_factory(factory: Factory) -> None:
    refuse(_factory_faults(factory))
    # Books that are still in their files are checked when they are read.
    if isinstance(factory.books, dict):
        refuse(_book_faults(factory))


def validate_lots(factory: Factory, lots: Sequence[Lot]) -> None:
    """Raise InputError, with every fault, unless `lots` is a valid order book for the factory."""
    refuse(lot_faults(factory, lots))


def known_names(
    machines: Sequence[Machine], routes: Sequence[RouteStep], resources: Sequence[Resource] = ()
) -> Known:
    names = [machine.name for machine in machines]
    return {
        "machine": Names(names),
        "machines": Names([*(machine.type for machine in machines), *names]),
        "scheduled": Names([*(machine.type for machine in machines), *names, *(x.name for x in resources)]),
        "oven": Names(machine.name for machine in machines if machine.capacity_units is not None),
        "product": Names(row.product for row in routes),
        "operation": Names(row.operation for row in routes),
        "resource": Names(row.name for row in resources),
        "setup": Names(row.setup for row in routes if str(row.setup).lower() != NONE),
    }


def cell_faults(table: Table, rows: Sequence[Row], known: Known, sound: Sound[Row]) -> Iterator[Fault]:
    """Yield the faults of single cells, and add the rows that have none to `sound`."""
    if len(rows) > table.most_rows:
        yield Fault(
            table.name, None, "", f"{len(rows):,} rows are more than the limit of {table.most_rows:,}"
        )
        return
    fields = [(column, column.field, set[tuple[type, object]]()) for column in table.columns]
    for index, row in enumerate(rows):
        faulty = False
        for column, field, passed in fields:
            value = getattr(row, field)
            plain = type(value) in (str, int, float) or (type(value) is tuple and not value)
            if plain and (type(value), value) in passed:
                continue
            if cause := _cell_cause(column, value, known):
                faulty = True
                yield Fault(table.name, index, column.header, cause)
            elif plain:
                passed.add((type(value), value))
        if not faulty:
            sound.append((index, row))


def _cell_cause(column: Column, value: object, known: Known) -> str | None:
    if value is None and column.nullable:
        return None
    if value is None or (isinstance(value, str) and not value and column.required and not column.wildcard):
        return "is empty, but needs a value"
    if column.choices:
        return None if value in column.choices else f"{quoted(value)} is not one of {listed(column.choices)}"
    if column.kind == "flag":
        return None if isinstance(value, bool) else f"{quoted(value)} is neither true nor false"
    if column.kind == "names":
        return _names_cause(column, value, known)
    if column.kind in ("hour", "date", "days"):
        return _calendar_cause(column, value)
    return _name_cause(column, value, known) if column.kind == "name" else _number_cause(column, value)


def _names_cause(column: Column, names: object, known: Known) -> str | None:
    if not isinstance(names, tuple) or not all(isinstance(name, str) and name for name in names):
        return f"{quoted(names)} is not a list of names"
    for name, count in Counter(names).items():
        if column.refers == "lot" and name not in known["lot"]:  # lots' names are too alike for a hint
            return f"unknown lot {quoted(name)}; if it is finished and has left the book, take it out here"
        if cause := (_need_cause if column.refers == "resource" else _name_cause)(column, name, known):
            return cause
        if count > 1 and not (column.field == "needs" and len(alternatives(name, known["resource"])) > 1):
            advice = f", but a job holds one of each; for two, write '2 x {name}'"
            return f"names {quoted(name)} twice" + advice * (column.field == "needs")
        if len(names) > 1 and columns.SEPARATORS.search(name):
            return f"{quoted(name)} cannot stand in a list, since it has a comma, semicolon or bar"
    return None


def _need_cause(column: Column, entry: str, known: Known) -> str | None:
    for name, units in alternatives(entry, known["resource"]) if "resource" in known else ():
        if not any(known["resource"]):
            return f"unknown resource {quoted(name)}; give it a row, with its count, in the table resources"
        if cause := _name_cause(column, name, known):
            return cause
        if not units:
            return f"{quoted(entry)} asks for none of {name}; leave it out"
    return None


def _calendar_cause(column: Column, value: object) -> str | None:
    if column.kind == "hour":
        plain = isinstance(value, time) and value == time(value.hour, value.minute)
        return None if plain else f"{quoted(value)} is not a datetime.time in whole minutes"
    if column.kind == "days" and isinstance(value, str):
        try:
            weekdays(value)
        except ValueError as error:
            return f"{error}; give days such as 'Mon-Fri', 'Sat,Sun' or 'daily', or a datetime.date"
        return None
    if column.kind == "date" and isinstance(value, datetime):
        plain = not (value.tzinfo or value.second or value.microsecond)
        return None if plain else f"{quoted(value)} is not a local time in whole minutes"
    plain = isinstance(value, date) and not isinstance(value, datetime)
    return None if plain else f"{quoted(value)} is not a datetime.date"


def _name_cause(column: Column, name: object, known: Known) -> str | None:
    if not isinstance(name, str):
        return f"{quoted(name)} is not text"
    if not name or (name == "*" and column.wildcard):
        return None
    if len(name) > limits.NAME_LENGTH:
        return f"{quoted(name)} is longer than {limits.NAME_LENGTH} characters"
    if _UNPRINTABLE.search(name) or name != trim(name):
        return f"{quoted(name)} has a control character, or a space at one end"
    if name == "*" and "lot" not in (column.header, column.refers):
        return "* cannot be a name, since it stands for all names"
    if column.refers == "setup" and name.lower() == NONE:
        return f"{quoted(name)} is for steps that need no setup; name a setup here, or leave the cell empty"
    if column.refers in known and name not in known[column.refers]:
        staffed = column.refers != "scheduled" or any(known["resource"])
        noun = _NOUNS.get(column.refers if staffed else "machines", column.refers)
        return f"unknown {noun} {quoted(name)}{known[column.refers].hint(name)}"
    return None


def _number_cause(column: Column, value: object) -> str | None:
    number = cast(float, value)
    if isinstance(value, bool) or not isinstance(value, Real) or value != value:
        return f"{quoted(value)} is not a number"
    if number < column.low:
        return f"{quoted(value)} is " + (f"below the least, {column.low:,}" if column.low else "negative")
    if number > column.high:
        hint = "; write a share as in 0.2 or 20%" * (column.high == 1)
        return f"{quoted(value)} is above the limit of {column.high:,}{hint}"
    if column.kind != "number" and not isinstance(value, Integral):
        return f"{quoted(value)} is not " + ("a whole number" if number % 1 else "an int")
    return None


def choice_cause(key: str, value: object) -> str | None:
    """What is wrong with `value` for `key`, a setting that names a choice, a time zone or an encoding."""
    if key in columns.SWITCHES:
        return None if isinstance(value, bool) else f"{quoted(value)} is neither true nor false"
    if key == "timezone":
        return None if value is None or is_timezone(value) else _timezone_cause(str(value))
    choices = columns.CHOICES.get(key)
    if (value is None and key in columns.SPELLING_SETTINGS) or (choices and value in choices):
        return None
    if choices:
        return f"{quoted(value)} is not one of {', '.join(map(repr, choices))}"
    try:
        b"ab,c".decode(cast(str, value), "ignore")
    except (LookupError, TypeError, ValueError):
        return f"{quoted(value)} is not a known encoding; an example is 'cp1252'"
    return None


def _timezone_cause(name: str) -> str:
    zones = Names(sorted(available_timezones()))
    if not any(zones):
        return "this computer has no list of time zones; install it with: pip install tzdata"
    from tzlocal.windows_tz import win_tz

    if own := win_tz.get(Names(win_tz).resolve(re.sub("(?i)daylight|summer", "Standard", name))):
        return f"{quoted(name)} is a name that only Windows uses; write {own!r}"
    # Names that look alike may lie a continent apart, so only a city or a slip of a letter is a hint.
    cities = {plain_words(zone.rpartition("/")[2]): zone for zone in zones if zone.startswith(_AREAS)}
    words = f" {plain_words(name)} "
    named = sorted((words.find(f" {city} "), zone) for city, zone in cities.items() if f" {city} " in words)
    near = zones.nearest(name, 0.9) or next((zone for _, zone in named), None)
    hint = f"; did you mean {near!r}?" if near else "; give an area and a city, as in 'Europe/Berlin'"
    return f"{quoted(name)} is not a time zone{hint}"


def _setting_faults(factory: Factory) -> Iterator[Fault]:
    causes = {c.header: _cell_cause(c, getattr(factory, c.field), {}) for c in columns.PLAIN_SETTINGS}
    causes |= {
        key: choice_cause(key, getattr(factory, key))
        for key in (*columns.PLANNING_SETTINGS, *columns.SPELLING_SETTINGS)
    }
    if not causes["shifts"] and not causes["shift_minutes"] and factory.horizon > limits.MINUTES:
        causes["shifts"] = (
            f"a horizon of {factory.horizon:,} minutes is above the limit of {limits.MINUTES:,}"
        )
    if factory.due_time is not None and not _TIME_OF_DAY.fullmatch(str(factory.due_time)):
        causes["due_time"] = f'{quoted(factory.due_time)} is not a time of day such as "16:00"'
    titles = factory.columns
    if not isinstance(titles, Mapping) or not all(
        isinstance(x, str) for pair in titles.items() for x in pair
    ):
        causes[columns.TITLES] = 'must give columns their titles, as in {"due": "Ship by"}'
    start = factory.start
    if start is not None and not (isinstance(start, datetime) and 1900 < start.year < 3000):
        causes["start"] = f"{quoted(start)} is not a date and time between the years 1901 and 2999"
    return (Fault(columns.SETTINGS, None, key, cause) for key, cause in causes.items() if cause)


def _factory_faults(factory: Factory) -> Iterator[Fault]:
    settings = list(_setting_faults(factory))
    yield from settings
    if unusable := list(_unusable_tables(factory)):
        yield from unusable
        return
    known = known_names(factory.machines, factory.routes, factory.resources)
    sound: dict[str, Sound] = defaultdict(list)  # by table
    for table in columns.FACTORY_TABLES:
        yield from cell_faults(table, getattr(factory, table.name), known, sound[table.name])
    yield from _repeats("machines", "machine", "name", sound["machines"])
    yield from _repeats("demand", "product", "product", sound["demand"])
    staffing = [*_resource_faults(factory, sound["resources"]), *_calendar_faults(factory, sound["holidays"])]
    yield from staffing
    if not (settings or staffing) and all(
        len(sound[name]) == len(getattr(factory, name))
        for name in ("machines", "resources", "routes", "calendar", "holidays")
    ):
        yield from _need_faults(factory)
    yield from _twins("routes", "batch", sound["routes"])
    yield from _twins("machines", "type", sound["machines"])
    yield from _twins("routes", "product", sound["routes"])
    yield from _twins("routes", "operation", sound["routes"])
    yield from _twins("routes", "setup", sound["routes"])
    yield from _route_faults(sound["routes"])
    yield from _starting_setup_faults(sound["machines"], factory.routes, sound["routes"])
    too_large = list(_size_faults(sound["machines"], sound["routes"]))
    yield from too_large
    # Rows that are left out for a faulty cell would make sound ones seem to name steps that are not there.
    whole = len(sound["routes"]) == len(factory.routes) and len(sound["machines"]) == len(factory.machines)
    if whole and not too_large:
        yield from _link_faults(factory)
        yield from _batch_faults(factory)
    long_jobs = _LongJobs([row for _, row in sound["routes"]], [row for _, row in sound["machines"]])
    for name in ("demand", "releases"):
        yield from _demand_faults(name, sound[name], long_jobs)
    if factory.demand and factory.releases:
        yield Fault("releases", None, "", "takes the place of the table demand; remove one of them")
    if not settings and len(sound["machines"]) == len(factory.machines):
        yield from _maintenance_faults(factory, sound["maintenance"])


def _unusable_tables(factory: Factory) -> Iterator[Fault]:
    for table in columns.FACTORY_TABLES:
        rows = getattr(factory, table.name)
        if not rows and table in (columns.MACHINES, columns.ROUTES):
            yield Fault(table.name, None, "", "has no rows, but needs at least one")
        yield from _foreign_rows(table, rows)


def _foreign_rows(table: Table, rows: Sequence[object]) -> Iterator[Fault]:
    for index, row in enumerate(rows):
        if not isinstance(row, table.row):
            yield Fault(table.name, index, "", f"is a {type(row).__name__}, not a {table.row.__name__}")


def _repeats(table: str, header: str, field: str, rows: Sequence[tuple[int, object]]) -> Iterator[Fault]:
    first: dict[str, int] = {}
    for index, row in rows:
        name = getattr(row, field)
        if name and isinstance(name, str) and first.setdefault(name, index) != index:
            yield Fault(table, index, header, f"duplicate {header} {quoted(name)}", first[name])


def _twins(table: str, field: str, rows: Sequence[tuple[int, object]]) -> Iterator[Fault]:
    """Files take such names for one, so code may not mean two by them."""
    usual = usual_spellings(getattr(row, field) for _, row in rows)
    for index, row in rows:
        if usual[name := getattr(row, field)] != name:
            cause = f"{quoted(name)} differs from {quoted(usual[name])} only in letter case or spaces"
            yield Fault(table, index, field, cause)


def _route_faults(routes: Sound[RouteStep]) -> Iterator[Fault]:
    steps: dict[tuple[str, int], tuple[int, str]] = {}
    setups: dict[Setup, tuple[int, int]] = {}
    cells: dict[tuple[str, int, str], tuple[int, object]] = {}
    merged = merged_steps([row for _, row in routes])
    for index, row in routes:
        for name, cell in step_cells(row).items():
            first, other = cells.setdefault((row.product, row.step, name), (index, cell))
            if other != cell:
                cause = f"step {row.step} of {row.product} is given both {quoted(other)} and {quoted(cell)}"
                yield Fault("routes", index, name, cause, first)
        first, operation = steps.setdefault((row.product, row.step), (index, row.operation))
        if operation != row.operation:
            cause = (
                f"step {row.step} of {row.product} is both {quoted(operation)} and {quoted(row.operation)}"
            )
            yield Fault("routes", index, "operation", cause, first)
        if row.tools is not None:
            setup = setup_of(merged[row.product, row.step])
            first, tools = setups.setdefault(setup, (index, row.tools))
            if setup == NO_SETUP:
                yield Fault("routes", index, "tools", "a step that needs no setup cannot have tools")
            elif tools != row.tools:
                cause = f"{setup_name(setup)} is given both {tools} and {row.tools} tools"
                yield Fault("routes", index, "tools", cause, first)


def _link_faults(factory: Factory) -> Iterator[Fault]:
    """In the cells that name another step of the route."""
    merged, numbers = merged_steps(factory.routes), defaultdict(list)
    for product, number in sorted(merged):
        numbers[product].append(number)
    sound = True
    for index, row in enumerate(factory.routes):
        for name, cause in _link_causes(row, merged[row.product, row.step], numbers[row.product]):
            sound = False
            yield Fault("routes", index, name, cause)
    visited = {row.product for row in merged.values() if row.sample}
    for index, row in enumerate(factory.routes):
        if row.product not in visited and not row.sample:
            visited.add(row.product)
            cause = f"is 0 at every step, so no lot of {row.product} would visit any"
            yield Fault("routes", index, "sample", cause)
    if sound:
        yield from _tie_faults(factory)


def _tie_faults(factory: Factory) -> Iterator[Fault]:
    ties: dict[tuple[str, int], dict[int, int]] = defaultdict(dict)  # the rows of the later steps, by number
    for index, row in enumerate(factory.routes):
        if row.same_machine_as is not None:
            ties[row.product, row.same_machine_as].setdefault(row.step, index)
    # A step keeps only the machines to which its lots can come back.
    empty = {(step.product, step.number) for step in factory.steps if not step.rows} if ties else set()
    for (product, number), later in ties.items():
        if (product, number) in empty and not any((product, other) in empty for other in later):
            steps = " and ".join(f"step {other}" for other in sorted(later))
            cause = f"no machine can do both step {number} of {product} and {steps}"
            yield Fault("routes", min(later.values()), "same_machine_as", cause)


def _link_causes(row: RouteStep, whole: RouteStep, numbers: Sequence[int]) -> Iterator[tuple[str, str]]:
    """`whole` is the row's merged step, and `numbers` are those of its route."""
    links = (
        ("max_wait_to", row.max_wait_to, "a later step", range(row.step + 1, limits.QUANTITY + 1)),
        ("same_machine_as", row.same_machine_as, "an earlier step", range(row.step)),
        ("rework_to", row.rework_to, "this step or an earlier one", range(row.step + 1)),
    )
    for name, other, wanted, allowed in links:
        if other is not None and other not in numbers:
            yield name, f"{row.product} has no step {other}"
        elif other is not None and other not in allowed:
            yield name, f"must be {wanted}, but this is step {row.step} and it names step {other}"
    if row.inside_minutes > row.lag_minutes + 1:  # a lag is rounded to whole minutes
        yield "inside_minutes", f"are part of the lag, but lag_minutes is only {row.lag_minutes}"
    if row.max_wait_to is not None and whole.max_wait_minutes is None:
        yield "max_wait_to", "needs a limit in max_wait_minutes"
    if row.max_wait_minutes is not None and row.step == numbers[-1]:
        cause = f"limits the wait for a later step, but {quoted(row.product)} has none after step {row.step}"
        yield "max_wait_minutes", f"{cause}; give it on the step at whose end the wait begins"


def _batch_faults(factory: Factory) -> Iterator[Fault]:
    if all(row.min_batch == 1 and row.max_batch is None for row in factory.routes):
        return
    sizes: dict[tuple[int, tuple[str, str]], int] = {}  # the first row for a machine and a batch name
    # Of a step's rows for one machine, the last holds.
    holding = {
        (row.product, row.step, m): index
        for index, row in enumerate(factory.routes)
        for m in factory.named(row.machines)
    }
    for index, row in enumerate(factory.routes):
        if row.max_batch is not None and row.min_batch > row.max_batch:
            yield Fault("routes", index, "min_batch", f"{row.min_batch} is above max_batch, {row.max_batch}")
        for m in (m for m in factory.named(row.machines) if holding[row.product, row.step, m] == index):
            machine = factory.machines[m]
            if row.min_batch > machine.capacity:
                cause = f"{row.min_batch} lots are more than {machine.name}'s capacity of {machine.capacity}"
                yield Fault("routes", index, "min_batch", cause)
                break
            if row.min_batch > 1 and machine.capacity_units is not None:
                cause = (
                    f"cannot be kept on {machine.name}, whose capacity_units may be reached with fewer lots"
                )
                yield Fault("routes", index, "min_batch", cause)
                break
            other = factory.routes[first := sizes.setdefault((m, row.batch_name), index)]
            names = [x for x in ("min_batch", "max_batch") if getattr(row, x) != getattr(other, x)]
            if names:
                cause = (
                    f"differs between steps that share batches on {machine.name}; "
                    "make them equal, or part them in the column batch"
                )
                yield Fault("routes", index, names[0], cause, first)
                break


def _resource_faults(factory: Factory, resources: Sound[Resource]) -> Iterator[Fault]:
    first: dict[str, tuple[int, Resource]] = {}
    same: dict[object, int] = {}
    for index, row in resources:
        hours = {"days": row.days, "from": row.opens, "to": row.closes}
        lacking = [header for header, cell in hours.items() if cell is None]
        if 0 < len(lacking) < len(hours) or (lacking and row.week):
            yield Fault("resources", index, lacking[0], "is empty, but hours need days, from and to")
        elif not lacking and factory.start is None:
            yield Fault("resources", index, "days", "needs the setting start, the date and time of minute 0")
        elif row.week and isinstance(row.days, date):
            yield Fault("resources", index, "week", _DATED_WEEK)
        if (twin := same.setdefault((row.name, row.week, *hours.values()), index)) != index:
            advice = "" if lacking else " with the same hours; give their sum as count"
            yield Fault(
                "resources", index, "resource", f"duplicate resource {quoted(row.name)}{advice}", twin
            )
        elif (other := first.setdefault(row.name, (index, row)))[1].during != row.during:
            cause = f"{row.name} is given both {quoted(other[1].during)} and {quoted(row.during)}"
            yield Fault("resources", index, "during", cause, other[0])


def _need_faults(factory: Factory) -> Iterator[Fault]:
    firsts = {
        tuple(row.needs): index for index, row in reversed(list(enumerate(factory.routes))) if row.needs
    }
    for needs, index in reversed(firsts.items()):
        row, pools = factory.routes[index], factory.staffing.pools
        choices = [alternatives(entry, pools) for entry in needs]
        if prod(map(len, choices)) > limits.CREWS:
            cause = f"can be met in over {limits.CREWS} ways; make one resource of people who are alike"
            yield Fault("routes", index, "needs", cause)
        elif absent := next(
            (own[0] for own in choices if not any(pools[x.resource].most for x in own)), None
        ):
            rows = [number for number, own in enumerate(factory.resources) if own.name == absent.resource]
            state = "is never there" if any(factory.resources[x].count for x in rows) else "has a count of 0"
            cause = f"{absent.resource} {state}, so step {row.step} of {row.product} could never have it"
            yield Fault("resources", rows[0], "count", cause)
        elif not factory.staffing.ways(needs):
            counts = listed(
                [f"{pools[x].most} of {x}" for x in {x.resource: 0 for own in choices for x in own}]
            )
            yield Fault("routes", index, "needs", f"asks for more than there ever is at once: {counts}")


def _calendar_faults(factory: Factory, holidays: Sound[Holiday]) -> Iterator[Fault]:
    for table in ("calendar", "holidays"):
        if getattr(factory, table) and factory.start is None:
            yield Fault(table, None, "", "needs the setting start, the date and time of minute 0")
    for index, row in holidays:
        if row.stretch[1] <= row.stretch[0]:
            cause = "is not after its beginning" if row.has_times else "is before the first day"
            yield Fault("holidays", index, "until", f"{row.until} {cause}, {row.date}")
    for index, hours in enumerate(factory.calendar):
        if getattr(hours, "week", None) is not None and isinstance(hours.days, date):
            yield Fault("calendar", index, "week", _DATED_WEEK)


def _starting_setup_faults(
    machines: Sound[Machine], routes: Sequence[RouteStep], sound: Sound[RouteStep]
) -> Iterator[Fault]:
    # Rows with a faulty number still count here, or one fault would be reported as many.
    setups = {(str(row.product), str(row.operation)) for row in routes}
    merged = {key: setup_of(row) for key, row in merged_steps([row for _, row in sound]).items()}
    first = {
        (row.product, row.operation): merged[row.product, row.step]
        for _, row in sorted(sound, key=lambda pair: -pair[1].step)
    }
    tools = {merged[row.product, row.step]: row.tools for _, row in sound if row.tools is not None}
    holders: Counter[Setup] = Counter()
    for index, machine in machines:
        pair = product, operation = machine.product, machine.operation
        setup = named_setup(machine.setup) if machine.setup else first.get(pair, pair)
        holders[setup] += 1
        if bool(product) != bool(operation):
            cause = "is empty, but a starting setup needs both a product and an operation"
            yield Fault("machines", index, "operation" if product else "product", cause)
        elif product and pair not in setups:
            yield Fault("machines", index, "operation", f"the route of {product} has no {quoted(operation)}")
        elif setup != NO_SETUP and holders[setup] > tools.get(setup, limits.MACHINES):
            cause = f"more machines start with {setup_name(setup)} than it has tools ({tools[setup]})"
            yield Fault("machines", index, "setup" if machine.setup else "product", cause)


def _size_faults(machines: Sound[Machine], routes: Sound[RouteStep]) -> Iterator[Fault]:
    steps: dict[str, set[tuple[str, int]]] = defaultdict(set)  # by `machines` cell
    for _, row in routes:
        steps[row.machines or "*"].add((row.product, row.step))
    if (count := len(set().union(*steps.values()))) > limits.STEPS:
        yield Fault("routes", None, "", f"{count:,} steps are more than the limit of {limits.STEPS:,}")
        return
    shared: dict[str, set[tuple[str, int]]] = {}  # by type
    total = 0
    for _, machine in machines:
        if machine.type not in shared:
            shared[machine.type] = steps["*"] | steps[machine.type]
        qualified = len(shared[machine.type]) + len(steps[machine.name] - shared[machine.type])
        total += qualified
        if qualified > limits.MACHINE_STEPS:
            most = limits.MACHINE_STEPS
            cause = f"{machine.name} is qualified for {qualified:,} steps, above the limit of {most:,}"
            yield Fault("routes", None, "machines", cause)
            return
        if total > limits.QUALIFICATIONS:
            cause = f"pairs of a step and a qualified machine pass the limit of {limits.QUALIFICATIONS:,}"
            yield Fault("routes", None, "machines", cause)
            return


def _maintenance_faults(factory: Factory, rows: Sequence[tuple[int, Maintenance]]) -> Iterator[Fault]:
    total = 0
    for index, row in rows:
        if row.every and row.every_units:
            yield Fault(
                "maintenance", index, "every_units", "takes the place of every; leave one of them empty"
            )
        repeats = max(0, factory.horizon - row.start) // row.every if row.every > row.minutes else 0
        total += (1 + repeats) * len(factory.named(row.machines))
        if total > limits.MAINTENANCE_WINDOWS:
            cause = f"the windows within the horizon pass the limit of {limits.MAINTENANCE_WINDOWS:,}"
            yield Fault("maintenance", index, "every", cause)
            return


class _LongJobs:
    """Finds a lot's jobs that are too long for the clock."""

    def __init__(self, routes: Sequence[RouteStep], machines: Sequence[Machine]) -> None:
        self._rows: dict[str, list[tuple[RouteStep, Rate]]] = defaultdict(list)
        ovens = sorted((x for x in machines if x.capacity_units), key=lambda x: x.capacity_units or 0)
        for row in routes:
            smallest = next((oven for oven in ovens if applies(row.machines, oven)), Machine(""))
            self._rows[row.product].append((row, Rate.of(row, smallest)))
        self._slowest = {
            product: Rate(
                per_lot=max(rate.per_lot for _, rate in rows),
                per_unit=max(rate.per_unit for _, rate in rows),
                load=min(rate.load for _, rate in rows),
            )
            for product, rows in self._rows.items()
        }

    def most(self, lot: Lot) -> float:
        """No job of the lot takes more minutes than this."""
        rate = self._slowest.get(lot.product) or Rate(0, 0)
        return rate.per_lot * rate.loads(lot.units) + max([lot.units * rate.per_unit, *lot.minutes.values()])

    def faults(self, table: str, index: int, lot: Lot) -> Iterator[Fault]:
        if self.most(lot) <= limits.JOB_MINUTES:
            return
        for row, rate in self._rows[lot.product]:
            minutes = processing_minutes(lot, row.operation, rate)
            if minutes > limits.JOB_MINUTES and row.step >= (lot.step or 0):
                header = columns.OWN_MINUTES + row.operation if row.operation in lot.minutes else "units"
                cause = f"step {row.step} would take {minutes:,} minutes; the limit is {limits.JOB_MINUTES:,}"
                yield Fault(table, index, header, cause)
                return


def _demand_faults(table: str, rows: Sound[Demand | Release], long_jobs: _LongJobs) -> Iterator[Fault]:
    for index, row in rows:
        yield from long_jobs.faults(table, index, Lot("", row.product, row.units))


def lot_faults(factory: Factory, lots: Sequence[Lot]) -> Iterator[Fault]:
    table = columns.ORDERS
    if foreign := list(_foreign_rows(table, lots)):
        yield from foreign
        return
    known, long_jobs = (
        known_names(factory.machines, factory.routes),
        _LongJobs(factory.routes, factory.machines),
    )
    steps = {(row.product, row.step) for row in factory.routes}
    sound: Sound[Lot] = []
    usable = []
    if waiting := any(lot.after for lot in lots):
        known = {**known, "lot": Names(lot.name for lot in lots)}
    yield from cell_faults(table, lots, known, sound)
    yield from _repeats(table.name, "lot", "name", list(enumerate(lots)))
    if waiting and len(sound) == len(lots):
        yield from _circle_faults(lots)
    for index, lot in sound:
        if lot.step is not None and (lot.product, lot.step) not in steps:
            numbers = listed([str(step.number) for step in factory.route_of[lot.product]], 12)
            yield Fault(table.name, index, "step", f"{lot.product} has no step {lot.step}; it has {numbers}")
        if lot.done > lot.units:
            yield Fault(
                table.name, index, "done", f"is {lot.done:g}, but the lot has only {lot.units:g} units"
            )
        own = list(_own_minutes_faults(index, lot, known["operation"])) if lot.minutes else ()
        too_long = own or list(long_jobs.faults(table.name, index, lot))
        yield from too_long
        if not too_long:
            usable.append(lot)
    lag = max(row.lag_minutes + row.lag_days * DAY for row in factory.routes)
    if (
        sum((long_jobs.most(lot) + lag) * len(factory.route_of[lot.product]) for lot in usable)
        > limits.MINUTES
    ):
        yield from _endless_work_faults(factory, usable)


def _circle_faults(lots: Sequence[Lot]) -> Iterator[Fault]:
    try:
        parts_first(lots)
    except CycleError as error:
        rows = error.args[1][::-1]
        names = [lots[row].name for row in rows]
        chain = ", which waits for ".join(names[1:] if len(names) < 12 else [*names[1:6], "...", names[-1]])
        cause = f"a circle of lots can never begin: {names[0]} waits for {chain}"
        yield Fault(columns.ORDERS.name, rows[0], "after", cause)


def _endless_work_faults(factory: Factory, lots: Sequence[Lot]) -> Iterator[Fault]:
    """Jobs that are each within the limits can still add up to more than the clock holds."""
    work: Counter[Step] = Counter()
    longest = 0
    for group in lots_alike(lots):
        route = {step: fastest_minutes(group[0], step) for step in factory.steps_left(group[0])}
        work.update({step: minutes * len(group) for step, minutes in route.items()})
        longest = max(longest, sum(minutes + step.least_lag for step, minutes in route.items()))
    groups: Counter[frozenset[int]] = Counter()
    for step, minutes in work.items():
        groups[frozenset(step.rates)] += minutes
    longest = max([longest, *(minutes // len(machines) for machines, minutes in groups.items())])
    if longest > limits.MINUTES:
        cause = f"its lots need at least {longest:,} minutes, above the limit of {limits.MINUTES:,}"
        yield Fault(columns.ORDERS.name, None, "", cause)


def _own_minutes_faults(index: int, lot: Lot, operations: Names) -> Iterator[Fault]:
    for operation, minutes in lot.minutes.items():
        cause = _number_cause(columns.OWN_WORK, minutes)
        if operation not in operations:
            cause = f"unknown operation {quoted(operation)}{operations.hint(str(operation))}"
        if cause:
            yield Fault(columns.ORDERS.name, index, f"{columns.OWN_MINUTES}{operation}", cause)


def _book_faults(factory: Factory) -> Iterator[Fault]:
    taken = set()
    for name, lots in factory.books.items():
        table = f"order book {quoted(name)}"
        if cause := _cell_cause(Column("book", "name", required=True), name, {}):
            yield Fault(table, None, "", f"its name {cause}")
        elif re.search(r"[/\\]|^[.~]", name) or fold(name) in taken:
            yield Fault(table, None, "", "its name cannot be a file's name beside those of the other books")
        taken.add(fold(str(name)))
        yield from (fault._replace(table=table) for fault in lot_faults(factory, lots))

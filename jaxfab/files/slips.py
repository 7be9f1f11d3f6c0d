"""Warn of what is legal in a file, but probably not what its author meant."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import time, timedelta

from jaxfab.common.errors import warn
from jaxfab.common.names import fold, is_typo, listed, plain_words, quoted, usual_spellings
from jaxfab.files.records import Records
from jaxfab.files.titles import CLOSED
from jaxfab.model import Factory, Holiday, Lot, OpenHours, RouteStep
from jaxfab.model.calendar import DAY, applies, rows_for, week_of, weekdays
from jaxfab.model.columns import DATED
from jaxfab.model.people import alternatives

_CLOSED = re.compile(rf"(?<!not )(?<!nicht )\b({CLOSED})\b")
_DAYS_PAST_HORIZON = 60  # that a plan may well reach
_PAIRS = 100_000  # of names that are compared


def warn_of_factory_slips(factory: Factory, tables: Mapping[str, Records]) -> None:
    """`tables` are the records, by name, from which `factory` was made."""
    for name in ("routes", "maintenance", "calendar", "holidays"):
        if name in tables:
            blank = [values["machines"] == "" for values in tables[name].values]
            if 2 * sum(blank) <= len(blank):
                _warn(
                    tables[name],
                    "machines",
                    blank,
                    "is empty, and so means every machine; write * if it should",
                )
    _warn_of_stray_types(factory, tables)
    _warn_of_stray_products(factory, tables["routes"])
    if "conversions" in tables:
        _warn_of_idle_conversions(factory, tables["conversions"])
    _warn_of_idle_columns(factory, tables)
    if "calendar" in tables:
        _warn_of_calendar_slips(factory, tables["calendar"])
    for name in tables.keys() & set(DATED):
        shared = [
            x.machines in factory.staffing.pools and bool(factory.named(x.machines))
            for x in getattr(factory, name)
        ]
        _warn(
            tables[name], "machines", shared, "names both machines and a resource, and holds for the machines"
        )
    if "holidays" in tables:
        _warn_of_cut_nights(factory, tables["holidays"])
    _warn_of_replaced_needs(factory, tables["routes"])
    if "maintenance" in tables and factory.timezone:
        _warn_of_shifting_windows(factory, tables["maintenance"])


def warn_of_book_slips(records: Records, lots: Sequence[Lot], statuses: Sequence[object]) -> None:
    """`lots` were made from `records`, and `statuses` are their cells in the column of that name."""
    blank = ["units" not in values for values in records.values]
    if not all(blank):
        _warn(records, "units", blank, "is empty, and so means 1 unit")
    closed = {status for status in set(statuses) if _CLOSED.search(plain_words(str(status)))}
    shown = listed(sorted(map(quoted, closed)))
    _warn(
        records,
        "status",
        [s in closed for s in statuses],
        f"is {shown}, but is scheduled; remove it if it is over",
    )
    usual = usual_spellings(lot.name for lot in lots)
    if twins := [f"{quoted(name)} and {quoted(twin)}" for twin, name in usual.items() if twin != name]:
        warn(f"{records.source}, column lot: {listed(twins)} are taken as different lots")


def _warn(records: Records, field: str, marks: Iterable[bool], cause: str) -> None:
    rows = dict.fromkeys(str(number) for number, mark in zip(records.numbers, marks, strict=True) if mark)
    if rows:
        warn(
            f"{records.source}, row {listed(list(rows))}, column {records.titles.get(field, field)}: {cause}"
        )


def _warn_of_stray_types(factory: Factory, tables: Mapping[str, Records]) -> None:
    """A slip in a machine's type takes it out of its group."""
    types = dict.fromkeys(machine.type for machine in factory.machines)
    used = {name for records in tables.values() for name in records.names("machines")} & types.keys()
    for kind in types if len(types) ** 2 <= _PAIRS else ():
        alike = (other for other in sorted(used) if _digits(other) == _digits(kind) and is_typo(kind, other))
        if kind not in used and (other := next(alike, None)):
            cause = f"no table names the type {quoted(kind)}; did you mean {quoted(other)}?"
            _warn(tables["machines"], "type", (machine.type == kind for machine in factory.machines), cause)


def _digits(name: str) -> str:
    """Names that differ in their digits are meant to differ."""
    return re.sub(r"\D", "", name)


def _warn_of_stray_products(factory: Factory, routes: Records) -> None:
    """A slip in a product's name takes one step out of its route, and makes a product of it."""
    families = defaultdict(list)
    for product in factory.products:
        families[_digits(product)].append(product)
    for family in (family for family in families.values() if len(family) ** 2 <= _PAIRS):
        for product in [product for product in reversed(family) if len(factory.route_of[product]) == 1]:
            number = factory.route_of[product][0].number
            for other in family:
                if is_typo(fold(product), fold(other)) and all(
                    s.number != number for s in factory.route_of[other]
                ):
                    cause = f"{quoted(product)} has just the step that {quoted(other)} lacks; a typo?"
                    _warn(routes, "product", (row.product == product for row in factory.routes), cause)
                    family.remove(product)
                    break


def _warn_of_idle_conversions(factory: Factory, conversions: Records) -> None:
    def is_idle(product: str, old: str, new: str) -> bool:
        operations = {step.operation for step in factory.route_of[product]}
        return len({old, new} - {"", "*"}) < 2 and (
            len(operations) == 1 or (old == new and old in operations)
        )

    idle = (
        bool(row.minutes)
        and row.from_product == row.to_product
        and row.to_product in factory.route_of
        and is_idle(row.to_product, row.from_operation, row.to_operation)
        for row in factory.conversions
    )
    cause = (
        "a conversion from a product to itself never happens; "
        "give time that every lot needs as minutes_per_lot in routes"
    )
    _warn(conversions, "to_product", idle, cause)


def _warn_of_idle_columns(factory: Factory, tables: Mapping[str, Records]) -> None:
    """Half of a feature does nothing: its other half is missing, or has another name."""
    routes, rows = tables["routes"], factory.routes
    if all(machine.capacity == 1 for machine in factory.machines):
        _warn(
            routes,
            "batch",
            (bool(row.batch) for row in rows),
            "has no effect, since no machine has a capacity",
        )
    reworked = {(row.product, row.step) for row in rows if row.rework}
    idle = (row.rework_to is not None and (row.product, row.step) not in reworked for row in rows)
    _warn(routes, "rework_to", idle, "has no effect, since the column rework gives the step no chance of it")
    if "machines" in tables and all(row.min_lots == 1 for row in factory.conversions):
        waiting = (machine.waits_for_lots for machine in factory.machines)
        _warn(
            tables["machines"], "waits_for_lots", waiting, "has no effect, since no conversion has min_lots"
        )
    ovens = {m for m, machine in enumerate(factory.machines) if machine.capacity_units is not None}
    idle = (row.size != 1 and ovens.isdisjoint(factory.named(row.machines)) for row in rows)
    _warn(routes, "size", idle, "has no effect, since the row's machines have no capacity_units")
    if not (factory.calendar or factory.holidays or any(row.days for row in factory.resources)):
        cause = "has no effect, since there is no calendar and machines never close"
        _warn(routes, "when_closed", (row.when_closed != "pause" for row in rows), cause)
    if "resources" in tables:
        pools = factory.staffing.pools
        needed = {x.resource for row in rows for entry in row.needs for x in alternatives(entry, pools)}
        cause = "no row of routes names it in the column needs, so it limits nothing"
        _warn(tables["resources"], "name", (r.name not in needed for r in factory.resources), cause)


def _warn_of_calendar_slips(factory: Factory, calendar: Records) -> None:
    def days_of(rows: Iterable[OpenHours]) -> set[int]:
        return {day for row in rows if isinstance(row.days, str) for day in weekdays(row.days)}

    rows = factory.calendar
    afternoons = (
        time() < row.closes < row.opens <= time(12) and row.closes.hour + 1 < row.opens.hour for row in rows
    )
    _warn(calendar, "closes", afternoons, "is on the next morning; write 17:00 for five in the afternoon")
    cause = "leaves the machines closed for a minute each night; write 24:00 for the end of the day"
    _warn(calendar, "closes", (row.closes == time(23, 59) for row in rows), cause)
    usual = days_of(row for row in rows if row.machines in ("", "*"))
    replacing: set[OpenHours] = set()
    only_dated: set[OpenHours] = set()
    for own in {rows_for(machine, rows) for machine in factory.machines}:
        if not (days := days_of(own)):
            only_dated.update(own)
        elif usual and usual.isdisjoint(days):
            replacing.update(row for row in own if isinstance(row.days, str))
    cause = (
        "replaces the rows for all machines, and does not add to them; repeat those for it if they still hold"
    )
    _warn(calendar, "machines", (row in replacing for row in rows), cause)
    if days_of(rows):
        cause = "names a machine that has no weekly row, and so is open on the given dates alone"
        _warn(calendar, "machines", (row in only_dated for row in rows), cause)


def _warn_of_cut_nights(factory: Factory, holidays: Records) -> None:
    nights = [row for row in factory.calendar if time.min < row.closes < row.opens]
    if not nights or (clock := factory.clock) is None:
        return
    hours = {machine: set(rows_for(machine, factory.calendar)) & set(nights) for machine in factory.machines}

    def cuts(holiday: Holiday) -> bool:
        own = {row for machine, rows in hours.items() if applies(holiday.machines, machine) for row in rows}
        eves = [x.date() - timedelta(1) for x in holiday.stretch if x.time() == time.min and x.year > 1]
        return not holiday.has_times and any(
            day.weekday() in weekdays(row.days)
            and row.week in (None, week_of(day, clock, factory.calendar_weeks))
            if isinstance(row.days, str)
            else row.days == day
            for row in own
            for day in eves
        )

    cause = "cuts a night shift in two at midnight; to close whole shifts, give times, as in 2030-01-31 22:00"
    _warn(holidays, "date", map(cuts, factory.holidays), cause)


def _warn_of_replaced_needs(factory: Factory, routes: Records) -> None:
    """Two rows for one machine look like a choice of resources, but only the later one counts."""

    def is_replaced(row: RouteStep) -> bool:
        own = factory.steps[factory.step_rows[row.product, row.step] - 1].rows
        later = (own[machine] for machine in factory.named(row.machines) if machine in own)
        return any(set(other.needs) != set(row.needs) for other in later)

    if factory.resources:
        cause = (
            "differs from a later row for the same machine and step, which replaces it there; "
            "for a choice, write one row with 'or' between the resources"
        )
        _warn(routes, "needs", map(is_replaced, factory.routes), cause)


def _warn_of_shifting_windows(factory: Factory, maintenance: Records) -> None:
    if (clock := factory.clock) is None:
        return
    days = range(min(factory.horizon // DAY + _DAYS_PAST_HORIZON, 366))
    if day := next((day for day in days if clock.date(day * DAY) != clock.start + timedelta(day)), None):
        cause = (
            f"counts minutes that really pass, so the clocks show its windows at another hour from about "
            f"{clock.date(day * DAY):%Y-%m-%d}; hours in calendar follow the clocks"
        )
        _warn(
            maintenance,
            "every",
            (bool(row.every) and not row.every % DAY for row in factory.maintenance),
            cause,
        )

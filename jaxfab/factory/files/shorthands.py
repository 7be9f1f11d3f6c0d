"""Spell out the short ways to write a table: a matrix, a list of machines, maintenance by its end."""

import re
from collections.abc import Mapping, Sequence
from datetime import timedelta

from jaxfab.common.errors import warn
from jaxfab.common.names import Names, listed, plain_words, trim
from jaxfab.factory.files.cells import Early, TimeOfDay
from jaxfab.factory.files.records import Records, Values
from jaxfab.factory.formats.grid import HEADER_WITHIN, Cell, Grid, Row, Unreadable, cell_at, find_header
from jaxfab.factory.formats.titles import match_title
from jaxfab.factory.model import limits
from jaxfab.factory.model.clock import DAY, Clock
from jaxfab.factory.model.columns import SEPARATORS, Table

_TO_FIRST = re.compile(r"(to|nach|vers|a|hasta)\b")  # as the corner of a matrix may say
_FROM_LAST = re.compile(r"\b(from|von|de|desde)$")


def matrix_as_rows(grid: Grid, table: Table, known: Mapping[str, Names]) -> Grid:
    """The conversions in `grid` with one row for each change, if it is a matrix of `known` names."""
    if find_header(grid.rows, table).complete:
        return grid
    for position, (_, titles) in enumerate(grid.rows[:HEADER_WITHIN]):
        for kind in ("product", "operation"):
            names = known[kind]
            places = [place for place, title in enumerate(titles) if names.resolve(str(title)) in names]
            if len(places) > 1 and places[0]:
                return _unfolded(grid._replace(rows=grid.rows[position:]), table, kind, names, places[0] - 1)
    return grid


def _unfolded(grid: Grid, table: Table, kind: str, names: Names, labels: int) -> Grid:
    """`labels` is the place of the column that names each row."""
    (first, titles), *body = grid.rows
    matches = [match_title(title, table) for title in titles[:labels]]
    extra = [place for place, match in enumerate(matches) if match and match.column.field == "machines"]
    corner = plain_words(str(titles[labels]))
    ends = ["to", "from"] if _TO_FIRST.match(corner) and _FROM_LAST.search(corner) else ["from", "to"]
    unit = next((word for word in corner.split() if word in ("h", "hours", "s", "seconds")), "minutes")
    rows: list[Row] = [
        (first, [*(titles[place] for place in extra), *(f"{end}_{kind}" for end in ends), unit])
    ]
    empty = []
    for number, cells in body:
        label: Cell = cell_at(cells, labels) or Unreadable("is empty, but must name the row of the matrix")
        for place, title in enumerate(titles[labels + 1 :], labels + 1):
            cell, same = cell_at(cells, place), names.resolve(str(label)) == names.resolve(str(title))
            if title == "" or (same and not re.search("[1-9]", str(cell))):
                continue
            if cell == "":
                empty.append(f"{label} and {title}")
            else:
                rows.append((number, [*(cell_at(cells, place) for place in extra), label, title, cell]))
    others = [str(t) for place, t in enumerate(titles[:labels]) if t != "" and place not in extra]
    warn(
        f"{grid.source}: read as a matrix of {unit}, {ends[0]} each row's {kind} {ends[1]} each column's"
        + (f"; the empty cells of {listed(empty, 3)} are changes that take no time" if empty else "")
        + (f"; the column {listed(others)} is ignored" if others else "")
    )
    return grid._replace(rows=rows)


def split_machine_lists(records: Records, machines: Names) -> None:
    """Repeat a row whose `machines` cell lists several of `machines`, once for each."""
    lists: dict[object, Sequence[object]] = {}
    for cell in set(records.names("machines")):
        parts = [machines.resolve(trim(part)) for part in SEPARATORS.split(cell) if trim(part)]
        if machines.resolve(cell) not in machines and any(part in machines for part in parts):
            lists[cell] = list(dict.fromkeys(parts))
    if lists:
        rows = [
            (number, values | {"machines": name})
            for number, values in zip(records.numbers, records.values, strict=True)
            for name in lists.get(values["machines"], [values["machines"]])
        ]
        records.numbers, records.values = [number for number, _ in rows], [values for _, values in rows]


def settle_windows(records: Records, clock: Clock | None) -> None:
    """Give each row of maintenance its first minute and its length."""
    midnight = None if clock is None else -(clock.start.hour * 60 + clock.start.minute)
    for values in records.values:
        if isinstance(begin := values["start"], TimeOfDay):
            values["start"] = _daily_start(begin, values.get("every"), midnight)
        values.setdefault("minutes", None)
        if (end := values.pop("end", None)) is not None:
            values["minutes"] = _length(values, end, clock, records.titles["end"])


def _daily_start(clock: int, every: object, midnight: int | None) -> int | Unreadable:
    if midnight is None or every != DAY:
        return Unreadable(
            "is a time of day, which needs every = daily and the setting start; or give the date too"
        )
    return Early((midnight + clock) % DAY - DAY)  # yesterday's window may reach into today


def _length(values: Values, end: object, clock: Clock | None, title: str) -> object:
    start, given = values["start"], values["minutes"]
    if not isinstance(end, int):
        return end if isinstance(end, Unreadable) else Unreadable(f"{end} is not a whole number", title)
    if not isinstance(start, int):
        return 0  # the start is reported
    minutes = end - start
    if isinstance(end, TimeOfDay):
        if clock is None:
            return Unreadable("is a time of day, which needs the setting start", title)
        if abs(start) > limits.MINUTES:
            return 0
        begins = clock.start + timedelta(minutes=start) if values.get("every") else clock.date(start)
        minutes = (end - begins.hour * 60 - begins.minute) % DAY or DAY
        if not values.get("every"):  # the clocks may change within it
            minutes = clock.minute(begins + timedelta(minutes=minutes)) - start
    if minutes < 0:
        return Unreadable("is before the start", title)
    if isinstance(given, int) and given != minutes:
        return Unreadable(f"is {minutes:,} minutes after the start, but the row says {given:,}", title)
    return minutes if given is None else given


def begin_at_minute_zero(records: Records) -> None:
    """Keep, of what is dated before minute 0, the part that still matters."""
    for number, values in list(zip(records.numbers, records.values, strict=True)):
        for field in ("release", "available"):
            if isinstance(values.get(field), Early):
                values[field] = 0
        start, minutes, every = values.get("start"), values.get("minutes"), values.get("every", 0)
        if not isinstance(start, Early):
            continue
        values["start"] = 0
        if not (isinstance(minutes, int) and isinstance(every, int) and minutes >= 0 <= every):
            continue  # validation reports it
        following = start % every if every else 0
        left = minutes + (following - every if every else start)  # of the last window begun before 0
        if not every:
            values["minutes"] = max(left, 0)  # a window of no length at minute 0 stops nothing
            continue
        if left > 0:
            records.numbers.append(number)
            records.values.append(values | {"minutes": left, "every": 0})
        values["start"] = following

"""The one reader of tables: from a grid of cells to rows of values, each with its place in the file."""

import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import partial
from typing import TypeVar, cast

from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, listed, plain_words, quoted, trim, usual_spellings
from jaxfab.files.cells import CellReader, Early, Midnight, Spelling, TimeOfDay
from jaxfab.files.grid import (
    HEADER_WITHIN,
    Cell,
    Grid,
    Row,
    Unreadable,
    cell_at,
    find_header,
    refuse_too_many_cells,
    refuse_too_many_rows,
)
from jaxfab.files.headers import Headers
from jaxfab.files.output import unguarded
from jaxfab.files.titles import REMAINING, TOTALS, match_title
from jaxfab.model import columns, limits
from jaxfab.model.calendar import DAY, Clock
from jaxfab.model.columns import SEPARATORS, Column, Table
from jaxfab.model.people import alternatives
from jaxfab.model.validation import Fault

Values = dict[str, object]  # a row's, by field; empty cells of optional columns are left out
Made = TypeVar("Made")

_TOTAL = re.compile(TOTALS)
_HOLDS_TOTAL = re.compile(rf"^({TOTALS})\b|\b({TOTALS})$")


@dataclass
class Records:
    """A cell that could not be read holds an Unreadable, which validation then finds at fault."""

    table: Table
    source: str
    numbers: list[int]  # each row's number in the file
    values: list[Values]
    titles: dict[str, str] = field(default_factory=dict)  # by field: what the file calls its column
    overlong: dict[int, str] = field(default_factory=dict)  # by number: rows with more cells than the header

    def rows(self, kind: Callable[..., Made]) -> list[Made]:
        """The rows, as instances of `kind`."""
        return [kind(**values) for values in self.values]

    def names(self, field: str) -> list[str]:
        return [name for values in self.values if isinstance(name := values.get(field), str)]

    def rename(self, field: str, spellings: Mapping[str, str]) -> None:
        if changed := {typed: name for typed, name in spellings.items() if typed != name}:
            for values in self.values:
                if isinstance(typed := values.get(field), str) and typed in changed:
                    values[field] = changed[typed]

    def unify(self, field: str) -> None:
        """Give the names that a column introduces one spelling each."""
        usual = usual_spellings(self.names(field))
        self.rename(field, usual)
        if merged := [f"{quoted(typed)} as {quoted(name)}" for typed, name in usual.items() if typed != name]:
            warn(f"{self.source}, column {self.titles.get(field, field)}: read {listed(merged)}")

    def resolve(self, known: Mapping[str, Names]) -> None:
        """Spell the names that come from other tables as they are spelled there."""
        for column in self.table.columns:
            if column.kind == "names":
                self._split(column.field, known[column.refers], column.refers == "resource")
            elif names := known.get(column.refers):
                self.rename(
                    column.field, {typed: names.resolve(typed) for typed in set(self.names(column.field))}
                )

    def _split(self, field: str, names: Names, of_resources: bool) -> None:
        """Turn each cell into the names that it lists, unless it is one name as a whole."""
        barred = []
        for number, values in zip(self.numbers, self.values, strict=True):
            if isinstance(cell := values.get(field), str):
                parts = [cell] if cell in names else map(trim, columns.SEPARATORS.split(cell))
                spelled = partial(_spelled_need, names=names) if of_resources else names.resolve
                values[field] = tuple(spelled(part) for part in parts if part)
                if of_resources and "|" in cell and cell not in names:
                    barred.append(str(number))
        if barred:
            warn(
                f"{self.source}, row {listed(barred)}, column {self.titles[field]}: "
                "a bar means all of these; for one of them, write 'or' between them"
            )

    def describe(self, faults: Iterable[Fault]) -> list[str]:
        """This table's faults among `faults`, in the file's order and with their places in it."""
        lines = [(row, f"{self.source}, row {row}: {cause}") for row, cause in self.overlong.items()]
        fields = {column.header: column.field for column in self.table.columns}
        for fault in (fault for fault in faults if fault.table == self.table.name):
            field, row = fields.get(fault.column, fault.column), 0
            fault = fault._replace(column=self.titles.get(field, fault.column))
            if fault.row is not None:
                row, values = self.numbers[fault.row], self.values[fault.row]
                holder, key = _holder(values, field)
                if isinstance(cell := holder.get(key), Unreadable):
                    fault = fault._replace(column=cell.title or fault.column, cause=cell.cause)
            if row not in self.overlong:
                lines.append((row, fault.describe(self.source, self.numbers)))
        # A row that lists several machines has its faults once for each.
        return list(dict.fromkeys(line for _, line in sorted(lines, key=lambda pair: pair[0])))


def _spelled_need(entry: str, names: Names) -> str:
    if (whole := names.resolve(entry)) in names:
        return whole
    needs = [need._replace(resource=names.resolve(need.resource)) for need in alternatives(entry, names)]
    return " or ".join(map(str, needs))


def read_records(grid: Grid, table: Table, spelling: Spelling, known: Mapping[str, Names]) -> Records:
    """The rows of `table` in `grid`. `known` are the names from other tables, by `Column.refers`."""
    if not grid.rows:
        required = ", ".join(column.header for column in table.columns if column.required)
        raise InputError(f"{grid.source}: is empty, but needs a header with {required}")
    position = find_header(grid.rows, table).position
    header = grid.rows[position]
    body = [row for row in grid.rows[position + 1 :] if row[1] != header[1]]  # it may repeat on each page
    refuse_too_many_rows(len(body), len(body), grid.source, table.most_rows)
    refuse_too_many_cells(len(header[1]) * len(body), grid.source)
    headers = Headers(grid.source, header, body, table, spelling, known)
    places = headers.places
    body = _without_totals(grid.source, body, places)
    headers.refuse_hidden_keys(body)
    if hidden := [str(number) for number, _ in body if number in grid.hidden]:
        warn(f"{grid.source}: the hidden row {listed(hidden)} is read too; delete what should not be")
    cells = {column: [cell_at(row, place) for _, row in body] for column, place in places.items()}
    if table.name == columns.MAINTENANCE.name:
        _count_starts_in_units(cells)
    blanks: Values = {column.field: "" for column in table.columns if column.field == "machines"}
    blanks = {} if any(column.field in blanks for column in places) else blanks
    records = Records(table, grid.source, [number for number, _ in body], [dict(blanks) for _ in body])
    records.overlong = _overlong_rows(grid, header, body)
    reader = CellReader(grid, cells, spelling)
    for column, own in cells.items():
        records.titles.setdefault(column.field, column.header)
        _fill(records.values, column, own, reader)
    for values, (_, row) in zip(records.values, body, strict=True) if headers.passed_on else ():
        own_cells = ((title, cell_at(row, place)) for title, place in headers.passed_on.items())
        values["notes"] = {title: text for title, cell in own_cells if (text := _as_text(cell))}
    return records


def _as_text(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat(" ", "minutes").removesuffix(" 00:00")
    if isinstance(cell, float):
        return f"{cell:.15g}"
    return "" if isinstance(cell, Unreadable) else unguarded(str(cell))


def _count_starts_in_units(cells: dict[Column, list[Cell]]) -> None:
    """Beside `every_units`, a start is a count, which must never be taken for a date or a length of time."""
    by_field = {column.field: column for column in cells}
    if "every_units" in by_field:
        start = by_field["start"]
        counted = [bool(re.search("[1-9]", str(cell))) for cell in cells[by_field["every_units"]]]
        pairs = list(zip(cells[start], counted, strict=True))
        cells[start] = ["" if is_count else cell for cell, is_count in pairs]
        count = Column(start.header, "whole", renamed="start")
        cells[count] = [cell if is_count else "" for cell, is_count in pairs]


def _holder(values: Values, field: str) -> tuple[Values, str]:
    """Where a row keeps a field: a lot's own minutes are kept together, by operation."""
    own = values.setdefault("minutes", {}) if field.startswith(columns.OWN_MINUTES) else None
    return (own, field.removeprefix(columns.OWN_MINUTES)) if isinstance(own, dict) else (values, field)


def _fill(rows: Sequence[Values], column: Column, cells: Sequence[Cell], reader: CellReader) -> None:
    field = column.field
    read: dict[Cell, object] = {"": "" if column.wildcard else None}
    for cell, values in zip(cells, rows, strict=True):
        if cell in read:
            value = read[cell]
        else:
            try:
                value = reader.value(column, cell)
            except ValueError as error:
                counted = field == "start" and column.kind == "whole"
                hint = "; with every_units, it is the units before the first" * counted
                value = Unreadable(f"{error}{hint}", column.header)
            if isinstance(cell, str):
                read[cell] = value
        if value is not None:
            holder, key = _holder(values, field)
            if holder.get(key) is not None:
                cause = "says what another cell of the row says already; leave one of them empty"
                value = Unreadable(cause, column.header)
            holder[key] = value
        elif column.required:
            values.setdefault(field, None)


def _without_totals(source: str, body: list[Row], places: Mapping[Column, int]) -> list[Row]:
    """A row that says Total is one if it lacks what a row needs, or is the last and names nothing else."""
    needed = [place for column, place in places.items() if column.required and not column.wildcard]
    named = [place for column, place in places.items() if column.kind == "name"]

    def is_total(row: Row) -> bool:
        cells = row[1]
        lacking = any(cell_at(cells, place) == "" for place in needed)
        if not lacking and row is not body[-1]:
            return False
        label = plain_words(str(next(cell for cell in cells if cell != "")))
        if lacking:
            return bool(_HOLDS_TOTAL.search(label))
        names = [cell for place in named if not str(cell := cell_at(cells, place)).isdecimal() and cell != ""]
        return len(names) < 2 and len(needed) < 3 and bool(_TOTAL.fullmatch(label))

    totals = {row[0] for row in body if is_total(row)}
    if totals:
        warn(f"{source}: left out the total in row {listed([str(number) for number in sorted(totals)])}")
    return [row for row in body if row[0] not in totals] if totals else body


def _overlong_rows(grid: Grid, header: Row, body: list[Row]) -> dict[int, str]:
    """In text, cells past the header mean that the row has slipped. Other cells without a title are notes."""
    titles = header[1]
    width, untitled = len(titles), [place for place, title in enumerate(titles) if title == ""]
    causes = {}
    notes: list[int] = []
    for number, row in body:
        beyond = len(row) > width and any(cell != "" for cell in row[width:])
        if beyond and grid.delimiter:
            causes[number] = (
                f"has more cells than the header; put a cell that holds {grid.delimiter!r} in quotation marks"
            )
        elif beyond or (not notes and any(row[place] != "" for place in untitled if place < len(row))):
            notes.append(number)
    if notes:
        warn(f"{grid.source}: cells under no header are ignored, the first in row {notes[0]}")
    return causes


# Spell out the short ways to write a table: a matrix, a list of machines, maintenance by its end.

_TO_FIRST = re.compile(r"(to|nach|vers|a|hasta)\b")  # as the corner of a matrix may say
_FROM_LAST = re.compile(r"\b(from|von|de|desde)$")


def matrix_as_rows(grid: Grid, table: Table, known: Mapping[str, Names]) -> Grid:
    """The conversions in `grid` with one row for each change, if it is a matrix of `known` names."""
    if find_header(grid.rows, table).complete:
        return grid
    for position, (_, titles) in enumerate(grid.rows[:HEADER_WITHIN]):
        for kind in ("product", "operation", "setup"):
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
    if values.get("every_units"):
        return Unreadable("cannot be known of maintenance by every_units; give its minutes", title)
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


def settle_holidays(records: Records) -> None:
    """An `until` at 00:00 is that very minute if the row begins at a time of day, and else its whole day."""
    for values in records.values:
        if isinstance(until := values.get("until"), Midnight):
            timed = isinstance(values.get("date"), datetime)
            values["until"] = (
                datetime.combine(until, time.min) if timed else date.fromordinal(until.toordinal())
            )


def take_off_finished(records: Records, gone: Container[str]) -> None:
    """Units that have left the route come off a book's. No lot waits for one that is finished or `gone`."""
    title = records.titles.get("units", "")
    is_net = bool(re.search(REMAINING, plain_words(title)))
    if is_net and any(values.get("finished") for values in records.values):
        warn(f"{records.source}: {quoted(records.titles['finished'])} is not taken off {quoted(title)} again")
    over = []
    for values in records.values:
        units, finished = values.get("units", 1), values.pop("finished", 0)
        if is_net or not finished or not isinstance(units, int | float):
            continue
        if not isinstance(finished, int | float) or finished < 0:
            cause = finished.cause if isinstance(finished, Unreadable) else f"{finished} is below 0"
            values["units"] = Unreadable(cause, records.titles["finished"])
        elif finished >= units:
            over.append(values)
        else:
            values["units"] = units - finished
            for operation, minutes in (own := cast(Values, values.get("minutes", {}))).items():
                own[operation] = minutes * (1 - finished / units) if isinstance(minutes, float) else minutes
    if over:
        names = [str(values["name"]) for values in over]
        warn(f"{records.source}: all units of lot {listed(names)} are finished, so it is left out")
        dropped = set(map(id, over))
        rows = [row for row in zip(records.numbers, records.values, strict=True) if id(row[1]) not in dropped]
        records.numbers, records.values = [row[0] for row in rows], [row[1] for row in rows]
    present, dropped_names = set(records.names("name")), {values["name"] for values in over}
    for values in records.values:
        if isinstance(after := values.get("after"), tuple):
            values["after"] = tuple(x for x in after if x in present or not (x in dropped_names or x in gone))


def begin_at_minute_zero(records: Records) -> None:
    """Keep, of what is dated before minute 0, the part that still matters."""
    for number, values in list(zip(records.numbers, records.values, strict=True)):
        for name in ("release", "available"):
            if isinstance(values.get(name), Early):
                values[name] = 0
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

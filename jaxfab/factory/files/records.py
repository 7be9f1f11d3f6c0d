"""The one reader of tables: from a grid of cells to rows of values, each with its place in the file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import Names, fold, listed, quoted, trim, usual_spellings
from jaxfab.factory.files.cells import CellReader, Spelling
from jaxfab.factory.files.versions import RESERVED_COLUMNS, pass_over_newer, refuse_reserved
from jaxfab.factory.formats.grid import Grid, Row, Unreadable, find_header, header_key, refuse_too_many_cells
from jaxfab.factory.model import columns, limits
from jaxfab.factory.model.columns import Column, Table
from jaxfab.factory.model.faults import Fault, joined


@dataclass
class Records:
    """A cell that could not be read holds an Unreadable, which validation then finds at fault."""

    table: Table
    source: str
    numbers: list[int]  # each row's number in the file
    values: list[dict[str, Any]]  # by field; empty cells of optional columns are left out
    causes: dict[tuple[int, str], tuple[str, str]]  # (row, field): an unreadable cell's header and cause
    overlong: list[Fault]  # rows with more cells than the header

    def rows(self) -> list[Any]:
        return [self.table.row(**values) for values in self.values]

    def names(self, field: str) -> list[str]:
        return [name for values in self.values if isinstance(name := values.get(field), str)]

    def rename(self, field: str, spellings: Mapping[str, str]) -> None:
        if changed := {typed: name for typed, name in spellings.items() if typed != name}:
            for values in self.values:
                if values.get(field) in changed:
                    values[field] = changed[values[field]]

    def unify(self, field: str) -> None:
        """Give the names that a column introduces one spelling each."""
        usual = usual_spellings(self.names(field))
        self.rename(field, usual)
        if merged := [f"{quoted(typed)} as {quoted(name)}" for typed, name in usual.items() if typed != name]:
            warn(f"{self.source}, column {field}: read {listed(merged)}")

    def resolve(self, known: Mapping[str, Names]) -> None:
        """Spell the names that come from other tables as they are spelled there."""
        for column in self.table.columns:
            if names := known.get(column.refers):
                self.rename(
                    column.field, {typed: names.resolve(typed) for typed in set(self.names(column.field))}
                )

    def describe(self, faults: Iterable[Fault]) -> list[str]:
        """This table's faults among `faults`, in the file's order and with their places in it."""
        shifted = {fault.row for fault in self.overlong}
        own = [fault for fault in faults if fault.table == self.table.name and fault.row not in shifted]
        lines, fields = [], {column.header: column.field for column in self.table.columns}
        for fault in sorted(own + self.overlong, key=lambda fault: fault.row or 0):
            cell = -1 if fault.row is None else fault.row, fields.get(fault.column, fault.column)
            header, cause = self.causes.get(cell, (fault.column, fault.cause))
            lines.append(fault._replace(column=header, cause=cause).describe(self.source, self.numbers))
        return lines


def read_records(grid: Grid, table: Table, spelling: Spelling, operations: Names | None = None) -> Records:
    """`operations` are those for which an order book may give a lot's own minutes."""
    if not grid.rows:
        raise InputError(f"{grid.source}: is empty, but needs a header with {_required(table)}")
    position = find_header(grid.rows, table).position
    header = grid.rows[position]
    body = [
        row for row in grid.rows[position + 1 :] if row[1] != header[1]
    ]  # a header may repeat on each page
    refuse_too_many_cells(len(header[1]) * len(body), grid.source)
    places = _places(grid.source, header, body, table, operations, spelling.format)
    cells = {column: [row[at] if at < len(row) else "" for _, row in body] for column, at in places.items()}
    overlong = _overlong_rows(grid, header, body, table)
    records = Records(table, grid.source, [number for number, _ in body], [{} for _ in body], {}, overlong)
    reader = CellReader(grid, cells, spelling)
    for column, own in cells.items():
        _fill(records, column, own, reader)
    return records


def _fill(records: Records, column: Column, cells: list[Any], reader: CellReader) -> None:
    field, operation = column.field, column.header.partition(columns.OWN_MINUTES)[2]
    read: dict[str, Any] = {"": "" if column.wildcard else None}
    for index, (cell, values) in enumerate(zip(cells, records.values, strict=True)):
        if cell in read:
            value = read[cell]
        else:
            try:
                value = reader.value(column, cell)
            except ValueError as error:
                value = Unreadable(str(error))
            if isinstance(cell, str):
                read[cell] = value
        if value is not None and field in values:
            value = Unreadable("says what another cell of the row says already; leave one of them empty")
        if isinstance(value, Unreadable):
            records.causes[index, field] = column.header, value.cause
        if operation and value is not None:
            values.setdefault("minutes", {})[operation] = value
        elif value is not None or column.required:
            values[field] = value


def _required(table: Table) -> str:
    return ", ".join(column.header for column in table.columns if column.required)


def _places(
    source: str, header: Row, body: list[Row], table: Table, operations: Names | None, version: int | None
) -> dict[Column, int]:
    """Where each known column stands. Warns of the others."""
    number, titles = header
    known = {header_key(column.header): column for column in (*table.columns, *table.alternatives)}
    reserved = {header_key(name): use for name, use in RESERVED_COLUMNS.get(table.name, {}).items()}
    ignored = {"", *map(header_key, table.ignored)}
    places: dict[Column, int] = {}
    unknown: list[str] = []
    causes: list[str] = []
    for place, title in enumerate(titles):
        if len(causes) > limits.FAULTS_SHOWN:
            raise _header_error(source, number, causes)
        column = known.get(header_key(title))
        word, colon, typed = str(title).partition(":")
        if operations is not None and colon and fold(word) == "minutes":
            operation = operations.resolve(trim(typed))
            if operation in operations:
                column = columns.OWN_WORK._replace(header=columns.OWN_MINUTES + operation)
            elif any(place < len(row) and row[place] != "" for _, row in body):
                causes.append(f", column {quoted(title)}: unknown operation{operations.hint(operation)}")
        if isinstance(title, Unreadable):
            causes.append(f", column {place + 1}: {title.cause}")
        elif header_key(title) in reserved:
            feature, neutral = reserved[header_key(title)]
            if any(fold(str(row[place])) not in ("", neutral) for _, row in body if place < len(row)):
                refuse_reserved(f"{source}, column {title}", feature, version)
        elif column and version and column.since > version:
            pass_over_newer(f"{source}, column {title}")
        elif column is None:
            unknown += [str(title)] if not isinstance(title, str) or header_key(title) not in ignored else []
        elif places.setdefault(column, place) != place:
            causes.append(f", column {column.header}: the header has this column twice")
    absent = [column for column in table.columns if column not in places]
    for column in absent:
        if column.required:
            near = Names(unknown).nearest(column.header)
            has = listed([quoted(title) for title in titles if title != ""], 10)
            hint = f"is {quoted(near)} meant to be it?" if near else f"the header has {has}"
            causes.append(f": the column {column.header} is missing; {hint}")
    if causes:
        raise _header_error(source, number, causes)
    for title in unknown[:20]:
        near = Names(column.header for column in absent).nearest(title)
        warn(
            f"{source}: unknown column {quoted(title)} is ignored"
            + (f"; did you mean {near!r}?" if near else "")
        )
    return places


def _header_error(source: str, row: int, causes: list[str]) -> InputError:
    return InputError(joined([f"{source}, row {row}{cause}" for cause in causes]))


def _overlong_rows(grid: Grid, header: Row, body: list[Row], table: Table) -> list[Fault]:
    """In text, cells past the header mean that the row has slipped. Other cells without a title are notes."""
    titles = header[1]
    width, untitled = len(titles), [place for place, title in enumerate(titles) if title == ""]
    faults = []
    notes: list[int] = []
    for index, (number, row) in enumerate(body):
        beyond = len(row) > width and any(cell != "" for cell in row[width:])
        if beyond and grid.delimiter:
            cause = (
                f"has more cells than the header; put a cell that holds {grid.delimiter!r} in quotation marks"
            )
            faults.append(Fault(table.name, index, "", cause))
        elif beyond or (not notes and any(row[place] != "" for place in untitled if place < len(row))):
            notes.append(number)
    if notes:
        warn(f"{grid.source}: cells under no header are ignored, the first in row {notes[0]}")
    return faults

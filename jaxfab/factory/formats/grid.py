"""The cells of one file or sheet, and where among them a table's header stands."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from jaxfab.common.errors import InputError
from jaxfab.common.names import fold
from jaxfab.factory.model import limits
from jaxfab.factory.model.columns import Table

Row = tuple[int, list[Any]]  # its number as a spreadsheet shows it, and its cells; "" is an empty one

HEADER_WITHIN = 50  # rows that are not empty


@dataclass(frozen=True)
class Unreadable:
    """A cell that has no value to give."""

    cause: str


class Grid(NamedTuple):
    source: str  # the file, and the sheet if any, as messages name it
    rows: list[Row]  # without the empty ones
    delimiter: str = ""  # none in a workbook


def header_key(cell: Any) -> str:
    """A header without letter case or marks between words. `machine` and `machines` are one."""
    key = re.sub(r"[\s_-]", "", fold(cell[:300])) if isinstance(cell, str) else ""
    return "machine" if key == "machines" else key


class Header(NamedTuple):
    complete: bool  # it has every required column
    matches: int
    position: int  # in the grid's rows


def find_header(rows: Sequence[Row], table: Table) -> Header:
    """The row that is most like the table's header; the first among equals."""
    keys = {header_key(column.header) for column in table.columns}
    required = {header_key(column.header) for column in table.columns if column.required}
    best = Header(False, 0, 0)
    for position, (_, cells) in enumerate(islice(rows, HEADER_WITHIN)):
        found = keys.intersection(map(header_key, set(cells)))
        if (required <= found, len(found)) > best[:2]:
            best = Header(required <= found, len(found), position)
    return best


def within_limits(rows: Iterable[Row], source: str, most_rows: int) -> Iterator[Row]:
    """Pass on the rows that are not empty, and stop as soon as there are too many."""
    filled = cells = 0
    for number, row in rows:
        cells += len(row)
        if row.count("") < len(row):
            filled += 1
            yield number, row
        refuse_too_many_rows(filled, number, source, most_rows)
        refuse_too_many_cells(cells, source)


def refuse_too_many_rows(filled: int, rows: int, source: str, most_filled: int) -> None:
    if filled > most_filled + HEADER_WITHIN or rows > limits.ROWS:
        most = limits.ROWS if rows > limits.ROWS else most_filled
        raise InputError(f"{source}: has more rows than the limit of {most:,}")


def refuse_too_many_cells(cells: int, source: str) -> None:
    if cells > limits.CELLS:
        raise InputError(f"{source}: has more cells than the limit of {limits.CELLS:,}")

"""The cells of one file or sheet, and where among them a table's header stands."""

from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import dataclass
from datetime import date, time, timedelta
from itertools import islice
from typing import NamedTuple

from jaxfab.common.errors import InputError
from jaxfab.files.titles import OWN, match_title
from jaxfab.model import limits
from jaxfab.model.columns import Table

HEADER_WITHIN = 50  # rows that are not empty
_TITLES = 1000  # cells of a row by which it is judged


@dataclass(frozen=True)
class Unreadable:
    """A cell that has no value to give."""

    cause: str
    title: str = ""  # of its column, once that is known


Cell = str | int | float | date | time | timedelta | Unreadable  # "" is an empty one
Row = tuple[int, list[Cell]]  # its number as a spreadsheet shows it, and its cells


class Grid(NamedTuple):
    source: str  # the file, and the sheet if any, as messages name it
    rows: list[Row]  # without the empty ones
    delimiter: str = ""  # none in a workbook
    hidden: Set[int] = frozenset()  # the numbers of rows that a sheet does not show


def cell_at(cells: Sequence[Cell], place: int) -> Cell:
    """The cell of a row at `place`, which may lie past the row's end."""
    return cells[place] if place < len(cells) else ""


class Header(NamedTuple):
    complete: bool  # it has every required column
    matches: int  # columns found; twice for one under its own name
    position: int  # in the grid's rows


def find_header(rows: Sequence[Row], table: Table) -> Header:
    """The row that is most like the table's header; the first among equals."""
    required = {column.field for column in table.columns if column.required}
    best = Header(False, 0, 0)
    for position, (_, cells) in enumerate(islice(rows, HEADER_WITHIN)):
        matches = [match for cell in set(cells[:_TITLES]) if (match := match_title(cell, table))]
        found = {"minutes" if m.column.field == "end" and m.column.daily else m.column.field for m in matches}
        score = len(found) + len({match.column.field for match in matches if match.rank <= OWN})
        if (required <= found, score) > best[:2]:
            best = Header(required <= found, score, position)
    return best


def within_limits(rows: Iterable[Row], source: str, most_rows: int) -> Iterator[Row]:
    """Pass on the rows that are not empty, and stop as soon as there are too many."""
    filled = cells = 0
    for number, row in rows:
        cells += len(row)
        if row.count("") < len(row):
            filled += 1
            yield number, row
        refuse_too_many_rows(filled - HEADER_WITHIN, number, source, most_rows)
        refuse_too_many_cells(cells, source)


def refuse_too_many_rows(filled: int, rows: int, source: str, most_filled: int) -> None:
    if filled > most_filled or rows > limits.ROWS:
        most = limits.ROWS if rows > limits.ROWS else most_filled
        raise InputError(f"{source}: has more rows than the limit of {most:,}")


def refuse_too_many_cells(cells: int, source: str) -> None:
    if cells > limits.CELLS:
        raise InputError(f"{source}: has more cells than the limit of {limits.CELLS:,}")

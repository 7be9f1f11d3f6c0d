"""Split text into cells at commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from jaxfab.common.errors import InputError
from jaxfab.common.names import trim
from jaxfab.factory.formats.grid import (
    HEADER_WITHIN,
    Grid,
    Row,
    find_header,
    refuse_too_many_cells,
    refuse_too_many_rows,
    within_limits,
)
from jaxfab.factory.model.columns import Table

_DELIMITERS = ",;\t|"
_FENCE = re.compile(r"^```\w*(?=\r?$)", re.MULTILINE)  # left by copying from a chat or a README
_LINE = re.compile(r"[^\r\n]+")


def split_text(text: str, source: str, table: Table) -> Grid:
    """The delimiter is the one that makes the table's header appear."""

    text = _FENCE.sub("", text) if "```" in text else text

    def head(delimiter: str) -> list[Row]:
        rows: list[Row] = []
        with suppress(InputError):
            found = within_limits(_rows(text[: 2**18], delimiter, source), source, table.most_rows)
            rows.extend(islice(found, HEADER_WITHIN))
        return rows

    def likeness(delimiter: str) -> tuple[bool, int, int]:
        rows = head(delimiter)
        complete, matches, _ = find_header(rows, table)
        return complete, matches, 0 if complete else sum(len(cells) for _, cells in rows)  # as in a matrix

    lines = max(text.count("\n"), text.count("\r"))
    refuse_too_many_rows(0, lines, source, table.most_rows)
    delimiter = max(_DELIMITERS, key=likeness)
    refuse_too_many_cells(text.count(delimiter), source)
    if lines > table.most_rows:
        above = find_header(head(delimiter), table).position + 1
        refuse_too_many_rows(_filled_rows(text, delimiter) - above, lines, source, table.most_rows)
    return Grid(
        source, list(within_limits(_rows(text, delimiter, source), source, table.most_rows)), delimiter
    )


def _filled_rows(text: str, delimiter: str) -> int:
    """Counting the rows takes a small part of the time and memory of keeping them."""
    lines = (line[0] for line in _LINE.finditer(text))
    with suppress(csv.Error):  # reading names the row
        return sum(map(any, csv.reader(lines, delimiter=delimiter, skipinitialspace=True)))
    return 0


def _rows(text: str, delimiter: str, source: str) -> Iterator[Row]:
    lines: list[str] = []  # those of the present row

    def feed() -> Iterator[str]:
        for line in io.StringIO(text, newline=""):
            lines.append(line)
            yield line

    number = 0
    try:
        for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            if len(lines) > 1:
                # A stray quotation mark would swallow the rows below it without a word.
                tight = [re.sub(r'" +', '"', line) for line in lines]
                list(csv.reader(tight, delimiter=delimiter, skipinitialspace=True, strict=True))
                cells = [re.sub(r"\r\n?", "\n", cell) for cell in cells]
            lines.clear()
            number += 1
            yield number, list(map(trim, cells))
    except csv.Error:
        cause = 'a quotation mark (") is not closed, or a cell is far too long'
        raise InputError(f"{source}, row {number + 1}: {cause}") from None

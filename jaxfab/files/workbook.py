"""Read the sheets of an .xlsx workbook."""

import io
import re
import warnings
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time
from itertools import repeat
from typing import TYPE_CHECKING

from jaxfab.common.errors import InputError
from jaxfab.common.names import quoted, trim
from jaxfab.files.grid import (
    Cell,
    Grid,
    Row,
    Unreadable,
    refuse_too_many_cells,
    refuse_too_many_rows,
    within_limits,
)
from jaxfab.model import limits

if TYPE_CHECKING:
    import openpyxl
    from openpyxl.cell.read_only import ReadOnlyCell

_HIDDEN = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d{1,7})"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_CLOCK_FORMAT = re.compile("h+:|:m", re.IGNORECASE)
_CELL_LENGTH = 32_767  # the most that a spreadsheet program allows
_SMALL = 2**20  # unpacked bytes below which compression does no harm


class PaddedNumber(int):
    """A whole number that the sheet shows with leading zeros, as in the name 007."""

    digits: int

    def __str__(self) -> str:
        return f"{int(self):0{self.digits}d}"


def is_workbook(data: bytes, source: str) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{source}: is an old .xls workbook or has a password; save it as plain .xlsx or CSV"
        )
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


class Workbook:
    def __init__(self, data: bytes, source: str) -> None:
        self.source, self._data = source, data
        with self._damage_explained():
            self._refuse_oversized()
            self._values = self._load(data_only=True)
            self.titles = [sheet.title for sheet in self._values.worksheets]
            self.hidden = {sheet.title for sheet in self._values.worksheets if sheet.sheet_state != "visible"}

    def __reduce__(self) -> tuple[type, tuple[bytes, str]]:
        return Workbook, (self._data, self.source)

    def grid(self, title: str, most_rows: int) -> Grid:
        source = f"{self.source}, sheet {title}"
        with self._damage_explained():
            # Read-only sheets have no public way to their merged cells, or to whether they hold formulas.
            with self._values[title]._get_source() as part:
                xml = part.read()
            filled = xml.count(b"</v></c></row>") + xml.count(b"</is></c></row>")  # at least
            refuse_too_many_rows(filled - 1, 0, source, most_rows)
            rows = list(within_limits(self._rows(title, bool(_FORMULA.search(xml))), source, most_rows))
            _fill_merged(rows, xml, source)
        return Grid(source, rows, hidden=frozenset(map(int, _HIDDEN.findall(xml))))

    def _refuse_oversized(self) -> None:
        import zipfile

        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            # zipfile never unpacks more than the size that a part declares.
            size = sum(part.file_size for part in archive.infolist())
            if size > limits.WORKBOOK_BYTES:
                cause = f"unpacks to {size:,} bytes, above the limit of {limits.WORKBOOK_BYTES:,}"
                raise InputError(f"{self.source}: {cause}; save the table as CSV")
            for part in archive.infolist():
                if size > _SMALL and part.file_size > limits.COMPRESSION * max(part.compress_size, 1000):
                    cause = (
                        f"is compressed more than {limits.COMPRESSION} times, unlike any ordinary workbook"
                    )
                    raise InputError(f"{self.source}: {cause}; save the table as CSV")
                with archive.open(part) as content:
                    if b"<!DOCTYPE" in content.read(4096).replace(b"\0", b""):
                        raise InputError(
                            f"{self.source}: declares XML entities, unlike any ordinary workbook"
                        )

    def _load(self, data_only: bool) -> "openpyxl.Workbook":
        from openpyxl import load_workbook

        return load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)

    def _rows(self, title: str, has_formulas: bool) -> Iterator[Row]:
        from openpyxl.cell.read_only import EMPTY_CELL

        def cells(book: "openpyxl.Workbook") -> Iterator[tuple["ReadOnlyCell", ...]]:
            book[title].reset_dimensions()  # the stated ones are often wrong
            return book[title].iter_rows()

        formulas = cells(self._load(data_only=False)) if has_formulas else repeat(())
        for number, (row, written) in enumerate(zip(cells(self._values), formulas, strict=False), 1):
            values = ["" if cell is EMPTY_CELL else _value(cell) for cell in row]
            for place, cell in enumerate(written):
                # A formula whose saved result is empty text has the type "str".
                if cell.data_type == "f" and row[place].value is None and row[place].data_type != "str":
                    values[place] = Unreadable(
                        f"the formula {quoted(getattr(cell.value, 'text', cell.value))} has no saved value; "
                        "open the workbook in a spreadsheet program and save it, or enter the cell as text"
                    )
            yield number, values

    @contextmanager
    def _damage_explained(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions, which are not read
                yield
        except (InputError, ImportError):
            raise
        except Exception as error:  # openpyxl has no error class of its own for a damaged file
            cause = f"is damaged, or is not an .xlsx workbook ({quoted(error)})"
            raise InputError(f"{self.source}: {cause}; save it again as .xlsx or CSV") from error


def _value(cell: "ReadOnlyCell") -> Cell:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unreadable(f"holds the spreadsheet error {value}")
    if isinstance(value, str) and len(value) > _CELL_LENGTH:
        return Unreadable(f"holds more than {_CELL_LENGTH:,} characters")
    if isinstance(value, str):
        return trim(value.replace("_x000D_\n", "\n"))
    if (
        isinstance(value, datetime)
        and value.time() == time()
        and not _CLOCK_FORMAT.search(cell.number_format)
    ):
        return value.date()
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format or ""):
        value = PaddedNumber(value)
        value.digits = len(cell.number_format)
    return value


def _fill_merged(rows: list[Row], xml: bytes, source: str) -> None:
    """A cell that is merged downwards holds for each of its rows."""
    from openpyxl.utils import column_index_from_string

    numbers = [number for number, _ in rows]
    covered: dict[int, int] = {}  # column: the last row filled, since ranges may not overlap
    for top, bottom, letters in sorted((int(top), int(end), at) for at, top, end in _MERGE.findall(xml)):
        place, first = column_index_from_string(letters.decode()) - 1, bisect_right(numbers, top)
        if not first or numbers[first - 1] != top or place >= len(rows[first - 1][1]):
            continue
        if top > covered.get(place, 0):
            refuse_too_many_cells(len(rows) * place, source)
            covered[place] = bottom
            for _, cells in rows[first : bisect_right(numbers, bottom)]:
                cells += [""] * (place + 1 - len(cells))
                cells[place] = rows[first - 1][1][place]

"""From a file's bytes to its cells, be it text or a workbook."""

import codecs
import csv
import io
import re
import stat
import warnings
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import islice, repeat
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from zipfile import ZipFile

from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import quoted, trim
from jaxfab.files.titles import OWN, match_title
from jaxfab.files.unpacking import unpacked
from jaxfab.model import limits
from jaxfab.model.columns import Table

# The cells of one file or sheet, and where among them a table's header stands.


SERIAL_ZERO = datetime(1899, 12, 30)  # most spreadsheets count days from here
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
    serial_zero: datetime = SERIAL_ZERO  # from which its numbers count days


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


# From a file's bytes to text, in whatever encoding it was saved, and from text to cells.


# Get a file's bytes, and its text in whatever encoding it was saved.

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950, 850)),
    "mac_roman",
)
# Western text has its accented letters among plain ones. Other scripts, read as Western, do not.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{4}|[\ufffdƒˆ˜†‡¤¦¨¬¯¸]|[a-z][¹³¥£¿][a-z]")  # noqa: RUF001


def read_bytes(path: Path, most: int) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is {'a folder' if path.is_dir() else 'a pipe or device'}, not a file")
        if status.st_size > most:
            raise InputError(f"{path}: its {status.st_size:,} bytes are above the limit of {most:,}")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decode(data: bytes, source: str, encoding: str | None = None, names: Iterable[str] = ()) -> str:
    """The text of `data`. Where it is not Unicode, `encoding` decides, or else the expected `names`."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if marked:
        text = _decode_as(data, marked, source)
    elif b"\0" in data:
        text = "\0"
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError as error:
            text = (
                _decode_as(data, encoding, source) if encoding else _guess(data, error.start, source, names)
            )
    if "\0" in text:
        raise InputError(f"{source}: is not a text file or an .xlsx workbook")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) < max(2, min(len(data), 200) // 8, 4 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decode_as(data: bytes, encoding: str, source: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{source}, row {row}: is not valid {encoding} text; save it as UTF-8") from None


def _guess(data: bytes, first_odd_byte: int, source: str, names: Iterable[str]) -> str:
    row = data.count(b"\n", 0, first_odd_byte) + 1
    line = data[data.rfind(b"\n", 0, first_odd_byte) + 1 : first_odd_byte + 60].splitlines()[0]
    advice = 'set encoding in factory.toml (such as encoding = "cp1250"), or save the file as UTF-8'
    telling = [name.casefold() for name in names if not name.isascii()][:200]

    def names_found(page: str) -> int:
        text = data[: 2**20].decode(page, "replace").casefold()
        return sum(name in text for name in telling)

    page = max(_CODE_PAGES, key=names_found) if telling else _CODE_PAGES[0]
    as_utf8 = data.decode(errors="replace")
    if not names_found(page) and len(re.findall(r"[^\x00-\x7f]", as_utf8)) >= 2 * as_utf8.count("\ufffd"):
        raise InputError(
            f"{source}, row {row}: has a stray byte in what looks like UTF-8; retype it, or {advice}"
        )
    if not names_found(page) and _NOT_WESTERN.search(data.decode(page, "replace")):
        shown = quoted(line.decode("ascii", "replace"))
        raise InputError(
            f"{source}, row {row}: {shown} is in a code page that the file does not name; {advice}"
        )
    shown = quoted(line.decode(page, "replace"))
    warn(
        f"{source}: is not UTF-8, so it was read as {page}, and row {row} as {shown}; "
        f"if that is wrong, {advice}"
    )
    return _decode_as(data, page, source)


# Split text into cells at commas, semicolons, tabs or bars.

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


# Read the sheets of an .xlsx workbook.


if TYPE_CHECKING:
    import openpyxl
    from openpyxl.cell.read_only import ReadOnlyCell

_HIDDEN = re.compile(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d{1,7})"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_CLOCK_FORMAT = re.compile("h+:|:m", re.IGNORECASE)
_CELL_LENGTH = 32_767  # the most that a spreadsheet program allows
_LITERALS = re.compile(r'"[^"]*"|\\.|\[(?![hms]+\])[^\]]*\]', re.IGNORECASE)  # in a number's format
_REGIONAL_DATES = frozenset([*range(27, 37), *range(50, 59), *range(71, 82)])  # formats that openpyxl lacks
_REGIONAL_CLOCKS = {32: "h:mm", 33: "h:mm:ss", 75: "h:mm", 76: "h:mm:ss", 77: "d/m/y h:mm", 79: "[h]:mm:ss"}
_LONGEST_CLOCK = 366  # days. A larger number that is shown as a time of day has a date too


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
            self._unpacked = unpacked(data, source)
            self._values = self._load(data_only=True)
            # A program that cannot work formulas out stores 0 for each, and asks the next one to.
            self._stale = _asks_to_calculate(self._unpacked)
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
        return Grid(
            source, rows, hidden=frozenset(map(int, _HIDDEN.findall(xml))), serial_zero=self._values.epoch
        )

    def _load(self, data_only: bool) -> "openpyxl.Workbook":
        from openpyxl import load_workbook

        return load_workbook(
            io.BytesIO(self._unpacked), read_only=True, data_only=data_only, keep_links=False
        )

    def _rows(self, title: str, has_formulas: bool) -> Iterator[Row]:
        from openpyxl.cell.read_only import EMPTY_CELL

        def cells(book: "openpyxl.Workbook") -> Iterator[tuple["ReadOnlyCell", ...]]:
            book[title].reset_dimensions()  # the stated ones are often wrong
            return book[title].iter_rows()

        formulas = cells(self._load(data_only=False)) if has_formulas else repeat(())
        for number, (row, written) in enumerate(zip(cells(self._values), formulas, strict=False), 1):
            values = ["" if cell is EMPTY_CELL else _value(cell, self._values.epoch) for cell in row]
            for place, cell in enumerate(written):
                # A formula whose saved result is empty text has the type "str".
                if cell.data_type == "f" and self._lacks_result(row[place], values[place]):
                    values[place] = Unreadable(
                        f"the formula {quoted(getattr(cell.value, 'text', cell.value))} has no saved value; "
                        "open the workbook in a spreadsheet program, let it calculate and save it, "
                        "or enter the cell as text"
                    )
            yield number, values

    def _lacks_result(self, cell: "ReadOnlyCell", value: Cell) -> bool:
        zeros = 0, "0:00", time(), timedelta(), self._values.epoch, self._values.epoch.date()
        return cell.data_type != "str" if cell.value is None else self._stale and value in zeros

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


def _asks_to_calculate(data: bytes) -> bool:
    with ZipFile(io.BytesIO(data)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if re.search(r"workbook\w*\.xml$", name))
        return any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts)


def _as_shown(cell: "ReadOnlyCell", epoch: datetime) -> Cell:
    """A cell that holds a date or a time. Hours and minutes alone are text, as they would be in CSV."""
    from openpyxl.utils.datetime import from_excel, to_excel

    value, number = cell.value, cell.style_array.numFmtId
    shown = _LITERALS.sub("", _REGIONAL_CLOCKS.get(number) or cell.number_format or "").lower()
    if isinstance(value, int | float):
        value = from_excel(value, epoch)
    is_clock = bool(_CLOCK_FORMAT.search(shown))
    if is_clock and not re.search("[yd]", shown) and 0 <= (days := to_excel(value, epoch)) < _LONGEST_CLOCK:
        hours, seconds = divmod(round(days * 86_400), 3600)
        if "s" not in shown and not seconds % 60:
            return f"{hours}:{seconds // 60:02}"
        return timedelta(hours=hours, seconds=seconds) if isinstance(value, datetime) else value
    return value.date() if isinstance(value, datetime) and value.time() == time() and not is_clock else value


def _value(cell: "ReadOnlyCell", epoch: datetime) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unreadable(f"holds the spreadsheet error {value}")
    if isinstance(value, str) and len(value) > _CELL_LENGTH:
        return Unreadable(f"holds more than {_CELL_LENGTH:,} characters")
    if isinstance(value, str):
        return trim(value.replace("_x000D_\n", "\n"))
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, date | time | timedelta) or (
        cell.style_array.numFmtId in _REGIONAL_DATES and 0 <= value < 10**6
    ):
        return _as_shown(cell, epoch)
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

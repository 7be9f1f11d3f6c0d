"""From a file's bytes to text, in whatever encoding it was saved, and from text to cells."""

import codecs
import csv
import io
import re
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import quoted, trim
from jaxfab.files.grid import (
    HEADER_WITHIN,
    Grid,
    Row,
    find_header,
    refuse_too_many_cells,
    refuse_too_many_rows,
    within_limits,
)
from jaxfab.model.columns import Table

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

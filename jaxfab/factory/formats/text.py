"""Get a file's bytes, and its text in whatever encoding it was saved."""

import codecs
import re
import stat
from collections.abc import Iterable
from pathlib import Path

from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import quoted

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

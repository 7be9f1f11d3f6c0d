"""A workbook's archive, within the limits and without the empty cells that only have a format.

openpyxl makes an object of each such cell, and a sheet that is formatted to its last row has millions.
"""

import io
import re
from collections.abc import Iterator
from typing import IO
from zipfile import ZipFile, ZipInfo

from jaxfab.common.errors import InputError
from jaxfab.model import limits

_SMALL = 2**20  # unpacked bytes below which compression does no harm
_CHUNK = 2**22
_EMPTY_CELL = rb'<(?:\w+:)?c r="[^<>]*(?:/>|></(?:\w+:)?c>)'
_EMPTY_CELLS = re.compile(_EMPTY_CELL)
_EMPTY_ROWS = re.compile(rb'<(?:\w+:)?row r="[^<>]*(?:/>|>(?:%s)*</(?:\w+:)?row>)' % _EMPTY_CELL)
_ROW = re.compile(rb"<(?:\w+:)?row[ >]")
_BY_PLACE = re.compile(rb'<(?:\w+:)?(?:c|row)(?:/?>| (?!r="))')  # it has no address, or not where it is usual


def unpacked(data: bytes, source: str) -> bytes:
    """The same workbook, as an archive that is not compressed."""
    copy, size = io.BytesIO(), 0
    with ZipFile(io.BytesIO(data)) as archive, ZipFile(copy, "w") as lean:
        _refuse_oversized(archive.infolist(), source)
        for part in archive.infolist():
            with archive.open(part) as content, lean.open(part.filename, "w") as target:
                if b"<!DOCTYPE" in content.peek(4096)[:4096].replace(b"\0", b""):  # type: ignore[attr-defined]
                    raise InputError(f"{source}: declares XML entities, unlike any ordinary workbook")
                for chunk in _pieces(content, is_sheet="worksheets/" in part.filename):
                    if (size := size + target.write(chunk)) > limits.WORKBOOK_BYTES:
                        cause = f"unpacks to more than the limit of {limits.WORKBOOK_BYTES:,} bytes"
                        raise InputError(f"{source}: {cause}; save the table as CSV")
    return copy.getvalue()


def _refuse_oversized(parts: list[ZipInfo], source: str) -> None:
    # zipfile never unpacks more than the size that a part declares.
    size = sum(part.file_size for part in parts)
    if size > limits.FORMATTED_BYTES:
        cause = f"unpacks to {size:,} bytes, above the limit of {limits.FORMATTED_BYTES:,}"
        raise InputError(f"{source}: {cause}; save the table as CSV")
    if size > _SMALL and any(
        part.file_size > limits.COMPRESSION * max(part.compress_size, 1000) for part in parts
    ):
        cause = f"is compressed more than {limits.COMPRESSION} times, unlike any ordinary workbook"
        raise InputError(f"{source}: {cause}; save the table as CSV")


def _pieces(content: IO[bytes], is_sheet: bool) -> Iterator[bytes]:
    rest = b""
    while chunk := content.read(_CHUNK):
        text = rest + chunk
        starts = (
            [found.start() for found in _ROW.finditer(text, max(len(text) - _SMALL, 0))] if is_sheet else []
        )
        cut = starts[-1] if starts else len(text)
        text, rest = text[:cut], text[cut:]
        yield _lean(text) if starts else text
    yield _lean(rest)


def _lean(xml: bytes) -> bytes:
    without_rows = _EMPTY_ROWS.sub(b"", xml)
    return xml if _BY_PLACE.search(without_rows) else _EMPTY_CELLS.sub(b"", without_rows)

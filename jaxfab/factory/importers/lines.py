"""The numbers of a benchmark's text file, each of which remembers its line."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxfab.common.errors import InputError
from jaxfab.factory.formats.text import decode, read_bytes
from jaxfab.factory.model import limits

NUMBER = re.compile(r"[+-]?[0-9]{1,30}(\.[0-9]*)?")


class Number(NamedTuple):
    value: float
    line: int


def fault(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def text_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The number and the text of each line of the file that is not empty, without comments."""
    # Only titles and comments can hold letters, so any code page will do.
    content = decode(read_bytes(path, limits.FILE_BYTES), str(path), encoding="latin-1")
    for line, raw in enumerate(re.split(r"\r\n|\r|\n", content), start=1):
        if text := raw.partition("#")[0].strip():
            yield line, text


def words(text: str) -> list[str]:
    # A comma between digits separates numbers only if nothing else on the line does.
    found = re.sub(r";|,(?=\s|$)", " ", text).split()
    return [word for word in found[0].split(",") if word] if len(found) == 1 else found


def number(path: Path, word: str, line: int) -> Number:
    if NUMBER.fullmatch(word):
        return Number(float(word), line)
    several = word.lower() in ("instance", "nb")
    hint = ". If another instance starts here, give each one a file of its own" if several else ""
    raise fault(path, line, f"{word[:40]!r} is not a number{hint}")


def whole(path: Path, given: Number, what: str, least: int = 0, most: int = limits.JOB_MINUTES) -> int:
    """The value of `given`, which a message calls `what`, if it is whole and from `least` to `most`."""
    if given.value % 1 or not least <= given.value <= most:
        cause = f"{what} must be a whole number from {least:,} to {most:,}, not {given.value:g}"
        raise fault(path, given.line, cause)
    return int(given.value)


def matrix(
    path: Path, lines: Sequence[Sequence[Number]], shape: tuple[int, int], what: str, after: int
) -> list[list[int]]:
    """`lines` as whole numbers, if they have the `shape`. They are `what`, and follow the line `after`."""
    height, width = shape
    for line in lines:
        if len(line) != width:
            raise fault(path, line[0].line, f"expected {width} numbers of {what}, but found {len(line)}")
    if len(lines) != height:
        place = lines[min(height, len(lines) - 1)][0].line if lines else after
        raise fault(path, place, f"expected {height} line(s) of {what}, but found {len(lines)}")
    return [[whole(path, value, f"each of {what}") for value in line] for line in lines]

"""Split a job-shop file into its header and its numbers, each of which remembers its line."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from jaxfab.common.errors import InputError
from jaxfab.factory.formats.text import decode, read_bytes
from jaxfab.factory.model import limits

_NUMBER = re.compile(r"[+-]?[0-9]{1,30}(\.[0-9]*)?")
_RULE = re.compile(r"[-+=*_\s]*")
_TAILLARD_HEADINGS = ("times", "machines")


class Number(NamedTuple):
    value: float
    line: int


@dataclass(frozen=True)
class ShopText:
    path: Path
    jobs: int
    machines: int
    header_size: int  # how many numbers the header has
    has_headings: bool  # Taillard's "Times" and "Machines"
    lines: list[list[Number]]  # those after the header that hold numbers

    @property
    def numbers(self) -> list[Number]:
        return [number for line in self.lines for number in line]


def fault(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def whole(path: Path, number: Number, what: str, least: int, most: int) -> int:
    if number.value % 1 or not least <= number.value <= most:
        cause = f"{what} must be a whole number from {least:,} to {most:,}, not {number.value:g}"
        raise fault(path, number.line, cause)
    return int(number.value)


def read_shop_text(path: Path) -> ShopText:
    # Only titles and comments can hold letters, so any code page will do.
    content = decode(read_bytes(path, limits.FILE_BYTES), str(path), encoding="latin-1")
    lines: list[list[Number]] = []
    has_headings = False
    for line, raw in enumerate(re.split(r"\r\n|\r|\n", content), start=1):
        text = raw.partition("#")[0].strip()
        words = _words(text, is_header=not lines)
        if not words or _RULE.fullmatch(text):
            continue
        if len(words) == 1 and words[0].lower().rstrip(":") in _TAILLARD_HEADINGS:
            has_headings = True
        elif lines or _NUMBER.fullmatch(words[0]):  # anything else above the header is a title
            lines.append([_number(path, word, line) for word in words])
    if not lines:
        raise InputError(f"{path}: no line starts with the numbers of jobs and machines")
    header, *body = lines
    if not 2 <= len(header) <= 6:
        cause = f"expected a header with the numbers of jobs and machines, but found {len(header)} number(s)"
        raise fault(path, header[0].line, cause)
    jobs = whole(path, header[0], "the number of jobs", 1, limits.STEPS)
    machines = whole(path, header[1], "the number of machines", 1, limits.MACHINES)
    if not body:
        raise fault(path, header[0].line, "no jobs follow the header")
    return ShopText(path, jobs, machines, len(header), has_headings, body)


def _words(text: str, is_header: bool) -> list[str]:
    # A comma between digits separates numbers only if nothing else on the line does.
    words = re.sub(r";|,(?=\s|$)", " ", text).split()
    if len(words) == 1:
        return [word for word in words[0].split(",") if word]
    if is_header and len(words) == 3:
        words[2] = words[2].replace(",", ".")  # the mean number of machines a step, which is not used
    return words


def _number(path: Path, word: str, line: int) -> Number:
    if _NUMBER.fullmatch(word):
        return Number(float(word), line)
    several = word.lower() in ("instance", "nb")
    hint = ". If another instance starts here, give each one a file of its own" if several else ""
    raise fault(path, line, f"{word[:40]!r} is not a number{hint}")

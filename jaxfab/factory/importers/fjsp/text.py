"""Split a job-shop file into its header and its numbers, each of which remembers its line."""

import re
from dataclasses import dataclass
from pathlib import Path

from jaxfab.common.errors import InputError
from jaxfab.factory.importers.lines import NUMBER, Number, fault, number, text_lines, whole, words
from jaxfab.factory.model import limits

_RULE = re.compile(r"[-+=*_\s]*")
_TAILLARD_HEADINGS = ("times", "machines")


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


def read_shop_text(path: Path) -> ShopText:
    lines: list[list[Number]] = []
    has_headings = False
    for line, text in text_lines(path):
        found = words(text)
        if not found or _RULE.fullmatch(text):
            continue
        if not lines and len(found) == 3:
            found[2] = found[2].replace(",", ".")  # the mean number of machines a step, which is not used
        if len(found) == 1 and found[0].lower().rstrip(":") in _TAILLARD_HEADINGS:
            has_headings = True
        elif lines or NUMBER.fullmatch(found[0]):  # anything else above the header is a title
            lines.append([number(path, word, line) for word in found])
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

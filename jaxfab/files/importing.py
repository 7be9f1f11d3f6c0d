"""What the importers of public problems share."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from jaxfab.common.errors import InputError
from jaxfab.files.grid import decode, read_bytes
from jaxfab.model import Factory, Lot, Machine, RouteStep, limits
from jaxfab.model.validation import TableError

# What an importer returns.


class Imported(NamedTuple):
    factory: Factory  # its lots are the book "book"
    notes: list[str]  # for the user: how the source was read, and what was approximated


# The numbers of a benchmark's text file, each of which remembers its line.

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


# A job shop as a factory: each job is a product with one lot. The generator uses it too.

ShopStep = Mapping[int, float]  # machine, counted from 0: minutes
ShopJob = Sequence[ShopStep]


def shop_factory(jobs: Sequence[ShopJob], machines: int, name: str, first_machine: int = 1) -> Factory:
    """`first_machine` is the number in the first machine's name. The lots are the book "book"."""
    names = [f"M{first_machine + m}" for m in range(machines)]
    routes = []
    for j, job in enumerate(jobs, start=1):
        for number, step in enumerate(job, start=1):
            # Naming the operation after the fastest machine keeps operations as few as machines.
            operation = f"op-{names[min(sorted(step), key=step.__getitem__)]}"
            for m, minutes in step.items():
                routes.append(RouteStep(f"J{j}", number, operation, names[m], minutes_per_lot=float(minutes)))
    decision = max(1, round(fmean(fmean(step.values()) for job in jobs for step in job) / 2))
    shift = 12 * decision
    longest_job, busiest_machine = shop_spans(jobs)
    return Factory(
        machines=tuple(Machine(machine) for machine in names),
        routes=tuple(routes),
        books={"book": tuple(Lot(f"J{j}", f"J{j}") for j in range(1, len(jobs) + 1))},
        name=name,
        shift_minutes=shift,
        shifts=max(1, math.ceil(1.5 * (longest_job + busiest_machine) / shift)),
        decision_minutes=decision,
    )


def shop_spans(jobs: Sequence[ShopJob]) -> tuple[float, float]:
    """Minutes of the longest job and the busiest machine, with each step shared evenly by its machines."""
    load: dict[int, float] = defaultdict(float)
    for job in jobs:
        for step in job:
            for m, minutes in step.items():
                load[m] += math.ceil(minutes) / len(step)
    return max(job_minutes(job) for job in jobs), max(load.values())


def job_minutes(job: ShopJob) -> float:
    """A job's processing minutes, each step at the mean of its machines."""
    return sum(fmean(map(math.ceil, step.values())) for step in job)


# What the importers of job, flow and single-stage shops share.


def imported_shop(path: Path, jobs: Sequence[ShopJob], machines: int, first_machine: int = 1) -> Factory:
    """The shop of the file `path`, whose machines take lots in any order. The rest is `shop_factory`'s."""
    try:
        return replace(shop_factory(jobs, machines, path.stem, first_machine), queue_order="any")
    except TableError as error:
        raise InputError(f"{path}: the instance is too large: {error}") from None


def shifts_with_setups(factory: Factory, minutes: Sequence[int]) -> int:
    """The shifts of `factory`, and room for a conversion of the mean of `minutes` before each job."""
    extra = len(factory.steps) * sum(minutes) / max(len(minutes), 1) / len(factory.machines)
    return factory.shifts + math.ceil(extra / factory.shift_minutes)

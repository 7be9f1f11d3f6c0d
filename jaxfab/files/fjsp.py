"""Import a flexible or classic job-shop file."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from jaxfab.common.errors import InputError
from jaxfab.files.importing import (
    NUMBER,
    Imported,
    Number,
    fault,
    imported_shop,
    matrix,
    number,
    shifts_with_setups,
    text_lines,
    whole,
    words,
)
from jaxfab.model import Conversion, Factory, limits

# Split a job-shop file into its header and its numbers, each of which remembers its line.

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


# The three ways in which job-shop files lay out their numbers, and how to tell them apart.


class Choice(NamedTuple):
    machine: int  # as written
    minutes: float
    line: int


Jobs = list[list[list[Choice]]]  # by job, then by step


def _choice(text: ShopText, machine: Number, minutes: Number) -> Choice:
    number = whole(text.path, machine, "a machine's number", 0, text.machines)
    if not 0 <= minutes.value <= limits.JOB_MINUTES:
        cause = f"a processing time must be from 0 to {limits.JOB_MINUTES:,}, not {minutes.value:g}"
        raise fault(text.path, minutes.line, cause)
    return Choice(number, minutes.value, machine.line)


def _flexible(text: ShopText) -> Jobs:
    """For each job its number of steps; for each step its number of machines, then (machine, time) pairs."""
    if len(text.lines) == text.jobs:  # a job to a line: a fault is then found on its own line
        return [_flexible_jobs(text, line, [job])[0] for job, line in enumerate(text.lines, start=1)]
    return _flexible_jobs(text, text.numbers, range(1, text.jobs + 1))


def _flexible_jobs(text: ShopText, numbers: Sequence[Number], job_numbers: Sequence[int]) -> Jobs:
    stream: Iterator[Number] = iter(numbers)

    def take() -> Number:
        if (number := next(stream, None)) is None:
            raise fault(
                text.path, numbers[-1].line, f"the numbers end before job {job} of {text.jobs} is complete"
            )
        return number

    jobs = []
    for job in job_numbers:
        steps = []
        for step in range(1, whole(text.path, take(), f"job {job}'s number of steps", 1, limits.STEPS) + 1):
            what = f"the number of machines for step {step} of job {job}"
            count = whole(text.path, take(), what, 1, text.machines)
            steps.append([_choice(text, take(), take()) for _ in range(count)])
        jobs.append(steps)
    if extra := next(stream, None):
        raise fault(
            text.path, extra.line, f"numbers are left over after job {job_numbers[-1]} of {text.jobs}"
        )
    return jobs


def _classic(text: ShopText) -> Jobs:
    """For each job its (machine, time) pairs. Jobs of unequal length must each have a line."""
    rows = text.lines if len(text.lines) == text.jobs else _rows(text, text.jobs, 2 * text.machines)
    for job, row in enumerate(rows, start=1):
        if len(row) % 2:
            raise fault(
                text.path,
                row[-1].line,
                f"job {job} has {len(row)} numbers, which are not (machine, time) pairs",
            )
    return [[[_choice(text, *pair)] for pair in zip(row[::2], row[1::2], strict=True)] for row in rows]


def _taillard(text: ShopText) -> Jobs:
    """A matrix of times, then a matrix of machines, each with a row for each job."""
    rows = _rows(text, 2 * text.jobs, text.machines)
    return [
        [[_choice(text, *pair)] for pair in zip(machines, times, strict=True)]
        for times, machines in zip(rows[: text.jobs], rows[text.jobs :], strict=True)
    ]


def _rows(text: ShopText, count: int, width: int) -> list[list[Number]]:
    if len(text.lines) == count:
        for line in text.lines:
            if len(line) != width:
                raise fault(text.path, line[0].line, f"expected {width} numbers, but found {len(line)}")
    numbers = text.numbers
    if len(numbers) != count * width:
        cause = (
            f"{text.jobs} jobs on {text.machines} machines need {count * width} numbers after the header, "
            f"but there are {len(numbers)}"
        )
        raise fault(text.path, numbers[min(count * width, len(numbers) - 1)].line, cause)
    return [numbers[i : i + width] for i in range(0, len(numbers), width)]


LAYOUTS: dict[str, Callable[[ShopText], Jobs]] = {
    "flexible": _flexible,
    "classic": _classic,
    "taillard": _taillard,
}


def detect_layout(text: ShopText) -> str:
    """The layout that the file fits or, if none, the one that it most resembles."""
    if text.has_headings:
        return "taillard"
    parsed = {}
    for layout, parse in LAYOUTS.items():
        with suppress(InputError):
            parsed[layout] = parse(text)
    fits = [layout for layout in parsed if layout == "flexible" or not _odd_jobs(text, parsed[layout])]
    by_line = [layout for layout in fits if len(text.lines) == text.jobs * (2 if layout == "taillard" else 1)]
    fits = by_line or fits
    if len(fits) > 1 and not (text.header_size == 3 and "flexible" in fits):
        raise InputError(f"{text.path}: the numbers fit the layouts {' and '.join(fits)}; name the right one")
    if fits:
        return fits[0]
    if text.header_size == 3 or _most_lines(text, lambda line: is_flexible_job(text, line)):
        return "flexible"
    if "classic" in parsed and len(text.lines) == text.jobs:
        odd = _odd_jobs(text, parsed["classic"])
        if 2 * len(odd) <= text.jobs:  # a few odd jobs among regular ones are more likely damage
            cause = "this job does not visit each machine once; if that is meant, name the layout classic"
            raise fault(text.path, odd[0][0][0].line, cause)
        return "classic"
    if _most_lines(text, lambda line: len(line) == 2 * text.machines):
        return "classic"
    is_matrix = text.header_size > 3 or _most_lines(text, lambda line: len(line) == text.machines)
    return "taillard" if is_matrix else "flexible"


def _odd_jobs(text: ShopText, jobs: Jobs) -> Jobs:
    """Those that do not visit each machine once, as a classic shop's do."""
    return [job for job in jobs if not len(job) == len({step[0].machine for step in job}) == text.machines]


def _most_lines(text: ShopText, test: Callable[[Sequence[Number]], bool]) -> bool:
    return 2 * sum(map(test, text.lines)) >= len(text.lines)


def is_flexible_job(text: ShopText, line: Sequence[Number]) -> bool:
    try:
        _flexible_jobs(text, line, [1])
    except InputError:
        return False
    return True


# The matrices of setup times that may follow the jobs of a flexible shop.

Lines = Sequence[Sequence[Number]]


def split_setups(text: ShopText) -> tuple[ShopText, Lines]:
    """The jobs of `text`, and the lines of its matrices. Those are known by a number for each step."""
    jobs, rest = replace(text, lines=text.lines[: text.jobs]), text.lines[text.jobs :]
    fits = rest and len(rest[0]) == sum(line[0].value for line in jobs.lines)
    return (jobs, rest) if fits and all(is_flexible_job(text, line) for line in jobs.lines) else (text, ())


def with_setups(path: Path, shop: Factory, lines: Lines) -> Factory:
    """`shop` with the conversions in `lines` of the file `path`: for each machine, from each step to each."""
    # Steps that shared an operation would share a setup.
    shop = replace(shop, routes=[replace(row, operation=f"step-{row.step}") for row in shop.routes])
    count = len(shop.steps)
    rows = matrix(path, lines, (len(shop.machines) * count, count), "the setups", lines[0][0].line)
    conversions = []
    for m, machine in enumerate(shop.machines):
        own = [(place, step) for place, step in enumerate(shop.steps) if m in step.rates]
        conversions += [
            Conversion(rows[m * count + i][j], machine.name, *old.setup, *new.setup)
            for i, old in own
            for j, new in own
            if i != j
        ]
    shifts = shifts_with_setups(shop, [row.minutes for row in conversions])
    return replace(shop, conversions=conversions, shifts=shifts)


def import_fjsp(path: str | Path, *, first_machine: int | None = None, layout: str | None = None) -> Imported:
    """Read the instance at `path`. Each job becomes a product with one lot; a unit of time is a minute.

    `first_machine` is 0 or 1, and `layout` is "flexible", "classic" or "taillard". Both are worked out
    from the file unless given.
    """
    if first_machine not in (None, 0, 1):
        raise InputError(f"the first machine's number must be 0 or 1, not {first_machine!r}")
    if layout is not None and layout not in LAYOUTS:
        raise InputError(f"the layout must be one of {', '.join(LAYOUTS)}, not {layout!r}")
    text = read_shop_text(Path(path))
    text, setups = (
        split_setups(text) if layout in (None, "flexible") and not text.has_headings else (text, ())
    )
    layout = "flexible" if setups else layout or detect_layout(text)
    jobs = LAYOUTS[layout](text)
    choices = [choice for job in jobs for step in job for choice in step]
    first, evidence = _first_machine(text, choices, first_machine)
    factory = imported_shop(text.path, _shop_jobs(text, jobs, first), text.machines, first)

    notes = [
        f"Read {text.jobs} jobs, {text.machines} machines and {len(factory.steps)} steps "
        f"in the {layout} layout.",
        evidence,
    ]
    if zeros := sum(choice.minutes == 0 for choice in choices):
        notes.append(f"Processing times of 0: {zeros}. Such a step still needs its machine to be free.")
    if fractions := sum(choice.minutes % 1 > 0 for choice in choices):
        notes.append(f"Processing times rounded up to whole minutes: {fractions}.")
    if (steps := sum(len(job) != text.machines for job in jobs)) and layout == "classic":
        notes.append(
            f"Jobs that do not have one step for each machine: {steps}. Check that no line was cut short."
        )
    if setups:
        factory = with_setups(text.path, factory, setups)
        notes.append(
            "Read a matrix of setups for each machine. A setup begins only once the lot has arrived; "
            "the published optima let it begin earlier, so schedule with --convert-ahead to reach them."
        )
    return Imported(factory, notes)


def _first_machine(text: ShopText, choices: list[Choice], given: int | None) -> tuple[int, str]:
    lines = {choice.machine: choice.line for choice in reversed(choices)}
    last = text.machines
    if given is not None:
        if (outside := 0 if given else last) in lines:
            cause = f"there is no machine {outside} among {last} machines counted from {given}"
            raise fault(text.path, lines[outside], cause)
        return given, f"Machines count from {given}, as asked."
    if 0 in lines and last in lines:
        cause = f"machine {last} is used here and machine 0 on line {lines[0]}, among {last} machines"
        raise fault(text.path, lines[last], cause)
    if 0 in lines:
        return 0, f"Machines count from 0: line {lines[0]} uses machine 0."
    if last in lines:
        return 1, f"Machines count from 1: line {lines[last]} uses machine {last} of {last}."
    return 1, (
        f"Machines may count from 0 or from 1: neither machine 0 nor machine {last} is used. Taken from 1; "
        "name the first machine's number to change that. Only the name of one unused machine depends on it."
    )


def _shop_jobs(text: ShopText, jobs: Jobs, first: int) -> list[list[dict[int, float]]]:
    def times(step: list[Choice]) -> dict[int, float]:
        by_machine: dict[int, float] = {}
        for machine, minutes, line in step:
            if by_machine.setdefault(machine - first, math.ceil(minutes)) != math.ceil(minutes):
                raise fault(text.path, line, f"one step gives machine {machine} two different times")
        return by_machine

    return [[times(step) for step in job] for job in jobs]

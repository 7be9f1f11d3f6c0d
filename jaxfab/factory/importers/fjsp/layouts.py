"""The three ways in which job-shop files lay out their numbers, and how to tell them apart."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from jaxfab.common.errors import InputError
from jaxfab.factory.importers.fjsp.text import ShopText
from jaxfab.factory.importers.lines import Number, fault, whole
from jaxfab.factory.model import limits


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

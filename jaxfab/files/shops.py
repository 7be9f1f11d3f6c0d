"""Import the public problems of one line or one stage: flow shops, parallel machines and one machine."""

import re
from dataclasses import replace
from pathlib import Path

from jaxfab.common.errors import InputError
from jaxfab.files.importing import (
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
from jaxfab.model import Conversion, limits

# Import Naderi, Ruiz and Roshanaei's flow shops, with or without due times.


def import_flowshop(path: str | Path) -> Imported:
    """Read the instance at `path`. The objective is tardiness if it has due times, and otherwise makespan."""
    path = Path(path)
    numbered = ([number(path, word, line) for word in words(text)] for line, text in text_lines(path))
    lines = [line for line in numbered if line]
    size = 2 if lines and len(lines[0]) == 1 else 1  # the header's lines
    header, body = [value for line in lines[:size] for value in line], lines[size:]
    if len(header) != 2:
        raise InputError(f"{path}: does not start with just the numbers of jobs and machines")
    count = whole(path, header[0], "the number of jobs", 1, limits.STEPS)
    machines = whole(path, header[1], "the number of machines", 1, limits.MACHINES)
    has_dues = bool(body) and len(body[0]) == count and (count != machines or len(body) > count)
    times = matrix(path, body[has_dues:], (count, machines), "the jobs' times", header[1].line)

    shop = imported_shop(path, [[{m: minutes} for m, minutes in enumerate(row)] for row in times], machines)
    lots = shop.books["book"]
    if has_dues:
        dues = [whole(path, due, "a due time", -limits.MINUTES, limits.MINUTES) for due in body[0]]
        lots = [replace(lot, due=due) for lot, due in zip(lots, dues, strict=True)]
    notes = [
        f"Read {count} jobs on {machines} machines, {'with' if has_dues else 'without'} due times.",
        "Lots may pass each other between machines, which results for permutation flow shops do not allow.",
    ]
    return Imported(
        replace(shop, books={"book": lots}, objective="tardiness" if has_dues else "makespan"), notes
    )


# Import Vallada and Ruiz's instances: unlike parallel machines, each with its own matrix of setups.

Part = tuple[int, list[list[Number]]]  # the heading's line, and the lines below it


def import_upmsp(path: str | Path) -> Imported:
    """Read the instance at `path`. Its first job becomes the product and lot J1; machines count from 0."""
    path = Path(path)
    (_, head), *parts = _parts(path)
    if not head or len(head[0]) < 2:
        raise InputError(f"{path}: does not start with the numbers of jobs and machines")
    count = whole(path, head[0][0], "the number of jobs", 1, limits.STEPS)
    machines = whole(path, head[0][1], "the number of machines", 1, limits.MACHINES)
    lines = head[2:] if head[1:] and len(head[1]) == 1 else head[1:]  # the machines may be counted again
    rows = matrix(path, lines, (count, 2 * machines), "the machines and times", head[0][0].line)
    for row, line in zip(rows, lines, strict=True):
        if sorted(row[::2]) != list(range(machines)):
            raise fault(path, line[0].line, f"a job must list each of the machines 0 to {machines - 1} once")
    if len(parts) != machines:
        raise InputError(f"{path}: needs setups under M0 to M{machines - 1}, but has {len(parts)} matrices")

    shop = imported_shop(path, [[dict(zip(row[::2], row[1::2], strict=True))] for row in rows], machines, 0)
    conversions = [
        Conversion(minutes, machine.name, from_product=old, to_product=new)
        for machine, (heading, lines) in zip(shop.machines, parts, strict=True)
        for old, row in zip(
            shop.products, matrix(path, lines, (count, count), "the setups", heading), strict=True
        )
        for new, minutes in zip(shop.products, row, strict=True)
        if old != new
    ]
    factory = replace(
        shop,
        routes=[replace(row, operation="run") for row in shop.routes],
        conversions=conversions,
        shifts=shifts_with_setups(shop, [row.minutes for row in conversions]),
        objective="makespan",
    )
    note = f"Read {count} jobs and {machines} machines. A machine's first job needs no setup."
    return Imported(factory, [note])


def _parts(path: Path) -> list[Part]:
    """The lines before the setups, and then each machine's matrix."""
    parts: list[Part] = [(1, [])]
    for line, text in text_lines(path):
        if heading := re.fullmatch(r"M(\d{1,9})", text):
            if int(heading[1]) != len(parts) - 1:
                raise fault(path, line, f"expected the heading M{len(parts) - 1}, but found {text}")
            parts.append((line, []))
        elif text != "SSD" and (found := words(text)):
            parts[-1][1].append([number(path, word, line) for word in found])
    return parts


# Import Cicirello's instances: one machine, with setups, due times and weights.

_SECTIONS = ("Process Times", "Weights", "Duedates", "Setup Times")
_EMPTY = -1  # the job before the first

Section = tuple[int, list[list[Number]]]  # the heading's line, and the lines below it


def import_wtsds(path: str | Path) -> Imported:
    """Read the instance at `path`. Its job 0 becomes the product and lot J1; weights become importance."""
    path = Path(path)
    sections = _sections(path)
    count = len(sections["Process Times"][1])
    if not count:
        raise fault(path, sections["Process Times"][0], "no jobs follow the heading")
    times, weights, dues = (
        [row[0] for row in matrix(path, sections[name][1], (count, 1), repr(name), sections[name][0])]
        for name in _SECTIONS[:3]
    )
    setups = _setups(path, sections["Setup Times"], count)
    shop = imported_shop(path, [[{0: minutes}] for minutes in times], 1)
    names = shop.products
    factory = replace(
        shop,
        conversions=[
            Conversion(minutes, from_product="" if old == _EMPTY else names[old], to_product=names[new])
            for (old, new), minutes in setups.items()
        ],
        books={
            "book": [
                replace(lot, due=due, importance=float(weight))
                for lot, due, weight in zip(shop.books["book"], dues, weights, strict=True)
            ]
        },
        shifts=shifts_with_setups(shop, list(setups.values())),
        objective="tardiness",
    )
    note = f"Read {count} jobs for one machine. Job 0 is J1; the published figure is weighted_tardiness."
    return Imported(factory, [note])


def _sections(path: Path) -> dict[str, Section]:
    headings = {name.lower().replace(" ", ""): name for name in _SECTIONS}
    sections: dict[str, Section] = {}
    lines: list[list[Number]] | None = None
    for line, text in text_lines(path):
        if name := headings.get("".join(text.lower().split()).rstrip(":")):
            if name in sections:
                raise fault(path, line, f"{name!r} comes again; give each instance a file of its own")
            lines = []
            sections[name] = line, lines
        elif text.lower().startswith("end "):
            lines = None
        elif lines is not None and (found := words(text)):
            lines.append([number(path, word, line) for word in found])
    for name in _SECTIONS:
        if name not in sections:
            raise InputError(f"{path}: has no heading '{name}:', unlike an instance of wtsds")
    return sections


def _setups(path: Path, section: Section, count: int) -> dict[tuple[int, int], int]:
    """Minutes by the job before and the job after. Every pair must be there."""
    setups: dict[tuple[int, int], int] = {}
    heading, lines = section
    for line in lines:
        if len(line) != 3:
            raise fault(path, line[0].line, f"expected two jobs and a time, but found {len(line)} number(s)")
        old = whole(path, line[0], "the job before", _EMPTY, count - 1)
        new = whole(path, line[1], "the job after", 0, count - 1)
        minutes = whole(path, line[2], "a setup time", 0, limits.JOB_MINUTES)
        if old != new and setups.setdefault((old, new), minutes) != minutes:
            raise fault(path, line[0].line, f"the setup from job {old} to job {new} has two different times")
    if len(setups) != count * count:
        raise fault(path, heading, f"{count} jobs need {count * count} setups, but there are {len(setups)}")
    return setups

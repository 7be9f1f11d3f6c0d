"""Import Cicirello's instances: one machine, with setups, due times and weights."""

from dataclasses import replace
from pathlib import Path

from jaxfab.common.errors import InputError
from jaxfab.factory.importers.imported import Imported
from jaxfab.factory.importers.lines import Number, fault, matrix, number, text_lines, whole, words
from jaxfab.factory.importers.shop import imported_shop, shifts_with_setups
from jaxfab.factory.model import Conversion, limits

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

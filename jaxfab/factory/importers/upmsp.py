"""Import Vallada and Ruiz's instances: unlike parallel machines, each with its own matrix of setups."""

import re
from dataclasses import replace
from pathlib import Path

from jaxfab.common.errors import InputError
from jaxfab.factory.importers.imported import Imported
from jaxfab.factory.importers.lines import Number, fault, matrix, number, text_lines, whole, words
from jaxfab.factory.importers.shop import imported_shop, shifts_with_setups
from jaxfab.factory.model import Conversion, limits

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

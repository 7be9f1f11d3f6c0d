"""The matrices of setup times that may follow the jobs of a flexible shop."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from jaxfab.factory.importers.fjsp.layouts import is_flexible_job
from jaxfab.factory.importers.fjsp.text import ShopText
from jaxfab.factory.importers.lines import Number, matrix
from jaxfab.factory.importers.shop import shifts_with_setups
from jaxfab.factory.model import Conversion, Factory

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

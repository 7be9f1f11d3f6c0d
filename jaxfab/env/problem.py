"""A plant with the source of its episodes, made from a factory's tables."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxfab.env.build import build_plant
from jaxfab.env.episodes import DrawnDemand, GivenBook, PastBooks, Source
from jaxfab.env.minutes import MinutesTable
from jaxfab.env.padding import padded, rounded, table
from jaxfab.env.plant import NEVER, Book, Orders, Plant
from jaxfab.factory import limits
from jaxfab.factory.errors import InputError
from jaxfab.factory.model import Factory, Lot


class Problem(NamedTuple):
    plant: Plant
    source: Source


def given_book(factory: Factory, lots: Sequence[Lot], *, roomy: bool = True) -> Problem:
    """One order book, from the setups in `machines`, without breakdowns, until every lot is finished."""
    minutes = MinutesTable(factory)
    rows = _rows(factory, minutes, lots)
    source = GivenBook(table(Book, [_NO_LOT, *rows], rounded(len(rows) + 1, "lots", roomy)))
    return _problem(factory, minutes, source, [(r[0], r[4], 1.0) for r in rows], factory.shifts, roomy)


def drawn_episodes(
    factory: Factory,
    demand: float,
    *,
    shifts: int | None = None,
    books: Iterable[Sequence[Lot]] | None = None,
    roomy: bool = True,
) -> Problem:
    """Episodes drawn from `books`, else from the demand table, else from the factory's past books.

    Fewer `shifts` than the factory's make a window on a plant that goes on.
    """
    shifts = factory.shifts if shifts is None else shifts
    if not 1 <= shifts * factory.shift_minutes <= limits.MINUTES:
        raise InputError(
            f"shifts is {shifts:,}: the horizon must be from 1 shift to {limits.MINUTES:,} minutes"
        )
    minutes = MinutesTable(factory)
    source: Source
    mix: list[Any]
    if books is None and factory.demand:
        source = _demand(factory, minutes, demand, shifts, roomy)
        mix = list(zip(source.first_step, source.block, source.rate[0] * source.active, strict=True))
    else:
        rows = [
            _rows(factory, minutes, lots) for lots in (factory.books.values() if books is None else books)
        ]
        if not rows:
            raise InputError(
                f"{factory.name}: episodes need a demand table or past order books in orders/, "
                "and it has neither"
            )
        source, mix = _past_books(rows, roomy), [(r[0], r[4], 1.0) for book in rows for r in book]
    return _problem(factory, minutes, source, mix, shifts, roomy)


_NO_LOT = (0, 0, NEVER, 0, 0)


def _rows(factory: Factory, minutes: MinutesTable, lots: Sequence[Lot]) -> list[Any]:
    """Rows of a `Book`, in order of release."""
    steps = {(step.product, step.number): row for row, step in enumerate(factory.steps, 1)}
    rows = [
        (
            minutes.routes[lot.product][0] if lot.step is None else steps[lot.product, lot.step],
            lot.release,
            NEVER if lot.due is None else lot.due,
            row,
            minutes.block(lot.product, lot.units, lot.minutes),
        )
        for row, lot in enumerate(lots)
    ]
    return sorted(rows, key=lambda row: row[1:])


def _demand(factory: Factory, minutes: MinutesTable, demand: float, shifts: int, roomy: bool) -> DrawnDemand:
    rows = factory.demand
    lead = np.array([min(round(row.lead_shifts * factory.shift_minutes), limits.MINUTES) for row in rows])
    reach = lead if shifts < factory.shifts else np.ones_like(lead)  # how far past the horizon lots are due
    last = shifts + np.maximum(reach - 1, 0) // factory.shift_minutes
    mean = float(sum(row.lots_per_shift * demand * n for row, n in zip(rows, last, strict=True)))
    most = math.ceil(mean + 6 * math.sqrt(mean))
    if most > limits.LOTS or last.max() * len(rows) > 20 * limits.LOTS:
        raise InputError(
            f"{factory.name}: an episode of {shifts:,} shifts at demand {demand:g} could have {most:,} lots "
            f"of {len(rows):,} products, and the limit is {limits.LOTS:,} lots. "
            "Lower the demand or the shifts"
        )
    width, length = rounded(len(rows), "products", roomy), rounded(int(last.max()), "shifts", roomy)
    rate: Any = np.zeros((length, width), np.float32)
    for p, row in enumerate(rows):
        rate[: last[p], p] = row.lots_per_shift * demand
    return DrawnDemand(
        rate,
        padded([row.active for row in rows], width, dtype=np.float32),
        padded(lead, width),
        padded([minutes.routes[row.product][0] for row in rows], width),
        padded([minutes.block(row.product, row.units, {}) for row in rows], width),
        _lot_rows(most, roomy),
    )


def _past_books(books: list[list[Any]], roomy: bool) -> PastBooks:
    sizes: Any = np.array([len(book) for book in books], np.int32)
    pool = [row for book in books for row in book]
    count = rounded(len(books), "products", roomy)
    return PastBooks(
        table(Book, pool, rounded(len(pool) + 1, "lots", roomy)),
        padded(np.cumsum(sizes) - sizes, count),
        padded(sizes, count),
        np.int32(len(books)),  # type: ignore[arg-type]
        _lot_rows(int(sizes.max()), roomy),
    )


def _lot_rows(most: int, roomy: bool) -> Any:
    return np.arange(-1, rounded(most + 1, "lots", roomy) - 1, dtype=np.int32)


def _problem(
    factory: Factory, minutes: MinutesTable, source: Source, mix: list[Any], shifts: int, roomy: bool
) -> Problem:
    """`mix` holds the first step, block and weight of typical lots."""
    cells = minutes.cells()
    to_go = np.array([0, *(len(route) - i for route in minutes.routes.values() for i in range(len(route)))])
    step, block, weight = np.array(mix, float).reshape(-1, 3).T
    jobs = to_go[step.astype(int)]
    work = float(cells[block.astype(int) + jobs] @ weight)
    typical: Any = [np.float32(max(work / max(total, 1e-9), 1.0)) for total in (jobs @ weight, weight.sum())]
    orders = Orders(padded(cells, rounded(len(cells), "cells", roomy)), *typical)
    return Problem(build_plant(factory, minutes, orders, shifts, roomy), source)

"""A factory's arrays with the source of its episodes, made from its tables."""

import math
from collections.abc import Collection, Iterable, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import KeyPath, keystr

from jaxfab.common.errors import InputError
from jaxfab.floor.arrays import NEVER, FactoryArrays, LotArrays, ProcessingTimes
from jaxfab.floor.hours import WEEKS
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.releases import flowing_lots
from jaxfab.floor.timing import ProcessingTable
from jaxfab.model import Factory, Lot, limits
from jaxfab.model.calendar import Calendar
from jaxfab.model.factory import is_steady
from jaxfab.model.rows import WIP
from jaxfab.sim.encoding import build_arrays, rules_of
from jaxfab.sim.episodes import DrawnDemand, GivenBook, PastBooks, Source, Steady, Warmed
from jaxfab.xla.padding import Row, on_host, padded, rounded, table

ROOM = 6  # for the lots of a steady factory, over those that it would hold if none ever waited
LEAST_ROOM = 1024
_NO_LOT: Row = dict.fromkeys(LotArrays._fields, 0) | {"due": NEVER}
# The arrays whose padding is not 0, and those in which it counts on.
_FILLS = {
    "arrays.station_size": 1,
    "arrays.operation_size": 1,
    "arrays.tools.holders": -1,
    "arrays.tools.of_machine": -1,
    "arrays.hours.calendars.closes": limits.CLOCK,
}
_COUNTING = ("arrays.slots", "arrays.actions", "arrays.precedence.order", "source.rows")


class Instance(NamedTuple):
    arrays: FactoryArrays
    source: Source


def given_book(
    factory: Factory, lots: Sequence[Lot], *, bucketed: bool = True, rules: Collection[str] = ()
) -> Instance:
    """One order book, from the setups in `machines`, without breakdowns, until every lot is finished.

    The arrays have the `rules` even if they are unused, so as to match those of other factories.
    """
    minutes = ProcessingTable(factory)
    rows = _rows(factory, minutes, lots)
    source = GivenBook(_lot_table([_NO_LOT, *rows], len(rows) + 1, bucketed))
    in_order = [lots[int(row["row"])] for row in rows]
    return _instance(
        factory, minutes, source, factory.shifts, bucketed, {*rules, *rules_of(factory, lots)}, in_order
    )


def drawn_episodes(
    factory: Factory,
    demand: float,
    *,
    shifts: int | None = None,
    books: Iterable[Sequence[Lot]] | None = None,
    bucketed: bool = True,
    rules: Collection[str] = (),
) -> Instance:
    """Episodes drawn from `books`, else from the releases or the demand table, else from past books.

    Fewer `shifts` than the factory's are the first of a factory that goes on. Lots that are drawn from books
    wait for no others. `rules` are as in `given_book`.
    """
    shifts = factory.shifts if shifts is None else shifts
    if not 1 <= shifts * factory.shift_minutes <= limits.MINUTES:
        raise InputError(
            f"shifts is {shifts:,}: the horizon must be from 1 shift to {limits.MINUTES:,} minutes"
        )
    minutes = ProcessingTable(factory)
    source: DrawnDemand | PastBooks
    if is_steady(factory, books):
        lots, rules = factory.books.get(WIP, ()), {*rules, *rules_of(factory), "releases"}
        return _instance(
            factory,
            minutes,
            _steady(factory, minutes, lots, demand, bucketed),
            shifts,
            bucketed,
            rules,
            lots,
            demand,
        )
    if books is None and factory.demand:
        source = _demand(factory, minutes, demand, shifts, bucketed)
    else:
        rows = [
            _rows(factory, minutes, lots) for lots in (factory.books.values() if books is None else books)
        ]
        if not rows:
            raise InputError(
                f"{factory.name}: episodes need releases, a demand table or past order books in orders/, "
                "and it has none"
            )
        source = _past_books(rows, bucketed)
    return _instance(factory, minutes, source, shifts, bucketed, {*rules, *rules_of(factory)})


def padded_alike(instances: Sequence[Instance]) -> list[Instance]:
    """Instances with the same parts, each array as long as the longest of its kind."""
    slots = max(len(one.arrays.slots) for one in instances)
    actions = slots * max(len(one.arrays.actions) // len(one.arrays.slots) for one in instances)

    def alike(path: KeyPath, *leaves: np.ndarray) -> list[np.ndarray]:
        name = keystr(path, simple=True, separator=".")
        shape = (
            np.max([leaf.shape for leaf in leaves], 0).astype(int) if name != "arrays.actions" else [actions]
        )
        grown = [np.full(shape, _FILLS.get(name, 0), leaf.dtype) for leaf in leaves]
        for whole, leaf in zip(grown, leaves, strict=True):
            if name in _COUNTING:
                whole[:] = np.arange(len(whole)) + leaf.min()
            whole[tuple(map(slice, leaf.shape))] = leaf
        return grown

    lists = jax.tree.map_with_path(alike, *instances)
    return jax.tree.transpose(jax.tree.structure(instances[0]), None, lists)


def episode_jobs(instance: Instance) -> float:
    """The mean number of jobs in an episode, and at least 1."""
    source, to_go = instance.source, np.asarray(instance.arrays.steps.to_go)
    if isinstance(source, Steady | Warmed):
        arrays, releases = instance.arrays, instance.arrays.releases
        assert releases
        rates = np.asarray(releases.demand) / np.where(releases.every > 0, releases.every, np.inf)
        jobs = rates @ to_go[releases.first_step] * arrays.horizon
    elif isinstance(source, DrawnDemand):
        jobs = (np.asarray(source.rate).sum(0) * source.active * to_go[source.first_step]).sum()
    elif isinstance(source, GivenBook):
        jobs = to_go[source.book.step].sum()
    else:
        jobs = to_go[source.pool.step].sum() / source.book_count
    return max(float(jobs), 1.0)


def _rows(factory: Factory, minutes: ProcessingTable, lots: Sequence[Lot]) -> list[Row]:
    """Rows of `LotArrays`, in order of release."""
    steps = factory.step_rows
    rows: list[Row] = [
        {
            "step": minutes.routes[lot.product][0] if lot.step is None else steps[lot.product, lot.step],
            "release": lot.release,
            "due": NEVER if lot.due is None else lot.due,
            "row": row,
            "block": minutes.block_of(lot),
            "importance": lot.importance,
        }
        for row, lot in enumerate(lots)
    ]
    return sorted(rows, key=itemgetter("release", "due", "row"))


def _demand(
    factory: Factory, minutes: ProcessingTable, demand: float, shifts: int, bucketed: bool
) -> DrawnDemand:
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
    width, length = rounded(len(rows), "products", bucketed), rounded(int(last.max()), "shifts", bucketed)
    rate = np.zeros((length, width), np.float32)
    for p, row in enumerate(rows):
        rate[: last[p], p] = row.lots_per_shift * demand
    return DrawnDemand(
        rate=on_host(rate, np.float32),
        active=padded([row.active for row in rows], width, dtype=np.float32),
        lead=padded(lead, width),
        first_step=padded([minutes.routes[row.product][0] for row in rows], width),
        block=padded([minutes.block(row.product, row.units, {}) for row in rows], width),
        rows=_lot_rows(most, bucketed),
    )


def _steady(
    factory: Factory, minutes: ProcessingTable, lots: Sequence[Lot], demand: float, bucketed: bool
) -> Steady:
    """Lots of the book that wait for others do not here."""
    pace = len(factory.machines) / max(sum(_open_share(calendar) for calendar in factory.calendars), 1e-3)
    for row in factory.releases:
        minutes.block(row.product, row.units, {})
    flowing = demand * pace * flowing_lots(factory)
    room = min(
        max(math.ceil(ROOM * flowing), len(lots) + math.ceil(ROOM * flowing) // 2, 2 * len(lots), LEAST_ROOM),
        limits.LOTS,
    )
    book = _lot_table([_NO_LOT, *_rows(factory, minutes, lots)], max(room, len(lots)) + 1, bucketed)
    return Steady(book=book, rows=on_host(np.arange(-1, len(book.step) - 1)))


def _open_share(calendar: Calendar) -> float:
    return calendar.open_before(WEEKS) / WEEKS


def _past_books(books: list[list[Row]], bucketed: bool) -> PastBooks:
    sizes = np.array([len(book) for book in books], np.int32)
    pool = [row for book in books for row in book]
    count = rounded(len(books), "products", bucketed)
    return PastBooks(
        pool=_lot_table(pool, len(pool) + 1, bucketed),
        first=padded(np.cumsum(sizes) - sizes, count),
        size=padded(sizes, count),
        book_count=on_host(len(books)),
        rows=_lot_rows(int(sizes.max()), bucketed),
    )


def _lot_table(rows: Sequence[Row], count: int, bucketed: bool) -> LotArrays:
    return table(LotArrays, rows, rounded(count, "lots", bucketed), floats=("importance",))


def _lot_rows(most: int, bucketed: bool) -> Array:
    return on_host(np.arange(-1, rounded(most + 1, "lots", bucketed) - 1))


def _instance(
    factory: Factory,
    minutes: ProcessingTable,
    source: GivenBook | DrawnDemand | PastBooks | Steady,
    shifts: int,
    bucketed: bool,
    rules: Collection[str],
    lots: Sequence[Lot] = (),
    demand: float = 1,
) -> Instance:
    cells, mix = minutes.cells(), _lot_mix(factory, minutes, source)
    steps = [(product, row) for product, route in minutes.routes.items() for row in route]
    to_go = np.array([0, *(minutes.routes[product][-1] + 1 - row for product, row in steps)])
    column = np.array([0, *(minutes.work_column(product, row) for product, row in steps)])
    work = float(cells[mix.block + column[mix.step]] @ mix.lots)
    times = ProcessingTimes(
        minutes=padded(cells, rounded(len(cells), "cells", bucketed)),
        typical_job=on_host(max(work / max(to_go[mix.step] @ mix.lots, 1e-9), 1.0), np.float32),
        typical_route=on_host(max(work / max(mix.lots.sum(), 1e-9), 1.0), np.float32),
    )
    rows = len(source.book.step if isinstance(source, GivenBook) else source.rows)
    numbering = Numbering(factory, bucketed, drawn=not isinstance(source, GivenBook))
    return Instance(build_arrays(numbering, minutes, times, shifts, rules, lots, rows, demand), source)


class _LotMix(NamedTuple):
    """The kinds of lot that a source's episodes have."""

    step: np.ndarray  # (kinds,) at which it starts
    block: np.ndarray  # (kinds,)
    lots: np.ndarray  # (kinds,) in proportion to how many


def _lot_mix(
    factory: Factory, minutes: ProcessingTable, source: GivenBook | DrawnDemand | PastBooks | Steady
) -> _LotMix:
    if isinstance(source, Steady):
        return _LotMix(
            step=np.array([minutes.routes[row.product][0] for row in factory.releases]),
            block=np.array([minutes.block(row.product, row.units, {}) for row in factory.releases]),
            lots=np.array([1 / row.every_minutes for row in factory.releases]),
        )
    if isinstance(source, DrawnDemand):
        step, block, lots = source.first_step, source.block, source.rate[0] * source.active
    else:
        book = source.book if isinstance(source, GivenBook) else source.pool
        step, block, lots = book.step, book.block, book.step > 0
    return _LotMix(step=np.asarray(step), block=np.asarray(block), lots=np.asarray(lots, float))

"""Fit a synthetic factory's demand and due times to what its floor can do, and let lots wait for others."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from random import Random

from jaxfab.factory.generator.books import draw_book
from jaxfab.factory.generator.plant.workload import Workload
from jaxfab.factory.model import Factory, Lot
from jaxfab.factory.model.clock import DAY

_BOOKS, _LOTS_A_BOOK = 3, 300
# So that the best plain rule leaves some lots late, but not most.
_LOAD, _LEAD, _REACH = (0.8, 0.95), (1.5, 1.9), (0.7, 0.9)


def with_fitting_orders(rng: Random, factory: Factory) -> Factory:
    work = Workload(factory)
    return _fit_demand(rng, factory, work) if factory.demand else _fit_books(rng, factory, work)


def _fit_demand(rng: Random, factory: Factory, work: Workload) -> Factory:
    """The horizon keeps its number of lots, unless it would be shorter than three lead times."""
    rate, slack = rng.uniform(*_LOAD) * factory.horizon / work.peak(), rng.uniform(*_LEAD)
    demand = []
    for row in factory.demand:
        on_machines, lags = work.passage(Lot("", row.product, row.units))
        lead = slack * rng.uniform(0.85, 1.15) * on_machines + lags + DAY * bool(factory.calendar)
        lots, lead = float(f"{row.lots_per_shift * rate:.4g}"), round(lead / factory.shift_minutes, 2)
        demand.append(replace(row, lots_per_shift=lots, lead_shifts=lead))
    shifts = max(factory.shifts / rate, 3 * max(row.lead_shifts for row in demand))
    return replace(factory, demand=demand, shifts=math.ceil(shifts), books={})


def _fit_books(rng: Random, factory: Factory, work: Workload) -> Factory:
    """Releases and due times keep their order. A small book may be over before the first weekend."""
    share = min(work.open_shares)
    calendar = factory.calendars[work.open_shares.index(share)]
    span, reach = work.peak(), rng.uniform(*_REACH)

    def minute(clock_minutes: float) -> int:
        return calendar.advance(0, math.ceil(clock_minutes * share))

    books, horizon = {}, 0.0
    for name, lots in factory.books.items():
        last, fitted = max(lot.due or 1 for lot in lots), []
        for lot in lots:
            on_machines, lags = work.passage(lot)
            waits = min(1, 0.22 * len(factory.steps_left(lot)))  # a long route meets more queues
            release = span * reach * lot.release / last
            due = lot.due and minute(
                max(span * reach * lot.due / last + waits * on_machines, release + 1.3 * on_machines)
            ) + round(lags)
            fitted.append(replace(lot, release=minute(release), due=due))
            horizon = max(horizon, minute(1.3 * (span + on_machines)) + lags)
        books[name] = fitted
    return replace(factory, books=books, shifts=math.ceil(horizon / factory.shift_minutes))


def with_assemblies(rng: Random, factory: Factory) -> Factory:
    work = Workload(factory)
    books = factory.books
    if factory.demand:
        leads = math.ceil(2 * max(row.lead_shifts for row in factory.demand))
        shifts = min(factory.shifts, max(leads, math.ceil(factory.shifts * _LOTS_A_BOOK / work.lots)))
        factory = replace(factory, shifts=shifts)
        drawn = (draw_book(factory, rng.getrandbits(32)) for _ in range(10 * _BOOKS))
        books = dict(zip((f"book-{b + 1}" for b in range(_BOOKS)), filter(None, drawn), strict=False))
    return replace(factory, demand=(), books={name: _linked(rng, lots, work) for name, lots in books.items()})


def _linked(rng: Random, lots: Sequence[Lot], work: Workload) -> list[Lot]:
    """Some lots wait for up to three others that are due just early enough, or else for the first."""
    share = rng.uniform(0.2, 0.4)
    parts = sorted(rng.sample(lots, len(lots)), key=_due)
    linked = {}
    for lot in [lot for lot in reversed(parts) if lot.step is None and rng.random() < share]:
        on_machines, lags = work.passage(lot)
        lead = math.ceil(1.2 * on_machines + lags)
        if lot.due is None:
            early = parts.index(lot) if lot in parts else 0
        else:
            early = bisect_left(parts, lot.due - lead, key=_due) or min(
                1, bisect_left(parts, lot.due, key=_due)
            )
        chosen = slice(max(0, early - rng.randint(1, 3)), early)
        due = lot.due and max([lot.due, *(_due(part) + lead for part in parts[chosen])])
        linked[lot.name] = replace(lot, due=due, after=[part.name for part in parts[chosen]])
        del parts[chosen]
    return [linked.get(lot.name, lot) for lot in lots]


def _due(lot: Lot) -> int:
    return lot.due or 0

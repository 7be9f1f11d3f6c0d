"""Steady release. A finished lot is added to running sums, and a later one takes its row.

Free rows form a list through `lots.after`, the longest free first. So a short episode uses none twice.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor import chance, events
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.state import GONE, ReleaseState, State
from jaxfab.floor.timing import ProcessingTable, set_deadline, slack, time_to_finish
from jaxfab.floor.totals import CURVE, LotSums, count_step, curve_place, lot_sums
from jaxfab.model import Factory, Lot, limits
from jaxfab.model.rows import fastest_minutes
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import add, get, loop, put, size, uniform, when, write

_GAP = -7  # what is drawn: see `chance.py`
_BEND = 8.0  # of a lot's chance, where its slack just covers its waiting


class Releases(NamedTuple):
    """R streams of lots."""

    every: Array  # (R,) minutes, at a demand of 1
    random: Array  # (R,) whether the gaps are exponential
    first_step: Array  # (R,)
    block: Array  # (R,)
    importance: Array  # (R,)
    lead: Array  # (R,) minutes, or NEVER
    lot_class: Array  # (R,)
    product_class: Array  # (S,) of a lot that was there at minute 0
    endless: Array  # (S,) whether a stream has its product
    stream_count: Array  # ()
    first_row: Array  # () the lots that were there at minute 0. A stream's lots are numbered on from it
    demand: Array  # () multiplies the rates
    flowing: Array  # () lots in process at a demand of 1, if none waited and no machine closed


def encode(numbering: Numbering, minutes: ProcessingTable, demand: float, first_row: int) -> Releases:
    factory, rows = numbering.factory, numbering.factory.releases
    classes, products = {name: i for i, name in enumerate(factory.classes)}, {row.product for row in rows}

    def column(values: list[float], dtype: type = np.int32) -> Array:
        return numbering.column("products", values, dtype=dtype)

    return Releases(
        every=column([row.every_minutes for row in rows], np.float32),
        random=column([row.arrivals == "random" for row in rows]),
        first_step=column([minutes.routes[row.product][0] for row in rows]),
        block=column([minutes.block(row.product, row.units, {}) for row in rows]),
        importance=column([row.importance for row in rows], np.float32),
        lead=column([NEVER if row.lead_minutes is None else row.lead_minutes for row in rows]),
        lot_class=column([classes[row.lot_class or row.product] for row in rows]),
        product_class=numbering.column("steps", [classes[step.product] for step in factory.steps]),
        endless=numbering.column("steps", [step.product in products for step in factory.steps]),
        stream_count=on_host(len(rows)),
        first_row=on_host(first_row),
        demand=on_host(demand, np.float32),
        flowing=on_host(flowing_lots(factory), np.float32),
    )


def flowing_lots(factory: Factory) -> float:
    """See `Releases.flowing`. By Little's law."""
    return sum(
        (fastest_minutes(Lot("", row.product, row.units), step) + step.least_lag) / row.every_minutes
        for row in factory.releases
        for step in factory.route_of[row.product]
    )


def waiting_ratio(arrays: FactoryArrays, state: State) -> Array:
    """The open minutes that lots now wait for each minute of their routes, by the same law."""
    releases = _both(arrays, state)[0]
    flowing = releases.demand * releases.flowing * arrays.pace
    return jnp.clip(state.totals.lots_left / (flowing + 1e-3) - 1, 0, 10)


def chance_on_time(arrays: FactoryArrays, state: State, slack: Array, to_finish: Array) -> Array:
    """Roughly, for lots of any shape. It falls as their slack runs below the waiting ahead of them."""
    covered = slack / (waiting_ratio(arrays, state) * to_finish + arrays.times.typical_job)
    return jnp.maximum(1 - jax.nn.softplus(_BEND * (1 - covered)) / _BEND, 0)


def spare(arrays: FactoryArrays, state: State, lot: Array) -> Array:
    """A waiting lot's slack, less the waiting ahead. Without a due time, its lead on the floor's pace."""
    if not arrays.releases:
        return jnp.float32(0)
    step, ratio = get(state.lots.step, lot), waiting_ratio(arrays, state)
    ahead, whole = (time_to_finish(arrays, state, lot, x) for x in (step, get(state.book.step, lot)))
    lead = (1 + ratio) * (whole - ahead) - (state.now - get(state.book.release, lot)) / arrays.pace
    dated = slack(arrays, state, lot, step, state.now) - ratio * ahead
    return jnp.where(get(state.book.due, lot) < NEVER, dated, lead)


def class_rows(arrays: FactoryArrays) -> int:
    """Room for every class."""
    return size(arrays.steps.setup) + (size(arrays.releases.every) if arrays.releases else 0)


def at_minute_0(arrays: FactoryArrays) -> ReleaseState:
    assert arrays.releases
    sums, zero = jnp.zeros(class_rows(arrays) * len(LotSums._fields), jnp.float32), jnp.int32(0)
    return ReleaseState(
        released=jnp.zeros_like(arrays.releases.random),
        fraction=jnp.zeros_like(arrays.releases.every),
        first_free=zero,
        last_free=zero,
        sums=sums,
        errors=sums,
        flow=jnp.zeros(CURVE + 1, jnp.int32),
        last_finish=zero,
    )


def _both(arrays: FactoryArrays, state: State) -> tuple[Releases, ReleaseState]:
    assert arrays.releases and state.releases
    return arrays.releases, state.releases


def begin(arrays: FactoryArrays, state: State) -> State:
    """List the free rows, and time each stream's first lot."""
    if not arrays.releases:
        return state

    def first(stream: Array, state: State) -> State:
        return _time_next(arrays, state, stream, get(_both(arrays, state)[0].random, stream) > 0)

    def offer(lot: Array, state: State) -> State:
        return when(get(state.book.step, lot) == 0, lambda state: _free(arrays, state, lot), state)

    state = loop(1, size(state.book.step), offer, state._replace(active_until=jnp.int32(NEVER)))
    return loop(0, arrays.releases.stream_count * (arrays.releases.demand > 0), first, state)


def _time_next(
    arrays: FactoryArrays, state: State, stream: Array, later: Array | bool, least: int = 0
) -> State:
    releases, own = _both(arrays, state)
    luck = -jnp.log(uniform(state.seed, _GAP, stream, get(own.released, stream)))
    gap = (
        later
        * get(releases.every, stream)
        / releases.demand
        * jnp.where(get(releases.random, stream) > 0, luck, 1)
    )
    gap = jnp.minimum(gap + (least or get(own.fraction, stream)), limits.MINUTES + 1)
    whole = jnp.floor(gap + 1e-4)  # so that thirds add up to a whole

    def set_time(state: State) -> State:
        state = state._replace(releases=write(_both(arrays, state)[1], stream, fraction=gap - whole))
        return events.set_time(
            arrays, state, events.first_release(arrays) + stream, state.now + whole.astype(jnp.int32)
        )

    # Always taken: the branch puts the writes after the reads, so that XLA does not copy the arrays.
    return when(whole >= 0, set_time, state)


def redraw(arrays: FactoryArrays, state: State, stream: Array) -> State:
    """A random stream's next lot. This minute's have been."""
    releases = _both(arrays, state)[0]
    wanted = (get(releases.random, stream) > 0) & (releases.demand > 0)
    return when(wanted, lambda state: _time_next(arrays, state, stream, True, least=1), state)


def release(arrays: FactoryArrays, state: State, stream: Array) -> State:
    """The stream's next lot. If no row is free, the episode ends here."""
    releases, own = _both(arrays, state)
    lot, first = own.first_free, get(releases.first_step, stream)

    def admit(state: State) -> State:
        own, luck = _both(arrays, state)[1], state.chance
        assert luck and arrays.chance
        words = size(arrays.chance.words)
        book = write(
            state.book,
            lot,
            step=first,
            release=state.now,
            due=jnp.minimum(state.now + get(releases.lead, stream), NEVER),
            row=releases.first_row + get(own.released, stream) * releases.stream_count + stream,
            block=get(releases.block, stream),
            importance=get(releases.importance, stream),
        )
        gone_back = loop(lot * words, (lot + 1) * words, lambda word, x: put(x, word, 0), luck.gone_back)
        state = state._replace(
            book=book,
            lots=write(state.lots, lot, step=first, arrival=state.now, job_end=0),
            chance=write(luck._replace(gone_back=gone_back), lot, lag=0, qualification=-1, passes=0),
            releases=own._replace(first_free=get(state.lots.after, lot)),
            totals=state.totals._replace(lots_left=state.totals.lots_left + 1),
            deadlines=state.deadlines and write(state.deadlines, lot, due=get(book.due, lot)),
        )
        stop = first + get(arrays.steps.to_go, first)
        state = loop(first, stop, lambda step, state: count_step(arrays, state, lot, step, 1), state)
        return chance.expect(arrays, set_deadline(arrays, state, lot, first), lot, state.now)

    state = when(lot > 0, admit, state)
    state = state._replace(
        releases=add(_both(arrays, state)[1], stream, released=1),
        overflow=state.overflow | (lot == 0),
        stop=jnp.where(lot > 0, state.stop, state.now),
    )
    return _time_next(arrays, state, stream, True)


def class_of(arrays: FactoryArrays, row: Array, step: Array) -> Array:
    """Of the lots with those cells of the book."""
    if not (releases := arrays.releases):
        return arrays.steps.product[step]
    stream = (row - releases.first_row) % releases.stream_count
    if jnp.ndim(row):
        return jnp.where(row < releases.first_row, releases.product_class[step], releases.lot_class[stream])
    return jnp.where(
        row < releases.first_row, get(releases.product_class, step), get(releases.lot_class, stream)
    )


def depart(arrays: FactoryArrays, state: State, lot: Array) -> State:
    """The lot has just finished."""
    if not arrays.releases:
        return state
    own, book, width = _both(arrays, state)[1], state.book, len(LotSums._fields)
    released, due, importance = (get(x, lot) for x in (book.release, book.due, book.importance))
    sums = lot_sums(arrays, state, released, due, importance, state.now, jnp.bool_(True))
    first = width * class_of(arrays, get(book.row, lot), get(book.step, lot))
    terms = jnp.stack(sums)

    def count(column: Array, own: ReleaseState) -> ReleaseState:
        """By Kahan's sum, since a year of lots is too many for single precision."""
        before, term = get(own.sums, first + column), get(terms, column) - get(own.errors, first + column)
        after = before + term
        error = (after - before) - term
        return when(
            jnp.isfinite(error + after), lambda x: write(x, first + column, sums=after, errors=error), own
        )

    own = add(
        add(loop(0, width, count, own), curve_place(arrays, released), flow=1),
        curve_place(arrays, state.now),
        flow=-1,
    )
    assert state.chance
    state = state._replace(
        releases=own._replace(last_finish=jnp.where(sums.counted > 0, state.now, own.last_finish)),
        chance=write(state.chance, lot, lag=GONE),
    )
    return _free(arrays, state, lot)


def _free(arrays: FactoryArrays, state: State, lot: Array) -> State:
    own = _both(arrays, state)[1]
    last = jnp.where(own.first_free > 0, own.last_free, lot)
    return state._replace(
        lots=write(write(state.lots, last, after=lot), lot, after=0),
        releases=own._replace(first_free=jnp.where(own.first_free > 0, own.first_free, lot), last_free=lot),
    )

"""Draw afresh what a state holds of the future: the lots yet to be released, failures, and chance."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.floor import chance, downtime, events, failures, queues, releases
from jaxfab.floor.arrays import NEVER, FactoryArrays, LotArrays
from jaxfab.floor.state import GONE, State
from jaxfab.floor.timing import fastest, work_ahead
from jaxfab.floor.totals import share_out
from jaxfab.sim import turns
from jaxfab.sim.episodes import DrawnDemand, GivenBook, Source, Steady, Warmed, draw
from jaxfab.sim.reset import admit
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import add, get, loop, when, while_loop, write

Change = Callable[[FactoryArrays, State, Array], State]


def redraw(arrays: FactoryArrays, source: Source, state: State, key: Array) -> State:
    """The same past and present with another future. An ended episode, or a given book, has none to draw."""
    if isinstance(source, GivenBook):
        return state
    assert not isinstance(source, Warmed)
    if isinstance(source, Steady):
        after = kernel(_other_luck)(arrays, state._replace(seed=draw(arrays, source, key).seed))
        return jax.tree.map(lambda old, fresh: jnp.where(state.done, old, fresh), state, after)
    kept = (state.book.step > 0) & (state.book.release <= state.now)
    if isinstance(source, DrawnDemand):
        source = _still_to_come(arrays, source, state, kept)
    episode = draw(arrays, source, key)
    drawn = episode.book
    # The n-th new lot takes the n-th row that no released lot has.
    new, free = (drawn.step > 0) & (drawn.release > state.now), ~kept & (source.rows >= 0)
    places = jnp.searchsorted(jnp.cumsum(new), jnp.cumsum(free))
    book = jax.tree.map(lambda old, column: jnp.where(free, column[places], old), state.book, drawn)
    book = book._replace(step=jnp.where(free & (places == len(new)), 0, book.step), row=state.book.row)
    arrival = state.lots.arrival
    if state.chance:
        true = state.events.minute[events.first_arrival(arrays) : events.first_turn(arrays)]
        arrival = jnp.where(true < NEVER, true, arrival)
    busy_until = (kept * arrival).max()
    known = state.known and state.known._replace(last_release=state.now)
    present = state._replace(seed=episode.seed, active_until=busy_until, known=known)
    after = kernel(_exchange)(arrays, present, book)
    after = after._replace(overflow=state.overflow | episode.overflow | (new.sum() > free.sum()))
    return jax.tree.map(lambda old, fresh: jnp.where(state.done, old, fresh), state, after)


def _still_to_come(arrays: FactoryArrays, source: DrawnDemand, state: State, kept: Array) -> DrawnDemand:
    """The demand after this minute. A product that has had no lot yet is less likely to be ordered at all."""
    due = (jnp.arange(len(source.rate))[:, None] + 1) * arrays.shift
    past = due - source.lead <= state.now
    seen = (kept[:, None] & (state.book.block[:, None] == source.block)).any(0)
    unlucky = source.active * jnp.exp(-(source.rate * past).sum(0))
    active = jnp.where(seen, 1, unlucky / (unlucky + (1 - source.active) + 1e-30))
    return source._replace(rate=source.rate * ~past, active=active)


def _exchange(arrays: FactoryArrays, state: State, book: LotArrays) -> State:
    def each_future_lot(lots: LotArrays, change: Change, state: State) -> State:
        def one(lot: Array, state: State) -> State:
            future = (get(lots.step, lot) > 0) & (get(lots.release, lot) > state.now)
            return when(future, lambda state: change(arrays, state, lot), state)

        return loop(1, len(lots.step), one, state)

    state = each_future_lot(state.book, _withdraw, state)
    return _other_luck(arrays, each_future_lot(book, _release_later, state._replace(book=book)))


def _other_luck(arrays: FactoryArrays, state: State) -> State:
    """Draw again, from the state's seed, what is timed already."""

    def fail_anew(machine: Array, state: State) -> State:
        # This minute's failures have been.
        state = state._replace(machines=write(state.machines, machine, failure_fraction=1))
        return failures.time_next(arrays, state, machine)

    if arrays.chance:
        state = loop(0, arrays.machine_count, lambda m, x: downtime.redraw(arrays, x, m), state)
        state = loop(0, arrays.machine_count, lambda m, x: chance.redraw_job(arrays, x, m), state)
        state = loop(1, len(arrays.chance.lots), lambda lot, x: chance.redraw_lag(arrays, x, lot), state)
    if arrays.releases:
        state = loop(0, arrays.releases.stream_count, lambda row, x: releases.redraw(arrays, x, row), state)
    if arrays.failures:
        state = loop(0, arrays.machine_count, fail_anew, state)
    # Whether the machine at turn may wait depends on the lots to come.
    return turns.reopen_turn(arrays, state)


def _withdraw(arrays: FactoryArrays, state: State, lot: Array) -> State:
    step, behind = get(state.book.step, lot), get(state.lots.after, lot)

    def announce(state: State) -> State:
        state = state._replace(queues=write(state.queues, step, pending=behind))
        return events.set_time(
            arrays, state, events.first_arrival(arrays) + step, get(state.lots.arrival, behind)
        )

    def forget(carry: tuple[Array, State]) -> tuple[Array, State]:
        step, state = carry
        work = fastest(arrays, state, lot, step)
        totals = state.totals._replace(steps=add(state.totals.steps, step, left=-1, work_left=-work))
        return get(arrays.steps.following, step), state._replace(totals=totals)

    if state.chance:
        state = queues.withdraw(state._replace(chance=write(state.chance, lot, lag=GONE)), lot, step)
        state = events.set_time(arrays, state, events.first_arrival(arrays) + lot, NEVER)
    else:
        state = queues.dequeue(when(get(state.queues.pending, step) == lot, announce, state), lot, step)
        state = state._replace(queues=add(state.queues, step, waiting=1))  # it was not among those that wait
    state = while_loop(lambda carry: carry[0] > 0, forget, (step, _load(arrays, state, lot, -1)))[1]
    return state._replace(
        lots=write(state.lots, lot, step=0, arrival=NEVER),
        totals=state.totals._replace(
            work_left=state.totals.work_left - work_ahead(arrays, state, lot, step),
            lots_left=state.totals.lots_left - 1,
        ),
    )


def _release_later(arrays: FactoryArrays, state: State, lot: Array) -> State:
    lots = write(state.lots, lot, step=get(state.book.step, lot), arrival=get(state.book.release, lot))
    return _load(arrays, admit(arrays, state._replace(lots=lots), lot), lot, 1)


def _load(arrays: FactoryArrays, state: State, lot: Array, sign: int) -> State:
    """Add the lot's work to the stations' loads, or take it away."""

    def one(carry: tuple[Array, State]) -> tuple[Array, State]:
        step, state = carry
        work = sign * fastest(arrays, state, lot, step)
        return get(arrays.steps.following, step), share_out(arrays, state, step, load=work)

    return while_loop(lambda carry: carry[0] > 0, one, (get(state.book.step, lot), state))[1]

"""Without foresight, a lot counts in nothing that a policy sees until it is released."""

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import Known, State
from jaxfab.floor.timing import fastest, time_to_finish
from jaxfab.xla.scalar import add, get, loop, put, when, while_loop


def at_minute_0(arrays: FactoryArrays) -> Known:
    steps, zero = arrays.steps.setup, jnp.float32(0)
    return Known(
        left=jnp.zeros_like(steps),
        work_left=jnp.zeros(steps.shape, jnp.float32),
        load=jnp.zeros(arrays.station_size.shape, jnp.float32),
        all_work_left=zero,
        lots_left=jnp.int32(0),
        makespan_bound=zero,
        last_release=jnp.int32(0),
    )


def is_known(state: State, lot: Array) -> Array | bool:
    return get(state.book.release, lot) <= state.now if state.known else True


def as_known(state: State) -> State:
    """For an observation to read its totals from."""
    known, totals = state.known, state.totals
    if not known:
        return state
    totals = totals._replace(
        steps=totals.steps._replace(left=known.left, work_left=known.work_left),
        stations=totals.stations._replace(load=known.load),
        work_left=known.all_work_left,
        lots_left=known.lots_left,
        makespan_bound=known.makespan_bound,
    )
    return state._replace(totals=totals)


def count_known(
    arrays: FactoryArrays, state: State, lot: Array, step: Array, sign: int, bounds: bool = False
) -> State:
    """The lot has that step to do, or with -1 no longer. With `bounds`, that may delay the makespan."""
    if not state.known:
        return state
    work, first = sign * fastest(arrays, state, lot, step).astype(jnp.float32), get(arrays.steps.shares, step)

    def share(row: Array, known: Known) -> Known:
        station = get(arrays.shares.station, row)
        load = put(known.load, station, get(known.load, station) + work * get(arrays.shares.weight, row))
        bound = jnp.maximum(known.makespan_bound, bounds * (state.now / arrays.pace + get(load, station)))
        return known._replace(load=load, makespan_bound=bound)

    known = add(state.known, step, left=sign, work_left=work)._replace(
        all_work_left=state.known.all_work_left + work,
        lots_left=state.known.lots_left + sign * (get(arrays.steps.following, step) == 0),
    )
    return state._replace(known=loop(first, first + get(arrays.steps.share_count, step), share, known))


def count_release(arrays: FactoryArrays, state: State, lot: Array, wanted: Array) -> State:
    """If `wanted`, the lot has reached its first queue."""
    if not state.known:
        return state
    first = get(state.book.step, lot)

    def one(carry: tuple[Array, State]) -> tuple[Array, State]:
        step, state = carry
        return get(arrays.steps.following, step), count_known(arrays, state, lot, step, 1, bounds=True)

    def count(state: State) -> State:
        state = while_loop(lambda carry: carry[0] > 0, one, (first, state))[1]
        assert state.known
        finish = get(state.book.release, lot) / arrays.pace + time_to_finish(arrays, state, lot, first)
        bound = jnp.maximum(state.known.makespan_bound, finish)
        return state._replace(known=state.known._replace(makespan_bound=bound))

    return when(wanted, count, state)

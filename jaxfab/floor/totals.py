"""Keep `Totals` in step with the floor."""

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State, StationTotals
from jaxfab.floor.timing import fastest, lateness
from jaxfab.xla.scalar import add, get, loop


def share_out(arrays: FactoryArrays, state: State, step: Array, **minutes: Array) -> State:
    """Add minutes of a step to columns of its stations' totals."""

    def one(share: Array, stations: StationTotals) -> StationTotals:
        weight = get(arrays.shares.weight, share)
        return add(stations, get(arrays.shares.station, share), **{k: v * weight for k, v in minutes.items()})

    first = get(arrays.steps.shares, step)
    stations = loop(first, first + get(arrays.steps.share_count, step), one, state.totals.stations)
    return state._replace(totals=state.totals._replace(stations=stations))


def count_arrival(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> State:
    work = fastest(arrays, state, lot, step).astype(jnp.float32)
    from_upstream = get(state.book.step, lot) != step
    steps = add(state.totals.steps, step, work=work, coming=-from_upstream.astype(jnp.int32))
    state = state._replace(
        totals=state.totals._replace(steps=steps), queues=add(state.queues, step, waiting=1)
    )
    return share_out(arrays, state, step, backlog=work)


def count_batch(state: State, busy: Array) -> State:
    """Count what the lots of a batch share. `busy` is its open minutes before the horizon."""
    totals = state.totals._replace(
        conversions=state.totals.conversions + (state.started.conversion > 0),
        busy=state.totals.busy + jnp.maximum(busy, 0),
    )
    return state._replace(totals=totals)


def count_job(arrays: FactoryArrays, state: State) -> State:
    job, totals = state.started, state.totals
    work = fastest(arrays, state, job.lot, job.step).astype(jnp.float32)
    following = get(arrays.steps.following, job.step)
    late = lateness(job.ready, get(state.book.due, job.lot)) > 0
    steps = add(totals.steps, job.step, work=-work, left=-1, work_left=-work, late=late)
    totals = totals._replace(
        steps=add(steps, following, coming=following > 0),
        work_left=totals.work_left - work,
        lots_left=totals.lots_left - (following == 0),
        jobs=totals.jobs + 1,
    )
    return share_out(arrays, state._replace(totals=totals), job.step, backlog=-work, load=-work)

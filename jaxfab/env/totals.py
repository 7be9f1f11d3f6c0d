"""Keep `Totals` in step with the floor."""

import jax.numpy as jnp
from jax import Array

from jaxfab.env.plant import Plant
from jaxfab.env.scalar import add, get, loop
from jaxfab.env.state import State, StationTotals


def work_ahead(plant: Plant, state: State, lot: Array, step: Array) -> Array:
    """The lot's minutes from `step` to the end of its route, each step on its fastest machine."""
    return get(plant.orders.minutes, get(state.book.block, lot) + get(plant.steps.to_go, step))


def fastest(plant: Plant, state: State, lot: Array, step: Array) -> Array:
    """The lot's minutes at `step` on the fastest machine."""
    cell = get(state.book.block, lot) + get(plant.steps.to_go, step)
    return get(plant.orders.minutes, cell) - get(plant.orders.minutes, cell - 1)


def share_out(plant: Plant, state: State, step: Array, **minutes: Array) -> State:
    """Add minutes of a step to columns of its stations' totals."""

    def one(share: Array, stations: StationTotals) -> StationTotals:
        weight = get(plant.shares.weight, share)
        return add(stations, get(plant.shares.station, share), **{k: v * weight for k, v in minutes.items()})

    first = get(plant.steps.shares, step)
    stations = loop(first, first + get(plant.steps.share_count, step), one, state.totals.stations)
    return state._replace(totals=state.totals._replace(stations=stations))


def count_arrival(plant: Plant, state: State, lot: Array, step: Array) -> State:
    work = fastest(plant, state, lot, step).astype(jnp.float32)
    from_upstream = get(state.book.step, lot) != step
    steps = add(state.totals.steps, step, work=work, coming=-from_upstream.astype(jnp.int32))
    state = state._replace(
        totals=state.totals._replace(steps=steps), queues=add(state.queues, step, waiting=1)
    )
    return share_out(plant, state, step, backlog=work)


def count_job(plant: Plant, state: State) -> State:
    job, totals = state.started, state.totals
    work = fastest(plant, state, job.lot, job.step).astype(jnp.float32)
    following = get(plant.steps.following, job.step)
    late = job.end > get(state.book.due, job.lot)
    steps = add(totals.steps, job.step, work=-work, left=-1, work_left=-work, late=late)
    totals = totals._replace(
        steps=add(steps, following, coming=following > 0),
        work_left=totals.work_left - work,
        lots_left=totals.lots_left - (following == 0),
        jobs=totals.jobs + 1,
        conversions=totals.conversions + (job.conversion > 0),
        busy=totals.busy + jnp.maximum(jnp.minimum(job.end, plant.horizon) - state.now, 0),
    )
    return share_out(plant, state._replace(totals=totals), job.step, backlog=-work, load=-work)

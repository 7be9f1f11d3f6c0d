"""Keep `Totals` in step with the floor."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.foresight import count_known, count_release
from jaxfab.floor.hours import open_before
from jaxfab.floor.state import CONVERTING, PROCESSING, USES, Hours, State, StationTotals
from jaxfab.floor.timing import fastest, lateness
from jaxfab.xla.scalar import Index, add, get, loop, put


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
    steps = add(state.totals.steps, step, work=work)
    if not state.chance:  # where it was expected at this very step
        new = get(state.book.step, lot) == step
        steps = add(steps, step, coming=-(~new).astype(jnp.int32))
        state = count_release(arrays, state, lot, new)
    state = state._replace(
        totals=state.totals._replace(steps=steps), queues=add(state.queues, step, waiting=1)
    )
    return share_out(arrays, state, step, backlog=work)


def count_step(arrays: FactoryArrays, state: State, lot: Array, step: Array, sign: int) -> State:
    """The lot has that step to do, or with -1 no longer."""
    work, totals = sign * fastest(arrays, state, lot, step).astype(jnp.float32), state.totals
    totals = totals._replace(
        steps=add(totals.steps, step, left=sign, work_left=work), work_left=totals.work_left + work
    )
    state = count_known(arrays, state._replace(totals=totals), lot, step, sign)
    return share_out(arrays, state, step, load=work)


def count_minutes(state: State, machine: Array, use: Index, minutes: Array) -> State:
    place, table = machine * len(USES) + use, state.totals.minutes
    return state._replace(
        totals=state.totals._replace(minutes=put(table, place, get(table, place) + minutes))
    )


def count_batch(arrays: FactoryArrays, state: State, seen: Hours, to_convert: Array) -> State:
    """Count what the lots of a batch share. `to_convert` minutes of its conversion lie after now."""
    job, machine = state.started, state.turn.machine
    first, last, end = (
        open_before(arrays.calendars, seen.calendar, x) for x in (arrays.warm_up, arrays.horizon, job.end)
    )
    start = seen.counted + to_convert
    # A conversion ahead may have paused for people.
    begin = (
        open_before(arrays.calendars, seen.calendar, job.begin) if arrays.people else start - job.conversion
    )
    begin, start, end = (jnp.clip(x, first, last) for x in (begin, start, end))
    used = end - start + (0 if state.turn.inside is None else state.turn.inside)
    state = count_minutes(count_minutes(state, machine, CONVERTING, start - begin), machine, PROCESSING, used)
    conversions = state.totals.conversions + ((job.conversion > 0) & (state.now >= arrays.warm_up))
    return state._replace(totals=state.totals._replace(conversions=conversions))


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
    state = count_known(arrays, state._replace(totals=totals), job.lot, job.step, -1)
    return share_out(arrays, state, job.step, backlog=-work, load=-work)


# What one lot adds to an episode's figures. These take one lot, or arrays of them.

CURVE = 128  # equal parts of the horizon, at whose ends the work in process is noted


class LotSums(NamedTuple):
    counted: Array  # it was due within the episode, or has no due time
    on_time: Array  # and is, like the next three
    tardiness: Array
    weighted_late: Array
    weighted_tardiness: Array
    finished: Array  # within the episode
    cycle_time: Array  # of that
    stay: Array  # its minutes in process within the episode


def lot_sums(
    arrays: FactoryArrays,
    state: State,
    release: Array,
    due: Array,
    importance: Array,
    finish: Array,
    done: Array,
) -> LotSums:
    """A lot that is not `done` has steps to begin, and its `finish` is an estimate."""
    begin, end = (
        jnp.where(arrays.warm_up > 0, arrays.warm_up, -NEVER),
        jnp.where(state.to_the_end, NEVER, arrays.horizon),
    )
    counted = jnp.where(due < NEVER, (due > begin) & (due <= end), finish > begin)
    late, finished = lateness(finish, due), done & (finish > begin) & (finish <= end)
    on_time = (due == NEVER) | (done & (late == 0))
    sums = LotSums(
        counted=counted,
        on_time=counted & on_time,
        tardiness=counted * late,
        weighted_late=(counted & ~on_time) * importance,
        weighted_tardiness=counted * late * importance,
        finished=finished,
        cycle_time=finished * (finish - release),
        stay=jnp.clip(finish, begin, end) - jnp.clip(release, begin, end),
    )
    return LotSums._make(x.astype(jnp.float32) for x in sums)


def curve_place(arrays: FactoryArrays, minute: Array) -> Array:
    return jnp.clip(minute / arrays.horizon * CURVE, 0, CURVE).astype(jnp.int32)

"""Maintenance windows and breakdowns."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor import events
from jaxfab.floor.arrays import AVOID, NEVER, FactoryArrays
from jaxfab.floor.hours import hours_at, open_before, room
from jaxfab.floor.state import State
from jaxfab.xla.scalar import get, loop, pick, row, uniform, when, write

Window = tuple[Array, Array]  # start, end


def next_window(arrays: FactoryArrays, machine: Array, minute: Array) -> Window:
    """The machine's first maintenance window that ends after `minute`."""

    def earlier(number: Array, best: Window) -> Window:
        window = row(arrays.windows, number)
        start, length, every = window.start, window.minutes, window.every
        past = minute - start - length
        start += jnp.where(past >= 0, (lax.div(past, jnp.maximum(every, 1)) + 1) * every, 0)
        end = start + length
        first = (start < best[0]) | ((start == best[0]) & (end < best[1]))
        return pick((end > minute) & first, (start, end), best)

    rows, never = get(arrays.machines.windows, machine), jnp.int32(NEVER)
    return loop(rows, rows + get(arrays.machines.window_count, machine), earlier, (never, never))


def last_window_end(arrays: FactoryArrays, machine: Array, minute: Array, wanted: Array) -> Array:
    """When its last maintenance before `minute` ended; 0 if there was none, or it is not `wanted`."""

    def later(number: Array, best: Array) -> Array:
        window = row(arrays.windows, number)
        end = window.start + window.minutes
        end += lax.div(jnp.maximum(minute - end, 0), jnp.maximum(window.every, 1)) * window.every
        return jnp.maximum(best, end * (end <= minute))

    rows = get(arrays.machines.windows, machine)
    return loop(rows, rows + wanted * get(arrays.machines.window_count, machine), later, jnp.int32(0))


def first_gap(
    arrays: FactoryArrays,
    machine: Array,
    qualification: Array,
    since: Array,
    conversion: Array,
    minutes: Array,
) -> Array:
    """The first minute from `since` on at which a job fits the open hours between maintenance, or NEVER."""
    last = jnp.maximum(since, get(arrays.machines.settled, machine)) + get(arrays.machines.cycle, machine)

    def skip(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        minute = carry[1]
        window, later = next_window(arrays, machine, minute)
        fits = window - minute >= jnp.maximum(conversion + minutes, 1)
        if plant := arrays.plant:
            when_closed = get(plant.qualifications.when_closed, qualification)
            hours = hours_at(plant.calendars, get(plant.machines.calendar, machine), minute, window)
            fits = minutes <= room(plant.calendars, hours, when_closed, conversion)
            later = jnp.where((when_closed == AVOID) & (hours.closes < window), hours.closes, later)
            later = jnp.where(hours.opens > minute, hours.opens, later)
        minute = jnp.where(fits, minute, jnp.where(later > last, NEVER, later))
        return ~fits & (minute < NEVER), minute

    return lax.while_loop(lambda carry: carry[0], skip, (since < NEVER, since))[1]


def open_minutes(arrays: FactoryArrays, machine: Array, begin: Array, end: Array) -> Array:
    """Open minutes from `begin` to `end` that lie outside maintenance and before the horizon."""
    end, plant = jnp.minimum(end, arrays.horizon), arrays.plant

    def counted(minute: Array) -> Array:
        return (
            open_before(plant.calendars, get(plant.machines.calendar, machine), minute) if plant else minute
        )

    def skip(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        minute, total = carry
        closes, reopens = next_window(arrays, machine, minute)
        return reopens, total + counted(jnp.clip(closes, minute, end)) - counted(minute)

    return lax.while_loop(lambda carry: carry[0] < end, skip, (begin, jnp.int32(0)))[1]


def set_next_failure(arrays: FactoryArrays, state: State, machine: Array) -> State:
    """Time the machine's next candidate. It depends on the seed and the count so far, never on a policy."""
    count = get(state.machines.failures, machine) + 1
    gap = -jnp.log(uniform(state.seed, machine, count, 0)) / get(arrays.machines.failure_rate, machine)
    gap = jnp.minimum(gap + get(state.machines.failure_fraction, machine), NEVER // 2)
    whole = jnp.floor(gap)

    def set_time(state: State) -> State:
        state = state._replace(
            machines=write(state.machines, machine, failures=count, failure_fraction=gap - whole)
        )
        return events.set_time(state, machine, state.now + whole.astype(jnp.int32))

    # Always taken: the branch puts the writes after the reads, so that XLA does not copy the arrays.
    return when(gap >= 0, set_time, state)


def meet_failure(arrays: FactoryArrays, state: State, machine: Array) -> State:
    qualification, count = get(state.machines.qualification, machine), get(state.machines.failures, machine)

    def repair(state: State) -> State:
        minutes = -jnp.log(uniform(state.seed, machine, count, 2)) * get(
            arrays.qualifications.repair, qualification
        )
        begin = jnp.maximum(get(state.machines.free, machine), state.now)
        end = jnp.minimum(begin + jnp.round(jnp.minimum(minutes, NEVER // 2)).astype(jnp.int32), NEVER)
        totals = state.totals._replace(
            busy=state.totals.busy + open_minutes(arrays, machine, begin, end),
            repairs=state.totals.repairs + (end - begin),
        )
        state = state._replace(totals=totals, machines=write(state.machines, machine, free=end))
        return events.set_time(state, events.first_turn(arrays) + machine, end)

    strikes = uniform(state.seed, machine, count, 1) < get(arrays.qualifications.strike, qualification)
    return set_next_failure(arrays, when(strikes, repair, state), machine)

"""A machine stops for a drawn time: a repair, or maintenance that is not booked in advance."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.floor import chance, events, hours
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.maintenance import open_minutes
from jaxfab.floor.state import State
from jaxfab.floor.totals import count_minutes
from jaxfab.xla.scalar import Index, add, get, uniform, when, write

EXPONENTIAL = -1.0  # in place of a spread
_AGAIN = -5  # what is drawn: see `chance.py`


class Length(NamedTuple):
    minutes: Array  # () as drawn
    mean: Array  # () what is known of them, with the next
    spread: Array | float  # ()


def exponential(mean: Array, number: Array) -> Array:
    return jnp.round(jnp.minimum(-jnp.log(number) * mean, NEVER // 2)).astype(jnp.int32)


def stop(
    arrays: FactoryArrays,
    state: State,
    machine: Array,
    kind: int,
    length: Length,
    wanted: Array | bool = True,
) -> State:
    """After the machine's job, and any earlier stop. `kind` is a column of `Totals.minutes`."""
    begin = jnp.maximum(get(state.machines.free, machine), state.now)
    end = jnp.minimum(begin + length.minutes, NEVER)

    def halt(state: State) -> State:
        state = _noted(arrays, state, machine, kind, length, begin, end)
        state = state._replace(machines=write(state.machines, machine, free=end))
        return events.set_time(arrays, state, events.first_turn(arrays) + machine, end)

    # `end` is tested to put the writes after the reads, so that XLA does not copy the arrays.
    return when(wanted & (end >= 0), halt, state)


def interrupt(arrays: FactoryArrays, state: State, machine: Array, kind: int, length: Length) -> State:
    """At once. The running job goes on afterwards."""
    assert state.chance
    begin = jnp.maximum(get(state.chance.resumes, machine), state.now)
    end = jnp.minimum(begin + length.minutes, NEVER)
    return _resume_at(arrays, _noted(arrays, state, machine, kind, length, begin, end), machine, begin, end)


def _resume_at(arrays: FactoryArrays, state: State, machine: Array, old: Array, new: Array) -> State:
    assert state.chance
    calendar, end = chance.job_calendar(arrays, state, machine), get(state.machines.job_end, machine)
    before, after, through = (hours.open_before(arrays.calendars, calendar, x) for x in (old, new, end))
    moved = jnp.maximum(hours.when_passed(arrays.calendars, calendar, after + through - before), new)
    state = state._replace(chance=write(state.chance, machine, resumes=new))
    # Always taken: the branch puts the writes after the reads, so that XLA does not copy the arrays.
    return when(moved >= 0, lambda state: chance.move_end(arrays, state, machine, end, moved), state)


def _noted(
    arrays: FactoryArrays, state: State, machine: Array, kind: Index, length: Length, begin: Array, end: Array
) -> State:
    state = count_minutes(state, machine, kind, open_minutes(arrays, machine, begin, end))
    if not state.chance:
        return state
    expected = jnp.minimum(chance.free_from(state, machine) + jnp.round(length.mean).astype(jnp.int32), NEVER)
    cells = {"stop_begin": begin, "stop_end": end, "stop_mean": length.mean, "stop_spread": length.spread}
    return state._replace(chance=write(state.chance, machine, free=expected, **cells))


def redraw(arrays: FactoryArrays, state: State, machine: Array) -> State:
    """Draw the machine's last stop again, given that it has lasted until now."""
    own = state.chance
    assert own
    begin, old, mean, spread = (
        get(x, machine) for x in (own.stop_begin, own.stop_end, own.stop_mean, own.stop_spread)
    )
    least, (first, second) = (
        jnp.maximum(state.now + 1 - begin, 0),
        (uniform(state.seed, _AGAIN, machine, i) for i in range(2)),
    )
    varied = chance.within(mean, spread, first, second, least)
    end = jnp.minimum(begin + jnp.where(spread < 0, least + exponential(mean, first), varied), NEVER)
    again, pauses = (old > state.now) & (spread != 0), get(own.resumes, machine) == old

    def move(state: State) -> State:
        machines = add(state.machines, machine, free=end - old)
        return events.set_time(
            arrays,
            state._replace(machines=machines),
            events.first_turn(arrays) + machine,
            get(machines.free, machine),
        )

    state = state._replace(chance=write(own, machine, stop_end=jnp.where(again, end, old)))
    state = when(again & pauses, lambda state: _resume_at(arrays, state, machine, old, end), state)
    return when(again & ~pauses, move, state)

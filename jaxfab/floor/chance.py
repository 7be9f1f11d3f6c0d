"""Chance: times that vary, steps that only some lots visit, and rework.

Each lot then has an event of its own, at which it arrives and its next step is drawn. Until then
`lots.step` and `lots.arrival` are what is expected, and the lot stands in that step's list of coming lots.
The true times are in the tree of events, in `machines` and in `ChanceState`, where no observation reads
them. A draw follows from the seed, the lot's row in the book, its step and how often it has gone back.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor import events, hours, lags, queues, resources, ties, waits
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.foresight import count_release
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.state import ARRIVED, ChanceState, Hours, State
from jaxfab.floor.timing import ProcessingTable, cell_of, set_deadline
from jaxfab.floor.totals import count_step
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import Index, add, get, loop, put, size, uniform, when, while_loop, write

PROCESSING, LAG, SAMPLE, REWORK = range(-4, 0)  # what is drawn. No machine has such a number


class Chance(NamedTuple):
    lots: Array  # (L,) 0: its length is that of the episode's lots
    words: Array  # (K,) 0: a lot has so many words of bits, for the steps from which it has gone back
    exact: Array  # (cells,) the minutes of `ProcessingTimes.minutes` before rounding
    spread: Array  # (Q,)
    inside: Array  # (Q,) minutes of its lag for which a lot stays in the machine
    sample: Array  # (S,)
    rework: Array  # (S,)
    rework_to: Array  # (S,)
    bit: Array  # (S,) its number among its route's steps with rework


def encode(numbering: Numbering, minutes: ProcessingTable, lot_rows: int) -> Chance:
    factory, column = numbering.factory, numbering.column
    rows = factory.step_rows
    bits = [n for route in factory.route_of.values() for n in np.cumsum([step.rework > 0 for step in route])]
    spreads = [own.route.spread if own.route else 0 for own in numbering.qualifications]
    inside = [own.route.inside_minutes if own.route else 0 for own in numbering.qualifications]
    return Chance(
        lots=on_host(np.zeros(lot_rows)),
        words=on_host([0] * (max(bits) // 32 + 1)),
        exact=column("cells", minutes.exact_cells(), dtype=np.float32),
        spread=column("qualifications", spreads, dtype=np.float32),
        inside=column("qualifications", inside, dtype=np.float32),
        sample=column("steps", [step.sample for step in factory.steps], dtype=np.float32),
        rework=column("steps", [step.rework for step in factory.steps], dtype=np.float32),
        rework_to=column("steps", [rows[step.product, step.rework_to] for step in factory.steps]),
        bit=column("steps", bits),
    )


def _own(state: State) -> ChanceState:
    assert state.chance
    return state.chance


def draw(state: State, kind: int, lot: Array, step: Array, *more: Index) -> Array:
    return uniform(state.seed, kind, get(state.book.row, lot), step, get(_own(state).passes, lot), *more)


def within(mean: Array, spread: Array, first: Array, second: Array, least: Index = 0) -> Array:
    """Whole minutes that are uniform about their mean, given that they are at least `least`.

    `first` and `second` are uniform numbers. The second rounds, up or down, so that the mean is kept.
    """
    low, high = jnp.maximum(mean * (1 - spread), least - 1), mean * (1 + spread)
    return jnp.maximum(jnp.minimum(low + first * (high - low) + second, NEVER // 4).astype(jnp.int32), least)


def spread_of(arrays: FactoryArrays, state: State, qualification: Array) -> Array:
    """A book that is played to its end takes mean times."""
    return get(arrays.chance.spread, qualification) * ~state.to_the_end if arrays.chance else jnp.float32(0)


def safe_room(arrays: FactoryArrays, state: State, qualification: Array, room: Array) -> Array:
    """The most minutes of processing that fit into `room`, however long the job then takes."""
    if not arrays.chance or not (arrays.windows or arrays.hours):
        return room
    spread = spread_of(arrays, state, qualification)
    return jnp.where((spread > 0) & (room > 0), (room / (1 + spread) - 1e-3).astype(jnp.int32), room)


def free_from(state: State, machine: Array) -> Array:
    """When the machine is expected to be free, and now at the earliest."""
    free = get(state.machines.free, machine)
    if state.chance:
        free = jnp.where(free > state.now, jnp.maximum(get(state.chance.free, machine), state.now + 1), 0)
    return jnp.maximum(free, state.now)


def held_last_lot(arrays: FactoryArrays, state: State, machine: Array) -> Array | None:
    """The minutes for which the machine has been free, with its last lot still inside."""
    if not state.chance:
        return None
    end, free = get(state.machines.job_end, machine), get(state.machines.free, machine)
    inside = get(state.chance.inside, machine) + 0.618034 * (end & 1023) % 1  # rounded so as to keep the mean
    span = jnp.clip(end + inside.astype(jnp.int32), free, state.now), free
    last, first = (
        hours.open_before(arrays.calendars, hours.machine_calendar(arrays, machine), x) for x in span
    )
    return (last - first) * (free >= arrays.warm_up)


# A job begins.


def _varied(
    arrays: FactoryArrays,
    state: State,
    kind: int,
    lot: Array,
    qualification: Array,
    mean: Array,
    least: Index,
) -> Array:
    step = get(arrays.qualifications.step, qualification)
    first, second = (draw(state, kind, lot, step, i) for i in range(2))
    return within(mean, spread_of(arrays, state, qualification), first, second, least)


def _mean(arrays: FactoryArrays, state: State, lot: Array, qualification: Array, minutes: Array) -> Array:
    """Of a batch of those whole `minutes`, less what rounding added to its first lot's."""
    assert arrays.chance
    cell = cell_of(arrays, state, lot, qualification)
    return jnp.maximum(minutes - get(arrays.times.minutes, cell) + get(arrays.chance.exact, cell), 0)


def time_job(
    arrays: FactoryArrays,
    state: State,
    seen: Hours,
    lot: Array,
    qualification: Array,
    conversion: Array,
    minutes: Array,
) -> tuple[State, Array, Array]:
    """The true start and end of the batch that `lot` begins, whose mean is about `minutes`."""
    start, end = hours.job_times(arrays, seen, qualification, conversion, minutes)
    if not state.chance:
        return state, start, end
    mean, expected = _mean(arrays, state, lot, qualification, minutes), jnp.minimum(end, NEVER)
    varied = _varied(arrays, state, PROCESSING, lot, qualification, mean, 0)
    minutes = jnp.where(spread_of(arrays, state, qualification) > 0, varied, minutes)
    assert arrays.chance
    inside = get(arrays.chance.inside, qualification)
    own = write(
        state.chance,
        state.turn.machine,
        lot=lot,
        free=expected,
        mean=mean,
        minutes=minutes,
        resumes=0,
        inside=inside,
    )
    return state._replace(chance=own._replace(end=expected)), *hours.job_times(
        arrays, seen, qualification, conversion, minutes
    )


def send_off(arrays: FactoryArrays, state: State, lot: Array, qualification: Array, end: Array) -> State:
    """The lot's job has begun, and truly ends then. `state.started` has the times that are expected."""
    mean = lags.after(arrays, qualification, end)
    lag = _varied(arrays, state, LAG, lot, qualification, mean.astype(jnp.float32), 0)
    lag = jnp.where(spread_of(arrays, state, qualification) > 0, lag, mean)
    state = state._replace(chance=write(_own(state), lot, lag=lag, qualification=qualification))
    return expect(arrays, state, lot, jnp.minimum(end + lag, NEVER))


def expect(arrays: FactoryArrays, state: State, lot: Array, minute: Array) -> State:
    """The lot truly arrives at that minute."""
    state = when(get(state.lots.step, lot) > 0, lambda state: queues.announce(state, lot), state)
    state = state._replace(active_until=jnp.maximum(state.active_until, minute))
    return events.bring_forward(arrays, state, events.first_arrival(arrays) + lot, minute)


# A lot arrives.


def arrive(arrays: FactoryArrays, state: State, lot: Array) -> State:
    """Draw where it goes. It is then in that step's queue, or finished."""
    chance, own, random = arrays.chance, _own(state), ~state.to_the_end
    assert chance

    def look(_: tuple[Array, Array]) -> tuple[Array, Array]:
        had = get(own.qualification, lot)
        return get(state.lots.step, lot), jnp.where(had < 0, 0, get(arrays.qualifications.step, had))

    # Always taken: the branch puts the reads before the writes, so that XLA does not copy the arrays.
    expected, done = when(lot > 0, look, (lot, lot))

    def withdraw(state: State) -> State:
        steps = add(state.totals.steps, expected, coming=-(done > 0).astype(jnp.int32))
        return queues.withdraw(state._replace(totals=state.totals._replace(steps=steps)), lot, expected)

    state = count_release(arrays, when(expected > 0, withdraw, state), lot, done == 0)
    word, bit = lot * size(chance.words) + (get(chance.bit, done) >> 5), 1 << (get(chance.bit, done) & 31)
    back = (
        random
        & (get(own.gone_back, word) & bit == 0)
        & (draw(state, REWORK, lot, done) < get(chance.rework, done))
    )

    def go_back(state: State) -> State:
        own = add(_own(state), lot, passes=1)
        state = state._replace(
            chance=own._replace(gone_back=put(own.gone_back, word, get(own.gone_back, word) | bit))
        )
        return loop(
            get(chance.rework_to, done), done + 1, lambda step, x: count_step(arrays, x, lot, step, 1), state
        )

    state, step = when(back, go_back, state), jnp.where(back, get(chance.rework_to, done), expected)
    may_skip = random & ((done > 0) | (step == get(arrays.steps.first, step)))

    def skips(carry: tuple[Array, State]) -> Array:
        step, state = carry
        return may_skip & (step > 0) & (draw(state, SAMPLE, lot, step) >= get(chance.sample, step))

    def skip(carry: tuple[Array, State]) -> tuple[Array, State]:
        step, state = carry
        state = ties.note_machine(arrays, count_step(arrays, state, lot, step, -1), lot, step, ties.FREE)
        return get(arrays.steps.following, step), waits.close_limits(arrays, state, lot, step, jnp.int32(0))

    step, state = while_loop(skips, skip, (step, state))
    change = (step > 0).astype(jnp.int32) - (expected > 0)
    state = state._replace(
        lots=write(state.lots, lot, step=step, arrival=state.now),
        chance=write(_own(state), lot, lag=ARRIVED),
        totals=state.totals._replace(lots_left=state.totals.lots_left + change),
    )
    state = when(step != expected, lambda state: set_deadline(arrays, state, lot, step), state)
    state = events.set_time(arrays, state, events.first_arrival(arrays) + lot, NEVER)
    return when(step > 0, lambda state: queues.join(arrays, state, lot, step), state)


# A running job's end moves.


def job_calendar(arrays: FactoryArrays, state: State, machine: Array) -> Array:
    """In whose open minutes the machine's job goes on."""
    own = _own(state)
    unattended = hours.when_closed(arrays, get(own.qualification, get(own.lot, machine))) == hours.RUN
    if arrays.people and state.crews is not None:
        return jnp.where(unattended, 0, get(arrays.people.calendar, get(state.crews, machine)))
    return jnp.where(unattended, 0, hours.machine_calendar(arrays, machine))


def is_running(state: State, machine: Array) -> Array:
    return (get(_own(state).lot, machine) > 0) & (get(state.machines.job_end, machine) > state.now)


def move_end(arrays: FactoryArrays, state: State, machine: Array, old: Array, end: Array) -> State:
    """The machine's job ends then, and not at `old`. What follows it there moves with it."""
    own = _own(state)
    leader = get(own.lot, machine)
    crew = get(own.qualification, leader) if state.crews is None else get(state.crews, machine)
    state = resources.move_end(arrays, state, crew, old, end)
    machines = add(write(state.machines, machine, job_end=end), machine, free=end - old)
    state = events.set_time(
        arrays,
        state._replace(machines=machines),
        events.first_turn(arrays) + machine,
        get(machines.free, machine),
    )

    def move(carry: tuple[Array, State]) -> tuple[Array, State]:
        lot, state = carry
        ready = jnp.minimum(end + get(own.lag, lot), NEVER)
        state = state._replace(
            lots=write(state.lots, lot, job_end=end), active_until=jnp.maximum(state.active_until, ready)
        )
        state = waits.open_limit(
            arrays, state, lot, get(arrays.qualifications.step, get(own.qualification, lot)), end
        )
        following = jnp.int32(0)
        if batch := state.batch:  # but not those that have yet to join
            following = get(batch.member, lot) * (get(batch.member, lot) != batch.next_member)
        return following, events.set_time(arrays, state, events.first_arrival(arrays) + lot, ready)

    return while_loop(lambda carry: carry[0] > 0, move, (leader, state))[1]


# What is under way is drawn again, given that it has lasted until now.


def redraw_job(arrays: FactoryArrays, state: State, machine: Array) -> State:
    own, calendars = _own(state), arrays.calendars
    lot, old, calendar = (
        get(own.lot, machine),
        get(state.machines.job_end, machine),
        job_calendar(arrays, state, machine),
    )
    qualification, through = get(own.qualification, lot), hours.open_before(calendars, calendar, old)
    left = through - hours.open_before(calendars, calendar, jnp.maximum(state.now, get(own.resumes, machine)))
    minutes = get(own.minutes, machine)
    new = _varied(
        arrays,
        state,
        PROCESSING,
        lot,
        qualification,
        get(own.mean, machine),
        jnp.maximum(minutes - left + 1, 1),
    )

    def move(state: State) -> State:
        state = state._replace(chance=write(_own(state), machine, minutes=new))
        return move_end(
            arrays, state, machine, old, hours.when_passed(calendars, calendar, through + new - minutes)
        )

    return when(
        is_running(state, machine) & (spread_of(arrays, state, qualification) > 0) & (left > 0), move, state
    )


def redraw_lag(arrays: FactoryArrays, state: State, lot: Array) -> State:
    own, end = _own(state), get(state.lots.job_end, lot)
    qualification = get(own.qualification, lot)
    mean = lags.after(arrays, qualification, end).astype(jnp.float32)
    lag = _varied(arrays, state, LAG, lot, qualification, mean, jnp.maximum(state.now + 1 - end, 0))

    def move(state: State) -> State:
        state = state._replace(chance=write(_own(state), lot, lag=lag))
        return events.set_time(arrays, state, events.first_arrival(arrays) + lot, end + lag)

    moving = (get(own.lag, lot) >= 0) & (qualification >= 0)
    return when(moving & (spread_of(arrays, state, qualification) > 0), move, state)

"""Each step's queue, ordered by (arrival, due time, row in the order book), and who may overtake."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.floor import events
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.foresight import is_known
from jaxfab.floor.state import ARRIVED, State
from jaxfab.floor.timing import due_time, processing, slack
from jaxfab.floor.totals import count_arrival
from jaxfab.xla.records import read, settled, store
from jaxfab.xla.scalar import add, get, pick, precedes, put, when, while_loop, write

_WAITING, _COMING = ("head", "tail"), ("pending", "last_pending")  # the two ends of a list


def _overtakes(state: State, lot: Array, other: Array) -> Array:
    own, its = (
        [get(x, row) for x in (state.lots.arrival, state.book.due, state.book.row)] for row in (lot, other)
    )
    return (other > 0) & precedes(own, its)


def _insert(state: State, lot: Array, step: Array, ends: tuple[str, str]) -> tuple[State, Array]:
    """It usually belongs at the tail. Also gives the lot behind it."""
    head, tail = (getattr(state.queues, name) for name in ends)
    before, after = while_loop(
        lambda pair: _overtakes(state, lot, pair[0]),
        lambda pair: (get(state.lots.before, pair[0]), pair[0]),
        (get(tail, step), jnp.int32(0)),
    )
    lots = write(state.lots, lot, before=before, after=after)
    lots = lots._replace(after=put(lots.after, before, lot), before=put(lots.before, after, lot))
    cells = jnp.where(before == 0, lot, get(head, step)), jnp.where(after == 0, lot, get(tail, step))
    return state._replace(
        lots=lots, queues=write(state.queues, step, **dict(zip(ends, cells, strict=True)))
    ), after


def _remove(state: State, lot: Array, step: Array, ends: tuple[str, str]) -> State:
    before, after = get(state.lots.before, lot), get(state.lots.after, lot)

    def unlink(state: State) -> State:
        head, tail = (get(getattr(state.queues, name), step) for name in ends)
        cells = jnp.where(before == 0, after, head), jnp.where(after == 0, before, tail)
        lots = write(write(state.lots, after, before=before), before, after=after)
        return state._replace(
            queues=write(state.queues, step, **dict(zip(ends, cells, strict=True))), lots=lots
        )

    # Always taken: the branch puts the writes after the reads, so that XLA does not copy the arrays.
    return when(before + after >= 0, unlink, state)


def enqueue(arrays: FactoryArrays, state: State, lot: Array) -> State:
    """Put a lot in the queue of its step, ahead of its arrival."""
    step, arrival = get(state.lots.step, lot), get(state.lots.arrival, lot)
    state, after = _insert(state, lot, step, _WAITING)

    def come_first(state: State) -> State:
        state = state._replace(queues=write(state.queues, step, pending=lot))
        return events.bring_forward(arrays, state, events.first_arrival(arrays) + step, arrival)

    state = when(after == get(state.queues.pending, step), come_first, state)
    # After a job of zero minutes, a lot can pass others that arrived in this same minute.
    pending = get(state.queues.pending, step)  # read after the write, or XLA copies the array
    passed = (pending != lot) & ((pending == 0) | _overtakes(state, lot, pending))
    return when(passed, lambda state: count_arrival(arrays, state, lot, step), state)


def arrive(arrays: FactoryArrays, state: State, step: Array) -> State:
    """The first pending lot reaches the queue."""
    following = get(state.lots.after, get(state.queues.pending, step))
    state = state._replace(queues=write(state.queues, step, pending=following))
    state = _arrived(arrays, state, last_waiting(state, step), step)
    arrival = get(state.lots.arrival, get(state.queues.pending, step))
    return events.set_time(arrays, state, events.first_arrival(arrays) + step, arrival)


def _arrived(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> State:
    state = count_arrival(arrays, state, lot, step)
    opened = jnp.where(get(state.queues.waiting, step) == 1, state.now, get(state.queues.opened, step))
    return state._replace(queues=write(state.queues, step, opened=opened))


def dequeue(state: State, lot: Array, step: Array) -> State:
    """Take a waiting lot from anywhere in the queue."""
    return _remove(state._replace(queues=add(state.queues, step, waiting=-1)), lot, step, _WAITING)


# With chance, a lot is announced at the step that is expected, and joins a queue only as it arrives.


def announce(state: State, lot: Array) -> State:
    return _insert(state, lot, get(state.lots.step, lot), _COMING)[0]


def withdraw(state: State, lot: Array, step: Array) -> State:
    return _remove(state, lot, step, _COMING)


def join(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> State:
    return _arrived(arrays, _insert(state, lot, step, _WAITING)[0], lot, step)


def greatest_importance(state: State, step: Array) -> Array:
    """Of the lots that wait at the step or are on their way to it; 1 if that is more."""

    def visit(both: tuple[Array, Array]) -> tuple[Array, Array]:
        lot, most = both
        return get(state.lots.after, lot), jnp.maximum(
            most, is_known(state, lot) * get(state.book.importance, lot)
        )

    most = jnp.float32(1)
    for heads in (state.queues.head, state.queues.pending)[: 2 if state.chance else 1]:
        most = while_loop(lambda both: both[0] > 0, visit, (get(heads, step), most))[1]
    return most


def has_arrived(state: State, lot: Array) -> Array:
    return (
        get(state.chance.lag, lot) == ARRIVED if state.chance else get(state.lots.arrival, lot) <= state.now
    )


def first_to_fit(
    arrays: FactoryArrays, state: State, step: Array, qualification: Array, room: Array
) -> Array:
    """The first waiting lot that the machine may take and has `room` for, or 0."""

    def passed(lot: Array) -> Array:
        return (lot > 0) & (processing(arrays, state, lot, qualification) > room)

    head = jnp.where(get(state.queues.waiting, step) > 0, get(state.queues.head, step), 0)
    return while_loop(passed, lambda lot: jnp.where(arrays.overtaking, next_waiting(state, lot), 0), head)


def next_waiting(state: State, lot: Array) -> Array:
    """The lot behind this one in its queue, if it has arrived; else 0."""
    after = get(state.lots.after, lot)
    return after if state.chance else jnp.where(get(state.lots.arrival, after) <= state.now, after, 0)


def last_waiting(state: State, step: Array) -> Array:
    if state.chance:
        return get(state.queues.tail, step)
    pending = get(state.queues.pending, step)
    return jnp.where(pending == 0, get(state.queues.tail, step), get(state.lots.before, pending))


# The few lots that a step offers where lots may overtake, so that a policy need not score a whole queue.


class Candidates(NamedTuple):
    """Of the lots that fit before maintenance; 0 for none, or for one that an earlier field has."""

    first: Array  # ()
    urgent: Array  # () the earliest due among those that can be on time, or else among all
    important: Array  # () among the same; then the shortest job, or the longest if it has no due time


class _Ranked(NamedTuple):
    lot: Array
    keys: tuple[Array, ...]  # the smallest wins, as Python compares tuples


def candidates(
    arrays: FactoryArrays, state: State, qualification: Array, conversion: Array, room: Array
) -> Candidates:
    """`room` is the most minutes of processing that the machine has time for."""
    step = get(arrays.qualifications.step, qualification)
    head, none = get(state.queues.head, step), jnp.int32(0)

    def visit(carry: tuple[Array, Array, _Ranked, _Ranked]) -> tuple[Array, Array, _Ranked, _Ranked]:
        lot, first, urgent, important = carry
        minutes, due = processing(arrays, state, lot, qualification), due_time(state, lot)
        fits = minutes <= room
        late = (slack(arrays, state, lot, step, state.now) < conversion).astype(jnp.int32)
        by_due = _Ranked(lot, (late, due))
        length = jnp.where(due < NEVER, minutes, -minutes)
        by_importance = _Ranked(lot, (late, -get(state.book.importance, lot), length, due))
        return (
            next_waiting(state, lot),
            jnp.where(fits & (first == 0), lot, first),
            pick(fits & precedes(by_due.keys, urgent.keys), by_due, urgent),
            pick(fits & precedes(by_importance.keys, important.keys), by_importance, important),
        )

    last = jnp.int32(2)
    start = head, none, _Ranked(none, (last, none)), _Ranked(none, (last, jnp.float32(0), none, none))
    _, first, urgent, important = while_loop(lambda carry: carry[0] > 0, visit, start)
    return Candidates(
        first=first,
        urgent=urgent.lot * (urgent.lot != first),
        important=important.lot * (important.lot != first) * (important.lot != urgent.lot),
    )


# Order of arrival along a sequence, which keeps each queue in rows of its `floor`. The row 0 is no queue.
# Its jobs are numbered in the order that breaks a tie.


class QueueRow(NamedTuple):
    clock: Array  # when the step's last job began
    head: Array  # row of the next arrival to be taken. The one before was taken last
    tail: Array  # row after the last arrival


class ArrivalRow(NamedTuple):
    minute: Array
    job: Array


def first_in_queue(floor: Array, row: Array, job: Array) -> tuple[Array, Array]:
    """The job that takes this one's place in the sequence, and whether its queue is empty."""
    queue = read(QueueRow, floor, row)
    empty = (row > 0) & (queue.head == queue.tail)
    return jnp.where((row > 0) & ~empty, read(ArrivalRow, floor, queue.head).job, job), empty


def last_begun(floor: Array, row: Array) -> Array:
    """When the lots ahead in the queue have begun."""
    return jnp.where(row > 0, read(QueueRow, floor, row).clock, 0)


def least_arrival(floor: Array, row: Array, job: Array) -> Array:
    """A lot must not reach a queue ahead of one that has been taken from it already."""
    taken = read(ArrivalRow, floor, read(QueueRow, floor, row).head - 1)
    return jnp.where(row > 0, taken.minute + (job < taken.job), 0)


def join_queue(floor: Array, row: Array, job: Array, minute: Array) -> Array:
    def behind(carry: tuple[Array, Array]) -> Array:
        other = read(ArrivalRow, carry[0], carry[1] - 1)
        return precedes((minute, job), (other.minute, other.job))

    def make_room(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        other = read(ArrivalRow, carry[0], carry[1] - 1)
        minute, job = settled((other.minute, other.job))
        return store(ArrivalRow, carry[0], carry[1], minute=minute, job=job), carry[1] - 1

    tail, row = settled((read(QueueRow, floor, row).tail, row))
    floor, place = while_loop(behind, make_room, (store(QueueRow, floor, row, tail=tail + 1), tail))
    return store(ArrivalRow, floor, place, minute=minute, job=job)

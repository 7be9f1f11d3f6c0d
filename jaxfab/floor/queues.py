"""Each step's queue, ordered by (arrival, due time, row in the order book)."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor import events
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.floor.totals import count_arrival
from jaxfab.xla.scalar import add, get, put, when, write


def enqueue(arrays: FactoryArrays, state: State, lot: Array) -> State:
    """Put a lot in the queue of its step, ahead of its arrival. It usually belongs at the tail."""
    step, arrival = get(state.lots.step, lot), get(state.lots.arrival, lot)
    due, row = get(state.book.due, lot), get(state.book.row, lot)

    def overtakes(pair: tuple[Array, Array]) -> Array:
        other = pair[0]
        its_arrival, its_due = get(state.lots.arrival, other), get(state.book.due, other)
        on_a_tie = (due < its_due) | ((due == its_due) & (row < get(state.book.row, other)))
        return (other > 0) & ((arrival < its_arrival) | ((arrival == its_arrival) & on_a_tie))

    before, after = lax.while_loop(
        overtakes,
        lambda pair: (get(state.lots.before, pair[0]), pair[0]),
        (get(state.queues.tail, step), jnp.int32(0)),
    )
    lots = write(state.lots, lot, before=before, after=after)
    lots = lots._replace(after=put(lots.after, before, lot), before=put(lots.before, after, lot))
    queues = write(
        state.queues,
        step,
        head=jnp.where(before == 0, lot, get(state.queues.head, step)),
        tail=jnp.where(after == 0, lot, get(state.queues.tail, step)),
    )
    state = state._replace(lots=lots, queues=queues)

    def announce(state: State) -> State:
        state = state._replace(queues=write(state.queues, step, pending=lot))
        return events.set_time(state, events.first_arrival(arrays) + step, arrival)

    state = when(after == get(queues.pending, step), announce, state)
    # After a job of zero minutes, a lot can pass others that arrived in this same minute.
    pending = get(state.queues.pending, step)  # read after the write, or XLA copies the array
    passed = (pending != lot) & ((pending == 0) | overtakes((pending, after)))
    return when(passed, lambda state: count_arrival(arrays, state, lot, step), state)


def arrive(arrays: FactoryArrays, state: State, step: Array) -> State:
    """The first pending lot reaches the queue."""
    following = get(state.lots.after, get(state.queues.pending, step))
    state = state._replace(queues=write(state.queues, step, pending=following))
    state = count_arrival(arrays, state, last_waiting(state, step), step)
    opened = jnp.where(get(state.queues.waiting, step) == 1, state.now, get(state.queues.opened, step))
    state = state._replace(queues=write(state.queues, step, opened=opened))
    arrival = get(state.lots.arrival, get(state.queues.pending, step))
    return events.set_time(state, events.first_arrival(arrays) + step, arrival)


def dequeue(state: State, lot: Array, step: Array) -> State:
    """Take a waiting lot from anywhere in the queue."""
    before, after = get(state.lots.before, lot), get(state.lots.after, lot)

    def unlink(state: State) -> State:
        queues = write(
            state.queues,
            step,
            head=jnp.where(before == 0, after, get(state.queues.head, step)),
            tail=jnp.where(after == 0, before, get(state.queues.tail, step)),
        )
        lots = write(write(state.lots, after, before=before), before, after=after)
        return state._replace(queues=add(queues, step, waiting=-1), lots=lots)

    # Always taken: the branch puts the writes after the reads, so that XLA does not copy the arrays.
    return when(before + after >= 0, unlink, state)


def next_waiting(state: State, lot: Array) -> Array:
    """The lot behind this one in its queue, if it has arrived; else 0."""
    after = get(state.lots.after, lot)
    return jnp.where(get(state.lots.arrival, after) <= state.now, after, 0)


def last_waiting(state: State, step: Array) -> Array:
    pending = get(state.queues.pending, step)
    return jnp.where(pending == 0, get(state.queues.tail, step), get(state.lots.before, pending))

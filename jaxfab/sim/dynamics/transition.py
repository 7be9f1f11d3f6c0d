"""The one transition: a machine acts, and the floor runs on to the next turn with a legal step."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics import turns
from jaxfab.sim.dynamics.batches import joining
from jaxfab.sim.dynamics.choice import room_for
from jaxfab.sim.dynamics.jobs import start_job
from jaxfab.sim.floor import events, queues
from jaxfab.sim.floor.downtime import meet_failure
from jaxfab.sim.floor.timing import processing
from jaxfab.sim.state import State
from jaxfab.xla.scalar import Index, find, get, pick, size, when

WAIT = -1  # any action that is not legal waits
_BY_LOT = 2**24  # beyond the actions that a turn lists


def lot_action(lot: Array) -> Array:
    """The action that takes this lot, offered or not. It is legal if the order of its queue allows it."""
    return _BY_LOT + lot


def step(arrays: FactoryArrays, state: State, action: Index, until: Index = NEVER) -> State:
    """Start the job that `action` names, or wait, and run on. An ended episode stays as it is.

    Turns from the minute `until` on are held back: the state then stops there with no machine
    at turn, and the next call, whatever its action, runs on.
    """
    turn = state.turn
    choice, lot = _named(arrays, state, jnp.int32(action))
    legal = choice < turn.legal
    works = (turn.legal > 0) & (legal | ~turn.may_wait)
    choice, lot = pick(legal, (choice, lot), (jnp.int32(0), get(turn.choices.lot, 0)))
    state = state._replace(started=state.started._replace(lot=jnp.where(state.done, state.started.lot, 0)))
    state = when(works, lambda state: start_job(arrays, state, choice, lot), state)
    return _advance(arrays, state, works, jnp.int32(until))


def first_turn(arrays: FactoryArrays, state: State) -> State:
    """What `step` does to a state that has just begun, without the code to start a job."""
    return _advance(arrays, state, jnp.bool_(False), jnp.int32(NEVER))


def _named(arrays: FactoryArrays, state: State, action: Array) -> tuple[Array, Array]:
    """The action's row of the turn's choices, or `Turn.legal` if it is illegal, and its lot."""
    turn, by_lot = state.turn, (action > _BY_LOT) & (action < _BY_LOT + size(state.lots.step))
    lot, first = (
        jnp.where(by_lot, action - _BY_LOT, 0),
        get(arrays.machines.first_qualification, turn.machine),
    )

    def matches(k: Array) -> Array:
        qualification = first + get(turn.choices.slot, k)
        fits = processing(arrays, state, lot, qualification) <= room_for(state, k)
        waits = get(state.lots.step, lot) == get(arrays.qualifications.step, qualification)
        if state.plant:
            waits &= get(state.plant.lots.awaited, lot) == 0
        overtakes = arrays.overtaking & waits & fits & (get(state.lots.arrival, lot) <= state.now)
        return (get(turn.choices.action, k) == action) | (get(turn.choices.lot, k) == lot) | overtakes

    choice = find(0, turn.legal, matches)
    return choice, jnp.where(by_lot, lot, get(turn.choices.lot, choice))


def _advance(arrays: FactoryArrays, state: State, worked: Array, until: Array) -> State:
    arrivals, machines = events.first_arrival(arrays), events.first_turn(arrays)

    def floor_event_is_next(state: State) -> Array:
        minute, leaf = events.upcoming(state)
        return (leaf < machines) & (minute < state.stop) & (minute <= until)

    def floor_event(state: State) -> State:
        minute, leaf = events.upcoming(state)
        state = state._replace(now=jnp.maximum(state.now, minute))

        def arrival(state: State) -> State:
            step = leaf - arrivals
            state = queues.arrive(arrays, state, step)
            first = get(state.queues.waiting, step) == 1
            if arrays.plant:  # a machine may be waiting to fill a run
                first |= get(arrays.plant.steps.batched, step) > 0
            return when(
                first, lambda state: turns.call_idle_machines(arrays, state, step, jnp.int32(-1)), state
            )

        state = when(leaf >= arrivals, arrival, state)
        return when(leaf < arrivals, lambda state: meet_failure(arrays, state, leaf), state)

    def one_turn(carry: tuple[Array, Array, State]) -> tuple[Array, Array, State]:
        _, worked, state = carry
        state = when(state.turn.machine >= 0, lambda state: turns.close_turn(arrays, state, worked), state)
        state = lax.while_loop(floor_event_is_next, floor_event, state)
        minute, leaf = events.upcoming(state)
        limit = jnp.minimum(state.stop, until)
        halts = minute >= limit
        done = halts & (state.stop <= until)
        rests = jnp.where(done & state.to_the_end, state.active_until, limit)
        state = state._replace(now=jnp.maximum(state.now, jnp.where(halts, rests, minute)), done=done)
        state = when(~halts, lambda state: turns.open_turn(arrays, state, leaf - machines), state)
        return ~halts & (state.turn.legal == 0), jnp.bool_(False), state

    # Not on the flag alone: XLA would take it for a counter, and clone every inner loop to study it.
    first = ~joining(state), worked, state
    return lax.while_loop(lambda carry: carry[0] & ~carry[2].done, one_turn, first)[2]

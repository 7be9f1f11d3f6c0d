"""The one transition: a machine acts, and the floor runs on to the next turn with a legal step."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env import agenda, queues, setups, turns
from jaxfab.env.downtime import meet_failure
from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.scalar import Index, find, get, when, write
from jaxfab.env.state import Started, State
from jaxfab.env.totals import count_job

WAIT = -1  # any action that is not a legal slot waits


def step(plant: Plant, state: State, action: Index, until: Index = NEVER) -> State:
    """Start a job for the menu slot `action`, or wait, and run on. An ended episode stays as it is.

    Turns from the minute `until` on are held back: the state then pauses there with no machine
    at turn, and the next call, whatever its action, runs on.
    """
    turn = state.turn
    choice = find(0, turn.legal, lambda k: get(turn.choices.slot, k) == action)
    legal = choice < turn.legal
    works = (turn.legal > 0) & (legal | ~turns.may_wait(state))
    state = state._replace(started=state.started._replace(lot=jnp.where(state.done, state.started.lot, 0)))
    state = when(works, lambda state: _start_job(plant, state, jnp.where(legal, choice, 0)), state)
    return _advance(plant, state, works, jnp.int32(until))


def _start_job(plant: Plant, state: State, choice: Array) -> State:
    machine = state.turn.machine
    slot, lot, conversion, minutes, tool, holder = (get(column, choice) for column in state.turn.choices)
    entry = get(plant.machines.menu, machine) + slot
    step = get(plant.menu.step, entry)
    setup, following = get(plant.steps.setup, step), get(plant.steps.following, step)
    start = state.now + conversion
    end = jnp.minimum(start + minutes, NEVER)

    def convert(state: State) -> State:
        state = when(holder >= 0, lambda state: setups.unmount(plant, state, holder, setup, tool), state)
        state = setups.unmount(plant, state, machine, state.turn.setup, state.turn.tool)
        return setups.mount(plant, state, machine, entry, tool)

    state = when(setup != state.turn.setup, convert, state)
    fleet = write(
        state.fleet, machine, entry=entry, job_end=end, free=end, spent=state.turn.spent + conversion
    )
    state = queues.dequeue(state, lot, step)
    deadline = jnp.minimum(end + turns.patience(plant), NEVER)
    state = state._replace(
        fleet=write(fleet, machine, spent_shift=lax.div(state.now, plant.shift)),
        lots=write(state.lots, lot, step=following, arrival=end),
        active_until=jnp.maximum(state.active_until, end),
        stop=jnp.where(state.to_the_end, jnp.maximum(state.stop, deadline), state.stop),
        started=Started(lot, step, machine, conversion, start, end),
    )
    state = count_job(plant, state)
    return when(following > 0, lambda state: queues.enqueue(plant, state, lot), state)


def _advance(plant: Plant, state: State, worked: Array, until: Array) -> State:
    arrivals, machines = agenda.first_arrival(plant), agenda.first_turn(plant)

    def floor_event_is_next(state: State) -> Array:
        minute, leaf = agenda.upcoming(state)
        return (leaf < machines) & (minute < state.stop) & (minute <= until)

    def floor_event(state: State) -> State:
        minute, leaf = agenda.upcoming(state)
        state = state._replace(now=jnp.maximum(state.now, minute))

        def arrival(state: State) -> State:
            step = leaf - arrivals
            state = queues.arrive(plant, state, step)
            first = get(state.queues.waiting, step) == 1
            return when(first, lambda state: turns.call_crew(plant, state, step, jnp.int32(-1)), state)

        state = when(leaf >= arrivals, arrival, state)
        return when(leaf < arrivals, lambda state: meet_failure(plant, state, leaf), state)

    def one_turn(carry: tuple[Array, Array, State]) -> tuple[Array, Array, State]:
        _, worked, state = carry
        state = when(state.turn.machine >= 0, lambda state: turns.close_turn(plant, state, worked), state)
        state = lax.while_loop(floor_event_is_next, floor_event, state)
        minute, leaf = agenda.upcoming(state)
        limit = jnp.minimum(state.stop, until)
        halts = minute >= limit
        done = halts & (state.stop <= until)
        rests = jnp.where(done & state.to_the_end, state.active_until, limit)
        state = state._replace(now=jnp.maximum(state.now, jnp.where(halts, rests, minute)), done=done)
        state = when(~halts, lambda state: turns.open_turn(plant, state, leaf - machines), state)
        return ~halts & (state.turn.legal == 0), jnp.bool_(False), state

    return lax.while_loop(lambda carry: carry[0], one_turn, (~state.done, worked, state))[2]

"""The one transition: a machine acts, and the floor runs on to the next turn with a legal step."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor import batches, events, queues, resources, setups
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.batches import joining
from jaxfab.floor.deadlines import set_deadline
from jaxfab.floor.downtime import meet_failure
from jaxfab.floor.hours import job_times, open_before, open_minute
from jaxfab.floor.state import DispatchedJob, State
from jaxfab.floor.timing import processing
from jaxfab.floor.totals import count_job, count_run
from jaxfab.sim import turns
from jaxfab.sim.choice import room_for
from jaxfab.xla.scalar import Index, add, find, get, loop, pick, row, size, when, write

# Start a job: take the machine and all else that it holds, and send the lot on.


def start_job(arrays: FactoryArrays, state: State, choice: Array, lot: Array) -> State:
    """`choice` is a row of the turn's choices, and `lot` waits at its step."""
    machine = state.turn.machine
    qualification = get(arrays.machines.first_qualification, machine) + get(state.turn.choices.slot, choice)
    step = get(arrays.qualifications.step, qualification)
    following = get(arrays.steps.following, step)

    def begin_run(state: State) -> State:
        time = _time_in_plant if arrays.plant else _time
        return _take_machine(arrays, time(arrays, state, choice, qualification, lot), choice, qualification)

    state = when(~batches.joining(state), begin_run, state) if arrays.plant else begin_run(state)
    end = ready = state.started.end
    if arrays.plant:
        ready = jnp.minimum(end + get(arrays.plant.qualifications.lag, qualification), NEVER)
    state = queues.dequeue(state, lot, step)
    deadline = jnp.minimum(ready + turns.patience(arrays), NEVER)
    state = state._replace(
        lots=write(state.lots, lot, step=following, arrival=ready, job_end=end),
        active_until=jnp.maximum(state.active_until, ready),
        stop=jnp.where(state.to_the_end, jnp.maximum(state.stop, deadline), state.stop),
        started=state.started._replace(lot=lot, step=step, machine=machine, ready=ready),
    )
    state = count_job(arrays, state)
    if not arrays.plant:
        return when(following > 0, lambda state: queues.enqueue(arrays, state, lot), state)
    state = _send_on(arrays, set_deadline(arrays, state, lot, following), lot, following)
    return batches.call_next_member(arrays, state)


def _time(arrays: FactoryArrays, state: State, choice: Array, qualification: Array, lot: Array) -> State:
    conversion = get(state.turn.choices.conversion, choice)
    start = state.now + conversion
    end = jnp.minimum(start + processing(arrays, state, lot, qualification), NEVER)
    started = state.started._replace(conversion=conversion, begin=state.now, start=start, end=end)
    return count_run(state._replace(started=started), jnp.minimum(end, arrays.horizon) - state.now)


def _time_in_plant(
    arrays: FactoryArrays, state: State, choice: Array, qualification: Array, lot: Array
) -> State:
    """Also fills the run and takes its resources."""
    state, minutes = batches.fill(arrays, state, choice, lot)
    plant, own, hours, chosen = arrays.plant, state.plant, state.turn.hours, row(state.turn.choices, choice)
    assert plant and own and hours and chosen.ahead is not None
    when_closed, conversion = (
        get(plant.qualifications.when_closed, qualification),
        chosen.conversion + chosen.ahead,
    )
    times = job_times(plant.calendars, hours, when_closed, chosen.conversion, minutes)
    started: DispatchedJob = state.started._replace(
        conversion=conversion,
        begin=open_minute(plant.calendars, hours.calendar, hours.counted - chosen.ahead),
        start=times.start,
        end=jnp.minimum(times.end, NEVER),
    )
    tooled = (chosen.tool >= 0) | (state.turn.tool >= 0)
    own = resources.take(plant, own, qualification, conversion, times)
    own = own._replace(tools_used=jnp.where(tooled, state.now, own.tools_used))
    busy = open_before(plant.calendars, hours.calendar, jnp.minimum(times.end, arrays.horizon))
    return count_run(state._replace(plant=own, started=started), busy - hours.counted + chosen.ahead)


def _take_machine(arrays: FactoryArrays, state: State, choice: Array, qualification: Array) -> State:
    turn, end = state.turn, state.started.end
    tool, holder = get(turn.choices.tool, choice), get(turn.choices.holder, choice)
    setup = get(arrays.qualifications.setup, qualification)

    def convert(state: State) -> State:
        state = when(holder >= 0, lambda state: setups.unmount(arrays, state, holder, setup, tool), state)
        state = setups.unmount(arrays, state, turn.machine, turn.setup, turn.tool)
        return setups.mount(arrays, state, turn.machine, qualification, tool)

    state = when(setup != turn.setup, convert, state)
    machines = write(
        state.machines,
        turn.machine,
        qualification=qualification,
        job_end=end,
        free=end,
        spent=turn.spent + state.started.conversion,
        spent_shift=lax.div(state.now, arrays.shift),
    )
    return state._replace(machines=machines)


def _send_on(arrays: FactoryArrays, state: State, lot: Array, following: Array) -> State:
    """Queue the lot at its next step or, after its last, each lot that has no other to wait for."""
    plant, finished = arrays.plant, following == 0
    assert plant

    def one(number: Array, state: State) -> State:
        own = state.plant
        assert own
        other = jnp.where(finished, get(plant.successors, get(plant.lots.successors, lot) + number), lot)
        arrival = jnp.maximum(get(state.lots.arrival, other), state.started.ready)
        lots = add(own.lots, other, awaited=-finished.astype(jnp.int32))
        state = state._replace(lots=write(state.lots, other, arrival=arrival), plant=own._replace(lots=lots))
        return when(get(lots.awaited, other) == 0, lambda state: queues.enqueue(arrays, state, other), state)

    return loop(0, jnp.where(finished, get(plant.lots.successor_count, lot), 1), one, state)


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

"""Start a job: take the machine and all else that it holds, and send the lot on."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics import batches, turns
from jaxfab.sim.floor import queues, resources, setups
from jaxfab.sim.floor.calendars import open_before, open_minute
from jaxfab.sim.floor.deadlines import set_deadline
from jaxfab.sim.floor.hours import job_times
from jaxfab.sim.floor.timing import processing
from jaxfab.sim.floor.totals import count_job, count_run
from jaxfab.sim.state import DispatchedJob, State
from jaxfab.xla.scalar import add, get, loop, row, when, write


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

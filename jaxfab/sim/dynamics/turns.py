"""Whose turn it is, and what is legal in it.

An arrival at an empty queue is owed to every idle machine that is eligible. Those with nothing else to do
are called one after another, only while the lot is still there: the others' turns would be empty.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics.candidates import candidates
from jaxfab.sim.dynamics.openings import look_at_hours, opening
from jaxfab.sim.dynamics.waiting import quiet, relief
from jaxfab.sim.floor import events, setups
from jaxfab.sim.floor.downtime import next_window
from jaxfab.sim.floor.timing import processing
from jaxfab.sim.state import BLOCKED, STARVED, WAITED, WORKING, State, Turn
from jaxfab.xla.scalar import Index, add, find, get, loop, size, when, write


def patience(arrays: FactoryArrays) -> Array:
    """Minutes within which every blocked machine has had a turn in a new shift."""
    return arrays.shift + 2 * arrays.decision


def call_idle_machines(arrays: FactoryArrays, state: State, step: Array, after: Array) -> State:
    """Give a turn now to the step's next idle machine beyond `after`.

    With `after` at -1, a lot has just arrived, and every machine that left other lots has a turn too.
    """
    first = get(arrays.steps.eligible, step)
    stop = first + get(arrays.steps.eligible_count, step)

    def seek(start: Array, anyone: Array) -> Array:
        def wanted(place: Array) -> Array:
            machine = get(arrays.eligible.machine, place)
            idle = (machine > after) & (get(state.machines.free, machine) <= state.now)
            return idle & (anyone | (get(state.machines.status, machine) >= WAITED))

        return find(start, stop, wanted)

    def call(carry: tuple[Array, State]) -> tuple[Array, State]:
        place, state = carry
        state = events.set_time(
            state, events.first_turn(arrays) + get(arrays.eligible.machine, place), state.now
        )
        return seek(jnp.where(after < 0, place + 1, stop), jnp.bool_(False)), state

    return lax.while_loop(lambda carry: carry[0] < stop, call, (seek(first, jnp.bool_(True)), state))[1]


def open_turn(arrays: FactoryArrays, state: State, machine: Array) -> State:
    """List the machine's legal choices, and whether it may wait."""

    def look_ahead(state: State) -> State:
        start, end = next_window(arrays, machine, state.now)
        return state._replace(machines=write(state.machines, machine, window_start=start, window_end=end))

    state = when(get(state.machines.window_end, machine) <= state.now, look_ahead, state)
    if arrays.plant:
        state = look_at_hours(arrays, state, machine)
    gap = get(state.machines.window_start, machine) - state.now
    spent = setups.spent_this_shift(arrays, state, machine)
    allowance = arrays.conversion_limit - spent
    first = get(arrays.machines.first_qualification, machine)
    stop = first + get(arrays.machines.qualification_count, machine)

    def next_ready(start: Array) -> Array:
        return find(
            start,
            stop,
            lambda qualification: (
                get(state.queues.waiting, get(arrays.qualifications.step, qualification)) > 0
            ),
        )

    def consider(carry: tuple[Array, Array, Turn]) -> tuple[Array, Array, Turn]:
        qualification, hopeful, turn = carry
        step, slot = get(arrays.qualifications.step, qualification), qualification - first
        conversion = setups.conversion_minutes(arrays, state, machine, slot)
        at_hand, tool, holder = setups.find_tool(arrays, state, machine, step)
        room, to_do, extra = gap - conversion, conversion, {}
        if turn.retry is not None:
            ahead, room, retry = opening(arrays, state, machine, qualification, conversion, tool, holder)
            to_do, extra = conversion - ahead, {"room": room, "ahead": ahead}
            turn = turn._replace(retry=jnp.minimum(turn.retry, retry))
        room = jnp.where(at_hand & (conversion <= allowance) & (gap > 0), room, -1)

        def offer(number: Index, lot: Array, turn: Turn) -> Turn:
            minutes = processing(arrays, state, lot, qualification)
            choices = write(
                turn.choices,
                turn.legal,
                action=slot + number * size(arrays.slots),
                slot=slot,
                lot=lot,
                conversion=to_do,
                minutes=minutes,
                tool=tool,
                holder=holder,
                **extra,
            )
            return turn._replace(legal=turn.legal + ((lot > 0) & (minutes <= room)), choices=choices)

        def offer_candidates(turn: Turn) -> Turn:
            lots = candidates(arrays, state, qualification, to_do, room)
            count = jnp.where(lots.important > 0, 3, jnp.where(lots.urgent > 0, 2, lots.first > 0))
            return loop(0, count, lambda k, turn: offer(k, lax.select_n(k, *lots), turn), turn)

        turn = offer(0, jnp.where(arrays.overtaking, 0, get(state.queues.head, step)), turn)
        if size(arrays.actions) > size(arrays.slots):
            turn = when(arrays.overtaking, offer_candidates, turn)
        turn = turn._replace(
            ready=jnp.bool_(True), fresh=turn.fresh | (get(state.queues.opened, step) == state.now)
        )
        return next_ready(qualification + 1), hopeful | (conversion <= arrays.conversion_limit), turn

    no = jnp.bool_(False)
    turn = state.turn._replace(machine=machine, legal=jnp.int32(0), ready=no, fresh=no)
    if arrays.plant:
        turn = turn._replace(retry=jnp.int32(NEVER))
    _, hopeful, turn = lax.while_loop(lambda carry: carry[0] < stop, consider, (next_ready(first), no, turn))
    relieved = relief(arrays, state, machine, quiet(state) & (turn.legal > 0))
    # The floor is not stuck while a gap in this machine's maintenance may yet fit the job, or the machine
    # to which it may leave the job has yet to have its turn.
    settled = jnp.maximum(state.active_until, get(arrays.machines.settled, machine))
    settled = jnp.maximum(settled, jnp.where(relieved < NEVER, relieved, get(state.machines.free, machine)))
    hope = jnp.minimum(settled + get(arrays.machines.cycle, machine) + patience(arrays), NEVER)
    hopeful = (hopeful & (turn.legal == 0)) | (relieved < NEVER)
    return state._replace(
        turn=turn._replace(
            setup=setups.held_setup(arrays, state, machine),
            tool=get(state.machines.tool, machine),
            spent=spent,
            was_idle=get(state.machines.status, machine) != WORKING,
            may_wait=~quiet(state) | (relieved < NEVER),
            gap=gap,
        ),
        stop=jnp.where(state.to_the_end & hopeful, jnp.maximum(state.stop, hope), state.stop),
        totals=state.totals._replace(turns=state.totals.turns + 1),
    )


def close_turn(arrays: FactoryArrays, state: State, worked: Array) -> State:
    """Time the machine's next turn, and pass on the call of any lot that it left."""
    turn, machine = state.turn, state.turn.machine
    point = (lax.div(state.now, arrays.decision) + 1) * arrays.decision
    retry = jnp.minimum(point, get(state.machines.window_end, machine))
    blocked = turn.ready & (get(state.machines.window_start, machine) > state.now)
    if turn.hours and turn.retry is not None:
        closed = turn.hours.opens > state.now
        retry = jnp.where(
            closed, turn.hours.opens, jnp.minimum(jnp.minimum(retry, turn.retry), turn.hours.closes)
        )
        blocked &= ~closed
    minute = jnp.where(worked, get(state.machines.free, machine), jnp.where(turn.ready, retry, NEVER))
    state = events.set_time(state, events.first_turn(arrays) + machine, minute)

    change = (~worked).astype(jnp.int32) - turn.was_idle
    stations = add(state.totals.stations, get(arrays.machines.station, machine), idle=change)
    status = jnp.where(
        worked, WORKING, jnp.where(turn.legal > 0, WAITED, jnp.where(blocked, BLOCKED, STARVED))
    )
    declined = jnp.where(
        (status == WAITED) & quiet(state), state.totals.jobs, get(state.machines.declined, machine)
    )
    state = state._replace(
        machines=write(state.machines, machine, status=status, declined=declined),
        totals=state.totals._replace(stations=stations),
        turn=turn._replace(machine=jnp.int32(-1), legal=jnp.int32(0), may_wait=jnp.bool_(False)),
    )

    def pass_on(qualification: Array, state: State) -> State:
        step = get(arrays.qualifications.step, qualification)
        left = (get(state.queues.waiting, step) > 0) & (get(state.queues.opened, step) == state.now)
        return when(left, lambda state: call_idle_machines(arrays, state, step, machine), state)

    first = get(arrays.machines.first_qualification, machine)
    return loop(
        first,
        first + jnp.where(turn.fresh, get(arrays.machines.qualification_count, machine), 0),
        pass_on,
        state,
    )

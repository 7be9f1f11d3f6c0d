"""Whose turn it is, and what is legal in it.

An arrival at an empty queue is owed to every idle machine that is eligible. Those with nothing else to do
are called one after another, only while the lot is still there: the others' turns would be empty.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor import events, resources, setups
from jaxfab.floor.arrays import AVOID, NEVER, FactoryArrays
from jaxfab.floor.downtime import first_gap, last_window_end, next_window
from jaxfab.floor.hours import hours_at, open_before, room
from jaxfab.floor.queues import next_waiting
from jaxfab.floor.state import BLOCKED, STARVED, WAITED, WORKING, State, Turn
from jaxfab.floor.timing import due_time, processing, slack
from jaxfab.xla.scalar import Index, add, find, get, loop, pick, precedes, size, when, write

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
        lost = (slack(arrays, state, lot, step, state.now) < conversion).astype(jnp.int32)
        by_due = _Ranked(lot, (lost, due))
        length = jnp.where(due < NEVER, minutes, -minutes)
        by_importance = _Ranked(lot, (lost, -get(state.book.importance, lot), length, due))
        return (
            next_waiting(state, lot),
            jnp.where(fits & (first == 0), lot, first),
            pick(fits & precedes(by_due.keys, urgent.keys), by_due, urgent),
            pick(fits & precedes(by_importance.keys, important.keys), by_importance, important),
        )

    last = jnp.int32(2)
    start = head, none, _Ranked(none, (last, none)), _Ranked(none, (last, jnp.float32(0), none, none))
    _, first, urgent, important = lax.while_loop(lambda carry: carry[0] > 0, visit, start)
    return Candidates(
        first=first,
        urgent=urgent.lot * (urgent.lot != first),
        important=important.lot * (important.lot != first) * (important.lot != urgent.lot),
    )


# What open hours, resources and converting ahead make of a machine's turn.
#
# A conversion ahead is booked in hindsight: when a machine takes a lot, the conversion is put into the time
# for which it has stood idle. So it never converts for a lot that it then does not take.


class Opening(NamedTuple):
    """For one step of the machine at turn."""

    ahead: Array  # () minutes of its conversion that fit before now
    room: Array  # () the most minutes of processing; below 0 if it cannot begin
    retry: Array  # () when the resources that it lacks are free, or NEVER


def look_at_hours(arrays: FactoryArrays, state: State, machine: Array) -> State:
    plant, own = arrays.plant, state.plant
    assert plant and own
    calendar = get(plant.machines.calendar, machine)
    hours = hours_at(plant.calendars, calendar, state.now, get(state.machines.window_start, machine))
    since = jnp.maximum(
        get(state.machines.free, machine), last_window_end(arrays, machine, state.now, plant.convert_ahead)
    )
    # The limit is counted in this shift.
    shift_began = (arrays.conversion_limit < NEVER // 2) * (state.now - lax.rem(state.now, arrays.shift))
    since = jnp.where(plant.convert_ahead, jnp.maximum(since, shift_began), state.now)
    return state._replace(turn=state.turn._replace(hours=hours), plant=own._replace(idle_since=since))


def opening(
    arrays: FactoryArrays,
    state: State,
    machine: Array,
    qualification: Array,
    conversion: Array,
    tool: Array,
    holder: Array,
) -> Opening:
    plant, own, hours = arrays.plant, state.plant, state.turn.hours
    assert plant and own and hours
    when_closed = get(plant.qualifications.when_closed, qualification)
    free = resources.free_from(plant, own, qualification, conversion)
    # Who loses a tool depends on the order of jobs, so one that touches a tool passes no other that does.
    bare = setups.held_setup(arrays, state, machine) == 0
    tooled = (tool >= 0) | (get(state.machines.tool, machine) >= 0) | bare
    since = jnp.maximum(jnp.maximum(own.idle_since, free), tooled * own.tools_used)
    since = jnp.maximum(since, (holder >= 0) * get(state.machines.job_end, jnp.maximum(holder, 0)))
    since = jnp.maximum(since, (when_closed == AVOID) * hours.opens)
    ahead = jnp.clip(hours.counted - open_before(plant.calendars, hours.calendar, since), 0, conversion)
    return Opening(
        ahead=ahead,
        room=jnp.where(free > state.now, -1, room(plant.calendars, hours, when_closed, conversion - ahead)),
        retry=jnp.where(free > state.now, free, NEVER),
    )


# When a machine may wait.
#
# While a job runs or a lot is yet to be released, it always may. On a quiet floor it may leave the work to
# any machine that has not itself declined since the last job began. So the last is obliged, and no policy
# stalls.


def may_wait(state: State) -> Array:
    return state.turn.may_wait


def quiet(state: State) -> Array:
    """Whether no job is running and every lot has been released."""
    return state.active_until <= state.now


def relief(arrays: FactoryArrays, state: State, machine: Array, wanted: Array) -> Array:
    """A minute at which another machine can begin a job; NEVER if there is none, or it is not `wanted`."""

    def try_next(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        other, slot, _ = carry
        count = get(arrays.machines.qualification_count, other)
        willing = (other != machine) & (get(state.machines.declined, other) != state.totals.jobs)
        qualification = get(arrays.machines.first_qualification, other) + slot
        step = get(arrays.qualifications.step, qualification)
        conversion = setups.conversion_minutes(arrays, state, other, slot)
        able = (
            (slot < count) & (get(state.queues.waiting, step) > 0) & (conversion <= arrays.conversion_limit)
        )
        allowed = conversion <= arrays.conversion_limit - setups.spent_this_shift(arrays, state, other)
        since = jnp.where(allowed, state.now, (lax.div(state.now, arrays.shift) + 1) * arrays.shift)
        since = jnp.where(willing & able, jnp.maximum(since, get(state.machines.free, other)), NEVER)
        minutes = processing(arrays, state, get(state.queues.head, step), qualification)
        more = willing & (slot + 1 < count)
        return (
            other + ~more,
            (slot + 1) * more,
            first_gap(arrays, other, qualification, since, conversion, minutes),
        )

    start = jnp.where(wanted, 0, arrays.machine_count), jnp.int32(0), jnp.int32(NEVER)
    return lax.while_loop(lambda c: (c[0] < arrays.machine_count) & (c[2] == NEVER), try_next, start)[2]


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

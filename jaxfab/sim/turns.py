"""Whose turn it is, and what is legal in it.

An arrival at an empty queue is owed to every idle machine that is eligible. Those with nothing else to do
are called one after another, only while the lot is still there: the others' turns would be empty.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor import (
    ahead,
    batches,
    campaigns,
    chance,
    events,
    hours,
    maintenance,
    people,
    queues,
    resources,
    setups,
    tools,
)
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import BLOCKED, STARVED, WAITED, WORKING, Hours, State, Turn
from jaxfab.floor.timing import processing
from jaxfab.xla.scalar import Index, add, find, get, loop, pick, precedes, size, when, while_loop, write

# When a machine may wait.
#
# While a job runs or a lot is yet to be released, it always may. On a quiet floor it may leave the work to
# any machine that has not itself declined since the last job began. So the last is obliged, and no policy
# stalls.


def quiet(state: State) -> Array:
    """Whether no job is running and, with foresight, every lot has been released."""
    return state.active_until <= state.now


def last_activity(state: State) -> Array:
    """The last job's end or lot's release, with foresight or without."""
    return jnp.maximum(state.active_until, state.known.last_release) if state.known else state.active_until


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
        minutes = processing(arrays, state, get(state.queues.head, step), qualification)
        if arrays.ties or arrays.batch_sizes or arrays.campaigns:  # it is counted on only if none can stop it
            converts = setups.changes(setups.held_setup(arrays, state, other), get(arrays.steps.setup, step))
            able &= (minutes <= NEVER) & (batches.least(arrays, qualification) == 1)
            able &= ~converts | (campaigns.owed(arrays, state, other) == 0)
        since = jnp.maximum(state.now, setups.Spent.by(state, other).room_from(arrays, conversion))
        since = jnp.where(willing & able, jnp.maximum(since, get(state.machines.free, other)), NEVER)
        more = willing & (slot + 1 < count)
        return (
            other + ~more,
            (slot + 1) * more,
            maintenance.first_gap(arrays, other, qualification, since, conversion, minutes),
        )

    start = jnp.where(wanted, 0, arrays.machine_count), jnp.int32(0), jnp.int32(NEVER)
    return while_loop(lambda c: (c[0] < arrays.machine_count) & (c[2] == NEVER), try_next, start)[2]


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
        state = events.bring_forward(
            arrays, state, events.first_turn(arrays) + get(arrays.eligible.machine, place), state.now
        )
        return seek(jnp.where(after < 0, place + 1, stop), jnp.bool_(False)), state

    return while_loop(lambda carry: carry[0] < stop, call, (seek(first, jnp.bool_(True)), state))[1]


def recall_machines(arrays: FactoryArrays, state: State, step: Array, wanted: Array) -> State:
    """The step offers another lot, which may be the one that a machine has waited for."""
    if arrays.recalls is None:
        return state
    first = get(arrays.steps.eligible, step)
    stop = first + wanted * get(arrays.steps.eligible_count, step)
    return loop(first, stop, lambda place, x: _recall(arrays, get(arrays.eligible.machine, place), x), state)


def recall_for_resource(arrays: FactoryArrays, state: State, qualification: Array) -> State:
    """A job has begun. If it took a resource, a machine may have waited so as to have that next."""
    if arrays.recalls is None or not arrays.resources:
        return state
    crew = people.first_crew(arrays, qualification) + state.started.crew
    took = resources.free_from(arrays, state, crew, state.started.conversion) >= 0
    return loop(0, took * arrays.machine_count, partial(_recall, arrays), state)


def _recall(arrays: FactoryArrays, machine: Array, state: State) -> State:
    waits = (get(state.machines.status, machine) == WAITED) & (get(state.machines.free, machine) <= state.now)
    leaf = events.first_turn(arrays) + machine
    return when(waits, lambda state: events.bring_forward(arrays, state, leaf, state.now), state)


def _bound(arrays: FactoryArrays, state: State, machine: Array) -> Array:
    """Whether it must stay in its setup. In a book it waits for a lot, unless the floor would stand still."""
    waits, comes = campaigns.lots_left(arrays, state, machine)
    if not arrays.campaigns:
        return waits
    comes &= state.to_the_end | campaigns.waits_by_rule(arrays, state, machine)
    still = last_activity(state) <= state.now
    moves = ~still | (relief(arrays, state, machine, comes & ~waits & still) < NEVER)
    return waits | (comes & moves)


class _Opening(NamedTuple):
    """What a machine could do at a step, as far as its hours and the resources go."""

    crew: Array  # ()
    done: Array  # () minutes of the conversion that fit before now
    room: Array  # () as in `Choices`, or -1
    retry: Array  # () as in `Turn`


Ahead = Callable[[Hours, Array], Array]  # `ahead.minutes_done`, given the hours and when resources came free


def _opening(
    arrays: FactoryArrays, state: State, seen: Hours, qualification: Array, conversion: Array, done_in: Ahead
) -> _Opening:
    """With the crew that would finish the first lot soonest or, if none has room for it, has the most."""
    if not arrays.people:
        free = resources.free_from(arrays, state, qualification, conversion)
        done, short = done_in(seen, free), free > state.now
        room = jnp.where(short, -1, hours.room(arrays, seen, qualification, conversion - done))
        return _Opening(crew=qualification, done=done, room=room, retry=jnp.where(short, free, NEVER))
    head = get(state.queues.head, get(arrays.qualifications.step, qualification))
    minutes = jnp.minimum(processing(arrays, state, head, qualification), NEVER // 4)

    def better(
        crew: Array, best: tuple[_Opening, tuple[Array, Array]]
    ) -> tuple[_Opening, tuple[Array, Array]]:
        short = people.shortage(arrays, state, crew, conversion)
        own = people.crew_hours(
            arrays, crew, seen._replace(maintenance=jnp.minimum(seen.maintenance, short.working))
        )
        working, converting = own
        done = done_in(converting._replace(opens=working.opens), short.free)
        taken, left = own.taken_by(arrays, conversion - done), conversion - done
        waits = (left > 0) & (converting.opens > state.now)
        converted = hours.when_passed(arrays.calendars, converting.calendar, converting.counted + left)
        room = hours.room(arrays, working, qualification, taken)
        room = jnp.where(waits | ((left > 0) & (converted > short.converting)), -1, room)
        opens = jnp.where(
            waits, converting.opens, jnp.where(working.opens > state.now, working.opens, working.closes)
        )
        retry = jnp.minimum(best[0].retry, jnp.minimum(short.changes, opens))
        end = hours.job_times(arrays, working, qualification, taken, minutes)[1]
        keys = jnp.int32(minutes > room), jnp.where(minutes > room, -room, end)
        opening, keys = pick(precedes(keys, best[1]), (_Opening(crew, done, room, retry), keys), best)
        return opening._replace(retry=retry), keys

    first, never = people.first_crew(arrays, qualification), jnp.int32(NEVER)
    none = _Opening(crew=first, done=jnp.int32(0), room=jnp.int32(-1), retry=never), (never, never)
    return loop(first, first + get(arrays.people.crew_count, qualification), better, none)[0]


def open_turn(arrays: FactoryArrays, state: State, machine: Array, wanted: Array) -> State:
    """List the machine's legal choices, and whether it may wait. If it is not `wanted`, there is no turn."""
    state = ahead.look_back(arrays, maintenance.look_ahead(arrays, state, machine, wanted), machine)
    seen = hours.of_machine(arrays, machine, state.now, maintenance.known_window(arrays, state, machine)[0])
    spent = setups.Spent.by(state, machine).at(arrays, state.now)
    allowance = arrays.conversion_limit - spent
    first = get(arrays.machines.first_qualification, machine)
    stop = first + wanted * get(arrays.machines.qualification_count, machine)

    held, bound = setups.held_setup(arrays, state, machine), _bound(arrays, state, machine)

    def next_ready(start: Array) -> Array:
        return find(
            start, stop, lambda row: get(state.queues.waiting, get(arrays.qualifications.step, row)) > 0
        )

    def consider(carry: tuple[Array, Array, Turn]) -> tuple[Array, Array, Turn]:
        qualification, possible, turn = carry
        step, slot = get(arrays.qualifications.step, qualification), qualification - first
        conversion = setups.conversion_minutes(arrays, state, machine, slot)
        at_hand, tool, holder = tools.at_hand(arrays, state, machine, step)

        def done_in(seen: Hours, free: Array) -> Array:
            return ahead.minutes_done(
                arrays, state, seen, machine, qualification, conversion, (tool, holder), free
            )

        crew, done, room, retry = _opening(arrays, state, seen, qualification, conversion, done_in)
        allowed = at_hand & (conversion <= allowance)
        if arrays.campaigns:
            allowed &= ~(bound & setups.changes(held, get(arrays.steps.setup, step)))
        room = chance.safe_room(arrays, state, qualification, jnp.where(allowed, room, -1))
        if arrays.batch_sizes:
            room = jnp.where(batches.enough(arrays, state, machine, qualification, room), room, -1)
        # A column that no rule of this factory varies is not written, so that no loop carries it.
        columns = {"tool": tool, "holder": holder} if arrays.tools else {}
        columns |= {"ahead": done} if state.ahead else {}
        columns |= {"crew": crew} if arrays.people else {}

        def offer(number: Index, lot: Array, turn: Turn) -> Turn:
            minutes = processing(arrays, state, lot, qualification)
            choices = write(
                turn.choices,
                turn.legal,
                action=slot + number * size(arrays.slots),
                slot=slot,
                lot=lot,
                conversion=conversion - done,
                minutes=minutes,
                room=room,
                **columns,
            )
            return turn._replace(legal=turn.legal + ((lot > 0) & (minutes <= room)), choices=choices)

        def offer_candidates(turn: Turn) -> Turn:
            lots = queues.candidates(arrays, state, qualification, conversion - done, room)
            count = jnp.where(lots.important > 0, 3, jnp.where(lots.urgent > 0, 2, lots.first > 0))
            return loop(0, count, lambda k, turn: offer(k, lax.select_n(k, *lots), turn), turn)

        if size(arrays.actions) > size(arrays.slots):
            turn = offer(0, jnp.where(arrays.overtaking, 0, get(state.queues.head, step)), turn)
            turn = when(arrays.overtaking & (room >= 0), offer_candidates, turn)
        elif arrays.any_order is None:
            turn = offer(0, get(state.queues.head, step), turn)
        else:  # the policy ranks every lot for itself
            turn = offer(0, queues.first_to_fit(arrays, state, step * (room >= 0), qualification, room), turn)
        if arrays.resources:
            turn = turn._replace(retry=jnp.minimum(turn.retry, retry))
        turn = turn._replace(
            ready=jnp.bool_(True),
            fresh=turn.fresh | (get(state.queues.opened, step) == state.now),
            over_limit=turn.over_limit & (conversion > allowance),
        )
        return next_ready(qualification + 1), possible | (conversion <= arrays.conversion_limit), turn

    no = jnp.bool_(False)
    turn = state.turn._replace(legal=jnp.int32(0), ready=no, fresh=no, over_limit=~no)
    turn = turn._replace(retry=jnp.int32(NEVER)) if arrays.resources else turn
    _, possible, turn = while_loop(lambda carry: carry[0] < stop, consider, (next_ready(first), no, turn))
    relieved = relief(arrays, state, machine, quiet(state) & (turn.legal > 0))
    # The floor is not stuck while a gap in this machine's maintenance may yet fit the job, or the machine
    # to which it may leave the job has yet to have its turn.
    settled = jnp.maximum(last_activity(state), get(arrays.machines.settled, machine))
    settled = jnp.maximum(settled, jnp.where(relieved < NEVER, relieved, get(state.machines.free, machine)))
    later = jnp.minimum(settled + get(arrays.machines.cycle, machine) + patience(arrays), NEVER)
    goes_on = (possible & (turn.legal == 0)) | (relieved < NEVER)
    return state._replace(
        turn=turn._replace(
            machine=jnp.where(wanted, machine, -1),
            setup=held,
            held=get(state.machines.qualification, machine),
            tool=tools.held(arrays, state, machine) if arrays.tools else turn.tool,
            spent=spent,
            was_idle=get(state.machines.status, machine) != WORKING,
            may_wait=wanted & (~quiet(state) | (relieved < NEVER)),
            gap=seen.maintenance - state.now,
            inside=chance.held_last_lot(arrays, state, machine),
            hours=seen if arrays.hours else None,
        ),
        stop=jnp.where(state.to_the_end & goes_on, jnp.maximum(state.stop, later), state.stop),
        totals=state.totals._replace(turns=state.totals.turns + wanted),
    )


def without_candidates(arrays: FactoryArrays) -> FactoryArrays:
    """For a policy that looks at every waiting lot for itself: each step then offers only one."""
    return arrays._replace(actions=arrays.slots)


def reopen_turn(arrays: FactoryArrays, state: State) -> State:
    """List the choices of the open turn again."""
    machine = state.turn.machine
    reopened = when(~batches.joining(state), lambda x: open_turn(arrays, x, machine, machine >= 0), state)
    return reopened._replace(totals=state.totals)


def close_turn(arrays: FactoryArrays, state: State, worked: Array) -> State:
    """Time the machine's next turn, and pass on the call of any lot that it left."""
    turn, machine, now = state.turn, state.turn.machine, state.now
    # Only a new shift, a new lot or the loss of its tool can help a machine that is over its limit.
    # In a book it keeps its turns all the same, since the last of them sets the minute at which that ends.
    sleeps = turn.over_limit & (turn.tool < 0) & ~state.to_the_end
    idle_until = jnp.minimum(now - lax.rem(now, arrays.shift) + arrays.shift, now + turn.gap) - 1
    idle_until = jnp.where(sleeps, jnp.maximum(idle_until, now), now)
    point = (lax.div(idle_until, arrays.decision) + 1) * arrays.decision
    retry = jnp.minimum(jnp.minimum(point, turn.retry), maintenance.known_window(arrays, state, machine)[1])
    blocked = turn.ready & (turn.gap > 0)
    if turn.hours:
        closed = turn.hours.opens > now
        retry = jnp.where(closed, turn.hours.opens, jnp.minimum(retry, turn.hours.closes))
        blocked &= ~closed
    free = get(state.machines.free, machine) if state.chance else state.started.end
    minute = jnp.where(worked, free, jnp.where(turn.ready, retry, NEVER))
    state = events.set_time(arrays, state, events.first_turn(arrays) + machine, minute)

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
    first = get(arrays.machines.first_qualification, machine)
    stop = first + turn.fresh * get(arrays.machines.qualification_count, machine)

    def left(qualification: Array) -> Array:
        step = get(arrays.qualifications.step, qualification)
        return (get(state.queues.waiting, step) > 0) & (get(state.queues.opened, step) == now)

    def pass_on(carry: tuple[Array, State]) -> tuple[Array, State]:
        step = get(arrays.qualifications.step, carry[0])
        return find(carry[0] + 1, stop, left), call_idle_machines(arrays, carry[1], step, machine)

    return while_loop(lambda carry: carry[0] < stop, pass_on, (find(first, stop, left), state))[1]

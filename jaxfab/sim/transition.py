"""The one transition: a machine acts, and the floor runs on to the next turn with a legal step."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor import (
    ahead,
    batches,
    campaigns,
    chance,
    events,
    failures,
    hours,
    lags,
    people,
    precedence,
    queues,
    releases,
    resources,
    setups,
    ties,
    upkeep,
    waits,
)
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import State
from jaxfab.floor.timing import processing, set_deadline
from jaxfab.floor.totals import count_batch, count_job
from jaxfab.sim import turns
from jaxfab.xla.scalar import Index, find, get, pick, put, size, when, while_loop, write

# Start a job: take the machine and all else that it holds, and send the lot on.


def start_job(arrays: FactoryArrays, state: State, choice: Array, lot: Array) -> State:
    """`choice` is a row of the turn's choices, and `lot` waits at its step."""
    machine = state.turn.machine
    qualification = get(arrays.machines.first_qualification, machine) + get(state.turn.choices.slot, choice)

    def begin(state: State) -> State:
        return _take_machine(arrays, _time(arrays, state, choice, qualification, lot), choice, qualification)

    if not arrays.batches:
        return _send_on(arrays, qualification, lot, begin(state))
    state = when(~batches.joining(state), begin, state)
    # Always taken: the branch puts the writes after the batch's reads, so that XLA does not copy the arrays.
    state = when(state.started.end >= 0, partial(_send_on, arrays, qualification, lot), state)
    return batches.call_next_member(arrays, state)


def _send_on(arrays: FactoryArrays, qualification: Array, lot: Array, state: State) -> State:
    machine, step = state.turn.machine, get(arrays.qualifications.step, qualification)
    following = get(arrays.steps.following, step)
    end = expected = state.started.end
    if state.chance:
        end, expected = get(state.machines.job_end, machine), state.chance.end
    ready = jnp.minimum(expected + lags.after(arrays, qualification, expected), NEVER)
    state = queues.dequeue(state, lot, step)
    state = turns.recall_machines(
        arrays, state, step, ~arrays.overtaking & (get(state.queues.waiting, step) > 0)
    )
    state = turns.recall_for_resource(arrays, state, qualification)
    deadline = jnp.minimum(ready + turns.patience(arrays), NEVER)
    state = state._replace(
        lots=write(state.lots, lot, step=following, arrival=ready, job_end=end),
        active_until=state.active_until if state.chance else jnp.maximum(state.active_until, ready),
        stop=jnp.where(state.to_the_end, jnp.maximum(state.stop, deadline), state.stop),
        started=state.started._replace(lot=lot, step=step, machine=machine, end=expected, ready=ready),
    )
    state = set_deadline(arrays, count_job(arrays, state), lot, following)
    state = waits.close_limits(arrays, state, lot, step, state.started.start)
    state = ties.note_machine(arrays, waits.open_limit(arrays, state, lot, step, end), lot, step, machine)
    state = upkeep.count_units(arrays, campaigns.count_lot(state, machine), machine, lot)
    if state.chance:
        return chance.send_off(arrays, state, lot, qualification, end)
    return precedence.send_on(arrays, state, lot, following == 0)


def _time(arrays: FactoryArrays, state: State, choice: Array, qualification: Array, lot: Array) -> State:
    """Also fills the batch and takes its resources."""
    state, minutes = batches.fill(arrays, state, choice, qualification, lot)
    seen, to_convert = hours.at_turn(arrays, state), get(state.turn.choices.conversion, choice)
    done = get(state.turn.choices.ahead, choice) if state.ahead else 0
    crew = people.chosen(arrays, state, choice, qualification)
    own = people.crew_hours(arrays, crew, seen)
    converting, taken = own.converting, own.taken_by(arrays, to_convert)
    state, start, end = chance.time_job(arrays, state, own.working, lot, qualification, taken, minutes)
    begin = state.now
    if state.ahead:
        begin = jnp.minimum(
            begin, hours.open_minute(arrays.calendars, converting.calendar, converting.counted - done)
        )
    started = state.started._replace(
        conversion=to_convert + done, begin=begin, start=start, end=jnp.minimum(end, NEVER)
    )
    if state.crews is not None:
        started = started._replace(crew=crew - people.first_crew(arrays, qualification))
        state = state._replace(crews=put(state.crews, state.turn.machine, crew))
    state = resources.take(arrays, state._replace(started=started), crew, converting, to_convert)
    return count_batch(arrays, state, seen, to_convert)


def _take_machine(arrays: FactoryArrays, state: State, choice: Array, qualification: Array) -> State:
    turn, end = state.turn, state.started.end
    tool, holder = (
        get(x, choice) if arrays.tools else jnp.int32(-1) for x in (turn.choices.tool, turn.choices.holder)
    )
    setup = get(arrays.qualifications.setup, qualification)

    def convert(state: State) -> State:
        slot = qualification - get(arrays.machines.first_qualification, turn.machine)
        state = campaigns.owe(state, turn.machine, campaigns.least(arrays, state, turn.machine, slot))
        if arrays.tools:
            state = when(holder >= 0, lambda state: setups.unmount(arrays, state, holder, setup, tool), state)
        state = setups.unmount(arrays, state, turn.machine, turn.setup, turn.tool)
        return setups.mount(arrays, state, turn.machine, qualification, tool)

    state = when(setups.changes(turn.setup, setup), convert, ahead.note_tools(state, tool))
    machines = write(
        state.machines,
        turn.machine,
        qualification=jnp.where((setup > 0) | (turn.setup == 0), qualification, turn.held),
        job_end=end,
        free=end,
        spent=turn.spent + state.started.conversion,
        spent_shift=lax.div(state.now, arrays.shift),
    )
    return state._replace(machines=machines)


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
    return advance(arrays, act(arrays, state, action), until)


def act(arrays: FactoryArrays, state: State, action: Index) -> State:
    """The first half of `step`, which leaves the turn open."""
    turn = state.turn
    choice, lot = named(arrays, state, jnp.int32(action))
    legal = choice < turn.legal
    works = (turn.legal > 0) & (legal | ~turn.may_wait)
    choice, lot = pick(legal, (choice, lot), (jnp.int32(0), get(turn.choices.lot, 0)))
    state = state._replace(started=state.started._replace(lot=jnp.where(state.done, state.started.lot, 0)))
    state = state._replace(chance=state.chance and state.chance._replace(on_time=jnp.float32(0)))
    return when(works, lambda state: start_job(arrays, state, choice, lot), state)


def may_take(arrays: FactoryArrays, state: State, choice: Array, lot: Array) -> Array:
    """Whether that row of the turn's choices has the lot, or could have it in place of its own."""
    turn = state.turn
    offered = get(turn.choices.lot, choice) == lot
    if arrays.any_order is None:
        return offered
    qualification = get(arrays.machines.first_qualification, turn.machine) + get(turn.choices.slot, choice)
    fits = processing(arrays, state, lot, qualification) <= get(turn.choices.room, choice)
    waits = get(state.lots.step, lot) == get(arrays.qualifications.step, qualification)
    waits &= precedence.is_free(state, lot) & queues.has_arrived(state, lot)
    return offered | (arrays.any_order & waits & fits)


def named(arrays: FactoryArrays, state: State, action: Array) -> tuple[Array, Array]:
    """The action's row of the turn's choices, or `Turn.legal` if it is illegal, and its lot."""
    turn, by_lot = state.turn, (action > _BY_LOT) & (action < _BY_LOT + size(state.lots.step))
    lot = jnp.where(by_lot, action - _BY_LOT, 0)

    def matches(k: Array) -> Array:
        return (get(turn.choices.action, k) == action) | may_take(arrays, state, k, lot)

    choice = find(0, turn.legal, matches)
    return choice, jnp.where(by_lot, lot, get(turn.choices.lot, choice))


def _meet(arrays: FactoryArrays, state: State, leaf: Array) -> State:
    """An event that is no turn."""
    kinds = [
        (0, failures.meet),
        (events.first_upkeep(arrays), upkeep.meet),
        (events.first_release(arrays), releases.release),
        (events.first_arrival(arrays), _lot_arrives if arrays.chance else _next_arrives),
    ]
    stops = [first for first, _ in kinds[1:]] + [events.first_turn(arrays)]
    if not events.first_arrival(arrays):
        return kinds[-1][1](arrays, state, leaf)
    for (first, meet), stop in zip(kinds, stops, strict=True):
        if stop > first:
            state = when((leaf >= first) & (leaf < stop), partial(_from, meet, arrays, leaf - first), state)
    return state


def _from(
    meet: Callable[[FactoryArrays, State, Array], State], arrays: FactoryArrays, which: Array, state: State
) -> State:
    return meet(arrays, state, which)


def _next_arrives(arrays: FactoryArrays, state: State, step: Array) -> State:
    return _call_for(arrays, queues.arrive(arrays, state, step), step)


def _lot_arrives(arrays: FactoryArrays, state: State, lot: Array) -> State:
    def finish(state: State) -> State:
        assert state.chance
        due = get(state.book.due, lot)
        on_time = state.chance.on_time + ((state.now <= due) & (due < NEVER)) * get(
            state.book.importance, lot
        )
        return releases.depart(arrays, state._replace(chance=state.chance._replace(on_time=on_time)), lot)

    state = chance.arrive(arrays, state, lot)
    step = get(state.lots.step, lot)
    return when(step == 0, finish, _call_for(arrays, state, step))


def _call_for(arrays: FactoryArrays, state: State, step: Array) -> State:
    """A lot has arrived. Idle machines have seen any that were there before it."""
    new = (
        (get(state.queues.waiting, step) == 1) | batches.may_fill(arrays, step) | ties.may_bind(arrays, step)
    )
    state = when(new, lambda state: turns.call_idle_machines(arrays, state, step, jnp.int32(-1)), state)
    return turns.recall_machines(arrays, state, step, ~new & arrays.overtaking)


def advance(arrays: FactoryArrays, state: State, until: Index = NEVER) -> State:
    """The second half. It also takes an episode that has just begun to its first turn."""
    machines = events.first_turn(arrays)

    def floor_event_is_next(state: State) -> Array:
        minute, leaf = events.upcoming(state)
        return (leaf < machines) & (minute < state.stop) & (minute <= until)

    def floor_event(state: State) -> State:
        minute, leaf = events.upcoming(state)
        return _meet(arrays, state._replace(now=jnp.maximum(state.now, minute)), leaf)

    def one_turn(carry: tuple[Array, Array, State]) -> tuple[Array, Array, State]:
        _, worked, state = carry
        state = when(state.turn.machine >= 0, lambda state: turns.close_turn(arrays, state, worked), state)
        state = while_loop(floor_event_is_next, floor_event, state)
        minute, leaf = events.upcoming(state)
        limit = jnp.minimum(state.stop, until)
        halts = minute >= limit
        done = halts & (state.stop <= until)
        rests = jnp.where(done & state.to_the_end, turns.last_activity(state), limit)
        state = state._replace(now=jnp.maximum(state.now, jnp.where(halts, rests, minute)), done=done)
        state = turns.open_turn(arrays, state, leaf - machines, ~halts)
        return ~halts & (state.turn.legal == 0), jnp.bool_(False), state

    # Not on the flag alone: XLA would take it for a counter, and clone every inner loop to study it.
    first = ~batches.joining(state), state.started.lot > 0, state
    return while_loop(lambda carry: carry[0] & ~carry[2].done, one_turn, first)[2]

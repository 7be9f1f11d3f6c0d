"""Whose turn it is, and what is legal in it.

An arrival at an empty queue is owed to every idle machine of its crew. Those with nothing else to do
are called one after another, only while the lot is still there: the others' turns would be empty.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env import agenda, setups
from jaxfab.env.downtime import next_window
from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.scalar import add, find, get, loop, when, write
from jaxfab.env.state import BLOCKED, STARVED, WAITED, WORKING, State, Turn


def may_wait(state: State) -> Array:
    return state.active_until > state.now


def patience(plant: Plant) -> Array:
    """Minutes within which every blocked machine has had a turn in a new shift."""
    return plant.shift + 2 * plant.decision


def call_crew(plant: Plant, state: State, step: Array, after: Array) -> State:
    """Give a turn now to the step's next idle machine beyond `after`.

    With `after` at -1, a lot has just arrived, and every machine that left other lots has a turn too.
    """
    first = get(plant.steps.crew, step)
    stop = first + get(plant.steps.crew_size, step)

    def seek(start: Array, anyone: Array) -> Array:
        def wanted(place: Array) -> Array:
            machine = get(plant.crews.machine, place)
            idle = (machine > after) & (get(state.fleet.free, machine) <= state.now)
            return idle & (anyone | (get(state.fleet.status, machine) >= WAITED))

        return find(start, stop, wanted)

    def call(carry: tuple[Array, State]) -> tuple[Array, State]:
        place, state = carry
        state = agenda.book(state, agenda.first_turn(plant) + get(plant.crews.machine, place), state.now)
        return seek(jnp.where(after < 0, place + 1, stop), jnp.bool_(False)), state

    return lax.while_loop(lambda carry: carry[0] < stop, call, (seek(first, jnp.bool_(True)), state))[1]


def open_turn(plant: Plant, state: State, machine: Array) -> State:
    """List the machine's legal steps."""

    def look_ahead(state: State) -> State:
        start, end = next_window(plant, machine, state.now)
        return state._replace(fleet=write(state.fleet, machine, window_start=start, window_end=end))

    state = when(get(state.fleet.window_end, machine) <= state.now, look_ahead, state)
    gap = get(state.fleet.window_start, machine) - state.now
    spent = setups.spent_this_shift(plant, state, machine)
    allowance = plant.conversion_limit - spent
    first = get(plant.machines.menu, machine)
    stop = first + get(plant.machines.width, machine)

    def next_ready(start: Array) -> Array:
        return find(start, stop, lambda entry: get(state.queues.waiting, get(plant.menu.step, entry)) > 0)

    def consider(carry: tuple[Array, Array, Turn]) -> tuple[Array, Array, Turn]:
        entry, hopeful, turn = carry
        step, slot = get(plant.menu.step, entry), entry - first
        lot = get(state.queues.head, step)
        minutes = get(plant.orders.minutes, get(state.book.block, lot) + get(plant.menu.column, entry))
        conversion = setups.conversion_minutes(plant, state, machine, slot)
        at_hand, tool, holder = setups.find_tool(plant, state, machine, step)
        legal = at_hand & (conversion <= allowance) & (gap > 0) & (conversion + minutes <= gap)
        turn = turn._replace(
            legal=turn.legal + legal,
            ready=jnp.bool_(True),
            fresh=turn.fresh | (get(state.queues.opened, step) == state.now),
            choices=write(
                turn.choices,
                turn.legal,
                slot=slot,
                lot=lot,
                conversion=conversion,
                minutes=minutes,
                tool=tool,
                holder=holder,
            ),
        )
        return next_ready(entry + 1), hopeful | (conversion <= plant.conversion_limit), turn

    no = jnp.bool_(False)
    turn = state.turn._replace(machine=machine, legal=jnp.int32(0), ready=no, fresh=no)
    _, hopeful, turn = lax.while_loop(lambda carry: carry[0] < stop, consider, (next_ready(first), no, turn))
    # The floor is not stuck while a gap in this machine's maintenance may yet fit the job.
    settled = jnp.maximum(state.active_until, get(plant.machines.settled, machine))
    settled = jnp.maximum(settled, get(state.fleet.free, machine))
    hope = jnp.minimum(settled + get(plant.machines.cycle, machine) + patience(plant), NEVER)
    return state._replace(
        turn=turn._replace(
            setup=setups.held_setup(plant, state, machine),
            tool=get(state.fleet.tool, machine),
            spent=spent,
            was_idle=get(state.fleet.status, machine) != WORKING,
        ),
        stop=jnp.where(
            state.to_the_end & hopeful & (turn.legal == 0), jnp.maximum(state.stop, hope), state.stop
        ),
        totals=state.totals._replace(turns=state.totals.turns + 1),
    )


def close_turn(plant: Plant, state: State, worked: Array) -> State:
    """Book the machine's next turn, and pass on the call of any lot that it left."""
    turn, machine = state.turn, state.turn.machine
    point = (lax.div(state.now, plant.decision) + 1) * plant.decision
    retry = jnp.where(turn.ready, jnp.minimum(point, get(state.fleet.window_end, machine)), NEVER)
    minute = jnp.where(worked, get(state.fleet.free, machine), retry)
    state = agenda.book(state, agenda.first_turn(plant) + machine, minute)

    change = (~worked).astype(jnp.int32) - turn.was_idle
    stations = add(state.totals.stations, get(plant.machines.station, machine), idle=change)
    blocked = turn.ready & (get(state.fleet.window_start, machine) > state.now)
    status = jnp.where(
        worked, WORKING, jnp.where(turn.legal > 0, WAITED, jnp.where(blocked, BLOCKED, STARVED))
    )
    state = state._replace(
        fleet=write(state.fleet, machine, status=status),
        totals=state.totals._replace(stations=stations),
        turn=turn._replace(machine=jnp.int32(-1), legal=jnp.int32(0)),
    )

    def pass_on(entry: Array, state: State) -> State:
        step = get(plant.menu.step, entry)
        left = (get(state.queues.waiting, step) > 0) & (get(state.queues.opened, step) == state.now)
        return when(left, lambda state: call_crew(plant, state, step, machine), state)

    first = get(plant.machines.menu, machine)
    return loop(first, first + jnp.where(turn.fresh, get(plant.machines.width, machine), 0), pass_on, state)

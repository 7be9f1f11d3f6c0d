"""Batches: a machine with a capacity processes several lots at once.

The lot that a machine takes is joined by those that wait with the same batch name. Each of them then has a
turn of its own with no other choice, so that a step still starts one job.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.queues import next_waiting
from jaxfab.floor.state import State
from jaxfab.floor.timing import due_time, fastest, processing, slack
from jaxfab.xla.scalar import find, get, loop, pick, precedes, put, when, while_loop, write


class Batches(NamedTuple):
    capacity: Array  # (M,) lots
    kind: Array  # (Q,) the same for those that share batches: one batch name, `when_closed` and set of needs
    at_step: Array  # (S,) whether any of its machines takes several lots


def encode(numbering: Numbering) -> Batches:
    factory, column = numbering.factory, numbering.column
    kinds: dict[object, int] = {}
    routes = (own.route for own in numbering.qualifications)
    keys = (row and (row.batch_name, row.when_closed, frozenset(row.needs)) for row in routes)
    return Batches(
        capacity=column("machines", [machine.capacity for machine in factory.machines]),
        kind=column("qualifications", [kinds.setdefault(key, len(kinds)) for key in keys]),
        at_step=column(
            "steps", [any(factory.machines[m].capacity > 1 for m in s.rows) for s in factory.steps]
        ),
    )


class _Member(NamedTuple):
    keys: tuple[Array, Array, Array]  # lots join in their order
    lot: Array
    minutes: Array


def joining(state: State) -> Array:
    """Whether the turn is that of a lot which joins the batch just begun."""
    return state.batch.next_member > 0 if state.batch else jnp.bool_(False)


def may_fill(arrays: FactoryArrays, step: Array) -> Array:
    """Whether a machine of the step may be waiting for more lots."""
    return get(arrays.batches.at_step, step) > 0 if arrays.batches else jnp.bool_(False)


def fill(arrays: FactoryArrays, state: State, choice: Array, taken: Array, lot: Array) -> tuple[State, Array]:
    """List the lots that join `lot` at the qualification `taken`, and give the batch's minutes of processing.

    They join in order of arrival or, where lots may overtake, of due time, the late ones last.
    None joins that would make the batch too long for `lot` to be on time.
    """
    batches, own, choices = arrays.batches, state.batch, state.turn.choices
    step, minutes = get(arrays.qualifications.step, taken), processing(arrays, state, lot, taken)
    if not (batches and own):
        return state, minutes
    first = get(arrays.machines.first_qualification, state.turn.machine)
    stop = first + get(arrays.machines.qualification_count, state.turn.machine)
    in_time = fastest(arrays, state, lot, step) + slack(arrays, state, lot, step, state.now)
    in_time -= get(choices.conversion, choice)
    longest = jnp.minimum(get(choices.room, choice), jnp.where(in_time >= minutes, in_time, NEVER))

    def best_after(previous: _Member) -> _Member:
        def in_queue(qualification: Array, best: _Member) -> _Member:
            step = get(arrays.qualifications.step, qualification)

            def visit(carry: tuple[Array, _Member]) -> tuple[Array, _Member]:
                other, best = carry
                late = (slack(arrays, state, other, step, state.now) < 0).astype(jnp.int32)
                by_due = late, due_time(state, other)
                by_arrival = get(state.lots.arrival, other), get(state.book.due, other)
                keys = *pick(arrays.overtaking, by_due, by_arrival), get(state.book.row, other)
                member = _Member(keys, other, processing(arrays, state, other, qualification))
                fits = member.minutes <= longest
                new = fits & (other != lot) & precedes(previous.keys, keys)
                # In order of arrival, none passes a lot that stays behind.
                behind = jnp.where(arrays.overtaking | (fits & ~new), next_waiting(state, other), 0)
                return behind, pick(new & precedes(keys, best.keys), member, best)

            kind = batches.kind
            alike = (get(kind, qualification) == get(kind, taken)) & (get(state.queues.waiting, step) > 0)
            return while_loop(lambda c: c[0] > 0, visit, (alike * get(state.queues.head, step), best))[1]

        return loop(first, stop, in_queue, _Member((never, never, never), zero, zero))

    def join(carry: tuple[Array, Array, _Member, Array]) -> tuple[Array, Array, _Member, Array]:
        places, minutes, previous, members = carry
        member = best_after(previous)
        members = put(put(members, previous.lot, member.lot), member.lot, 0)
        return (places - 1) * (member.lot > 0), jnp.maximum(minutes, member.minutes), member, members

    zero, never = jnp.int32(0), jnp.int32(NEVER)
    places = get(batches.capacity, state.turn.machine) - 1
    start = (
        places,
        minutes,
        _Member((-never, zero, zero), lot, minutes),
        put(own.member, lot, 0),
    )
    _, minutes, _, members = while_loop(lambda carry: carry[0] > 0, join, start)
    return state._replace(batch=own._replace(member=members)), minutes


def call_next_member(arrays: FactoryArrays, state: State) -> State:
    """After a job has begun, give the turn to the next lot of its batch, if there is one."""
    own, machine = state.batch, state.turn.machine
    if not own:
        return state
    lot = get(own.member, state.started.lot)

    def offer(state: State) -> State:
        first, step = get(arrays.machines.first_qualification, machine), get(state.lots.step, lot)
        qualification = find(first, NEVER, lambda row: get(arrays.qualifications.step, row) == step)
        choices = write(
            state.turn.choices,
            0,
            action=qualification - first,
            slot=qualification - first,
            lot=lot,
            conversion=0,
            minutes=processing(arrays, state, lot, qualification),
            room=-1,  # so that no other lot can be named
        )
        turn = state.turn._replace(legal=jnp.int32(1), may_wait=jnp.bool_(False), choices=choices)
        return state._replace(turn=turn)

    return when(lot > 0, offer, state._replace(batch=own._replace(next_member=lot)))

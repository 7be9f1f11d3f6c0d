"""Batches: a machine with a capacity processes several lots at once.

The lot that a machine takes is joined by those that wait with the same batch name. Each of them then has a
turn of its own with no other choice, so that a step still starts one job.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.precedence import is_free
from jaxfab.floor.queues import has_arrived, next_waiting
from jaxfab.floor.state import State
from jaxfab.floor.timing import ProcessingTable, cell_of, due_time, fastest, processing, slack
from jaxfab.model.rows import OVERFULL
from jaxfab.xla.scalar import find, get, loop, pick, precedes, put, size, when, while_loop, write


class Batches(NamedTuple):
    capacity: Array  # (M,) lots
    kind: Array  # (Q,) the same for those that share batches: one batch name, `when_closed` and set of needs
    at_step: Array  # (S,) whether any of its machines takes several lots


def encode(numbering: Numbering) -> Batches:
    factory, column = numbering.factory, numbering.column
    kinds: dict[object, int] = {}
    routes = (own.route for own in numbering.qualifications)
    keys = (row and (row.batch_name, row.when_closed, tuple(sorted(row.needs))) for row in routes)
    return Batches(
        capacity=column("machines", [machine.capacity for machine in factory.machines]),
        kind=column("qualifications", [kinds.setdefault(key, len(kinds)) for key in keys]),
        at_step=column(
            "steps", [any(factory.machines[m].capacity > 1 for m in s.rows) for s in factory.steps]
        ),
    )


FULL = 2**29  # a whole load


class Loads(NamedTuple):
    share: Array  # (cells,) of FULL that a lot takes, beside its minutes. Above that, it goes alone


def encode_loads(numbering: Numbering, minutes: ProcessingTable) -> Loads:
    loads = minutes.load_cells()
    return Loads(numbering.column("cells", np.minimum(loads, 1) * FULL + (loads > 1 + OVERFULL)))


def load(arrays: FactoryArrays, state: State, lot: Array, qualification: Array) -> Array:
    return (
        get(arrays.loads.share, cell_of(arrays, state, lot, qualification)) if arrays.loads else jnp.int32(0)
    )


def places(arrays: FactoryArrays, state: State, lot: Array, qualification: Array) -> Array:
    """For lots like this one, on the machine at turn."""
    assert arrays.batches
    capacity = get(arrays.batches.capacity, state.turn.machine)
    if not arrays.loads:
        return capacity
    return jnp.clip(FULL // jnp.maximum(load(arrays, state, lot, qualification), 1), 1, capacity)


class BatchSizes(NamedTuple):
    least: Array  # (Q,) lots
    most: Array  # (Q,) lots
    name: Array  # (Q,) the number of its batch name
    last: Array  # (Q,) whether it is its product's last step with that name on this machine


def encode_sizes(numbering: Numbering) -> BatchSizes:
    column, names = numbering.column, dict[object, int]()
    rows = [own.route for own in numbering.qualifications]
    keys = [
        own.route and (own.machine, own.route.product, own.route.batch_name)
        for own in numbering.qualifications
    ]
    last = {key: i for i, key in enumerate(keys)}
    return BatchSizes(
        least=column("qualifications", [row.min_batch if row else 1 for row in rows]),
        most=column("qualifications", [(row and row.max_batch) or NEVER for row in rows]),
        name=column("qualifications", [names.setdefault(row and row.batch_name, len(names)) for row in rows]),
        last=column("qualifications", [last[key] == i for i, key in enumerate(keys)]),
    )


def least(arrays: FactoryArrays, qualification: Array) -> Array:
    return get(arrays.batch_sizes.least, qualification) if arrays.batch_sizes else jnp.int32(1)


def enough(arrays: FactoryArrays, state: State, machine: Array, taken: Array, room: Array) -> Array:
    """Whether a batch begun at the qualification `taken` has its least lots, or all that are yet to pass."""
    batches, sizes = arrays.batches, arrays.batch_sizes
    if not (batches and sizes):
        return jnp.bool_(True)
    own, first = get(arrays.qualifications.step, taken), get(arrays.machines.first_qualification, machine)
    stop = first + get(arrays.machines.qualification_count, machine) * (least(arrays, taken) > 1) * (
        room >= 0
    )

    def joins(qualification: Array, lot: Array) -> Array:
        alike = get(batches.kind, qualification) == get(batches.kind, taken)
        return alike & (processing(arrays, state, lot, qualification) <= room)

    def awaits(qualification: Array) -> Array:
        """Whether the batch must wait for the lots that are yet to pass that step."""
        step = get(arrays.qualifications.step, qualification)
        same = get(arrays.steps.first, step) == get(arrays.steps.first, own)
        named = get(sizes.name, qualification) == get(sizes.name, taken)
        return named & jnp.where(same, step == own, get(sizes.last, qualification) > 0)

    def count(qualification: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        step = get(arrays.qualifications.step, qualification)

        def visit(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            fits = joins(qualification, carry[0])
            return jnp.where(fits | arrays.overtaking, next_waiting(state, carry[0]), 0), carry[1] + fits

        alike = (get(batches.kind, qualification) == get(batches.kind, taken)) & (
            get(state.queues.waiting, step) > 0
        )
        lots = while_loop(lambda x: x[0] > 0, visit, (alike * get(state.queues.head, step), jnp.int32(0)))[1]
        left = get(state.totals.steps.left, step) + (
            get(arrays.releases.endless, step) if arrays.releases else 0
        )
        later = (step > own) & (get(arrays.steps.first, step) == get(arrays.steps.first, own))
        return sums[0] + lots, sums[1] + awaits(qualification) * left + later * lots

    lots, left = loop(first, stop, count, (jnp.int32(0), jnp.int32(0)))
    if arrays.precedence:
        short = lots < jnp.minimum(least(arrays, taken), left)
        left = when(short, lambda left: left - _held_up(arrays, state, (first, stop), joins, awaits), left)
    return lots >= jnp.minimum(least(arrays, taken), left)


def _held_up(
    arrays: FactoryArrays,
    state: State,
    qualifications: tuple[Array, Array],
    joins: Callable[[Array, Array], Array],
    awaits: Callable[[Array], Array],
) -> Array:
    """How many of the lots that a batch awaits are waiting, however indirectly, for one of its own."""
    precedence = arrays.precedence
    assert precedence

    def visit(back: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        lot = get(precedence.order, size(precedence.order) - 1 - back)
        at = get(state.lots.step, lot)

        def look(qualification: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            step = get(arrays.qualifications.step, qualification)
            ahead = (step >= at) & (get(arrays.steps.first, step) == get(arrays.steps.first, at))
            return found[0] | ((step == at) & joins(qualification, lot)), found[1] | (
                ahead & awaits(qualification)
            )

        member, awaited = loop(qualifications[0], qualifications[1] * (at > 0), look, (jnp.bool_(False),) * 2)
        held = get(carry[0], lot) > 0
        inside, first = (
            held | (member & is_free(state, lot) & has_arrived(state, lot)),
            get(precedence.first, lot),
        )
        stop = first + inside * get(precedence.successor_count, lot)
        count = carry[1] + (held & awaited)
        return loop(
            first, stop * (count >= 0), lambda row, x: put(x, get(precedence.successors, row), 1), carry[0]
        ), count

    return loop(
        0, size(precedence.order), visit, (jnp.zeros(size(precedence.order), jnp.int32), jnp.int32(0))
    )[1]


class _Member(NamedTuple):
    keys: tuple[Array, Array, Array]  # lots join in their order
    lot: Array
    minutes: Array
    spare: Array  # of FULL, once it has joined


def joining(state: State) -> Array:
    """Whether the turn is that of a lot which joins the batch just begun."""
    return state.batch.next_member > 0 if state.batch else jnp.bool_(False)


def may_fill(arrays: FactoryArrays, step: Array) -> Array:
    """Whether a machine of the step may be waiting for more lots."""
    return get(arrays.batches.at_step, step) > 0 if arrays.batches else jnp.bool_(False)


def fill(arrays: FactoryArrays, state: State, choice: Array, taken: Array, lot: Array) -> tuple[State, Array]:
    """List the lots that join `lot` at the qualification `taken`, and give the batch's minutes of processing.

    They join in order of arrival or, where lots may overtake, of due time, the late ones last.
    None joins that would make the batch too long for `lot` to be on time, unless it has a least size.
    """
    batches, own, choices = arrays.batches, state.batch, state.turn.choices
    step, minutes = get(arrays.qualifications.step, taken), processing(arrays, state, lot, taken)
    if not (batches and own):
        return state, minutes
    first = get(arrays.machines.first_qualification, state.turn.machine)
    stop = first + get(arrays.machines.qualification_count, state.turn.machine)
    in_time = fastest(arrays, state, lot, step) + slack(arrays, state, lot, step, state.now)
    in_time -= get(choices.conversion, choice)
    longest = jnp.minimum(
        get(choices.room, choice),
        jnp.where((in_time >= minutes) & (least(arrays, taken) == 1), in_time, NEVER),
    )

    def best_after(previous: _Member) -> _Member:
        def in_queue(qualification: Array, best: _Member) -> _Member:
            step = get(arrays.qualifications.step, qualification)

            def visit(carry: tuple[Array, _Member]) -> tuple[Array, _Member]:
                other, best = carry
                late = (slack(arrays, state, other, step, state.now) < 0).astype(jnp.int32)
                by_due = late, due_time(state, other)
                by_arrival = get(state.lots.arrival, other), get(state.book.due, other)
                keys = *pick(arrays.overtaking, by_due, by_arrival), get(state.book.row, other)
                spare = previous.spare - load(arrays, state, other, qualification)
                member = _Member(keys, other, processing(arrays, state, other, qualification), spare)
                fits = (member.minutes <= longest) & ((spare >= 0) | ~arrays.overtaking)
                new = fits & (other != lot) & precedes(previous.keys, keys)
                # In order of arrival, none passes a lot that stays behind.
                behind = jnp.where(arrays.overtaking | (fits & ~new), next_waiting(state, other), 0)
                return behind, pick(new & precedes(keys, best.keys), member, best)

            kind = batches.kind
            alike = (get(kind, qualification) == get(kind, taken)) & (get(state.queues.waiting, step) > 0)
            return while_loop(lambda c: c[0] > 0, visit, (alike * get(state.queues.head, step), best))[1]

        nobody = _Member((never, never, never), zero, zero, zero)
        best = loop(first, stop, in_queue, nobody)
        return pick(best.spare >= 0, best, nobody) if arrays.loads else best

    def join(carry: tuple[Array, Array, _Member, Array]) -> tuple[Array, Array, _Member, Array]:
        left, minutes, previous, members = carry
        member = best_after(previous)
        members = put(put(members, previous.lot, member.lot), member.lot, 0)
        return (left - 1) * (member.lot > 0), jnp.maximum(minutes, member.minutes), member, members

    zero, never = jnp.int32(0), jnp.int32(NEVER)
    others = get(batches.capacity, state.turn.machine) - 1
    if arrays.batch_sizes:
        others = jnp.minimum(others, get(arrays.batch_sizes.most, taken) - 1)
    start = (
        others,
        minutes,
        _Member((-never, zero, zero), lot, minutes, FULL - load(arrays, state, lot, taken)),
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

"""The plain facts of one legal choice, for rules and observations."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import FAB_RULES, NEVER, FactoryArrays
from jaxfab.floor.events import next_arrival
from jaxfab.floor.queues import next_waiting
from jaxfab.floor.setups import changes, holder_count
from jaxfab.floor.state import State
from jaxfab.floor.ties import forbid
from jaxfab.floor.timing import due_time, fastest, processing, slack, work_ahead
from jaxfab.xla.scalar import find, get, loop, pick, precedes, while_loop


class Choice(NamedTuple):
    """A step that the machine at turn may start, and a lot that waits there. Times are minutes."""

    slot: Array  # () the step's place among the machine's
    step: Array  # ()
    lot: Array  # ()
    now: Array  # ()
    arrival: Array  # ()
    due: Array  # () NEVER: none. Lots that wait for this one may bring it forward
    minutes: Array  # () of processing on this machine
    conversion: Array  # () without what can be done ahead
    converts: Array  # () whether the setup changes, even in no time
    work_ahead: Array  # () with this step, each on its fastest machine
    slack: Array  # () open minutes to spare if it began now and never waited; below 0, it cannot be on time
    waiting: Array  # () lots
    holders: Array  # () machines that hold its setup
    importance: Array  # () how many ordinary lots it counts as


def describe(arrays: FactoryArrays, state: State, k: Array, lot: Array | None = None) -> Choice:
    """The k-th legal choice of this turn, or its step with another `lot`."""
    machine, choices = state.turn.machine, state.turn.choices
    slot = get(choices.slot, k)
    qualification = get(arrays.machines.first_qualification, machine) + slot
    step = get(arrays.qualifications.step, qualification)
    minutes = get(choices.minutes, k) if lot is None else processing(arrays, state, lot, qualification)
    lot, setup = get(choices.lot, k) if lot is None else lot, get(arrays.steps.setup, step)
    return Choice(
        slot=slot,
        step=step,
        lot=lot,
        now=state.now,
        arrival=get(state.lots.arrival, lot),
        due=due_time(state, lot),
        minutes=minutes,
        conversion=get(choices.conversion, k),
        converts=changes(state.turn.setup, setup),
        work_ahead=work_ahead(arrays, state, lot, step),
        slack=slack(arrays, state, lot, step, state.now),
        waiting=get(state.queues.waiting, step),
        holders=holder_count(arrays, state, step),
        importance=get(state.book.importance, lot),
    )


def smallest(
    arrays: FactoryArrays,
    state: State,
    key: Callable[[Choice], Sequence[Array]],
    in_order: Array | bool = False,
) -> tuple[Sequence[Array], Array]:
    """The smallest key and its lot, the first among equals, of every lot that the machine may take.

    Without `arrays.overtaking`, those are the lots that the turn lists. `in_order` says that a lot can beat
    one ahead of it in its queue only by its importance.
    """
    turn = state.turn

    def visit(
        carry: tuple[Array, Array, Sequence[Array], Array],
    ) -> tuple[Array, Array, Sequence[Array], Array]:
        k, lot, least, best = carry
        choice = describe(arrays, state, k, None if arrays.any_order is None else lot)
        keys = key(choice)
        if arrays.any_order is None:
            return k + 1, lot, *pick((k == 0) | precedes(keys, least), (keys, choice.lot), (least, best))
        fits = choice.minutes <= get(turn.choices.room, k)
        wins = fits & ((best == 0) | precedes(keys, least))
        # The step's other candidates are met in its queue, so their rows are passed over.
        second, third = (get(turn.choices.slot, k + i) == choice.slot for i in (1, 2))
        skips = second & arrays.overtaking
        following = k + 1 + skips + (skips & third)
        behind = jnp.where(arrays.overtaking, next_waiting(state, lot), 0)
        if arrays.rules & FAB_RULES:  # only there are queues long enough for a second loop to pay
            behind = _next_rival(arrays, state, k, behind, jnp.where(fits & in_order, choice.importance, -1))
        k, behind = pick(behind > 0, (k, behind), (following, get(turn.choices.lot, following)))
        return k, behind, *pick(wins, (keys, lot), (least, best))

    zero = jnp.int32(0)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: key(describe(arrays, state, zero))))
    return while_loop(lambda c: c[0] < turn.legal, visit, (zero, get(turn.choices.lot, 0), blank, zero))[2:]


def _next_rival(arrays: FactoryArrays, state: State, k: Array, lot: Array, importance: Array) -> Array:
    """The first from `lot` on that has more importance, and is tied to no other machine; or 0."""
    first = get(arrays.machines.first_qualification, state.turn.machine)
    qualification = first + get(state.turn.choices.slot, k)

    def passed(lot: Array) -> Array:
        lesser = get(state.book.importance, lot) <= importance
        return (lot > 0) & (lesser | forbid(arrays, state, lot, qualification))

    return while_loop(passed, partial(next_waiting, state), lot)


def has_plain_choice(arrays: FactoryArrays, state: State) -> Array:
    """Whether a choice loses nothing by beginning now: no conversion, slower machine, batch or tie."""
    turn = state.turn

    def plain(k: Array) -> Array:
        c = describe(arrays, state, k)
        free = get(arrays.ties.note, c.step) == 0 if arrays.ties else True
        return (c.conversion == 0) & (c.minutes == fastest(arrays, state, c.lot, c.step)) & free

    single = get(arrays.batches.capacity, turn.machine) == 1 if arrays.batches else True
    return single & (find(0, turn.legal, plain) < turn.legal)


def own_arrival(arrays: FactoryArrays, state: State, wanted: Array) -> Array:
    """When a lot of the machine's setup next reaches an empty queue; NEVER if unknown or not `wanted`."""
    machine = state.turn.machine
    first, setup = get(arrays.machines.first_qualification, machine), state.turn.setup

    def sooner(qualification: Array, best: Array) -> Array:
        step = get(arrays.qualifications.step, qualification)
        arrival, empty = next_arrival(arrays, state, step), get(state.queues.waiting, step) == 0
        own = (get(arrays.qualifications.setup, qualification) == setup) & (setup > 0) & empty
        return jnp.where(own, jnp.minimum(arrival, best), best)

    return loop(
        first,
        first + jnp.where(wanted, get(arrays.machines.qualification_count, machine), 0),
        sooner,
        jnp.int32(NEVER),
    )

"""The shop as a graph: a row for each lot and each machine, and the edges between them.

It is plain array code outside the kernels, so XLA leaves out the parts that a program does not read.
"""

from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.common.settings import check_number
from jaxfab.env.observation import FAR, squashed
from jaxfab.floor import chance
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.foresight import as_known
from jaxfab.floor.precedence import is_free
from jaxfab.floor.queues import has_arrived, next_waiting
from jaxfab.floor.setups import Spent, changes, conversion_minutes, held_setup
from jaxfab.floor.state import GONE, State
from jaxfab.floor.timing import due_time, fastest, processing, slack, work_ahead
from jaxfab.model import limits
from jaxfab.sim.transition import WAIT, lot_action, may_take
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import get, loop, put, size, while_loop


class LotFeatures(NamedTuple):
    legal: Array  # the machine at turn may take it
    waiting: Array  # in a queue
    awaits: Array  # other lots
    until_ready: Array
    age: Array  # in its queue
    minutes: Array  # of its next step, on the fastest machine
    minutes_here: Array  # on the machine at turn if that can do it, like the next two
    conversion_here: Array
    converts_here: Array
    work_ahead: Array
    steps_to_go: Array
    has_due: Array
    slack: Array
    lost: Array
    importance: Array  # less 1


class MachineFeatures(NamedTuple):
    at_turn: Array
    idle: Array
    until_free: Array
    has_setup: Array
    capacity: Array  # less 1
    allowance: Array  # for conversions, in this shift
    station_size: Array  # less 1
    station_backlog: Array
    station_load: Array


LOT_COLUMNS, MACHINE_COLUMNS = LotFeatures._fields, MachineFeatures._fields


class LotsObservation(NamedTuple):
    """N lots, M machines, S steps, and R in the longest route. Padding is 0, or -1 for a row."""

    action_mask: Array  # (N + 1,) each lot, and then waiting
    lots: Array  # (N, LOT_COLUMNS)
    lot_mask: Array  # (N,) released and not finished
    lot_rows: Array  # (N,) in the order book
    machines: Array  # (M, MACHINE_COLUMNS)
    machine_mask: Array  # (M,)
    eligible: Array  # (N, M) the machine can do the lot's next step
    minutes: Array  # (N, M) in so long, like the next
    conversions: Array  # (N, M)
    steps: Array  # (N, R) that remain, as rows of `factory.steps`
    step_minutes: Array  # (N, R) on the fastest machines
    qualified: Array  # (S, M)
    machine: Array  # () at turn; -1 once the episode has ended
    time: Array  # () minutes


def observation_shapes(lots: int, machines: int, steps: int, route: int) -> LotsObservation:
    """With a `jax.ShapeDtypeStruct` in place of each array."""

    def array(dtype: type, *shape: int) -> Array:
        return cast(Array, jax.ShapeDtypeStruct(shape, dtype))

    flags, whole, real = (partial(array, dtype) for dtype in (np.bool_, np.int32, np.float32))
    return LotsObservation(
        action_mask=flags(lots + 1),
        lots=real(lots, len(LOT_COLUMNS)),
        lot_mask=flags(lots),
        lot_rows=whole(lots),
        machines=real(machines, len(MACHINE_COLUMNS)),
        machine_mask=flags(machines),
        eligible=flags(lots, machines),
        minutes=real(lots, machines),
        conversions=real(lots, machines),
        steps=whole(lots, route),
        step_minutes=real(lots, route),
        qualified=flags(steps, machines),
        machine=whole(),
        time=whole(),
    )


class Layout(NamedTuple):
    slots: Array  # (S + 1, M) of each step on each machine, or -1
    route: Array  # (R,) 0, 1, 2...
    rows: Array  # (N,) 1, 2, 3...
    picked: Array | None  # () present if the rows go to the lots in the shop, and not each to its own

    def showing(self, most_lots: int | None) -> "Layout":
        if most_lots is None:
            return self
        return self._replace(rows=on_host(range(1, most_lots + 1)), picked=on_host(True, np.bool_))


def layout_of(arrays: FactoryArrays, steps: int, machines: int, lots: int, most_lots: int | None) -> Layout:
    """With room for so many of each. `most_lots` takes the place of `lots`."""
    counts = np.asarray(arrays.steps.eligible_count)
    machine, slot = (np.asarray(column)[: counts.sum()] for column in arrays.eligible)
    slots = np.full((steps + 1, machines), -1)
    slots[np.repeat(np.arange(len(counts)), counts), machine] = slot
    return Layout(
        slots=on_host(slots),
        route=on_host(range(int(arrays.steps.to_go.max()))),
        rows=on_host(range(1, max(lots, 1) + 1)),
        picked=None,
    ).showing(most_lots)


def with_recalls(arrays: FactoryArrays) -> FactoryArrays:
    """In this view a machine may wait for one lot in particular, so it has to hear of each."""
    return arrays._replace(recalls=on_host(True, np.bool_))


def check_most_lots(most_lots: int | None, view: str) -> None:
    if most_lots is None:
        return
    if view != "lots":
        raise InputError("most_lots goes with view='lots'")
    check_number("most_lots", most_lots, 1, limits.LOTS, whole=True)


def _in_shop(state: State, lot: Array) -> Array:
    released = (get(state.book.step, lot) > 0) & (get(state.book.release, lot) <= state.now)
    gone = get(state.chance.lag, lot) == GONE if state.chance else False
    return released & ~(gone | ((get(state.lots.step, lot) == 0) & has_arrived(state, lot)))


def legal_lots(arrays: FactoryArrays, state: State) -> Array:
    """(L,) whether the machine at turn may take each of the simulator's lots. For use inside a kernel."""
    choices = state.turn.choices

    def add(choice: Array, legal: Array) -> Array:
        def visit(both: tuple[Array, Array]) -> tuple[Array, Array]:
            lot, legal = both
            return next_waiting(state, lot), put(
                legal, lot, get(legal, lot) | may_take(arrays, state, choice, lot)
            )

        offered = get(choices.lot, choice)
        if arrays.any_order is None:
            return put(legal, offered, True)
        head = arrays.any_order * get(state.queues.head, get(state.lots.step, offered))
        return while_loop(lambda both: both[0] > 0, visit, (head, put(legal, offered, True)))[1]

    return loop(0, state.turn.legal, add, jnp.zeros(size(state.lots.step), bool))


def shown_lots(layout: Layout, state: State, legal: Array) -> Array:
    """(N,) the simulator's lot in each row, or 0. If they do not all fit, the `legal` ones come first."""
    if layout.picked is None:
        return jnp.where(layout.rows < len(legal), layout.rows, 0)
    others, room = jax.vmap(partial(_in_shop, state))(jnp.arange(len(legal))) & ~legal, len(layout.rows)
    return jnp.flatnonzero(legal | (others & (others.cumsum() <= room - legal.sum())), size=room)


def action_of_row(layout: Layout, state: State, legal: Array, row: Array) -> Array:
    """The action for `transition.step`."""
    lots = shown_lots(layout, state, legal)
    return jnp.where((row >= 0) & (row < len(lots)), lot_action(get(lots, row)), WAIT)


class _Edge(NamedTuple):
    """From a lot to a machine. All are 0 if that cannot do its next step."""

    eligible: Array
    minutes: Array
    conversion: Array
    converts: Array


def _edge(arrays: FactoryArrays, layout: Layout, state: State, lot: Array, machine: Array) -> _Edge:
    step, job = get(state.lots.step, lot), arrays.times.typical_job
    slot = get(get(layout.slots, step), machine)
    minutes = processing(arrays, state, lot, get(arrays.machines.first_qualification, machine) + slot)
    eligible = _in_shop(state, lot) & (machine >= 0) & (slot >= 0) & (minutes < NEVER)
    return _Edge(
        eligible=eligible,
        minutes=eligible * minutes / job,
        conversion=eligible * conversion_minutes(arrays, state, machine, slot) / job,
        converts=eligible & changes(held_setup(arrays, state, machine), get(arrays.steps.setup, step)),
    )


def _lot_row(arrays: FactoryArrays, layout: Layout, state: State, lot: Array, legal: Array) -> LotFeatures:
    step, arrival, job = get(state.lots.step, lot), get(state.lots.arrival, lot), arrays.times.typical_job
    here, has_due = _edge(arrays, layout, state, lot, state.turn.machine), due_time(state, lot) < NEVER
    arrived, free = has_arrived(state, lot), is_free(state, lot)
    ready = jnp.maximum(arrival, state.now + ~arrived)  # with chance, it may be overdue
    spare = has_due * slack(arrays, state, lot, step, ready)
    return LotFeatures(
        legal=legal,
        waiting=arrived & free,
        awaits=~free,
        until_ready=(ready - state.now) / job,
        age=(arrived & free) * (state.now - arrival) / job,
        minutes=(step > 0) * fastest(arrays, state, lot, step) / job,
        minutes_here=here.minutes,
        conversion_here=here.conversion,
        converts_here=here.converts,
        work_ahead=work_ahead(arrays, state, lot, step) / job,
        steps_to_go=get(arrays.steps.to_go, step),
        has_due=has_due,
        slack=spare / job,
        lost=spare < 0,
        importance=get(state.book.importance, lot) - 1,
    )


def _machine_row(arrays: FactoryArrays, state: State, machine: Array) -> MachineFeatures:
    job, station = arrays.times.typical_job, get(arrays.machines.station, machine)
    free, spent = chance.free_from(state, machine), Spent.by(state, machine).at(arrays, state.now)
    capacity = get(arrays.batches.capacity, machine) if arrays.batches else jnp.int32(1)
    return MachineFeatures(
        at_turn=machine == state.turn.machine,
        idle=free == state.now,
        until_free=(free - state.now) / job,
        has_setup=held_setup(arrays, state, machine) > 0,
        capacity=jnp.where(capacity < limits.CAPACITY, capacity, FAR) - 1,
        allowance=jnp.minimum((arrays.conversion_limit - spent) / job, FAR),
        station_size=get(arrays.station_size, station) - 1,
        station_backlog=jnp.maximum(get(state.totals.stations.backlog, station), 0) / job,
        station_load=jnp.maximum(get(as_known(state).totals.stations.load, station), 0) / job,
    )


def _remaining(arrays: FactoryArrays, layout: Layout, state: State, lot: Array) -> tuple[Array, Array]:
    """(R,) its steps, and their minutes."""
    step = get(state.lots.step, lot)
    remains = _in_shop(state, lot) & (layout.route < get(arrays.steps.to_go, step))
    minutes = jax.vmap(partial(fastest, arrays, state, lot))(step + layout.route)
    return jnp.where(remains, step - 1 + layout.route, -1), remains * minutes / arrays.times.typical_job


def _table(columns: tuple[Array, ...], used: Array) -> Array:
    """They are joined last, so that XLA can leave out those that are not read."""
    return jnp.stack([jnp.where(used, squashed(x.astype(jnp.float32)), 0) for x in columns], -1)


def observe_lots(arrays: FactoryArrays, layout: Layout, state: State, legal: Array) -> LotsObservation:
    """`legal` is from `legal_lots`."""
    lots, machines = shown_lots(layout, state, legal), jnp.arange(layout.slots.shape[1])
    legal, real = legal[lots], machines < arrays.machine_count
    present = jax.vmap(partial(_in_shop, state))(lots)
    edges = jax.vmap(jax.vmap(partial(_edge, arrays, layout, state), (None, 0)), (0, None))(lots, machines)
    steps, step_minutes = jax.vmap(partial(_remaining, arrays, layout, state))(lots)
    return LotsObservation(
        action_mask=jnp.append(legal, state.turn.may_wait | state.done),
        lots=_table(jax.vmap(partial(_lot_row, arrays, layout, state))(lots, legal), present),
        lot_mask=present,
        lot_rows=jnp.where(present, state.book.row[lots], -1),
        machines=_table(jax.vmap(partial(_machine_row, arrays, state))(machines), real),
        machine_mask=real,
        eligible=edges.eligible,
        minutes=squashed(edges.minutes),
        conversions=squashed(edges.conversion),
        steps=steps,
        step_minutes=squashed(step_minutes),
        qualified=layout.slots[1:] >= 0,
        machine=state.turn.machine,
        time=state.now,
    )

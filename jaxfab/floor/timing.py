"""A lot's work, its time to finish, its slack and its lateness: the one place that defines them in JAX."""

from collections.abc import Mapping
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.floor import hours, lags, ties
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import GONE, State
from jaxfab.model import Factory, Lot
from jaxfab.model.rows import OVERFULL, Rate
from jaxfab.xla.scalar import Index, get, when, while_loop, write


def lateness(finish: Array, due: Array) -> Array:
    """Minutes past the due time, or 0, for JAX or NumPy arrays of any shape."""
    return (finish - due) * (finish > due)


def missed(state: State, lot: Array) -> Array:
    """Of a lot whose due time has come: whether it was not finished by then."""
    late = lateness(get(state.lots.arrival, lot), get(state.book.due, lot)) > 0
    if state.chance:
        late = (late | (get(state.chance.lag, lot) >= 0)) & (get(state.chance.lag, lot) != GONE)
    return (get(state.book.step, lot) > 0) & ((get(state.lots.step, lot) > 0) | late)


def due_times(state: State) -> Array:
    """(L,) the time by which each is needed, which the lots that wait for it may bring forward."""
    return state.deadlines.due if state.deadlines else state.book.due


def due_time(state: State, lot: Array) -> Array:
    return get(due_times(state), lot)


def slack(arrays: FactoryArrays, state: State, lot: Array, step: Array, minute: Array) -> Array:
    """Open minutes to spare if the lot begins `step` at `minute` and never waits. Below 0, it is lost."""
    if not state.deadlines:
        return get(state.book.due, lot) - minute - time_to_finish(arrays, state, lot, step)
    at = get(state.lots.step, lot)
    counted = hours.open_before(arrays.calendars, hours.step_calendar(arrays, at), minute)
    between = work_ahead(arrays, state, lot, at) - work_ahead(arrays, state, lot, step)
    return get(state.deadlines.latest, lot) - counted + between


def slack_after(arrays: FactoryArrays, state: State, lot: Array, step: Array, end: Array) -> Array:
    """The same if its next job, at `step`, ends at `end`."""
    if not state.deadlines:
        return slack(arrays, state, lot, get(arrays.steps.following, step), end)
    counted = partial(hours.open_before, arrays.calendars, hours.step_calendar(arrays, step))
    deadline = get(state.deadlines.deadline, lot)
    return counted(deadline) - counted(end) - (end > deadline)


def time_to_finish(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> Array:
    """The least minutes from beginning `step` to the lot's finish, if no machine closed."""
    return work_ahead(arrays, state, lot, step) + lags.ahead(arrays, step)


def work_ahead(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> Array:
    """The lot's processing from `step` to the end of its route, each step on its fastest machine."""
    return _cell(arrays, state, lot, get(arrays.steps.work_column, step))


def fastest(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> Array:
    """The lot's minutes at `step` on the fastest machine."""
    column = get(arrays.steps.work_column, step)
    return _cell(arrays, state, lot, column) - _cell(arrays, state, lot, column - 1)


def processing(arrays: FactoryArrays, state: State, lot: Array, qualification: Array) -> Array:
    """The lot's minutes at that step on that machine. If it is tied to another, no time has room for them."""
    minutes = _cell(arrays, state, lot, get(arrays.qualifications.column, qualification))
    return (
        jnp.where(ties.forbid(arrays, state, lot, qualification), NEVER + 1, minutes)
        if arrays.ties
        else minutes
    )


def cell_of(arrays: FactoryArrays, state: State, lot: Array, qualification: Array) -> Array:
    """Of its minutes at that step on that machine."""
    return get(state.book.block, lot) + get(arrays.qualifications.column, qualification)


def _cell(arrays: FactoryArrays, state: State, lot: Array, column: Index) -> Array:
    return get(arrays.times.minutes, get(state.book.block, lot) + column)


# Processing minutes for each kind of lot, worked out once in double precision.
#
# Single precision would round some jobs to another minute than the checker does.

MOST_CELLS = 200_000_000


class ProcessingTable:
    """Blocks of [work ahead with 0, 1, 2... steps to go, minutes at each distinct rate of each step]."""

    def __init__(self, factory: Factory) -> None:
        self.routes: dict[str, list[int]] = {}  # rows of `Steps`
        for row, step in enumerate(factory.steps, 1):
            self.routes.setdefault(step.product, []).append(row)
        self.columns: dict[tuple[int, Rate], int] = {}  # by (row of `Steps`, rate)
        self._rates: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        for product, route in self.routes.items():
            rates: list[Rate] = []
            operations, starts = [], []
            for row in route:
                starts.append(len(rates))
                for rate in dict.fromkeys(factory.steps[row - 1].rates.values()):
                    self.columns[row, rate] = len(route) + 1 + len(rates)
                    rates.append(rate)
                    operations.append(factory.steps[row - 1].operation)
            self._rates[product] = np.array(rates, float), np.array(operations), np.array(starts)
        self._rows = factory.step_rows
        self._blocks = [np.zeros(1, np.int32)]
        self._exact, self._loads, self._units = [np.zeros(1)], [np.zeros(1)], {0: 0.0}
        self._length = 1
        self._known: dict[tuple[object, ...], int] = {}

    def block_of(self, lot: Lot) -> int:
        if not lot.done:
            return self.block(lot.product, lot.units, lot.minutes)
        route = self.routes[lot.product]
        place = 0 if lot.step is None else self._rows[lot.product, lot.step] - route[0]
        return self.block(lot.product, lot.units, lot.minutes, (place, lot.done))

    def block(
        self, product: str, units: float, own: Mapping[str, float], done: tuple[int, float] = (0, 0)
    ) -> int:
        """Where the block of this kind of lot begins. `done` is a place in its route, and units past it."""
        key = (product, units, done, *own.items())
        if key not in self._known:
            rates, operations, starts = self._rates[product]
            per_lot, per_unit, load = rates.T
            work, left = units * per_unit, np.full(len(rates), float(units))
            for operation, minutes in own.items():
                work[operations == operation] = minutes
            if done[1]:
                there = slice(*np.append(starts, len(rates))[done[0] : done[0] + 2])
                left[there], work[there] = units - done[1], work[there] * (units - done[1]) / units
            loads = np.maximum(np.ceil(left / load - OVERFULL), 1) * ((left > 0) | (not done[1]))
            exact = per_lot * loads + work
            times = np.maximum(0, np.ceil(exact - 0.001))
            ahead = np.cumsum(np.minimum.reduceat(times, starts)[::-1])
            self._blocks.append(np.minimum(np.concatenate([[0], ahead, times]), NEVER // 4).astype(np.int32))
            self._exact.append(np.concatenate([np.zeros(1 + len(ahead)), exact]))
            self._loads.append(np.concatenate([np.zeros(1 + len(ahead)), left / load]))
            self._known[key], self._units[self._length] = self._length, units
            self._length += len(self._blocks[-1])
            if self._length > MOST_CELLS:
                raise InputError(
                    f"the lots need more than {MOST_CELLS:,} distinct processing times. Split the order book"
                )
        return self._known[key]

    def work_column(self, product: str, step: int) -> int:
        """Of the processing from the row `step` to the end of the route, on the fastest machines."""
        return self.routes[product][-1] + 1 - step

    def cells(self) -> np.ndarray:
        return np.concatenate(self._blocks)

    def exact_cells(self) -> np.ndarray:
        """The minutes at each rate before rounding, in the same places."""
        return np.concatenate(self._exact)

    def load_cells(self) -> np.ndarray:
        """The share of a full load that the lot is, in the same places."""
        return np.concatenate(self._loads)

    def unit_cells(self) -> np.ndarray:
        """Each block's units, in its first place."""
        return np.bincount(list(self._units), list(self._units.values()), self._length)


# The latest times at which a lot's jobs can run, worked backwards from its due time through open hours.
#
# Each step counts on its fastest machine, with its shortest lag, in the hours of its most open machine.


def set_deadline(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> State:
    """For the lot's next job, which is at `step`; or at step 0, for its finish."""
    if not state.deadlines:
        return state
    due, calendars = get(state.deadlines.due, lot), arrays.calendars
    closes = (arrays.pace > 1) & (due < NEVER)

    def earlier(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        at, next_begin, _, _ = carry
        calendar = closes * hours.step_calendar(arrays, at)
        unattended = get(arrays.hours.unattended, at) > 0 if arrays.hours else jnp.bool_(False)
        deadline, minutes = lags.latest_end(arrays, at, next_begin), fastest(arrays, state, lot, at)
        latest = hours.open_before(calendars, calendar, deadline - unattended * (minutes - 1))
        latest -= jnp.where(unattended, 1, minutes)
        return at - 1, jnp.minimum(hours.open_minute(calendars, calendar, latest), deadline), deadline, latest

    # Where nothing closes, the later steps are one sum.
    last = step + closes * jnp.maximum(get(arrays.steps.to_go, step) - 1, 0)
    begin = due - time_to_finish(arrays, state, lot, get(arrays.steps.following, last))
    _, _, deadline, latest = while_loop(
        lambda carry: carry[0] >= jnp.maximum(step, 1), earlier, (last, begin, due, due)
    )
    # Always taken: the branch puts the writes after the reads, so that XLA does not copy the arrays.
    own = when(due <= NEVER, lambda own: write(own, lot, deadline=deadline, latest=latest), state.deadlines)
    return state._replace(deadlines=own)

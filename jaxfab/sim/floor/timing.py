"""A lot's work, its time to finish, its slack and its lateness: the one place that defines them in JAX."""

from functools import partial

from jax import Array

from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.floor.calendars import open_before
from jaxfab.sim.state import State
from jaxfab.xla.scalar import Index, get


def lateness(finish: Array, due: Array) -> Array:
    """Minutes past the due time, or 0, for JAX or NumPy arrays of any shape."""
    return (finish - due) * (finish > due)


def missed(state: State, lot: Array) -> Array:
    """Of a lot whose due time has come: whether it was not finished by then."""
    late = lateness(get(state.lots.arrival, lot), get(state.book.due, lot)) > 0
    return (get(state.book.step, lot) > 0) & ((get(state.lots.step, lot) > 0) | late)


def due_times(state: State) -> Array:
    """(L,) the time by which each is needed, which the lots that wait for it may bring forward."""
    return state.plant.lots.due if state.plant else state.book.due


def due_time(state: State, lot: Array) -> Array:
    return get(due_times(state), lot)


def slack(arrays: FactoryArrays, state: State, lot: Array, step: Array, minute: Array) -> Array:
    """Open minutes to spare if the lot begins `step` at `minute` and never waits. Below 0, it is lost."""
    if not (arrays.plant and state.plant):
        return get(state.book.due, lot) - minute - time_to_finish(arrays, state, lot, step)
    at = get(state.lots.step, lot)
    counted = open_before(arrays.plant.calendars, get(arrays.plant.steps.calendar, at), minute)
    between = work_ahead(arrays, state, lot, at) - work_ahead(arrays, state, lot, step)
    return get(state.plant.lots.latest, lot) - counted + between


def slack_after(arrays: FactoryArrays, state: State, lot: Array, step: Array, end: Array) -> Array:
    """The same if its next job, at `step`, ends at `end`."""
    if not (arrays.plant and state.plant):
        return slack(arrays, state, lot, get(arrays.steps.following, step), end)
    counted = partial(open_before, arrays.plant.calendars, get(arrays.plant.steps.calendar, step))
    deadline = get(state.plant.lots.deadline, lot)
    return counted(deadline) - counted(end) - (end > deadline)


def time_to_finish(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> Array:
    """The least minutes from beginning `step` to the lot's finish, if no machine closed."""
    work = work_ahead(arrays, state, lot, step)
    return work + get(arrays.plant.steps.lag_ahead, step) if arrays.plant else work


def work_ahead(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> Array:
    """The lot's processing from `step` to the end of its route, each step on its fastest machine."""
    return _cell(arrays, state, lot, get(arrays.steps.work_column, step))


def fastest(arrays: FactoryArrays, state: State, lot: Array, step: Array) -> Array:
    """The lot's minutes at `step` on the fastest machine."""
    column = get(arrays.steps.work_column, step)
    return _cell(arrays, state, lot, column) - _cell(arrays, state, lot, column - 1)


def processing(arrays: FactoryArrays, state: State, lot: Array, qualification: Array) -> Array:
    """The lot's minutes at that step on that machine."""
    return _cell(arrays, state, lot, get(arrays.qualifications.column, qualification))


def _cell(arrays: FactoryArrays, state: State, lot: Array, column: Index) -> Array:
    return get(arrays.times.minutes, get(state.book.block, lot) + column)

"""What the default method's leader sees: a summary of each operation, and the whole factory's."""

import jax.numpy as jnp
from jax import Array

from jaxfab.env.observation import squashed, stacked
from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.sim.dynamics.timing import (
    slack,
)
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get, loop, put, size

SUMS = 8
SUMMARY = 2 * SUMS


def operation_sums(arrays: FactoryArrays, state: State) -> Array:
    """(operations + 1, SUMS) sums over each operation's steps. The last row is the factory's."""
    rows = size(arrays.operation_size)

    def count(step: Array, sums: Array) -> Array:
        lot, waiting = get(state.queues.head, step), get(state.queues.waiting, step)
        due, holders = get(state.book.due, lot), get(state.totals.holders, get(arrays.steps.setup, step))
        spare = jnp.where(due < NEVER, slack(arrays, state, lot, step, state.now), NEVER)
        terms = (
            get(state.totals.steps.work, step) / arrays.times.typical_job,
            waiting * (spare < 0),
            waiting * (spare >= 0) * (spare < arrays.shift),
            get(state.totals.steps.coming, step),
            waiting > 0,
            (waiting > 0) & (holders == 0),
            holders * (waiting == 0),
            get(state.totals.steps.work_left, step) * arrays.machine_count / (state.totals.work_left + 1),
        )
        row, operation = stacked(*terms), get(arrays.steps.operation, step)
        sums = put(sums, operation, get(sums, operation) + row)
        return put(sums, rows, get(sums, rows) + row)

    return loop(1, arrays.step_count, count, jnp.zeros((rows + 1, SUMS), jnp.float32))


def summary(arrays: FactoryArrays, sums: Array, operation: Array) -> Array:
    """(SUMMARY,) the operation's sums for each of its machines, then the factory's."""
    own, whole = get(sums, operation) / get(arrays.operation_size, operation), sums[-1] / arrays.machine_count
    return squashed(stacked(own, whole))

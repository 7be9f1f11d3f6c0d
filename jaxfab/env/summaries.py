"""What the default method's leader sees: a summary of each operation, and the whole factory's."""

import jax.numpy as jnp
from jax import Array

from jaxfab.env.observation import squashed, stacked
from jaxfab.env.plant import NEVER, Plant
from jaxfab.env.scalar import get, loop, put, size
from jaxfab.env.state import State
from jaxfab.env.totals import work_ahead

SUMS = 8
SUMMARY = 2 * SUMS


def operation_sums(plant: Plant, state: State) -> Array:
    """(operations + 1, SUMS) sums over each operation's steps. The last row is the factory's."""
    rows = size(plant.operation_crew)

    def count(step: Array, sums: Array) -> Array:
        lot, waiting = get(state.queues.head, step), get(state.queues.waiting, step)
        due, holders = get(state.book.due, lot), get(state.totals.holders, get(plant.steps.setup, step))
        slack = jnp.where(due < NEVER, due - state.now - work_ahead(plant, state, lot, step), NEVER)
        terms = (
            get(state.totals.steps.work, step) / plant.orders.job,
            waiting * (slack < 0),
            waiting * (slack >= 0) * (slack < plant.shift),
            get(state.totals.steps.coming, step),
            waiting > 0,
            (waiting > 0) & (holders == 0),
            holders * (waiting == 0),
            get(state.totals.steps.work_left, step) * plant.machine_count / (state.totals.work_left + 1),
        )
        row, operation = stacked(*terms), get(plant.steps.operation, step)
        sums = put(sums, operation, get(sums, operation) + row)
        return put(sums, rows, get(sums, rows) + row)

    return loop(1, plant.step_count, count, jnp.zeros((rows + 1, SUMS), jnp.float32))


def summary(plant: Plant, sums: Array, operation: Array) -> Array:
    """(SUMMARY,) the operation's sums for each of its machines, then the factory's."""
    own, whole = get(sums, operation) / get(plant.operation_crew, operation), sums[-1] / plant.machine_count
    return squashed(stacked(own, whole))

"""The leaders of policies in formats 1 and 2. Today's cannot express them, so they are not migrated."""

from typing import cast

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.env.observation import squashed, stacked
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.foresight import as_known
from jaxfab.floor.state import State
from jaxfab.floor.timing import slack
from jaxfab.policies.weights import Weights
from jaxfab.sim.choice import Choice
from jaxfab.xla.scalar import get, loop, put, size

# The leader of policies of format 1, which sets goals by operation. Training leaves it as it is.

SUMS = 8
GOALS = 3  # from 0 to 1: how much to favour converting, lost lots and waiting
GOAL_REACH = 4.0  # how far a goal moves a score


class OperationLeader(nn.Module):
    @nn.compact
    def __call__(self, summary: Array) -> Array:
        return nn.Dense(GOALS)(nn.tanh(nn.Dense(16)(summary)))


def no_operation_goals(arrays: FactoryArrays) -> Array:
    return jnp.zeros((size(arrays.operation_size), GOALS), jnp.float32)


def operation_goal(weights: Weights, seen: Array) -> Array:
    return jax.nn.sigmoid(cast(Array, OperationLeader().apply({"params": weights["leader"]}, seen)))


def new_operation_goals(weights: Weights, arrays: FactoryArrays, state: State, goals: Array) -> Array:
    sums = operation_sums(arrays, state)

    def one(operation: Array, goals: Array) -> Array:
        return put(goals, operation, operation_goal(weights, summary(arrays, sums, operation)))

    return loop(0, arrays.operation_count, one, goals)


def goal_bias(arrays: FactoryArrays, goals: Array, choice: Choice, waits: Array, lost: Array) -> Array:
    goal = get(goals, get(arrays.steps.operation, choice.step)) - 0.5
    return GOAL_REACH * jnp.where(waits, goal[2], goal[0] * choice.converts + goal[1] * lost)


def operation_sums(arrays: FactoryArrays, state: State) -> Array:
    """(operations + 1, SUMS) sums over each operation's steps. The last row is the factory's."""
    rows, state = size(arrays.operation_size), as_known(state)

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
    """(2 x SUMS,) the operation's sums for each of its machines, then the factory's."""
    own, whole = get(sums, operation) / get(arrays.operation_size, operation), sums[-1] / arrays.machine_count
    return squashed(stacked(own, whole))


# The leader of format 2, which moves each product's scores directly. Training leaves it as it is.
#
# The search of long books moves them in the same way.

PRODUCT_LEADER = "product_leader"  # among the weights
BIASES = ("running", "converting", "starting", "lost", "waiting")  # what each favours
REACH = 10.0  # how far a bias, from -1 to 1, moves a score


class ProductLeader(nn.Module):
    @nn.compact
    def __call__(self, summary: Array) -> Array:
        mean = nn.Dense(len(BIASES), name="out")(nn.sigmoid(nn.Dense(4, name="hidden")(summary)))
        return jnp.tanh(mean + nn.Dense(len(BIASES), use_bias=False, name="direct")(summary))


def product_biases(weights: Weights, summary: Array) -> Array:
    return cast(Array, ProductLeader().apply({"params": weights[PRODUCT_LEADER]}, summary))


def product_bias(
    arrays: FactoryArrays, biases: Array, step: Array, c: Choice, waits: Array, lost: Array
) -> Array:
    """What (S, BIASES) `biases` add to the score of an option that counts as work at `step`."""
    first = get(arrays.steps.first, step)
    running, converting, starting, if_lost, waiting = get(biases, first)
    ahead = get(arrays.steps.to_go, step) / jnp.maximum(get(arrays.steps.to_go, first), 1)
    works = converting * c.converts + if_lost * lost + starting * ahead**2
    return REACH * (running + jnp.where(waits, waiting, works))

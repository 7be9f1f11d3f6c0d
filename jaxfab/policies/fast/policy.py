"""The default policy: a leader sets each operation's goal for the shift, and followers score each choice."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.leader_features import operation_sums, summary
from jaxfab.env.observation import choice_features, feature_row, machine_features, squashed, stacked
from jaxfab.policies.base import Dispatcher
from jaxfab.policies.fast.networks import GOALS, follower_scores, leader_goal
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.choice import Choice, describe
from jaxfab.sim.dynamics.transition import WAIT, lot_action
from jaxfab.sim.dynamics.waiting import may_wait, quiet
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get, loop, pick, put, size, when

T = TypeVar("T")
GOAL_REACH = 4.0  # how far a goal, from 0 to 1, moves a score


class Goals(NamedTuple):
    values: Array  # (operations, GOALS) in [0, 1]: how much to favour converting, lost lots and waiting
    shift: Array  # () for which they were set


class Scored(NamedTuple):
    """One option of a turn."""

    place: Array  # () among the turn's options; waiting comes last
    waits: Array  # ()
    choice: Choice  # when it waits, the turn's first
    features: Array  # (features,)
    goal_bias: Array  # () what the leader's goal adds
    score: Array  # () with that


def no_goals(arrays: FactoryArrays) -> Goals:
    return Goals(jnp.full((size(arrays.operation_size), GOALS), 0.5, jnp.float32), jnp.int32(-1))


def lead(
    weights: Any,
    arrays: FactoryArrays,
    state: State,
    goals: Goals,
    carry: T,
    draw: Callable[[Array, Array, Array, Array, T], tuple[Array, T]] | None = None,
) -> tuple[Goals, T]:
    """Set new goals at the first turn of a shift: their means, or what `draw` makes of them.

    `draw` takes the operation, its summary, the goal's mean and log spread, and `carry`.
    """
    shift = lax.div(state.now, arrays.shift)

    def renew(both: tuple[Goals, T]) -> tuple[Goals, T]:
        sums = operation_sums(arrays, state)

        def one(operation: Array, both: tuple[Array, T]) -> tuple[Array, T]:
            seen = summary(arrays, sums, operation)
            mean, log_std = leader_goal(weights, seen)
            goal, carry = draw(operation, seen, mean, log_std, both[1]) if draw else (mean, both[1])
            return put(both[0], operation, jax.nn.sigmoid(goal)), carry

        values, carry = loop(0, arrays.operation_count, one, (both[0].values, both[1]))
        return Goals(values, shift), carry

    return when(shift != goals.shift, renew, (goals, carry))


def option_count(state: State) -> Array:
    return state.turn.legal + (may_wait(state) & ~quiet(state))


def score_options(
    weights: Any, arrays: FactoryArrays, state: State, goals: Goals, visit: Callable[[Scored, T], T], carry: T
) -> T:
    """Fold `visit` over the turn's options. A turn with only one is not scored."""
    machine, count = stacked(*machine_features(arrays, state)), option_count(state)
    waiting = feature_row(None, machine)

    def one(k: Array, carry: T) -> T:
        waits = k == state.turn.legal
        choice = describe(arrays, state, jnp.where(waits, 0, k))

        def working(_: tuple[Array, Array]) -> tuple[Array, Array]:
            own = choice_features(arrays, state, choice)
            return feature_row(own, machine), own.lost

        raw, lost = when(~waits, working, (waiting, jnp.bool_(False)))
        features = squashed(raw)
        goal = get(goals.values, get(arrays.steps.operation, choice.step)) - 0.5
        goal_bias = GOAL_REACH * jnp.where(waits, goal[2], goal[0] * choice.converts + goal[1] * lost)
        return visit(
            Scored(k, waits, choice, features, goal_bias, follower_scores(weights, features) + goal_bias),
            carry,
        )

    return loop(0, jnp.where(count > 1, count, 0), one, carry)


def action_of(option: Scored) -> Array:
    return jnp.where(option.waits, WAIT, lot_action(option.choice.lot))


def best_action(
    weights: Any, arrays: FactoryArrays, state: State, goals: Goals, bias: Callable[[Scored], Any]
) -> Array:
    def better(option: Scored, best: tuple[Array, Array]) -> tuple[Array, Array]:
        score = option.score + bias(option)
        return pick(score > best[0], (score, action_of(option)), best)

    # Where waiting is not offered and there is one step, WAIT takes that step.
    return score_options(
        weights, arrays, state, goals, better, (jnp.float32(-jnp.inf), get(state.turn.choices.action, 0))
    )[1]


class Greedy(NamedTuple):
    weights: Any

    def init(self, arrays: FactoryArrays) -> Goals:
        return no_goals(arrays)

    def act(self, arrays: FactoryArrays, state: State, carry: Goals) -> tuple[Array, Goals]:
        goals, _ = lead(self.weights, arrays, state, carry, ())
        return best_action(self.weights, arrays, state, goals, lambda option: 0), goals

    def update(self, arrays: FactoryArrays, state: State, carry: Goals) -> Goals:
        return carry


def fast_policy(name: str, weights: Any) -> Dispatcher:
    return Dispatcher(name, Greedy(weights))

"""The default policy: a leader sets each product's goals for the shift, and followers score each option."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.leader_features import each_product
from jaxfab.env.observation import choice_features, feature_row, machine_features, squashed, stacked
from jaxfab.policies.base import Dispatcher
from jaxfab.policies.fast import operation_leader
from jaxfab.policies.fast.networks import GOALS, LEADER, follower_scores, leader_goal, of_format_1
from jaxfab.policies.weights import Weights
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.choice import Choice, describe
from jaxfab.sim.dynamics.transition import WAIT
from jaxfab.sim.dynamics.waiting import may_wait, quiet
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get, loop, pick, put, size, when

T = TypeVar("T")
GOAL_REACH = 10.0  # how far a goal, from -1 to 1, moves a score


class Goals(NamedTuple):
    products: Array  # (S, GOALS) from -1 to 1, at each product's first step
    operations: Array | None  # (operations, 3) of a leader of format 1
    shift: Array  # () for which they were set


class Scored(NamedTuple):
    """One option of a turn."""

    place: Array  # () among the turn's options; waiting comes last
    action: Array  # ()
    waits: Array  # ()
    choice: Choice  # when it waits, the turn's first
    features: Array  # (features,)
    goal_bias: Array  # () what the leader's goals add
    score: Array  # () with that


def no_goals(weights: Weights, arrays: FactoryArrays) -> Goals:
    return Goals(
        products=jnp.zeros((size(arrays.steps.setup), len(GOALS)), jnp.float32),
        operations=operation_leader.no_goals(arrays) if "leader" in weights else None,
        shift=jnp.int32(-1),
    )


def lead(
    weights: Weights,
    arrays: FactoryArrays,
    state: State,
    goals: Goals,
    carry: T,
    draw: Callable[[Array, Array, Array, Array, T], tuple[Array, T]] | None = None,
) -> tuple[Goals, T]:
    """Set new goals at the first turn of a shift: their means, or what `draw` makes of them.

    `draw` takes the product, its summary, the goals' mean and log spread, and `carry`.
    """
    shift = lax.div(state.now, arrays.shift)

    def one(product: Array, seen: Array, both: tuple[Array, T]) -> tuple[Array, T]:
        mean, log_std = leader_goal(weights, seen)
        goal, carry = draw(product, seen, mean, log_std, both[1]) if draw else (mean, both[1])
        return put(both[0], product, jnp.tanh(goal)), carry

    def renew(both: tuple[Goals, T]) -> tuple[Goals, T]:
        (products, operations, _), carry = both
        if LEADER in weights:
            products, carry = each_product(
                arrays, state, lambda product, both: get(both[0], product)[0], one, (products, carry)
            )
        if operations is not None:
            operations = operation_leader.new_goals(weights, arrays, state, operations)
        return Goals(products=products, operations=operations, shift=shift), carry

    return when(shift != goals.shift, renew, (goals, carry))


def product_bias(
    arrays: FactoryArrays, state: State, goals: Array, c: Choice, waits: Array, lost: Array
) -> Array:
    """What (S, GOALS) `goals` add to a score. Waiting counts as work on the machine's own product."""
    own = get(arrays.qualifications.step, get(state.machines.qualification, state.turn.machine))
    step = jnp.where(waits, own, c.step)
    first = get(arrays.steps.first, step)
    running, converting, starting, if_lost, waiting = get(goals, first)
    ahead = get(arrays.steps.to_go, step) / jnp.maximum(get(arrays.steps.to_go, first), 1)
    works = converting * c.converts + if_lost * lost + starting * ahead**2
    return GOAL_REACH * (running + jnp.where(waits, waiting, works))


def _goal_bias(
    weights: Weights, arrays: FactoryArrays, state: State, goals: Goals, c: Choice, waits: Array, lost: Array
) -> Array:
    bias = jnp.float32(0)
    if LEADER in weights:
        bias += product_bias(arrays, state, goals.products, c, waits, lost)
    if goals.operations is not None:
        bias += operation_leader.goal_bias(arrays, goals.operations, c, waits, lost)
    return bias


def option_count(weights: Weights, state: State) -> Array:
    """A policy of format 1 never learnt to wait on a quiet floor."""
    return state.turn.legal + (may_wait(state) & ~(of_format_1(weights) & quiet(state)))


def score_options(
    weights: Weights,
    arrays: FactoryArrays,
    state: State,
    goals: Goals,
    visit: Callable[[Scored, T], T],
    carry: T,
) -> T:
    """Fold `visit` over the turn's options. A turn with only one is not scored."""
    machine, count = stacked(*machine_features(arrays, state)), option_count(weights, state)
    waiting = feature_row(None, machine)

    def one(k: Array, carry: T) -> T:
        waits = k == state.turn.legal
        choice = describe(arrays, state, jnp.where(waits, 0, k))

        def working(_: tuple[Array, Array]) -> tuple[Array, Array]:
            own = choice_features(arrays, state, choice)
            return feature_row(own, machine), own.lost

        raw, lost = when(~waits, working, (waiting, jnp.bool_(False)))
        features, bias = squashed(raw), _goal_bias(weights, arrays, state, goals, choice, waits, lost)
        option = Scored(
            place=k,
            action=jnp.where(waits, WAIT, get(state.turn.choices.action, k)),
            waits=waits,
            choice=choice,
            features=features,
            goal_bias=bias,
            score=follower_scores(weights, features) + bias,
        )
        return visit(option, carry)

    return loop(0, jnp.where(count > 1, count, 0), one, carry)


def best_action(
    weights: Weights,
    arrays: FactoryArrays,
    state: State,
    goals: Goals,
    bias: Callable[[Scored], Array | float],
) -> Array:
    def better(option: Scored, best: tuple[Array, Array]) -> tuple[Array, Array]:
        score = option.score + bias(option)
        return pick(score > best[0], (score, option.action), best)

    only = jnp.float32(-jnp.inf), get(state.turn.choices.action, 0)
    return score_options(weights, arrays, state, goals, better, only)[1]


class Greedy(NamedTuple):
    weights: Weights

    def init(self, arrays: FactoryArrays) -> Goals:
        return no_goals(self.weights, arrays)

    def act(self, arrays: FactoryArrays, state: State, carry: Goals) -> tuple[Array, Goals]:
        goals, _ = lead(self.weights, arrays, state, carry, ())
        return best_action(self.weights, arrays, state, goals, lambda option: 0), goals

    def update(self, arrays: FactoryArrays, state: State, carry: Goals) -> Goals:
        return carry


def fast_policy(name: str, weights: Weights) -> Dispatcher:
    return Dispatcher(name, Greedy(weights))

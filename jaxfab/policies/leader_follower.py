"""The default policy: a leader sets each product's goals for the shift, and followers score each option."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, ParamSpec, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.leader_features import SUMMARY, each_product
from jaxfab.env.observation import (
    ChoiceFeatures,
    choice_features,
    choice_places,
    feature_row,
    of_choice,
    of_machine,
    squashed,
    stacked,
)
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.policies.base import Dispatcher
from jaxfab.policies.lots_follower import GreedyInLots, InLotsView, most_lots_of
from jaxfab.policies.networks import (
    FirstLayer,
    feature_count,
    follower_scores,
    goal_count,
    leader_goals,
    of_format_1,
    score_of_sums,
)
from jaxfab.policies.older_leaders import (
    BIASES,
    PRODUCT_LEADER,
    goal_bias,
    new_operation_goals,
    no_operation_goals,
    product_bias,
    product_biases,
)
from jaxfab.policies.programs import fit_kernel, opened, program
from jaxfab.policies.weights import LOTS_FOLLOWER, Weights
from jaxfab.sim.choice import Choice, describe, has_plain_choice
from jaxfab.sim.transition import WAIT
from jaxfab.sim.turns import quiet
from jaxfab.xla.kernel import kernel
from jaxfab.xla.scalar import get, loop, pick, put, size, when, while_loop

P = ParamSpec("P")
T = TypeVar("T")
_SPLIT = "first_layer"  # among the weights, during a rollout


class Goals(NamedTuple):
    """A product's are at its first step. What a policy has no leader for is None."""

    summaries: Array | None  # (S, SUMMARY) what the leader last saw
    products: Array | None  # (S, goals)
    biases: Array | None  # (S, BIASES) of a leader of format 2
    operations: Array | None  # (operations, 3) of a leader of format 1
    shift: Array  # () for which they were set


class Scored(NamedTuple):
    """One option of a turn."""

    place: Array  # () among the turn's options; waiting comes last
    action: Array  # ()
    waits: Array  # ()
    choice: Choice  # when it waits, the turn's first
    step: Array  # () the choice's; when it waits, that for which the machine is set up
    features: Array  # (features,) with the user's own
    bias: Array  # () what older leaders add
    score: Array  # () with that


def no_goals(weights: Weights, arrays: FactoryArrays) -> Goals:
    def table(columns: int, wanted: object) -> Array | None:
        return jnp.zeros((size(arrays.steps.setup), columns), jnp.float32) if wanted else None

    return Goals(
        summaries=table(SUMMARY, goal_count(weights)),
        products=table(goal_count(weights), goal_count(weights)),
        biases=table(len(BIASES), PRODUCT_LEADER in weights),
        operations=no_operation_goals(arrays) if "leader" in weights else None,
        shift=jnp.int32(-1),
    )


def of_product(arrays: FactoryArrays, table: Array | None, step: Array) -> Array:
    """The row of a table in `Goals` for the product of `step`."""
    return jnp.zeros(0, jnp.float32) if table is None else get(table, get(arrays.steps.first, step))


def _compiled(weights: Weights, function: Callable[P, T]) -> Callable[P, T]:
    """Where a user's network keeps the policy out of the simulator's kernel, this part gets its own."""
    return function if fit_kernel(weights) else kernel(function)


def lead(weights: Weights, arrays: FactoryArrays, state: State, goals: Goals) -> Goals:
    """Set new goals at the first turn of a shift."""
    shift = lax.div(state.now, arrays.shift)

    def look(arrays: FactoryArrays, state: State, goals: Goals) -> Goals:
        def last_bias(product: Array, goals: Goals) -> Array:
            return jnp.float32(0) if goals.biases is None else get(goals.biases, product)[0]

        def note(product: Array, seen: Array, goals: Goals) -> Goals:
            if goals.summaries is not None:
                goals = goals._replace(summaries=put(goals.summaries, product, seen))
            if goals.biases is not None:
                biases = put(goals.biases, product, product_biases(weights, seen))
                goals = goals._replace(biases=biases)
            return goals

        return each_product(arrays, state, last_bias, note, goals)

    def renew(goals: Goals) -> Goals:
        if goals.summaries is not None or goals.biases is not None:
            goals = _compiled(weights, look)(arrays, state, goals)
        if (summaries := goals.summaries) is not None and goals.products is not None:

            def one(both: tuple[Array, Array]) -> tuple[Array, Array]:
                product, table = both
                table = put(table, product, leader_goals(weights, get(summaries, product)))
                return product + jnp.maximum(get(arrays.steps.to_go, product), 1), table

            start = jnp.int32(0), goals.products  # row 0 serves a machine with no setup
            goals = goals._replace(products=while_loop(lambda x: x[0] < arrays.step_count, one, start)[1])
        if goals.operations is not None:
            goals = goals._replace(operations=new_operation_goals(weights, arrays, state, goals.operations))
        return goals._replace(shift=shift)

    return when(shift != goals.shift, renew, goals)


def option_count(weights: Weights, arrays: FactoryArrays, state: State) -> Array:
    """A policy of format 1 never learnt to wait on a quiet floor.

    In a steady factory none waits beside a plain choice: every idle machine of a large group would be asked.
    """
    waits = state.turn.may_wait & ~(of_format_1(weights) & quiet(state))
    return state.turn.legal + (waits & ~has_plain_choice(arrays, state) if arrays.releases else waits)


def with_first_layer(weights: Weights, arrays: FactoryArrays) -> Weights:
    """Split the follower's first layer now, and not at every turn. A user's own follower stays whole."""
    if _SPLIT in weights or program(weights, "follower"):
        return weights
    return {**weights, _SPLIT: FirstLayer.of(weights, choice_places(arrays, feature_count(weights)))}


def _working(width: int, arrays: FactoryArrays, state: State, k: Array) -> tuple[Choice, ChoiceFeatures]:
    choice = describe(arrays, state, k)
    return choice, choice_features(arrays, state, choice, width)


def score_options(
    weights: Weights,
    arrays: FactoryArrays,
    state: State,
    goals: Goals,
    visit: Callable[[Scored, T], T],
    carry: T,
) -> T:
    """Fold `visit` over the turn's options. A turn with only one is not scored."""
    width, count = feature_count(weights), option_count(weights, arrays, state)
    machine = _compiled(weights, partial(of_machine, width=width))(arrays, state)
    layer: FirstLayer | None = with_first_layer(weights, arrays).get(_SPLIT)
    shared = layer.bias + squashed(machine) @ layer.machine if layer else None
    own_step = get(arrays.qualifications.step, get(state.machines.qualification, state.turn.machine))

    def scored(k: Array, choice: Choice, of_lot: ChoiceFeatures | None) -> Scored:
        """Waiting has no features of a lot."""
        waits, bias = jnp.bool_(of_lot is None), jnp.float32(0)
        step, lost = (own_step, ~waits) if of_lot is None else (choice.step, of_lot.lost)
        features = feature_row(of_lot, machine, width)
        context = product_goals = of_product(arrays, goals.products, step)
        if own := program(weights, "features"):
            more = jnp.zeros(own.shape) if of_lot is None else own({}, choice._asdict())
            features, context = stacked(features, more), stacked(more, product_goals)
        if layer and shared is not None:
            sums = shared if layer.context is None else shared + context @ layer.context
            sums = sums if of_lot is None else sums + of_choice(of_lot) @ layer.choice
            score = score_of_sums(weights, sums, waits, choice.converts)
        else:
            score = follower_scores(weights, features, product_goals)
        if goals.biases is not None:
            bias += product_bias(arrays, goals.biases, step, choice, waits, lost)
        if goals.operations is not None:
            bias += goal_bias(arrays, goals.operations, choice, waits, lost)
        return Scored(
            place=k,
            action=jnp.where(waits, WAIT, get(state.turn.choices.action, k)),
            waits=waits,
            choice=choice,
            step=step,
            features=features,
            bias=bias,
            score=score + bias,
        )

    def work(k: Array, carry: T) -> T:
        return visit(scored(k, *_compiled(weights, partial(_working, width))(arrays, state, k)), carry)

    def wait(carry: T) -> T:
        return visit(scored(legal, describe(arrays, state, jnp.int32(0)), None), carry)

    legal = state.turn.legal
    return when(count > legal, wait, loop(0, jnp.where(count > 1, legal, 0), work, carry))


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

    @property
    def outside_kernel(self) -> bool:
        return not fit_kernel(self.weights)

    def prepared(self, arrays: FactoryArrays) -> "Greedy":
        return Greedy(with_first_layer(self.weights, arrays))

    def init(self, arrays: FactoryArrays) -> Goals:
        return no_goals(self.weights, arrays)

    def act(self, arrays: FactoryArrays, state: State, carry: Goals) -> tuple[Array, Goals]:
        goals = lead(self.weights, arrays, state, carry)
        return best_action(self.weights, arrays, state, goals, lambda option: 0), goals

    def scores(self, arrays: FactoryArrays, state: State, carry: Goals) -> tuple[Array, Goals]:
        """(A + 1,) of the turn view's actions, where those that it would never take have -inf."""
        goals, waiting = lead(self.weights, arrays, state, carry), size(arrays.actions)

        def note(option: Scored, scores: Array) -> Array:
            return put(scores, jnp.where(option.waits, waiting, option.action), option.score)

        only = jnp.where(state.turn.legal > 0, get(state.turn.choices.action, 0), waiting)
        first = put(jnp.full(waiting + 1, -jnp.inf, jnp.float32), only, 0)
        return score_options(self.weights, arrays, state, goals, note, first), goals

    def update(self, arrays: FactoryArrays, state: State, carry: Goals) -> Goals:
        return carry


def network_policy(name: str, weights: Weights) -> Dispatcher:
    weights = opened(weights)
    if program(weights, LOTS_FOLLOWER):
        return InLotsView(name, GreedyInLots(weights), most_lots_of(weights))
    return Dispatcher(name, Greedy(weights))

"""A paper model's agents on one factory, and the rules by which they convert."""

from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxfab.env.agents import (
    AgentLayout,
    Follower,
    Group,
    build_layout,
    followers,
    horizon_end,
    queues_in,
    stacked,
    state_size,
)
from jaxfab.env.standing_orders import NONE, carry_out
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.setups import ConversionTables, held_setup
from jaxfab.floor.state import State
from jaxfab.model import Factory
from jaxfab.policies.paper_models import Switches
from jaxfab.policies.rules import RULES, named_rule
from jaxfab.policies.weights import Weights
from jaxfab.sim.choice import describe
from jaxfab.xla.padding import on_host
from jaxfab.xla.scalar import get, loop, pick, when, while_loop

# Rule-based conversion: the paper's Algorithms 2 and 3. They run inside a kernel, at a machine's turn.


BIG = 2**30  # the paper's BN: above any required capacity


def required_capacity(state: State, layout: AgentLayout, step: Array) -> Array:
    """RC: the minutes of the lots that wait for the setup of `step`, on its fastest machine."""

    def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return get(layout.twin, carry[0]), carry[1] + get(state.totals.steps.work, carry[0])

    minutes = while_loop(lambda carry: carry[0] != step, add, add((step, jnp.float32(0))))[1]
    return jnp.clip(minutes, 0, BIG // 2).astype(jnp.int32)


def machine_capacity(state: State, machine: Array, horizon: Array) -> Array:
    """ERCM: the minutes from when a machine is free until the horizon."""
    return jnp.maximum(horizon - jnp.maximum(get(state.machines.free, machine), state.now), 0)


def remaining_capacity(
    arrays: FactoryArrays, state: State, layout: AgentLayout, step: Array, horizon: Array
) -> Array:
    """ERC: the sum of ERCM over the operation's machines that hold the setup of `step`."""
    setup, operation = get(arrays.steps.setup, step), get(arrays.steps.operation, step)

    def add(member: Array, total: Array) -> Array:
        machine = get(layout.members, member)
        holds = held_setup(arrays, state, machine) == setup
        return jnp.minimum(total + holds * machine_capacity(state, machine, horizon), BIG)

    first, stop = get(layout.first_member, operation), get(layout.first_member, operation + 1)
    return loop(first, jnp.where(get(state.totals.holders, setup) > 0, stop, first), add, jnp.int32(0))


def urgency(required: Array, remaining: Array, holders: Array) -> Array:
    """Algorithm 2, for any shape of arrays."""
    return jnp.where(required > remaining, required + jnp.where(holders == 0, BIG, 0), 0)


def can_be_spared(
    arrays: FactoryArrays, state: State, layout: AgentLayout, horizon: Array, strict: Array
) -> Array:
    """Whether the other holders of its setup can do the waiting lots without the machine at turn.

    Algorithm 3 prints the `strict` test, which never spares a setup's only holder, even with no lot to do.
    """
    machine = state.turn.machine
    own = get(arrays.qualifications.step, get(state.machines.qualification, machine))
    others = remaining_capacity(arrays, state, layout, own, horizon) - machine_capacity(
        state, machine, horizon
    )
    return (own == 0) | (required_capacity(state, layout, own) + strict <= others)


def urgent_choice(
    arrays: FactoryArrays, state: State, layout: AgentLayout, operation: Array, horizon: Array, strict: Array
) -> Array:
    """Lines 12 to 15 of Algorithm 3, when the step ordered at `operation` has no lot: a choice, or NONE."""

    def more_urgent(k: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        choice = describe(arrays, state, k)

        def score(best: tuple[Array, Array]) -> tuple[Array, Array]:
            remaining = remaining_capacity(arrays, state, layout, choice.step, horizon)
            own = urgency(required_capacity(state, layout, choice.step), remaining, choice.holders)
            return pick(own > best[0], (own, k), best)

        return when(get(arrays.steps.operation, choice.step) == operation, score, best)

    count = jnp.where(can_be_spared(arrays, state, layout, horizon, strict), state.turn.legal, 0)
    return loop(0, count, more_urgent, (jnp.int32(0), jnp.int32(NONE)))[1]


# A model's agents on one factory: how its followers are stacked, and the shapes of their networks.


# The term that `paper-plus` adds to the logit of each order to convert.
#
# A network must learn for every product and machine anew that a long queue is worth a conversion. This term
# has one set of weights for all those of a follower. Shapes as in `paper_policy.py`.

SHARED_SHAPE = 4, 8  # a weight for each feature of the machine with each of the order
GAIN = 10.0  # Adam moves every weight alike, and these few have much further to go than a network's


def first_shared_weights(count: int) -> np.ndarray:
    """They favour converting to a product that nobody has ordered, which sets off Algorithm 3's fallback."""
    weights = np.zeros((count, *SHARED_SHAPE), np.float32)
    weights[:, 0, :3] = np.divide((4, -3, -2), GAIN)
    return weights


def conversion_shares(factory: Factory) -> Array:
    """(operations, to, from) the minutes between a follower's steps, as a share of their mean."""
    everyone = followers(factory)
    widest = max(len(follower.steps) for follower in everyone)
    shares = np.zeros((len(everyone), widest, widest))
    for operation, machines, steps in everyone:
        tables, count = ConversionTables(factory, widest), len(steps)
        setups = tuple(factory.steps[row - 1].setup for row in steps)
        rows = np.array([tables.offsets(machine, setups)[:count] for machine in machines])
        minutes = tables.cells()[0][rows[..., None] + np.arange(count)].mean(0)
        shares[operation, :count, :count] = minutes.T / max(minutes.mean(), 1)
    return on_host(shares, np.float32)


def shared_term(weights: Array, shares: Array, group: Group, states: Array) -> Array:
    """(F, P, K, samples) from (F, *SHARED_SHAPE) weights and the `conversion_shares`."""
    holds, waiting, delayed, future = queues_in(group, states)
    holders, some = holds.sum(2), jnp.minimum(waiting, 1)
    load = jnp.log1p(waiting / jnp.maximum(holders, 1))
    wanted = jnp.sign(some + delayed + future)
    product = jnp.ones_like(some), wanted, some, load, some * (holders == 0), some * delayed, some * future

    def own(feature: Array) -> Array:
        return (holds * feature[:, :, None]).sum(1, keepdims=True)

    own_load = own(load)
    machine = jnp.float32(1), own_load == 0, own_load, own(some * (holders == 1))
    steps, weights = some.shape[1], GAIN * weights
    saving = jnp.einsum("fpq,fqks->fpks", 1 - shares[group.operation, :steps, :steps], holds)
    slopes = jnp.einsum("fmc,fcps->mfps", weights[..., :-1], jnp.stack(product, 1))
    by_saving = sum(weights[:, m, -1, None, None, None] * x for m, x in enumerate(machine))
    terms = (slope[:, :, None] * x for slope, x in zip(slopes, machine, strict=True))
    return sum(terms, by_saving * saving * some[:, :, None])


# Stacks of separate two-layer networks. Samples lie on the last axis, where a CPU's vectors run.

Shape = tuple[int, ...]
Network = dict[str, Array]  # w0, b0, w1, b1, w2, b2, each with the stack on its first axis


def network_shapes(stack: int, sizes: Sequence[int]) -> dict[str, Shape]:
    shapes: dict[str, Shape] = {}
    for layer, (inputs, outputs) in enumerate(pairwise(sizes)):
        shapes |= {f"w{layer}": (stack, outputs, inputs), f"b{layer}": (stack, outputs, 1)}
    return shapes


def first_values(random: np.random.Generator, name: str, shape: Shape) -> np.ndarray:
    """He's initialisation, halved in the last layer. A tiny last layer would mute what the others learn."""
    if not name.startswith("w"):
        return np.zeros(shape, np.float32)
    scale = (0.5 if name == "w2" else 1.0) * (2 / shape[-1]) ** 0.5
    return random.standard_normal(shape, np.float32) * np.float32(scale)


def lowered(network: Network, precision: DTypeLike) -> Network:
    """The network with its matrices rounded once, for many passes."""
    return {name: _rounded(x, precision) if name.startswith("w") else x for name, x in network.items()}


def forward(network: Network, inputs: Array, precision: DTypeLike | None = None) -> Array:
    """(stack, inputs, samples) to (stack, outputs, samples), with factors rounded to `precision`."""
    x, precision = inputs, jnp.dtype(precision or network["w0"].dtype)
    for layer in range(3):
        y = _product(precision, network[f"w{layer}"], x) + network[f"b{layer}"]
        x = jax.nn.relu(y)
    return y


def _rounded(x: Array, precision: DTypeLike, turned: bool = False) -> Array:
    if x.dtype == precision:
        return x.mT if turned else x
    # By its bits: XLA undoes a plain conversion to bfloat16, and then multiplies in float32.
    bits = ((lax.bitcast_convert_type(x, jnp.uint32) + 0x8000) >> 16).astype(jnp.uint16)
    return lax.bitcast_convert_type(lax.optimization_barrier(bits.mT) if turned else bits, precision)


def _dot(axes: str, a: Array, b: Array) -> Array:
    return jnp.einsum(axes, a, b, preferred_element_type=jnp.float32)


def _product_on(precision: DTypeLike, w: Array, x: Array) -> tuple[Array, tuple[Array, Array]]:
    rounded = _rounded(x, precision)
    return _dot("foi,fib->fob", _rounded(w, precision), rounded), (w, rounded)


def _product_back(precision: DTypeLike, factors: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    """JAX's own rule would widen both products to float32."""
    (w, x), dy = factors, _rounded(dy, precision)
    return _dot("fob,fib->foi", dy, x), _dot("fio,fob->fib", _rounded(w, precision, turned=True), dy)


_product = jax.custom_vjp(lambda precision, w, x: _product_on(precision, w, x)[0], nondiff_argnums=(0,))
_product.defvjp(_product_on, _product_back)


# More classes waste less on padding and take longer to compile. Saved weights are laid out by them.
SIZE_CLASSES = 4


class Team(NamedTuple):
    """Switches are values here, so that models of one shape share a compiled program."""

    groups: tuple[Group, ...]
    layout: AgentLayout
    rules: Array  # (rules,) places in `RULES`; empty if the followers order conversions
    fallback: Array  # ()
    strict: Array  # ()
    lookahead: Array  # () shifts of the rolling horizon
    rolling: Array  # () whether it rolls on past an episode's end
    conversions: Array  # `conversion_shares` for the shared term, or empty


def build_team(factory: Factory, model: Switches, lookahead: int, rolling: bool = True) -> Team:
    groups = tuple(stacked(factory, members) for members in _size_classes(followers(factory)))
    return Team(
        groups=groups,
        layout=build_layout(factory, groups),
        rules=on_host([RULES.index(rule) for rule in model.rules]),
        fallback=on_host(model.fallback, bool),
        strict=on_host(model.strict, bool),
        lookahead=on_host(lookahead),
        rolling=on_host(rolling, bool),
        conversions=conversion_shares(factory) if model.plus else on_host([], np.float32),
    )


def _size_classes(everyone: Sequence[Follower]) -> list[list[Follower]]:
    """Merge classes of followers, always the two that add the least padding."""
    classes: dict[tuple[int, int], list[Follower]] = {}
    for follower in everyone:
        classes.setdefault((len(follower.machines), len(follower.steps)), []).append(follower)

    def cover(pair: Sequence[tuple[int, int]]) -> tuple[int, int]:
        return max(pair[0][0], pair[1][0]), max(pair[0][1], pair[1][1])

    def padding(pair: Sequence[tuple[int, int]]) -> int:
        return sum(len(classes[size]) * (state_size(*cover(pair)) - state_size(*size)) for size in pair)

    while len(classes) > SIZE_CLASSES:
        pair = min(combinations(sorted(classes), 2), key=padding)
        merged = classes.pop(pair[0]) + classes.pop(pair[1])
        classes.setdefault(cover(pair), []).extend(merged)
    return [sorted(classes[size]) for size in sorted(classes)]


def weight_shapes(team: Team, model: Switches, hidden: int, goal_size: int) -> Weights:
    """Nested like the weights: an actor and a critic for each group of followers, and for the leader."""

    def agents(stack: int, inputs: int, outputs: int) -> dict[str, dict[str, Shape]]:
        ends = {"actor": outputs} if model.plus else {"actor": outputs, "critic": 1}
        return {role: network_shapes(stack, (inputs, hidden, hidden, end)) for role, end in ends.items()}

    stacks = {}
    states = goals = 0
    for i, group in enumerate(team.groups):
        stack, steps, seats = group.qualified.shape
        size = state_size(seats, steps)
        own = agents(stack, size + model.leader * goal_size, len(team.rules) or 2 * steps * seats)
        if model.plus:
            own["actor"]["shared"] = (stack, *SHARED_SHAPE)
        stacks[f"class{i}"] = own
        states, goals = states + stack * size, goals + stack * goal_size
    if not model.leader:
        return {"followers": stacks}
    head = agents(1, states, goals)
    head["actor"]["log_std"] = (goals,)
    return {"followers": stacks, "leader": head}


def obey_conversions(arrays: FactoryArrays, state: State, team: Team, orders: Array) -> Array:
    """Algorithm 3. `orders` are steps, by seat."""

    def instead(step: Array) -> Array:
        horizon = horizon_end(arrays, state, team.lookahead)
        operation = get(arrays.steps.operation, step)
        return when(
            team.fallback,
            lambda _: urgent_choice(arrays, state, team.layout, operation, horizon, team.strict),
            jnp.int32(NONE),
        )

    return carry_out(arrays, state, team.layout, orders, instead)


def obey_rules(arrays: FactoryArrays, state: State, team: Team, orders: Array) -> Array:
    """`orders` are rules, by operation. A machine follows that of its setup's operation, or of its first."""
    machine = state.turn.machine
    own = get(arrays.qualifications.step, get(state.machines.qualification, machine))
    first = get(team.layout.operation, get(team.layout.first_seat, machine))
    number = get(orders, jnp.where(own > 0, get(arrays.steps.operation, own), first))
    rule = named_rule(RULES[0])
    return rule._replace(number=number, weights=jnp.asarray(rule.weights)).act(arrays, state, None)[0]

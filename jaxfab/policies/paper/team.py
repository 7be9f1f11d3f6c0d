"""A model's agents on one factory: how its followers are stacked, and the shapes of their networks."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env.parallel.actions import NONE, carry_out
from jaxfab.env.parallel.agents import AgentLayout, Follower, Group, build_layout, followers, stacked
from jaxfab.env.parallel.features import state_size
from jaxfab.env.parallel.snapshot import window_end
from jaxfab.factory.model import Factory
from jaxfab.policies.paper import shared_term
from jaxfab.policies.paper.conversion import urgent_choice
from jaxfab.policies.paper.models import Switches
from jaxfab.policies.paper.networks import Shape, network_shapes
from jaxfab.policies.rules import RULES, named_rule
from jaxfab.policies.weights import Weights
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.encoding.padding import on_host
from jaxfab.sim.state import State
from jaxfab.xla.scalar import get, when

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
        conversions=shared_term.conversion_shares(factory) if model.plus else on_host([], np.float32),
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
            own["actor"]["shared"] = (stack, *shared_term.SHAPE)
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
        horizon = window_end(arrays, state, team.lookahead)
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

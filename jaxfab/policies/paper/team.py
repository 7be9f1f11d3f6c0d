"""A model's agents on one factory: how its followers are stacked, and the shapes of their networks."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env.parallel.floor import window_end
from jaxfab.env.parallel.orders import NONE, carry_out
from jaxfab.env.parallel.roster import Follower, Group, Roster, build_roster, followers, stacked
from jaxfab.env.parallel.signals import state_size
from jaxfab.env.plant import Plant
from jaxfab.env.scalar import get, when
from jaxfab.env.state import State
from jaxfab.factory.model import Factory
from jaxfab.policies.paper.conversion import urgent_choice
from jaxfab.policies.paper.models import Switches
from jaxfab.policies.paper.networks import network_shapes
from jaxfab.policies.rules import RULES, named_rule

# More classes waste less on padding and take longer to compile. Saved weights are laid out by them.
SIZE_CLASSES = 4


class Team(NamedTuple):
    """Switches are values here, so that models of one shape share a compiled program."""

    groups: tuple[Group, ...]
    roster: Roster
    rules: Array  # (rules,) places in `RULES`; empty if the followers order conversions
    fallback: Array  # ()
    lookahead: Array  # () shifts of the rolling horizon


def build_team(factory: Factory, model: Switches, lookahead: int) -> Team:
    groups = tuple(stacked(factory, members) for members in _size_classes(followers(factory)))
    values: Any = (
        np.array([RULES.index(rule) for rule in model.rules], np.int32),
        np.bool_(model.fallback),
        np.int32(lookahead),
    )
    return Team(groups, build_roster(factory, groups), *values)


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


def weight_shapes(team: Team, leader: bool, hidden: int, goal_size: int) -> dict[str, Any]:
    """Nested like the weights: an actor and a critic for each group of followers, and for the leader."""

    def agents(stack: int, inputs: int, outputs: int) -> dict[str, Any]:
        ends = {"actor": outputs, "critic": 1}
        return {role: network_shapes(stack, (inputs, hidden, hidden, end)) for role, end in ends.items()}

    shapes: dict[str, Any] = {"followers": {}}
    states = goals = 0
    for i, group in enumerate(team.groups):
        stack, steps, seats = group.qualified.shape
        size = state_size(seats, steps)
        shapes["followers"][f"class{i}"] = agents(
            stack, size + leader * goal_size, len(team.rules) or 2 * steps * seats
        )
        states, goals = states + stack * size, goals + stack * goal_size
    if leader:
        shapes["leader"] = agents(1, states, goals)
        shapes["leader"]["actor"]["log_std"] = (goals,)
    return shapes


def obey_conversions(plant: Plant, state: State, team: Team, orders: Array) -> Array:
    """Algorithm 3. `orders` are steps, by seat."""

    def instead(step: Array) -> Array:
        horizon = window_end(plant, state, team.lookahead)
        return when(
            team.fallback, lambda _: urgent_choice(plant, state, team.roster, step, horizon), jnp.int32(NONE)
        )

    return carry_out(plant, state, team.roster, orders, instead)


def obey_rules(plant: Plant, state: State, team: Team, orders: Array) -> Array:
    """`orders` are rules, by operation. A machine follows that of its setup's operation, or of its first."""
    machine = state.turn.machine
    own = get(plant.menu.step, get(state.fleet.entry, machine))
    first = get(team.roster.operation, get(team.roster.first_seat, machine))
    number = get(orders, jnp.where(own > 0, get(plant.steps.operation, own), first))
    rule = named_rule(RULES[0])
    return rule._replace(number=number, weights=jnp.asarray(rule.weights)).choose(plant, state, ())[0]

"""One decision point for a batch of episodes: the leader's goals (equation 16) and the actions (14).

Shapes as in `env/parallel/agents.py`, with E episodes. A follower has H heads of A actions: one head of
2P for each of its machines, or a single head of rules.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.typing import DTypeLike

from jaxfab.env.parallel.actions import Standing, action_mask, decode
from jaxfab.env.parallel.agents import Group
from jaxfab.env.parallel.features import available, episodes_last, follower_states
from jaxfab.env.parallel.interval import interval, opening
from jaxfab.env.parallel.snapshot import Snapshot
from jaxfab.policies.paper.networks import Network, forward, lowered
from jaxfab.policies.paper.team import Team, obey_conversions, obey_rules
from jaxfab.policies.weights import Weights
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.sim.rollouts.rollout import RolloutCarry, fresh
from jaxfab.xla.scalar import uniform

MASKED = -1e9  # finite, so that entropies stay numbers
_ACTIONS, _GOALS = 101, 102  # streams of random numbers, apart from the simulator's


class Actors(NamedTuple):
    followers: tuple[Network, ...]
    leader: Network | None


class SamplingSeeds(NamedTuple):
    seeds: Array  # (E,)
    stochastic: Array  # () false: take the likeliest action


class Decision(NamedTuple):
    """Of one group of followers."""

    inputs: Array  # (F, inputs, E)
    action: Array  # (F, H, E)
    live: Array  # (F, H, E) the heads that count
    log_prob: Array  # (F, E)


class Carry(NamedTuple):
    progress: RolloutCarry  # episodes first
    orders: Array  # (seats or operations, E)
    draw: Array  # (goals, E) before they are squashed; no rows without a leader
    shift: Array  # (E,) for which the goals were set


def actors(weights: Weights, precision: DTypeLike) -> Actors:
    stacks = weights["followers"]
    followers = tuple(lowered(stacks[name]["actor"], precision) for name in sorted(stacks))
    return Actors(followers, lowered(weights["leader"]["actor"], precision) if "leader" in weights else None)


def start(arrays: FactoryArrays, team: Team, nets: Actors, episodes: Episode, log_rows: int = 0) -> Carry:
    count = len(episodes.seed)
    rows = len(team.layout.first_member) - 1 if len(team.rules) else len(team.layout.place)
    orders = jnp.zeros((rows, count), jnp.int32)
    turn_policy = Standing(team, orders, obey_conversions)
    progress = jax.vmap(lambda episode: fresh(arrays, turn_policy, opening(arrays, episode), log_rows))(
        episodes
    )
    goals = 0 if nets.leader is None else len(nets.leader["log_std"])
    return Carry(progress, orders, jnp.zeros((goals, count), jnp.float32), jnp.full(count, -1, jnp.int32))


def advance(
    arrays: FactoryArrays, team: Team, nets: Actors, sampling: SamplingSeeds, carry: Carry, until: Array
) -> tuple[Carry, Snapshot, tuple[Decision, ...]]:
    """Carry out the standing orders until the (E,) minutes `until`, and decide anew there."""
    run = jax.vmap(interval(obey_rules if len(team.rules) else obey_conversions), (None, 0, 0))
    progress, snapshot = run((arrays, team), carry.progress, (carry.orders.T, until))
    snapshot = episodes_last(snapshot)
    inputs = [follower_states(arrays, group, snapshot, team.lookahead) for group in team.groups]
    draw, shift = carry.draw, snapshot.now // arrays.shift
    if (leader := nets.leader) is not None:
        new = shift != carry.shift
        draw = lax.cond(
            new.any(), lambda: jnp.where(new, _lead(leader, inputs, sampling, shift), draw), lambda: draw
        )
        inputs = _with_goals(inputs, jax.nn.sigmoid(draw))
    decisions = tuple(
        _follow(team, group, net, x, available(arrays, group, snapshot), sampling, snapshot.now)
        for group, net, x in zip(team.groups, nets.followers, inputs, strict=True)
    )
    if len(team.rules):
        chosen = jnp.concatenate([team.rules[decision.action[:, 0]] for decision in decisions])
        orders = chosen[jnp.argsort(jnp.concatenate([group.operation for group in team.groups]))]
    else:
        orders = decode(team.layout, team.groups, [d.action for d in decisions], [d.live for d in decisions])
    return Carry(progress, orders, draw, shift), snapshot, decisions


def leader_inputs(states: list[Array]) -> Array:
    """(1, inputs, samples) all followers' states."""
    return jnp.concatenate([x.reshape(1, -1, x.shape[-1]) for x in states], 1)


def log_probs(team: Team, group: Group, logits: Array) -> Array:
    """(F, A, H, samples)."""
    if len(team.rules):
        return jax.nn.log_softmax(logits[:, :, None], axis=1)
    mask = action_mask(group)[..., None]
    return jax.nn.log_softmax(jnp.where(mask, logits.reshape(*mask.shape[:3], -1), MASKED), axis=1)


def joint_log_prob(each: Array, action: Array, live: Array) -> Array:
    """(F, samples) of the actions of a follower's live heads together."""
    taken = action[:, None] == jnp.arange(each.shape[1])[:, None, None]
    return jnp.where(taken & live[:, None], each, 0).sum((1, 2))


def _lead(actor: Network, states: list[Array], sampling: SamplingSeeds, shift: Array) -> Array:
    mean = forward(actor, leader_inputs(states))[0]
    noise = ndtri(uniform(sampling.seeds, _GOALS, shift, jnp.arange(len(mean))[:, None]))
    return mean + jnp.where(sampling.stochastic, noise * jnp.exp(actor["log_std"])[:, None], 0)


def _with_goals(states: list[Array], goals: Array) -> list[Array]:
    goals, inputs = goals.reshape(sum(map(len, states)), -1, goals.shape[-1]), []
    for x in states:
        inputs.append(jnp.concatenate([x, goals[: len(x)]], 1))
        goals = goals[len(x) :]
    return inputs


def _follow(
    team: Team, group: Group, actor: Network, inputs: Array, free: Array, sampling: SamplingSeeds, now: Array
) -> Decision:
    each = log_probs(team, group, forward(actor, inputs))
    live = free.any(1, keepdims=True) if len(team.rules) else free
    heads = jnp.arange(each.shape[2])[:, None]
    variate = uniform(sampling.seeds, _ACTIONS, now, group.operation[:, None, None], heads)

    def stochastic() -> Array:
        # One random number for each head is far cheaper than one for each action.
        below = lax.scan(
            lambda total, p: (total + p,) * 2, jnp.zeros_like(variate), jnp.exp(each).swapaxes(0, 1)
        )[1]
        return (below < variate * below[-1]).sum(0, dtype=jnp.int32)

    action = lax.cond(sampling.stochastic, stochastic, lambda: each.argmax(1).astype(jnp.int32))
    return Decision(inputs, action, live, joint_log_prob(each, action, live))

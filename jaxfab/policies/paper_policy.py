"""Trained agents as a `Policy`, by rolling horizon."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri
from jax.sharding import Mesh
from jax.typing import DTypeLike
from numpy.typing import ArrayLike

from jaxfab.common.errors import InputError
from jaxfab.env.agents import Group, Snapshot, available, episodes_last, follower_states, next_point
from jaxfab.env.standing_orders import Standing, action_mask, decode, interval, opening
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.model import Factory
from jaxfab.policies.paper_team import (
    Network,
    Team,
    forward,
    lowered,
    obey_conversions,
    obey_rules,
    shared_term,
)
from jaxfab.policies.weights import Weights
from jaxfab.sim.episodes import Episode
from jaxfab.sim.rollout import RolloutCarry, fresh
from jaxfab.sim.scoring import Outcome, outcome
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh, sharded
from jaxfab.xla.scalar import uniform, while_loop

# One decision point for a batch of episodes: the leader's goals (equation 16) and the actions (14).
#
# Shapes as in `env/agents.py`, with E episodes. A follower has H heads of A actions: one head of
# 2P for each of its machines, or a single head of rules.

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
    progress = jax.vmap(lambda episode: fresh(opening(arrays, episode), turn_policy.init(arrays), log_rows))(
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
    draw, shift = carry.draw, snapshot.now // arrays.shift
    ahead = jnp.where(team.rolling, (shift + team.lookahead) * arrays.shift, snapshot.horizon_end)
    seen = snapshot._replace(horizon_end=ahead)
    inputs = [follower_states(arrays, group, seen, team.lookahead) for group in team.groups]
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


def follower_logits(
    team: Team, group: Group, actor: Network, inputs: Array, precision: DTypeLike | None = None
) -> Array:
    """(F, A, H, samples)."""
    if len(team.rules):
        return forward(actor, inputs, precision)[:, :, None]
    mask = action_mask(group)
    # In the bias, the mask costs nothing for each sample.
    masked = actor | {"b2": actor["b2"] + jnp.where(mask, 0, MASKED).reshape(actor["b2"].shape)}
    logits = forward(masked, inputs, precision).reshape(*mask.shape, -1)
    if "shared" not in actor:
        return logits
    term = shared_term(actor["shared"], team.conversions, group, inputs)
    return logits + jnp.stack([jnp.zeros_like(term), term], 2).reshape(logits.shape)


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
    logits = follower_logits(team, group, actor, inputs)
    live = free.any(1, keepdims=True) if len(team.rules) else free
    heads = jnp.arange(logits.shape[2])[:, None]
    variate = uniform(sampling.seeds, _ACTIONS, now, group.operation[:, None, None], heads)
    top = logits.max(1)
    # One random number for each head is far cheaper than one for each action.
    odds = jnp.exp(logits - top[:, None]).swapaxes(0, 1)
    total, below = lax.scan(lambda total, p: (total + p,) * 2, jnp.zeros_like(variate), odds)
    action = lax.cond(
        sampling.stochastic,
        lambda: (below < variate * total).sum(0, dtype=jnp.int32),
        lambda: logits.argmax(1).astype(jnp.int32),
    )
    return Decision(inputs, action, live, ((taken(logits, action) - top - jnp.log(total)) * live).sum(1))


def taken(logits: Array, action: Array) -> Array:
    """(F, H, samples) the logit of each head's action."""
    return jnp.take_along_axis(logits, action[:, None], 1, mode="promise_in_bounds")[:, 0]


MOST_POINTS = 200_000  # decision points at which anything happens, in one episode
AT_ONCE = 128  # episodes on each device


@dataclass(frozen=True, eq=False)
class PaperPolicy:
    name: str
    trained_on: Factory
    team: Team
    actors: Actors
    greedy: bool

    def play(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        """Play a batch of episodes repeatably: actions are the likeliest, or follow the episode's seed.

        An actor that has learnt to mix its orders would, if greedy, repeat one and strand the other lots.
        """
        return self._play(factory, arrays, episodes, episodes.seed, not self.greedy, log_rows)

    def sample(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, seeds: ArrayLike, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        """As `play`, with actions and goals drawn from one seed for each episode."""
        return self._play(factory, arrays, episodes, seeds, True, log_rows)

    def _play(
        self,
        factory: Factory,
        arrays: FactoryArrays,
        episodes: Episode,
        seeds: ArrayLike,
        stochastic: bool,
        log_rows: int,
    ) -> tuple[Outcome, np.ndarray]:
        if difference := _difference(self.trained_on, factory):
            raise InputError(
                f"{self.name} was trained on {self.trained_on.name} and does not fit {factory.name}: "
                f"{difference}. The paper's models need a new training run after any change to the "
                "machines or steps"
            )
        count = len(episodes.seed)
        on = local_mesh(count)
        width = min(-(-count // on.size), AT_ONCE) * on.size
        given, parts = (episodes, np.asarray(seeds).astype(np.uint32)), []
        for first in range(0, count, width):
            rows = np.arange(first, first + width) % count
            batch = jax.tree.map(lambda x, rows=rows: np.asarray(x)[rows], given)
            parts.append(_player(on, log_rows)(arrays, self.team, self.actors, np.bool_(stochastic), *batch))
        done, outcomes, log = jax.tree.map(lambda *xs: np.concatenate(xs)[:count], *parts)
        if not done.all():
            raise InputError(
                f"{self.name} gave up after {MOST_POINTS:,} decision points of "
                f"{factory.decision_minutes:,} minutes. Raise decision_minutes, or split the order book"
            )
        return outcomes, log


def _difference(trained: Factory, given: Factory) -> str:
    """The first thing that changes the meaning of the networks' inputs and outputs, if any."""

    def parts(factory: Factory) -> dict[str, list[str]]:
        names = [machine.name for machine in factory.machines]
        steps = [
            f"{s.product} step {s.number} ({s.operation} on {', '.join(names[m] for m in sorted(s.rates))})"
            for s in factory.steps
        ]
        return {"machines": names, "steps": steps}

    for (kind, old), new in zip(parts(trained).items(), parts(given).values(), strict=True):
        if len(old) != len(new):
            return f"it knows {len(old):,} {kind}, not {len(new):,}"
        for known, found in zip(old, new, strict=True):
            if known != found:
                return f"among its {kind}, {known} stands where this factory has {found}"
    return ""


@cache
def _player(on: Mesh, log_rows: int) -> Callable[..., tuple[Array, Outcome, Array]]:
    def play(
        arrays: FactoryArrays, team: Team, nets: Actors, stochastic: Array, episodes: Episode, seeds: Array
    ) -> tuple[Array, Outcome, Array]:
        def decide(loop: tuple[Array, Array, Carry]) -> tuple[Array, Array, Carry]:
            points, until, carry = loop
            carry = advance(arrays, team, nets, SamplingSeeds(seeds, stochastic), carry, until)[0]
            state = carry.progress.state
            # A book may have long silences: go straight to the last decision point before its next event.
            event = jnp.minimum(state.events.first_minute, state.stop)
            skip = jnp.where(state.to_the_end, event - event % arrays.decision, 0)
            return points + 1, jnp.maximum(next_point(arrays, state.now), skip), carry

        def goes_on(loop: tuple[Array, Array, Carry]) -> Array:
            return (loop[0] < MOST_POINTS) & ~loop[2].progress.state.done.all()

        first = jnp.int32(0), jnp.zeros(len(seeds), jnp.int32), start(arrays, team, nets, episodes, log_rows)
        end = while_loop(goes_on, decide, first)[2].progress
        return (
            end.state.done,
            lax.map(lambda both: outcome(arrays, *both), (end.state, end.decisions)),
            end.log,
        )

    return sharded(play, (SHARED, SHARED, SHARED, SHARED, SPLIT, SPLIT), SPLIT, on)

"""One round of training as one program: play, then improve every agent."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.sharding import Mesh

from jaxfab.env.agents import Group, lots_waiting, minutes_converted, operation_rewards, team_reward
from jaxfab.env.lot_values import forecast, lot_values, visiting_lots
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import State
from jaxfab.floor.timing import slack
from jaxfab.policies.paper_policy import (
    Actors,
    Carry,
    Decision,
    SamplingSeeds,
    actors,
    advance,
    follower_logits,
    leader_inputs,
    start,
    taken,
)
from jaxfab.policies.paper_team import Network, Team, forward, lowered
from jaxfab.policies.weights import Weights
from jaxfab.sim.episodes import Episode
from jaxfab.sim.scoring import Figures, figures
from jaxfab.training.ppo import ppo_loss, update, weighted_mean
from jaxfab.xla.devices import AXIS, SHARED, SPLIT, sharded

# Play a round of training episodes (Algorithm 1), and turn its rewards into advantages.
#
# Shapes: T decision points, F agents of a stack, E episodes on this device.

USUAL_LOSS = 0.1  # of a lot's value, in a typical job's time of waiting
MEMORY = 20  # rounds over which the scale of rewards is averaged
LEAST_SPREAD = 0.1  # of advantages: below it they are a critic's noise, which scaling must not blow up


class Clock(NamedTuple):
    minutes: Array  # (T + 1,) the decision points and the horizon
    shifts: Array  # (shifts + 1,) the places in `minutes` where a shift starts or ends


class Experience(NamedTuple):
    """At every decision point and at the episode's end: each array but the figures has T + 1 first."""

    decisions: tuple[Decision, ...]
    draws: Array  # (T + 1, goals, E)
    rewards: tuple[Array, ...]  # (T + 1, F, E) equation 15, if a shift ends there
    waiting: tuple[Array, ...]  # (T + 1, F, E) lots
    losing: tuple[Array, ...]  # (T + 1, F, E) their `waiting_costs`; only for `paper-plus`
    converted: tuple[Array, ...]  # (T + 1, F, E) minutes, so far in the shift
    team_rewards: Array  # (T + 1, 1, E) equation 17
    figures: Figures  # (E,)


class RewardScale(NamedTuple):
    mean: Array  # (shifts, F)
    variance: Array  # (F,) of an episode's total


def collect(
    arrays: FactoryArrays, team: Team, nets: Actors, clock: Clock, episodes: Episode, seeds: Array
) -> Experience:
    sampling = SamplingSeeds(seeds, jnp.bool_(True))
    # As in a test, the fallback and future demand then look a whole horizon ahead from every shift.
    floor = arrays._replace(horizon=arrays.horizon * (1 + team.rolling))

    def point(carry: Carry, minute: Array) -> tuple[Carry, tuple]:
        carry, snapshot, decisions = advance(floor, team, nets, sampling, carry, jnp.full(len(seeds), minute))
        counts = (
            tuple(count(group, snapshot) for group in team.groups)
            for count in (operation_rewards, lots_waiting, minutes_converted)
        )
        losing: tuple[Array, ...] = ()
        if len(team.conversions):
            costs = jax.vmap(waiting_costs, (None, 0), 1)(arrays, carry.progress.state)
            losing = tuple(costs[group.steps].sum(1) for group in team.groups)
        return carry, (decisions, carry.draw, *counts, losing, team_reward(snapshot)[None])

    end, (decisions, draws, own, waiting, converted, losing, shared) = lax.scan(
        point, start(floor, team, nets, episodes), clock.minutes
    )
    return Experience(
        decisions=decisions,
        draws=draws,
        rewards=own,
        waiting=waiting,
        losing=losing,
        converted=converted,
        team_rewards=shared,
        figures=lax.map(lambda state: figures(arrays, state), end.progress.state),
    )


def waiting_costs(arrays: FactoryArrays, state: State) -> Array:
    """(S,) how fast the lots that wait at each step lose value, where a usual lot counts 1."""
    step, job = state.lots.step, arrays.times.typical_job
    lot, waits = jnp.arange(len(step)), (step > 0) & (state.lots.arrival <= state.now)
    if state.awaited is not None:
        waits &= state.awaited == 0
    lots = visiting_lots(arrays, state, lot, step)
    spare = lots.has_due * jax.vmap(partial(slack, arrays, state, minute=state.now))(lot, step)
    ends = jnp.stack([spare + job / 2, spare - job / 2])
    untrained = forecast(jnp.zeros(4), ends / job)
    before, after = lot_values(arrays, state, step, lots, ends, untrained).value
    return jnp.zeros(len(state.queues.waiting)).at[step].add(jnp.where(waits, before - after, 0) / USUAL_LOSS)


def queue_rewards(waiting: Array, converted: Array, cost: Array) -> Array:
    """(T, F, E) those of `paper-plus`: minus the lots left waiting, and `cost` for each minute of conversion.

    A shift's end clears the count of minutes, so the conversions of its last interval are free.
    """
    return -waiting[1:] - cost * jnp.maximum(jnp.diff(converted, axis=0), 0)


def episode_mean(values: Array, real: Array) -> Array:
    """Over the last axis and all devices. `real` is 0 for the episodes that only fill up a device."""
    return lax.psum((values * real).sum(-1), AXIS) / lax.psum(real.sum(), AXIS)


def standardised(
    rewards: Array, scale: RewardScale, real: Array, rounds: Array, rolling: Array
) -> tuple[Array, RewardScale]:
    """(shifts, F, E) rewards less their running mean, over the running spread of an episode's total.

    Equations 15 and 17 count a late lot again at every later shift, which no critic can see coming. In a
    factory that goes on, that only multiplies each lot's cost by one constant, so there it counts once.
    """
    rewards = jnp.where(rolling, jnp.diff(rewards, axis=0, prepend=0), rewards)
    rate, by_shift = 1 / jnp.minimum(rounds + 1, MEMORY), episode_mean(rewards, real)
    mean = scale.mean + rate * (jnp.where(rolling, by_shift.mean(0), by_shift) - scale.mean)
    centred = rewards - mean[..., None]
    variance = scale.variance + rate * (episode_mean(centred.sum(0) ** 2, real) - scale.variance)
    return centred / jnp.sqrt(variance + 1)[:, None], RewardScale(mean, variance)


def advantages(rewards: Array, values: Array, discount: Array, gae_lambda: Array) -> Array:
    """Generalised advantage estimates along the first axis. `values` has a row more, for the end."""

    def back(later: Array, error: Array) -> tuple[Array, Array]:
        return (error + discount * gae_lambda * later,) * 2

    errors = rewards + discount * values[1:] - values[:-1]
    return lax.scan(back, jnp.zeros_like(errors[0]), errors, reverse=True)[1]


def against_other_plays(returns: Array, plays: Array) -> Array:
    """Each less the mean of its episode's plays. `plays` is (E, drawn episodes), with 1 for a play of it."""
    means = lax.psum(returns @ plays, AXIS) / lax.psum(plays.sum(0), AXIS)
    return returns - means @ plays.T


def whitened(advantage: Array, real: Array) -> Array:
    """(T, F, E) with mean 0 at each point and spread 1 for each agent, unless it has next to none."""
    centred = advantage - episode_mean(advantage, real)[..., None]
    return centred / jnp.maximum(jnp.sqrt(episode_mean(centred**2, real).mean(0)), LEAST_SPREAD)[:, None]


# PPO for a stack of agents, each on its own samples.

ADAM = optax.scale_by_adam()
Learning = tuple[dict[str, Network], optax.OptState]  # actors and critics, and their optimiser


class Rates(NamedTuple):
    """The settings that change no shape, so that runs which differ only in them share a program."""

    learning_rate: Array
    discount: Array
    gae_lambda: Array
    clip: Array
    entropy: Array
    conversion_cost: Array  # this and the rest are 0 but for `paper-plus`
    value_share: Array
    pooling: Array


class Samples(NamedTuple):
    inputs: Array  # (T + 1, F, inputs, E)
    action: Array  # (T + 1, F, heads or goals, E)
    live: Array  # (T + 1, F, heads, E)
    log_prob: Array  # (T + 1, F, E)


# From an actor and a batch, to (F, samples) log-probabilities and entropies.
LogProbFn = Callable[[Network, Samples], tuple[Array, Array]]


def follower_judge(team: Team, group: Group, precision: str) -> LogProbFn:
    def judge(actor: Network, batch: Samples) -> tuple[Array, Array]:
        logits = follower_logits(team, group, actor, batch.inputs, precision)
        log_prob, entropy = categorical(logits, batch.action)
        return (log_prob * batch.live).sum(1), (entropy * batch.live).sum(1)

    return judge


def gaussian_log_prob(draw: Array, mean: Array, log_std: Array) -> Array:
    """Of a leader's goals before they are squashed into [0, 1], summed over the last axis."""
    return (-0.5 * ((draw - mean) * jnp.exp(-log_std)) ** 2 - log_std - 0.5 * jnp.log(2 * jnp.pi)).sum(-1)


def leader_judge(precision: str) -> LogProbFn:
    def judge(actor: Network, batch: Samples) -> tuple[Array, Array]:
        means, log_std = forward(actor, batch.inputs, precision), actor["log_std"]
        log_prob = gaussian_log_prob(batch.action.mT, means.mT, log_std)
        return log_prob, jnp.full_like(log_prob, (log_std + 0.5 * jnp.log(2 * jnp.pi * jnp.e)).sum())

    return judge


def _categorical_on(logits: Array, action: Array) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
    top = logits.max(1)
    lower = logits - top[:, None]
    odds = jnp.exp(lower)
    total = odds.sum(1)
    mean = (odds * lower).sum(1) / total
    log_total = jnp.log(total)
    return (taken(logits, action) - top - log_total, log_total - mean), (lower, odds, total, mean, action)


def _categorical_back(kept: tuple[Array, ...], slopes: tuple[Array, Array]) -> tuple[Array, None]:
    """In one pass over the logits, where JAX's own rule takes several."""
    lower, odds, *heads = kept
    total, mean, action, by_log_prob, by_entropy = (x[:, None] for x in (*heads, *slopes))
    chosen = action == lax.broadcasted_iota(action.dtype, lower.shape, 1)
    spread = odds * (by_log_prob / total + by_entropy / total * (lower - mean))
    return jnp.where(chosen, by_log_prob, 0) - spread, None


# From (F, A, H, samples) logits and the actions, to each head's log-probability and entropy.
categorical = jax.custom_vjp(lambda logits, action: _categorical_on(logits, action)[0])
categorical.defvjp(_categorical_on, _categorical_back)


def side_by_side(x: Array) -> Array:
    """(T, ..., E) to (..., T x E)."""
    return jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1)


def critic_values(critic: Network, inputs: Array, precision: str) -> Array:
    """(T + 1, F, E)."""
    critic = lowered(critic, precision)
    return lax.map(lambda x: forward(critic, x)[:, 0], inputs)


def improve(
    agents: dict[str, Network],
    adam: optax.OptState,
    judge: LogProbFn,
    samples: Samples,
    advantage: Array,
    target: Array,
    real: Array,
    plan: Array,
    rates: Rates,
    precision: str,
) -> Learning:
    """One gradient step for each row of `plan`, on those decision points of every episode; -1 pads a row."""
    table = samples, whitened(advantage, real), target

    def loss(agents: dict[str, Network], step: Array) -> tuple[Array, tuple[()]]:
        rows = plan[step]
        batch, advantage, target = jax.tree.map(lambda x: side_by_side(x[rows]), table)
        counts = ((rows >= 0)[:, None] * real).ravel()
        log_prob, entropy = judge(agents["actor"], batch)
        acted = batch.live.any(1) * counts
        each = jax.vmap(ppo_loss, (0, 0, 0, 0, 0, None, None))
        total, _ = each(log_prob, batch.log_prob, advantage, entropy, acted, rates.clip, rates.entropy)
        total *= _share(acted)
        if "critic" in agents:
            error = (forward(agents["critic"], batch.inputs, precision)[:, 0] - target) ** 2
            total += jax.vmap(weighted_mean, (0, None))(error, counts) * _share(counts)
        return total.sum(), ()

    descent = optax.chain(ADAM, optax.scale(-rates.learning_rate))
    agents, (adam, _), _ = update(loss, agents, descent, (adam, optax.EmptyState()), len(plan), ())
    return agents, adam


def _share(weight: Array) -> Array:
    """This device's part of a batch, so that the sum over devices is the batch's mean."""
    own = weight.sum(-1)
    return own / jnp.maximum(lax.psum(own, AXIS), 1)


class Course(NamedTuple):
    """What stays the same in every round."""

    arrays: FactoryArrays
    team: Team
    clock: Clock
    rates: Rates
    team_reward: Array  # () whether followers get it in place of their own


class Learner(NamedTuple):
    """All three are nested alike: by group of followers, and for the leader."""

    weights: Weights
    adam: Weights
    scales: Weights


class Stack(NamedTuple):
    """One group's part of a `Learner`, or the leader's."""

    agents: dict[str, Network]
    adam: optax.OptState
    scale: RewardScale


class Plans(NamedTuple):
    followers: Array  # (gradient steps, decision points in a batch)
    leader: Array  # (gradient steps, shifts in a batch)


class Batch(NamedTuple):
    """A round's episodes."""

    episodes: Episode
    seeds: Array  # (E,) of the agents' actions
    plays: Array  # (E, drawn episodes) 1 for a play of it; all 0 in a row that only fills up a device


@cache
def round_program(on: Mesh, precision: str) -> Callable[..., tuple[Learner, dict[str, Array]]]:
    def run(
        course: Course, learner: Learner, rounds: Array, plans: Plans, batch: Batch
    ) -> tuple[Learner, dict[str, Array]]:
        arrays, team, clock, rates, shared = course
        seen = collect(arrays, team, actors(learner.weights, precision), clock, batch.episodes, batch.seeds)
        real, ends = batch.plays.sum(1), clock.shifts[1:]

        def teach(own: Stack, judge: LogProbFn, samples: Samples, rewards: Array, plan: Array) -> Stack:
            fading = rates.discount, rates.gae_lambda
            if "critic" in own.agents:
                values = critic_values(own.agents["critic"], samples.inputs, precision)
                values = values.at[-1].multiply(team.rolling)
                advantage = advantages(rewards, values, *fading)
                target = advantage + values[:-1]
            else:
                target = advantages(rewards, jnp.zeros_like(samples.log_prob), *fading)
                advantage = against_other_plays(target, batch.plays)
            agents, adam = improve(
                own.agents, own.adam, judge, samples, advantage, target, real, plan, rates, precision
            )
            return own._replace(agents=agents, adam=adam)

        def scaled(own: Stack, rewards: Array) -> tuple[Stack, Array]:
            earned, scale = standardised(rewards[ends], own.scale, real, rounds, team.rolling)
            return own._replace(scale=scale), earned

        stacks = {}
        for i, name in enumerate(sorted(learner.weights["followers"])):
            own = Stack(*(part["followers"][name] for part in learner))
            samples = Samples(*seen.decisions[i])
            if "critic" in own.agents:
                own, earned = scaled(own, jnp.where(shared, seen.team_rewards, seen.rewards[i]))
                rewards = jnp.zeros_like(samples.log_prob[1:]).at[ends - 1].set(earned)
            else:
                cost = rates.conversion_cost / arrays.decision
                waiting = seen.waiting[i] + rates.value_share * (seen.losing[i] - seen.waiting[i])
                rewards = queue_rewards(waiting, seen.converted[i], cost)
            judge = follower_judge(team, team.groups[i], precision)
            stacks[name] = teach(own, judge, samples, rewards, plans.followers)
        weights, adam, scales = (
            dict(zip(stacks, part, strict=True)) for part in zip(*stacks.values(), strict=True)
        )
        weights = dict(_pooled(learner.weights["followers"], weights, rates.pooling))
        new = Learner(*({"followers": part} for part in (weights, adam, scales)))
        if "leader" in learner.weights:
            own, rewards = scaled(Stack(*(part["leader"] for part in learner)), seen.team_rewards)
            judge = leader_judge(precision)
            samples = _leader_samples(own.agents["actor"], judge, seen, clock)
            own = teach(own, judge, samples, rewards, plans.leader)
            new = Learner(*({**part, "leader": leader} for part, leader in zip(new, own, strict=True)))
        curve = {
            "team_reward": seen.team_rewards[ends].sum((0, 1)),
            "completion_rate": seen.figures.completion_rate,
            "tardiness": seen.figures.tardiness,
            "conversions": seen.figures.conversions,
        }
        return new, {name: episode_mean(values, real) for name, values in curve.items()}

    return sharded(run, (SHARED, SHARED, SHARED, SHARED, SPLIT), SHARED, on)


def _pooled(old: Weights, new: Weights, pooling: Array) -> Weights:
    """Add the mean step of all shared terms to each. One follower's own step is mostly noise."""
    if "shared" not in new["class0"]["actor"]:
        return new
    steps = jnp.concatenate([new[name]["actor"]["shared"] - old[name]["actor"]["shared"] for name in new])
    return {
        name: {"actor": stack["actor"] | {"shared": stack["actor"]["shared"] + pooling * steps.mean(0)}}
        for name, stack in new.items()
    }


def _leader_samples(actor: Network, judge: LogProbFn, seen: Experience, clock: Clock) -> Samples:
    draws = seen.draws[clock.shifts]
    points, goals, episodes = draws.shape
    goal_size = goals // sum(rewards.shape[1] for rewards in seen.rewards)
    inputs = leader_inputs([side_by_side(d.inputs[clock.shifts, :, :-goal_size]) for d in seen.decisions])
    live = jnp.ones((1, 1, points * episodes), bool)
    flat = Samples(inputs, side_by_side(draws[:, None]), live, live[0])
    flat = flat._replace(log_prob=judge(actor, flat)[0])
    return Samples(*(jnp.moveaxis(x.reshape(*x.shape[:-1], points, episodes), -2, 0) for x in flat))

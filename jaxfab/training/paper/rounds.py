"""One round of training as one program: play, then improve every agent."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array
from jax.sharding import Mesh

from jaxfab.policies.paper.acting import actors, leader_inputs
from jaxfab.policies.paper.networks import Network
from jaxfab.policies.paper.team import Team
from jaxfab.policies.weights import Weights
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.training.paper.experience import (
    Clock,
    Experience,
    RewardScale,
    advantages,
    against_other_plays,
    collect,
    episode_mean,
    queue_rewards,
    standardised,
)
from jaxfab.training.paper.update import (
    LogProbFn,
    Rates,
    Samples,
    critic_values,
    follower_judge,
    improve,
    leader_judge,
    side_by_side,
)
from jaxfab.xla.devices import SHARED, SPLIT, sharded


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

"""One round of training as one program: play, then improve every agent."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from jaxfab.policies.paper.acting import actors, leader_inputs
from jaxfab.policies.paper.networks import Network, forward
from jaxfab.policies.paper.team import Team
from jaxfab.policies.weights import Weights
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.training.paper.experience import Clock, Experience, collect, episode_mean, standardised
from jaxfab.training.paper.update import Rates, Samples, follower_judge, improve, leader_judge, side_by_side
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


class Plans(NamedTuple):
    followers: Array  # (gradient steps, decision points in a batch)
    leader: Array  # (gradient steps, shifts in a batch)


@cache
def round_program(on: Mesh, precision: str) -> Callable[..., tuple[Learner, dict[str, Array]]]:
    def run(
        course: Course, learner: Learner, rounds: Array, plans: Plans, episodes: Episode, real: Array
    ) -> tuple[Learner, dict[str, Array]]:
        arrays, team, clock, rates, shared = course
        seen = collect(arrays, team, actors(learner.weights, precision), clock, episodes)
        stacks = {}
        for i, name in enumerate(sorted(learner.weights["followers"])):
            agents, adam, scale = (part["followers"][name] for part in learner)
            earned, scale = standardised(
                jnp.where(shared, seen.team_rewards, seen.rewards[i]), scale, real, rounds
            )
            samples = Samples(*seen.decisions[i])
            rewards = jnp.zeros_like(samples.log_prob).at[clock.shift_ends - 1].set(earned)
            judge = follower_judge(team, team.groups[i])
            agents, adam = improve(
                agents, adam, judge, samples, rewards, real, plans.followers, rates, precision
            )
            stacks[name] = agents, adam, scale
        new = Learner(
            *(
                {"followers": dict(zip(stacks, part, strict=True))}
                for part in zip(*stacks.values(), strict=True)
            )
        )
        if "leader" in learner.weights:
            agents, adam, scale = (part["leader"] for part in learner)
            rewards, scale = standardised(seen.team_rewards, scale, real, rounds)
            samples = _leader_samples(agents["actor"], seen, clock, precision)
            agents, adam = improve(
                agents, adam, leader_judge, samples, rewards, real, plans.leader, rates, precision
            )
            new = Learner(
                *({**part, "leader": own} for part, own in zip(new, (agents, adam, scale), strict=True))
            )
        curve = {
            "team_reward": seen.team_rewards.sum((0, 1)),
            "completion_rate": seen.figures.completion_rate,
            "tardiness": seen.figures.tardiness,
            "conversions": seen.figures.conversions,
        }
        return new, {name: episode_mean(values, real) for name, values in curve.items()}

    return sharded(run, (SHARED, SHARED, SHARED, SHARED, SPLIT, SPLIT), SHARED, on)


def _leader_samples(actor: Network, seen: Experience, clock: Clock, precision: str) -> Samples:
    shifts, goals, episodes = seen.draws.shape
    goal_size = goals // sum(rewards.shape[1] for rewards in seen.rewards)
    inputs = leader_inputs(
        [side_by_side(d.inputs[clock.shift_starts, :, :-goal_size]) for d in seen.decisions]
    )
    live = jnp.ones((1, 1, shifts * episodes), bool)
    flat = Samples(inputs, side_by_side(seen.draws[:, None]), live, live[0])
    flat = flat._replace(log_prob=leader_judge(actor, forward(actor, inputs, precision), flat)[0])
    return Samples(*(jnp.moveaxis(x.reshape(*x.shape[:-1], shifts, episodes), -2, 0) for x in flat))

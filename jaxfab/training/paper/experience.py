"""Play a round of training episodes (Algorithm 1), and turn its rewards into advantages.

Shapes: T decision points, F agents of a stack, E episodes on this device.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.parallel.features import operation_rewards, team_reward
from jaxfab.policies.paper.acting import Actors, Carry, Decision, SamplingSeeds, advance, start
from jaxfab.policies.paper.team import Team
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.sim.scoring.figures import Figures, figures
from jaxfab.xla.devices import AXIS

MEMORY = 20  # rounds over which the scale of rewards is averaged


class Clock(NamedTuple):
    minutes: Array  # (T + 1,) the decision points and the horizon
    shift_starts: Array  # (shifts,) places in `minutes`
    shift_ends: Array  # (shifts,)


class Experience(NamedTuple):
    decisions: tuple[Decision, ...]  # each array with T first
    draws: Array  # (shifts, goals, E)
    rewards: tuple[Array, ...]  # (shifts, F, E) equation 15
    team_rewards: Array  # (shifts, 1, E) equation 17
    figures: Figures  # (E,)


class RewardScale(NamedTuple):
    mean: Array  # (shifts, F)
    variance: Array  # (F,) of an episode's total


def collect(arrays: FactoryArrays, team: Team, nets: Actors, clock: Clock, episodes: Episode) -> Experience:
    sampling = SamplingSeeds(episodes.seed, jnp.bool_(True))

    def point(carry: Carry, minute: Array) -> tuple[Carry, tuple]:
        carry, snapshot, decisions = advance(
            arrays, team, nets, sampling, carry, jnp.full(len(sampling.seeds), minute)
        )
        rewards = tuple(operation_rewards(group, snapshot) for group in team.groups)
        return carry, (decisions, carry.draw, (rewards, team_reward(snapshot)[None]))

    end, (decisions, draws, rewards) = lax.scan(point, start(arrays, team, nets, episodes), clock.minutes)
    own, shared = jax.tree.map(lambda x: x[clock.shift_ends], rewards)
    return Experience(
        jax.tree.map(lambda x: x[:-1], decisions),
        draws[clock.shift_starts],
        own,
        shared,
        lax.map(lambda state: figures(arrays, state), end.progress.state),
    )


def episode_mean(values: Array, real: Array) -> Array:
    """Over the last axis and all devices. `real` is 0 for the episodes that only fill up a device."""
    return lax.psum((values * real).sum(-1), AXIS) / lax.psum(real.sum(), AXIS)


def standardised(rewards: Array, scale: RewardScale, real: Array, rounds: Array) -> tuple[Array, RewardScale]:
    """Rewards less their running mean for that shift, over the running spread of an episode's total.

    Episodes have one length, so neither changes which policy is best.
    """
    rate = 1 / jnp.minimum(rounds + 1, MEMORY)
    mean = scale.mean + rate * (episode_mean(rewards, real) - scale.mean)
    centred = rewards - mean[..., None]
    variance = scale.variance + rate * (episode_mean(centred.sum(0) ** 2, real) - scale.variance)
    return centred / jnp.sqrt(variance + 1)[:, None], RewardScale(mean, variance)


def advantages(rewards: Array, values: Array, discount: Array, gae_lambda: Array) -> Array:
    """Generalised advantage estimates along the first axis, for episodes that end with it."""

    def back(later: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (next_value, next_advantage), (reward, value) = later, now
        advantage = reward + discount * (next_value + gae_lambda * next_advantage) - value
        return (value, advantage), advantage

    nothing = jnp.zeros_like(values[0])
    return lax.scan(back, (nothing, nothing), (rewards, values), reverse=True)[1]


def whitened(advantage: Array, real: Array) -> Array:
    """(T, F, E) with mean 0 at each point and spread 1 for each agent."""
    centred = advantage - episode_mean(advantage, real)[..., None]
    return centred / jnp.sqrt(episode_mean(centred**2, real).mean(0) + 1e-8)[:, None]

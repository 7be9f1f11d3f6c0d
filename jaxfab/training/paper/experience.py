"""Play a round of training episodes (Algorithm 1), and turn its rewards into advantages.

Shapes: T decision points, F agents of a stack, E episodes on this device.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.parallel.features import lots_waiting, minutes_converted, operation_rewards, team_reward
from jaxfab.policies.paper.acting import Actors, Carry, Decision, SamplingSeeds, advance, start
from jaxfab.policies.paper.team import Team
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.sim.floor.timing import slack
from jaxfab.sim.scoring.figures import Figures, figures
from jaxfab.sim.state import State
from jaxfab.training.values import forecast, lot_values, visiting_lots
from jaxfab.xla.devices import AXIS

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
    # As in a test, the fallback and future demand then look a whole window ahead from every shift.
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
    if state.plant:
        waits &= state.plant.lots.awaited == 0
    lots = visiting_lots(arrays, state, lot, step)
    spare = lots.has_due * jax.vmap(lambda *at: slack(arrays, state, *at, state.now))(lot, step)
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

"""A round's samples on one device, and the policy that explores and records them.

A turn has any number of options, so samples are rows, one for each option, and no turn is padded.
A turn's rows lie within one page, and a minibatch is a set of pages.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.env.leader_features import SUMMARY
from jaxfab.env.observation import FEATURES
from jaxfab.policies.fast.networks import GOALS
from jaxfab.policies.fast.policy import Goals, Scored, lead, no_goals, option_count, score_options
from jaxfab.policies.weights import Weights
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.scoring.rewards import Credits, job_reward
from jaxfab.sim.state import State
from jaxfab.training.core.ppo import gaussian_log_prob
from jaxfab.xla.scalar import get, pick, put, size, uniform, when, write

BINS = 1024  # of factory time, over which rewards are summed and discounted


class Options(NamedTuple):
    features: Array  # (rows, features)
    goal_bias: Array  # (rows,) what the leader's goal added to the score
    first: Array  # (rows,) its turn's first row
    cell: Array  # (rows,) of the option taken: rollout x BINS + bin; -1 for the others
    log_prob: Array  # (rows,) of the option taken
    advantage: Array  # (rows,) of the option taken


class Leads(NamedTuple):
    summary: Array  # (goals, SUMMARY)
    draw: Array  # (goals, GOALS)
    cell: Array  # (goals,)
    log_prob: Array  # (goals,)
    advantage: Array  # (goals,)


class Samples(NamedTuple):
    options: Options  # the last page is scratch
    leads: Leads  # the last row is scratch
    page_end: Array  # (pages,) the row after each page's last
    rows: Array  # (1,) in use
    goals: Array  # (1,) in use


def empty_samples(pages: int, page: int, goals: int) -> Samples:
    def real(*shape: int) -> Array:
        return jnp.zeros(shape, jnp.float32)

    def whole(count: int) -> Array:
        return jnp.zeros(count, jnp.int32)

    rows = pages * page
    return Samples(
        Options(real(rows, len(FEATURES)), real(rows), whole(rows), whole(rows), real(rows), real(rows)),
        Leads(real(goals, SUMMARY), real(goals, len(GOALS)), whole(goals), real(goals), real(goals)),
        whole(pages),
        whole(1),
        whole(1),
    )


# The rows, the sum of the odds so far, and the action, row and score of the option drawn so far.
_Drawing = tuple[Options, Array, tuple[Array, Array, Array]]


class CollectorCarry(NamedTuple):
    goals: Goals
    samples: Samples
    rewards: Array  # (BINS + 1,) the last holds what came too late
    draws: Array  # () of random numbers so far


class SamplingPolicy(NamedTuple):
    """Samples its actions, and records a share `keep` of the turns before `record_until`."""

    weights: Weights
    credits: Credits
    leads: Array  # () whether the leader explores and learns
    seed: Array  # ()
    rollout: Array  # () its number on this device
    begin: Array  # () the minute at which bin 0 begins
    bin_minutes: Array  # ()
    record_until: Array  # ()
    keep: Array  # ()

    def init(self, arrays: FactoryArrays) -> CollectorCarry:
        return self.collected(arrays, empty_samples(2, size(arrays.actions) + 1, 1))

    def collected(self, arrays: FactoryArrays, samples: Samples) -> CollectorCarry:
        return CollectorCarry(
            no_goals(self.weights, arrays), samples, jnp.zeros(BINS + 1, jnp.float32), jnp.int32(0)
        )

    def bin(self, minute: Array) -> Array:
        return jnp.clip((minute - self.begin) / self.bin_minutes, 0, BINS).astype(jnp.int32)

    def act(self, arrays: FactoryArrays, state: State, carry: CollectorCarry) -> tuple[Array, CollectorCarry]:
        cell = self.rollout * BINS + jnp.minimum(self.bin(state.now), BINS - 1)
        records, samples = state.now < self.record_until, carry.samples

        def draw(
            product: Array, seen: Array, mean: Array, log_std: Array, kept: tuple[Leads, Array]
        ) -> tuple[Array, tuple[Leads, Array]]:
            leads, used = kept
            # The same at every shift: a goal shows its worth only when it is held for weeks.
            noise = uniform(self.seed, -2, product, jnp.arange(len(GOALS)))
            goal = jnp.where(self.leads, mean + jnp.exp(log_std) * 2**0.5 * lax.erf_inv(2 * noise - 1), 0)
            log_prob = gaussian_log_prob(goal, mean, log_std)
            leads = write(leads, used[0], summary=seen, draw=goal, cell=cell, log_prob=log_prob)
            return goal, (leads, jnp.minimum(used + (records & self.leads), size(leads.cell) - 1))

        goals, (leads, used) = lead(
            self.weights, arrays, state, carry.goals, (samples.leads, samples.goals), draw
        )
        records &= uniform(self.seed, carry.draws, -1) < self.keep
        action, samples = self._follow(arrays, state, goals, samples, carry.draws, cell, records)
        return action, CollectorCarry(
            goals, samples._replace(leads=leads, goals=used), carry.rewards, carry.draws + 1
        )

    def _follow(
        self,
        arrays: FactoryArrays,
        state: State,
        goals: Goals,
        samples: Samples,
        draws: Array,
        cell: Array,
        records: Array,
    ) -> tuple[Array, Samples]:
        count, pages = option_count(self.weights, state), size(samples.page_end)
        page = size(samples.options.first) // pages
        used, scratch = samples.rows[0], (pages - 1) * page
        first = jnp.where(lax.rem(used, page) + count > page, (lax.div(used, page) + 1) * page, used)
        records &= (count > 1) & (first < scratch)
        first = jnp.where(records, first, scratch)

        def visit(option: Scored, carry: _Drawing) -> _Drawing:
            options, total, taken = carry
            row, odds = first + option.place, jnp.exp(option.score)
            options = write(
                options, row, features=option.features, goal_bias=option.goal_bias, first=first, cell=-1
            )
            # One pass samples the softmax: each option replaces the pick by its share of the odds so far.
            replaces = uniform(self.seed, draws, option.place) * (total + odds) < odds
            return options, total + odds, pick(replaces, (option.action, row, option.score), taken)

        start = samples.options, jnp.float32(0), (get(state.turn.choices.action, 0), first, jnp.float32(0))
        options, total, (action, row, score) = score_options(self.weights, arrays, state, goals, visit, start)
        return action, samples._replace(
            options=write(options, row, cell=cell, log_prob=score - jnp.log(total)),
            page_end=put(samples.page_end, lax.div(first, page), first + count),
            rows=jnp.where(records, first + count, samples.rows),
        )

    def update(self, arrays: FactoryArrays, state: State, carry: CollectorCarry) -> CollectorCarry:
        def earn(rewards: Array) -> Array:
            at = self.bin(state.started.end)
            return put(rewards, at, get(rewards, at) + job_reward(arrays, state, self.credits))

        return carry._replace(rewards=when(state.started.lot > 0, earn, carry.rewards))

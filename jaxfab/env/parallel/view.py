"""The paper's multi-agent environment."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env import timestep
from jaxfab.env.episodes import draw
from jaxfab.env.figures import Figures, figures
from jaxfab.env.parallel import signals
from jaxfab.env.parallel.floor import Floor, next_point
from jaxfab.env.parallel.interval import interval, opening
from jaxfab.env.parallel.orders import Standing, action_mask, carry_out, decode
from jaxfab.env.parallel.roster import Roster, build_roster, followers, stacked
from jaxfab.env.plant import Plant
from jaxfab.env.problem import Problem
from jaxfab.env.rollout import fresh
from jaxfab.env.state import State
from jaxfab.env.timestep import TimeStep
from jaxfab.factory.errors import InputError
from jaxfab.factory.model import Factory

REWARDS = ("operation", "team")


class ParallelObservation(NamedTuple):
    """F followers, each padded to K machines and P steps."""

    features: Array  # (F, observation_size) float32
    action_mask: Array  # (F, K, 2P) bool; a machine that takes no order has action 0 alone
    available: Array  # (F, K) bool: the machines that take an order now
    shift_start: Array  # () bool: where the paper's leader acts
    team_reward: Array  # () float32: equation 17, for the step that led here


class ParallelState(NamedTuple):
    simulator: State
    available: Array  # (F, K)


class _Tables(NamedTuple):
    roster: Roster
    lookahead: Array  # () shifts


def _obey(plant: Plant, state: State, tables: _Tables, orders: Array) -> Array:
    return carry_out(plant, state, tables.roster, orders)


class ParallelEnv:
    """One follower for each operation. A step runs from one decision point to the next.

    Actions are (F, K) integers, one for each follower's machine: 2p + 1 converts to the follower's p-th
    step whenever that has a lot waiting, and any other action keeps the setup. Rewards are (F,), paid when
    a shift or the episode ends: equation 15 if `reward` is "operation", and 17 if it is "team".
    """

    def __init__(
        self, problem: Problem, factory: Factory, reward: str = "operation", lookahead: int = 4
    ) -> None:
        if reward not in REWARDS:
            raise InputError(f"reward must be {' or '.join(map(repr, REWARDS))}, not {reward!r}")
        if not isinstance(lookahead, int) or not 1 <= lookahead < 2**30:
            raise InputError(f"lookahead must be a whole number of shifts, 1 or more, not {lookahead!r}")
        sizes = int(problem.plant.machine_count), int(problem.plant.step_count) - 1
        if sizes != (len(factory.machines), len(factory.steps)):
            raise InputError(f"the problem was made from another factory than {factory.name}")
        members = followers(factory)
        group = stacked(factory, members)
        self.agents: tuple[str, ...] = factory.operations
        self.machines = tuple(tuple(factory.machines[m].name for m in f.machines) for f in members)
        self.steps = tuple(tuple(factory.steps[row - 1] for row in f.steps) for f in members)
        self.action_shape: tuple[int, ...] = group.machines.shape
        self.num_actions: int = 2 * group.steps.shape[1]
        self.observation_size = signals.state_size(self.action_shape[1], group.steps.shape[1])
        self._team = reward == "team"
        tables = problem, group, build_roster(factory, [group]), np.int32(lookahead)
        with jax.ensure_compile_time_eval():
            self._problem, self._group, self._roster, self._lookahead = jax.tree.map(jnp.asarray, tables)

    def reset(self, key: Array) -> tuple[ParallelState, TimeStep]:
        plant = self._problem.plant
        state = opening(plant, draw(plant, self._problem.source, key))
        state, floor = self._run(state, jnp.zeros_like(self._roster.place), jnp.int32(0))
        seen = self._observe(state, floor, jnp.float32(0))
        return ParallelState(state, seen.available), timestep.restart(seen, state.done, (len(self.agents),))

    def step(self, state: ParallelState, actions: Any) -> tuple[ParallelState, TimeStep]:
        actions, before, plant = jnp.asarray(actions), state.simulator, self._problem.plant
        if actions.shape != self.action_shape:
            raise InputError(f"actions must have the shape {self.action_shape}, not {actions.shape}")
        orders = decode(self._roster, [self._group], [actions[..., None]], [state.available[..., None]])
        after, floor = self._run(before, orders[:, 0], next_point(plant, before.now))
        pays = ~before.done & (after.done | (after.now % plant.shift == 0))
        team = jnp.where(pays, signals.team_reward(floor)[0], 0)
        own = jnp.where(pays, signals.operation_rewards(self._group, floor)[:, 0], 0)
        seen = self._observe(after, floor, team)
        reward = jnp.full_like(own, team) if self._team else own
        return ParallelState(after, seen.available), timestep.transition(reward, seen, after.done)

    def figures(self, state: ParallelState) -> Figures:
        """The figures of an episode that has ended."""
        return figures(self._problem.plant, state.simulator)

    def _run(self, state: State, orders: Array, until: Array) -> tuple[State, Floor]:
        plant, tables = self._problem.plant, _Tables(self._roster, self._lookahead)
        progress = fresh(plant, Standing(tables, orders, _obey), state)
        progress, floor = interval(_obey)((plant, tables), progress, (orders, until))
        return progress.state, jax.tree.map(lambda x: x[..., None], floor)

    def _observe(self, state: State, floor: Floor, team_reward: Array) -> ParallelObservation:
        plant, group = self._problem.plant, self._group
        free = signals.available(plant, group, floor)[..., 0] & ~state.done
        return ParallelObservation(
            features=signals.follower_states(plant, group, floor, self._lookahead)[..., 0],
            action_mask=jnp.where(free[..., None], action_mask(group).mT, jnp.arange(self.num_actions) == 0),
            available=free,
            shift_start=state.now % plant.shift == 0,
            team_reward=team_reward,
        )

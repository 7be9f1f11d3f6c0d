"""The paper's multi-agent environment."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.env import timestep
from jaxfab.env.episodes import draw
from jaxfab.env.figures import Figures, figures
from jaxfab.env.interface import Environment, RewardFunction
from jaxfab.env.parallel import signals
from jaxfab.env.parallel.floor import Floor, next_point
from jaxfab.env.parallel.interval import interval, opening
from jaxfab.env.parallel.orders import Standing, action_mask, carry_out, decode
from jaxfab.env.parallel.roster import Roster, build_roster, followers, stacked
from jaxfab.env.plant import Plant
from jaxfab.env.problem import Problem
from jaxfab.env.rewards import job_reward
from jaxfab.env.rollout import fresh
from jaxfab.env.specs import Spec
from jaxfab.env.state import State
from jaxfab.env.timestep import TimeStep
from jaxfab.factory.model import Factory

LOOKAHEAD = 4  # shifts of demand that an agent sees


class ParallelObservation(NamedTuple):
    """F followers, each padded to K machines and P steps."""

    features: Array  # (F, size) float32
    action_mask: Array  # (F, K, 2P) bool; a machine that takes no order has action 0 alone
    available: Array  # (F, K) bool: the machines that take an order now
    shift_start: Array  # () bool: where the paper's leader acts
    team_reward: Array  # () float32: equation 17, for the step that led here


class ParallelState(NamedTuple):
    simulator: State
    available: Array  # (F, K)


class ParallelEnv(Environment):
    """One follower for each operation. A step runs from one decision point to the next.

    Actions are (F, K) integers, one for each follower's machine: 2p + 1 converts to the follower's p-th
    step whenever that has a lot waiting, and any other action keeps the setup. Rewards are (F,): the
    step's job rewards, or for "paper" equation 15, paid when a shift or the episode ends.
    """

    view = "parallel"

    def __init__(self, factory: Factory, problem: Problem, reward: str | RewardFunction) -> None:
        members = followers(factory)
        group = stacked(factory, members)
        self.agents: tuple[str, ...] = factory.operations
        self.machines = tuple(tuple(factory.machines[m].name for m in f.machines) for f in members)
        self.steps = tuple(tuple(factory.steps[row - 1] for row in f.steps) for f in members)
        actions = Spec(group.machines.shape, np.dtype(np.int32), 0, 2 * group.steps.shape[1] - 1)
        super().__init__(factory, actions, reward if callable(reward) else None)
        self._papers_reward = reward == "paper"
        tables = problem, group, build_roster(factory, [group]), np.int32(LOOKAHEAD)
        with jax.ensure_compile_time_eval():
            self._problem, self._group, self._roster, self._lookahead = jax.tree.map(jnp.asarray, tables)

    def _first(self, key: Array) -> tuple[ParallelState, TimeStep]:
        plant = self._problem.plant
        state = opening(plant, draw(plant, self._problem.source, key))
        state, floor, _ = self._run(state, jnp.zeros_like(self._roster.place), jnp.int32(0))
        seen = self._observe(state, floor, jnp.float32(0))
        return ParallelState(state, seen.available), timestep.restart(seen, state.done, (len(self.agents),))

    def _next(self, state: ParallelState, action: Array) -> tuple[ParallelState, TimeStep]:
        before, plant = state.simulator, self._problem.plant
        orders = decode(self._roster, [self._group], [action[..., None]], [state.available[..., None]])
        after, floor, earned = self._run(before, orders[:, 0], next_point(plant, before.now))
        pays = ~before.done & (after.done | (after.now % plant.shift == 0))
        own = jnp.where(pays, signals.operation_rewards(self._group, floor)[:, 0], 0)
        seen = self._observe(after, floor, jnp.where(pays, signals.team_reward(floor)[0], 0))
        reward = own if self._papers_reward else jnp.full_like(own, earned)
        return ParallelState(after, seen.available), timestep.transition(reward, seen, after.done)

    def _figures(self, state: ParallelState) -> Figures:
        return figures(self._problem.plant, state.simulator)

    def _ended(self, state: ParallelState) -> Array:
        return state.simulator.done

    def _run(self, state: State, orders: Array, until: Array) -> tuple[State, Floor, Array]:
        plant, tables = self._problem.plant, _Tables(self._roster, self._lookahead)
        progress = fresh(plant, _Earning(tables, orders, _obey), state)
        progress, floor = interval(_obey, _Earning)((plant, tables), progress, (orders, until))
        return progress.state, jax.tree.map(lambda x: x[..., None], floor), progress.memory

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


class _Earning(Standing):
    """Remembers the reward of the jobs that it starts."""

    def remember(self, plant: Plant) -> Any:
        return jnp.float32(0)

    def note(self, plant: Plant, state: State, memory: Any) -> Any:
        return memory + job_reward(plant, state)


class _Tables(NamedTuple):
    roster: Roster
    lookahead: Array  # () shifts


def _obey(plant: Plant, state: State, tables: _Tables, orders: Array) -> Array:
    return carry_out(plant, state, tables.roster, orders)

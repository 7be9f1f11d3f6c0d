"""The paper's multi-agent environment."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.env.agents import (
    AgentLayout,
    Group,
    Snapshot,
    available,
    build_layout,
    column_names,
    follower_states,
    followers,
    next_point,
    operation_rewards,
    stacked,
    take_snapshot,
    team_reward,
)
from jaxfab.env.base import RewardFunction, Spec, TimeStep, next_timestep, restart
from jaxfab.env.standing_orders import Obey, action_mask, carry_out, decode, interval
from jaxfab.env.task import Instances, Task
from jaxfab.env.view import View
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import Params, State
from jaxfab.model import Factory
from jaxfab.sim.episodes import Episode
from jaxfab.sim.rollout import RolloutCarry, fresh, log_rows
from jaxfab.sim.scoring import job_reward
from jaxfab.xla.devices import standard_settings
from jaxfab.xla.kernel import mapped_kernel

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


class Agents(NamedTuple):
    """A factory's followers, and the floor between their decision points."""

    group: Group
    layout: AgentLayout

    @classmethod
    def of(cls, factory: Factory) -> "Agents":
        group = stacked(factory, followers(factory))
        return cls(group, build_layout(factory, [group]))

    def begin(self, arrays: FactoryArrays, state: State, log_rows: int = 0) -> tuple[RolloutCarry, Snapshot]:
        """From the state at minute 0 to the first decision point."""
        progress = fresh(state, jnp.float32(0), log_rows)
        return self._run(arrays, progress, jnp.zeros_like(self.layout.place), jnp.int32(0))

    def step(
        self, arrays: FactoryArrays, progress: RolloutCarry, action: Array, available: Array
    ) -> tuple[RolloutCarry, Snapshot]:
        """To the next. The rewards of the jobs on the way are added to the carry."""
        orders = decode(self.layout, [self.group], [action[..., None]], [available[..., None]])
        return self._run(arrays, progress, orders[:, 0], next_point(arrays, progress.state.now))

    def _run(
        self, arrays: FactoryArrays, progress: RolloutCarry, orders: Array, until: Array
    ) -> tuple[RolloutCarry, Snapshot]:
        tables = _Tables(self.layout, jnp.int32(LOOKAHEAD))
        progress, snapshot = interval(_obey, _Earning)((arrays, tables), progress, (orders, until))
        return progress, jax.tree.map(lambda x: x[..., None], snapshot)

    def observe(
        self, arrays: FactoryArrays, state: State, snapshot: Snapshot, pays: Array
    ) -> ParallelObservation:
        free, mask = available(arrays, self.group, snapshot)[..., 0] & ~state.done, action_mask(self.group).mT
        return ParallelObservation(
            features=follower_states(arrays, self.group, snapshot, jnp.int32(LOOKAHEAD))[..., 0],
            action_mask=jnp.where(free[..., None], mask, jnp.arange(mask.shape[-1]) == 0),
            available=free,
            shift_start=state.now % arrays.shift == 0,
            team_reward=jnp.where(pays, team_reward(snapshot)[0], 0),
        )


def shift_is_over(arrays: FactoryArrays, state: State, since: Array) -> Array:
    """Or the episode. A book's last step may take no time, and a shift's end is paid only once."""
    return jnp.where(state.now % arrays.shift == 0, state.now > since, state.done)


class ParallelEnv(View[ParallelState, ParallelObservation]):
    """One follower for each operation. A step runs from one decision point to the next.

    Actions are (F, K) integers, one for each follower's machine: 2p + 1 converts to the follower's p-th
    step whenever that has a lot waiting, and any other action keeps the setup. Rewards are (F,): the
    step's job rewards, or for "paper" equation 15, paid when a shift or the episode ends.
    """

    view = "parallel"

    def __init__(self, tasks: Sequence[Task], reward: str | RewardFunction[ParallelState]) -> None:
        if len(tasks) > 1:
            raise InputError("the parallel view takes one factory, whose operations are its agents")
        factory = tasks[0].factory
        members, self._team = followers(factory), Agents.of(factory)
        group = self._team.group
        self.agents: tuple[str, ...] = factory.operations
        self.machines = tuple(tuple(factory.machines[m].name for m in f.machines) for f in members)
        self.steps = tuple(tuple(factory.steps[row - 1] for row in f.steps) for f in members)
        self.columns = column_names(group.machines.shape[1], group.steps.shape[1])
        actions = Spec(group.machines.shape, np.dtype(np.int32), 0, 2 * group.steps.shape[1] - 1)
        super().__init__(tasks, Instances(tasks), actions, reward)
        self._opening = mapped_kernel(self._minute_0)
        self._looking = mapped_kernel(self._snapshot)
        self._papers_reward = reward == "paper"
        self._step_with_log = jax.jit(standard_settings()(self._advance), static_argnums=2)

    def _begin(
        self, episode: Episode, params: Params | None
    ) -> tuple[ParallelState, TimeStep[ParallelObservation]]:
        state = self._opening(self._instances.stacked.arrays, episode, params)
        progress, snapshot = self._team.begin(self.arrays, state)
        state = progress.state
        seen = self._observe(state, snapshot, jnp.bool_(False))
        return ParallelState(state, seen.available), restart(seen, state.done, (len(self.agents),))

    def _next(
        self, state: ParallelState, action: Array
    ) -> tuple[ParallelState, TimeStep[ParallelObservation]]:
        return self._advance(state, action, 0)[:2]

    def _advance(
        self, state: ParallelState, action: Array, rows: int
    ) -> tuple[ParallelState, TimeStep[ParallelObservation], Array]:
        """With a log of `rows` rows, in which the step's jobs have their places in the episode."""
        before = state.simulator
        arrays, team = jax.tree.map(jnp.asarray, (self.arrays, self._team))
        progress, snapshot = team.step(arrays, fresh(before, jnp.float32(0), rows), action, state.available)
        after, earned = progress.state, progress.carry
        pays = ~before.done & shift_is_over(arrays, after, before.now)
        own = jnp.where(pays, operation_rewards(team.group, snapshot)[:, 0], 0)
        seen = self._observe(after, snapshot, pays)
        reward = own if self._papers_reward else jnp.full_like(own, earned)
        return (
            ParallelState(after, seen.available),
            next_timestep(reward, seen, after.done),
            progress.log,
        )

    def _simulator(self, state: ParallelState) -> State:
        return state.simulator

    def _with_simulator(self, state: ParallelState, simulator: State) -> ParallelState:
        return state._replace(simulator=simulator)

    def _observation(self, state: ParallelState) -> ParallelObservation:
        floor = state.simulator
        snapshot = jax.tree.map(lambda x: x[..., None], self._looking(self._instances.cells, floor))
        return self._observe(floor, snapshot, shift_is_over(self.arrays, floor, jnp.int32(0)))

    def _snapshot(self, cells: Array, state: State) -> Snapshot:
        return take_snapshot(self._instances.in_place(state.params, cells), state, jnp.int32(LOOKAHEAD))

    def _logged(self, state: ParallelState, action: Array) -> tuple[ParallelState, np.ndarray]:
        before = state.simulator
        after, _, log = self._step_with_log(state, action, log_rows(self.arrays, before.book))
        return after, np.asarray(log)[int(before.totals.jobs) : int(after.simulator.totals.jobs)]

    def _observe(self, state: State, snapshot: Snapshot, pays: Array) -> ParallelObservation:
        arrays, team = jax.tree.map(jnp.asarray, (self._instances.arrays(state.params), self._team))
        return team.observe(arrays, state, snapshot, pays)


class _Tables(NamedTuple):
    layout: AgentLayout
    lookahead: Array  # () shifts


class _Earning(NamedTuple):
    """Standing orders that add up the rewards of the jobs that they start."""

    tables: _Tables
    orders: Array  # (N,)
    obey: Obey[_Tables]

    def init(self, arrays: FactoryArrays) -> Array:
        return jnp.float32(0)

    def act(self, arrays: FactoryArrays, state: State, carry: Array) -> tuple[Array, Array]:
        return self.obey(arrays, state, self.tables, self.orders), carry

    def update(self, arrays: FactoryArrays, state: State, carry: Array) -> Array:
        return carry + job_reward(arrays, state)


def _obey(arrays: FactoryArrays, state: State, tables: _Tables, orders: Array) -> Array:
    return carry_out(arrays, state, tables.layout, orders)

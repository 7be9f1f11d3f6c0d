"""What the views of the simulator share: how an episode begins, and its schedule."""

import os
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import NamedTuple, Self

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.check.checker import check_schedule
from jaxfab.common.errors import InputError
from jaxfab.env.base import (
    Action,
    Environment,
    ObservationT,
    RewardFunction,
    Spec,
    StateT,
    TimeStep,
    expecting,
)
from jaxfab.env.drawn_jobs import DrawnJobs
from jaxfab.env.task import Instances, Task, factory_number, scaled_tables
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.floor.state import LARGEST_SCALE, Params, State
from jaxfab.model import Factory, Job, Lot
from jaxfab.sim.episodes import Episode, begin, draw
from jaxfab.sim.rollout import logged_jobs
from jaxfab.sim.scoring import Cost, Figures, cost_so_far, figures
from jaxfab.xla.devices import portable

COSTS = {name.replace("_", "-"): name for name in Cost._fields}  # the rewards that add up to minus one


class Played(NamedTuple):
    """An episode as tables, which `write_schedule`, `check_schedule` and the reports take."""

    factory: Factory  # with the episode's horizon, starting setups and free times
    lots: list[Lot]
    jobs: list[Job]  # in order of dispatch
    figures: dict[str, float]  # the environment's


class View(Environment[StateT, ObservationT]):
    """Making one does not start JAX: its arrays are NumPy's, and constants of the compiled programs."""

    def __init__(
        self,
        tasks: Sequence[Task],
        instances: Instances,
        action_spec: Spec,
        reward: str | RewardFunction[StateT],
    ) -> None:
        super().__init__(tasks[0].factory, action_spec, reward if callable(reward) else None)
        self._tasks, self._instances, self._reward = tuple(tasks), instances, reward
        self.factories = tuple(task.factory for task in tasks)
        self.arrays = instances.each[0].arrays
        demand = np.float32(max(task.demand for task in tasks))
        one, largest = np.float32(1), np.float32(LARGEST_SCALE)
        self.default_params = Params(
            demand=demand, processing_scale=one, conversion_scale=one, failure_scale=one, factory=np.int32(0)
        )
        self._most = self.default_params.replace(
            demand=np.float32(max(task.room for task in tasks)),
            processing_scale=largest,
            conversion_scale=largest,
            failure_scale=largest,
            factory=np.int32(len(tasks) - 1),
        )
        self._replay = jax.jit(portable(self._test_episode))
        self._cost, self._seen = jax.jit(portable(self._cost_so_far)), jax.jit(portable(self._observation))
        self._pays = COSTS.get(reward) if isinstance(reward, str) else None

    def __reduce__(self) -> tuple[type[Self], tuple[Sequence[Task], str | RewardFunction[StateT]]]:
        return type(self), (self._tasks, self._reward)

    def replay(self, episode: int | Array, seed: int | Array = 0) -> tuple[StateT, TimeStep[ObservationT]]:
        """As `reset`, but to an episode that `evaluate` plays on this factory at this demand.

        Args:
            episode: its number, from 0.
            seed: that of `evaluate`.
        """
        if len(self._tasks) > 1:
            raise InputError(
                "evaluate plays one factory: to replay its episodes, make an environment of that one"
            )
        return self._replay(_word("episode", episode), _word("seed", seed))

    def observe(self, state: StateT) -> ObservationT:
        """The observation that came with a state.

        Args:
            state: what `reset` or `step` returned.
        """
        self._check(state)
        return self._seen(state)

    def cost(self, state: StateT) -> Cost:
        """The `makespan`, `tardiness` and `late_lots` so far: those that remain if no lot waits any more.

        Args:
            state: what `reset` or `step` returned.
        """
        self._check(state)
        return self._cost(self._simulator(state))

    def jobs(self, state: StateT, actions: Iterable[Action]) -> Played:
        """Play an episode again, and give its schedule, which the checker has passed. Not for `jit`.

        Args:
            state: the episode's first.
            actions: one for each step. Any after the episode's end are left out.
        """
        self._check(state)
        first = jax.device_get(self._simulator(state))
        if first.totals.jobs:
            raise InputError("expected an episode's first state, but in this one jobs have begun")
        number = factory_number(first)
        task, arrays = self._tasks[number], self._instances.each[number].arrays
        factory, lots, log = task.factory_of(arrays, first), task.lots_of(first), list[np.ndarray]()
        drawn = DrawnJobs(factory, task.lots_of) if first.chance and task.book is None else None
        if drawn and first.params and first.params.processing_scale != 1:
            raise InputError("for the schedule of an episode with chance, leave processing_scale at 1")
        for action in np.asarray(actions) if isinstance(actions, Array) else actions:
            if self._ended(state):
                break
            action = self.action_spec.cast(action)
            if drawn:
                drawn.note(*jax.device_get((self._simulator(state), self._acted(state, action))))
            state, rows = self._logged(state, action)
            log.extend(rows)
        if not self._ended(state):
            raise InputError(
                f"the actions stop at minute {self._simulator(state).now}, before the episode ends"
            )
        if first.params:
            factory = scaled_tables(factory, list(lots.values()), first.params)
        if drawn:
            book, jobs = drawn.finish(jax.device_get(self._simulator(state)))
        else:
            names = [lots[row].name if row in lots else "" for row in range(max(lots, default=-1) + 1)]
            table = np.array(log, np.int64).reshape(-1, len(first.started))
            book, jobs = list(lots.values()), logged_jobs(factory, names, first.book, table)
        check_schedule(factory, book, jobs, complete=False)
        found = {name: value.item() for name, value in self.figures(state)._asdict().items()}
        return Played(factory=factory, lots=book, jobs=jobs, figures=found)

    def render(
        self, state: StateT, actions: Iterable[Action], path: str | os.PathLike[str], policy: str = "own"
    ) -> Played:
        """As `jobs`, and draw the schedule as one HTML page, with a Gantt chart.

        Args:
            state: the episode's first.
            actions: one for each step.
            path: the file to write.
            policy: the name that the page gives the policy.
        """
        from jaxfab.report import write_schedule_report

        played = self.jobs(state, actions)
        tables = played.factory, played.lots, played.jobs
        write_schedule_report(os.fspath(path), *tables, policy=policy, figures=played.figures, edd_figures={})
        return played

    def _first(self, key: Array, params: Params | None) -> tuple[StateT, TimeStep[ObservationT]]:
        return self._begin(draw(self._instances.arrays(params), self._instances.source(params), key), params)

    def _minute_0(self, stacked: FactoryArrays, episode: Episode, params: Params | None) -> State:
        """The episode before its first turn. For use inside a kernel."""
        state = begin(self._instances.arrays(params, stacked), episode)
        return state._replace(params=params, paid=jnp.float32(0) if self._pays else None)

    def _rewarded(self, state: StateT, action: Array) -> tuple[StateT, TimeStep[ObservationT]]:
        after, timestep = super()._rewarded(state, action)
        before, simulator = self._simulator(state), self._simulator(after)
        if not self._pays or before.paid is None:
            return after, timestep
        cost = jnp.where(before.done, before.paid, getattr(self._cost(simulator), self._pays))
        reward = jnp.full_like(timestep.reward, before.paid - cost)
        return self._with_simulator(after, simulator._replace(paid=cost)), timestep._replace(reward=reward)

    def _cost_so_far(self, state: State) -> Cost:
        return jax.jit(cost_so_far)(self._instances.arrays(state.params), state)

    def _test_episode(self, number: Array, seed: Array) -> tuple[StateT, TimeStep[ObservationT]]:
        return self._begin(self._tasks[0].test_episode(self._instances.each[0].source, number, seed), None)

    def _figures(self, state: StateT) -> Figures:
        simulator = self._simulator(state)
        return jax.jit(figures)(self._instances.arrays(simulator.params), simulator)

    def _ended(self, state: StateT) -> Array:
        return self._simulator(state).done

    def _acted(self, state: StateT, action: Array) -> State:
        """The simulator after the action, before its clock moves on. Only views that take chance need it."""
        raise NotImplementedError

    @abstractmethod
    def _begin(self, episode: Episode, params: Params | None) -> tuple[StateT, TimeStep[ObservationT]]: ...

    @abstractmethod
    def _simulator(self, state: StateT) -> State: ...

    @abstractmethod
    def _with_simulator(self, state: StateT, simulator: State) -> StateT: ...

    @abstractmethod
    def _observation(self, state: StateT) -> ObservationT: ...

    @abstractmethod
    def _logged(self, state: StateT, action: Array) -> tuple[StateT, np.ndarray]:
        """The next state, and the (jobs, 9) fields of `DispatchedJob` of what the step began."""


def _word(name: str, number: int | Array) -> Array:
    array = jnp.asarray(np.uint32(int(number) % 2**32) if isinstance(number, Integral) else number)
    with expecting(f"one whole number as the {name}. Use jax.vmap for a batch"):
        chex.assert_rank(array, 0)
        assert jnp.issubdtype(array.dtype, jnp.integer), f"Its type is {array.dtype}"
    return array.astype(jnp.uint32)

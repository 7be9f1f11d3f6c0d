"""Run a policy through an episode, as one kernel."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, NamedTuple, Protocol, Self, TypeVar, runtime_checkable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays, LotArrays
from jaxfab.floor.state import DispatchedJob, State
from jaxfab.model import Factory, Job
from jaxfab.sim import transition
from jaxfab.sim.episodes import Episode, begin, begin_kernel
from jaxfab.sim.turns import without_candidates
from jaxfab.xla.kernel import kernel
from jaxfab.xla.padding import rounded
from jaxfab.xla.scalar import Index, packed, put, when, while_loop

Carry = TypeVar("Carry")


class Acting(Protocol[Carry]):
    """A policy as a pytree. Its methods run inside a kernel: see `xla/kernel.py` for what they may use."""

    def act(self, arrays: FactoryArrays, state: State, carry: Carry) -> tuple[Array, Carry]:
        """An action for `transition.step`."""

    def update(self, arrays: FactoryArrays, state: State, carry: Carry) -> Carry:
        """Learn what its action did."""


class TurnPolicy(Acting[Carry], Protocol):
    def init(self, arrays: FactoryArrays) -> Carry:
        """What it carries from turn to turn, at the start."""


@runtime_checkable
class Prepared(TurnPolicy[Carry], Protocol):
    def prepared(self, arrays: FactoryArrays) -> Self:
        """Itself, with what is the same at every turn worked out. A rollout calls this once."""


class RolloutCarry(NamedTuple, Generic[Carry]):
    state: State
    carry: Carry  # the policy's
    decisions: Array  # ()
    log: Array  # (jobs, 9) the fields of `DispatchedJob`, in order of dispatch; may have no rows


def play(
    arrays: FactoryArrays, policy: Acting[Carry], progress: RolloutCarry[Carry], until: Index = NEVER
) -> RolloutCarry[Carry]:
    """Run on until the episode ends, or stops at the minute `until`. For use inside a kernel."""
    return _turns(packed(arrays), policy, progress, partial(transition.step, until=until))


def outside_kernel(policy: Acting) -> bool:
    """Whether it says that it uses what no kernel can hold, as a user's function may."""
    return getattr(policy, "outside_kernel", False)


def _turns(
    arrays: FactoryArrays,
    policy: Acting[Carry],
    progress: RolloutCarry[Carry],
    step: Callable[[FactoryArrays, State, Array], State],
) -> RolloutCarry[Carry]:
    policy = policy.prepared(arrays) if hasattr(policy, "prepared") else policy
    if getattr(policy, "ranks_lots", False):
        arrays = without_candidates(arrays)

    def turn(both: tuple[Array, RolloutCarry[Carry]]) -> tuple[Array, RolloutCarry[Carry]]:
        before = both[1]
        at_turn, log = before.state.turn.legal > 0, before.log
        action, carry = when(
            at_turn,
            lambda idle: policy.act(arrays, before.state, idle[1]),
            (jnp.int32(transition.WAIT), before.carry),
        )
        state = step(arrays, before.state, action)
        if len(log):
            row = jnp.stack(state.started)
            log = when(state.started.lot > 0, lambda log: put(log, state.totals.jobs - 1, row), log)
        carry = policy.update(arrays, state, carry)
        after = RolloutCarry(state=state, carry=carry, decisions=before.decisions + at_turn, log=log)
        return state.turn.legal > 0, after

    return while_loop(lambda both: both[0] & ~both[1].state.done, turn, (jnp.bool_(True), progress))[1]


def fresh(state: State, carry: Carry, log_rows: int = 0) -> RolloutCarry[Carry]:
    log = jnp.zeros((log_rows, len(DispatchedJob._fields)), jnp.int32)
    return RolloutCarry(state=state, carry=carry, decisions=jnp.int32(0), log=log)


def rollout(
    arrays: FactoryArrays, policy: Acting[Carry], carry: Carry, episode: Episode, log_rows: int = 0
) -> RolloutCarry[Carry]:
    """A whole episode, which the policy begins with `carry`."""
    if hasattr(policy, "whole_episode"):  # it does not act turn by turn
        return policy.whole_episode(arrays, begin_kernel(arrays, episode), carry, log_rows)
    if outside_kernel(policy):
        return _turns(
            arrays, policy, fresh(begin_kernel(arrays, episode), carry, log_rows), kernel(transition.step)
        )

    def whole(
        arrays: FactoryArrays, policy: Acting[Carry], carry: Carry, episode: Episode
    ) -> RolloutCarry[Carry]:
        return play(arrays, policy, fresh(begin(arrays, episode), carry, log_rows))

    return kernel(whole)(arrays, policy, carry, episode)


# Turn a rollout's log into the rows of a schedule.


def job_count(arrays: FactoryArrays, book: LotArrays) -> int:
    """The steps that the book's lots have still to go."""
    return int(np.asarray(arrays.steps.to_go)[np.asarray(book.step)].sum())


def log_rows(arrays: FactoryArrays, book: LotArrays) -> int:
    """Room for every job of the book."""
    return rounded(job_count(arrays, book), "jobs", bucketed=True)


def log_columns(log: np.ndarray) -> DispatchedJob:
    """The log's jobs, without its padding, as (jobs,) columns by name."""
    columns = log.astype(np.int64).T
    return DispatchedJob._make(columns[:, DispatchedJob._make(columns).lot > 0])


def resources_of(factory: Factory, job: DispatchedJob) -> Sequence[str]:
    row = factory.steps[int(job.step) - 1].rows[machine := int(job.machine)]
    return factory.staffing.crews(row, machine)[int(job.crew)].names if row.needs else ()


def logged_jobs(factory: Factory, names: Sequence[str], book: LotArrays, log: np.ndarray) -> list[Job]:
    """`names` are the lots', by row of the order book."""
    rows, jobs = np.asarray(book.row).tolist(), []
    for cells in zip(*(column.tolist() for column in log_columns(log)), strict=True):
        job = DispatchedJob._make(cells)
        step = factory.steps[int(job.step) - 1]
        jobs.append(
            Job(
                lot=names[rows[job.lot]],
                product=step.product,
                step=step.number,
                operation=step.operation,
                machine=factory.machines[int(job.machine)].name,
                conversion=int(job.conversion),
                start=int(job.start),
                end=int(job.end),
                begin=int(job.begin),
                resources=resources_of(factory, job),
            )
        )
    return jobs

"""Turn a schedule into the actions that play it in the lots view."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from itertools import takewhile
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.common.names import quoted
from jaxfab.env.lots_observation import LotsObservation
from jaxfab.floor.batches import joining
from jaxfab.floor.queues import has_arrived
from jaxfab.floor.state import DispatchedJob, State
from jaxfab.model import Factory, Job, Lot
from jaxfab.sim.turns import quiet


class Moment(NamedTuple):
    """What a replay needs to know of a state. Lots are the simulator's."""

    now: Array  # ()
    done: Array  # ()
    machine: Array  # ()
    quiet: Array  # ()
    joining: Array  # () the turn is that of a lot that joins a batch
    action_mask: Array  # (N + 1,)
    lot_rows: Array  # (N,)
    steps: Array  # (L,) of each lot's next job
    arrived: Array  # (L,) there
    started: DispatchedJob


def moment(seen: LotsObservation, state: State) -> Moment:
    return Moment(
        now=state.now,
        done=state.done,
        machine=seen.machine,
        quiet=quiet(state),
        joining=joining(state),
        action_mask=seen.action_mask,
        lot_rows=seen.lot_rows,
        steps=state.lots.step,
        arrived=jax.vmap(lambda lot: has_arrived(state, lot))(jnp.arange(len(state.lots.step))),
        started=state.started,
    )


class _Planned(NamedTuple):
    job: Job
    row: int  # in the order book
    lot: int  # the simulator's
    step: int  # likewise
    needs: frozenset[str] = frozenset()  # resources

    def fault(self, cause: str) -> InputError:
        job = self.job
        return InputError(
            f"step {job.step} of lot {quoted(job.lot)} on {job.machine} cannot be played again: {cause}"
        )


def _held(factory: Factory, planned: _Planned) -> frozenset[str]:
    staffing, job = factory.staffing, planned.job
    names = (need.resource for need in staffing.crew_of(job).needs)
    return frozenset(name for name in names if job.conversion or staffing.pools[name].during != "conversion")


class Replay:
    """Each machine takes its jobs in order, when they are planned or at a turn that comes `sooner`."""

    def __init__(
        self, factory: Factory, lots: Mapping[int, Lot], state: State, jobs: Iterable[Job], sooner: bool
    ) -> None:
        """`lots` are by their rows. Jobs that have begun in `state` are passed over."""
        self._factory, self._names = factory, {row: lot.name for row, lot in lots.items()}
        self._sooner, self._to_the_end = sooner, bool(state.to_the_end)
        rows = np.asarray(state.book.row).tolist()
        places = {lots[row].name: (row, lot) for lot, row in enumerate(rows) if row in lots}
        self._left: dict[tuple[int, int], _Planned] = {}  # by lot and step, in order of beginning
        self._sequences: dict[int, list[_Planned]] = defaultdict(list)
        for job in sorted(jobs, key=lambda job: (job.begin, job.end)):
            if job.lot not in places or job.machine not in factory.machine_rows:
                unknown = "lot" if job.lot not in places else "machine"
                raise _Planned(job, 0, 0, 0).fault(f"the episode has no such {unknown}")
            row, lot = places[job.lot]
            planned = _Planned(job, row, lot, factory.step_rows.get((lots[row].product, job.step), 0))
            if not planned.step or (lot, planned.step) in self._left:
                raise planned.fault("the schedule has it twice" if planned.step else "there is no such step")
            planned = planned._replace(needs=_held(factory, planned))
            if 0 < state.lots.step[lot] <= planned.step:
                self._left[lot, planned.step] = planned
                self._sequences[factory.machine_rows[job.machine]].append(planned)

    def actions(self, at: Moment, step: Callable[[int], Moment]) -> list[int]:
        """`step` plays an action, and tells what follows it."""
        actions = []
        while not at.done:
            actions.append(self._action(at))
            at = step(actions[-1])
            if at.started.lot:
                self._note(at.started)
        for planned in self._left.values():
            if self._to_the_end or planned.job.start < at.now:
                raise planned.fault(f"it has not begun when the episode ends, at minute {at.now}")
        return actions

    def _action(self, at: Moment) -> int:
        waiting, sequence = len(at.lot_rows), self._sequences[int(at.machine)]
        legal = dict(
            zip(at.lot_rows[at.action_mask[:-1]].tolist(), np.flatnonzero(at.action_mask), strict=False)
        )
        if at.joining:
            return int(at.action_mask.argmax())
        batch = [one for one in sequence if one.job.start == sequence[0].job.start]
        if self._factory.machines[int(at.machine)].capacity == 1:
            batch = sequence[:1]
        here = [one for one in batch if at.steps[one.lot] == one.step and at.arrived[one.lot]]
        first = next((one for one in here if one.row in legal), None)
        may_wait, period = at.action_mask[-1], self._factory.decision_minutes if self._sooner else 1
        # Begun sooner than need be, it might take a tool or a place in a queue from another job.
        early = first and not at.quiet and (at.now // period + 1) * period <= first.job.begin
        if first and not (may_wait and (early or len(here) < len(batch) or self._gives_way(first))):
            return int(legal[first.row])
        if may_wait:
            return waiting
        if not self._left:
            raise InputError(f"the schedule lacks the next job of lot {quoted(self._names[min(legal)])}")
        raise next(iter(self._left.values())).fault(
            f"at minute {at.now} the floor stands still without it, so another job must begin"
        )

    def _gives_way(self, planned: _Planned) -> bool:
        """Whether a job that is to have one of its resources first has yet to begin."""
        earlier = takewhile(lambda other: other.job.begin < planned.job.begin, self._left.values())
        return bool(planned.needs) and any(planned.needs & other.needs for other in earlier)

    def _note(self, started: DispatchedJob) -> None:
        planned = self._left.pop((int(started.lot), int(started.step)), None)
        if not planned:  # it has joined a batch
            return
        self._sequences[self._factory.machine_rows[planned.job.machine]].remove(planned)
        if started.end > planned.job.end:
            raise planned.fault(f"it would end at minute {started.end}, and not by {planned.job.end}")

"""Wait limits, ties, least batches and least campaigns along a sequence: their tables, and their timing.

A batch or campaign that is too short is legal only after the last job that could have added to it. That is
a little stricter than the checker, which also lets it pass where the other lots cannot come.

To keep a wait limit, a job is *held*: it gets a least end, and the whole sequence is timed again.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.check.diagnosis import certain_overruns
from jaxfab.floor.arrays import NEVER
from jaxfab.model import NO_SETUP, Factory, Lot, Setup, Step
from jaxfab.model.rows import JobKey
from jaxfab.search.problem import EAGER, FLOOR_BLOCK, JOINS, Fab, Problem
from jaxfab.xla import records
from jaxfab.xla.padding import on_host, rounded
from jaxfab.xla.records import read, settled, store
from jaxfab.xla.scalar import get, loop, pick, while_loop

T = TypeVar("T")
MOST_PASSES = 64


class FabJob(NamedTuple):
    step: Array  # its step's row of the floor
    note: Array  # its own row, if a later job looks back at it, or 0
    tie: Array  # the row that names the machine to which it must come back, or 0
    limits: Array  # list of the rows of the wait limits that end at its start


class FabOption(NamedTuple):
    least: Array  # lots in its batch
    awaited: Array  # list of the steps' rows whose lots a shorter batch must wait for
    campaign: Array  # list of rows of `CampaignRow`: the steps that its machine can do in its setup


class StepRow(NamedTuple):
    left: Array  # jobs
    begin: Array  # the latest of those that are timed


class CampaignRow(NamedTuple):
    step: Array  # row
    barrier: Array  # row of the last earlier step that needs this very machine in another setup, or 0


class NoteRow(NamedTuple):
    machine: Array  # or -1
    end: Array
    limit: Array  # minutes
    hold: Array  # row, or 0 if the job cannot be held


class HoldRow(NamedTuple):
    """It lies beyond the rows that a checkpoint keeps."""

    end: Array


class OwedRow(NamedTuple):
    """Of a machine."""

    lots: Array
    setup: Array
    campaign: Array


class Past(NamedTuple):
    """What the jobs before a replanning leave."""

    machines: Mapping[JobKey, str] = {}
    ends: Mapping[JobKey, int] = {}
    owed: Mapping[int, int] = {}  # lots, by machine


def is_needed(factory: Factory) -> bool:
    return (
        factory.objective == "cycle-time"
        or any(x.wait_limit or x.same_machine_as is not None or x.setup == NO_SETUP for x in factory.steps)
        or any(row.min_batch > 1 for row in factory.routes)
        or any(row.min_lots > 1 for row in factory.conversions)
    )


class FabTables:
    """`lots` and `steps` are each job's, from job 1 on. `listed` stores a list, and gives where it begins."""

    def __init__(
        self,
        factory: Factory,
        lots: Sequence[Lot],
        steps: Sequence[Step],
        floor: list[list[int]],
        listed: Callable[[Sequence[int]], int],
    ) -> None:
        self._factory, self._lots, self._steps, self._floor = factory, lots, steps, floor
        self._listed = listed
        self._rows = {step: self._row(count, 0) for step, count in Counter(steps).items()}
        self._campaigns: dict[tuple[int, Setup], int] = {}
        self._able: dict[int, list[Step]] = {}
        for step in self._rows:
            for machine in step.rows:
                self._able.setdefault(machine, []).append(step)

    def fab(
        self, jobs: Mapping[str, np.ndarray], machines: np.ndarray, free: np.ndarray, least: Array, past: Past
    ) -> Fab:
        """It adds the floor's last rows. `machines` are the options', and `free` the jobs that may move."""
        options = {name: np.zeros(len(machines), int) for name in FabOption._fields}
        known: dict[tuple[Step, int], tuple[int, int, int]] = {}
        for job, step in enumerate(self._steps, 1):
            for place in range(jobs["options"][job], jobs["options"][job] + len(step.rows)):
                if (key := (step, int(machines[place]))) not in known:
                    known[key] = (
                        step.rows[key[1]].min_batch,
                        self._awaited(*key),
                        self._campaign(key[1], step.setup),
                    )
                options["least"][place], options["awaited"][place], options["campaign"][place] = known[key]
        numbers = {step.setup: int(jobs["setup"][job]) for job, step in enumerate(self._steps, 1)}
        starting = enumerate(self._factory.starting_setups)
        owed = [
            [past.owed.get(m, 0), numbers.get(setup, 0), self._campaign(m, setup)] for m, setup in starting
        ]
        owed_row = len(self._floor)
        self._floor += owed
        columns, held = self._links(free, past)
        first_hold = -(-len(self._floor) // FLOOR_BLOCK) * FLOOR_BLOCK
        for number, row in enumerate(held):
            self._floor[row][NoteRow._fields.index("hold")] = first_hold + number
        return Fab(
            jobs=records.on_host(FabJob, rounded(len(self._lots), "jobs", True) + 1, columns),
            options=records.on_host(FabOption, rounded(len(machines), "cells", True), options),
            least=least,
            owed_row=on_host(owed_row),
            first_hold=on_host(first_hold),
            hold_count=on_host(len(held)),
        )

    def _row(self, *cells: int) -> int:
        self._floor.append(list(cells))
        return len(self._floor) - 1

    def _awaited(self, step: Step, machine: int) -> int:
        row = step.rows[machine]
        alike = (x for x in self._able[machine] if x.rows[machine].batch_name == row.batch_name)
        return self._listed([self._rows[x] for x in alike if x is step or x.product != step.product])

    def _campaign(self, machine: int, setup: Setup) -> int:
        if (machine, setup) not in self._campaigns:
            steps, rows = self._able.get(machine, []), []
            for step in (x for x in steps if x.setup == setup != NO_SETUP):
                sole = (x for x in steps if len(x.rows) == 1 and x.setup not in (setup, NO_SETUP))
                before = (x for x in sole if x.product == step.product and x.number < step.number)
                barrier = max(before, key=lambda x: x.number, default=None)
                rows.append(self._row(self._rows[step], self._rows[barrier] if barrier else 0))
            self._campaigns[machine, setup] = self._listed(rows)
        return self._campaigns[machine, setup]

    def _links(self, free: np.ndarray, past: Past) -> tuple[dict[str, np.ndarray], list[int]]:
        """The columns of `FabJob`, and the notes of the jobs that may be held."""
        factory, held = self._factory, []
        columns = {name: np.zeros(len(self._lots) + 1, int) for name in FabJob._fields}
        numbers = {
            (lot.name, x.number): job
            for job, (lot, x) in enumerate(zip(self._lots, self._steps, strict=True), 1)
        }
        certain = {
            (lot.name, x.number)
            for lot in {x.name: x for x in self._lots}.values()
            for x, _ in certain_overruns(factory, lot)
        }
        limits: dict[JobKey, list[Step]] = {}
        for step in factory.steps:
            if step.wait_limit:
                limits.setdefault((step.product, step.wait_limit.to), []).append(step)

        def note(key: JobKey) -> int:
            if job := numbers.get(key):
                columns["note"][job] = columns["note"][job] or self._row(-1, 0, 0, 0)
                return int(columns["note"][job])
            if key in past.ends:
                return self._row(factory.machine_rows.get(past.machines[key], -1), past.ends[key], 0, 0)
            return 0

        for job, (lot, step) in enumerate(zip(self._lots, self._steps, strict=True), 1):
            columns["step"][job], rows = self._rows[step], []
            if step.same_machine_as is not None:
                columns["tie"][job] = note((lot.name, step.same_machine_as))
            for first in limits.get((step.product, step.number), ()):
                assert first.wait_limit
                if (key := (lot.name, first.number)) not in certain and (row := note(key)):
                    self._floor[row][NoteRow._fields.index("limit")] = first.wait_limit.minutes
                    rows.append(row)
                    held += [row] * bool(free[numbers.get(key, 0)])
            columns["limits"][job] = self._listed(rows)
        return columns, held


# The rules, inside a kernel.


class Waits(NamedTuple):
    """Those over their limit, of a job or of all so far."""

    overruns: Array  # () float
    excess: Array  # () float minutes
    first: Array  # () position of the first, or NEVER

    @classmethod
    def none(cls) -> "Waits":
        return cls(overruns=jnp.float32(0), excess=jnp.float32(0), first=jnp.int32(NEVER))

    def plus(self, other: "Waits") -> "Waits":
        first = jnp.minimum(self.first, other.first)
        return Waits(overruns=self.overruns + other.overruns, excess=self.excess + other.excess, first=first)


def _fab(problem: Problem) -> Fab:
    assert problem.fab
    return problem.fab


def _job(problem: Problem, job: Array) -> FabJob:
    return read(FabJob, _fab(problem).jobs, job)


def _option(problem: Problem, job: Array, option: Array) -> FabOption:
    return read(FabOption, _fab(problem).options, problem.job(job).options + problem.number(option))


def tied_option(problem: Problem, floor: Array, job: Array, option: Array) -> Array:
    """That on the machine to which the job must come back, if there is one."""
    tie = _job(problem, job).tie
    machine = jnp.where(tie > 0, read(NoteRow, floor, tie).machine, -1)
    number = problem.choice(job, jnp.maximum(machine, 0))
    return jnp.where((machine >= 0) & (number >= 0), option & (JOINS | EAGER) | number, option)


def least_end(problem: Problem, floor: Array, job: Array) -> Array:
    note = _job(problem, job).note
    hold = jnp.where(note > 0, read(NoteRow, floor, note).hold, 0)
    return jnp.where(hold > 0, read(HoldRow, floor, hold).end, 0)


def take(problem: Problem, floor: Array, job: Array) -> Array:
    """The job has been put in a batch."""
    row = _job(problem, job).step
    row, left = settled((row, read(StepRow, floor, row).left - 1))
    return store(StepRow, floor, row, left=left)


Allowed = tuple[Array, Array]  # from which minute, and whether never


def short_batch(problem: Problem, floor: Array, job: Array, option: Array, so_far: Allowed) -> Allowed:
    """When the job may be in a batch below its least size, whose jobs have all been taken."""

    def wait(row: Array, so_far: Allowed) -> Allowed:
        step = read(StepRow, floor, row)
        return jnp.maximum(so_far[0], step.begin), so_far[1] | (step.left > 0)

    return problem.over(_option(problem, job, option).awaited, wait, so_far)


def least_batch(problem: Problem, job: Array, option: Array) -> Array:
    return _option(problem, job, option).least


def campaign(
    problem: Problem, floor: Array, job: Array, option: Array, held: Array
) -> tuple[OwedRow, Allowed]:
    """What the machine owes once it is set up for the job, and when that may be. The job is not yet taken."""
    own, setup = problem.option(job, problem.number(option)), problem.job(job).setup
    had = read(OwedRow, floor, _fab(problem).owed_row + own.machine)
    least = get(_fab(problem).least, held + own.slot)
    converts = (setup > 0) & ((setup != had.setup) | (least > 0))

    def wait(row: Array, so_far: Allowed) -> Allowed:
        rows = read(CampaignRow, floor, row)
        step, barred = read(StepRow, floor, rows.step), read(StepRow, floor, rows.barrier).left
        return jnp.maximum(so_far[0], step.begin), so_far[1] | (step.left > barred * (rows.barrier > 0))

    allowed = problem.over(had.campaign * (converts & (had.lots > 0)), wait, (jnp.int32(0), jnp.bool_(False)))
    new = OwedRow(lots=least, setup=setup, campaign=_option(problem, job, option).campaign)
    return pick(converts, new, OwedRow(lots=had.lots, setup=had.setup, campaign=had.campaign)), allowed


def owe(problem: Problem, floor: Array, machine: Array, owed: OwedRow, size: Array) -> Array:
    """The machine has taken a batch of that size."""
    cells = owed._replace(lots=owed.lots - size)._asdict()
    return store(OwedRow, floor, _fab(problem).owed_row + machine, **cells)


def note_job(
    problem: Problem,
    floor: Array,
    position: Array,
    job: Array,
    machine: Array,
    times: tuple[Array, Array, Array],
) -> tuple[Array, Waits]:
    """It has that beginning, start and end. Any job whose limit it overruns is held for the next pass."""
    own, (begin, start, end) = _job(problem, job), times

    def close(row: Array, carry: tuple[Array, Waits]) -> tuple[Array, Waits]:
        floor, note = carry[0], read(NoteRow, carry[0], row)
        over, hold, least = settled((start - note.end - note.limit, note.hold, start - note.limit))
        floor = store(HoldRow, floor, problem.row_or_spare(hold, (over > 0) & (hold > 0)), end=least)
        first = jnp.where((over > 0) & (hold > 0), position, NEVER)
        return floor, carry[1].plus(Waits(1.0 * (over > 0), 1.0 * jnp.maximum(over, 0), first))

    floor, waits = problem.over(own.limits, close, (floor, Waits.none()))
    row, latest = settled((own.step, jnp.maximum(read(StepRow, floor, own.step).begin, begin)))
    floor = store(StepRow, floor, row, begin=latest)
    return store(
        NoteRow, floor, problem.row_or_spare(own.note, own.note > 0), machine=machine, end=end
    ), waits


def without_holds(problem: Problem, floor: Array) -> Array:
    first = _fab(problem).first_hold
    return loop(first, first + _fab(problem).hold_count, lambda row, x: store(HoldRow, x, row, end=0), floor)


def passes(one: Callable[[T], tuple[T, Waits]], carry: T) -> tuple[T, Waits]:
    """Time a sequence until no job is to be held, or holding has stopped helping."""

    def another(both: tuple[Array, T, Waits]) -> tuple[Array, T, Waits]:
        left, carry, before = both
        carry, waits = one(carry)
        helps = (waits.first < NEVER) & ((waits.excess < before.excess) | (waits.first > before.first))
        return (left - 1) * helps, carry, waits

    first = Waits.none()._replace(first=jnp.int32(-1))
    return while_loop(lambda both: both[0] > 0, another, (jnp.int32(MOST_PASSES), carry, first))[1:]

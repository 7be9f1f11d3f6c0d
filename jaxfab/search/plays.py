"""Play one sequence many times, with drawn times and failures, as a compiled kernel.

It is timed like any other, so every rule holds. Each job is pinned, and so begins no sooner than planned.
"""

from functools import cache
from types import SimpleNamespace
from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from jaxfab.floor import chance, failures
from jaxfab.floor.arrays import NEVER
from jaxfab.floor.failures import Failures
from jaxfab.floor.hours import RUN, next_open, open_before, when_passed
from jaxfab.model import limits
from jaxfab.search.annealing import chains
from jaxfab.search.problem import ExtendedJob, LotRow, MachineRow, Problem
from jaxfab.search.timetable import Entry
from jaxfab.search.timing import time_extended, within_batch
from jaxfab.xla.records import as_float, read, settled, store
from jaxfab.xla.scalar import Index, get, loop, put, uniform, when, while_loop
from jaxfab.xla.stored import Stored


class PlayedJob(NamedTuple):
    spread: Array  # float
    longest: Array  # minutes of processing for which its machine ever has room


class Playbook(NamedTuple):
    problem: Problem
    sequence: Array  # (jobs + 1,) of Entry
    jobs: Array  # (jobs + 1,) of PlayedJob
    failures: Failures
    since: Array  # () the minute from which machines fail


class _Machine(NamedTuple):
    """A row of a play's own table."""

    failure: Array  # minute of its next candidate
    fraction: Array  # float, of a minute
    candidates: Array  # so far
    qualification: Array  # of its last job


class _Drawn(Problem):
    """The problem with the times that were drawn for the batch in hand."""

    book: Playbook
    seed: Array
    minutes: Array

    def extended_job(self, job: Index) -> ExtendedJob:
        row = super().extended_job(job)
        cells = {name: getattr(row, name) for name in ExtendedJob._fields} | {"minutes": self.minutes}
        return cast(ExtendedJob, SimpleNamespace(**cells))

    def finish(self, job: Index, number: Index, end: Array) -> Array:
        lag = super().finish(job, number, end) - end
        return jnp.minimum(end + _varied(self.book, self.seed, chance.LAG, job, lag), NEVER)


def _varied(book: Playbook, seed: Array, kind: int, job: Index, mean: Array) -> Array:
    spread, numbers = (
        as_float(read(PlayedJob, book.jobs, job).spread),
        (uniform(seed, kind, job, i) for i in (0, 1)),
    )
    return jnp.where(spread > 0, chance.within(mean.astype(jnp.float32), spread, *numbers), mean)


@cache
def player(on: Mesh) -> Stored[Array]:
    """From a playbook and seeds to (seeds, jobs + 1) minutes at which each job's lot goes on."""
    return chains(_play, on, "the plays of a plan")


def _next_candidate(book: Playbook, seed: Array, machines: Array, machine: Array) -> Array:
    own = read(_Machine, machines, machine)
    whole, fraction = failures.gap(book.failures, seed, machine, own.candidates + 1, as_float(own.fraction))
    failure = jnp.where(get(book.failures.rate, machine) > 0, jnp.minimum(own.failure + whole, NEVER), NEVER)
    cells = settled({"failure": failure, "fraction": fraction, "candidates": own.candidates + 1})
    return store(_Machine, machines, machine, **cells)


def _meet_failures(
    book: Playbook, seed: Array, position: Array, floor: Array, machines: Array
) -> tuple[Array, Array, Array]:
    """Those up to the batch's end. Gives its minutes too, with those of the repairs that interrupt it."""
    problem, entry = book.problem, read(Entry, book.sequence, position)
    job, number, calendars = entry.job, problem.number(entry.option), problem.more.calendars
    had, option, more = (
        problem.extended_job(job),
        problem.option(job, number),
        problem.extended_option(job, number),
    )
    machine, ahead = option.machine, problem.more.ahead > 0
    arrival = jnp.where(ahead, 0, read(LotRow, floor, problem.job(job).lot).ready)
    state = read(MachineRow, floor, machine)
    wanted, free, conversion = settled(
        (jnp.maximum(had.begin, arrival), state.free, problem.conversion(state.held, option.slot))
    )

    last = jnp.minimum(
        wanted + limits.FAR, NEVER // 4
    )  # repairs that outlast the time between failures never end

    def begin(free: Array) -> Array:
        return next_open(calendars, more.calendar, jnp.maximum(free, wanted))

    def repair(machines: Array) -> tuple[Array, Array]:
        """The minute of the machine's candidate, and the minutes of its repair."""
        own = read(_Machine, machines, machine)
        strikes, length = failures.strike(book.failures, seed, machine, own.candidates, own.qualification)
        return settled((own.failure, strikes * length.minutes))

    def before(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        minute, minutes = repair(carry[1])
        free = jnp.where(minutes > 0, jnp.minimum(jnp.maximum(carry[0], minute) + minutes, NEVER), carry[0])
        return free, _next_candidate(book, seed, carry[1], machine)

    def comes_by(machines: Array, minute: Array) -> Array:
        return read(_Machine, machines, machine).failure < jnp.minimum(minute, last)

    free, machines = while_loop(lambda x: comes_by(x[1], begin(x[0]) + 1), before, (free, machines))
    qualification = get(problem.arrays.machines.first_qualification, machine) + option.slot
    machines = store(_Machine, machines, machine, qualification=qualification)
    calendar = jnp.where(more.when_closed == RUN, 0, more.calendar)
    started = open_before(calendars, calendar, begin(free)) + conversion

    def during(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (minutes, resumes, machines), (minute, lost) = carry, repair(carry[2])
        first = jnp.maximum(minute, resumes)
        resumes = jnp.minimum(first + lost, NEVER // 4)
        minutes += open_before(calendars, calendar, resumes) - open_before(calendars, calendar, first)
        return minutes, resumes, _next_candidate(book, seed, machines, machine)

    interrupts = get(book.failures.interrupts, qualification) > 0
    minutes, _, machines = while_loop(
        lambda x: interrupts & comes_by(x[2], when_passed(calendars, calendar, started + x[0])),
        during,
        (_varied(book, seed, chance.PROCESSING, job, had.minutes), jnp.int32(0), machines),
    )
    longest = jnp.maximum(read(PlayedJob, book.jobs, job).longest, had.minutes)
    return store(MachineRow, floor, machine, free=free), machines, jnp.minimum(minutes, longest)


def _play(book: Playbook, seed: Array) -> Array:
    problem, arrays = book.problem, book.problem.arrays

    def choices(position: Array) -> tuple[Array, Array]:
        entry = read(Entry, book.sequence, position)
        return entry.job, entry.option

    def begin(machine: Array, machines: Array) -> Array:
        starting = (
            get(arrays.machines.first_qualification, machine)
            + get(arrays.machines.qualification_count, machine)
            + 1
        )
        machines = store(
            _Machine, machines, machine, failure=book.since, fraction=0, candidates=0, qualification=starting
        )
        return _next_candidate(book, seed, machines, machine)

    def one(position: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        floor, machines, finishes = carry
        drawn = _Drawn(*problem)
        drawn.book, drawn.seed = book, seed
        floor, machines, drawn.minutes = when(
            ~within_batch(problem, floor),
            lambda x: _meet_failures(book, seed, position, x[0], x[1]),
            (floor, machines, jnp.int32(0)),
        )
        floor, timed = time_extended(drawn, floor, choices, position, None)
        return floor, machines, put(finishes, timed.job, timed.finish)

    machines = loop(
        0,
        arrays.machine_count,
        begin,
        jnp.zeros((len(arrays.station_size), len(_Machine._fields)), jnp.int32),
    )
    return loop(
        0, problem.job_count, one, (problem.floor, machines, jnp.zeros(len(problem.jobs), jnp.int32))
    )[2]

"""One order book as the tables that the local search reads.

Jobs count from 1, lot by lot and along each route; 0 is no job. Lots are in the order that breaks a tie in
a queue. The *floor* is one table of all that a sequence of jobs changes: machines, lots, tools and queues.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.sim.arrays import FactoryArrays
from jaxfab.xla.records import read
from jaxfab.xla.scalar import Index, get

FLOOR_WIDTH = 4
FLOOR_BLOCK = 16  # rows that are copied at once
TINY = 32  # jobs, up to which the search takes no short cut that could hide the optimum
TWINS = 1  # machines that are equally fast
INTERCHANGEABLE = (
    2  # and never convert, stop or do other work: a job loses nothing by taking the first free one
)


class Job(NamedTuple):
    lot: Array  # its row of the floor
    upstream: Array  # the lot's job before, or 0
    downstream: Array
    due: Array  # of the lot if this job finishes it, else NEVER
    importance: Array  # float, 1 on average
    options: Array  # the first of its options, which are in order of speed
    option_count: Array
    pool: Array  # how alike its machines are: 0, TWINS or INTERCHANGEABLE
    first: Array  # job of its lot
    last: Array
    release: Array  # of the lot
    setup: Array
    choices: Array  # where its row of `Problem.choices` begins
    queue: Array  # its step's row of the floor, or 0 if the order there is free
    tools: Array  # its setup's row of the floor, which the tools follow, or 0
    tool_count: Array


class Option(NamedTuple):
    """A job on one of its machines."""

    machine: Array
    minutes: Array
    slot: Array  # the conversion to it is `conversions[held + slot]`
    held: Array  # by the machine afterwards


class MachineRow(NamedTuple):
    free: Array  # minute
    held: Array  # where the minutes from its setup begin in `conversions`
    last: Array  # job


class OutfitRow(NamedTuple):
    """More of a machine, `machine_count` rows further on."""

    tool: Array  # row, or 0
    tools: Array  # row of that tool's setup
    shift: Array  # of its last job
    spent: Array  # minutes of conversion begun in that shift


class LotRow(NamedTuple):
    ready: Array  # minute
    job: Array  # its next


class SetupRow(NamedTuple):
    clock: Array  # when the last job began that took, used or gave up one of its tools


class ToolRow(NamedTuple):
    holder: Array  # machine, or -1


class QueueRow(NamedTuple):
    clock: Array  # when the step's last job began
    head: Array  # row of the next arrival to be taken. The one before was taken last
    tail: Array  # row after the last arrival


class ArrivalRow(NamedTuple):
    minute: Array
    job: Array


@jax.tree_util.register_static
@dataclass(frozen=True)
class Rules:
    """Which program is compiled. A plain book pays nothing for the rules that it does not have."""

    plain: bool  # no maintenance, tools, conversion limit, order of arrival or twin machines


class Problem(NamedTuple):
    arrays: FactoryArrays
    rules: Rules
    jobs: Array  # (jobs + 1,) of Job
    options: Array  # (options,) of Option
    choices: Array  # (cells,) a job's option on each machine, or -1
    floor: Array  # (rows, FLOOR_WIDTH) before the first job
    ranking: Array  # (4,) which of late lots, tardiness, makespan and conversions decides first, second...
    job_count: Array  # ()
    floor_blocks: Array  # () in use
    breadth: Array  # () jobs that run side by side

    def job(self, job: Index) -> Job:
        return read(Job, self.jobs, job)

    def option(self, job: Index, number: Index) -> Option:
        return read(Option, self.options, self.job(job).options + number)

    def choice(self, job: Index, machine: Array) -> Array:
        """The number of the job's option on that machine, or -1."""
        return get(self.choices, self.job(job).choices + machine)

    def conversion(self, held: Array, slot: Array) -> Array:
        return get(self.arrays.conversions, (held + slot).astype("uint32"))

    def row_or_spare(self, row: Array, used: Array) -> Array:
        """A write to the floor's spare row, which nothing reads, is cheaper than a branch around it."""
        return jnp.where(used, row, 2 * self.arrays.machine_count)

    def opening(self, machine: Array) -> Array:
        """A job of no length that stands before the machine's first."""
        return self.job_count + 1 + machine

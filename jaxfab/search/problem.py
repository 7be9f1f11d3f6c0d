"""One order book as the tables that the local search reads.

Jobs count from 1, lot by lot and along each route; 0 is no job. Lots are in the order that breaks a tie in
a queue. The *floor* is one table of all that a sequence of jobs changes: machines, lots, tools and queues.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.hours import Calendars
from jaxfab.floor.lags import WorkingDays, days_later
from jaxfab.search.disruption import Prices
from jaxfab.xla.records import read
from jaxfab.xla.scalar import Index, get, while_loop

T = TypeVar("T")
FLOOR_WIDTH = 4
FLOOR_BLOCK = 16  # rows that are copied at once
TINY = 32  # jobs, up to which the search takes no short cut that could hide the optimum
TWINS = 1  # machines that are equally fast
INTERCHANGEABLE = 2  # and never convert, stop or do other work: the first free one is as good as any
# A sequence gives each job the number of an option. In an extended problem it may add these to it.
JOINS = 1 << 16  # the job shares the batch of the one before it in the sequence, if it can
EAGER = 1 << 17  # it may start before its day in the previous plan
FIXED, PINNED = 1, 2  # a job keeps its machine, start and end; and its beginning too


class JobRow(NamedTuple):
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


class ExtendedJob(NamedTuple):
    """More of a job."""

    successors: Array  # list of the jobs that wait for it: its lot's next, or the first of other lots
    head_start: Array  # open minutes by which it may begin sooner than its start calls for
    roams: Array  # 1: its machines differ in nothing but speed and setup
    kept: Array  # 0, FIXED or PINNED
    option: Array  # that it keeps or had in the previous plan, or -1
    rank: Array  # in the previous plan, from 1, or 0
    begin: Array  # it begins no sooner, unless it is EAGER and not kept
    start: Array  # likewise
    end: Array  # that it keeps, or that of its day in the previous plan
    minutes: Array  # of processing, if it is kept
    promised: Array  # 1: it finishes a lot that was on time in the previous plan
    new: Array  # 1: the previous plan lacks it


class ExtendedOption(NamedTuple):
    """More of an option."""

    calendar: Array
    capacity: Array
    batch: Array  # the number of its batch name, or 0 if the machine has no capacity
    when_closed: Array
    lag: Array  # the least
    needs: Array  # list of resources' rows of the floor


class ShopOption(NamedTuple):
    """Yet more of an option."""

    crews: Array  # the first of its rows
    crew_count: Array
    load: Array  # as in `Loads`
    lag: Array  # minutes, after the days
    lag_days: Array
    days: Array  # where its machine's working days begin


class CrewRow(NamedTuple):
    number: Array  # among its step's on that machine
    calendar: Array
    conversion_calendar: Array
    needs: Array  # the first of its rows, which are those for people
    need_count: Array


class NeedRow(NamedTuple):
    resource: Array  # row of the floor
    units: Array  # only among a crew's needs, like the next
    calendar: Array  # in whose open minutes the resource's use is kept


class MachineRow(NamedTuple):
    free: Array  # minute
    held: Array  # where the minutes from its setup begin in `conversions`
    last: Array  # job
    rank: Array  # of the last job that it had in the previous plan too


class OutfitRow(NamedTuple):
    """More of a machine, `machine_count` rows further on."""

    tool: Array  # row, or 0
    tools: Array  # row of that tool's setup
    shift: Array  # of its last job
    spent: Array  # minutes of conversion begun in that shift


class LotRow(NamedTuple):
    ready: Array  # minute
    job: Array  # its next
    waiting: Array  # jobs that must end before that one. Kept only in an extended problem, like the next
    gate: Array  # the last of them to be timed, or 0


class SetupRow(NamedTuple):
    clock: Array  # when the last job began that took, used or gave up one of its tools


class ToolRow(NamedTuple):
    holder: Array  # machine, or -1


class Extended(NamedTuple):
    """What calendars, lags, batches, resources, waiting lots and planning again add to a problem."""

    calendars: Calendars
    jobs: Array  # (jobs + 1,) of ExtendedJob
    options: Array  # (options,) of ExtendedOption
    lists: Array  # (cells,) each ends with 0
    calendar: Array  # (machines,)
    batch_row: Array  # () the first of the floor's rows for the batch being timed
    needs_row: Array  # () and for the resources that it needs
    ahead: Array  # () 1: a machine may convert before the lot has arrived


class Fab(NamedTuple):
    """What the rules of `fab.py` add to an extended problem."""

    jobs: Array  # (jobs + 1,) of FabJob
    options: Array  # (options,) of FabOption
    least: Array  # (cells,) lots that must follow a conversion, in the places of `FactoryArrays.conversions`
    owed_row: Array  # () the first of the floor's rows for what each machine owes
    first_hold: Array  # () and for the jobs that may be held
    hold_count: Array  # ()


class Shop(NamedTuple):
    """What people, loads, working days and a buffer add to an extended problem."""

    options: Array  # (options,) of ShopOption
    crews: Array  # (crews,) of CrewRow
    needs: Array  # (needs,) of NeedRow
    days: WorkingDays
    buffer: Array  # () minutes


@jax.tree_util.register_static
@dataclass(frozen=True)
class Rules:
    """Which program is compiled. A plain book pays nothing for the rules that it does not have."""

    plain: bool  # no maintenance, tools, conversion limit, order of arrival or twin machines


class Problem(NamedTuple):
    arrays: FactoryArrays
    rules: Rules
    jobs: Array  # (jobs + 1,) of JobRow
    options: Array  # (options,) of Option
    choices: Array  # (cells,) a job's option on each machine, or -1
    floor: Array  # (rows, FLOOR_WIDTH) before the first job
    ranking: Array  # (8,) which of the figures decides first, second...
    prices: Prices  # of () arrays, for lots of importance 1
    job_count: Array  # ()
    floor_blocks: Array  # () in use
    breadth: Array  # () jobs that run side by side
    extended: Extended | None  # a third program is compiled for those that have one
    fab: Fab | None = None  # and a fourth for those that have this too
    shop: Shop | None = None  # either of those two has a twin with this

    @property
    def more(self) -> Extended:
        assert self.extended is not None
        return self.extended

    def extended_job(self, job: Index) -> ExtendedJob:
        return read(ExtendedJob, self.more.jobs, job)

    def extended_option(self, job: Index, number: Index) -> ExtendedOption:
        return read(ExtendedOption, self.more.options, self.job(job).options + number)

    def shop_option(self, job: Index, number: Index) -> ShopOption:
        assert self.shop
        return read(ShopOption, self.shop.options, self.job(job).options + number)

    def finish(self, job: Index, number: Index, end: Array) -> Array:
        """When its lot goes on, if the job ends then."""
        if not self.shop:
            return jnp.minimum(end + self.extended_option(job, number).lag, NEVER)
        own = self.shop_option(job, number)
        return jnp.minimum(days_later(self.shop.days, own.days, end, own.lag_days) + own.lag, NEVER)

    def latest_end(self, job: Index, number: Index, finish: Array) -> Array:
        """The other way round."""
        if not self.shop:
            return finish - self.extended_option(job, number).lag
        own = self.shop_option(job, number)
        return days_later(self.shop.days, own.days, finish - own.lag, -own.lag_days)

    def number(self, option: Array) -> Array:
        """A sequence's option without JOINS and EAGER."""
        return option if self.extended is None else option & (JOINS - 1)

    def over(self, items: Array, body: Callable[[Array, T], T], carry: T) -> T:
        """A loop over one of the extension's lists."""

        def turn(both: tuple[Array, T]) -> tuple[Array, T]:
            return both[0] + 1, body(get(self.more.lists, both[0]), both[1])

        return while_loop(lambda both: get(self.more.lists, both[0]) > 0, turn, (items, carry))[1]

    def job(self, job: Index) -> JobRow:
        return read(JobRow, self.jobs, job)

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

"""Time one more job on the floor, as early as the rules of the model allow.

Jobs come in the order of a sequence, which need not be that of time. Where the order of two jobs matters
to a rule, the later in the sequence waits for the earlier to begin, so the checker sees them in that order.
Every rule is a lower limit on a job's beginning, a change to the floor, or both.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor import maintenance, queues, tools
from jaxfab.floor.arrays import NEVER
from jaxfab.floor.setups import Spent, no_setup
from jaxfab.search.problem import (
    LotRow,
    MachineRow,
    OutfitRow,
    Problem,
    SetupRow,
    ToolRow,
)
from jaxfab.xla.records import read, settled, store
from jaxfab.xla.scalar import get, loop, pick, when

SOONEST = -1  # in place of an option: the machine on which the job would end first


Awaits = Callable[[Array], Array]  # of a machine's last job: whether its campaign goes on


class InPlant(NamedTuple):
    """More of a timed job."""

    start: Array  # ()
    finish: Array  # () after its lag
    ready: Array  # () when its lot arrived
    gate: Array  # () the job that it waited for, or 0
    order: Array  # () minute by which the sequence is sorted
    worked: Array  # () open minutes before its conversion, were that just in time
    minutes: Array  # () that it adds to its machine's work
    member: Array  # () of its run, from 0
    size: Array  # () of its run
    miss: Array  # () float: minutes by which it misses the times that it should keep
    disruption: Array  # () float: jobs moved, or as much
    steps: Array  # () taken through resources' rows of use


class Timed(NamedTuple):
    job: Array  # () where lots run in order of arrival, that of the first lot in the queue
    option: Array  # ()
    machine: Array  # ()
    before: Array  # () job on that machine
    conversion: Array  # () of its run
    begin: Array  # ()
    end: Array  # ()
    early: Array  # () whether the lot has a step to do before this one
    stuck: Array  # () whether the conversion is above the limit, or the job fits no gap in maintenance
    plant: InPlant | None = None

    @property
    def finish(self) -> Array:
        return self.plant.finish if self.plant else self.end

    @property
    def converts(self) -> Array:
        return (self.conversion > 0) & (self.plant.member == 0) if self.plant else self.conversion > 0


def time_job(
    problem: Problem, floor: Array, job: Array, option: Array, awaits: Awaits | None = None
) -> tuple[Array, Timed]:
    """`option` may be SOONEST if there is `awaits`."""
    plain, empty = problem.rules.plain, jnp.bool_(False)
    if not plain:
        job, empty = queues.first_in_queue(floor, problem.job(job).queue, job)
    lot = read(LotRow, floor, problem.job(job).lot)
    ready = lot.ready
    if not plain:
        ready = jnp.maximum(ready, jnp.maximum(tool_ready(problem, floor, job), turn(problem, floor, job)))
        option = soonest(problem, floor, job, option, ready, awaits) if awaits else option
    chosen = problem.option(job, option)
    machine = read(MachineRow, floor, chosen.machine)
    conversion = problem.conversion(machine.held, chosen.slot)
    begin, stuck = jnp.maximum(ready, machine.free), jnp.bool_(False)
    if not plain:
        begin, stuck = _first_fit(problem, floor, job, chosen.machine, begin, conversion, chosen.minutes)
    timed = Timed(
        job=job,
        option=option,
        machine=chosen.machine,
        before=machine.last,
        conversion=conversion,
        begin=begin,
        end=jnp.minimum(begin + conversion + chosen.minutes, NEVER),
        early=empty | (lot.job != job),
        stuck=stuck,
    )
    timed, held, row = settled((timed, chosen.held, problem.job(job).lot))
    floor = store(MachineRow, floor, timed.machine, free=timed.end, held=held, last=timed.job)
    floor = store(LotRow, floor, row, ready=timed.end, job=timed.job + 1)
    if not plain:
        floor = outfit(problem, floor, timed.job, timed.machine, timed.begin, timed.conversion)
        floor = _move_on(problem, floor, timed)
    return floor, timed


def soonest(problem: Problem, floor: Array, job: Array, option: Array, ready: Array, awaits: Awaits) -> Array:
    """The option itself, unless it is SOONEST."""

    def sooner(number: Array, best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        other = problem.option(job, number)
        machine = read(MachineRow, floor, other.machine)
        end = jnp.maximum(ready, machine.free) + problem.conversion(machine.held, other.slot) + other.minutes
        taken = awaits(machine.last) & (problem.job(machine.last).setup != problem.job(job).setup)
        end = jnp.minimum(end, NEVER) + jnp.where(taken, NEVER - 1, 0)
        # In a tie, the machine that is free first is kept for a job that can use it.
        wins = (end < best[1]) | ((end == best[1]) & (machine.free > best[2]))
        return pick(wins, (number, end, machine.free), best)

    count = jnp.where(option == SOONEST, problem.job(job).option_count, 0)
    return loop(0, count, sooner, (option, jnp.int32(2 * NEVER), jnp.int32(0)))[0]


def turn(problem: Problem, floor: Array, job: Array) -> Array:
    """When the lots ahead in the queue have begun."""
    return queues.last_begun(floor, problem.job(job).queue)


def tool_ready(problem: Problem, floor: Array, job: Array) -> Array:
    """When one of the job's tools is out of use."""
    own = problem.job(job)

    def sooner(tool: Array, best: Array) -> Array:
        holder = read(ToolRow, floor, tool).holder
        return jnp.minimum(best, jnp.where(holder < 0, 0, read(MachineRow, floor, holder).free))

    tool = loop(own.tools + 1, own.tools + 1 + own.tool_count, sooner, jnp.int32(NEVER))
    return jnp.where(own.tools > 0, jnp.maximum(tool, read(SetupRow, floor, own.tools).clock), 0)


def machine_ready(problem: Problem, floor: Array, machine: Array, conversion: Array) -> Array:
    """When the machine may give up its tool, and has room for that conversion under the limit."""
    arrays = problem.arrays
    own = read(OutfitRow, floor, arrays.machine_count + machine)
    tool = jnp.where(own.tool > 0, read(SetupRow, floor, own.tools).clock, 0)
    return jnp.maximum(tool, Spent(own.shift, own.spent).room_from(arrays, conversion))


def _first_fit(
    problem: Problem,
    floor: Array,
    job: Array,
    machine: Array,
    begin: Array,
    conversion: Array,
    minutes: Array,
) -> tuple[Array, Array]:
    """The first minute from `begin` that suits the machine and the next queue, and whether there is none."""
    arrays, length = problem.arrays, conversion + minutes
    begin = jnp.maximum(begin, machine_ready(problem, floor, machine, conversion))
    following = problem.job(job).downstream
    begin = jnp.maximum(begin, queues.least_arrival(floor, problem.job(following).queue, following) - length)
    begin, clashes = maintenance.delayed(arrays.windows, machine, begin, length)
    return begin, clashes | (conversion > arrays.conversion_limit)


def outfit(
    problem: Problem, floor: Array, job: Array, machine: Array, begin: Array, conversion: Array
) -> Array:
    """Count the conversion in its shift, give up the machine's tool, and take one of the job's."""
    arrays, own = problem.arrays, problem.job(job)
    row = arrays.machine_count + machine
    had, shift = read(OutfitRow, floor, row), lax.div(begin, arrays.shift)
    spent = conversion + Spent(had.shift, had.spent).at(arrays, begin)
    shift, spent, tool, setup = settled((shift, spent, had.tool, had.tools))
    floor = store(OutfitRow, floor, row, shift=shift, spent=spent)
    floor = store(SetupRow, floor, problem.row_or_spare(setup, tool > 0), clock=begin)

    def change_tools(floor: Array) -> Array:
        floor = store(ToolRow, floor, problem.row_or_spare(tool, tool > 0), holder=-1)
        found, holder = tools.choose(
            own.tools + 1,
            own.tool_count,
            lambda tool: read(ToolRow, floor, tool).holder,
            lambda holder: read(MachineRow, floor, holder).free > begin,
            machine,
        )
        found = jnp.maximum(found, 0)
        taken = (found > 0) & (holder >= 0)
        held = get(arrays.qualifications.conversions, no_setup(arrays, holder))
        floor = store(MachineRow, floor, problem.row_or_spare(holder, taken), free=begin, held=held)
        floor = store(
            OutfitRow, floor, problem.row_or_spare(arrays.machine_count + holder, taken), tool=0, tools=0
        )
        floor = store(ToolRow, floor, problem.row_or_spare(found, found > 0), holder=machine)
        floor = store(SetupRow, floor, problem.row_or_spare(own.tools, found > 0), clock=begin)
        return store(OutfitRow, floor, row, tool=found, tools=own.tools)

    return when(own.tools != setup, change_tools, floor)


def _move_on(problem: Problem, floor: Array, timed: Timed) -> Array:
    """Take the lot from its queue, and sort it into the next."""
    own = problem.job(timed.job)
    head, queue = settled((read(queues.QueueRow, floor, own.queue).head + 1, own.queue))
    floor = store(
        queues.QueueRow, floor, problem.row_or_spare(queue, queue > 0), clock=timed.begin, head=head
    )
    queue = problem.job(own.downstream).queue
    return when(
        (queue > 0) & ~timed.early, lambda x: queues.join_queue(x, queue, timed.job + 1, timed.end), floor
    )

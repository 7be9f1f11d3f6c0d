"""Time one more job on the floor, as early as the rules of the model allow.

Jobs come in the order of a sequence, which need not be that of time. Where the order of two jobs matters
to a rule, the later in the sequence waits for the earlier to begin, so the checker sees them in that order.
Every rule is a lower limit on a job's beginning, a change to the floor, or both.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.planning.search.local.problem import (
    ArrivalRow,
    LotRow,
    MachineRow,
    OutfitRow,
    Problem,
    QueueRow,
    SetupRow,
    ToolRow,
)
from jaxfab.sim.arrays import NEVER
from jaxfab.sim.floor.downtime import next_window
from jaxfab.sim.floor.setups import no_setup
from jaxfab.xla.records import read, settled, store
from jaxfab.xla.scalar import get, loop, pick, when

SOONEST = -1  # in place of an option: the machine on which the job would end first
MOST_DELAYS = 500  # for maintenance or the conversion limit, after which a job is taken never to fit


class Timed(NamedTuple):
    job: Array  # () where lots run in order of arrival, that of the first lot in the queue
    option: Array  # ()
    machine: Array  # ()
    before: Array  # () job on that machine
    conversion: Array  # ()
    begin: Array  # ()
    end: Array  # ()
    early: Array  # () whether the lot has a step to do before this one
    stuck: Array  # () whether the conversion is above the limit, or the job fits no gap in maintenance


def time_job(
    problem: Problem, floor: Array, job: Array, option: Array, awaits: Callable[[Array], Array] | None = None
) -> tuple[Array, Timed]:
    """`option` may be SOONEST if `awaits` tells, of a machine's last job, whether its campaign goes on."""
    plain, empty = problem.rules.plain, jnp.bool_(False)
    if not plain:
        job, empty = _first_in_queue(problem, floor, job)
    lot = read(LotRow, floor, problem.job(job).lot)
    ready = lot.ready
    if not plain:
        ready = jnp.maximum(ready, _step_ready(problem, floor, job))
        option = _chosen(problem, floor, job, option, ready, awaits) if awaits else option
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
        floor = _move_on(problem, _outfit(problem, floor, timed), timed)
    return floor, timed


def _chosen(
    problem: Problem, floor: Array, job: Array, option: Array, ready: Array, awaits: Callable[[Array], Array]
) -> Array:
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


def _first_in_queue(problem: Problem, floor: Array, job: Array) -> tuple[Array, Array]:
    row = problem.job(job).queue
    queue = read(QueueRow, floor, row)
    empty = (row > 0) & (queue.head == queue.tail)
    return jnp.where((row > 0) & ~empty, read(ArrivalRow, floor, queue.head).job, job), empty


def _step_ready(problem: Problem, floor: Array, job: Array) -> Array:
    """When the lots ahead in the queue have begun, and a tool is out of use."""
    own = problem.job(job)

    def sooner(tool: Array, best: Array) -> Array:
        holder = read(ToolRow, floor, tool).holder
        return jnp.minimum(best, jnp.where(holder < 0, 0, read(MachineRow, floor, holder).free))

    tool = loop(own.tools + 1, own.tools + 1 + own.tool_count, sooner, jnp.int32(NEVER))
    tool = jnp.where(own.tools > 0, jnp.maximum(tool, read(SetupRow, floor, own.tools).clock), 0)
    return jnp.maximum(tool, jnp.where(own.queue > 0, read(QueueRow, floor, own.queue).clock, 0))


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
    outfit = read(OutfitRow, floor, arrays.machine_count + machine)
    begin = jnp.maximum(begin, jnp.where(outfit.tool > 0, read(SetupRow, floor, outfit.tools).clock, 0))
    # The lot must not reach its next queue ahead of one that has been taken from it already.
    row = problem.job(problem.job(job).downstream).queue
    taken = read(ArrivalRow, floor, read(QueueRow, floor, row).head - 1)
    begin = jnp.maximum(begin, jnp.where(row > 0, taken.minute + (job + 1 < taken.job) - length, 0))
    spent = (conversion > 0) & (outfit.spent + conversion > arrays.conversion_limit)
    begin = jnp.maximum(begin, jnp.where(spent, (outfit.shift + 1) * arrays.shift, 0))

    def delay(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        begin, tries, _ = carry
        closes, reopens = next_window(arrays, machine, begin)
        clashes = jnp.minimum(begin + length, NEVER) > closes
        return jnp.where(clashes, reopens, begin), tries + 1, clashes

    first = begin, jnp.int32(0), get(arrays.machines.window_count, machine) > 0
    fitted, _, clashes = lax.while_loop(lambda carry: carry[2] & (carry[1] < MOST_DELAYS), delay, first)
    return jnp.where(clashes, begin, fitted), clashes | (conversion > arrays.conversion_limit)


def _outfit(problem: Problem, floor: Array, timed: Timed) -> Array:
    """Count the conversion in its shift, give up the machine's tool, and take one of the job's."""
    arrays, own = problem.arrays, problem.job(timed.job)
    row = arrays.machine_count + timed.machine
    outfit, shift = read(OutfitRow, floor, row), lax.div(timed.begin, arrays.shift)
    spent = timed.conversion + jnp.where(shift == outfit.shift, outfit.spent, 0)
    shift, spent, tool, tools = settled((shift, spent, outfit.tool, outfit.tools))
    floor = store(OutfitRow, floor, row, shift=shift, spent=spent)
    floor = store(SetupRow, floor, problem.row_or_spare(tools, tool > 0), clock=timed.begin)

    def change_tools(floor: Array) -> Array:
        floor = store(ToolRow, floor, problem.row_or_spare(tool, tool > 0), holder=-1)

        def better(tool: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            holder = read(ToolRow, floor, tool).holder
            idle = (holder < 0) | (read(MachineRow, floor, holder).free <= timed.begin)
            return pick(idle & (holder < best[1]), (tool, holder), best)

        first = own.tools + 1
        found, holder = loop(first, first + own.tool_count, better, (jnp.int32(0), jnp.int32(NEVER)))
        taken = (found > 0) & (holder >= 0)
        held = get(arrays.qualifications.conversions, no_setup(arrays, holder))
        floor = store(MachineRow, floor, problem.row_or_spare(holder, taken), free=timed.begin, held=held)
        floor = store(
            OutfitRow, floor, problem.row_or_spare(arrays.machine_count + holder, taken), tool=0, tools=0
        )
        floor = store(ToolRow, floor, problem.row_or_spare(found, found > 0), holder=timed.machine)
        floor = store(SetupRow, floor, problem.row_or_spare(own.tools, found > 0), clock=timed.begin)
        return store(OutfitRow, floor, row, tool=found, tools=own.tools)

    return when(own.tools != tools, change_tools, floor)


def _move_on(problem: Problem, floor: Array, timed: Timed) -> Array:
    """Take the lot from its queue, and sort it into the next."""
    own = problem.job(timed.job)
    next_queue = problem.job(own.downstream).queue
    head, queue = settled((read(QueueRow, floor, own.queue).head + 1, own.queue))
    floor = store(QueueRow, floor, problem.row_or_spare(queue, queue > 0), clock=timed.begin, head=head)

    def join(floor: Array) -> Array:
        def behind(carry: tuple[Array, Array]) -> Array:
            other = read(ArrivalRow, carry[0], carry[1] - 1)
            return (other.minute > timed.end) | ((other.minute == timed.end) & (other.job > timed.job + 1))

        def make_room(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            other = read(ArrivalRow, carry[0], carry[1] - 1)
            minute, job = settled((other.minute, other.job))
            return store(ArrivalRow, carry[0], carry[1], minute=minute, job=job), carry[1] - 1

        tail, row = settled((read(QueueRow, floor, next_queue).tail, next_queue))
        floor, place = lax.while_loop(behind, make_room, (store(QueueRow, floor, row, tail=tail + 1), tail))
        return store(ArrivalRow, floor, place, minute=timed.end, job=timed.job + 1)

    return when((next_queue > 0) & ~timed.early, join, floor)

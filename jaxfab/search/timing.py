"""Time one more job of a sequence, as early as the rules in `floor/` allow."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor import maintenance, people, queues, resources, tools
from jaxfab.floor.arrays import NEVER
from jaxfab.floor.batches import FULL
from jaxfab.floor.hours import (
    AVOID,
    RUN,
    count_within,
    open_before,
    open_minute,
    processing_times,
    stretch_at,
    when_passed,
)
from jaxfab.floor.maintenance import MOST_DELAYS, next_window
from jaxfab.floor.queues import QueueRow, first_in_queue, join_queue, least_arrival
from jaxfab.floor.setups import Spent, no_setup
from jaxfab.model.calendar import DAY
from jaxfab.search import fab
from jaxfab.search.problem import (
    EAGER,
    JOINS,
    PINNED,
    CrewRow,
    LotRow,
    MachineRow,
    NeedRow,
    OutfitRow,
    Problem,
    SetupRow,
    ToolRow,
)
from jaxfab.xla.records import read, settled, store
from jaxfab.xla.scalar import find, get, loop, pick, when, while_loop

# Jobs come in the order of a sequence, which need not be that of time. Where the order of two jobs matters
# to a rule, the later in the sequence waits for the earlier to begin, so the checker sees them in that order.
# Every rule is a lower limit on a job's beginning, a change to the floor, or both.

SOONEST = -1  # in place of an option: the machine on which the job would end first
Awaits = Callable[[Array], Array]  # of a machine's last job: whether its campaign goes on


class ExtendedTimes(NamedTuple):
    """More of a timed job."""

    start: Array  # ()
    finish: Array  # () after its lag
    ready: Array  # () when its lot arrived
    gate: Array  # () the job that it waited for, or 0
    order: Array  # () minute by which the sequence is sorted
    worked: Array  # () open minutes before its conversion, were that just in time
    minutes: Array  # () that it adds to its machine's work
    member: Array  # () of its batch, from 0
    size: Array  # () of its batch
    miss: Array  # () float: minutes by which it misses the times that it should keep
    disruption: Array  # () float: jobs moved, or as much
    steps: Array  # () taken through resources' rows of use
    crew: Array  # () its number


class Timed(NamedTuple):
    job: Array  # () where lots run in order of arrival, that of the first lot in the queue
    option: Array  # ()
    machine: Array  # ()
    before: Array  # () job on that machine
    conversion: Array  # () of its batch
    begin: Array  # ()
    end: Array  # ()
    early: Array  # () whether the lot has a step to do before this one
    stuck: Array  # () whether the conversion is above the limit, or the job fits no gap in maintenance
    extended: ExtendedTimes | None = None
    waits: fab.Waits | None = None

    @property
    def finish(self) -> Array:
        return self.extended.finish if self.extended else self.end

    @property
    def converts(self) -> Array:
        return (self.conversion > 0) & (self.extended.member == 0) if self.extended else self.conversion > 0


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

    changes = own.tools != setup
    return when(changes & (own.setup > 0) if problem.fab else changes, change_tools, floor)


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


# The same in an extended problem: with calendars, lags, batches, resources, waiting lots and
# a previous plan.
#
# Every job is part of a batch, most often alone. A batch's lots follow each other in the sequence. The first
# looks ahead for the others, times them all and notes that on the floor, where each then finds its times.


Choices = Callable[[Array], tuple[Array, Array]]  # the job and the option at a position of the sequence
BATCH_ROWS = 3  # of the floor, before those of the batch's members
HEAD_START = 3 * DAY  # open minutes by which a conversion may be early, to be out of others' way

# What counts as disruption, beside 1 for a job that changes machine or day.
OVERTAKEN = 0.125  # a job that follows one which it preceded
NEWLY_LATE = 20.0  # a lot


class BatchRow(NamedTuple):
    member: Array  # the next to be taken
    size: Array
    stuck: Array
    steps: Array  # through resources' rows of use


class TimesRow(NamedTuple):
    begin: Array
    start: Array
    end: Array
    conversion: Array


class WorkRow(NamedTuple):
    order: Array  # these are as in `ExtendedTimes`
    worked: Array
    minutes: Array
    crew: Array


class MemberRow(NamedTuple):
    job: Array
    option: Array
    early: Array


class _Demands(NamedTuple):
    """What a batch's lots ask of it: the most of any, in each."""

    arrival: Array  # () when they are there, and those ahead in their queues have begun
    minutes: Array  # ()
    when_closed: Array  # ()
    begin: Array  # () the least
    start: Array  # ()
    end: Array  # ()
    head_start: Array  # ()


class _Gathering(NamedTuple):
    floor: Array
    demands: _Demands
    size: Array  # () lots so far
    needs: Array  # () resources so far
    next: MemberRow
    joins: Array  # () whether the next does
    spare: Array | None  # () of FULL, in a shop


class _Fit(NamedTuple):
    begin: Array  # ()
    start: Array  # ()
    end: Array  # ()
    begun: Array  # () open minutes before `begin`, of the hours in which it converts
    started: Array  # () and before `start`, of those in which it processes
    retry: Array  # () the next minute to try, which is past `begin` if the batch does not fit
    delays: Array  # ()
    steps: Array  # ()


def is_early(problem: Problem, floor: Array, job: Array) -> Array:
    lot = read(LotRow, floor, problem.job(job).lot)
    return (lot.job != job) | (lot.waiting > 0)


def within_batch(problem: Problem, floor: Array) -> Array:
    """Whether the next job has been timed with the one before."""
    batch = read(BatchRow, floor, problem.more.batch_row)
    return batch.member < batch.size


def time_extended(
    problem: Problem, floor: Array, choices: Choices, position: Array, awaits: Awaits | None
) -> tuple[Array, Timed]:
    floor = when(
        ~within_batch(problem, floor),
        lambda floor: _time_batch(problem, floor, choices, position, awaits),
        floor,
    )
    row = problem.more.batch_row
    batch, times, work = (
        read(BatchRow, floor, row),
        read(TimesRow, floor, row + 1),
        read(WorkRow, floor, row + 2),
    )
    member = read(MemberRow, floor, row + BATCH_ROWS + batch.member)
    job, number, leads = member.job, problem.number(member.option), batch.member == 0
    own, had, machine = problem.job(job), problem.extended_job(job), problem.option(job, number).machine
    lot, last = read(LotRow, floor, own.lot), read(MachineRow, floor, machine)
    finish = problem.finish(job, number, times.end)

    miss = jnp.maximum(jnp.abs(times.start - had.start), jnp.abs(times.end - had.end))
    miss = jnp.maximum(miss, jnp.where(had.kept == PINNED, jnp.abs(times.begin - had.begin), 0))
    stays = (had.rank > 0) & (number == had.option)
    moved = (had.rank > 0) & (~stays | (times.start < had.start) | (times.start >= had.end))
    disruption = moved + jnp.where(stays & (had.rank < last.rank), OVERTAKEN, 0)
    timed = Timed(
        job=job,
        option=member.option,
        machine=machine,
        before=last.last,
        conversion=times.conversion,
        begin=times.begin,
        end=times.end,
        early=member.early > 0,
        stuck=batch.stuck > 0,
        extended=ExtendedTimes(
            start=times.start,
            finish=finish,
            ready=lot.ready,
            gate=lot.gate,
            order=work.order,
            worked=work.worked,
            minutes=leads * work.minutes,
            member=batch.member,
            size=batch.size,
            miss=jnp.where(had.kept > 0, miss, 0).astype(jnp.float32),
            disruption=disruption + jnp.where((had.promised > 0) & (finish > own.due), NEWLY_LATE, 0),
            steps=leads * batch.steps,
            crew=work.crew if problem.shop else jnp.int32(0),
        ),
    )
    clock = jnp.maximum(turn(problem, floor, job), times.begin)
    timed, rank, clock, taken = settled(
        (timed, jnp.where(stays, had.rank, last.rank), clock, batch.member + 1)
    )
    own = problem.job(timed.job)
    floor = store(BatchRow, floor, row, member=taken)
    floor = store(MachineRow, floor, timed.machine, last=timed.job, rank=rank)
    floor = store(QueueRow, floor, problem.row_or_spare(own.queue, own.queue > 0), clock=clock)
    floor = store(LotRow, floor, own.lot, job=timed.job + 1, waiting=1)
    if problem.fab and timed.extended:
        span = timed.begin, timed.extended.start, timed.end
        floor, waits = fab.note_job(problem, floor, position, timed.job, timed.machine, span)
        timed = timed._replace(waits=waits)

    def release(job: Array, floor: Array) -> Array:
        own = problem.job(job)
        lot = read(LotRow, floor, own.lot)
        ready, queues = jnp.maximum(lot.ready, timed.finish), (own.queue > 0) & (lot.waiting == 1)
        floor = when(queues & ~timed.early, lambda floor: join_queue(floor, own.queue, job, ready), floor)
        lot = read(LotRow, floor, own.lot)  # again, or XLA copies the floor
        cells = settled({"ready": jnp.maximum(lot.ready, timed.finish), "waiting": lot.waiting - 1})
        return store(LotRow, floor, own.lot, job=job, gate=timed.job, **cells)

    return problem.over(problem.extended_job(timed.job).successors, release, floor), timed


def _time_batch(
    problem: Problem, floor: Array, choices: Choices, position: Array, awaits: Awaits | None
) -> Array:
    leader = _member(problem, floor, *choices(position))
    begin = tool_ready(problem, floor, leader.job)
    if awaits:
        arrival = read(LotRow, floor, problem.job(leader.job).lot).ready
        arrival = jnp.maximum(jnp.maximum(arrival, begin), turn(problem, floor, leader.job))
        leader = leader._replace(option=soonest(problem, floor, leader.job, leader.option, arrival, awaits))
    number = problem.number(leader.option)
    option = problem.option(leader.job, number)
    conversion = problem.conversion(read(MachineRow, floor, option.machine).held, option.slot)
    begin = jnp.maximum(begin, machine_ready(problem, floor, option.machine, conversion))
    held, owed, barred = None, None, None
    if problem.fab:
        held = read(MachineRow, floor, option.machine).held
        owed, (allowed, barred) = fab.campaign(problem, floor, leader.job, leader.option, held)
        begin, held = (
            jnp.maximum(begin, allowed),
            jnp.where(problem.job(leader.job).setup > 0, option.held, held),
        )
    leader, number, begin, conversion, held, owed, barred = settled(
        (leader._replace(option=leader.option & ~JOINS), number, begin, conversion, held, owed, barred)
    )
    option, calendar = (
        problem.option(leader.job, number),
        problem.extended_option(leader.job, number).calendar,
    )

    floor, demands, size, needs = _gather(problem, floor, choices, position, leader)[:4]
    # The checker would take two batches of no length in one minute for one.
    instant = (conversion + demands.minutes == 0) & (problem.extended_option(leader.job, number).batch > 0)
    machine = read(MachineRow, floor, option.machine)
    instant &= (machine.last <= problem.job_count) & (problem.extended_job(leader.job).kept == 0)
    begin = jnp.maximum(begin, machine.free + instant)
    if barred is not None:

        def await_others(member: Array, so_far: fab.Allowed) -> fab.Allowed:
            own = read(MemberRow, floor, problem.more.batch_row + BATCH_ROWS + member)
            return fab.short_batch(problem, floor, own.job, own.option, so_far)

        short = size < fab.least_batch(problem, leader.job, leader.option)
        begin, barred = loop(0, size * short, await_others, (begin, barred))
    fit_with = partial(_batch_fit, problem, floor, option.machine, begin, conversion, demands, needs)
    crew, fit = _best_crew(problem, leader.job, number, fit_with)
    stuck = (fit.retry > fit.begin) | (fit.end >= NEVER) | (conversion > problem.arrays.conversion_limit)
    fit, stuck, crew = settled((fit, stuck if barred is None else stuck | barred, crew))
    own = _crew(problem, leader.job, number, crew)
    converting, started = _converting(own, conversion), fit.started
    if problem.shop:  # a job's place counts the minutes of its machine
        started = open_before(problem.more.calendars, calendar, fit.start)

    def hold(need: Array, floor: Array) -> Array:
        resource = read(NeedRow, floor, problem.more.needs_row + need).resource
        until = _held(problem, floor, resource, converting, conversion, fit)[0]
        resource, until = settled((resource, until))
        return resources.take_units(floor, resource, fit.begin, until)

    def hold_people(row: Array, floor: Array) -> Array:
        need, span = _reach(problem, floor, row, converting, conversion, fit)
        return resources.take_units(floor, need.resource, *settled(span), need.units)

    floor = loop(own.needs, own.needs + own.need_count, hold_people, floor) if problem.shop else floor
    row = problem.more.batch_row
    floor = store(BatchRow, floor, row, member=0, size=size, stuck=stuck, steps=fit.steps)
    floor = store(
        TimesRow, floor, row + 1, begin=fit.begin, start=fit.start, end=fit.end, conversion=conversion
    )
    # A conversion ahead of its lot must not take the job ahead of the lot's step before.
    order, minutes = jnp.maximum(fit.begin, demands.arrival), conversion + demands.minutes
    floor = store(
        WorkRow, floor, row + 2, order=order, worked=started - conversion, minutes=minutes, crew=own.number
    )
    floor = store(MachineRow, floor, option.machine, free=fit.end, held=option.held if held is None else held)
    if owed:
        floor = fab.owe(problem, floor, option.machine, owed, size)
    return loop(0, needs, hold, outfit(problem, floor, leader.job, option.machine, fit.begin, conversion))


def _member(problem: Problem, floor: Array, job: Array, option: Array) -> MemberRow:
    job, empty = first_in_queue(floor, problem.job(job).queue, job)
    had = problem.extended_job(job)
    option = fab.tied_option(problem, floor, job, option) if problem.fab else option
    option = jnp.where(had.kept > 0, jnp.maximum(option, 0) & JOINS | had.option, option)
    return MemberRow(job=job, option=option, early=empty | is_early(problem, floor, job))


def _gather(
    problem: Problem, floor: Array, choices: Choices, position: Array, leader: MemberRow
) -> _Gathering:
    """Take the batch's lots from their queues, and note them and the resources that they need."""
    extended, number = problem.more, problem.number(leader.option)
    shared, machine = problem.extended_option(leader.job, number), problem.option(leader.job, number).machine

    def add_need(resource: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        floor, needs = carry
        place = find(0, needs, lambda i: read(NeedRow, floor, extended.needs_row + i).resource == resource)
        return store(NeedRow, floor, extended.needs_row + place, resource=resource), needs + (place == needs)

    def take(so_far: _Gathering) -> _Gathering:
        floor, (job, option, _), size = so_far.floor, so_far.next, so_far.size + 1
        queue, more = problem.job(job).queue, problem.extended_option(job, problem.number(option))
        demands = _Demands._make(map(jnp.maximum, so_far.demands, _demands(problem, floor, job, option)))
        demands, head, row = settled((demands, read(QueueRow, floor, queue).head + 1, so_far.size))
        floor = store(QueueRow, floor, problem.row_or_spare(queue, queue > 0), head=head)
        floor = store(MemberRow, floor, extended.batch_row + BATCH_ROWS + row, **so_far.next._asdict())
        floor = fab.take(problem, floor, job) if problem.fab else floor
        floor, needs = problem.over(more.needs, add_need, (floor, so_far.needs))
        spare = so_far.spare
        if spare is not None:
            spare -= problem.shop_option(job, problem.number(option)).load

        def look_ahead(_: tuple[MemberRow, Array]) -> tuple[MemberRow, Array]:
            other = _member(problem, floor, *choices(position + size))
            number = problem.number(other.option)
            joins = (jnp.maximum(other.option, 0) & JOINS > 0) & ~other.early
            joins &= problem.option(other.job, number).machine == machine
            if spare is not None:
                joins &= problem.shop_option(other.job, number).load <= spare
            return other, joins & (problem.extended_option(other.job, number).batch == shared.batch)

        room = (size < shared.capacity) & (position + size < problem.job_count)
        other, joins = when(room, look_ahead, (so_far.next, jnp.bool_(False)))
        return _Gathering(
            floor=floor, demands=demands, size=size, needs=needs, next=other, joins=joins, spare=spare
        )

    zero = jnp.int32(0)
    nothing = _Demands._make(zero for _ in _Demands._fields)
    start = _Gathering(
        floor=floor,
        demands=nothing,
        size=zero,
        needs=zero,
        next=leader,
        joins=jnp.bool_(True),
        spare=jnp.int32(FULL) if problem.shop else None,
    )
    return while_loop(lambda so_far: so_far.joins & (so_far.size < shared.capacity), take, start)


def _demands(problem: Problem, floor: Array, job: Array, option: Array) -> _Demands:
    had, number, waits = problem.extended_job(job), problem.number(option), option & EAGER == 0
    more, ready = problem.extended_option(job, number), read(LotRow, floor, problem.job(job).lot).ready

    def later(other: Array, finish: Array) -> Array:
        return jnp.maximum(finish, least_arrival(floor, problem.job(other).queue, other))

    end = problem.over(had.successors, later, jnp.int32(0)) - more.lag
    return _Demands(
        arrival=jnp.maximum(ready, turn(problem, floor, job)),
        minutes=jnp.where(had.kept > 0, had.minutes, problem.option(job, number).minutes),
        when_closed=more.when_closed,
        begin=waits * had.begin,
        start=waits * had.start,
        end=jnp.maximum(end, fab.least_end(problem, floor, job)) if problem.fab else end,
        head_start=had.head_start,
    )


def _crew(problem: Problem, job: Array, number: Array, row: Array | None) -> CrewRow:
    """Without people, a job has the hours of its machine."""
    if problem.shop and row is not None:
        return read(CrewRow, problem.shop.crews, row)
    calendar, zero = problem.extended_option(job, number).calendar, jnp.int32(0)
    return CrewRow(number=zero, calendar=calendar, conversion_calendar=calendar, needs=zero, need_count=zero)


def _converting(crew: CrewRow, conversion: Array) -> Array:
    """The calendar in which a job begins."""
    calendar, other = crew.calendar, crew.conversion_calendar
    return calendar if other is calendar else jnp.where(conversion > 0, other, calendar)


def _best_crew(
    problem: Problem, job: Array, number: Array, fit_with: Callable[[CrewRow], _Fit]
) -> tuple[Array | None, _Fit]:
    """The row of the first with which the batch ends soonest, and its times."""
    if not problem.shop:
        return None, fit_with(_crew(problem, job, number, None))

    def end(fit: _Fit) -> Array:
        return jnp.where(fit.retry > fit.begin, NEVER + 1, fit.end)

    def sooner(row: Array, best: tuple[Array, _Fit]) -> tuple[Array, _Fit]:
        fit = fit_with(_crew(problem, job, number, row))
        row, own = pick((best[0] < 0) | (end(fit) < end(best[1])), (row, fit), best)
        return row, own._replace(steps=best[1].steps + fit.steps + 16)

    option, none = problem.shop_option(job, number), _Fit._make(jnp.int32(0) for _ in _Fit._fields)
    return loop(option.crews, option.crews + option.crew_count, sooner, (jnp.int32(-1), none))


def _held(
    problem: Problem, floor: Array, resource: Array, calendar: Array, conversion: Array, fit: _Fit
) -> tuple[Array, Array]:
    """Until when the batch holds a resource, and whether that is to its end."""
    whole_job = read(resources.ResourceRow, floor, resource).whole_job > 0
    converted, span = fit.begun + conversion, (fit.begin, fit.end)
    return resources.held_until(
        problem.more.calendars, calendar, whole_job, conversion, converted, span
    ), whole_job


def _reach(
    problem: Problem, floor: Array, row: Array, calendar: Array, conversion: Array, fit: _Fit
) -> tuple[NeedRow, tuple[Array, Array]]:
    """One of a crew's needs, and from when to when the batch has it, in the open minutes of that shift."""
    assert problem.shop
    need = read(NeedRow, problem.shop.needs, row)
    until = _held(problem, floor, need.resource, calendar, conversion, fit)[0]
    counted = partial(open_before, problem.more.calendars, need.calendar)
    return need, (counted(fit.begin), counted(until))


def _batch_fit(
    problem: Problem,
    floor: Array,
    machine: Array,
    begin: Array,
    conversion: Array,
    demands: _Demands,
    needs: Array,
    crew: CrewRow,
) -> _Fit:
    """The batch's first times from `begin` on that suit its lots, its machine and its resources."""
    calendars, ahead, minutes = problem.more.calendars, problem.more.ahead > 0, demands.minutes
    calendar, converting = crew.calendar, _converting(crew, conversion)
    unattended = (demands.when_closed == RUN) & (minutes > 0)
    begin = jnp.maximum(jnp.maximum(begin, demands.begin), jnp.where(ahead, 0, demands.arrival))
    least_start = jnp.maximum(demands.start, demands.arrival)

    def put_off(_: tuple[Array, Array]) -> tuple[Array, Array]:
        """The open minutes that must have passed by the start, and the beginning that goes with them."""
        ending = open_before(calendars, calendar, demands.end - jnp.where(unattended, minutes, 1))
        ending += jnp.where(unattended, 0, 1 - minutes)
        started = jnp.maximum(open_before(calendars, calendar, least_start), ending)
        head_start = demands.head_start * ((conversion > 0) | (demands.head_start > HEAD_START))
        converted = started
        if problem.shop:
            converted = open_before(calendars, converting, open_minute(calendars, calendar, started))
        return started, jnp.maximum(
            begin, open_minute(calendars, converting, converted - conversion - head_start)
        )

    least_started, begin = when(jnp.maximum(least_start, demands.end) > begin, put_off, (jnp.int32(0), begin))

    def attempt(last: _Fit) -> _Fit:
        stretch = stretch_at(calendars, converting, last.retry)
        begin, closes = jnp.maximum(last.retry, get(calendars.opens, stretch)), get(calendars.closes, stretch)
        counted = begun = count_within(calendars, stretch, begin)
        ready = begun + conversion

        def in_working_hours(_: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            stretch = stretch_at(calendars, calendar, begin)
            converted = people.in_hours_of(calendars, calendar, converting, begun + conversion)
            return count_within(calendars, stretch, begin), converted, get(calendars.closes, stretch)

        if problem.shop:
            counted, ready, closes = when(converting != calendar, in_working_hours, (counted, ready, closes))
        started = jnp.maximum(ready, least_started)

        def across_closing(_: tuple[Array, Array]) -> tuple[Array, Array]:
            instant = (minutes == 0) & (conversion > 0) & (~ahead | (least_started < started))
            return processing_times(calendars, calendar, started, minutes, demands.when_closed, instant)

        start = begin + (started - counted)
        start, end = when(start >= closes - minutes, across_closing, (start, start + minutes))
        end = jnp.minimum(end, NEVER)
        stops, resumes = next_window(problem.arrays.windows, machine, begin)
        retry = jnp.where((demands.when_closed == AVOID) & (end > closes), closes, begin)
        retry = jnp.where(end > stops, jnp.maximum(retry, resumes), retry)
        fit = _Fit(begin, start, end, begun, started, retry, last.delays + (retry > begin), last.steps)

        def wait(need: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            resource = read(NeedRow, floor, problem.more.needs_row + need).resource
            until, whole_job = _held(problem, floor, resource, converting, conversion, fit)
            free, steps = resources.first_gap(floor, resource, begin, until, conversion + whole_job * minutes)
            return jnp.maximum(carry[0], free), carry[1] + steps

        def wait_for_people(row: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            need, span = _reach(problem, floor, row, converting, conversion, fit)
            free, steps = resources.first_gap(floor, need.resource, *span, 1, need.units)

            def later(retry: Array) -> Array:
                """Once this stretch of the shift is over, the batch may fit before the next."""
                over = get(calendars.closes, stretch_at(calendars, need.calendar, begin))
                return jnp.maximum(retry, jnp.minimum(when_passed(calendars, need.calendar, free), over))

            return when(free > span[0], later, carry[0]), carry[1] + steps + 8

        retry, steps = loop(0, needs, wait, (retry, last.steps + 16 * (last.begin >= 0)))
        if problem.shop:
            retry, steps = loop(crew.needs, crew.needs + crew.need_count, wait_for_people, (retry, steps))
        return fit._replace(retry=jnp.minimum(retry, NEVER), steps=steps)

    zero = jnp.int32(0)
    first = _Fit(zero - 1, zero, zero, zero, zero, retry=jnp.minimum(begin, NEVER), delays=zero, steps=zero)
    return while_loop(lambda fit: (fit.retry > fit.begin) & (fit.delays < MOST_DELAYS), attempt, first)

"""Propose a change to a timetable.

Every move lifts a block of one machine's jobs, and puts it in the most promising of a few places on a
machine. Kinds of move differ in the block's length, in whether the jobs at that place go the other way,
in what becomes of the lots' other jobs, and in how many blocks move at once.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfab.floor.arrays import NEVER
from jaxfab.floor.hours import open_before
from jaxfab.search.encoding import EncodedBook
from jaxfab.search.problem import EAGER, JOINS, TINY, ExtendedJob, Problem
from jaxfab.search.timetable import Draft, DraftEntry, Timetable
from jaxfab.search.timing import SOONEST
from jaxfab.xla import records
from jaxfab.xla.padding import on_host
from jaxfab.xla.records import blank, read, settled, store
from jaxfab.xla.scalar import find, get, loop, pick, put, uniform, when, while_loop

# What becomes of the other jobs of a lot that moves.
STAY = 0  # the job moves only between them
YIELD = 1  # those in its way move just as far as they must
SHIFT = 2  # all move as far as it does, and take the machine that is done soonest
ALIGN = 3  # each goes before the like job of the lot that it displaces

CRITICAL = 0.7  # share of moves that start from a job which holds a lot up
FOCUS = 0.3  # share that start from a job of the lot in focus instead, if there is one
OWN_MACHINE = 0.3
FILLS = 0.7  # share of moves to a batch machine that look for a batch with room


class Kind(NamedTuple):
    longest: Array  # block, in jobs
    campaign: Array  # 1: the block is a run of one setup
    snug: Array  # 1: it ends where the gap that it leaves closes with the least conversion
    joins: Array  # 1: it goes next to another job of its setup
    exchange: Array  # 1: a block at the new place goes to the old one
    route: Array  # STAY, YIELD, SHIFT or ALIGN
    places: Array  # the most that are compared
    timely: Array  # 1: they are compared by the delay that they cause, beside their conversions
    blocks: Array
    batch: Array  # 1: the block is the lots that share a batch
    home: Array  # 1: it goes back to its machine and day in the previous plan


_PLAIN = {
    "longest": 1,
    "campaign": 0,
    "snug": 0,
    "joins": 0,
    "exchange": 0,
    "route": STAY,
    "places": 8,
    "timely": 0,
    "blocks": 1,
    "batch": 0,
    "home": 0,
}
_CAMPAIGN = {"longest": 64, "campaign": 1}
KINDS = {
    name: _PLAIN | differences
    for name, differences in {
        "insert": {},
        "insert in time": {"timely": 1},
        "swap": {"exchange": 1},
        "swap in time": {"exchange": 1, "timely": 1},
        "insert a block": {"longest": 8, "places": 16},
        "insert a snug block": {"longest": 24, "snug": 1, "places": 64},
        "insert a snug block in time": {"longest": 12, "snug": 1, "places": 32, "timely": 1},
        "swap blocks": {"longest": 8, "exchange": 1},
        "swap long blocks": {"longest": 512, "exchange": 1, "places": 2, "route": YIELD},
        "insert a campaign": _CAMPAIGN | {"route": YIELD},
        "swap campaigns": _CAMPAIGN | {"exchange": 1, "route": YIELD},
        "push through": {"route": YIELD, "places": 2},
        "shift a lot": {"route": SHIFT, "places": 4},
        "swap lots": {"route": SHIFT, "exchange": 1, "places": 4},
        "shift a campaign's lots": _CAMPAIGN | {"route": SHIFT},
        "swap campaigns' lots": _CAMPAIGN | {"route": SHIFT, "exchange": 1, "places": 2},
        "shift a block's lots": {"longest": 6, "route": SHIFT},
        "join a campaign": {"joins": 1, "route": SHIFT, "places": 2},
        "join campaigns": _CAMPAIGN | {"joins": 1, "route": SHIFT, "places": 2},
        "align a lot": {"route": ALIGN, "places": 1},
        "swap aligned lots": {"route": ALIGN, "exchange": 1, "places": 1},
        "ruin and recreate": {"blocks": 3, "timely": 1},
        "insert a batch": {"batch": 1, "route": YIELD, "places": 4},
        "swap batches": {"batch": 1, "exchange": 1, "route": YIELD, "places": 4},
        "shift a batch's lots": {"batch": 1, "route": SHIFT, "places": 4},
        "go back": {"home": 1, "route": YIELD, "places": 2},
    }.items()
}


class LiftedJob(NamedTuple):
    target: Array  # the position before which it goes
    job: Array
    option: Array
    side: Array  # among those with one target: -1 before a batch, 1 after it, else 0


class Lifted(NamedTuple):
    jobs: Array  # (jobs + 1,) of LiftedJob, by target
    marks: Array  # (jobs + 1,) the last move that lifted each job
    move: Array  # () its number
    size: Array  # () jobs
    first: Array  # () these three become the draft's
    stop: Array  # ()
    unchanged: Array  # ()


class _Block(NamedTuple):
    """Jobs that follow each other on a machine, and where they go."""

    first: Array  # () job
    last: Array  # ()
    machine: Array  # ()
    before: Array  # () job that they are to follow
    after: Array  # () and to precede
    displaced: Array  # () job whose place they take
    shift: Array  # () positions by which they move, as far as `before` and `after` allow
    flags: Array | None = (
        None  # () in an extended problem: JOINS for its first job, and EAGER for all that move
    )


def nothing_lifted(problem: Problem) -> Lifted:
    rows, zero = len(problem.jobs), jnp.int32(0)
    marks = jnp.zeros(rows, jnp.int32)
    return Lifted(blank(LiftedJob, rows), marks, move=zero, size=zero, first=zero, stop=zero, unchanged=zero)


def propose(
    problem: Problem, table: Timetable, kind: Kind, focus: Array, seed: Array, lifted: Lifted, draft: Draft
) -> tuple[Lifted, Draft]:
    """A draft with a random move of that kind. If it finds no place, `stop` is not after `first`."""
    count, zero = problem.job_count, jnp.int32(0)
    critical = get(table.critical, _below(table.critical_count, seed, 0))
    anyone = table.entry(_below(count, seed, 0)).job
    job = jnp.where((table.critical_count > 0) & (uniform(seed, 1) < CRITICAL), critical, anyone)
    if problem.extended:
        route = problem.job(focus)
        focused = route.first + _below(route.last + 1 - route.first, seed, 0)
        job = jnp.where((focus > 0) & (uniform(seed, 4) < FOCUS), focused, job)

    def move_block(number: Array, lifted: Lifted) -> Lifted:
        own = seed + jnp.uint32(0x632BE5AB) * (number + 1).astype(jnp.uint32)
        near = table.place(job).position + _below(4 * problem.breadth + 1, own, 0) - 2 * problem.breadth
        chosen = jnp.where(number == 0, job, table.entry(jnp.clip(near, 0, count - 1)).job)
        there, back, found = _blocks(problem, table, kind, chosen, own)

        def lift(side: Array, lifted: Lifted) -> Lifted:
            return _lift_block(problem, table, kind, pick(side == 0, there, back), lifted)

        return loop(0, found * (1 + kind.exchange), lift, lifted)

    lifted = lifted._replace(move=lifted.move + 1, size=zero, first=count, stop=zero, unchanged=zero)
    lifted = loop(0, kind.blocks, move_block, lifted)
    return lifted, _merged(table, lifted, draft)


def _below(count: Array, seed: Array, counter: int) -> Array:
    return jnp.minimum((uniform(seed, counter) * count).astype(jnp.int32), jnp.maximum(count - 1, 0))


def _spread(least: Array | int, most: Array, seed: Array, counter: int, skew: int = 3) -> Array:
    """A whole number from `least` to `most`, more often a small one."""
    return least + (uniform(seed, counter) ** skew * (most + 1 - least)).astype(jnp.int32)


def _blocks(
    problem: Problem, table: Timetable, kind: Kind, job: Array, seed: Array
) -> tuple[_Block, _Block, Array]:
    """A block around `job`, the block that would take its place, and whether a place was found."""
    count, own, extended = problem.job_count, table.place(job).machine, problem.extended

    def same_campaign(job: Array) -> Array:
        before = table.place(job).before
        same = (kind.campaign > 0) & (before <= count) & (problem.job(before).setup == problem.job(job).setup)
        return same | ((kind.batch > 0) & _joined(table, job)) if extended else same

    first = while_loop(same_campaign, lambda job: table.place(job).before, job)
    other = problem.option(first, _spread(0, problem.job(first).option_count - 1, seed, 1)).machine
    machine = jnp.where(uniform(seed, 2) < OWN_MACHINE, own, other)
    partner = _partner(problem, table, kind, first, seed)
    machine = jnp.where(partner > 0, table.place(partner).machine, machine)
    if extended:
        had = problem.extended_job(first)
        home = (kind.home > 0) & (had.option >= 0)
        machine = jnp.where(home | (had.kept > 0), problem.option(first, had.option).machine, machine)
    length = _spread(jnp.minimum(kind.longest, 2), kind.longest, seed, 3, 2)
    last, minutes = _extended(problem, table, kind, first, machine, length, jnp.int32(0))

    head, tail = table.place(first), table.place(last)
    reach = _spread(2 * problem.breadth, jnp.maximum(count, 2 * problem.breadth), seed, 4)
    if extended:
        ends = pick(kind.route == STAY, (first, last), (problem.job(first).first, problem.job(last).last))
        low, high = _between(table, *ends)
    else:
        upstream, downstream = problem.job(first).upstream, problem.job(last).downstream
        low = jnp.where((kind.route == STAY) & (upstream > 0), table.place(upstream).position + 1, 0)
        high = jnp.where(kind.route == STAY, table.place(downstream).position, count)
    low, high = jnp.maximum(low, head.position - reach), jnp.minimum(high, tail.position + 1 + reach)
    position = low + _below(high + 1 - low, seed, 5)
    beside = table.place(partner).position + (table.place(partner).position < head.position)
    low, position, high = pick(partner > 0, (beside, beside, beside), (low, position, high))
    flags = None
    if extended:
        position = jnp.where(home, _position_at(table, jnp.where(home, count, 0), had, seed), position)
        low, high = jnp.where(home, 0, low), jnp.where(home, count, high)
        flags = jnp.where(uniform(seed, 101) < jnp.where(kind.batch > 0, FILLS / 2, FILLS), JOINS, 0)
        flags += jnp.where((uniform(seed, 102) < 0.5) & ~home, EAGER, 0)
    block = _Block(first, last, machine, head.before, tail.after, first, position - head.position, flags)
    before, displaced, found = _best_place(problem, table, kind, block, minutes, position, low, high, seed)

    others = jnp.where(kind.exchange * found > 0, _spread(1, kind.longest, seed, 6), 0)
    others = jnp.where((others > 0) & (length > 16), length, others)
    end = _extended(problem, table, kind, displaced, own, others, first)[0]
    after = jnp.where(kind.exchange > 0, table.place(end).after, displaced)
    # Where the order of the sequence matters beyond each machine's, a job may also move within its place.
    roams = (kind.route == SHIFT) | (problem.job(first).pool > 0)
    roams |= (not problem.rules.plain) & (uniform(seed, 7) < 0.5)
    distance = table.place(displaced).position - head.position
    shift = jnp.where((kind.exchange > 0) | (kind.route == ALIGN), distance, roams * block.shift)
    shift *= roams | (kind.route == ALIGN)
    there = _Block(first, last, machine, before=before, after=after, displaced=displaced, shift=shift)
    back = _Block(displaced, end, own, before=head.before, after=tail.after, displaced=first, shift=-shift)
    if flags is not None:
        # In a swap each takes the other's place in its batch.
        option = problem.extended_option(first, problem.choice(first, machine))
        fills = _has_room(table, before, option.batch) & (table.place(before).position + 1 >= low)
        fills |= _joined(table, after) & (after == displaced) & (after != tail.after)
        joins = jnp.where(kind.exchange > 0, table.place(displaced).option, flags * fills) & JOINS
        there = there._replace(flags=flags & EAGER | joins)
        back = back._replace(flags=flags & EAGER | head.option & JOINS)
    return there, back, found


def _joined(table: Timetable, job: Array) -> Array:
    """Whether it shares the batch of the job before it."""
    return table.place(job).option & JOINS > 0


def _has_room(table: Timetable, job: Array, batch: Array) -> Array:
    return (batch > 0) & (table.place(job).room == batch)


def _between(table: Timetable, first: Array, last: Array) -> tuple[Array, Array]:
    """The targets after the job that `first` waits for, and before any that waits for `last`."""
    gate = table.place(first).gate
    low = jnp.where(gate > 0, table.place(gate).position + 1, 0)
    return low, table.place(table.place(last).follower).position


def _position_at(table: Timetable, count: Array, had: ExtendedJob, seed: Array) -> Array:
    """Some position in a job's day of the previous plan."""
    minute = had.start + (uniform(seed, 103) * (had.end - had.start)).astype(jnp.int32)

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) >> 1
        return pick(table.entry(middle).order < minute, (middle + 1, ends[1]), (ends[0], middle))

    return while_loop(lambda ends: ends[0] < ends[1], halve, (jnp.int32(0), count))[0]


def _partner(problem: Problem, table: Timetable, kind: Kind, job: Array, seed: Array) -> Array:
    """The nearest job of the same setup in another campaign, earlier or later, or 0."""
    own, direction = table.place(job), jnp.where(uniform(seed, 100) < 0.5, -1, 1)
    room = kind.joins * jnp.where(direction < 0, own.position, problem.job_count - 1 - own.position)

    def wanted(distance: Array) -> Array:
        other = table.entry(own.position + direction * distance).job
        place = table.place(other)
        neighbour = jnp.where(direction < 0, place.after, place.before)
        edge = (neighbour > problem.job_count) | (problem.job(neighbour).setup != problem.job(job).setup)
        same = problem.job(other).setup == problem.job(job).setup
        return same & edge & (problem.choice(job, place.machine) >= 0)

    distance = find(1, room + 1, wanted)
    return jnp.where(distance <= room, table.entry(own.position + direction * distance).job, 0)


class _Extent(NamedTuple):
    job: Array  # () the next to join the block
    minutes: Array  # () of the jobs before it
    left: Array  # () jobs
    best: tuple[Array, Array, Array]  # the last job, the minutes up to it, and the conversion that it adds


def _extended(
    problem: Problem, table: Timetable, kind: Kind, first: Array, machine: Array, length: Array, stop: Array
) -> tuple[Array, Array]:
    """The last job of a block that `machine` can run, and the block's processing there."""

    def minutes(job: Array) -> Array:
        return problem.option(job, problem.choice(job, machine)).minutes

    def add(so_far: _Extent) -> _Extent:
        job = table.place(so_far.job).after
        after = table.place(job)
        total = so_far.minutes + minutes(so_far.job)
        closing = jnp.where(job > 0, problem.conversion(held, after.slot) - after.conversion, 0) * kind.snug
        best = pick(closing <= so_far.best[2], (so_far.job, total, closing), so_far.best)
        same = problem.job(job).setup == problem.job(first).setup
        wanted = jnp.where(kind.campaign > 0, same, so_far.left > 1)
        if problem.extended:
            wanted |= (kind.batch > 0) & _joined(table, job)
        goes_on = wanted & (job > 0) & (job != stop) & (problem.choice(job, machine) >= 0)
        return _Extent(
            job=job, minutes=total, left=jnp.where(goes_on, jnp.maximum(so_far.left - 1, 1), 0), best=best
        )

    held, zero = table.place(table.place(first).before).held, jnp.int32(0)
    start = _Extent(job=first, minutes=zero, left=length, best=(first, zero, jnp.int32(NEVER)))
    return while_loop(lambda so_far: so_far.left > 0, add, start).best[:2]


class _Scan(NamedTuple):
    before: Array  # () job
    left: Array  # () places
    best: Array  # () job before the best place, or 0
    score: Array  # () minutes


def _best_place(
    problem: Problem,
    table: Timetable,
    kind: Kind,
    block: _Block,
    minutes: Array,
    position: Array,
    low: Array,
    high: Array,
    seed: Array,
) -> tuple[Array, Array, Array]:
    """The jobs either side of the place near `position` that looks cheapest, and whether there is one."""
    count, machine, swaps = problem.job_count, block.machine, kind.exchange > 0
    head, tail = table.place(block.first), table.place(block.last)
    slot = problem.option(block.first, problem.choice(block.first, machine)).slot
    held = problem.option(block.last, problem.choice(block.last, machine)).held
    if problem.extended:
        more = problem.extended_option(block.first, problem.choice(block.first, machine))
        ready, due = (
            open_before(problem.extended.calendars, more.calendar, x) for x in (head.ready, tail.deadline)
        )
    else:
        upstream, downstream = problem.job(block.first).upstream, problem.job(block.last).downstream
        ready = jnp.where(upstream > 0, table.place(upstream).end, problem.job(block.first).release)
        due = jnp.where(downstream > 0, table.place(downstream).latest, problem.job(block.last).due)
    same = machine == head.machine
    freed = jnp.where(same & ~swaps, tail.end - head.begin, 0)
    # Its own place counts only where a job may move within it.
    stays = (problem.job(block.first).pool > 0) | (not problem.rules.plain) & (uniform(seed, 8) < 0.2)

    def compare(scan: _Scan) -> _Scan:
        before = table.place(scan.before)
        job = before.after
        displaced = table.place(job)
        next_job = jnp.where(swaps, displaced.after, job)
        after = table.place(next_job)
        into = problem.conversion(before.held, slot)
        out = jnp.where(next_job > 0, problem.conversion(held, after.slot) - after.conversion, 0)

        number = problem.choice(job, head.machine)
        option = problem.option(job, number)
        back = problem.conversion(table.place(block.before).held, option.slot) + option.minutes
        back += jnp.where(block.after > 0, problem.conversion(option.held, table.place(block.after).slot), 0)
        added = into + out + jnp.where(swaps, back - (displaced.end - displaced.begin), 0)

        later = before.position > head.position
        end = jnp.maximum(ready, before.end - freed * later) + into + minutes
        delay = jnp.maximum(end - due, end + out - after.latest - freed * ~later)
        score = added + kind.timely * jnp.maximum(delay, 0) + uniform(seed, 10 + scan.left)
        inside = same & (displaced.position >= head.position) & (before.position <= tail.position)
        fits = jnp.where(swaps, (job > 0) & (number >= 0) & ~inside, ~inside | (stays & (job == block.first)))
        if block.flags is not None:
            fills = (block.flags & JOINS > 0) & ~swaps
            shares = fills & _has_room(table, scan.before, more.batch) & (before.position + 1 >= low)
            waits = jnp.maximum(ready - before.begin, 0)
            score = jnp.where(shares, kind.timely * waits - minutes + uniform(seed, 10 + scan.left), score)
            fits &= swaps | inside | fills | ~_joined(table, job)
        best, score = pick(fits & (score < scan.score), (scan.before, score), (scan.best, scan.score))
        return _Scan(job, jnp.where((job > 0) & (displaced.position < high), scan.left - 1, 0), best, score)

    places = 1 + jnp.where(count > TINY, _below(kind.places, seed, 9), _spread(0, kind.places - 1, seed, 9))
    start = jnp.maximum(low, position - (places >> 1) * problem.breadth)
    start = find(start, count, lambda position: table.entry(position).machine == machine)
    before = table.place(jnp.where(start < count, table.entry(start).job, problem.opening(machine))).before
    first = _Scan(before=before, left=places, best=jnp.int32(0), score=jnp.float32(jnp.inf))
    before = while_loop(lambda scan: scan.left > 0, compare, first).best
    job = table.place(before).after
    return before, jnp.where(job == block.first, block.after, job), before > 0


def _lift_block(problem: Problem, table: Timetable, kind: Kind, block: _Block, lifted: Lifted) -> Lifted:
    count, alone = problem.job_count, kind.route == STAY
    low, high = table.place(block.before).position + 1, table.place(block.after).position
    displaced = problem.job(block.displaced)

    def lift_lot(carry: tuple[Array, Lifted]) -> tuple[Array, Lifted]:
        job, lifted = carry
        target = jnp.clip(table.place(job).position + block.shift, low, high)
        front = rear = target  # the lot's earlier jobs go no later than one, and its later no sooner
        if problem.extended:
            front, target, rear = _keeping_batches(problem, table, block, job, low, high)

        def lift_job(other: Array, lifted: Lifted) -> Lifted:
            place, like = table.place(other), block.displaced + other - job
            wish = jnp.clip(place.position + block.shift * (kind.route >= SHIFT), 0, count)
            aligned = (kind.route == ALIGN) & (like >= displaced.first) & (like <= displaced.last)
            wish = jnp.where(aligned & (like > 0), table.place(like).position, wish)
            wish = jnp.where((kind.route == ALIGN) & (block.displaced == 0), count, wish)
            wish = jnp.where(other < job, jnp.minimum(wish, front), jnp.maximum(wish, rear))
            in_the_way = jnp.where(other < job, place.position >= front, place.position < rear)
            moves = (other == job) | in_the_way | (kind.route >= SHIFT)
            option = jnp.where((kind.route == SHIFT) & (not problem.rules.plain), SOONEST, place.option)
            new = LiftedJob(
                target=jnp.where(other == job, target, wish),
                job=other,
                option=jnp.where(other == job, problem.choice(job, block.machine), option),
                side=jnp.int32(0),
            )
            if problem.extended:
                new = _with_flags(problem, table, block, job, new)
            moves &= get(lifted.marks, other) != lifted.move
            return when(moves, lambda lifted: _lift(problem, table, new, lifted), lifted)

        own = problem.job(job)
        lifted = loop(jnp.where(alone, job, own.first), jnp.where(alone, job, own.last) + 1, lift_job, lifted)
        return jnp.where(job == block.last, 0, table.place(job).after), lifted

    lifted = lifted._replace(unchanged=jnp.maximum(lifted.unchanged, (high + 1) * (block.after > 0)))
    return while_loop(lambda carry: carry[0] > 0, lift_lot, (block.first, lifted))[1]


def _keeping_batches(
    problem: Problem, table: Timetable, block: _Block, job: Array, low: Array, high: Array
) -> tuple[Array, Array, Array]:
    """A target at which batches stay whole, and the ends of the batch that the job then is in."""
    own = table.place(job)
    leader = jnp.maximum(table.entry(own.position).batch_first, table.place(block.first).position)
    target = jnp.clip(leader + block.shift, low, high)
    there, gate = table.entry(target), table.place(own.gate).position
    within = (target < problem.job_count) & (there.batch_first < target)
    held_up = (gate >= there.batch_first) & (gate < there.batch_stop)
    target = jnp.where(within, jnp.where(held_up, there.batch_stop, there.batch_first), target)
    joins, leads = cast(Array, block.flags) & JOINS > 0, _joined(table, block.after)
    target = jnp.where(joins, low, jnp.where(leads, high, target))
    front = jnp.where(joins, table.entry(low - 1).batch_first, target)
    return front, target, jnp.where(leads, table.entry(high).batch_stop, target)


def _with_flags(problem: Problem, table: Timetable, block: _Block, job: Array, new: LiftedJob) -> LiftedJob:
    """A job of `job`'s lot, with its flags, and a target that splits no run and passes no waiting lot."""
    place, flags, there = table.place(new.job), cast(Array, block.flags), table.entry(new.target)
    within = (new.job != job) & (new.target < problem.job_count) & (there.batch_first < new.target)
    target = jnp.where(within, jnp.where(new.job < job, there.batch_first, there.batch_stop), new.target)
    low, high = _between(table, problem.job(job).first, problem.job(job).last)
    joins = jnp.where(new.job == block.first, flags, place.option) & JOINS
    number = jnp.where(new.job == job, new.option, problem.number(place.option))
    roams = (new.option == SOONEST) & (problem.extended_job(new.job).roams > 0)
    batched = problem.extended_option(job, problem.choice(job, block.machine)).batch > 0
    return LiftedJob(
        target=jnp.clip(target, low, high),
        job=new.job,
        option=jnp.where(roams, SOONEST, number | joins | flags & EAGER),
        side=jnp.sign(new.job - job) * batched,
    )


def _lift(problem: Problem, table: Timetable, new: LiftedJob, lifted: Lifted) -> Lifted:
    def behind(carry: tuple[Array, Array]) -> Array:
        other = read(LiftedJob, carry[0], carry[1] - 1)
        tied = (other.target == new.target) & (other.side > new.side) if problem.extended else False
        return (carry[1] > 0) & ((other.target > new.target) | tied)

    def make_room(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        other = read(LiftedJob, carry[0], carry[1] - 1)
        moved = settled({name: getattr(other, name) for name in LiftedJob._fields})
        return store(LiftedJob, carry[0], carry[1], **moved), carry[1] - 1

    jobs, row = while_loop(behind, make_room, (lifted.jobs, lifted.size))
    place = table.place(new.job)
    stop = jnp.maximum(lifted.stop, jnp.maximum(place.position + 1, new.target))
    successor = table.place(place.after).position * (place.after > 0)
    return lifted._replace(
        jobs=store(LiftedJob, jobs, row, **new._asdict()),
        marks=put(lifted.marks, new.job, lifted.move),
        size=lifted.size + 1,
        first=jnp.minimum(lifted.first, jnp.minimum(place.position, new.target)),
        stop=stop,
        unchanged=jnp.maximum(lifted.unchanged, jnp.maximum(stop, successor + 1)),
    )


def _merged(table: Timetable, lifted: Lifted, draft: Draft) -> Draft:
    """The changed stretch of the sequence: the jobs that stay, and the lifted ones between them."""

    def one(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        entries, written, position, taken = carry
        old, new = table.entry(position), read(LiftedJob, lifted.jobs, taken)
        is_new = (taken < lifted.size) & (new.target <= position)
        job, option = pick(is_new, (new.job, new.option), (old.job, old.option))
        kept = is_new | (get(lifted.marks, old.job) != lifted.move)
        entries = store(DraftEntry, entries, written, job=job, option=option)
        return entries, written + kept, position + ~is_new, taken + is_new

    start = draft.entries, lifted.first, lifted.first, jnp.int32(0)
    entries = while_loop(lambda carry: carry[1] < lifted.stop, one, start)[0]
    return draft._replace(entries=entries, first=lifted.first, stop=lifted.stop, unchanged=lifted.unchanged)


# Which kinds of move a chain draws: more often those that have lately gained most for their work.

ENTRIES = 256
EVEN = 0.2  # share of the draws that is spread evenly
MEMORY = 0.9  # of one round's record, in the next
KIND_TABLE = records.on_host(
    Kind, len(KINDS), {name: np.array([kind[name] for kind in KINDS.values()]) for name in Kind._fields}
)


class MoveSampler:
    def __init__(self, book: EncodedBook) -> None:
        kinds = records.columns_of(Kind, KIND_TABLE)
        # The others would only repeat a simpler kind.
        self._useful = np.asarray(
            (book.has_routes | (kinds.route < SHIFT))
            & (book.has_campaigns | (kinds.campaign + kinds.joins == 0))
            & (book.converts | (kinds.snug == 0))
            & (book.has_batches | (kinds.batch == 0))
            & (book.steady | (kinds.home == 0))
        )
        # While campaigns take whichever machine is free, it is their order that matters.
        whole = np.asarray((kinds.route >= SHIFT) | (kinds.campaign + kinds.batch + kinds.home > 0))
        self._useful_in_flow = self._useful & (
            whole | (not (book.pooled and book.has_campaigns and book.has_routes))
        )
        self._work, self._gain = np.ones(len(KINDS)), np.zeros(len(KINDS))

    def table(self, random: np.random.Generator, flowing: bool) -> Array:
        useful = self._useful_in_flow if flowing else self._useful
        rate = (self._gain / self._work + 1e-30) * useful
        share = EVEN * useful / useful.sum() + (1 - EVEN) * rate / rate.sum()
        return on_host(
            np.searchsorted(np.cumsum(share)[:-1], (np.arange(ENTRIES) + random.random()) / ENTRIES)
        )

    def update(self, work: Array, gain: Array) -> None:
        self._work = np.maximum(MEMORY * self._work + work, 1)
        self._gain = MEMORY * self._gain + gain

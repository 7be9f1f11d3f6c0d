"""A schedule as one sequence of all jobs, each with its machine: time a change to it, and adopt one.

A machine runs its jobs in the order of the sequence, and stands idle if the next has not arrived. A trial
starts from the last checkpoint before the change, and stops as soon as it cannot come in under its limit.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.floor.arrays import NEVER
from jaxfab.floor.hours import RUN, open_before, open_minute
from jaxfab.floor.maintenance import next_window
from jaxfab.floor.queues import first_in_queue
from jaxfab.floor.timing import lateness
from jaxfab.model.rows import STEEPER
from jaxfab.search import fab
from jaxfab.search.problem import FLOOR_BLOCK, FLOOR_WIDTH, TINY, TWINS, CrewRow, MachineRow, Problem
from jaxfab.search.timing import (
    SOONEST,
    Awaits,
    Choices,
    Timed,
    is_early,
    time_extended,
    time_job,
    within_batch,
)
from jaxfab.xla.records import as_float, blank, bundled, read, settled, store
from jaxfab.xla.scalar import Index, find, get, loop, pick, put, while_loop

CHECKPOINTS = 16
LEAST_GAP = 4  # jobs between two
MISS = 1e-3  # of the price of a stuck job, for each minute by which a job misses the times it should keep


class CostWeights(NamedTuple):
    """What the search steers by, in minutes. Lateness counts by a lot's importance."""

    late: Array  # () of a late lot
    near: Array  # () of each minute late, up to `nearness` minutes
    nearness: Array  # ()
    tardiness: Array  # () of every minute late
    past_target: Array  # () of each minute that a lot finishes after `target`
    target: Array  # () minute
    busy: Array  # () of a machine's minute
    conversion: Array  # () of one
    stuck: Array  # () of a job that can never run
    disruption: Array  # () of a job that is moved from its place in the previous plan
    delay: Array  # () the least that a minute past a due time or the target costs, within `nearness`
    overrun: Array  # () of a wait over its limit
    excess: Array  # () of each minute of that
    flow: Array  # () of each minute until a lot finishes
    buffer: Array  # () of each minute of it that a lot takes


class Entry(NamedTuple):
    job: Array
    option: Array
    order: Array  # minute by which the sequence is sorted
    begin: Array
    end: Array
    machine: Array
    conversion: Array
    cost: Array  # float, of all entries before it
    running_cost: Array  # float, the part of that which does not depend on time
    # Only in an extended problem:
    start: Array
    finish: Array
    batch_first: Array  # position
    batch_stop: Array
    slack: Array  # open minutes by which it could begin later
    crew: Array


class DraftEntry(NamedTuple):
    job: Array
    option: Array
    order: Array


class Placed(NamedTuple):
    """Where a job stands. Row 0 stands after every machine's last job.

    In an extended problem `begin`, `end` and `latest` count the open minutes of its machine.
    """

    position: Array  # in the sequence
    option: Array
    machine: Array
    held: Array
    slot: Array
    conversion: Array
    begin: Array
    end: Array
    before: Array  # job on its machine. Before a machine's opening comes its last job
    after: Array
    latest: Array  # minute to begin, if no lot is to pass its due time or the target
    reach: Array  # the last position whose job waits directly for this one
    sequel: Array  # the position of the next job of its campaign, or -1
    # Only in an extended problem, and by the clock:
    needed: Array  # the latest minute for its lot to arrive
    deadline: Array  # and for the job to end
    follower: Array  # the first job in the sequence that waits for this one's lot, or 0
    ready: Array
    finish: Array
    gate: Array  # the last job in the sequence that it waits for, or 0
    room: Array  # its batch name, if its batch is not full, or 0
    upset: Array  # 1: it is new, or moved from its place in the previous plan


class Totals(NamedTuple):
    stuck: Array  # () jobs
    late: Array  # () lots, by importance
    tardiness: Array  # () by importance
    makespan: Array  # ()
    conversions: Array  # ()
    disruption: Array  # ()
    overruns: Array  # () but for those that no schedule avoids
    flow: Array  # () minutes from release to finish
    buffer_used: Array  # () by importance


class Timetable(NamedTuple):
    entries: Array  # (jobs + 1,) of Entry; the one after the last holds the whole cost
    places: Array  # (jobs + machines + 1,) of Placed
    checkpoints: Array  # (CHECKPOINTS * rows, FLOOR_WIDTH) floors
    critical: Array  # (jobs + 1,) jobs that begin after their latest minute
    critical_count: Array  # ()
    cost: Array  # ()
    totals: Totals

    def entry(self, position: Index) -> Entry:
        return read(Entry, self.entries, position)

    def place(self, job: Index) -> Placed:
        return read(Placed, self.places, job)


class Draft(NamedTuple):
    """A changed sequence. Outside `first` to `stop` it is the timetable's."""

    entries: Array  # (jobs + 1,) of DraftEntry
    floor: Array  # (rows, FLOOR_WIDTH) to work on
    first: Array  # () position
    stop: Array  # ()
    unchanged: Array  # () position from which all jobs keep their conversions and their successors


def no_timetable(problem: Problem) -> Timetable:
    rows, zero = len(problem.jobs), jnp.float32(0)
    return Timetable(
        entries=blank(Entry, rows),
        places=blank(Placed, rows + len(problem.arrays.station_size)),
        checkpoints=jnp.zeros((CHECKPOINTS * len(problem.floor), FLOOR_WIDTH), jnp.int32),
        critical=jnp.zeros(rows, jnp.int32),
        critical_count=jnp.int32(0),
        cost=zero,
        totals=Totals._make(zero for _ in Totals._fields),
    )


class _Trial(NamedTuple):
    entries: Array
    floor: Array
    position: Array  # ()
    cost: Array  # ()
    hope: Array  # () position up to which a job may still end sooner than it did
    open: Array  # () whether the cost can still come in under the limit
    steps: Array | None  # () in an extended problem, through resources' rows of use
    waits: fab.Waits | None


def _time(
    problem: Problem, floor: Array, choices: Choices, position: Array, awaits: Awaits | None = None
) -> tuple[Array, Timed]:
    if problem.extended:
        return time_extended(problem, floor, choices, position, awaits)
    return time_job(problem, floor, *choices(position), awaits)


def try_draft(
    problem: Problem, weights: CostWeights, table: Timetable, draft: Draft, limit: Array, pool: Array
) -> tuple[Draft, Array, Array]:
    """The draft with its times, whether it costs `limit` at most, and how many jobs were timed to tell.

    From the change on, jobs whose machines are as alike as `pool` take the one that is done soonest.
    """
    count, gap = problem.job_count, _gap(problem)
    changed = draft.first
    if problem.extended:  # the batch before the change may gain or lose a lot
        changed = jnp.where(
            draft.stop > changed, table.entry(jnp.maximum(changed - 1, 0)).batch_first, changed
        )
    if problem.fab:  # and any job before it may be held for longer or less
        changed *= problem.fab.hold_count == 0
    checkpoint = lax.div(changed, gap)
    first = checkpoint * gap
    unchanged = count + 1 if problem.fab else jnp.where(count > TINY, draft.unchanged, count + 1)
    whole = table.entry(count)
    given = bundled((weights, limit, as_float(whole.cost), as_float(whole.running_cost)))
    span = bundled((draft.first, draft.stop, unchanged, pool))

    def one(trial: _Trial) -> _Trial:
        (weights, limit, whole_cost, running_cost), (first, stop, unchanged, pool) = given(), span()
        position = trial.position
        old = table.entry(position)

        def choices(position: Array) -> tuple[Array, Array]:
            old, new = table.entry(position), read(DraftEntry, trial.entries, position)
            changed = (position >= first) & (position < stop)
            job, option = pick(changed, (new.job, new.option), (old.job, old.option))
            if not problem.rules.plain:
                option = jnp.where((problem.job(job).pool >= pool) & (position >= first), SOONEST, option)
            return job, option

        floor, timed = _time(
            problem, trial.floor, choices, position, lambda last: table.place(last).sequel >= position
        )
        cost = trial.cost + _running_cost(weights, timed) + _finishing_cost(problem, weights, timed)

        was, extended = table.place(timed.job), timed.extended
        sooner = timed.finish < (was.finish if extended else was.end)
        hope = jnp.where(sooner, jnp.maximum(trial.hope, was.reach), trial.hope)
        begin = extended.worked if extended else timed.begin
        delay = jnp.minimum(jnp.maximum(begin - was.latest, 0), weights.nearness)
        delayed = trial.cost + running_cost - as_float(old.running_cost) + weights.delay * delay
        no_sooner = cost - as_float(table.entry(position + 1).cost) + whole_cost
        lost = ((position >= unchanged) & (delayed > limit)) | ((position >= hope) & (no_sooner > limit))
        return _Trial(
            entries=store(
                DraftEntry, trial.entries, position, job=timed.job, option=timed.option, order=_order(timed)
            ),
            floor=floor,
            position=position + 1,
            cost=cost,
            hope=hope,
            open=(cost <= limit) & ~lost & ~timed.early,
            steps=cast(Array, trial.steps) + extended.steps if extended else None,
            waits=trial.waits and timed.waits and trial.waits.plus(timed.waits),
        )

    def whole_trial(entries: Array, floor: Array) -> tuple[_Trial, Array]:
        start = _Trial(
            entries=entries,
            floor=_copy_floor(problem, table.checkpoints, checkpoint, floor, 0),
            position=first,
            cost=as_float(table.entry(first).cost),
            hope=unchanged - 1,
            open=draft.stop > draft.first,
            steps=jnp.int32(0) if problem.extended else None,
            waits=fab.Waits.none() if problem.fab else None,
        )
        end = while_loop(lambda trial: trial.open & (trial.position < count), one, start)
        return end, end.position - first + (0 if end.steps is None else end.steps >> 5)

    if not problem.fab:
        end, work = whole_trial(draft.entries, draft.floor)
        return draft._replace(entries=end.entries, floor=end.floor, first=changed), end.open, work

    def one_pass(
        carry: tuple[Array, Array, Array, Array],
    ) -> tuple[tuple[Array, Array, Array, Array], fab.Waits]:
        end, work = whole_trial(*carry[:2])
        assert end.waits
        waits = end.waits._replace(first=jnp.where(end.open, end.waits.first, NEVER))
        return (end.entries, end.floor, jnp.where(end.open, end.cost, jnp.inf), carry[3] + work), waits

    start = draft.entries, fab.without_holds(problem, draft.floor), jnp.float32(0), jnp.int32(0)
    (entries, floor, cost, work), waits = fab.passes(one_pass, start)
    accepted = cost + _waiting_cost(weights, waits) <= limit
    return draft._replace(entries=entries, floor=floor, first=changed), accepted, work


def adopt(problem: Problem, weights: CostWeights, table: Timetable, draft: Draft) -> tuple[Timetable, Draft]:
    """The timetable of a draft that was timed to its end."""
    table = table._replace(entries=_sorted(problem, table.entries, draft))
    table, floor = _timed(problem, weights, table, draft.floor)
    return _linked(problem, weights, table, floor), draft._replace(floor=floor)


def _order(timed: Timed) -> Array:
    return timed.extended.order if timed.extended else timed.begin


def _running_cost(weights: CostWeights, timed: Timed) -> Array:
    minutes = timed.extended.minutes if timed.extended else timed.end - timed.begin
    cost = weights.busy * minutes + jnp.where(timed.converts, weights.conversion, 0)
    return cost + jnp.where(timed.stuck, weights.stuck, 0)


def _finishing_cost(problem: Problem, weights: CostWeights, timed: Timed) -> Array:
    job = problem.job(timed.job)
    late = lateness(timed.finish, job.due)
    cost = jnp.where(late > 0, weights.late, 0) + weights.tardiness * late
    cost += weights.near * jnp.minimum(late, weights.nearness)
    if problem.shop:
        cost += weights.buffer * _buffer_used(problem, timed)
    past = jnp.where(job.downstream == 0, lateness(timed.finish.astype(jnp.float32), weights.target), 0)
    cost = as_float(job.importance) * cost + weights.past_target * past
    if problem.fab:
        cost += weights.flow * _flow(problem, timed)
    if timed.extended:
        cost += weights.disruption * timed.extended.disruption + weights.stuck * _missed(timed.extended.miss)
    return cost


def _buffer_used(problem: Problem, timed: Timed) -> Array:
    assert problem.shop
    buffer, due = problem.shop.buffer, problem.job(timed.job).due
    stops, resumes = next_window(problem.arrays.windows, timed.machine, timed.end)
    exposed = jnp.minimum(buffer, resumes - stops) - STEEPER * jnp.clip(stops - timed.end, 0, buffer)
    return jnp.minimum(lateness(timed.finish + buffer, due), buffer) * (due < NEVER) + jnp.maximum(exposed, 0)


def _flow(problem: Problem, timed: Timed) -> Array:
    job = problem.job(timed.job)
    return jnp.where(job.downstream == 0, timed.finish - job.release, 0)


def _waiting_cost(weights: CostWeights, waits: fab.Waits) -> Array:
    return weights.overrun * waits.overruns + weights.excess * waits.excess


def _missed(miss: Array) -> Array:
    """In stuck jobs."""
    return jnp.where(miss > 0, 1 + MISS * miss, 0)


def _gap(problem: Problem) -> Array:
    return jnp.maximum(lax.div(problem.job_count, CHECKPOINTS) + 1, LEAST_GAP)


def _copy_floor(problem: Problem, source: Array, number: Index, target: Array, to: Index) -> Array:
    """From the `number`-th floor of `source` to the `to`-th of `target`."""

    def block(i: Array, target: Array) -> Array:
        rows = lax.dynamic_slice_in_dim(
            source,
            (number * problem.floor_blocks + i) * FLOOR_BLOCK,
            FLOOR_BLOCK,
            allow_negative_indices=False,
        )
        row = (to * problem.floor_blocks + i) * FLOOR_BLOCK
        return lax.dynamic_update_slice_in_dim(target, rows, row, 0, allow_negative_indices=False)

    return loop(0, problem.floor_blocks, block, target)


def _sorted(problem: Problem, entries: Array, draft: Draft) -> Array:
    """The draft's sequence in order of time, so that neighbours in it are jobs that compete."""

    def insert(position: Array, entries: Array) -> Array:
        new = read(DraftEntry, draft.entries, position)
        # Sorting would undo a delay that lets another lot reach a queue first.
        order = jnp.where(problem.job_count > TINY, new.order, NEVER)

        def make_room(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            other = read(Entry, carry[0], carry[1] - 1)
            job, option, order = settled((other.job, other.option, other.order))
            return store(Entry, carry[0], carry[1], job=job, option=option, order=order), carry[1] - 1

        entries, position = while_loop(
            lambda carry: (carry[1] > 0) & (read(Entry, carry[0], carry[1] - 1).order > order),
            make_room,
            (entries, position),
        )
        return store(Entry, entries, position, job=new.job, option=new.option, order=new.order)

    return loop(draft.first, problem.job_count, insert, entries)


def _bring_forward(problem: Problem, floor: Array, entries: Array, position: Array) -> Array:
    """Put the first job whose lot is ready at `position`.

    A first sequence need not keep lots' steps in order. Nor need a sorted one, where a queue's first lot
    takes another's place, and a third waits for that other.
    """

    def ready(position: Array) -> Array:
        listed = read(Entry, entries, position).job
        job, empty = first_in_queue(floor, problem.job(listed).queue, listed)
        return ~empty & ~is_early(problem, floor, job)

    def exchange(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        entries, row = carry
        one, other = read(Entry, entries, row), read(Entry, entries, row - 1)
        cells = settled([{"job": entry.job, "option": entry.option} for entry in (one, other)])
        return store(Entry, store(Entry, entries, row - 1, **cells[0]), row, **cells[1]), row - 1

    found = find(position, jnp.where(within_batch(problem, floor), position, problem.job_count - 1), ready)
    return while_loop(lambda carry: carry[1] > position, exchange, (entries, found))[0]


class _Timing(NamedTuple):
    entries: Array
    places: Array
    floor: Array
    cost: Array  # ()
    running_cost: Array  # ()
    totals: Totals
    waits: fab.Waits | None


def _timed(problem: Problem, weights: CostWeights, table: Timetable, floor: Array) -> tuple[Timetable, Array]:
    """Time the whole sequence, and note its checkpoints, costs and totals."""
    count, gap = problem.job_count, _gap(problem)

    def one(position: Array, so_far: _Timing) -> _Timing:
        entries = so_far.entries
        if problem.extended:
            entries = _bring_forward(problem, so_far.floor, entries, position)

        def choices(position: Array) -> tuple[Array, Array]:
            entry = read(Entry, entries, position)
            return entry.job, entry.option

        floor, timed = _time(problem, so_far.floor, choices, position)
        job, totals, extended = problem.job(timed.job), so_far.totals, timed.extended
        option = problem.option(timed.job, problem.number(timed.option))
        late, running_cost = lateness(timed.finish, job.due), _running_cost(weights, timed)
        both = {name: getattr(timed, name) for name in ("option", "machine", "conversion", "begin", "end")}
        entry = both | {"order": _order(timed), "cost": so_far.cost, "running_cost": so_far.running_cost}
        place = both | {"held": option.held, "slot": option.slot, "before": timed.before}
        places, stuck = so_far.places, totals.stuck + (timed.stuck | timed.early)
        if extended:
            more, first = (
                problem.extended_option(timed.job, problem.number(timed.option)),
                position - extended.member,
            )
            entry |= {"start": extended.start, "finish": extended.finish}
            entry |= {"batch_first": first, "batch_stop": first + extended.size}
            place |= {
                "begin": extended.worked,
                "end": open_before(problem.more.calendars, more.calendar, timed.end),
            }
            places = store(
                Placed,
                places,
                timed.job,
                ready=extended.ready,
                finish=extended.finish,
                gate=extended.gate,
                room=jnp.where(extended.size < more.capacity, more.batch, 0),
                upset=(extended.disruption > 0)
                | (extended.miss > 0)
                | (timed.waits.overruns > 0 if timed.waits else False)
                | (problem.extended_job(timed.job).new > 0),
            )
            stuck += _missed(extended.miss)
            entries = store(Entry, entries, position, crew=extended.crew) if problem.shop else entries
        used = as_float(job.importance) * _buffer_used(problem, timed) if problem.shop else None
        return _Timing(
            entries=store(Entry, entries, position, job=timed.job, **entry),
            places=store(Placed, places, timed.job, position=position, after=0, **place),
            floor=floor,
            cost=so_far.cost + running_cost + _finishing_cost(problem, weights, timed),
            running_cost=so_far.running_cost + running_cost,
            totals=Totals(
                stuck=stuck,
                late=totals.late + jnp.where(late > 0, as_float(job.importance), 0),
                tardiness=totals.tardiness + as_float(job.importance) * late,
                makespan=jnp.maximum(totals.makespan, timed.finish),
                conversions=totals.conversions + timed.converts,
                disruption=totals.disruption + extended.disruption if extended else totals.disruption,
                overruns=totals.overruns + timed.waits.overruns if timed.waits else totals.overruns,
                flow=totals.flow + _flow(problem, timed) if problem.fab else totals.flow,
                buffer_used=totals.buffer_used if used is None else totals.buffer_used + used,
            ),
            waits=so_far.waits and timed.waits and so_far.waits.plus(timed.waits),
        )

    def stretch(number: Array, carry: tuple[_Timing, Array]) -> tuple[_Timing, Array]:
        checkpoints = _copy_floor(problem, carry[0].floor, 0, carry[1], number)
        # The first position seems to depend on the checkpoint, so that this is written first.
        first = number * gap + (read(MachineRow, checkpoints, 0).free < 0)
        return loop(first, jnp.minimum(first + gap, count), one, carry[0]), checkpoints

    def one_pass(carry: tuple[Timetable, Array]) -> tuple[tuple[Timetable, Array], fab.Waits]:
        (table, floor), zero = carry, jnp.float32(0)
        start = _Timing(
            entries=table.entries,
            places=table.places,
            floor=_copy_floor(problem, problem.floor, 0, floor, 0),
            cost=zero,
            running_cost=zero,
            totals=Totals._make(zero for _ in Totals._fields),
            waits=fab.Waits.none() if problem.fab else None,
        )
        end, checkpoints = loop(0, lax.div(count + gap - 1, gap), stretch, (start, table.checkpoints))
        entries = store(Entry, end.entries, count, cost=end.cost, running_cost=end.running_cost)
        table = table._replace(entries=entries, places=end.places, checkpoints=checkpoints)
        cost = end.cost + _waiting_cost(weights, end.waits) if end.waits else end.cost
        return (table._replace(cost=cost, totals=end.totals), end.floor), end.waits or fab.Waits.none()

    if problem.fab:
        return fab.passes(one_pass, (table, fab.without_holds(problem, floor)))[0]
    return one_pass((table, floor))[0]


def _linked(problem: Problem, weights: CostWeights, table: Timetable, floor: Array) -> Timetable:
    """Go backwards to find each job's successor and latest minute."""
    count, target = problem.job_count, weights.target.astype(jnp.int32)
    dated = weights.near + weights.tardiness > 0
    spared = (weights.buffer > 0) * problem.shop.buffer if problem.shop else 0

    def open_machine(machine: Array, places: Array) -> Array:
        first, last = read(MachineRow, problem.floor, machine), read(MachineRow, floor, machine).last
        cells = dict.fromkeys(("option", "slot", "conversion", "begin", "after", "latest", "reach"), 0)
        own = {"machine": machine, "held": first.held, "end": first.free, "before": last}
        if problem.extended:
            own["end"] = open_before(
                problem.extended.calendars, get(problem.extended.calendar, machine), first.free
            )
        return store(Placed, places, problem.opening(machine), position=-1, sequel=-1, **cells, **own)

    def link(i: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        places, critical, critical_count = carry
        number = table.entry(count - 1 - i).job
        job, own = problem.job(number), read(Placed, places, number)
        after, downstream = read(Placed, places, own.after), read(Placed, places, job.downstream)
        due = job.due - (job.due < NEVER) * spared if problem.shop else job.due
        due = jnp.minimum(jnp.where(dated, due, NEVER), target)
        if problem.extended:
            cells = _extended_limits(problem, table, places, number, due)
        else:
            end = jnp.minimum(jnp.where(job.downstream > 0, downstream.latest, due), after.latest)
            cells = {
                "latest": end - (own.end - own.begin),
                "reach": downstream.position * (job.downstream > 0),
            }
        reach = jnp.maximum(after.position * (own.after > 0), cells["reach"])
        cells["reach"] = jnp.where(job.pool > 0, count, reach)
        cells["sequel"] = jnp.where(
            (problem.job(own.after).setup == job.setup) & (job.pool == TWINS), after.position, -1
        )
        behind = (own.begin > cells["latest"]) | (own.upset > 0 if problem.extended else False)
        cells, before, behind = settled((cells, own.before, behind))
        places = store(Placed, store(Placed, places, number, **cells), before, after=number)
        return places, put(critical, critical_count, number), critical_count + behind

    def note_slack(position: Array, entries: Array) -> Array:
        own = read(Placed, places, read(Entry, entries, position).job)
        return store(Entry, entries, position, slack=settled(own.latest - own.begin))

    places = store(Placed, store(Placed, table.places, 0, position=count), 0, latest=NEVER)
    places = loop(0, problem.arrays.machine_count, open_machine, places)
    places, critical, critical_count = loop(0, count, link, (places, table.critical, jnp.int32(0)))
    entries = loop(0, count, note_slack, table.entries) if problem.extended else table.entries
    return table._replace(entries=entries, places=places, critical=critical, critical_count=critical_count)


def _extended_limits(
    problem: Problem, table: Timetable, places: Array, job: Array, due: Array
) -> dict[str, Array]:
    """The cells of a job's place that follow from the jobs which wait for it."""
    own, more, calendars = read(Placed, places, job), problem.extended_job(job), problem.more.calendars
    option, entry = problem.extended_option(job, problem.number(own.option)), table.entry(own.position)

    def successor(other: Array, so_far: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        place, (finish, follower, reach) = read(Placed, places, other), so_far
        follower = jnp.where(place.position < read(Placed, places, follower).position, other, follower)
        return jnp.minimum(finish, place.needed), follower, jnp.maximum(reach, place.position)

    # Those that wait for a resource are not known, but near.
    number, needs = problem.number(own.option), option.needs > 0
    if problem.shop:
        needs |= read(CrewRow, problem.shop.crews, problem.shop_option(job, number).crews).need_count > 0
    reach = jnp.where(needs, own.position + 2 * problem.breadth, 0)
    finish, follower, reach = problem.over(more.successors, successor, (due, jnp.int32(0), reach))
    deadline, length, kept = problem.latest_end(job, number, finish), own.end - own.begin, more.kept > 0
    # What limits an unattended job, or one that keeps its times, is its start.
    by_start = kept | (option.when_closed == RUN)
    start = jnp.where(kept, more.start, deadline - (entry.end - entry.start))
    latest = open_before(calendars, option.calendar, jnp.where(by_start, start + 1, deadline))
    latest -= jnp.where(by_start, 1 + own.conversion, length)
    after = read(Placed, places, own.after).latest - jnp.where(entry.batch_stop > own.position + 1, 0, length)
    latest = jnp.maximum(jnp.where(kept, latest, jnp.minimum(latest, after)), -NEVER // 2)
    needed = open_minute(calendars, option.calendar, latest + problem.more.ahead * own.conversion)
    return {"latest": latest, "reach": reach, "needed": needed, "deadline": deadline, "follower": follower}

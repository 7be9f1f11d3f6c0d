"""A schedule as one sequence of all jobs, each with its machine: time a change to it, and adopt one.

A machine runs its jobs in the order of the sequence, and stands idle if the next has not arrived. A trial
starts from the last checkpoint before the change, and stops as soon as it cannot come in under its limit.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.planning.search.local.floor import SOONEST, Timed, time_job
from jaxfab.planning.search.local.problem import FLOOR_BLOCK, FLOOR_WIDTH, TINY, TWINS, MachineRow, Problem
from jaxfab.sim.arrays import NEVER
from jaxfab.sim.floor.timing import lateness
from jaxfab.xla.records import as_float, blank, bundled, read, settled, store
from jaxfab.xla.scalar import Index, loop, put

CHECKPOINTS = 16
LEAST_GAP = 4  # jobs between two


class Prices(NamedTuple):
    """What the search steers by, in minutes. Lateness counts by a lot's importance."""

    late: Array  # () of a late lot
    near: Array  # () of each minute late, up to `nearness` minutes
    nearness: Array  # ()
    tardiness: Array  # () of every minute late
    overrun: Array  # () of each minute that a lot finishes after `target`
    target: Array  # () minute
    busy: Array  # () of a machine's minute
    conversion: Array  # () of one
    stuck: Array  # () of a job that can never run
    delay: Array  # () the least that a minute past a due time or the target costs, within `nearness`


class Entry(NamedTuple):
    job: Array
    option: Array
    begin: Array
    end: Array
    machine: Array
    cost: Array  # float, of all entries before it
    running_cost: Array  # float, the part of that which does not depend on time


class DraftEntry(NamedTuple):
    job: Array
    option: Array
    begin: Array


class Placed(NamedTuple):
    """Where a job stands. Row 0 stands after every machine's last job."""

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


class Totals(NamedTuple):
    stuck: Array  # () jobs
    late: Array  # () lots, by importance
    tardiness: Array  # () by importance
    makespan: Array  # ()
    conversions: Array  # ()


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
        places=blank(Placed, rows + len(problem.arrays.first_tool)),
        checkpoints=jnp.zeros((CHECKPOINTS * len(problem.floor), FLOOR_WIDTH), jnp.int32),
        critical=jnp.zeros(rows, jnp.int32),
        critical_count=jnp.int32(0),
        cost=zero,
        totals=Totals(stuck=zero, late=zero, tardiness=zero, makespan=zero, conversions=zero),
    )


class _Trial(NamedTuple):
    entries: Array
    floor: Array
    position: Array  # ()
    cost: Array  # ()
    hope: Array  # () position up to which a job may still end sooner than it did
    open: Array  # () whether the cost can still come in under the limit


def try_draft(
    problem: Problem, prices: Prices, table: Timetable, draft: Draft, limit: Array, pool: Array
) -> tuple[Draft, Array, Array]:
    """The draft with its times, whether it costs `limit` at most, and how many jobs were timed to tell.

    From the change on, jobs whose machines are as alike as `pool` take the one that is done soonest.
    """
    count, gap = problem.job_count, _gap(problem)
    checkpoint = lax.div(draft.first, gap)
    first = checkpoint * gap
    unchanged = jnp.where(count > TINY, draft.unchanged, count + 1)
    whole = table.entry(count)
    given = bundled((prices, limit, as_float(whole.cost), as_float(whole.running_cost)))
    window = bundled((draft.first, draft.stop, unchanged, pool))

    def one(trial: _Trial) -> _Trial:
        (prices, limit, whole_cost, running_cost), (first, stop, unchanged, pool) = given(), window()
        position = trial.position
        old, new = table.entry(position), read(DraftEntry, trial.entries, position)
        changed = (position >= first) & (position < stop)
        job, option = jnp.where(changed, new.job, old.job), jnp.where(changed, new.option, old.option)
        if not problem.rules.plain:
            option = jnp.where((problem.job(job).pool >= pool) & (position >= first), SOONEST, option)
        floor, timed = time_job(
            problem, trial.floor, job, option, lambda last: table.place(last).sequel >= position
        )
        cost = trial.cost + _running_cost(prices, timed) + _finishing_cost(problem, prices, timed)

        was = table.place(timed.job)
        hope = jnp.where(timed.end < was.end, jnp.maximum(trial.hope, was.reach), trial.hope)
        delay = jnp.minimum(jnp.maximum(timed.begin - was.latest, 0), prices.nearness)
        delayed = trial.cost + running_cost - as_float(old.running_cost) + prices.delay * delay
        no_sooner = cost - as_float(table.entry(position + 1).cost) + whole_cost
        lost = ((position >= unchanged) & (delayed > limit)) | ((position >= hope) & (no_sooner > limit))
        return _Trial(
            entries=store(
                DraftEntry, trial.entries, position, job=timed.job, option=timed.option, begin=timed.begin
            ),
            floor=floor,
            position=position + 1,
            cost=cost,
            hope=hope,
            open=(cost <= limit) & ~lost & ~timed.early,
        )

    start = _Trial(
        entries=draft.entries,
        floor=_copy_floor(problem, table.checkpoints, checkpoint, draft.floor, 0),
        position=first,
        cost=as_float(table.entry(first).cost),
        hope=unchanged - 1,
        open=draft.stop > draft.first,
    )
    end = lax.while_loop(lambda trial: trial.open & (trial.position < count), one, start)
    return draft._replace(entries=end.entries, floor=end.floor), end.open, end.position - first


def adopt(problem: Problem, prices: Prices, table: Timetable, draft: Draft) -> tuple[Timetable, Draft]:
    """The timetable of a draft that was timed to its end."""
    table = table._replace(entries=_sorted(problem, table.entries, draft))
    table, floor = _timed(problem, prices, table, draft.floor)
    return _linked(problem, prices, table, floor), draft._replace(floor=floor)


def _running_cost(prices: Prices, timed: Timed) -> Array:
    cost = prices.busy * (timed.end - timed.begin) + jnp.where(timed.conversion > 0, prices.conversion, 0)
    return cost + jnp.where(timed.stuck, prices.stuck, 0)


def _finishing_cost(problem: Problem, prices: Prices, timed: Timed) -> Array:
    job = problem.job(timed.job)
    late = lateness(timed.end, job.due)
    cost = jnp.where(late > 0, prices.late, 0) + prices.tardiness * late
    cost += prices.near * jnp.minimum(late, prices.nearness)
    overrun = jnp.where(job.downstream == 0, lateness(timed.end.astype(jnp.float32), prices.target), 0)
    return as_float(job.importance) * cost + prices.overrun * overrun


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
        begin = jnp.where(problem.job_count > TINY, new.begin, NEVER)

        def make_room(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            other = read(Entry, carry[0], carry[1] - 1)
            job, option, begin = settled((other.job, other.option, other.begin))
            return store(Entry, carry[0], carry[1], job=job, option=option, begin=begin), carry[1] - 1

        entries, position = lax.while_loop(
            lambda carry: (carry[1] > 0) & (read(Entry, carry[0], carry[1] - 1).begin > begin),
            make_room,
            (entries, position),
        )
        return store(Entry, entries, position, job=new.job, option=new.option, begin=new.begin)

    return loop(draft.first, problem.job_count, insert, entries)


class _Timing(NamedTuple):
    entries: Array
    places: Array
    floor: Array
    cost: Array  # ()
    running_cost: Array  # ()
    totals: Totals


def _timed(problem: Problem, prices: Prices, table: Timetable, floor: Array) -> tuple[Timetable, Array]:
    """Time the whole sequence, and note its checkpoints, costs and totals."""
    count, gap = problem.job_count, _gap(problem)

    def one(position: Array, so_far: _Timing) -> _Timing:
        entry = read(Entry, so_far.entries, position)
        floor, timed = time_job(problem, so_far.floor, entry.job, entry.option)
        job, option, totals = problem.job(timed.job), problem.option(timed.job, timed.option), so_far.totals
        late, running_cost = lateness(timed.end, job.due), _running_cost(prices, timed)
        both = {"option": timed.option, "machine": timed.machine, "begin": timed.begin, "end": timed.end}
        costs = {"cost": so_far.cost, "running_cost": so_far.running_cost}
        own = {
            "held": option.held,
            "slot": option.slot,
            "conversion": timed.conversion,
            "before": timed.before,
        }
        return _Timing(
            entries=store(Entry, so_far.entries, position, job=timed.job, **both, **costs),
            places=store(Placed, so_far.places, timed.job, position=position, after=0, **both, **own),
            floor=floor,
            cost=so_far.cost + running_cost + _finishing_cost(problem, prices, timed),
            running_cost=so_far.running_cost + running_cost,
            totals=Totals(
                stuck=totals.stuck + (timed.stuck | timed.early),
                late=totals.late + jnp.where(late > 0, as_float(job.importance), 0),
                tardiness=totals.tardiness + as_float(job.importance) * late,
                makespan=jnp.maximum(totals.makespan, timed.end),
                conversions=totals.conversions + (timed.conversion > 0),
            ),
        )

    def stretch(number: Array, carry: tuple[_Timing, Array]) -> tuple[_Timing, Array]:
        checkpoints = _copy_floor(problem, carry[0].floor, 0, carry[1], number)
        # The first position seems to depend on the checkpoint, so that this is written first.
        first = number * gap + (read(MachineRow, checkpoints, 0).free < 0)
        return loop(first, jnp.minimum(first + gap, count), one, carry[0]), checkpoints

    zero = jnp.float32(0)
    start = _Timing(
        entries=table.entries,
        places=table.places,
        floor=_copy_floor(problem, problem.floor, 0, floor, 0),
        cost=zero,
        running_cost=zero,
        totals=Totals._make(zero for _ in Totals._fields),
    )
    end, checkpoints = loop(0, lax.div(count + gap - 1, gap), stretch, (start, table.checkpoints))
    entries = store(Entry, end.entries, count, cost=end.cost, running_cost=end.running_cost)
    table = table._replace(entries=entries, places=end.places, checkpoints=checkpoints)
    return table._replace(cost=end.cost, totals=end.totals), end.floor


def _linked(problem: Problem, prices: Prices, table: Timetable, floor: Array) -> Timetable:
    """Go backwards to find each job's successor and latest minute."""
    count, target = problem.job_count, prices.target.astype(jnp.int32)
    dated = prices.near + prices.tardiness > 0

    def open_machine(machine: Array, places: Array) -> Array:
        first, last = read(MachineRow, problem.floor, machine), read(MachineRow, floor, machine).last
        cells = dict.fromkeys(("option", "slot", "conversion", "begin", "after", "latest", "reach"), 0)
        own = {"machine": machine, "held": first.held, "end": first.free, "before": last}
        return store(Placed, places, problem.opening(machine), position=-1, sequel=-1, **cells, **own)

    def link(i: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        places, critical, critical_count = carry
        number = table.entry(count - 1 - i).job
        job, own = problem.job(number), read(Placed, places, number)
        after, downstream = read(Placed, places, own.after), read(Placed, places, job.downstream)
        end = jnp.where(
            job.downstream > 0, downstream.latest, jnp.minimum(jnp.where(dated, job.due, NEVER), target)
        )
        latest = jnp.minimum(end, after.latest) - (own.end - own.begin)
        reach = jnp.maximum(after.position * (own.after > 0), downstream.position * (job.downstream > 0))
        reach = jnp.where(job.pool > 0, count, reach)
        sequel = jnp.where(
            (problem.job(own.after).setup == job.setup) & (job.pool == TWINS), after.position, -1
        )
        cells = {"latest": latest, "reach": reach, "sequel": sequel}
        cells, before, behind = settled((cells, own.before, own.begin > latest))
        places = store(Placed, store(Placed, places, number, **cells), before, after=number)
        return places, put(critical, critical_count, number), critical_count + behind

    places = store(Placed, store(Placed, table.places, 0, position=count), 0, latest=NEVER)
    places = loop(0, problem.arrays.machine_count, open_machine, places)
    places, critical, critical_count = loop(0, count, link, (places, table.critical, jnp.int32(0)))
    return table._replace(places=places, critical=critical, critical_count=critical_count)

"""From a factory's arrays to a `Problem`, and between its sequences and the simulator's logs. NumPy only."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxfab.check.diagnosis import count_certain_overruns
from jaxfab.floor import maintenance, tools
from jaxfab.floor.arrays import BEYOND_PAPER, NEVER, RULES, FactoryArrays, LotArrays
from jaxfab.floor.hours import encode_calendars
from jaxfab.floor.numbering import Numbering
from jaxfab.floor.queues import ArrivalRow, QueueRow
from jaxfab.floor.roster import Roster
from jaxfab.floor.state import DispatchedJob
from jaxfab.model import NO_SETUP, Factory, Job, Lot, RouteStep, Step
from jaxfab.model.calendar import ALWAYS_OPEN
from jaxfab.model.rows import WHEN_CLOSED, JobKey
from jaxfab.search import fab, shop
from jaxfab.search.disruption import FREE, Prices
from jaxfab.search.history import Held
from jaxfab.search.incumbent import later_in_batch
from jaxfab.search.problem import (
    EAGER,
    FIXED,
    FLOOR_BLOCK,
    FLOOR_WIDTH,
    INTERCHANGEABLE,
    JOINS,
    PINNED,
    TINY,
    TWINS,
    Extended,
    ExtendedJob,
    ExtendedOption,
    Fab,
    JobRow,
    LotRow,
    MachineRow,
    Option,
    OutfitRow,
    Problem,
    Rules,
    SetupRow,
    Shop,
    ToolRow,
)
from jaxfab.search.timetable import Entry
from jaxfab.search.timing import BATCH_ROWS, HEAD_START
from jaxfab.sim.encoding import rules_of
from jaxfab.sim.rollout import log_columns
from jaxfab.xla import records
from jaxfab.xla.padding import on_host, padded, rounded

# The tables of an `Extended`, from a factory's rows and from what planning again must respect. NumPy only.


class Commitments(NamedTuple):
    """What earlier plans and the past leave to a search."""

    pinned: Mapping[JobKey, Job] = {}
    fixed: Mapping[JobKey, Job] = {}  # whose conversion and beginning may change
    previous: Mapping[JobKey, Job] | None = None  # in order of time, if it costs something to move them
    day: Callable[[int], tuple[int, int]] = lambda minute: (0, NEVER)  # the ends of the day of a minute
    promised: Collection[str] = ()  # lots that were on time
    held: Sequence[Held] = ()  # by jobs under way
    spent: Mapping[int, tuple[int, int]] = {}  # a machine's last shift with conversions, and their minutes
    past: fab.Past = fab.Past()


class ExtendedTables:
    """`lots` and `steps` are each job's, from job 1 on. `jobs` and `options` are the problem's columns."""

    def __init__(
        self,
        factory: Factory,
        lots: Sequence[Lot],
        steps: Sequence[Step],
        jobs: dict[str, np.ndarray],
        options: dict[str, np.ndarray],
        commitments: Commitments,
    ) -> None:
        self._factory, self._lots, self._steps, self.commitments = factory, lots, steps, commitments
        self._jobs, self._machines = jobs, options["machine"]
        self._loads, self._roster = options["load"], Roster(factory)
        self._calendar = [self._roster.calendars[calendar] for calendar in factory.calendars]
        self._kept: dict[int, Job] = {}
        self._lists = [0]
        self.jobs = {name: np.zeros(len(lots) + 1, int) for name in ExtendedJob._fields}
        self.options = {name: np.zeros(len(self._machines), int) for name in ExtendedOption._fields}
        self.waiting = np.zeros(len(lots) + 1, int)  # the lots for which each job waits
        self._add_successors()
        keys = ((lot.name, step.number) for lot, step in zip(lots, steps, strict=True))
        self.free = np.array(
            [False, *(x not in commitments.pinned and x not in commitments.fixed for x in keys)]
        )

    def extended(self, floor: list[list[int]], least: Array) -> tuple[Extended, Fab | None, Shop | None]:
        """It adds its rows to the floor. `least` is as in `Fab`."""
        factory = self._factory
        rows = self._add_resources(floor)
        self._add_options(rows)
        self._add_commitments()
        batch_row = len(floor)
        needs_row = batch_row + BATCH_ROWS + int(self.options["capacity"].max())
        floor += [[]] * (needs_row + len(factory.resources) - batch_row)
        more = staffed = None
        if shop.is_needed(factory):
            own = shop.ShopTables(factory, self._roster, rows, self._steps)
            staffed = own.shop(self._jobs["options"], self._machines, self._loads, self._kept)
        if fab.is_needed(factory):
            self.jobs["roams"][:] = 0
            tables = fab.FabTables(factory, self._lots, self._steps, floor, self._list)
            more = tables.fab(self._jobs, self._machines, self.free, least, self.commitments.past)
        return (
            Extended(
                calendars=encode_calendars(self._roster.calendars),
                jobs=records.on_host(ExtendedJob, rounded(len(self._lots), "jobs", True) + 1, self.jobs),
                options=records.on_host(
                    ExtendedOption, rounded(len(self._machines), "cells", True), self.options
                ),
                lists=padded(self._lists, rounded(len(self._lists), "cells", True)),
                calendar=padded(self._calendar, rounded(len(self._calendar), "machines", True)),
                batch_row=on_host(batch_row),
                needs_row=on_host(needs_row),
                ahead=on_host(factory.convert_ahead),
            ),
            more,
            staffed,
        )

    def _list(self, items: Sequence[int]) -> int:
        first = len(self._lists)
        self._lists += [*items, 0]
        return first if items else 0

    def _add_successors(self) -> None:
        firsts = {self._lots[job - 1].name: int(job) for job in np.unique(self._jobs["first"][1:])}
        followers = defaultdict(list)
        for first in firsts.values():
            for name in dict.fromkeys(self._lots[first - 1].after):
                followers[name].append(first)
                self.waiting[first] += 1
        self.successors: list[list[int]] = [[]] + [
            [job + 1] if self._jobs["downstream"][job] else followers[lot.name]
            for job, lot in enumerate(self._lots, 1)
        ]
        self.jobs["successors"][:] = [self._list(own) for own in self.successors]

    def _add_resources(self, floor: list[list[int]]) -> list[int]:
        """Each shift's row of the floor."""
        roster, rows, jobs = self._roster, [], Counter[int]()
        for step, count in Counter(self._steps).items() if roster.shifts else ():
            crews = {crew for machine in step.rows for crew in roster.crews(step, machine)}
            jobs.update(dict.fromkeys({row for crew in crews for row, _ in roster.needs(crew)}, count))
        held = defaultdict(list)
        for need, crew, until in self.commitments.held:
            for row in roster.shifts_of(need, crew):
                held[row].append((roster.shifts[row].hours.open_before(until), need.units))
        for row, shift in enumerate(roster.shifts):
            uses = [[-NEVER, sum(units for _, units in held[row])]]
            for until, units in sorted(held[row]):
                uses.append([until, uses[-1][1] - units])
            rows.append(len(floor))
            floor += [[shift.units, shift.whole_job, len(floor) + len(uses)], *uses, *[[]] * (2 * jobs[row])]
        return rows

    def _add_options(self, shift_rows: Sequence[int]) -> None:
        factory, roster, batches = self._factory, self._roster, dict[object, int]()
        pools, people = factory.staffing.pools, factory.staffing.people
        plain = {
            x.resource: row
            for x, row in zip(roster.shifts, shift_rows, strict=True)
            if x.resource not in people
        }
        setters = {name for name in plain if pools[name].during == "conversion"}
        # A conversion that is done early may leave a setter, or room under the limit, to another.
        limited = factory.conversion_limit is not None
        lists: dict[tuple[str, ...], int] = {}

        def cells(row: RouteStep, machine: int) -> dict[str, int]:
            capacity, needs = factory.machines[machine].capacity, tuple(row.needs)
            if needs not in lists:
                lists[needs] = self._list([plain[name] for name in needs if name in plain])
            kind = row.batch_name, shop.people_of(factory, row, machine)
            return {
                "calendar": self._calendar[machine],
                "capacity": min(capacity, len(self._lots), row.max_batch or capacity),
                "batch": batches.setdefault(kind, len(batches) + 1) if capacity > 1 else 0,
                "when_closed": WHEN_CLOSED.index(row.when_closed),
                "lag": factory.least_lag(row),
                "needs": lists[needs],
            }

        by_step = defaultdict(list)
        for job, step in enumerate(self._steps, 1):
            by_step[step].append(job)
        for step, own in by_step.items():
            places = self._jobs["options"][own][:, None] + np.arange(len(step.rows))
            rows = [cells(step.rows[machine], machine) for machine in self._machines[places[0]].tolist()]
            for name, column in self.options.items():
                column[places] = [row[name] for row in rows]
            crews = {roster.crews(step, machine) for machine in step.rows}
            self.jobs["roams"][own] = len(crews) == 1 and all(x == rows[0] and not x["batch"] for x in rows)
            early = limited or any(setters.intersection(row.needs) for row in step.rows.values())
            early &= not any(need.resource in people for own in crews for crew in own for need in crew.needs)
            self.jobs["head_start"][own] = HEAD_START * (factory.convert_ahead and early)

    def _add_commitments(self) -> None:
        factory, given, columns = self._factory, self.commitments, self.jobs
        columns["option"][:] = -1
        if not (given.pinned or given.fixed or given.previous):
            return
        machines = factory.machine_rows
        ranks = {key: rank for rank, key in enumerate(given.previous or (), 1)}
        batches = defaultdict(list)
        for job, (lot, step) in enumerate(zip(self._lots, self._steps, strict=True), 1):
            key = lot.name, step.number
            kept = given.pinned.get(key) or given.fixed.get(key)
            had = kept or (given.previous or {}).get(key)
            cells: dict[str, int] = {"new": given.previous is not None and not had}
            cells["promised"] = lot.name in given.promised and not self._jobs["downstream"][job]
            if had:
                first = self._jobs["options"][job]
                option = self._machines[first : first + len(step.rows)].tolist().index(machines[had.machine])
                cells |= {"option": option, "roams": 0, **self._times(had, key, bool(kept))}
                cells["rank"] = 0 if kept else ranks[key]
            if kept:
                self._kept[job] = kept
                batches[machines[kept.machine], kept.start, kept.end].append(job)
            for name, cell in cells.items():
                columns[name][job] = cell
        for (machine, start, end), own in batches.items():
            unattended = all(self._steps[job - 1].rows[machine].when_closed == "run" for job in own)
            calendar = ALWAYS_OPEN if unattended else factory.staffing.crew_of(self._kept[own[0]]).hours
            columns["minutes"][own] = calendar.open_between(start, end)

    def _times(self, job: Job, key: JobKey, kept: bool) -> dict[str, int]:
        if not kept:
            start, end = self.commitments.day(job.start)
            return {"begin": min(job.begin, start), "start": start, "end": end}
        cells = {"kept": FIXED, "start": job.start, "end": job.end}
        if key in self.commitments.pinned:
            cells |= {
                "kept": PINNED,
                "begin": job.begin,
                "head_start": self._factory.convert_ahead * NEVER // 2,
            }
        return cells


# Move conversions that were timed early, to be out of others' way, as close to their starts as can be.


def postponed(
    factory: Factory,
    log: np.ndarray,
    movable: np.ndarray,
    held: Sequence[Held],
    spent: Mapping[int, tuple[int, int]],
) -> np.ndarray:
    """`movable` tells of each job of the log whether it may. The last two are as in `Commitments`."""
    jobs = log_columns(log)
    leaders = np.flatnonzero(~later_in_batch(jobs))
    batches = np.split(np.arange(len(jobs.lot)), leaders[1:])
    begins, starts, machines, conversions = (
        np.asarray(x)[leaders] for x in (jobs.begin, jobs.start, jobs.machine, jobs.conversion)
    )
    steps = [[factory.steps[s - 1] for s in jobs.step[batch]] for batch in batches]
    staffing, numbers = factory.staffing, np.asarray(jobs.crew)[leaders]
    crews = [staffing.crews(own[0].rows[m], m)[k] for own, m, k in zip(steps, machines, numbers, strict=True)]
    calendars = [crew.conversion_hours for crew in crews]
    ends = np.array(
        [c.advance(int(b), int(n)) for c, b, n in zip(calendars, begins, conversions, strict=True)]
    )
    needs = [{x for step in own for x in step.rows[m].needs} for own, m in zip(steps, machines, strict=True)]
    setters = {
        x: (conversions > 0) & [x.name in own for own in needs]
        for x in staffing.pools.values()
        if x.during == "conversion" and x.name not in staffing.people
    }
    tooled = {step.setup for step in factory.steps if step.tools is not None} - {NO_SETUP}
    limit, shift = factory.conversion_limit, factory.shift_minutes

    def before(batch: int, minute: int) -> int:
        """The last beginning from which its conversion is done by then."""
        count = calendars[batch].open_before(int(minute)) - int(conversions[batch])
        return calendars[batch].advance(0, count + 1) - 1

    def allowed(batch: int, begin: int, end: int) -> bool:
        others = np.arange(len(batches)) != batch
        for setter, users in setters.items():
            busy = (others & users & (begins < end) & (ends > begin)).sum()
            busy += sum(x.until > begin for x in held if x.need.resource == setter.name)
            if users[batch] and busy >= setter.most:
                return False
        machine = int(machines[batch])
        last, used = spent.get(machine, (0, factory.machines[machine].converted))
        used = (
            used * (last == begin // shift)
            + conversions[others & (machines == machine) & (begins // shift == begin // shift)].sum()
        )
        return limit is None or used + conversions[batch] <= limit

    for batch in reversed(range(len(batches))):
        latest = before(batch, starts[batch])
        staffed = any(need.resource in staffing.people for need in crews[batch].needs)
        if latest <= begins[batch] or staffed or not movable[batches[batch]].all():
            continue
        # Who takes whose tool depends on the order of beginnings.
        earlier = (
            steps[other][0].setup for other in np.flatnonzero(machines[:batch] == machines[batch])[::-1]
        )
        old = next(
            (setup for setup in earlier if setup != NO_SETUP), factory.starting_setups[machines[batch]]
        )
        if tooled & {old, steps[batch][0].setup}:
            continue
        if factory.queue_order == "arrival":  # the lots behind must not start before it begins
            behind = np.isin(jobs.step, jobs.step[batches[batch]]) & (jobs.start >= begins[batch])
            latest = min(
                latest,
                before(
                    batch, calendars[batch].advance(int(jobs.start[behind].min()), int(conversions[batch]))
                ),
            )
        tries = {
            latest,
            latest // shift * shift - 1,
            *(before(batch, x) for x in begins[(begins > begins[batch]) & (begins < starts[batch])]),
        }
        for begin in sorted((x for x in tries if begins[batch] < x <= latest), reverse=True):
            end = calendars[batch].advance(begin, int(conversions[batch]))
            if calendars[batch].next_open(begin) == begin and allowed(batch, begin, end):
                begins[batch], ends[batch] = begin, end
                break
    column = on_host(np.repeat(begins, [len(batch) for batch in batches]))
    table, order = np.stack(jobs._replace(begin=column), axis=1), np.argsort(column, kind="stable")
    return np.concatenate([table[order].astype(np.int32), log[len(table) :]])


LEAST_FLOOR_ROWS = 8192
MOST_PACE = 8
# As `Problem.ranking` counts them.
FIGURES = (
    "weighted_late",
    "weighted_tardiness",
    "makespan",
    "conversions",
    "disruption",
    "overruns",
    "cycle_time",
    "buffer_used",
)


class EncodedBook:
    def __init__(
        self,
        factory: Factory,
        orders: Sequence[Lot],
        arrays: FactoryArrays,
        book: LotArrays,
        ranking: Sequence[str],
        commitments: Commitments | None = None,
        prices: Prices = FREE,
    ) -> None:
        """`arrays` and `book` are those of `factory` and `orders`."""
        self._factory = factory
        self._arrays = arrays = jax.tree.map(np.asarray, arrays)
        numbering = Numbering(factory, bucketed=True)
        self._tools, self._windows = tools.encode(numbering), maintenance.encode(numbering)
        self._book = book = jax.tree.map(np.asarray, book)
        lots = np.flatnonzero(book.step)
        lots = lots[np.lexsort((book.row[lots], book.due[lots]))]
        lengths = np.asarray(arrays.steps.to_go[book.step[lots]])
        firsts = np.cumsum(lengths) - lengths + 1
        self.count, self.lot_count = int(lengths.sum()), len(lots)
        self.certain_overruns = count_certain_overruns(factory, orders)
        # Each of these has a row for every job, and row 0.
        numbers = np.arange(self.count + 1)
        self._first, self._lot = (np.r_[0, np.repeat(x, lengths)] for x in (firsts, lots))
        last = np.r_[0, np.repeat(firsts + lengths - 1, lengths)]
        self._step = np.asarray(book.step[self._lot]) + numbers - self._first

        importance = np.asarray(book.importance, float)
        self.mean_importance = float(importance[lots].mean()) or 1.0
        counts = (numbers == last) & (importance[self._lot] > 0)
        jobs = {
            "upstream": np.where(numbers > self._first, numbers - 1, 0),
            "downstream": np.where(numbers < last, numbers + 1, 0),
            "due": np.where(counts, book.due[self._lot], NEVER),
            "importance": importance[self._lot] / self.mean_importance,
            "first": self._first,
            "last": last,
            "release": np.asarray(book.release[self._lot]),
            "setup": np.asarray(arrays.steps.setup[self._step]),
        }
        self.least_importance = float(jobs["importance"][jobs["due"] < NEVER].min(initial=1))
        options, self._choices = self._add_options(jobs)
        self.steady = commitments is not None and commitments.previous is not None
        self.lots = [orders[row] for row in np.asarray(book.row)[self._lot[1:]].tolist()]  # from job 1 on
        self.steps = [factory.steps[row - 1] for row in self._step[1:].tolist()]
        self.tables = tables = None
        self.has_buffer = factory.buffer_minutes > 0
        if (
            commitments
            or rules_of(factory, orders) & BEYOND_PAPER
            or fab.is_needed(factory)
            or self.has_buffer
        ):
            commitments = commitments or Commitments()
            self.tables = tables = ExtendedTables(factory, self.lots, self.steps, jobs, options, commitments)
        rows = self._add_floor(jobs, factory.queue_order == "arrival")
        least = arrays.campaigns.least if arrays.campaigns else on_host(np.zeros_like(arrays.conversions))
        extended, more, staffed = tables.extended(rows, least) if tables else (None, None, None)
        spare = int(more.first_hold + more.hold_count) if more else len(rows)
        floor = np.array([cells + [0] * (FLOOR_WIDTH - len(cells)) for cells in rows])
        self.has_batches = bool(tables and tables.options["batch"].any())
        self.pace = min(float(arrays.pace), MOST_PACE)  # minutes that pass in an open one
        if tables:
            jobs["pool"] *= tables.jobs["roams"]
        self.converts, self.has_routes = bool(arrays.conversions.any()), bool(jobs["upstream"].any())
        self.has_campaigns = self.converts and len(set(jobs["setup"][1:])) < self.count
        self.dated = bool((jobs["due"] < NEVER).any())
        limited = self.converts and arrays.conversion_limit < NEVER // 2
        if not self.converts:
            jobs["pool"][jobs["pool"] == TWINS] = 0
        self.pooled = bool(jobs["pool"].any())
        special = jobs["queue"] + jobs["tools"] + jobs["pool"]
        plain = not (extended or limited or self._windows.window_count.any() or special.any())
        rules = (
            extended
            or self.converts
            or self._windows.window_count.any()
            or (jobs["queue"] + jobs["tools"]).any()
        )
        self.job_shop = self.has_routes and not rules  # only routes and machines hold its jobs up
        self.jobs, self.options = jobs, options
        prices = prices._replace(
            late=prices.late / self.mean_importance, minutes=prices.minutes / self.mean_importance
        )
        self.problem = Problem(
            # Its own tables hold the other rules, so that few programs serve all factories.
            arrays=arrays._replace(**dict.fromkeys(RULES) | {"windows": self._windows}, actions=arrays.slots),
            rules=Rules(plain=plain),
            jobs=records.on_host(JobRow, rounded(self.count, "jobs", True) + 1, jobs),
            options=records.on_host(
                Option, rounded(len(options["slot"]), "cells", True), {x: options[x] for x in Option._fields}
            ),
            choices=padded(self._choices, rounded(len(self._choices), "cells", True)),
            floor=on_host(np.pad(floor, ((0, _floor_rows(spare) - len(floor)), (0, 0)))),
            ranking=on_host([FIGURES.index(figure) for figure in dict.fromkeys([*ranking, *FIGURES])]),
            prices=jax.tree.map(lambda x: on_host(x, np.float32), prices),
            job_count=on_host(self.count),
            floor_blocks=on_host(-(-len(floor) // FLOOR_BLOCK)),
            breadth=on_host(min(len(set(options["machine"])), len(lots))),
            extended=extended,
            fab=more,
            shop=staffed,
        )

    def sequence(self, log: np.ndarray) -> Array:
        """A log as a table of Entry. Jobs that it lacks come last, on their fastest machines."""
        logged = log_columns(log)
        jobs = self._numbers(logged)
        options = self.option_on(jobs, logged.machine)
        if self.has_batches:
            options += JOINS * later_in_batch(logged)
        missing = np.setdiff1d(np.arange(1, self.count + 1), jobs)
        return self.sequence_of(np.r_[jobs, missing], np.r_[options, np.zeros_like(missing)])

    def _numbers(self, logged: DispatchedJob) -> np.ndarray:
        first = np.zeros(len(self._book.step), int)
        first[self._lot] = self._first
        return np.asarray(first[logged.lot] + logged.step - self._book.step[logged.lot])

    def eager(self, sequence: Array) -> Array:
        """The same sequence, in which no job waits for its day of the previous plan."""
        entries = self.entries(sequence)
        return self.sequence_of(np.asarray(entries.job), np.asarray(entries.option) | EAGER)

    def postponed(self, log: np.ndarray) -> np.ndarray:
        """The log with each conversion as late as it can be."""
        # A least batch or campaign may depend on when another job begins.
        counts = self._arrays.batch_sizes or self._arrays.campaigns
        if not self.tables or not self.tables.jobs["head_start"].any() or counts:
            return log
        given, kept = self.tables.commitments, self.tables.jobs["kept"][self._numbers(log_columns(log))]
        return postponed(self._factory, log, kept != PINNED, given.held, given.spent)

    def sequence_of(self, jobs: np.ndarray, options: np.ndarray) -> Array:
        return records.on_host(Entry, len(self.problem.jobs), {"job": jobs, "option": options})

    def option_on(self, jobs: np.ndarray, machines: np.ndarray | Array) -> np.ndarray:
        return np.asarray(self._choices[self.jobs["choices"][jobs] + machines])

    def entries(self, sequence: Array) -> Entry:
        """A timed sequence's columns."""
        entries = records.columns_of(Entry, on_host(np.asarray(sequence)[: self.count]))
        if self.tables:
            return entries
        return entries._replace(start=entries.begin + entries.conversion, finish=entries.end)

    def log(self, sequence: Array, rows: int) -> np.ndarray:
        """The log of a timed sequence. Jobs that begin in one minute keep its order."""
        entries = self.entries(sequence)
        jobs = DispatchedJob(
            lot=on_host(self._lot[entries.job]),
            step=on_host(self._step[entries.job]),
            machine=entries.machine,
            conversion=entries.conversion,
            start=entries.start,
            end=entries.end,
            begin=entries.begin,
            ready=entries.finish,
            crew=entries.crew,
        )
        log = np.stack(jobs, axis=1).astype(np.int32)[np.argsort(entries.begin, kind="stable")]
        return np.pad(log, ((0, rows - self.count), (0, 0)))

    def _add_options(self, jobs: dict[str, np.ndarray]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Option's columns and loads, and the table of choices. A step's jobs number their options alike."""
        arrays, machine_count = self._arrays, int(self._arrays.machine_count)
        for name in ("options", "option_count", "choices", "pool"):
            jobs[name] = np.zeros(self.count + 1, int)
        parts: dict[str, list[np.ndarray]] = {name: [] for name in (*Option._fields, "load")}
        groups: dict[tuple[int, ...], int] = {}
        unlike = np.asarray(self._windows.window_count) > 0  # machines that are not as good as their twins
        served: list[set[frozenset[int]]] = [set() for _ in range(machine_count)]
        total = 0
        for step in np.unique(self._step[1:]):
            own = np.flatnonzero(self._step == step)
            places = arrays.steps.eligible[step] + np.arange(arrays.steps.eligible_count[step])
            machines, slots = arrays.eligible.machine[places], arrays.eligible.slot[places]
            rows = arrays.machines.first_qualification[machines] + slots
            blocks = self._book.block[self._lot[own]]
            cells = blocks[:, None] + arrays.qualifications.column[rows]
            minutes, loads = (
                np.asarray(arrays.times.minutes[cells]),
                arrays.loads.share[cells] if arrays.loads else 0,
            )
            order = np.argsort(minutes.sum(axis=0), kind="stable")
            held = arrays.qualifications.conversions[rows]
            columns = {"machine": machines, "minutes": minutes, "slot": slots, "held": held, "load": loads}
            for name, column in columns.items():
                parts[name].append(np.broadcast_to(column, minutes.shape)[:, order].ravel())
            jobs["options"][own] = total + len(order) * np.arange(len(own))
            jobs["option_count"][own] = len(order)
            jobs["choices"][own] = machine_count * groups.setdefault(tuple(machines[order]), len(groups))
            total += minutes.size
            unlike[machines] |= bool(np.ptp(minutes, axis=1).any() or self._tools.tool_count[step])
            if len(order) > 1 and self.count > TINY and not np.ptp(minutes, axis=1).any():
                jobs["pool"][own] = TWINS
            members = frozenset(machines)
            for machine in machines:
                served[machine].add(members)
        choices = np.full((len(groups), machine_count), -1)
        for group, row in groups.items():
            choices[row, group] = np.arange(len(group))
            twins = (jobs["choices"] == row * machine_count) & (jobs["pool"] == TWINS)
            if twins.any() and not any(unlike[m] or len(served[m]) > 1 or self._converts(m) for m in group):
                jobs["pool"][twins] = INTERCHANGEABLE
        return {name: np.concatenate(part) for name, part in parts.items()}, choices.ravel()

    def _converts(self, machine: int) -> bool:
        arrays = self._arrays
        first, count = (
            arrays.machines.first_qualification[machine],
            arrays.machines.qualification_count[machine],
        )
        held = np.unique(arrays.qualifications.conversions[first : first + count + 2])
        return bool(arrays.conversions[held[:, None] + np.arange(count)].any())

    def _add_floor(self, jobs: dict[str, np.ndarray], in_order: bool) -> list[list[int]]:
        """The floor before the first job. Each job is told its rows."""
        arrays, machine_count = self._arrays, int(self._arrays.machine_count)
        rows: list[list[int]] = [[] for _ in range(2 * machine_count)]

        def row(kind: type[tuple[Array, ...]], **cells: int | Array) -> list[int]:
            return [int(cells[name]) for name in kind.__annotations__]

        rows.append([])  # the spare row
        tables = self.tables
        waiting = tables.waiting if tables else np.zeros(self.count + 1, int)
        spent = tables.commitments.spent if tables else {}
        for name in ("lot", "queue", "tools", "tool_count"):
            jobs[name] = np.zeros(self.count + 1, int)
        for first in np.unique(self._first[1:]):
            jobs["lot"][first : jobs["last"][first] + 1] = len(rows)
            rows.append(
                row(LotRow, ready=jobs["release"][first], job=first, waiting=int(waiting[first]), gate=0)
            )

        holders = {int(tool): machine for machine, tool in enumerate(self._tools.of_machine) if tool >= 0}
        outfits: dict[int, tuple[int, int]] = {}
        setups: dict[int, int] = {}
        for step in np.unique(self._step[1:]):
            own = np.flatnonzero(self._step == step)
            if count := int(self._tools.tool_count[step]):
                first = int(self._tools.first[step])
                if first not in setups:
                    setups[first] = len(rows)
                    rows.append(row(SetupRow, clock=0))
                    for tool in range(first, first + count):
                        outfits[holders.get(tool, -1)] = len(rows), setups[first]
                        rows.append(row(ToolRow, holder=holders.get(tool, -1)))
                jobs["tools"][own], jobs["tool_count"][own] = setups[first], count
            own = own[tables.free[own]] if tables else own
            if in_order and len(own) > 1:
                jobs["queue"][own], head = len(rows), len(rows) + 2
                free = own[jobs["upstream"][own] + waiting[own] == 0]
                released = sorted((int(jobs["release"][job]), int(job)) for job in free)
                rows.append(row(QueueRow, clock=0, head=head, tail=head + len(released)))
                rows += [row(ArrivalRow, minute=minute, job=job) for minute, job in [(-NEVER, 0), *released]]
                rows += [[]] * (len(own) - len(released))

        machines = arrays.machines
        for m in range(machine_count):
            starting = machines.first_qualification[m] + machines.qualification_count[m] + 1
            held, (tool, setup) = arrays.qualifications.conversions[starting], outfits.get(m, (0, 0))
            free, (shift, minutes) = max(machines.available[m], 0), spent.get(m, (0, machines.converted[m]))
            rows[m] = row(MachineRow, free=free, held=held, last=self.count + 1 + m, rank=0)
            rows[machine_count + m] = row(OutfitRow, tool=tool, tools=setup, shift=shift, spent=minutes)
        return rows


def _floor_rows(count: int) -> int:
    return max(LEAST_FLOOR_ROWS, 1 << (count - 1).bit_length())

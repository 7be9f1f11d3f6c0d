"""Search from given jobs, round those that must stay, and moving few of the others."""

from collections import defaultdict
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import cache, partial
from operator import attrgetter
from statistics import fmean
from typing import NamedTuple, cast

import numpy as np
from jax import Array

from jaxfab.check.checker import Bounds, Violation, check_schedule, rank
from jaxfab.check.kept import key_of, named
from jaxfab.common.errors import InputError
from jaxfab.floor.arrays import NEVER, LotArrays
from jaxfab.floor.state import DispatchedJob
from jaxfab.model import Factory, Job, Lot
from jaxfab.model.calendar import DAY
from jaxfab.model.rows import JobKey, parts_first
from jaxfab.search.disruption import FREE, Prices
from jaxfab.search.encoding import MOST_PACE, Commitments, EncodedBook
from jaxfab.search.fab import Past
from jaxfab.search.history import Remainder
from jaxfab.search.incumbent import ENDLESS, Incumbent, OutOfTime, Progress
from jaxfab.search.local import Search, default_effort
from jaxfab.search.problem import JOINS, PINNED, MachineRow
from jaxfab.sim.episodes import GivenBook
from jaxfab.sim.instance import given_book
from jaxfab.sim.rollout import log_rows, logged_jobs
from jaxfab.xla import records

# From given jobs to a sequence in which those that are kept have their times.

MOST_REPAIRS = 60


class FirstSequence:
    """Jobs are sorted by a minute each. Those that are not given, and hold up none that is, come last."""

    def __init__(self, factory: Factory, book: EncodedBook, given: Mapping[JobKey, Job]) -> None:
        self._book, self._ahead = book, factory.convert_ahead
        self._minutes = np.full(book.count + 1, np.inf)
        self._options = np.arange(book.count + 1) % np.maximum(book.jobs["option_count"], 1)
        self._ties = np.arange(book.count + 1.0) + len(given)
        self.before: dict[int, list[int]] = defaultdict(list)  # the jobs that each waits for
        for job, successors in enumerate(book.tables.successors if book.tables else ()):
            for successor in successors:
                self.before[successor].append(job)
        numbers = {
            (lot.name, step.number): i
            for i, (lot, step) in enumerate(zip(book.lots, book.steps, strict=True), 1)
        }
        batches: dict[tuple[str, int, int], int] = {}
        for tie, (key, had) in enumerate(given.items()):
            job, machine = numbers[key], factory.machine_rows[had.machine]
            leader = batches.setdefault((had.machine, had.start, had.end), job)
            joins = leader != job and factory.machines[machine].capacity > 1
            self._options[job] = book.option_on(np.array(job), np.array(machine)) + JOINS * joins
            self._minutes[job], self._ties[job] = had.start if self._ahead else had.begin, tie
            if joins:
                self._minutes[job], self._ties[job] = (
                    self._minutes[leader],
                    self._ties[leader] + tie / len(given),
                )
        self._given = np.isfinite(self._minutes)
        self._kept = book.tables.jobs["kept"] > 0 if book.tables else np.zeros_like(self._given)
        for job, earlier in list(self.before.items()):
            if self._kept[job] or (self._given[job] and not self._given[earlier].all()):
                self._pull_earlier_steps(job, self._minutes[job])

    @property
    def last(self) -> np.ndarray:
        """The jobs that have no place yet."""
        return np.flatnonzero(np.isinf(self._minutes))[1:]

    def sequence(self) -> Array:
        jobs = np.lexsort((self._ties[1:], self._minutes[1:])) + 1
        return self._book.sequence_of(jobs, self._options[jobs])

    def repaired(self, search: Search) -> Array:
        """The timed sequence in which the fewest jobs miss their times, or cannot run."""
        best = result = search.time(self.sequence())
        for repair in range(MOST_REPAIRS):
            if not best.totals.stuck or not self._repair(result.sequence, repair):
                break
            result = search.time(self.sequence())
            best = min(best, result, key=lambda result: float(result.totals.stuck))
        return best.sequence

    def missed(self, sequence: Array) -> np.ndarray:
        """The positions of the jobs that miss their times."""
        if not self._book.tables:
            return np.zeros(0, int)
        entries = self._book.entries(sequence)
        had = {name: column[entries.job] for name, column in self._book.tables.jobs.items()}
        differs = (entries.start != had["start"]) | (entries.end != had["end"])
        return np.flatnonzero(
            (had["kept"] > 0) & (differs | (had["kept"] == PINNED) & (entries.begin != had["begin"]))
        )

    def _repair(self, sequence: Array, repair: int) -> bool:
        """A kept job waits for its time wherever it stands. So what stands after it goes round it."""
        book, missed = self._book, self.missed(sequence)
        if not book.tables or not len(missed):
            return False
        entries = book.entries(sequence)
        jobs, ends, machines = (np.asarray(x) for x in (entries.job, entries.end, entries.machine))
        finish = np.zeros(book.count + 1, int)
        finish[jobs] = entries.finish
        for position in missed:
            job = int(jobs[position])
            delay = int(entries.start[position]) - book.tables.jobs["start"][job]
            begin = int(entries.begin[position])
            wanted = book.tables.jobs["start"][job] - int(entries.conversion[position]) * (not self._ahead)
            earlier = np.flatnonzero(machines[:position] == machines[position])
            earlier = earlier[np.flatnonzero(np.r_[True, self._kept[jobs[earlier]]])[-1] :]
            in_the_way = earlier[ends[earlier] > begin - delay] if delay > 0 else earlier[-1:]
            if late := [other for other in self.before[job] if finish[other] > wanted]:
                for other in (other for other in late if not self._kept[other]):
                    self._pull(other, self._minutes[other] - max(delay, 1) * 1.2**repair)
            elif len(in_the_way):
                self._pull(job, self._minutes[jobs[in_the_way[0]]] - 0.5)
            elif position == missed[0]:  # a tool or a resource is in use
                self._pull(job, self._minutes[job] - max(delay, 1) * 1.3**repair)
        self._keep_order()
        return True

    def _pull(self, job: int, minute: float) -> None:
        self._minutes[job] = min(self._minutes[job], minute)
        self._pull_earlier_steps(job, self._minutes[job])

    def _pull_earlier_steps(self, job: int, minute: float) -> None:
        book, stack = self._book, [(job, minute)]
        while stack:
            job, minute = stack.pop()
            for other in self.before[job]:
                latest = minute - book.options["minutes"][book.jobs["options"][other]] - 0.5
                if self._minutes[other] >= minute or (
                    latest < self._minutes[other] and not self._kept[other]
                ):
                    self._minutes[other] = latest
                    stack.append((other, latest))

    def _keep_order(self) -> None:
        """Of the kept jobs on each machine, and a batch's lots together."""
        assert self._book.tables
        book, starts, kept = self._book, self._book.tables.jobs["start"], np.flatnonzero(self._kept)
        machines = book.options["machine"][book.jobs["options"][kept] + self._options[kept] % JOINS]
        for machine in np.unique(machines):
            own = kept[machines == machine]
            _, batches = np.unique(starts[own], return_inverse=True)
            minutes = np.full(batches.max() + 1, np.inf)
            np.minimum.at(minutes, batches, self._minutes[own])
            for job, minute in zip(own, np.minimum.accumulate(minutes[::-1])[::-1][batches], strict=True):
                if minute < self._minutes[job]:
                    self._pull(job, minute)


# Put jobs that stand at the end of a sequence where their lots finish soonest.

GROUPS = 16  # of lots at most. The sequence is timed again after each
TIMED = 100_000  # jobs times groups at most
MANY = 2000  # jobs, from which only one way of inserting is tried
GAP, SLACK, FRONT = range(3)  # others may be put off: not at all, as far as they can afford, or at any cost


class _Place(NamedTuple):
    """Before a job of a machine, or after its last. Times count the machine's open minutes."""

    free: Array
    held: Array
    order: Array  # by the clock: of the job before it
    begin: Array  # of the job after it, like the rest
    slack: Array
    slot: Array
    conversion: Array


def insert(
    factory: Factory, book: EncodedBook, search: Search, jobs: np.ndarray, before: Mapping[int, list[int]]
) -> None:
    """Offer the search its best sequence with `jobs` inserted. `before` has the jobs that each waits for."""
    by_lot: dict[str, list[int]] = {}
    for job in jobs.tolist():  # which are in order of due time
        by_lot.setdefault(book.lots[job - 1].name, []).append(job)
    lots = list({lot.name: lot for lot in book.lots}.values())
    waiting = [by_lot[lots[row].name] for row in parts_first(lots) if lots[row].name in by_lot]
    size = -(-len(waiting) // min(GROUPS, max(TIMED // book.count, 2)))
    for first in range(0, len(waiting), size):
        group, rest = (
            [job for lot in part for job in lot] for part in (waiting[first : first + size], waiting[first:])
        )
        sequence = search.time(search.best, undated=rest).sequence  # for the others' slack
        for way in (GAP, SLACK, FRONT) if len(jobs) < MANY else (SLACK,):
            insertion = _Insertion(factory, book, sequence, rest)
            for job in group:
                insertion.add(job, before.get(job, ()), way)
            search.offer(search.time(insertion.sequence()), ties=way == GAP)


class _Insertion:
    """Its times are estimates, which leave out resources, tools and maintenance."""

    def __init__(self, factory: Factory, book: EncodedBook, sequence: Array, waiting: Sequence[int]) -> None:
        assert book.tables
        self._factory, self._book, self._lags = factory, book, book.tables.options["lag"]
        self._conversions = np.asarray(book.problem.arrays.conversions)
        self._entries = entries = book.entries(sequence)
        self._placed = ~np.isin(entries.job, waiting)
        self._order, self._option, self._finish = np.zeros((3, book.count + 1))
        self._order[entries.job] = np.where(self._placed, entries.order, np.inf)
        self._option[entries.job], self._finish[entries.job] = entries.option, entries.finish
        self._places: dict[int, np.ndarray] = {}

    def sequence(self) -> Array:
        jobs = np.asarray(self._entries.job)
        jobs = jobs[np.argsort(self._order[jobs], kind="stable")]
        return self._book.sequence_of(jobs, self._option[jobs].astype(int))

    def add(self, job: int, before: Sequence[int], way: int) -> None:
        book, first = self._book, self._book.jobs["options"][job]
        ready = int(max([book.jobs["release"][job], *self._finish[list(before)]]))
        offers = [
            self._offer(option, ready, way) for option in range(first, first + book.jobs["option_count"][job])
        ]
        finish, option, row, begin, end = min(offers)
        machine = int(book.options["machine"][option])
        places = np.insert(self._places[machine], row, self._places[machine][:, row], axis=1)
        own = _Place(*places)
        order = max(float(own.order[row]), ready)
        self._order[job], self._option[job], self._finish[job] = (
            order + 0.5 - (order > own.order[row]),
            option - first,
            finish,
        )
        cells = {"begin": begin, "slack": 0, "slot": book.options["slot"][option], "conversion": 0}
        following = {"free": end, "held": book.options["held"][option], "order": order}
        for place, changes in ((row, cells), (row + 1, following)):
            for name, cell in changes.items():
                getattr(own, name)[place] = cell
        self._places[machine] = places

    def _offer(self, option: int, ready: int, way: int) -> tuple[int, int, int, int, int]:
        """The lot's finish at the first place that suits, the option, that place, and the job's times."""
        machine, minutes, slot, held = (
            int(self._book.options[x][option]) for x in ("machine", "minutes", "slot", "held")
        )
        calendar, places = self._factory.calendars[machine], self._places_on(machine)
        arrival = calendar.open_before(ready)
        first = int(np.argmax(_Place(*places).begin >= arrival))
        place = _Place(*places[:, first:])
        begin = np.maximum(place.free, arrival)
        end = begin + self._conversions[place.held + slot] + minutes
        delay = end + self._conversions[held + place.slot] - place.conversion - place.begin
        fits = (delay <= np.maximum(place.slack, 0) * (way == SLACK)) | (way == FRONT)
        row = int(np.argmax(np.r_[(fits & (place.begin >= place.free))[:-1], True]))
        finish = max(calendar.advance(0, int(end[row])), ready) + int(self._lags[option])
        return finish, option, first + row, int(begin[row]), int(end[row])

    def _places_on(self, machine: int) -> np.ndarray:
        """(fields of _Place, places)"""
        if machine not in self._places:
            book, entries, calendar = self._book, self._entries, self._factory.calendars[machine]
            own = self._placed & (np.asarray(entries.machine) == machine)
            options = book.jobs["options"][entries.job[own]] + entries.option[own] % JOINS
            opening = records.columns_of(MachineRow, book.problem.floor)
            ends = [calendar.open_before(int(x)) for x in (opening.free[machine], *entries.end[own].tolist())]
            starts = np.array([calendar.open_before(x) for x in entries.start[own].tolist()], int)
            columns = {
                "free": ends,
                "held": np.r_[opening.held[machine], book.options["held"][options]],
                "order": np.r_[opening.free[machine] - 1, entries.order[own]],
                "begin": np.r_[starts - entries.conversion[own], np.iinfo(np.int32).max],
                "slack": np.r_[entries.slack[own], 0],
                "slot": np.r_[book.options["slot"][options], 0],
                "conversion": np.r_[entries.conversion[own], 0],
            }
            self._places[machine] = np.array([columns[name] for name in _Place._fields], np.int64)
        return self._places[machine]


class Found(NamedTuple):
    jobs: list[Job]  # in order of their beginning
    figures: dict[str, float]  # from the checker
    interrupted: bool  # whether Ctrl-C cut the search short


class _Unkept(InputError):
    """No sequence was found in which every job can run, and those that are kept have their times."""


def search_from(
    factory: Factory,
    lots: Sequence[Lot],
    previous: Sequence[Job],
    *,
    pinned: Sequence[Job] = (),
    fixed: Sequence[Job] = (),
    earliest: int = 0,
    steady: bool = True,
    urgent: bool = False,
    focus: Container[str] = (),
    effort: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    bounds: Bounds | None = None,
    check: Callable[[list[Job]], dict[str, float]] | None = None,
) -> Found:
    """A checked schedule of the whole book. Raises InputError if it finds none that keeps the given times.

    Args:
        factory: whose rules it keeps.
        lots: the whole book.
        previous: the jobs to start from. Those that it lacks are inserted.
        pinned: jobs that keep their machine and times. Those that are exempt or begin before `earliest` are
            history, and may break any rule. The others give up their beginning only for another conversion.
        fixed: jobs that keep their machine, start and end. Like the pinned, they stand outside any queue.
        earliest: the minute before which no other job begins.
        steady: whether it costs something to move a job of `previous`.
        urgent: whether any number of them may move all the same, for a gain in lateness.
        focus: lots for which new places are tried most often.
        effort: rollouts' worth of search. 0 only times the jobs again, and inserts.
        seconds: another limit.
        seed: of the search.
        progress: is told the best figures so far.
        bounds: of the whole book, at which the search stops.
        check: gives a schedule's figures or raises Violation, in place of the checker.
    """
    check = check or partial(check_schedule, factory, lots)
    attempt = partial(_Resumption, factory, lots, previous, earliest=earliest, steady=steady, urgent=urgent)
    effort = 0 if seconds == 0 else ENDLESS if effort is None and seconds else effort
    budget = _Budget(effort, seconds or None, seed, progress, bounds or Bounds(0, 0, 0, 0), focus)
    resumption = attempt(pinned, fixed)
    try:
        jobs, interrupted = resumption.search(budget)
    except _Unkept:
        if not resumption.pinned:
            raise
        resumption = attempt(resumption.history, [*resumption.pinned.values(), *fixed])
        jobs, interrupted = resumption.search(budget)
    found = Found(jobs, check(jobs), interrupted)
    # Timing a plan again can change it, though nothing is gained.
    if (unchanged := resumption.unchanged()) not in (None, jobs):
        with suppress(Violation):
            figures = check(unchanged)
            if rank(factory, figures) <= rank(factory, resumption.priced(found.figures)):
                return Found(unchanged, figures, interrupted)
    return found


class _Budget(NamedTuple):
    effort: int | None
    seconds: float | None
    seed: int
    progress: Progress | None
    bounds: Bounds
    focus: Container[str]


def _in_order(jobs: Sequence[Job]) -> list[Job]:
    return sorted(jobs, key=attrgetter("begin"))


class _Resumption:
    def __init__(
        self,
        factory: Factory,
        lots: Sequence[Lot],
        previous: Sequence[Job],
        pinned: Sequence[Job],
        fixed: Sequence[Job],
        earliest: int,
        steady: bool,
        urgent: bool,
    ) -> None:
        self._lots, self._earliest, self._steady, self._urgent = lots, earliest, steady, urgent
        self.priced: Callable[[dict[str, float]], dict[str, float]] = dict  # with the found plan's disruption
        self.history, begun = _history(factory, lots, pinned, fixed, earliest)
        self._left = left = Remainder(factory, lots, self.history, begun, earliest)
        self._steps = {(lot.name, step.number): step for lot in left.lots for step in factory.steps_left(lot)}

        def possible(jobs: Sequence[Job], needed: bool) -> dict[JobKey, Job]:
            own = {}
            for job in _in_order([job for job in jobs if key_of(job) in self._steps]):
                if factory.machine_rows.get(job.machine) in self._steps[key_of(job)].rows:
                    own[key_of(job)] = job
                elif needed:
                    raise InputError(f"{named(factory, job)} cannot be kept: that machine cannot do the step")
            return own

        self.pinned, self._fixed = possible(pinned, True), possible(fixed, True)
        self._previous = possible(previous, False)
        self._given = {
            key_of(job): job for job in _in_order([*(self._previous | self._fixed | self.pinned).values()])
        }

    def unchanged(self) -> list[Job] | None:
        """The jobs that were given, if they are a whole plan."""
        early = (job.begin < self._earliest and key not in self.pinned for key, job in self._given.items())
        if len(self._given) < len(self._steps) or any(early):
            return None
        return _in_order([*self.history, *self._given.values()])

    def search(self, budget: _Budget) -> tuple[list[Job], bool]:
        """The whole plan, and whether the search was interrupted."""
        factory, lots, count = self._left.factory, self._left.lots, len(self._steps)
        if not count:
            return self.history, False
        arrays, source = given_book(factory, lots)
        orders = cast(GivenBook, source).book
        importance = np.array([lot.importance for lot in lots], float)[np.asarray(orders.row)]
        effort = default_effort(count) if budget.effort is None else budget.effort
        minutes = float(arrays.times.typical_job * min(arrays.pace, MOST_PACE))
        prices = (
            Prices.of(count, minutes, fmean(lot.importance for lot in lots) or 1) if self._steady else FREE
        )
        prices = prices.urgent() if self._urgent else prices
        nothing = np.zeros((log_rows(arrays, orders), len(DispatchedJob._fields)), np.int32)
        bounds, progress = self._apart_from_history(budget)
        incumbent = Incumbent(
            factory,
            arrays,
            orders,
            importance,
            bounds,
            nothing,
            effort or 1,
            budget.seconds,
            progress,
            prices,
            self._open_limits(orders),
        )
        book = EncodedBook(factory, lots, arrays, orders, incumbent.ranking, self._commitments(), prices)
        search = Search(book, incumbent, np.random.default_rng(budget.seed % 2**32), budget.focus)
        self._begin(book, search)
        interrupted = False
        try:
            if effort:
                search.improve()
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            interrupted = True
        self.priced = partial(prices.on, disruption=incumbent.best[0].disruption)
        jobs = logged_jobs(factory, [lot.name for lot in lots], orders, book.postponed(incumbent.best[1]))
        exempt = {job: job.exempt for job in self._given.values() if job.exempt}
        return _in_order([*self.history, *(x._replace(exempt=exempt.get(x, "")) for x in jobs)]), interrupted

    def _begin(self, book: EncodedBook, search: Search) -> None:
        """Give the search a legal sequence with every job in a good place."""
        first = FirstSequence(self._left.factory, book, self._given)
        result = search.legalised(first.repaired(search))
        if result.best_totals.stuck:
            jobs = np.asarray(book.entries(result.best_sequence).job)[first.missed(result.best_sequence)]
            if not len(jobs):
                raise _Unkept(
                    "no plan was found in which every job fits its machine's hours and conversion limit, "
                    "and any least batch or campaign"
                )
            job = self._given[book.lots[jobs[0] - 1].name, book.steps[jobs[0] - 1].number]
            raise _Unkept(
                f"no plan was found that keeps {named(self._left.factory, job)}: "
                "its lot, its machine or what it needs is not free in time"
            )
        search.offer(result)
        if len(first.last):
            insert(self._left.factory, book, search, first.last, first.before)
        if self._steady:
            search.offer(search.time(book.eager(search.best)))

    def _commitments(self) -> Commitments | None:
        left, previous = self._left, self._previous
        if not (self._steady or self.history or self.pinned or self._fixed) and len(previous) == len(
            self._steps
        ):
            return None  # a plain factory then needs no other program
        promised = set()
        for lot in left.lots if self._steady else ():
            last = previous.get((lot.name, left.factory.route_of[lot.product][-1].number))
            if last and lot.due is not None and last.end + left.factory.lag_after(last) <= lot.due:
                promised.add(lot.name)
        return Commitments(
            pinned=self.pinned,
            fixed=self._fixed,
            previous=previous if self._steady else None,
            day=_days(left.factory),
            promised=promised,
            held=left.held,
            spent=left.spent,
            past=Past(machines=left.machines, ends=left.ends, owed=left.owed),
        )

    def _open_limits(self, orders: LotArrays) -> list[tuple[int, int, int]]:
        """As `Incumbent` takes them."""
        factory, lots, ends = self._left.factory, self._left.lots, self._left.ends
        rows = factory.step_rows
        own = {row: lots[orders.row[row]] for row in np.flatnonzero(orders.step).tolist()}
        return [
            (
                row,
                rows[lot.product, step.wait_limit.to],
                ends[lot.name, step.number] + step.wait_limit.minutes,
            )
            for row, lot in (own.items() if factory.has_wait_limits else ())
            for step in factory.route_of[lot.product]
            if step.wait_limit and (lot.name, step.number) in ends
        ]

    def _apart_from_history(self, budget: _Budget) -> tuple[Bounds, Progress | None]:
        """The search sees only the lots that are left."""
        past, bounds, count = self._left.lateness, budget.bounds, len(self._lots)

        def progress(done: int, total: int, best: Mapping[str, float]) -> None:
            whole = {name: figure + past.get(name, 0) for name, figure in best.items()}
            cast(Progress, budget.progress)(
                done, total, whole | {"completion_rate": 1 - whole["late"] / count}
            )

        less = {x: max(getattr(bounds, x) - past[x], 0) for x in ("weighted_late", "weighted_tardiness")}
        return bounds._replace(**less), progress if budget.progress else None


def _history(
    factory: Factory, lots: Sequence[Lot], pinned: Sequence[Job], fixed: Sequence[Job], earliest: int
) -> tuple[list[Job], list[Job]]:
    """The jobs that began before `earliest`; and apart, those whose lots are yet to get a job before them."""
    book = {lot.name: lot for lot in lots}
    past = {key_of(job): job for job in fixed if job.start < earliest and job.lot in book}
    past |= {key_of(job): job for job in pinned if (job.begin < earliest or job.exempt) and job.lot in book}
    begun = []
    for job in sorted(past.values(), key=attrgetter("start")) if factory.convert_ahead else ():
        lot = book[job.lot]
        before = [(lot.name, step.number) for step in factory.steps_left(lot) if step.number < job.step][-1:]
        before = before or [(name, factory.route_of[book[name].product][-1].number) for name in lot.after]
        if job.start >= earliest and not all(key in past for key in before):
            begun.append(past.pop(key_of(job)))
    return _in_order([*past.values()]), begun


def _days(factory: Factory) -> Callable[[int], tuple[int, int]]:
    """A function from a minute to the two ends of its day, in local time if the factory has a start."""
    clock = factory.clock

    @cache
    def ends(midnight: datetime) -> tuple[int, int]:
        assert clock
        return clock.minute(midnight), min(clock.minute(midnight + timedelta(days=1)), NEVER)

    if clock is None:
        return lambda minute: (minute // DAY * DAY, minute // DAY * DAY + DAY)
    return lambda minute: ends(datetime.combine(clock.date(minute), time.min))

"""Search from given jobs, round those that must stay, and moving few of the others."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import cache, partial
from operator import attrgetter
from typing import NamedTuple, cast

import numpy as np

from jaxfab.common.errors import InputError
from jaxfab.factory.checking.checker import Violation, check_schedule, rank
from jaxfab.factory.checking.verdict import Bounds
from jaxfab.factory.model import Factory, Job, Lot
from jaxfab.factory.model.clock import DAY
from jaxfab.factory.model.rows import JobKey
from jaxfab.factory.replanning.fixed import key_of, named
from jaxfab.planning.search.again.first_sequence import FirstSequence
from jaxfab.planning.search.again.history import Remainder
from jaxfab.planning.search.again.insertion import insert
from jaxfab.planning.search.incumbent import ENDLESS, Incumbent, OutOfTime, Progress
from jaxfab.planning.search.local import strategy
from jaxfab.planning.search.local.encoding import EncodedBook
from jaxfab.planning.search.local.plant.tables import Commitments
from jaxfab.sim.arrays import NEVER
from jaxfab.sim.dynamics.episodes import GivenBook
from jaxfab.sim.encoding.instance import given_book
from jaxfab.sim.rollouts.job_log import log_rows, logged_jobs
from jaxfab.sim.state import DispatchedJob

# A moved job must save this share of the tardiness, or that share of it over the number of jobs if less.
MARKUP, MARKUP_OF_ALL = 0.005, 2.0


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
        effort: rollouts' worth of search. 0 only times the jobs again, and inserts.
        seconds: another limit.
        seed: of the search.
        progress: is told the best figures so far.
        bounds: of the whole book, at which the search stops.
        check: gives a schedule's figures or raises Violation, in place of the checker.
    """
    check = check or partial(check_schedule, factory, lots)
    attempt = partial(_Resumption, factory, lots, previous, earliest=earliest, steady=steady)
    effort = 0 if seconds == 0 else ENDLESS if effort is None and seconds else effort
    budget = _Budget(effort, seconds or None, seed, progress, bounds or Bounds(0, 0, 0, 0))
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
            tardiness = found.figures["weighted_tardiness"] * resumption.marked_up
            if rank(factory, figures) <= rank(factory, found.figures | {"weighted_tardiness": tardiness}):
                return Found(unchanged, figures, interrupted)
    return found


class _Budget(NamedTuple):
    effort: int | None
    seconds: float | None
    seed: int
    progress: Progress | None
    bounds: Bounds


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
    ) -> None:
        self._lots, self._earliest, self._steady = lots, earliest, steady
        self.marked_up = 1.0  # what the upheaval of the plan that was found makes of its tardiness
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
        effort = strategy.default_effort(count) if budget.effort is None else budget.effort
        markup = min(MARKUP, MARKUP_OF_ALL / count) * self._steady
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
            markup,
        )
        book = EncodedBook(factory, lots, arrays, orders, incumbent.ranking, self._commitments(), markup)
        search = strategy.Search(book, incumbent, np.random.default_rng(budget.seed % 2**32))
        self._begin(book, search)
        interrupted = False
        try:
            if effort:
                search.improve()
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            interrupted = True
        self.marked_up = 1 + markup * incumbent.best[0].upheaval
        jobs = logged_jobs(factory, [lot.name for lot in lots], orders, book.postponed(incumbent.best[1]))
        same = self._given
        return _in_order(
            [*self.history, *(same[key_of(x)] if same.get(key_of(x)) == x else x for x in jobs)]
        ), interrupted

    def _begin(self, book: EncodedBook, search: strategy.Search) -> None:
        """Give the search a legal sequence with every job in a good place."""
        first = FirstSequence(self._left.factory, book, self._given)
        result = search.legalised(first.repaired(search))
        if result.best_totals.stuck:
            jobs = np.asarray(book.entries(result.best_sequence).job)[first.missed(result.best_sequence)]
            if not len(jobs):
                raise _Unkept(
                    "no plan was found in which every job fits its machine's hours and conversion limit"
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
        )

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

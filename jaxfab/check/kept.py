"""Settle which jobs keep their times when a book is planned again."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple, TypeVar

from jaxfab.check.changes import Release
from jaxfab.check.replay import Replay, Rule
from jaxfab.check.timing import Conversions, next_window
from jaxfab.check.under_way import UnderWay
from jaxfab.check.wording import duration, moment
from jaxfab.common.errors import InputError, warn
from jaxfab.common.names import listed
from jaxfab.model import Factory, FixedJob, Job, Lot, Step
from jaxfab.model.people import NOBODY
from jaxfab.model.rows import ActualJob, JobKey, fastest_minutes, minutes_at, parts_first

Row = TypeVar("Row", FixedJob, ActualJob)

# The fixed table's rows as jobs, and why two jobs that have their times cannot both hold.


class Clash(NamedTuple):
    first: Job
    second: Job
    cause: str


def key_of(job: Job | FixedJob) -> JobKey:
    return job.lot, job.step


def named(factory: Factory, job: Job) -> str:
    return f"step {job.step} of lot {job.lot} on {job.machine} at {moment(factory, job.start)}"


def as_jobs(
    factory: Factory, book: Mapping[str, Lot], fixed: Sequence[FixedJob], kept: Mapping[JobKey, Job]
) -> dict[JobKey, Job]:
    """With an end, and as yet with no conversion unless the job starts as it did in `kept`.

    A batch may join one that is `kept`.
    """
    starting: dict[tuple[str, int], list[Job]] = defaultdict(list)
    for job in kept.values():
        starting[job.machine, job.start].append(job)
    jobs, listed = {}, set(map(key_of, fixed))
    for batch in _batches(factory, fixed):
        machine, start = batch[0].machine, batch[0].start
        old = [
            job
            for job in starting[machine, start]
            if is_oven(factory, machine) or key_of(job) == key_of(batch[0])
        ]
        own = [
            Job(
                lot=row.lot,
                product=book[row.lot].product,
                step=row.step,
                operation=_step(factory, book, row).operation,
                machine=machine,
                conversion=old[0].conversion if old else 0,
                start=start,
                end=start,
                begin=old[0].begin if old else start,
                resources=row.resources or next((x.resources for x in old if key_of(x) == key_of(row)), ()),
            )
            for row in batch
        ]
        ends = [row.end for row in batch if row.end is not None]
        end = max(ends or [_end(factory, book, own), *(job.end for job in old if key_of(job) not in listed)])
        for row, job in zip(batch, own, strict=True):
            jobs[key_of(row)] = job._replace(end=end if row.end is None else row.end)
    return jobs


def with_batch_mates(
    factory: Factory, fixed: Sequence[FixedJob], kept: Mapping[JobKey, Job]
) -> list[FixedJob]:
    """If one lot's run went otherwise than `kept` has it, so did that of the others in it."""
    rows = {key_of(row): row for row in fixed}
    for row in fixed:
        old = kept.get(key_of(row))
        if (
            old
            and old.machine == row.machine
            and row.end is not None
            and row.start < old.end
            and old.start < row.end
        ):
            for job in batch_of(factory, old, kept):
                rows.setdefault(key_of(job), row._replace(lot=job.lot, step=job.step, resources=()))
    return list(rows.values())


def is_oven(factory: Factory, machine: str) -> bool:
    return machine in factory.machine_rows and factory.machines[factory.machine_rows[machine]].capacity > 1


def batch_of(factory: Factory, job: Job, jobs: Mapping[JobKey, Job]) -> list[Job]:
    if not is_oven(factory, job.machine):
        return [job]
    return [x for x in jobs.values() if (x.machine, x.start, x.end) == (job.machine, job.start, job.end)]


def _batches(factory: Factory, rows: Iterable[Row]) -> Iterable[list[Row]]:
    """Rows with one start on a machine with a capacity are a batch. Any other is alone in its own."""
    batches: dict[object, list[Row]] = defaultdict(list)
    for row in rows:
        batches[(row.machine, row.start) if is_oven(factory, row.machine) else row].append(row)
    return batches.values()


def _step(factory: Factory, book: Mapping[str, Lot], row: FixedJob | Job) -> Step:
    return next(step for step in factory.route_of[book[row.lot].product] if step.number == row.step)


def _end(factory: Factory, book: Mapping[str, Lot], batch: Sequence[Job]) -> int:
    machine, minutes, pauses = factory.machine_rows[batch[0].machine], 0, False
    for row in batch:
        step = _step(factory, book, row)
        minutes = max(minutes, minutes_at(book[row.lot], step, step.rates[machine]))
        pauses |= step.rows[machine].when_closed != "run"
    hours = factory.staffing.of_batch(batch).hours
    return hours.advance(batch[0].start, minutes) if pauses else batch[0].start + minutes


def machine_clashes(factory: Factory, jobs: Sequence[Job]) -> Iterator[Clash]:
    """`jobs` are in order of their beginning."""
    under_way: dict[str, list[Job]] = defaultdict(list)
    for job in jobs:
        oven = is_oven(factory, job.machine)
        own = under_way[job.machine] = [other for other in under_way[job.machine] if other.end > job.begin]
        for other in own:
            if job.end > other.begin and not (oven and (other.start, other.end) == (job.start, job.end)):
                converting = ", with the conversion between them" * (other.end <= job.start)
                yield Clash(
                    other, job, f"both need {job.machine} at {moment(factory, job.begin)}{converting}"
                )
        own.append(job)


class Arrivals:
    """When lots can reach their steps at the earliest, given some jobs' times. Others begin from `now`."""

    def __init__(
        self, factory: Factory, book: Mapping[str, Lot], jobs: Mapping[JobKey, Job], now: int
    ) -> None:
        """In `book`, a lot comes after those that it waits for."""
        # By the job that is awaited: the minute, and the last of `jobs` on the way there.
        self.at: dict[JobKey, tuple[int, Job | None]] = {}
        # For one of `jobs`: a job just before it that is not among them.
        self.undone: dict[JobKey, JobKey] = {}
        finishes: dict[str, tuple[int, Job | None]] = {}
        for lot in book.values():
            ready = max([(lot.release, None), *(finishes[name] for name in lot.after)], key=lambda x: x[0])
            before = [(name, factory.steps_left(book[name])[-1].number) for name in lot.after]
            for step in factory.steps_left(lot):
                key = lot.name, step.number
                if job := jobs.get(key):
                    self.at[key], leaves = ready, job.end + factory.lag_after(job)
                    ready = (leaves, job) if leaves >= lot.release else (lot.release, None)
                    self.undone.update((key, other) for other in before if other not in jobs)
                else:
                    ready = max(ready[0], now) + fastest_minutes(lot, step) + step.least_lag, ready[1]
                before = [key]
            finishes[lot.name] = ready


Objections = Iterator[Release | InputError]  # a job must be planned again, or a fixed one cannot hold


class Kept:
    """Making one raises InputError if the fixed jobs cannot hold.

    A job that has begun by `now` stays whatever the tables say, unless a fixed job, its lot's release or an
    outage shows that it cannot have run so. A frozen one, which begins before `until`, stays if it can. Those
    that cannot are released.
    """

    def __init__(
        self,
        factory: Factory,
        lots: Sequence[Lot],
        previous: Sequence[Job],
        fixed: Sequence[FixedJob],
        now: int,
        until: int,
        record: Sequence[ActualJob] | None = None,
    ) -> None:
        """The floor's `record`, if there is one, is the whole past."""
        self._factory, self._lots, self.now, self.until, self._rows = factory, lots, now, until, fixed
        self._book = {lots[row].name: lots[row] for row in parts_first(lots)}
        self._previous = {key_of(job): own for job in previous if (own := self._today(job))}
        self._record, self._under_way = record, UnderWay(factory, self._book, now)
        self._given = self._beginning_before(until)
        if record is not None:
            self._given = {key: job for key, job in self._given.items() if job.begin >= now}
        fixed, ran = with_batch_mates(factory, fixed, self._given), self._with_ends(record or ())
        if both := set(map(key_of, fixed)) & set(map(key_of, ran)):
            raise InputError(
                "step {1} of lot {0} is both fixed and in the record of what ran".format(*min(both))
            )
        self.fixed = set(map(key_of, [*fixed, *ran]))
        self.actual = {key_of(row) for row in [*fixed, *ran] if row.end is not None}  # they really ran so
        self._given |= as_jobs(factory, self._book, fixed, self._given)
        self._given |= as_jobs(factory, self._book, ran, self._previous)
        self._stopped = self._stopped_jobs()
        self._given |= self._stopped
        self._released: dict[JobKey, Release] = {}
        self._spared: set[JobKey] = set()  # fixed jobs that can hold only if another job makes their setup
        self.doubt: InputError | None = None  # why the first of them cannot otherwise
        self.jobs = dict(self._given)  # as given, but for conversions that have changed
        self._release(self._never_begun())
        while self._release(self._clashing()) or self._heed_rules():
            pass
        if factory.resources:
            self._name_crews()

    @classmethod
    def nothing(cls, factory: Factory, lots: Sequence[Lot]) -> "Kept":
        """For a plan from minute 0 in which every job may move."""
        return cls(factory, lots, previous=(), fixed=(), now=0, until=0)

    @property
    def previous(self) -> list[Job]:
        """The previous plan's jobs that still have a place in the book."""
        return list(self._previous.values())

    @property
    def released(self) -> list[Release]:
        return sorted(self._released.values(), key=lambda release: release.job.begin)

    @property
    def assumed(self) -> int:
        """The jobs that are taken to have begun as planned, for want of a record."""
        return sum(job.begin < self.now and key not in self.fixed for key, job in self.jobs.items())

    def is_history(self, job: Job) -> bool:
        """Whether a kept job is taken as it stands, and nothing can come before it."""
        return job.begin < self.now or (job.begin == self.now and key_of(job) in self.actual)

    def of(self, factory: Factory, lots: Sequence[Lot]) -> "Kept":
        """What is kept of the same plan if the factory or the lots' due times are others."""
        return Kept(factory, lots, self.previous, self._rows, self.now, self.until, self._record)

    def at(self, now: int) -> "Kept":
        """Likewise, at a later time."""
        return Kept(
            self._factory,
            self._lots,
            self.previous,
            self._rows,
            now,
            now + self.until - self.now,
            self._record,
        )

    def marked(self, jobs: Sequence[Job]) -> list[Job]:
        """A whole plan, in which kept jobs that break a rule are exempt. Raises Violation if others do."""

        def excuse(job: Job, rule: Rule) -> bool:
            key = key_of(job)
            return key in self.jobs and (
                job.begin < self.now or key in self.actual or rule in ("queue", "least")
            )

        excused = Replay(self._factory, self._lots, jobs, excuse).excused
        causes = (next(iter(excused.get(index, {}).values()), "") for index in range(len(jobs)))
        return [
            job if job.exempt == cause else job._replace(exempt=cause)
            for job, cause in zip(jobs, causes, strict=True)
        ]

    def warn_of_doubts(self) -> None:
        """Of jobs that are not over, and that the tables say cannot go as they are kept."""
        factory, (jobs, floor) = self._factory, self._replay()
        for key, job in self._stopped.items():
            if key in self.jobs:
                warn(
                    f"{named(factory, job)} stops while its machine is down or closed, and ends at "
                    f"{moment(factory, job.end)}; if it ends at another time, list it with its end in --fixed"
                )
        if early := list(dict.fromkeys(job.lot for job, _ in self.released if self._is_unreleased(job))):
            warn(f"lot {listed(early)} is released after now, so it has not begun, and is planned again")
        for row in self._record or ():
            if (
                row.end is None
                and row.done is None
                and self.jobs[row.lot, row.step].end == self.now > row.start
            ):
                warn(
                    f"{named(factory, self.jobs[row.lot, row.step])} should be over, and is taken to end "
                    "now; say how far it is in the column done"
                )
        for index, causes in floor.excused.items():
            job, key = jobs[index], key_of(jobs[index])
            if "tables" not in causes or job.end <= self.now or key in self._stopped:
                continue
            name, cause = named(self._factory, job), self._cause(job, floor, causes["tables"])
            if key in self.actual and job.start >= self.now > 0:
                warn(f"{name} is yet to start, and is taken with the end that it was given, though {cause}")
            elif key not in self.actual and job.begin < self.now and not self._given[key].exempt:
                warn(
                    f"{name} is under way, and is kept as it is, though {cause}; "
                    "if it ends at another time, list it with its end in --fixed"
                )

    def warn_of_lost_setups(self, previous: Sequence[Job], jobs: Sequence[Job]) -> None:
        """A plan knows a machine's setup only from its own jobs, and those of a dropped lot are gone."""
        factory, conversions = self._factory, Conversions(self._factory)
        last = {job.machine: job for job in sorted(previous, key=attrgetter("begin")) if job.begin < self.now}
        for job in sorted(jobs, key=attrgetter("begin")):
            old = last.pop(job.machine, None) if job.begin >= self.now else None
            if old and key_of(old) not in self._previous:
                steps = factory.step_of(old), factory.step_of(job)
                setups = (
                    x.setup if x else (own.product, own.operation)
                    for x, own in zip(steps, (old, job), strict=True)
                )
                if (
                    minutes := conversions.minutes(factory.machine_rows[job.machine], *setups)
                ) > job.conversion:
                    warn(
                        f"{job.machine} last ran lot {old.lot}, which has left the book. If it did run, the "
                        f"conversion for lot {job.lot} takes {minutes} minutes, not {job.conversion}; "
                        "keep finished lots in the book until their machines have gone on to others"
                    )

    def _name_crews(self) -> None:
        """A job that does not say whom it takes gets those who are free for it."""
        jobs, floor = self._replay()
        for rows in floor.batches:
            taken = dict(floor.crews[rows[0]].needs) if rows[0] in floor.crews else {}
            for job in (jobs[row] for row in rows if not jobs[row].resources):
                own = (x for x in self._factory.staffing.fitting(job) if dict(x.needs).keys() <= taken.keys())
                self.jobs[key_of(job)] = job._replace(resources=next(own, NOBODY).names)

    def _today(self, job: Job) -> Job | None:
        """The job under today's names, unless the book no longer has it. What has begun has happened."""
        lot, step = self._book.get(job.lot), self._factory.step_of(job)
        if lot is None or lot.product != job.product:
            return None
        if step is None or step.number < (lot.step or 0):
            return job if job.begin < self.now else None
        if (
            job.resources
            and job.machine in self._factory.machine_rows
            and not self._factory.staffing.fitting(job)
        ):
            job = job._replace(resources=())
        return job if job.operation == step.operation else job._replace(operation=step.operation)

    def _beginning_before(self, until: int) -> dict[JobKey, Job]:
        """With the earlier jobs of a lot for which a machine converts ahead by then."""
        last: dict[str, float] = {}
        starts, ends = dict[str, int](), dict[str, int]()
        for _, job in sorted(self._previous.items()):
            starts.setdefault(job.lot, job.start)
            ends[job.lot] = job.end
            if job.begin < until:
                last[job.lot] = job.step
        for lot in reversed(self._book.values()) if self._factory.convert_ahead else ():
            for part in lot.after if lot.name in last and lot.name in starts else ():
                if ends.get(part, 0) <= starts[lot.name]:  # else it did not wait for that lot then
                    last[part] = math.inf
        return {key: job for key, job in self._previous.items() if job.step <= last.get(job.lot, -1)}

    def _with_ends(self, record: Sequence[ActualJob]) -> list[FixedJob]:
        def as_planned(row: ActualJob) -> ActualJob:
            old = self._previous.get((row.lot, row.step))
            same = old and old.machine == row.machine and old.start < self.now and row.start < old.end
            return row._replace(resources=tuple(old.resources)) if old and same and not row.resources else row

        record = list(map(as_planned, record))
        runs = _batches(self._factory, (row for row in record if row.end is None))
        ends = {row: self._under_way.recorded_end(run) for run in runs for row in run}
        return [
            FixedJob(*row[:4], max(ends[row], self.now) if row.end is None else row.end, row.resources)
            for row in record
        ]

    def _stopped_jobs(self) -> dict[JobKey, Job]:
        """Those that began as planned and have met maintenance or a holiday, with their new times."""
        runs: dict[tuple[str, int, int], list[Job]] = defaultdict(list)
        for job in filter(self._is_assumed, self._given.values()):
            if not self._under_way.outage_at(job):
                runs[job.machine, job.start, job.end].append(job)
        return {key_of(job): job for run in runs.values() for job in self._under_way.stopped(run)}

    def _is_assumed(self, job: Job) -> bool:
        """Whether only the previous plan says that it has begun. One that is exempt and over ran so."""
        return (
            job.begin < self.now
            and key_of(job) not in self.fixed
            and not (job.exempt and job.end <= self.now)
        )

    def _is_unreleased(self, job: Job) -> bool:
        return job.begin < self.now and self._book[job.lot].release > max(self.now, job.start)

    def _never_begun(self) -> Objections:
        on_record = {lot for lot, _ in self.actual}
        for job in self.jobs.values():
            if self._is_unreleased(job) and job.lot not in on_record and key_of(job) not in self.fixed:
                yield Release(
                    job, f"its lot is released at {moment(self._factory, self._book[job.lot].release)}"
                )
            elif self._is_assumed(job) and (window := self._under_way.outage_at(job)):
                yield Release(job, self._in_maintenance(job, window))

    def _in_order(self) -> list[Job]:
        return sorted(self.jobs.values(), key=attrgetter("begin"))

    def _replay(self) -> tuple[list[Job], Replay]:
        jobs = self._in_order()
        return jobs, Replay(self._factory, self._lots, jobs, lambda *_: True)

    def _release(self, objections: Objections) -> bool:
        """Whether any job was released. Refusals wait for that, since it may settle them."""
        raised, found = list(objections), dict[JobKey, Release]()
        for job, cause in (objection for objection in raised if isinstance(objection, Release)):
            found.setdefault(key_of(job), Release(self._previous[key_of(job)], cause))
        if raised and not found and isinstance(raised[0], InputError):
            raise raised[0]
        if found:
            self._released |= found
            self.jobs = {key: job for key, job in self._given.items() if key not in self._released}
        return bool(found)

    def _clashing(self) -> Objections:
        """The jobs that must give way because a machine or a lot cannot be in two places."""
        factory, arrivals = self._factory, Arrivals(self._factory, self._book, self.jobs, self.now)
        orphans = False
        for key, (lot, step) in arrivals.undone.items():
            job = self.jobs[key]
            if key in self.fixed and job.start < self.now:
                yield self._refusal(
                    job, f"step {step} of lot {lot} comes before it, and has not begun; list that too"
                )
            if key not in self.fixed and (self._needs_lot(job) >= self.now or (lot, step) in self._released):
                orphans = True
                yield Release(job, f"it waits for step {step} of lot {lot}, which is planned again")
        if orphans:
            return
        for clash in machine_clashes(factory, self._in_order()):
            yield from self._loser(clash, first_may_yield=key_of(clash.second) in self.actual)
        for key, (minute, before) in arrivals.at.items():
            job = self.jobs[key]
            if minute <= self._needs_lot(job):
                continue
            if before and before.end <= job.start and key in self.actual and self.is_history(job):
                continue  # a lag was cut short
            cause = f"lot {job.lot} cannot reach step {job.step} before {moment(factory, minute)}"
            if before:
                yield from self._loser(Clash(before, job, cause), first_may_yield=False)
            elif job.begin >= self.now:
                yield self._give_up(job, cause)

    def _needs_lot(self, job: Job) -> int:
        """The minute by which its lot must be there."""
        return job.start if self._factory.convert_ahead or key_of(job) in self.fixed else job.begin

    def _loser(self, clash: Clash, *, first_may_yield: bool) -> Objections:
        """`first_may_yield`: to a fixed second job, though the first has begun."""
        first, second, cause = clash
        if key_of(second) not in self.fixed:
            stated = key_of(first) in self.actual or (key_of(first) in self.fixed and first.lot == second.lot)
            stated |= key_of(first) in self._stopped
            if second.begin >= self.now or stated:
                yield Release(second, f"it clashes with {named(self._factory, first)}: {cause}")
            elif key_of(first) in self.fixed:
                yield self._refusal(first, cause, second)
        elif key_of(first) not in self.fixed and (
            first.begin >= self.now or (first_may_yield and second.start < self.now)
        ):
            yield Release(first, f"it clashes with {named(self._factory, second)}: {cause}")
        else:
            yield self._refusal(second, cause, first)

    def _heed_rules(self) -> bool:
        """Give jobs the conversions that they now need, or else release some. Whether anything changed."""
        jobs, floor = self._replay()
        wrong = [
            (jobs[index], minutes)
            for index, minutes in floor.needed.items()
            if jobs[index].begin >= self.now or key_of(jobs[index]) in self.fixed
        ]
        changed = False
        for job, minutes in wrong:
            if job is self._given[key_of(job)] and key_of(job) not in self._spared:
                changed = True
                if self._release(self._convert(job, minutes)):
                    break
        if changed:
            return True
        try:
            return self._release(self._breaking_rules(jobs, floor))
        except InputError as error:
            promised = (job for key, job in self.jobs.items() if key in self.fixed - self.actual)
            converting = {key_of(job): job for job in promised if job.conversion and job.begin >= self.now}
            if not converting:
                raise
            self.doubt = self.doubt or error
            self._spared |= converting.keys()
            self._given |= {
                key: job._replace(conversion=0, begin=job.start) for key, job in converting.items()
            }
            self.jobs |= {key: self._given[key] for key in converting}
            return True

    def _convert(self, job: Job, minutes: int) -> Objections:
        """The job keeps its start. One that ran had no more conversion than there was time for."""
        factory, key = self._factory, key_of(job)
        crew = factory.staffing.crew_of(job)
        begin, calendar = crew.conversion_hours.retreat(job.start, minutes), crew.hours
        if key in self.actual or job.begin < self.now:
            if calendar.next_open(job.start) != job.start:
                begin = job.start - minutes
            awaited = (job.machine,) if factory.convert_ahead else (job.machine, job.lot)
            ends = (
                x.end for x in self.jobs.values() if x.start < job.start and {x.machine, x.lot} & set(awaited)
            )
            earliest = min(max([0 if job.begin < self.now else self.now, *ends]), job.start)
            begin, minutes = max(begin, earliest), min(minutes, job.start - earliest)
        elif begin < self.now:
            cause = f"its conversion of {duration(minutes)} would begin before {moment(factory, self.now)}"
            yield self._give_up(job, cause)
        for own in batch_of(factory, job, self.jobs):
            self.jobs[key_of(own)] = own._replace(conversion=minutes, begin=begin)

    def _breaking_rules(self, jobs: Sequence[Job], floor: Replay) -> Objections:
        future = [
            (jobs[index], causes)
            for index, causes in floor.excused.items()
            if jobs[index].begin >= self.now and key_of(jobs[index]) not in self.actual
        ]
        alone = [
            (job, cause) for job, causes in future if (cause := causes.get("tables") or causes.get("busy"))
        ]
        for job, cause in alone:
            yield self._give_up(job, self._cause(job, floor, cause))
        # One job less may leave enough for the others.
        for job, causes in () if alone else [pair for pair in future if "shared" in pair[1]][:1]:
            rivals = [x for x in jobs if x.machine != job.machine and self._compete(x, job)]
            if key_of(job) in self.fixed and rivals:
                rival = max(
                    rivals, key=lambda x: (key_of(x) not in self.fixed and x.begin >= self.now, x.begin)
                )
                yield from self._loser(Clash(rival, job, causes["shared"]), first_may_yield=False)
            else:
                yield self._give_up(job, causes["shared"])

    def _compete(self, other: Job, job: Job) -> bool:
        """Whether `other` may hold a tool or a resource when `job` begins to need it."""

        def needs(job: Job) -> set[object]:
            step = self._factory.step_of(job)
            row = step and step.rows.get(self._factory.machine_rows.get(job.machine, -1))
            return (
                {*dict(self._factory.staffing.crew_of(job).needs), *[step.setup] * bool(step.tools)}
                if step and row
                else set()
            )

        return other.begin <= job.begin < other.end and bool(needs(other) & needs(job))

    def _cause(self, job: Job, floor: Replay, cause: str) -> str:
        """The checker's `cause`, or plainer words for it."""
        factory, machine = self._factory, self._factory.machine_rows.get(job.machine)
        if machine is None:
            return cause
        window = next_window(floor.maintenance[machine], job.begin)
        if window and window[0] < job.end:
            return self._in_maintenance(job, window)
        if factory.calendars[machine].next_open(job.begin) != job.begin:
            return f"{job.machine} is closed at {moment(factory, job.begin)}"
        return cause

    def _in_maintenance(self, job: Job, window: tuple[int, int]) -> str:
        first, last = (moment(self._factory, minute) for minute in window)
        return f"{job.machine} is in maintenance from {first} to {last}"

    def _give_up(self, job: Job, cause: str) -> Release | InputError:
        return self._refusal(job, cause) if key_of(job) in self.fixed else Release(job, cause)

    def _refusal(self, job: Job, cause: str, other: Job | None = None) -> InputError:
        own = named(self._factory, job)
        word = "recorded" if any(row[:2] == key_of(job) for row in self._record or ()) else "fixed"
        if other is None:
            return InputError(f"the {word} {own} cannot hold: {cause}")
        if key_of(other) in self.fixed:
            return InputError(f"two {word} jobs clash, {named(self._factory, other)} and {own}: {cause}")
        return InputError(
            f"the fixed {own} clashes with {named(self._factory, other)}, which by the previous plan "
            f"has begun: {cause}. If a job ran otherwise, list it with its end"
        )

"""How a plan differs from the one before it."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jaxfab.check.checker import lot_outcomes
from jaxfab.check.timing import maintenance_by_machine, next_window
from jaxfab.model import Factory, Job, Lot
from jaxfab.model.calendar import DAY, applies, holiday_minutes

_PLACE = "machine", "start", "end"


class LotChange(NamedTuple):
    lot: str
    due: int | None
    before: int | None  # its finish in the previous plan. None: it is new
    finish: int


class Move(NamedTuple):
    before: Job
    after: Job


class Release(NamedTuple):
    """A job that was to be kept, and had to be planned again."""

    job: Job  # as in the previous plan
    cause: str  # such as "maintenance of Saw from minute 600 to 900"


class Outage(NamedTuple):
    """Maintenance or a holiday into which jobs of the previous plan would have run."""

    what: str  # a machine's or a resource's name, or the like
    first: int  # minute
    last: int
    jobs: int


class Changes(NamedTuple):
    now: int = 0  # the minute before which nothing new begins
    kept: int = 0  # jobs that were not planned again
    newly_late: Sequence[LotChange] = ()
    saved: Sequence[LotChange] = ()  # late before, and now on time
    new: Sequence[LotChange] = ()
    dropped: Sequence[str] = ()  # lots that have left the book
    moved: Sequence[Move] = ()  # to another machine or day
    released: Sequence[Release] = ()
    still_late: Sequence[LotChange] = ()  # by today's due times, the previous plan had them late too
    frozen_until: int = 0
    shifted: Sequence[Move] = ()  # jobs that keep their machine and day, but not their times
    outages: Sequence[Outage] = ()


def changes_from(
    previous: Sequence[Job], factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job], now: int = 0
) -> Changes:
    """What became of the lots and jobs. A lot that has changed its product is a new one."""
    products = {lot.name: lot.product for lot in lots}
    old = {(job.lot, job.step): job for job in previous if products.get(job.lot) == job.product}
    before = {job.lot: job.end + factory.lag_after(job) for _, job in sorted(old.items())}
    newly_late, saved, still_late, new = (list[LotChange]() for _ in range(4))
    for lot, finish, lateness, _ in lot_outcomes(factory, lots, jobs):
        change = LotChange(lot.name, lot.due, before.get(lot.name), finish)
        if change.before is None:
            new.append(change)
        elif lot.due is not None and change.before > lot.due:
            (still_late if lateness else saved).append(change)
        elif lateness:
            newly_late.append(change)

    def place(job: Job) -> tuple[str, object]:
        return job.machine, factory.clock.date(job.start).date() if factory.clock else job.start // DAY

    moves = [Move(old[job.lot, job.step], job) for job in jobs if (job.lot, job.step) in old]
    moves = [move for move in moves if any(getattr(move[0], x) != getattr(move[1], x) for x in _PLACE)]
    return Changes(
        now=now,
        newly_late=newly_late,
        saved=saved,
        still_late=still_late,
        new=new,
        dropped=list(dict.fromkeys(job.lot for job in previous if job.lot not in products)),
        moved=[move for move in moves if place(move.before) != place(move.after)],
        shifted=[move for move in moves if place(move.before) == place(move.after)],
        outages=_outages(
            factory, [move.before for move in moves if max(move.before.end, move.after.end) > now]
        ),
    )


def _outages(factory: Factory, jobs: Sequence[Job]) -> list[Outage]:
    """In order of time. A plan that knew of a holiday has its jobs pause for it."""
    maintenance, met = maintenance_by_machine(factory), Counter[tuple[str, int, int]]()
    holidays = [
        (row.machines, *holiday_minutes(row, factory.clock)) for row in factory.holidays if factory.clock
    ]
    for job in (job for job in jobs if job.machine in factory.machine_rows):
        machine, crew = factory.machine_rows[job.machine], factory.staffing.crew_of(job)
        if (window := next_window(maintenance[machine], job.begin)) and window[0] < job.end:
            met[job.machine, *window] += 1
        for name, first, last in holidays:
            own = applies(name, factory.machines[machine]) or name in dict(crew.needs)
            if own and (first <= job.begin < last or first < job.end <= last):
                met["The plant" if name in ("", "*") else name, first, last] += 1
    return sorted((Outage(*key, count) for key, count in met.items()), key=lambda outage: outage.first)

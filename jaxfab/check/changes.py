"""How a plan differs from the one before it."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxfab.check.checker import lot_outcomes
from jaxfab.model import Factory, Job, Lot
from jaxfab.model.calendar import DAY


class LotChange(NamedTuple):
    lot: str
    due: int | None
    before: int | None  # its finish in the previous plan. None: it is new
    finish: int


class Move(NamedTuple):
    """A job that changed machine or day."""

    before: Job
    after: Job


class Release(NamedTuple):
    """A job that was to be kept, and had to be planned again."""

    job: Job  # as in the previous plan
    cause: str  # such as "maintenance of Saw from minute 600 to 900"


class Changes(NamedTuple):
    now: int = 0  # the minute before which nothing new begins
    kept: int = 0  # jobs that were not planned again
    newly_late: Sequence[LotChange] = ()
    saved: Sequence[LotChange] = ()  # late before, and now on time
    new: Sequence[LotChange] = ()
    dropped: Sequence[str] = ()  # lots that have left the book
    moved: Sequence[Move] = ()
    released: Sequence[Release] = ()
    still_late: Sequence[LotChange] = ()  # by today's due times, the previous plan had them late too
    frozen_until: int = 0


def changes_from(
    previous: Sequence[Job], factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job]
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

    moves = (Move(old[job.lot, job.step], job) for job in jobs if (job.lot, job.step) in old)
    return Changes(
        newly_late=newly_late,
        saved=saved,
        still_late=still_late,
        new=new,
        dropped=list(dict.fromkeys(job.lot for job in previous if job.lot not in products)),
        moved=[move for move in moves if place(move.before) != place(move.after)],
    )

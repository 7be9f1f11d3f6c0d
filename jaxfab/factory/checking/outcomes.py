"""When each lot of a schedule finishes, and how late."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jaxfab.factory.model import Factory, Job, Lot
from jaxfab.factory.model.durations import fastest_minutes


class Outcome(NamedTuple):
    lot: Lot
    finish: int
    lateness: int  # minutes past the due time; 0 when on time
    finished: bool  # False: the schedule stops short of the last step, and `finish` is an estimate

    @property
    def on_time(self) -> bool:
        return self.lot.due is None or (self.finished and not self.lateness)


def lot_outcomes(factory: Factory, lots: Sequence[Lot], jobs: Iterable[Job]) -> list[Outcome]:
    """One outcome for each lot, in the book's order.

    An unfinished lot does its remaining steps on their fastest machines and with their least lags, from
    the horizon or from when it is next free, whichever is later. It waits for no lot and no opening.
    """
    last: dict[str, Job] = {}
    for job in jobs:
        if job.lot not in last or job.step > last[job.lot].step:
            last[job.lot] = job
    outcomes = []
    for lot in lots:
        done = last.get(lot.name)
        left = [step for step in factory.steps_left(lot) if done is None or step.number > done.step]
        finish = done.end + factory.lag_after(done) if done else lot.release
        if left:
            finish = max(finish, factory.horizon) + sum(
                fastest_minutes(lot, step) + step.least_lag for step in left
            )
        outcomes.append(Outcome(lot, finish, 0 if lot.due is None else max(0, finish - lot.due), not left))
    return outcomes

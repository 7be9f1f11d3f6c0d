"""Decide whether a schedule is legal, and give its figures. Shares no logic with the simulator."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from jaxfab.check.links import overruns
from jaxfab.check.replay import Replay, Violation
from jaxfab.check.timing import next_window, working_minutes
from jaxfab.check.wording import duration, moment
from jaxfab.model import Factory, Job, Lot
from jaxfab.model.rows import STEEPER, fastest_minutes

# When each lot of a schedule finishes, and how late.


class Outcome(NamedTuple):
    lot: Lot
    finish: int
    lateness: int  # minutes past the due time; 0 when on time
    finished: bool  # False: the schedule stops short of the last step, and `finish` is an estimate

    @property
    def on_time(self) -> bool:
        return self.lot.due is None or (self.finished and not self.lateness)

    @property
    def earliness(self) -> int:
        """Minutes before the due time."""
        return 0 if self.lot.due is None else max(self.lot.due - self.finish, 0)


def lot_outcomes(factory: Factory, lots: Sequence[Lot], jobs: Iterable[Job]) -> list[Outcome]:
    """One outcome for each lot, in the book's order.

    An unfinished lot does its remaining steps on their fastest machines and with their least lags, from
    the horizon or from when it is next free, whichever is later. It waits for no lot and no opening.
    """
    last: dict[str, Job] = {}
    for job in jobs:
        had = last.get(job.lot)
        if had is None or (job.start >= had.start if job.drawn else job.step > had.step):
            last[job.lot] = job
    outcomes = []
    for lot in lots:
        done = last.get(lot.name)
        left = [step for step in factory.steps_left(lot) if done is None or step.number > done.step]
        if done and done.drawn:
            first = done.drawn.next_step
            left = [x for x in factory.route_of[lot.product] if first is not None and x.number >= first]
        finish = done.end + factory.lag_after(done) if done else lot.release
        if left:
            finish = max(finish, factory.horizon) + sum(
                fastest_minutes(lot, step) + step.least_lag for step in left
            )
        outcomes.append(Outcome(lot, finish, 0 if lot.due is None else max(0, finish - lot.due), not left))
    return outcomes


__all__ = ["Violation", "check_schedule", "rank"]

_RANKS = {
    "late-lots": ("weighted_late", "weighted_tardiness", "makespan", "conversions"),
    "tardiness": ("weighted_tardiness", "weighted_late", "makespan", "conversions"),
    "makespan": ("makespan", "weighted_late", "weighted_tardiness", "conversions"),
    "cycle-time": ("cycle_time", "weighted_late", "weighted_tardiness", "makespan", "conversions"),
}


def check_schedule(
    factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job], *, complete: bool = True
) -> dict[str, float]:
    """A schedule's figures. Raises Violation at the earliest job that breaks a rule and is not `exempt`.

    Args:
        factory: whose rules it must keep.
        lots: the order book.
        jobs: the schedule.
        complete: if false, it is a drawn episode's, and may stop at the horizon with lots unfinished.
    """
    floor = Replay(factory, lots, jobs, drawn=not complete)
    short = [(lot, left[-1]) for lot, left in zip(lots, floor.steps_left, strict=True) if left]
    if complete and short:
        lot, step = short[0]
        others = f", and {len(short) - 1} more lots are unfinished" if len(short) > 1 else ""
        raise Violation(f"lot {lot.name} has no job for step {step.number}{others}", lot=lot.name)

    outcomes, horizon = lot_outcomes(factory, lots, jobs), factory.horizon
    # A machine that is not yet available counts as in a job.
    open_minutes = sum(
        working_minutes(rows, machine.available, horizon, calendar)
        for machine, rows, calendar in zip(
            factory.machines, floor.maintenance, factory.calendars, strict=True
        )
    )
    batches = [jobs[rows[0]] for rows in floor.batches]
    busy = sum(
        factory.calendars[factory.machine_rows[batch.machine]].open_between(
            batch.begin, min(batch.end, horizon)
        )
        for batch in batches
        if batch.begin < horizon and batch.machine in factory.machine_rows
    )
    more: dict[str, float] = {}
    if factory.has_wait_limits:
        more["overruns"] = len(overruns(factory, jobs, None if complete else horizon))
    stays = [x.finish - x.lot.release for x in outcomes if x.finished and (complete or x.finish <= horizon)]
    if factory.buffer_minutes:
        more["buffer_used"] = _total(_buffer_used(factory, outcomes, jobs, floor))
    return {
        "lots": len(lots),
        "completion_rate": sum(outcome.on_time for outcome in outcomes) / len(lots) if lots else 1.0,
        "tardiness": sum(outcome.lateness for outcome in outcomes),
        "conversions": sum(batch.conversion > 0 for batch in batches),
        "idle": open_minutes - busy,
        "makespan": max((outcome.finish for outcome in outcomes), default=0),
        "weighted_late": _total(outcome.lot.importance for outcome in outcomes if not outcome.on_time),
        "weighted_tardiness": _total(outcome.lot.importance * outcome.lateness for outcome in outcomes),
        "cycle_time": sum(stays) / max(len(stays), 1),
        "earliness": sum(outcome.earliness for outcome in outcomes),
        **more,
    }


def _buffer_used(
    factory: Factory, outcomes: Sequence[Outcome], jobs: Sequence[Job], floor: Replay
) -> Iterator[float]:
    """By lots that finish close to their due time, and by jobs that end close before maintenance."""
    buffer, importance = factory.buffer_minutes, {x.lot.name: x.lot.importance for x in outcomes}
    yield from (x.lot.importance * max(buffer - x.earliness, 0) for x in outcomes if x.lot.due is not None)
    for job in (job for job in jobs if job.machine in factory.machine_rows):
        if window := next_window(floor.maintenance[factory.machine_rows[job.machine]], job.end):
            spare = max(window[0] - job.end, 0)
            yield importance[job.lot] * max(min(buffer, window[1] - window[0]) - STEEPER * spare, 0)


def ranking(factory: Factory) -> list[str]:
    """The names of the figures, in the order in which they decide."""
    names = ["overruns"] * factory.has_wait_limits + list(_RANKS[factory.objective])
    if factory.buffer_minutes:
        names.insert(after_lateness(names), "buffer_used")
    return names


def after_lateness(names: Sequence[str]) -> int:
    """The place in a ranking after both figures of lateness."""
    return max(map(names.index, ("weighted_late", "weighted_tardiness"))) + 1


def late_lots(figures: Mapping[str, float]) -> int:
    """Whatever their importance."""
    return round(figures["lots"] * (1 - figures["completion_rate"]))


def rank(factory: Factory, figures: Mapping[str, float]) -> tuple[float, ...]:
    """A key that sorts the `figures` of `check_schedule` by the factory's objective, the best first."""
    return tuple(figures[name] for name in ranking(factory))


def _total(terms: Iterable[float]) -> float:
    """Rounded, so that importances such as 0.1 + 0.2 and 0.3 tie. Whole totals print as whole numbers."""
    total = round(math.fsum(terms), 9)
    return int(total) if total.is_integer() else total


# Say how good a schedule is, beside what no schedule can beat.

_NAMES = {
    "overruns": "overruns",
    "cycle_time": "cycle time",
    "weighted_late": "late lots",
    "weighted_tardiness": "tardiness",
    "buffer_used": "buffer",
    "makespan": "makespan",
}
_OF_DUE_TIMES = "weighted_late", "weighted_tardiness", "buffer_used"


class _Bounds(NamedTuple):
    late_lots: int
    weighted_late: float
    weighted_tardiness: float
    makespan: int


class Bounds(_Bounds):
    """Each is a lower bound for every legal schedule of one order book."""

    # These are not fields, so that bounds still unpack into four.
    overruns = 0
    cycle_time = 0.0
    buffer_used = 0.0

    def meets(self, name: str, value: float) -> bool:
        """Whether nothing is left to gain in that figure. Of conversions it is known only that 0 is least."""
        return bool(value <= getattr(self, name, 0) * (1 + 1e-9) + 1e-9)


def verdict(factory: Factory, lots: Sequence[Lot], figures: Mapping[str, float], bounds: Bounds) -> list[str]:
    """Sentences: in what the schedule is optimal, and the bound on each figure in which it may not be."""
    dated, weighted = any(lot.due is not None for lot in lots), any(lot.importance != 1 for lot in lots)
    names = [name for name in ranking(factory) if name in _NAMES and (dated or name not in _OF_DUE_TIMES)]
    short = [name for name in names if not bounds.meets(name, figures[name])]
    met = [_NAMES[name] for name in (names[: names.index(short[0])] if short else names)]
    sentences = []
    if met:
        listed = " and ".join(filter(None, [", ".join(met[:-1]), met[-1]]))
        sentences.append(f"This plan is optimal in {listed}.")
    late = late_lots({**figures, "lots": len(lots)})
    if bounds.late_lots:
        noun = "lot" if bounds.late_lots == 1 else "lots"
        sentences.append(
            f"With any plan at least {bounds.late_lots:,} {noun} must be late; this has {late:,}."
        )
    elif "weighted_late" in short:
        sentences.append(f"No lot is known to be late in every plan; this has {late:,}.")
    by = " by importance" if weighted else ""
    for name in short:
        bound, value = (f"{x:,.2f}".rstrip("0").rstrip(".") for x in (getattr(bounds, name), figures[name]))
        if name == "overruns":
            known = f"At least {bound} cannot be avoided" if bounds.overruns else "None is known to be needed"
            sentences.append(f"Waits over their limit: {value}. {known}.")
        elif name == "cycle_time":
            sentences.append(f"The mean cycle time is at least {bound} minutes; this plan's is {value}.")
        elif name == "makespan" and factory.start:
            earliest, gap = moment(factory, bounds.makespan), duration(figures[name] - bounds.makespan)
            sentences.append(f"No plan can finish before {earliest}; this one finishes {gap} later.")
        elif name == "makespan":
            gap = f", {figures[name] / bounds.makespan - 1:.1%} more" if bounds.makespan else ""
            sentences.append(f"The makespan is at least {bound} minutes; this plan's is {value}{gap}.")
        elif name == "weighted_tardiness" and bounds.weighted_tardiness > bounds.weighted_late:
            # A bound of one minute for each late lot would be no news.
            if factory.start:
                bound, value = duration(bounds.weighted_tardiness), duration(figures[name])
            unit = "" if factory.start else " minutes"
            sentences.append(f"Tardiness{by} is at least {bound}{unit}; this plan's is {value}.")
        elif weighted and name == "weighted_late" and bounds.weighted_late:
            sentences.append(f"Late lots{by} count at least {bound}; this plan's count {value}.")
    return sentences

"""Decide whether a schedule is legal, and give its figures. Shares no logic with the simulator."""

import math
from collections.abc import Iterable, Mapping, Sequence

from jaxfab.factory.checking.outcomes import lot_outcomes
from jaxfab.factory.checking.replay import Replay, Violation
from jaxfab.factory.checking.timing import working_minutes
from jaxfab.factory.model import Factory, Job, Lot

__all__ = ["Violation", "check_schedule", "rank"]

_RANKS = {
    "late-lots": ("weighted_late", "weighted_tardiness", "makespan", "conversions"),
    "tardiness": ("weighted_tardiness", "weighted_late", "makespan", "conversions"),
    "makespan": ("makespan", "weighted_late", "weighted_tardiness", "conversions"),
}


def check_schedule(
    factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job], *, complete: bool = True
) -> dict[str, float]:
    """A schedule's figures. Raises Violation at the earliest job that breaks a rule and is not `exempt`.

    Args:
        factory: whose rules it must keep.
        lots: the order book.
        jobs: the schedule.
        complete: if false, the schedule may stop at the horizon, leaving lots unfinished.
    """
    floor = Replay(factory, lots, jobs)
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
    runs = [jobs[rows[0]] for rows in floor.runs]
    busy = sum(
        factory.calendars[factory.machine_rows[run.machine]].open_between(run.begin, min(run.end, horizon))
        for run in runs
        if run.begin < horizon and run.machine in factory.machine_rows
    )
    return {
        "lots": len(lots),
        "completion_rate": sum(outcome.on_time for outcome in outcomes) / len(lots) if lots else 1.0,
        "tardiness": sum(outcome.lateness for outcome in outcomes),
        "conversions": sum(run.conversion > 0 for run in runs),
        "idle": open_minutes - busy,
        "makespan": max((outcome.finish for outcome in outcomes), default=0),
        "weighted_late": _total(outcome.lot.importance for outcome in outcomes if not outcome.on_time),
        "weighted_tardiness": _total(outcome.lot.importance * outcome.lateness for outcome in outcomes),
    }


def ranking(factory: Factory) -> list[str]:
    """The names of the figures, in the order in which they decide."""
    return list(_RANKS[factory.objective])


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

"""The report of a schedule."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from jaxfab.factory.analysis.days import Days
from jaxfab.factory.analysis.load import fill_by_type, load_by_resource, load_by_type, load_by_week
from jaxfab.factory.analysis.timeline import Timeline, type_of
from jaxfab.factory.checking.diagnosis import warnings_for
from jaxfab.factory.checking.verdict import Bounds
from jaxfab.factory.checking.wording import duration, moment
from jaxfab.factory.model import Factory, Job, Lot
from jaxfab.factory.replanning.changes import Changes
from jaxfab.factory.replanning.trials import WhatIf
from jaxfab.report.headline import cards
from jaxfab.report.page import write_page
from jaxfab.report.plan import plan_data

MOST_WEEKS = 53
AIMS = {
    "late-lots": "the fewest late lots",
    "tardiness": "the least tardiness",
    "makespan": "the shortest makespan",
}


def write_schedule_report(
    path: str | Path,
    factory: Factory,
    lots: Sequence[Lot],
    jobs: Sequence[Job],
    *,
    policy: str,
    figures: Mapping[str, float],
    edd_figures: Mapping[str, float] | None,
    verdict: Sequence[str] = (),
    bounds: Bounds | None = None,
    warnings: Sequence[str] = (),
    changes: Changes | None = None,
    what_if: WhatIf | None = None,
) -> None:
    """Write a legal schedule's figures, Gantt chart, late lots, load and daily lists as one HTML file.

    Args:
        path: the file to write.
        factory: for which the schedule was made.
        lots: the order book.
        jobs: the schedule.
        policy: the name of what made it.
        figures: its own, as `check_schedule` gives them.
        edd_figures: those of the EDD rule on the same lots; None when it gets stuck; empty to leave it out.
        verdict: sentences on how close to the best possible the schedule is.
        bounds: what no schedule of these lots can beat, as a plan's `bounds`.
        warnings: lines to show before those that `check` finds in the factory and the lots.
        changes: how it differs from the previous plan, if it was planned again.
        what_if: what more capacity would gain.
    """
    timeline, days = Timeline(factory, lots, jobs), Days(factory)
    weighted = any(lot.importance != 1 for lot in lots)
    weeks = load_by_week(timeline, MOST_WEEKS + 1)
    write_page(
        path,
        "schedule.html",
        title=f"Schedule for {factory.name}",
        factory=factory,
        timeline=timeline,
        moment=partial(moment, factory),
        duration=duration,
        policy=policy,
        cards=cards(factory, figures, edd_figures, bounds, weighted=weighted),
        objective=AIMS[factory.objective],
        weighted=weighted,
        verdict=verdict,
        bounded=bounds is not None,
        edd_finished=bool(edd_figures),
        edd_stuck=edd_figures is None,
        has_due_times=any(lot.due is not None for lot in lots),
        late_count=sum(outcome.lateness > 0 for outcome in timeline.outcomes.values()),
        warnings=list(dict.fromkeys([*warnings, *warnings_for(factory, lots)])),
        changes=changes,
        what_if=what_if,
        loads=load_by_type(timeline),
        type_sizes=Counter(map(type_of, timeline.machines)),
        fills=fill_by_type(timeline),
        resource_loads=load_by_resource(timeline),
        weeks={days.week_name(week): weeks[week] for week in list(weeks)[:MOST_WEEKS]},
        more_weeks=len(weeks) > MOST_WEEKS,
        data=plan_data(timeline, changes),
    )

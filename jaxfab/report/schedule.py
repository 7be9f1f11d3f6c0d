"""The report of a schedule."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from jaxfab.check.changes import Changes
from jaxfab.check.checker import Bounds
from jaxfab.check.diagnosis import warnings_for
from jaxfab.check.timeline import (
    Days,
    Timeline,
    fill_by_type,
    load_by_resource,
    load_by_type,
    load_by_week,
    type_of,
)
from jaxfab.check.trials import WhatIf
from jaxfab.check.wording import duration, hours, moment
from jaxfab.model import Factory, Job, Lot
from jaxfab.report.figures import COMPLETION, FIGURES, Figure, with_tardiness_per_lot
from jaxfab.report.gantt import plan_data
from jaxfab.report.page import write_page

# A schedule's headline figures, beside EDD's and the bounds.

_WEIGHTED = (
    Figure("weighted_late", "Late lots by importance", decimals=1),
    Figure("weighted_tardiness", "Tardiness by importance", "min"),
)


class Card(NamedTuple):
    label: str
    value: str
    edd: str  # empty where there is none, like the next two
    verdict: str  # better, worse or same, beside EDD
    bound: str


def cards(
    factory: Factory,
    figures: Mapping[str, float],
    edd_figures: Mapping[str, float] | None,
    bounds: Bounds | None,
    *,
    weighted: bool,
) -> list[Card]:
    own = with_tardiness_per_lot(figures)
    edd = with_tardiness_per_lot(edd_figures) if edd_figures else {}
    best = {}
    if bounds and (lots := figures["lots"]):
        best = bounds._asdict() | {COMPLETION.key: 1 - bounds.late_lots / lots}
        if not weighted:
            best["tardiness_per_lot"] = bounds.weighted_tardiness / lots

    def text(figure: Figure, values: Mapping[str, float]) -> str:
        return _text(factory, figure, values[figure.key]) if figure.key in values else ""

    return [
        Card(
            label="Last lot finished" if factory.start and figure.key == "makespan" else figure.label,
            value=text(figure, own),
            edd=text(figure, edd),
            verdict=figure.verdict(own[figure.key] - edd[figure.key]) if figure.key in edd else "",
            bound=text(figure, best),
        )
        for figure in (*(_WEIGHTED if weighted else ()), *FIGURES)
    ]


def _text(factory: Factory, figure: Figure, value: float) -> str:
    if factory.start and figure.key == "makespan":
        return moment(factory, int(value))
    if factory.start and figure.key == "idle":
        return hours(value)
    if factory.start and figure.unit == "min" and not 0.05 <= value < 1:
        return duration(value)
    return f"{figure.text(value)} {figure.unit}".rstrip()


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

"""The report of a schedule."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxfab.factory.model import Factory, Job, Lot
from jaxfab.report.figures import FIGURES, Figure, with_tardiness_per_lot
from jaxfab.report.page import write_page
from jaxfab.report.plan import plan_data

WEIGHTED = (
    Figure("weighted_late", "Late lots by importance", decimals=1),
    Figure("weighted_tardiness", "Tardiness by importance", "min"),
)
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
) -> None:
    """Write a legal schedule's figures, Gantt chart, late lots and load as one HTML file.

    Args:
        path: the file to write.
        factory: for which the schedule was made.
        lots: the order book.
        jobs: the schedule.
        policy: the name of what made it.
        figures: its own, as `check_schedule` gives them.
        edd_figures: those of the EDD rule on the same lots; None when it gets stuck; empty to leave it out.
        verdict: sentences on how close to the best possible the schedule is.
    """
    own = with_tardiness_per_lot(figures)
    edd = with_tardiness_per_lot(edd_figures) if edd_figures else {}
    weighted = any(lot.importance != 1 for lot in lots)
    shown = [*(WEIGHTED if weighted else ()), *FIGURES]
    data = plan_data(factory, lots, jobs)
    write_page(
        path,
        "schedule.html",
        title=f"Schedule for {factory.name}",
        policy=policy,
        shifts=factory.shifts,
        headline=[(figure, own[figure.key], edd.get(figure.key)) for figure in shown],
        objective=AIMS[factory.objective],
        weighted=weighted,
        verdict=verdict,
        edd_finished=bool(edd_figures),
        edd_stuck=edd_figures is None,
        has_due_times=any(lot.due is not None for lot in lots),
        late_count=sum(map(bool, data["lots"]["late"])),
        data=data,
    )

"""The sheets of a schedule's workbook that are for the shop floor."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

from jaxfab.factory.analysis.days import Days
from jaxfab.factory.analysis.lists import daily_lists
from jaxfab.factory.analysis.load import load_by_week
from jaxfab.factory.analysis.timeline import Timeline
from jaxfab.factory.formats.output import Printed, Rows
from jaxfab.factory.model import Lot

_MOST_WEEKS = 520


def floor_sheets(timeline: Timeline) -> dict[str, Rows]:
    return {"daily lists": _list_rows(timeline), "weekly load": _load_rows(timeline)}


def _list_rows(timeline: Timeline) -> Rows:
    factory, days = timeline.factory, Days(timeline.factory)

    def at(minute: int | None) -> datetime | int | None:
        return factory.clock.date(minute) if factory.clock and minute is not None else minute

    def due(lot: Lot) -> date | int | None:
        """As in an order book, a date alone is the end of that day."""
        when = at(lot.due)
        return (
            when.date() - timedelta(days=1)
            if isinstance(when, datetime) and when.time() == time.min
            else when
        )

    times, work = ("convert at", "start", "end"), ("lot", "product", "step", "operation", "units", "due")
    rows = Printed([("day", "machine", *times, *work, "status", "next", "notes")], page_columns=2)
    for day, _, job, next_machine, notes in daily_lists(timeline):
        outcome = timeline.outcomes[job.lot]
        rows.append(
            (
                *(days.date(day) or day + 1, job.machine),
                *(at(job.begin) if job.conversion else None, at(job.start), at(job.end)),
                *(job.lot, job.product, job.step, job.operation, outcome.lot.units, due(outcome.lot)),
                *("late" if outcome.lateness else None, next_machine, notes),
            )
        )
    return rows


def _load_rows(timeline: Timeline) -> Rows:
    days = Days(timeline.factory)
    hours = ("open hours", "processing hours", "conversion hours", "unattended hours")
    rows: list[Sequence[object]] = [("week", "machine type", "load %", *hours)]
    for week, loads in load_by_week(timeline, _MOST_WEEKS).items():
        for kind, load in loads.items():
            minutes = load.open, load.processing, load.conversion, load.unattended
            named = days.date(days.monday(week)) or week + 1
            rows.append((named, kind, round(100 * load.share, 1), *(round(x / 60, 2) for x in minutes)))
    return rows

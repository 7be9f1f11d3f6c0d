"""How much of the open hours of machines and resources a schedule takes."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from jaxfab.factory.analysis.days import Days
from jaxfab.factory.analysis.timeline import Run, Timeline, type_of
from jaxfab.factory.model.calendar import Calendar


@dataclass
class Load:
    """A machine type's minutes in some period. A run counts once, however many lots it holds."""

    open: int = 0
    processing: int = 0  # in open hours, like the conversion
    conversion: int = 0
    unattended: int = 0  # processing outside them

    @property
    def share(self) -> float:
        return (self.processing + self.conversion) / self.open if self.open else 0.0

    def add(self, run: Run, hours: Calendar, first: int, last: int) -> None:
        def within(minute: int) -> int:
            return min(max(minute, first), last)

        start, end = within(run.start), within(run.end)
        attended = hours.open_between(start, end)
        self.processing += attended
        self.unattended += (end - start - attended) * run.unattended
        self.conversion += hours.open_between(within(run.begin), within(run.converted))


def load_by_type(timeline: Timeline) -> dict[str, Load]:
    """From minute 0 to the end of the last job. The busiest type is the first."""
    types = [type_of(machine) for machine in timeline.machines]
    loads = _unloaded(timeline, 0, timeline.end)
    for run in timeline.runs:
        loads[types[run.machine]].add(run, timeline.open_hours[run.machine], 0, timeline.end)
    return dict(sorted(loads.items(), key=lambda item: -item[1].share))


def load_by_week(timeline: Timeline, most_weeks: int) -> dict[int, dict[str, Load]]:
    """Each type's load in the first weeks that have work. The last week stops with the last job."""
    days, types = Days(timeline.factory), [type_of(machine) for machine in timeline.machines]
    weeks: dict[int, dict[str, Load]] = {}
    for run in sorted(timeline.runs, key=lambda run: run.begin):
        for week, first, last in _weeks(days, run.begin, run.end):
            if week not in weeks:
                if len(weeks) == most_weeks:
                    break
                weeks[week] = _unloaded(timeline, first, last)
            weeks[week][types[run.machine]].add(run, timeline.open_hours[run.machine], first, last)
    return weeks


def _weeks(days: Days, begin: int, end: int) -> Iterator[tuple[int, int, int]]:
    for week in range(days.week_of(begin), days.week_of(max(begin, end - 1)) + 1):
        yield week, days.midnight(days.monday(week)), days.midnight(days.monday(week + 1))


def _unloaded(timeline: Timeline, first: int, last: int) -> dict[str, Load]:
    loads: dict[str, Load] = defaultdict(Load)
    for machine, hours in zip(timeline.machines, timeline.open_hours, strict=True):
        loads[type_of(machine)].open += hours.open_between(first, last)
    return dict(loads)


def fill_by_type(timeline: Timeline) -> dict[str, float]:
    """For types with a capacity, the share of the places in their runs that lots take."""
    lots: Counter[str] = Counter()
    places: Counter[str] = Counter()
    for run in timeline.runs:
        machine = timeline.machines[run.machine]
        if machine.capacity > 1:
            lots[type_of(machine)] += len(run.jobs)
            places[type_of(machine)] += max(machine.capacity, len(run.jobs))
    return {kind: lots[kind] / places[kind] for kind in places}


def load_by_resource(timeline: Timeline) -> dict[str, float]:
    """The share that each is held, of the hours in which some machine that used it is open."""
    held: dict[str, list[tuple[Run, int]]] = defaultdict(list)
    for run in timeline.runs:
        for name, until in run.holds:
            held[name].append((run, until))
    shares = {
        row.name: _held_share(timeline, held[row.name], row.count) for row in timeline.factory.resources
    }
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def _held_share(timeline: Timeline, held: Sequence[tuple[Run, int]], count: int) -> float:
    calendars = {timeline.open_hours[run.machine] for run, _ in held}
    hours = Calendar(stretch for calendar in calendars for stretch in calendar.stretches)
    minutes = sum(hours.open_between(run.begin, until) for run, until in held)
    return min(minutes / (count * hours.open_before(timeline.end) or 1), 1.0)  # history may exceed the count

"""When a job that is under way will end. It stops for maintenance and closed hours, and then goes on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from jaxfab.check.timing import maintenance_by_machine, next_window
from jaxfab.model import Factory, Job, Lot, limits
from jaxfab.model.calendar import ALWAYS_OPEN, Calendar, applies, holiday_minutes
from jaxfab.model.rows import ActualJob, Rate, minutes_at


class UnderWay:
    def __init__(self, factory: Factory, book: Mapping[str, Lot], now: int) -> None:
        self._factory, self._book, self._now = factory, book, now
        self._maintenance = maintenance_by_machine(factory)

    def recorded_end(self, batch: Sequence[ActualJob]) -> int:
        """Of rows of the floor's record that share one run. It is before now if they are overdue."""
        ends = []
        for row in batch:
            lot, since = self._book[row.lot], max(row.start, 0)
            if row.done is not None:
                had = lot.done * (row.step == self._factory.steps_left(lot)[0].number)
                lot, since = replace(lot, step=row.step, done=min(had + row.done, lot.units)), self._now
            job = Job(
                row.lot,
                lot.product,
                row.step,
                "",
                row.machine,
                0,
                row.start,
                row.start,
                resources=row.resources,
            )
            hours = self._factory.staffing.crew_of(job).hours
            ends.append(self._after(row.machine, hours, since, *self._work(lot, row.step, row.machine)))
        return max(ends)

    def stopped(self, batch: Sequence[Job]) -> list[Job]:
        """The jobs of one run with their later times, if maintenance or a holiday keeps it going past now."""
        first = batch[0]
        if first.machine not in self._factory.machine_rows or not self._is_met(first):
            return []
        work = [self._work(self._book[job.lot], job.step, job.machine) for job in batch]
        minutes, pauses = max(x[0] for x in work), any(x[1] for x in work)
        start, crew = first.start, self._factory.staffing.of_batch(batch)
        if first.begin < 0:  # no calendar reaches back so far
            minutes = (crew.hours if pauses else ALWAYS_OPEN).open_between(max(start, 0), first.end)
        elif first.conversion:
            converted = self._after(first.machine, crew.conversion_hours, first.begin, first.conversion, True)
            start = max(start, self._after(first.machine, crew.hours, converted, 1, True) - 1)
        end = self._after(first.machine, crew.hours, max(start, 0), minutes, pauses)
        if end <= max(first.end, self._now):
            return []
        return [job._replace(start=start, end=end, begin=job.begin) for job in batch]

    def outage_at(self, job: Job) -> tuple[int, int] | None:
        """The maintenance in which the job was to begin, if that lasts until now."""
        machine = self._factory.machine_rows.get(job.machine)
        window = None if machine is None else next_window(self._maintenance[machine], job.begin)
        return window if window and window[0] <= job.begin and window[1] >= self._now else None

    def _is_met(self, job: Job) -> bool:
        factory, machine = self._factory, self._factory.machine_rows[job.machine]
        window, clock = next_window(self._maintenance[machine], job.begin), factory.clock
        people, own = dict(factory.staffing.crew_of(job).needs), factory.machines[machine]
        holidays = (row for row in factory.holidays if applies(row.machines, own) or row.machines in people)
        stops = [*filter(None, [window]), *(holiday_minutes(row, clock) for row in holidays if clock)]
        return any(first < job.end and job.begin < last for first, last in stops)

    def _work(self, lot: Lot, number: int, name: str) -> tuple[int, bool]:
        """Minutes of processing, and whether it pauses at closing. The machine may not be qualified."""
        step = next((x for x in self._factory.route_of[lot.product] if x.number == number), None)
        if step is None:
            return 0, True
        row = step.row_for(machine := self._factory.machine_rows[name])
        return minutes_at(lot, step, Rate.of(row, self._factory.machines[machine])), row.when_closed != "run"

    def _after(self, name: str, hours: Calendar, minute: int, work: int, pauses: bool) -> int:
        """When so many minutes of work from `minute` on are done."""
        machine = self._factory.machine_rows[name]
        counted = hours if pauses else ALWAYS_OPEN
        while minute < limits.MINUTES:
            end, window = counted.advance(minute, work), next_window(self._maintenance[machine], minute)
            if not (work and window and window[0] < end):
                return min(end, limits.MINUTES)
            work -= counted.open_between(minute, max(window[0], minute))
            minute = hours.next_open(window[1])
        return limits.MINUTES

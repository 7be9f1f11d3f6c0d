"""Add a calendar to a synthetic factory, and jobs that run on after closing or must end before it."""

import math
from dataclasses import replace
from datetime import datetime, time, timedelta
from random import Random

from jaxfab.factory.generator.distributions import log_uniform
from jaxfab.factory.generator.plant.floor import rows_on, stretched
from jaxfab.factory.generator.plant.workload import Workload
from jaxfab.factory.model import Factory, Holiday, OpenHours
from jaxfab.factory.model.clock import DAY, WEEK

CALENDARS = ("day-shift", "two-shifts", "weekends", "unlike-calendars")
_MONDAY = datetime(2030, 1, 14)
_HOURS = {
    "day-shift": [(time(8), time(16))],
    "two-shifts": [(time(6), time(11)), (time(11, 30), time(18)), (time(18, 30), time(22))],
    "weekends": [(time(6), time(6))],
    "late-shift": [(time(14), time(22))],
}
_FEWEST_MINUTES = 2000  # of work on the busiest machine, so that a small book meets some closings


def add_calendar(rng: Random, factory: Factory, kind: str) -> Factory:
    """Jobs are scaled to an hour or two, and a shift becomes a day."""
    hours = _HOURS.get(kind, _HOURS["day-shift"])
    days = "Mon-Sat" if rng.random() < 0.15 else "Mon-Fri"
    calendar = [OpenHours("*", days, *pair) for pair in hours]
    if kind == "unlike-calendars":
        patterns = rng.sample(list(_HOURS.values())[1:], 2)
        for machine in rng.sample(
            factory.machines, math.ceil(len(factory.machines) * rng.uniform(0.25, 0.5))
        ):
            calendar += [OpenHours(machine.name, days, *pair) for pair in rng.choice(patterns)]
    start = datetime.combine(_MONDAY + timedelta(days=rng.choice((0, 0, 1, 2, 3))), hours[0][0])
    holidays = []
    if kind == "weekends" or rng.random() < 0.3:
        first = _MONDAY.date() + timedelta(days=7 * rng.randint(1, 2) + rng.randint(0, 4))
        holidays.append(Holiday("*", first, rng.choice((None, first + timedelta(days=1)))))
    work = Workload(factory)
    scale = max(log_uniform(rng, 40, 130) / work.mean_job, _FEWEST_MINUTES / max(work.loads))
    factory = _scaled(factory, scale)
    day_in_shifts = DAY / factory.shift_minutes
    shifts = math.ceil(factory.shifts / day_in_shifts)
    return replace(
        factory,
        demand=[
            replace(d, lots_per_shift=d.lots_per_shift * factory.shifts / shifts) for d in factory.demand
        ],
        shift_minutes=DAY,
        shifts=shifts,
        decision_minutes=rng.choice((30, 60)),
        conversion_limit=factory.conversion_limit
        and math.ceil(factory.conversion_limit * max(1, day_in_shifts)),
        start=start,
        calendar=calendar,
        holidays=holidays,
    )


def _scaled(factory: Factory, scale: float) -> Factory:
    """Every length of time grows by `scale`, but for those that `with_fitting_orders` sets anew."""

    def whole(minutes: float) -> int:
        return math.ceil(minutes * scale)

    return replace(
        stretched(factory, dict.fromkeys(factory.routes, scale), lambda row: row),
        conversions=[replace(row, minutes=whole(row.minutes)) for row in factory.conversions],
        maintenance=[
            replace(row, start=whole(row.start), minutes=whole(row.minutes), every=whole(row.every))
            for row in factory.maintenance
        ],
        breakdowns=[
            replace(row, mtbf_minutes=whole(row.mtbf_minutes), mttr_minutes=whole(row.mttr_minutes))
            for row in factory.breakdowns
        ],
        shift_minutes=whole(factory.shift_minutes),
        conversion_limit=factory.conversion_limit and whole(factory.conversion_limit),
    )


def add_unattended_jobs(rng: Random, factory: Factory) -> Factory:
    """At a busy stage every job runs on, and some products' jobs take several hours."""
    work = Workload(factory)
    rows = rows_on(factory, rng.choice(work.busy_steps()[:2]).rates)
    products = sorted({row.product for row in rows})
    long = rng.sample(products, math.ceil(len(products) * rng.uniform(0.2, 0.4)))
    typical = max(visit.minutes for visit, _ in work.visits if visit.row in rows)
    factor = min(6, max(1, rng.uniform(500, 900) / max(1, typical)))
    factors = {row: factor if row.product in long else 1 for row in rows}
    return stretched(factory, factors, lambda row: replace(row, when_closed="run"))


def add_unbroken_jobs(rng: Random, factory: Factory) -> Factory:
    """At most operations a job may not pause, if the longest one fits a stretch of each of its machines."""
    work, operations = Workload(factory), factory.operations
    chosen = rng.sample(operations, math.ceil(len(operations) * rng.uniform(0.5, 1)))
    calendars = {id(calendar): calendar for calendar in factory.calendars}
    room = {key: max(b - a for a, b in calendar.stretches[200:210]) for key, calendar in calendars.items()}
    too_long = {
        visit.row
        for visit in work.every_visit()
        if visit.minutes + work.longest_conversion(visit.machine) > room[id(factory.calendars[visit.machine])]
    }
    routes = [
        replace(row, when_closed="avoid")
        if row.operation in chosen and row.when_closed == "pause" and row not in too_long and not row.batch
        else row
        for row in factory.routes
    ]
    return replace(factory, routes=routes)


def with_room_between_windows(factory: Factory) -> Factory:
    """Maintenance comes as seldom in open time as it did, and so that any job fits with its pauses."""
    if not factory.maintenance:
        return factory
    work = Workload(factory)
    longest = max(visit.minutes + work.longest_conversion(visit.machine) for visit in work.every_visit())
    rows = []
    for row in factory.maintenance:
        every = max(row.every, 4 * longest) / min(work.open_shares[m] for m in factory.named(row.machines))
        every = WEEK * math.ceil(every / WEEK) if factory.calendar else round(every)
        rows.append(replace(row, start=row.start * every // row.every, every=every) if row.every else row)
    return replace(factory, maintenance=rows)

"""Seeded plants of a few jobs with any mix of features, and their best figures from trying every schedule.

All times are whole hours. Hour by hour, each machine may begin any run, start one or stand idle.
"""

import math
import random
from datetime import datetime, time
from itertools import combinations
from typing import NamedTuple

from jaxfab.check.checker import rank
from jaxfab.check.timing import Conversions, maintenance_by_machine, next_window
from jaxfab.model import NO_SETUP, Conversion, Factory, Lot, Machine, Maintenance, RouteStep
from jaxfab.model.rows import OpenHours, Resource, processing_minutes
from tests.support.brute_force import FIGURES

HOUR = 60
FEATURES = ("calendar", "lags", "batches", "resources", "after", "ahead", "tools", "maintenance", "limit")


def small_plant(seed, most_jobs=5):
    """It has the feature whose turn it is, and each other with some chance."""
    draw = random.Random(seed)
    has = {x for x in FEATURES if draw.random() < 0.3} | {FEATURES[seed % 6]}

    def hours(least, most):
        return HOUR * draw.randint(least, most)

    def some(feature, *values):
        return draw.choice(values) if feature in has else values[0]

    names = [f"M{i}" for i in range(draw.randint(1 + ("resources" in has), 3))]
    machines = [Machine(name, capacity=some("batches", 1, 2, 3)) for name in names]
    steps = {product: draw.randint(1, 2) for product in "ABC"[: draw.randint(2, 3)]}
    tools = {product: some("tools", None, 1) for product in steps}
    routes = [
        RouteStep(
            product,
            step,
            f"op{step}",
            machine,
            minutes_per_unit=hours(1, 3),
            tools=tools[product],
            when_closed=some("calendar", "pause", "run", "avoid"),
            lag_minutes=some("lags", 0, hours(1, 5)),
            needs=some("resources", (), ("mould",), ("setter",), ("mould", "setter")),
            batch=some("batches", "", "any", "any"),
        )
        for product, count in steps.items()
        for step in range(count)
        for machine in draw.sample(names, draw.randint(1, min(len(names), 2)))
    ]
    calendar = [OpenHours("*", "daily", time(8), time(16)), OpenHours(names[-1], "daily", time(10), time(19))]
    factory = Factory(
        machines,
        routes,
        [
            Conversion(hours(0, 2), from_product=a, to_product=b)
            for a in ["", *steps]
            for b in steps
            if a != b
        ],
        [Maintenance(names[0], hours(1, 8), hours(1, 2))] * ("maintenance" in has),
        shift_minutes=8 * HOUR,
        conversion_limit=2 * HOUR if "limit" in has else None,
        start=datetime(2030, 1, 14, draw.choice([8, 12])),
        queue_order=draw.choice(["arrival", "any"]),
        objective=draw.choice(["late-lots", "late-lots", "tardiness", "makespan"]),
        calendar=calendar[: draw.randint(1, 2)] * ("calendar" in has),
        resources=[Resource("mould", draw.choice([1, 1, 2])), Resource("setter", 1, "conversion")],
        convert_ahead="ahead" in has,
    )
    lots = []
    for number in range(most_jobs):
        product = draw.choice(list(steps))
        if sum(steps[lot.product] for lot in lots) + steps[product] <= most_jobs:
            due, release = hours(3, 30 if "calendar" in has else 14), draw.choice([0, 0, hours(0, 4)])
            after = some(
                "after", (), tuple(lot.name for lot in draw.sample(lots, min(len(lots), draw.randint(1, 2))))
            )
            importance = draw.choice([1, 1, 3])
            lots.append(
                Lot(
                    f"L{number}",
                    product,
                    draw.randint(1, 2),
                    due,
                    release,
                    importance=importance,
                    after=after,
                )
            )
    return factory, lots


class Run(NamedTuple):
    jobs: tuple  # of (lot, place on its route)
    converting: int  # minutes left
    processing: int
    started: bool


class Station(NamedTuple):
    setup: tuple
    spent: int  # in this shift
    run: Run | None


class Floor(NamedTuple):
    now: int
    stations: tuple
    begun: frozenset  # jobs
    ready: tuple  # for each lot, when each job so far let it go on
    conversions: int


class BruteForce:
    def __init__(self, factory, lots):
        self.factory, self.lots, self.routes = factory, lots, [factory.steps_left(lot) for lot in lots]
        self.jobs = [(lot, place) for lot, route in enumerate(self.routes) for place in range(len(route))]
        self.conversions, self.windows = Conversions(factory), maintenance_by_machine(factory)
        self.parts = [[row for row, part in enumerate(lots) if part.name in lot.after] for lot in lots]
        self.minutes = {
            job: {
                m: processing_minutes(lots[job[0]], self.step(job).operation, rate)
                for m, rate in self.step(job).rates.items()
            }
            for job in self.jobs
        }

    def best(self, known=(math.inf,)):
        """The best schedule's rank. It is quicker if that of some schedule is `known`."""
        stations = tuple(Station(NO_SETUP, 0, None) for _ in self.factory.machines)
        stack, seen = [Floor(0, stations, frozenset(), ((),) * len(self.lots), 0)], set()
        best, limit = (math.inf,), known
        while stack:
            floor = stack.pop()
            if floor in seen or (least := self.least_rank(floor)) >= best or least > limit:
                continue
            seen.add(floor)
            if sum(map(len, floor.ready)) == len(self.jobs):
                best = least
                continue
            stack += [*self.an_hour_on(floor), *self.beginnings(floor), *self.starts(floor)]
        return best

    def step(self, job):
        return self.routes[job[0]][job[1]]

    def arrival(self, floor, job):
        lot, place = job
        if place:
            return floor.ready[lot][place - 1] if len(floor.ready[lot]) >= place else math.inf
        return max(
            [
                self.lots[lot].release,
                *(self.arrival(floor, (x, len(self.routes[x]))) for x in self.parts[lot]),
            ]
        )

    def least_rank(self, floor):
        running = {job: s.run.processing for s in floor.stations if s.run for job in s.run.jobs}
        finishes = []
        for row, (route, ready) in enumerate(zip(self.routes, floor.ready, strict=True)):
            left = [(row, place) for place in range(len(ready), len(route))]
            work = sum(running.get(job) or min(self.minutes[job].values()) for job in left)
            finishes.append(max([floor.now, *ready]) + work if left else ready[-1])
        late = [(lot.importance, max(at - lot.due, 0)) for lot, at in zip(self.lots, finishes, strict=True)]
        figures = sum(w for w, x in late if x), sum(w * x for w, x in late), max(finishes), floor.conversions
        return rank(self.factory, dict(zip(FIGURES, figures, strict=True)))

    def is_open(self, floor, machine):
        return self.factory.calendars[machine].next_open(floor.now) == floor.now

    def may_start(self, floor, jobs):
        """Its lots have arrived, and in order of arrival none has one ahead of it that has not begun."""

        def place(job):
            return self.arrival(floor, job), self.lots[job[0]].due, job[0]

        waiting = [
            x
            for x in self.jobs
            if x not in floor.begun and x not in jobs and self.factory.queue_order == "arrival"
        ]
        return all(
            self.arrival(floor, job) <= floor.now
            and not any(self.step(other) is self.step(job) and place(other) < place(job) for other in waiting)
            for job in jobs
        )

    def holds(self, machine, run):
        needs = {name for job in run.jobs for name in self.step(job).rows[machine].needs}
        return [
            x for x in self.factory.resources if x.name in needs and (x.during == "job" or run.converting)
        ]

    def beginnings(self, floor):
        for machine, station in enumerate(floor.stations):
            if station.run or not self.is_open(floor, machine):
                continue
            names = {
                job: self.step(job).rows[machine].batch_name
                for job in self.jobs
                if job not in floor.begun and machine in self.minutes[job]
            }
            for first in names:
                alike = [job for job in names if job != first and names[job] == names[first]]
                for size in range(self.factory.machines[machine].capacity):
                    for others in combinations(alike, size):
                        if self.factory.convert_ahead or self.may_start(floor, (first, *others)):
                            yield from self.begun(floor, machine, (first, *others))

    def begun(self, floor, machine, jobs):
        stations, step, limit = list(floor.stations), self.step(jobs[0]), self.factory.conversion_limit
        conversion = self.conversions.minutes(machine, stations[machine].setup, step.setup)
        holders = [other for other, station in enumerate(stations) if station.setup == step.setup]
        if step.tools is not None and machine not in holders and len(holders) >= step.tools:
            idle = [other for other in holders if not stations[other].run]
            if not idle:
                return
            stations[idle[0]] = stations[idle[0]]._replace(setup=NO_SETUP)
        run = Run(jobs, conversion, max(self.minutes[job][machine] for job in jobs), False)
        stations[machine] = Station(
            step.setup, 0 if limit is None else stations[machine].spent + conversion, run
        )
        held = [
            x for other, station in enumerate(stations) if station.run for x in self.holds(other, station.run)
        ]
        if stations[machine].spent <= (limit or 0) and all(held.count(x) <= x.count for x in held):
            yield floor._replace(
                stations=tuple(stations),
                begun=floor.begun | set(jobs),
                conversions=floor.conversions + (conversion > 0),
            )

    def starts(self, floor):
        for machine, station in enumerate(floor.stations):
            run = station.run
            if (
                run
                and not run.started
                and not run.converting
                and self.is_open(floor, machine)
                and self.may_start(floor, run.jobs)
            ):
                started = station._replace(run=run._replace(started=True))
                yield floor._replace(
                    stations=(*floor.stations[:machine], started, *floor.stations[machine + 1 :])
                )

    def an_hour_on(self, floor):
        if not self.factory.convert_ahead and any(self.starts(floor)):
            return
        stations, ready, then = [], list(floor.ready), floor.now + HOUR
        for machine, (setup, spent, run) in enumerate(floor.stations):
            if run:
                rows, is_open = (
                    [self.step(job).rows[machine] for job in run.jobs],
                    self.is_open(floor, machine),
                )
                modes, window = (
                    {row.when_closed for row in rows},
                    next_window(self.windows[machine], floor.now),
                )
                if (window and window[0] < then) or (not is_open and "avoid" in modes):
                    return
                if run.started and (is_open or modes == {"run"}):
                    run = run._replace(processing=run.processing - HOUR)
                elif run.converting and is_open:
                    run = run._replace(converting=run.converting - HOUR)
                if not run.processing:
                    for (lot, _), row in zip(run.jobs, rows, strict=True):
                        ready[lot] += (then + row.lag_minutes,)
                    run = None
            stations.append(Station(setup, spent * (then % self.factory.shift_minutes > 0), run))
        yield floor._replace(now=then, stations=tuple(stations), ready=tuple(ready))

"""Seeded books of up to 7 lots, and their best figures from trying every schedule."""

import math
import random

from jaxfab.check.checker import rank
from jaxfab.check.timing import Conversions, maintenance_by_machine, next_window
from jaxfab.model import Conversion, Factory, Lot, Machine, Maintenance, RouteStep
from jaxfab.model.rows import processing_minutes

FIGURES = ("weighted_late", "weighted_tardiness", "makespan", "conversions")


def random_book(seed, most_jobs=7):
    draw = random.Random(seed)
    names = [f"M{i}" for i in range(draw.randint(1, 3))]
    steps = {f"P{i}": draw.choice([1, 1, 2, 3]) if seed % 2 else 1 for i in range(draw.randint(2, 7))}
    routes = [
        RouteStep(product, step, f"op{step}", machine, minutes_per_unit=draw.randint(2, 20))
        for product, count in steps.items()
        for step in range(count)
        for machine in draw.sample(names, draw.randint(1, min(len(names), 2)))
    ]
    conversions = [
        Conversion(draw.randint(0, 30), from_product=old, to_product=new)
        for old in ["", *steps]
        for new in steps
        if old != new
    ]
    factory = Factory(
        [Machine(name, available=draw.choice([0, 0, 15])) for name in names],
        routes,
        conversions * (draw.random() < 0.8),
        [Maintenance(names[0], draw.randint(10, 80), 20)] * (draw.random() < 0.3),
        queue_order=draw.choice(["arrival", "any"]),
        objective=draw.choice(["late-lots", "late-lots", "tardiness", "makespan"]),
    )
    lots, weighted = [], draw.random() < 0.5
    for number in range(7):
        product = draw.choice(list(steps))
        if sum(steps[lot.product] for lot in lots) + steps[product] <= most_jobs:
            due, release = draw.randint(20, 60 + 100 // len(names)), draw.choice([0, 0, draw.randint(0, 40)])
            importance = draw.choice([0, 0.5, 1, 3, 10]) if weighted else 1
            lots.append(Lot(f"L{number}", product, draw.randint(1, 2), due, release, importance=importance))
    return factory, lots


def best_figures(factory, lots):
    """The best schedule's rank, and each figure's least value over all schedules."""
    conversions, windows = Conversions(factory), maintenance_by_machine(factory)
    routes = [factory.steps_left(lot) for lot in lots]
    best, least, seen = (math.inf,), dict.fromkeys(FIGURES, math.inf), set()

    def extend(now, places, machines, figures):
        """Jobs are added in order of their beginning. A lot's place is (jobs done, arrival)."""
        nonlocal best
        named = dict(zip(FIGURES, figures, strict=True))
        hopeless = rank(factory, named) >= best and all(named[name] >= least[name] for name in FIGURES[:3])
        if hopeless or (now, places, machines, figures) in seen:
            return
        seen.add((now, places, machines, figures))
        waiting = [
            (at, lots[i].due, i, routes[i][n]) for i, (n, at) in enumerate(places) if n < len(routes[i])
        ]
        if not waiting:
            best = min(best, rank(factory, named))
            least.update({name: min(least[name], named[name]) for name in FIGURES})
        offered = set()
        for arrival, _, i, step in sorted(waiting):
            if factory.queue_order == "arrival" and step in offered:
                continue
            offered.add(step)
            for m, rate in step.rates.items():
                free, setup = machines[m]
                conversion = conversions.minutes(m, setup, step.setup)
                length, begin = (
                    conversion + processing_minutes(lots[i], step.operation, rate),
                    max(now, arrival, free),
                )
                while (window := next_window(windows[m], begin)) and begin + length > window[0]:
                    begin = window[1]
                end, done = begin + length, places[i][0] + 1
                late, weight = max(end - lots[i].due, 0), lots[i].importance * (done == len(routes[i]))
                extend(
                    begin,
                    (*places[:i], (done, end), *places[i + 1 :]),
                    (*machines[:m], (end, step.setup), *machines[m + 1 :]),
                    (
                        named["weighted_late"] + weight * (late > 0),
                        named["weighted_tardiness"] + weight * late,
                        max(named["makespan"], end),
                        named["conversions"] + (conversion > 0),
                    ),
                )

    machines = tuple(
        (machine.available, (machine.product, machine.operation)) for machine in factory.machines
    )
    extend(0, tuple((0, lot.release) for lot in lots), machines, (0, 0, 0, 0))
    return best, least

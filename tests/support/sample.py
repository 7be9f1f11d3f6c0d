"""The factories in tests/files/samples, built in code, and a plain dispatcher for making schedules."""

from datetime import date, datetime, time
from pathlib import Path

from jaxfab.check.checker import Violation
from jaxfab.check.replay import Replay
from jaxfab.check.timing import windows_between
from jaxfab.model import (
    Breakdown,
    Conversion,
    Demand,
    Factory,
    Holiday,
    Job,
    Lot,
    Machine,
    Maintenance,
    OpenHours,
    Resource,
    RouteStep,
)
from jaxfab.model.rows import processing_minutes

FOLDER = Path(__file__).parents[1] / "files" / "samples" / "format-1"
LOTS = (
    Lot("a", "Cup", 20, 60),
    Lot("=b", "Cup", 20, 90, minutes={"form": 8}),
    Lot("c", "007", 8, None, 10, 1),
)
FACTORY = Factory(
    machines=(Machine("P1", "Press", "Cup", "form"), Machine("P2", "Press", "", "", 15, 10), Machine("Oven")),
    routes=(
        RouteStep("Cup", 1, "form", "Press", 0.5, 2, 1),
        RouteStep("Cup", 5, "fire", "Oven", 0, 30),
        RouteStep("007", 1, "form", "P1", 1.125),
        RouteStep("007", 1, "form", "P2", 2),
    ),
    conversions=(Conversion(20, "Press"), Conversion(5, "*", "Cup", "form", "007")),
    maintenance=(Maintenance("Oven", 70, 10, 100),),
    breakdowns=(Breakdown("Press", 900, 12.5, "form"),),
    demand=(Demand("Cup", 1, 0.8, 20, 1),),
    books={"book": LOTS},
    name="sample",
    shift_minutes=100,
    shifts=2,
    decision_minutes=20,
    conversion_limit=30,
    default_demand=1.5,
    start=datetime(2030, 1, 14, 6),
)
JOBS = [
    Job("a", "Cup", 1, "form", "P1", 0, 0, 12),
    Job("=b", "Cup", 1, "form", "P1", 0, 12, 22),
    Job("a", "Cup", 5, "fire", "Oven", 0, 12, 42),
    Job("c", "007", 1, "form", "P2", 20, 35, 51),
    Job("=b", "Cup", 5, "fire", "Oven", 0, 80, 110),
]

PLANT = Factory(
    machines=(Machine("P1", "Press"), Machine("Oven", capacity=2)),
    routes=(
        RouteStep(
            "Cup", 1, "form", "Press", 1, when_closed="avoid", lag_minutes=15, needs=("mould", "setter")
        ),
        RouteStep("Cup", 2, "fire", "Oven", 0, 300, when_closed="run", batch="stoneware"),
        RouteStep("Set", 1, "pack", "Press", 0, 10),
    ),
    conversions=(Conversion(20, "Press"),),
    calendar=(
        OpenHours("*", "Mon-Fri", time(8), time(12)),
        OpenHours("Oven", date(2030, 3, 30), time(22), time()),
    ),
    holidays=(Holiday("Press", date(2030, 4, 19), date(2030, 4, 22)),),
    resources=(Resource("mould"), Resource("setter", 2, "conversion")),
    books={"book": (Lot("a", "Cup", 30), Lot("b", "Cup", 40), Lot("c", "Set", due=4300, after=("a", "b")))},
    name="plant",
    start=datetime(2030, 3, 29, 8),  # a Friday; the clocks go forward on Sunday
    timezone="Europe/Berlin",
    convert_ahead=True,
)
PLANT_JOBS = [
    Job("a", "Cup", 1, "form", "P1", 20, 20, 50),
    Job("b", "Cup", 1, "form", "P1", 0, 50, 90),
    Job("a", "Cup", 2, "fire", "Oven", 0, 105, 405),
    Job("b", "Cup", 2, "fire", "Oven", 0, 105, 405),
    Job("c", "Set", 1, "pack", "P1", 20, 4270, 4280, begin=230),
]


def dispatch(factory, lots):
    """Keep adding the earliest job that the checker allows, until none is left."""
    jobs = []
    while job := _next_job(factory, lots, jobs):
        jobs.append(job)
    return jobs


def _next_job(factory, lots, jobs):
    floor = Replay(factory, lots, jobs)
    now = jobs[-1].start - jobs[-1].conversion if jobs else 0
    offers = []
    for step, queue in floor.queues.items():
        for machine, rate in step.rates.items() if queue else ():
            lot, first = lots[queue[0][2]], max(now, queue[0][0], floor.free[machine])
            conversion = floor.conversions.minutes(machine, floor.setup[machine], step.setup)
            minutes = processing_minutes(lot, step.operation, rate)
            reopens = [end for _, end in windows_between(floor.maintenance[machine], first, first + 500)]
            next_shift = (first // factory.shift_minutes + 1) * factory.shift_minutes
            what = lot.name, lot.product, step.number, step.operation, factory.machines[machine].name
            for begin in {first, next_shift, max(first, *floor.free), *reopens}:
                offers.append(
                    (begin, Job(*what, conversion, begin + conversion, begin + conversion + minutes))
                )
    for _, job in sorted(offers):
        try:
            Replay(factory, lots, [*jobs, job])
        except Violation:
            continue
        return job
    return None

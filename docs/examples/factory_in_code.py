"""Build a factory in code, and schedule an order book on it."""

import jaxfab
from jaxfab import Conversion, Factory, Lot, Machine, Maintenance, RouteStep

factory = Factory(
    machines=[Machine("saw-1", "saw"), Machine("saw-2", "saw"), Machine("bonder")],
    routes=[
        RouteStep("sensor", 1, "dice", "saw", minutes_per_unit=0.4),
        RouteStep("sensor", 2, "bond", "bonder", minutes_per_unit=0.3),
        RouteStep("driver", 1, "dice", "saw", minutes_per_unit=0.6, tools=1),
        RouteStep("driver", 2, "bond", "bonder", minutes_per_unit=0.2, minutes_per_lot=5),
    ],
    conversions=[Conversion(10), Conversion(25, machines="bonder")],
    maintenance=[Maintenance("bonder", start=200, minutes=30, every=480)],
    shift_minutes=480,
)
lots = [
    Lot("S1", "sensor", units=100, due=240),
    Lot("S2", "sensor", units=150, due=480, release=60),
    Lot("D1", "driver", units=80, due=240),
]

plan = jaxfab.schedule(lots, factory, "edd")
for job in plan.jobs:
    print(f"{job.start:>4} to {job.end:<4} {job.machine:<7} {job.lot} {job.operation}")
print(plan.figures)

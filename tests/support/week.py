"""A schedule with every feature of a plant, small enough to work out by hand.

It begins on a Friday at 08:00, and the clocks go forward on Sunday. Friday's shift is minutes 0 to 480,
Monday's 4,260 to 4,740, and Tuesday's begins at 5,700.
"""

from datetime import datetime, time

from jaxfab.model import Conversion, Factory, Job, Lot, Machine, OpenHours, Resource, RouteStep

MONDAY, TUESDAY = 4260, 5700
MOULD = "<i>mould</i>"

FACTORY = Factory(
    machines=[Machine("Press"), Machine("Oven", capacity=3), Machine("Bench")],
    routes=[
        RouteStep("Cup", 1, "form", "Press", minutes_per_unit=1, needs=(MOULD, "setter")),
        RouteStep("Cup", 2, "fire", "Oven", minutes_per_lot=300, when_closed="run", lag_minutes=120),
        RouteStep("Set", 1, "pack", "Bench", minutes_per_lot=8),
    ],
    conversions=[Conversion(30, "Press"), Conversion(20, "Bench")],
    calendar=[OpenHours("*", "Mon-Fri", time(8), time(16))],
    resources=[Resource(MOULD), Resource("setter", during="conversion")],
    start=datetime(2030, 3, 29, 8),
    timezone="Europe/Berlin",
    shift_minutes=480,
    shifts=15,
    queue_order="any",
    convert_ahead=True,
)
LOTS = [
    Lot("WO-11", "Cup", 270, due=MONDAY + 960),  # by the end of Monday
    Lot("WO-12", "Cup", 480, due=MONDAY + 480),
    Lot("=WO-13", "Set", 5, after=("WO-11", "WO-12")),
]
JOBS = [
    Job("WO-11", "Cup", 1, "form", "Press", 30, 30, 300),
    Job("WO-12", "Cup", 1, "form", "Press", 0, 300, MONDAY + 300),  # pauses over the weekend
    Job("WO-11", "Cup", 2, "fire", "Oven", 0, MONDAY + 300, MONDAY + 600),  # two hours past closing
    Job("WO-12", "Cup", 2, "fire", "Oven", 0, MONDAY + 300, MONDAY + 600),
    Job("=WO-13", "Set", 1, "pack", "Bench", 20, TUESDAY, TUESDAY + 8, begin=MONDAY + 460),
]

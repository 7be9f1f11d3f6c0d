"""A small synthetic wafer fab that has every feature of a large one."""

from collections.abc import Iterator
from dataclasses import replace

from jaxfab.model import Breakdown, Conversion, Factory, Lot, Machine, Maintenance, Release, RouteStep
from jaxfab.model.calendar import DAY
from jaxfab.model.rows import NONE, WIP

_TOOLS = {"clean": 2, "furnace": 3, "litho": 3, "inspect": 1, "etch": 2, "implant": 2}
_IMPLANTS = {"logic": ("boron", "phosphorus", ""), "memory": ("boron", "")}  # after each layer
_WAFERS, _FURNACE_LOTS = 25, 4


def _route(product: str) -> Iterator[RouteStep]:
    for layer, gas in enumerate(_IMPLANTS[product], 1):
        first = 10 * layer
        steps = [
            RouteStep(product, first, "clean", minutes_per_lot=28, max_wait_minutes=240),
            RouteStep(
                product, first + 1, "furnace", minutes_per_lot=150, batch=f"oxide {layer}", min_batch=2
            ),
            RouteStep(
                product,
                first + 2,
                "litho",
                minutes_per_unit=1.6,
                setup=f"{product} mask {layer}",
                same_machine_as=12 if layer == 2 else None,
            ),
            RouteStep(
                product, first + 3, "inspect", minutes_per_lot=20, sample=0.5, rework=0.1, rework_to=first + 2
            ),
            RouteStep(product, first + 4, "etch", minutes_per_unit=1.32),
            *[RouteStep(product, first + 5, "implant", minutes_per_lot=44, setup=gas)] * bool(gas),
        ]
        for step in steps:
            yield replace(step, machines=step.operation, setup=step.setup or NONE, lag_minutes=5, spread=0.1)


def mini_fab() -> Factory:
    machines = [
        Machine(f"{kind}-{number}", kind, capacity=_FURNACE_LOTS if kind == "furnace" else 1)
        for kind, count in _TOOLS.items()
        for number in range(1, count + 1)
    ]
    routes = [step for product in _IMPLANTS for step in _route(product)]
    weekly = [
        Maintenance(f"litho-{number}", 2 * number * DAY, 240, 7 * DAY, spread=0.2, flexible=True)
        for number in range(1, _TOOLS["litho"] + 1)
    ]
    in_process = [
        Lot(f"W{number}", step.product, _WAFERS, due=2100 - 45 * step.step, step=step.step)
        for number, step in enumerate(routes, 1)
    ]
    return Factory(
        name="mini-fab",
        machines=machines,
        routes=routes,
        conversions=[Conversion(10, "litho"), Conversion(40, "implant", min_lots=3)],
        maintenance=[*weekly, Maintenance("etch", 2000, 120, every_units=4000, spread=0.2, flexible=True)],
        breakdowns=[Breakdown(kind, 4000, 120, interrupts=True) for kind in ("litho", "etch", "implant")],
        releases=[
            Release("logic", 110, units=_WAFERS, lead_minutes=1550),
            Release("memory", 140, "random", units=_WAFERS, lead_minutes=1050),
            Release("logic", 1500, units=_WAFERS, importance=3, lead_minutes=1400, lot_class="hot logic"),
        ],
        books={WIP: in_process},
        shift_minutes=720,
        shifts=60,
        queue_order="any",
    )

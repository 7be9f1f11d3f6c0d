"""A small synthetic machine shop, for a newcomer to edit."""

from dataclasses import replace
from datetime import date, datetime, time

from jaxfab.model import (
    Breakdown,
    Conversion,
    Demand,
    Factory,
    Holiday,
    Lot,
    Machine,
    Maintenance,
    OpenHours,
    RouteStep,
)

_SHIFT, _DAY = 480, 1440


def example_day_shop() -> Factory:
    """The example on a day shift with a lunch break. Lots are due at closing, from Monday to Wednesday."""
    shop, closing = example_factory(), _SHIFT + 30
    book = [
        replace(lot, due=(lot.due // _SHIFT - 1) * _DAY + closing, release=lot.release // _SHIFT * _DAY)
        for lot in _BOOK
        if lot.due
    ]
    return replace(
        shop,
        start=datetime(2030, 1, 14, 8, 0),
        shift_minutes=_DAY,
        shifts=5,
        calendar=(
            OpenHours("*", "Mon-Fri", time(8), time(12)),
            OpenHours("*", "Mon-Fri", time(12, 30), time(16, 30)),
        ),
        holidays=(Holiday("*", date(2030, 1, 25)), Holiday("*", date(2030, 4, 19), date(2030, 4, 22))),
        maintenance=(
            Maintenance("Lathe-old", 2 * _DAY, 60, 7 * _DAY),
            Maintenance("Gauge", 3 * _DAY + 120, 90),
        ),
        books={"book": book},
    )


def example_factory() -> Factory:
    """Three parts on six machines that never close, with one order book named `book`."""
    return Factory(
        name="Example machine shop",
        shift_minutes=_SHIFT,
        shifts=6,
        decision_minutes=30,
        conversion_limit=120,
        start=datetime(2030, 1, 14, 6, 0),
        machines=(
            Machine("Saw-1", "Saw", "Shaft", "cut"),
            Machine("Lathe-new", "Lathe", "Shaft", "turn"),
            Machine("Lathe-old", "Lathe", "Flange", "turn", available=40),
            Machine("Mill-1", "Mill", "Housing", "mill"),
            Machine("Mill-2", "Mill"),
            Machine("Gauge-1", "Gauge", "Shaft", "inspect"),
        ),
        routes=(
            RouteStep("Shaft", 10, "cut", "Saw", 0.5, 5),
            RouteStep("Shaft", 20, "turn", "Lathe-new", 2.0),
            RouteStep("Shaft", 20, "turn", "Lathe-old", 2.75),
            RouteStep("Shaft", 30, "mill", "Mill", 0.75),
            RouteStep("Shaft", 40, "inspect", "Gauge", 0.25, 10),
            RouteStep("Flange", 10, "cut", "Saw", 0.4, 5),
            RouteStep("Flange", 20, "turn", "Lathe", 1.5),
            RouteStep("Flange", 30, "drill", "Mill", 1.0),
            RouteStep("Flange", 40, "inspect", "Gauge", 0.25, 10),
            RouteStep("Housing", 10, "mill", "Mill", 4.0, tools=1),
            RouteStep("Housing", 20, "turn", "Lathe-new", 2.5),
            RouteStep("Housing", 30, "mill", "Mill", 1.5, tools=1),
            RouteStep("Housing", 40, "inspect", "Gauge", 1.0, 10),
        ),
        conversions=(
            Conversion(10, "Saw"),
            Conversion(30, "Lathe"),
            Conversion(25, "Mill"),
            Conversion(45, "Mill", to_product="Housing"),
            Conversion(15, "Mill", from_operation="drill", to_product="Shaft"),
        ),
        maintenance=(Maintenance("Lathe-old", 2 * _SHIFT, 60, _DAY), Maintenance("Gauge", _DAY + 120, 90)),
        breakdowns=(Breakdown("Lathe", 6000, 60), Breakdown("Mill", 4000, 45, "mill")),
        demand=(
            Demand("Shaft", 2.5, units=40),
            Demand("Flange", 2, units=60),
            Demand("Housing", 1.5, 0.9, 20, 3),
        ),
        books={"book": _BOOK},
    )


_BOOK = (
    Lot("WO-101", "Shaft", 40, _SHIFT, step=30),
    Lot("WO-102", "Flange", 60, _SHIFT, step=20),
    Lot("WO-103", "Shaft", 40, _SHIFT),
    Lot("WO-104", "Housing", 20, _SHIFT),
    Lot("WO-105", "Flange", 50, _SHIFT),
    Lot("WO-106", "Shaft", 60, 2 * _SHIFT),
    Lot("WO-107", "Housing", 25, 2 * _SHIFT),
    Lot("WO-108", "Flange", 80, 2 * _SHIFT),
    Lot("WO-109", "Shaft", 30, 2 * _SHIFT, minutes={"inspect": 45}),
    Lot("WO-110", "Housing", 20, 2 * _SHIFT),
    Lot("WO-111", "Flange", 60, 3 * _SHIFT, release=_SHIFT),
    Lot("WO-112", "Shaft", 40, 3 * _SHIFT, release=_SHIFT),
)

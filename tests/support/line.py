"""A line on which each machine should keep to one product. Its tests share two compiled programs."""

from jaxfab.model import Conversion, Demand, Factory, Machine, RouteStep

# As in the benchmark's quick mode.
SMALL = {"hidden": 16, "round_episodes": 16, "batch": 128}
LINE = Factory(
    [Machine("P1", "press"), Machine("P2", "press"), Machine("O1", "oven")],
    [
        *(RouteStep(product, 1, "press", "press", minutes_per_lot=10) for product in "AB"),
        RouteStep("A", 2, "bake", "oven", minutes_per_lot=5),
    ],
    [Conversion(40)],
    demand=[Demand(product, 1.6, lead_shifts=1) for product in "AB"],
    name="line",
    shift_minutes=120,
    decision_minutes=30,
)

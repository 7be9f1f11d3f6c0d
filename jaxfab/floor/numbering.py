"""The rows that the arrays give to a factory's parts, from which each rule fills its own arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxfab.model import NO_SETUP, Factory, RouteStep, Setup
from jaxfab.xla.padding import padded, rounded


class Qualification(NamedTuple):
    machine: int
    step: int  # its row, or 0
    setup: Setup
    route: RouteStep | None  # None in a machine's last two: no setup, and its starting setup


class Numbering:
    def __init__(self, factory: Factory, bucketed: bool) -> None:
        self.factory, self.bucketed = factory, bucketed
        qualified: list[list[int]] = [[] for _ in factory.machines]
        for row, step in enumerate(factory.steps, 1):
            for machine in step.rates:
                qualified[machine].append(row)
        self.steps = [tuple(rows) for rows in qualified]  # that each machine can do
        stations = {rows: i for i, rows in enumerate(dict.fromkeys(self.steps))}
        self.stations = [stations[rows] for rows in self.steps]
        setups = dict.fromkeys([NO_SETUP, *(step.setup for step in factory.steps)])
        self.setups = {setup: i for i, setup in enumerate(setups)}
        self.qualifications = [row for m in range(len(factory.machines)) for row in self._qualifications(m)]

    def _qualifications(self, m: int) -> list[Qualification]:
        steps, machine = self.factory.steps, self.factory.machines[m]
        own = [Qualification(m, row, steps[row - 1].setup, steps[row - 1].rows[m]) for row in self.steps[m]]
        starting = machine.product, machine.operation
        row = next((one.step for one in own if one.setup == starting), 0)
        return [*own, Qualification(m, 0, NO_SETUP, None), Qualification(m, row, starting, None)]

    def rows(self, count: int, kind: str) -> int:
        return rounded(count, kind, self.bucketed)

    def column(self, kind: str, values: Sequence[float], fill: float = 0, dtype: type = np.int32) -> Array:
        """Padded to the length of that kind of array. Those of `steps` are given without row 0."""
        values = [0, *values] if kind == "steps" else values
        return padded(values, self.rows(len(values), kind), fill, dtype)

"""The rows that the arrays give to a factory's parts, from which each rule fills its own arrays."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from jax import Array

from jaxfab.common.errors import InputError
from jaxfab.model import NO_SETUP, Breakdown, Factory, Maintenance, RouteStep, Setup, Step, limits
from jaxfab.model.people import NOBODY, Crew
from jaxfab.xla.padding import padded, rounded

ForMachines = TypeVar("ForMachines", Maintenance, Breakdown)


class Qualification(NamedTuple):
    machine: int  # the first of those that share it
    step: int  # its row, or 0
    setup: Setup
    route: RouteStep | None  # None in a machine's last two: no setup, and its starting setup


class Numbering:
    def __init__(self, factory: Factory, bucketed: bool, drawn: bool = False) -> None:
        """`drawn`: the arrays are for drawn episodes, and not for a given book."""
        self.factory, self.bucketed, self.drawn = factory, bucketed, drawn
        qualified: list[list[int]] = [[] for _ in factory.machines]
        for row, step in enumerate(factory.steps, 1):
            for machine in step.rates:
                qualified[machine].append(row)
        self.steps = [tuple(rows) for rows in qualified]  # that each machine can do
        stations = {rows: i for i, rows in enumerate(dict.fromkeys(self.steps))}
        self.stations = [stations[rows] for rows in self.steps]
        setups = dict.fromkeys([NO_SETUP, *(step.setup for step in factory.steps)])
        self.setups = {setup: i for i, setup in enumerate(setups)}
        # Machines that are alike share their rows, which then fit in the processor's cache even for a fab.
        self.first_alike = self._first_alike()
        self.qualifications = [
            row for m in dict.fromkeys(self.first_alike) for row in self._qualifications(m)
        ]

    def _first_alike(self) -> list[int]:
        """For each machine, the first that has the same in every array by qualification."""
        factory, first = self.factory, dict[object, int]()
        breakdowns = self.by_machine(factory.breakdowns)
        converting = {row.cells[0] for row in factory.conversions}

        def traits(m: int) -> object:
            steps, machine = [factory.steps[row - 1] for row in self.steps[m]], factory.machines[m]
            if any(step.same_machine_as is not None for step in steps):
                return m
            routes = tuple((id(step.rows[m]), step.rates[m]) for step in steps)
            names = frozenset({machine.name, machine.type} & converting)
            hours = factory.calendars[m]  # which its crews and its working days follow
            return self.steps[m], routes, factory.starting_setups[m], tuple(breakdowns[m]), names, hours

        return [first.setdefault(traits(m), m) for m in range(len(factory.machines))]

    def _qualifications(self, m: int) -> list[Qualification]:
        steps, starting = self.factory.steps, self.factory.starting_setups[m]
        own = [Qualification(m, row, steps[row - 1].setup, steps[row - 1].rows[m]) for row in self.steps[m]]
        row = next((one.step for one in own if one.setup == starting != NO_SETUP), 0)
        return [*own, Qualification(m, 0, NO_SETUP, None), Qualification(m, row, starting, None)]

    @cached_property
    def crews(self) -> list[Sequence[Crew]]:
        """Of each qualification."""
        crews = self.factory.staffing.crews
        return [crews(own.route, own.machine) if own.route else [NOBODY] for own in self.qualifications]

    def by_machine(self, rows: Sequence[ForMachines]) -> list[list[ForMachines]]:
        named: list[list[ForMachines]] = [[] for _ in self.factory.machines]
        for row in rows:
            for machine in self.factory.named(row.machines):
                named[machine].append(row)
        return named

    def notes(self, spans: Mapping[Step, int], what: str) -> tuple[dict[Step, int], int]:
        """For steps whose jobs a lot must remember up to some step: the note that each takes, and how many.

        Two share a note only if no lot, even one that goes back, can need both at once.
        """
        notes: dict[Step, int] = {}
        for product, route in self.factory.route_of.items():
            loops = [(step.rework_to, step.number) for step in route if step.rework]
            needed_to: list[int] = []  # each note
            for first, last, step in sorted(
                ((*_widened(step.number, spans[step], loops), step) for step in route if step in spans),
                key=lambda span: span[:2],
            ):
                notes[step] = next((i for i, end in enumerate(needed_to) if end < first), len(needed_to))
                needed_to[notes[step] : notes[step] + 1] = [last]
            if len(needed_to) > limits.OPEN_LIMITS:
                raise InputError(
                    f"{self.factory.name}: a lot of {product} may have {len(needed_to)} {what} at once, "
                    f"and the limit is {limits.OPEN_LIMITS}"
                )
        return notes, 1 << max(*notes.values(), self.bucketed, 0).bit_length()

    def rows(self, count: int, kind: str) -> int:
        return rounded(count, kind, self.bucketed)

    def column(
        self, kind: str, values: Sequence[float] | np.ndarray, fill: float = 0, dtype: type = np.int32
    ) -> Array:
        """Padded to the length of that kind of array. Those of `steps` are given without row 0."""
        values = [0, *values] if kind == "steps" else values
        return padded(values, self.rows(len(values), kind), fill, dtype)


def _widened(first: int, last: int, loops: Sequence[tuple[int, int]]) -> tuple[int, int]:
    while met := [(a, b) for a, b in loops if a <= last and first <= b and (a < first or last < b)]:
        first, last = min(first, *(a for a, _ in met)), max(last, *(b for _, b in met))
    return first, last

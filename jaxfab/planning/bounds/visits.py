"""The jobs of one step at their shortest, earliest and latest, on each of its machines."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxfab.factory.model import Step
from jaxfab.planning.bounds.hours import Hours


@dataclass
class Visits:
    """Shapes: J of the step's jobs, M of its machines."""

    step: Step
    lots: np.ndarray  # (J,) rows of the book's arrays
    machines: Sequence[int]  # (M,) rows
    hours: Sequence[Hours]  # (M,)
    available: np.ndarray  # (M,)
    minutes: np.ndarray  # (J, M) of processing
    conversion: np.ndarray  # (M,) the least that the machine needs before it first does the step
    sharing: np.ndarray  # (M,) the most lots in a run
    mixed: bool  # whether a lot may join a run that is set up for another product
    sole: bool  # whether this is the book's only job in its setup, so that the conversion is its own
    ahead: bool  # whether a machine may convert before the lot has arrived

    def __post_init__(self) -> None:
        # Each is (J,), and is filled in along the routes.
        self.head = np.zeros(len(self.lots), np.int64)  # the first minute at which the job can begin
        self.tail = np.zeros_like(self.head)  # the least minutes from its end to the lot's finish
        self.deadline = np.zeros_like(self.head)  # the last minute at which it can end, for a lot on time

    @cached_property
    def lag(self) -> np.ndarray:
        return np.array([self.step.rows[machine].lag_minutes for machine in self.machines])

    @cached_property
    def unattended(self) -> np.ndarray:
        return np.array([self.step.rows[machine].when_closed == "run" for machine in self.machines])

    @property
    def charged(self) -> bool:
        """Whether the conversion is part of the job's work: it is its own, and cannot come before `head`."""
        return self.sole and (not self.ahead or self.head[0] <= self.available.min())

    def work(self, *, attended: bool = False) -> np.ndarray:
        """(J,) the least minutes of a machine that each takes. `attended`: count only open minutes."""
        minutes = self.minutes * ~self.unattended if attended else self.minutes
        return (minutes / self.sharing + self.charged * self.conversion).min(axis=1)

    def forward(self, jobs: np.ndarray, ready: np.ndarray) -> np.ndarray:
        """When the lots of some `jobs`, which arrive at `ready`, can go on at the earliest."""
        self.head[jobs] = np.maximum(ready, self.available.min())
        ends = []
        for (hours, when_closed), own in self._alike.items():
            minutes, conversion = self.minutes[jobs][:, own], self.conversion[own]
            begin = np.maximum(ready[:, None], self.available[own])
            if when_closed == "avoid" and not self.ahead:
                begin = hours.first_fit(begin, minutes + self.sole * conversion)
            elif not self.ahead:
                begin = hours.next_open(begin)
            converts = begin if self.sole and not self.ahead else hours.next_open(self.available[own])
            start = np.maximum(begin, hours.advance(converts, conversion))
            if when_closed == "pause":
                end = hours.advance(start, minutes)
            else:
                opens = hours.first_fit(start, minutes) if when_closed == "avoid" else hours.next_open(start)
                end = np.where(minutes > 0, opens + minutes, start)
            ends.append((end + self.lag[own]).min(axis=1))
        return np.min(ends, axis=0)

    def backward(self, tail: np.ndarray, deadline: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the least minutes that are left, and the last minute, after the step to those before it."""
        self.tail, self.deadline = tail + self.lag.min(), deadline - self.lag.min()
        length = self.minutes + (self.sole and not self.ahead) * self.conversion
        begins = []
        for (hours, when_closed), own in self._alike.items():
            end, minutes = deadline[:, None] - self.lag[own], length[:, own]
            begins.append(
                (end - minutes if when_closed == "run" else hours.retreat(end, minutes)).max(axis=1)
            )
        return tail + (length + self.lag).min(axis=1), np.max(begins, axis=0)

    @cached_property
    def _alike(self) -> dict[tuple[Hours, str], list[int]]:
        """Places in `machines`, by how their jobs meet closed hours."""
        alike: dict[tuple[Hours, str], list[int]] = {}
        for place, (machine, hours) in enumerate(zip(self.machines, self.hours, strict=True)):
            alike.setdefault((hours, self.step.rows[machine].when_closed), []).append(place)
        return alike

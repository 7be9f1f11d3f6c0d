"""How much of each machine type's time a schedule takes."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jaxfab.factory.model import Factory, Job, Machine


class Load(NamedTuple):
    type: str
    machines: int
    processing: float  # share of the machines' time from minute 0 to the end of the last job
    conversion: float


def type_of(machine: Machine) -> str:
    """A machine without a type stands for itself."""
    return machine.type or machine.name


def load_by_type(factory: Factory, jobs: Sequence[Job]) -> list[Load]:
    """The busiest type first."""
    types = {machine.name: type_of(machine) for machine in factory.machines}
    processing: Counter[str] = Counter()
    conversion: Counter[str] = Counter()
    for job in jobs:
        processing[types[job.machine]] += job.end - job.start
        conversion[types[job.machine]] += job.conversion
    span = max((job.end for job in jobs), default=0) or 1
    loads = [
        Load(name, count, float(processing[name] / (count * span)), float(conversion[name] / (count * span)))
        for name, count in Counter(types.values()).items()
    ]
    return sorted(loads, key=lambda load: -load.processing - load.conversion)

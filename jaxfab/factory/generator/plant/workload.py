"""A rough estimate of the work that a synthetic factory's orders bring, by which its features are sized."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import NamedTuple

from jaxfab.factory.checking.timing import Conversions
from jaxfab.factory.model import Factory, Lot, RouteStep, Step
from jaxfab.factory.model.clock import WEEK
from jaxfab.factory.model.durations import processing_minutes

_CONVERTING = 0.7  # the share of jobs that begin with a conversion, under a plain rule
_FILLED = 0.7  # of an oven
_UNATTENDED = 600  # a job this long that runs on after closing needs half as much open time


class Visit(NamedTuple):
    """A kind of lot on one of the machines of one of its steps."""

    lot: Lot
    row: RouteStep
    machine: int
    share: float  # of these lots, that go to this machine
    minutes: int
    conversion: float  # the mean

    @property
    def open_minutes(self) -> float:
        saved = self.minutes / _UNATTENDED if self.row.when_closed == "run" else 0
        return self.minutes / (1 + saved) + self.conversion


class Workload:
    """The work of one horizon's demand, or of the first book. Loads are in clock minutes."""

    def __init__(self, factory: Factory) -> None:
        self._factory = factory
        self.open_shares = [open_share(factory, machine) for machine in range(len(factory.machines))]
        self._longest: Counter[str] = Counter()  # conversion, by `machines` cell
        for row in factory.conversions:
            self._longest[row.machines or "*"] = max(self._longest[row.machines or "*"], row.minutes)
        self._conversions = _mean_conversions(factory)
        if factory.demand:
            shifts = factory.shifts * factory.default_demand
            lots = [
                (Lot("", d.product, d.units), d.lots_per_shift * d.active * shifts) for d in factory.demand
            ]
        else:
            lots = [(lot, 1.0) for lot in next(iter(factory.books.values()))]
        self.lots = sum(count for _, count in lots)
        self.visits = [(visit, count * visit.share) for lot, count in lots for visit in self.visits_of(lot)]
        self.mean_job = fmean((v.minutes for v, _ in self.visits), [jobs for _, jobs in self.visits])
        self.loads = [0.0] * len(factory.machines)
        for visit, jobs in self.visits:
            self.loads[visit.machine] += self.clock_minutes(visit, jobs, visit.open_minutes)

    def visits_of(self, lot: Lot) -> Iterator[Visit]:
        """Faster machines take more of a step's lots, and so do those that are open for longer."""
        for step in self._factory.steps_left(lot):
            minutes = {m: processing_minutes(lot, step.operation, rate) for m, rate in step.rates.items()}
            pulls = {m: self.open_shares[m] * self._lots_a_run(m) / (own + 1) for m, own in minutes.items()}
            total = sum(pulls.values())
            for m, own in minutes.items():
                yield Visit(lot, step.rows[m], m, pulls[m] / total, own, self._conversions[m])

    def every_visit(self) -> list[Visit]:
        """Those of the demand and of all the books."""
        lots = [lot for book in self._factory.books.values() for lot in book]
        return [
            *(visit for visit, _ in self.visits),
            *(visit for lot in lots for visit in self.visits_of(lot)),
        ]

    def longest_conversion(self, machine: int) -> int:
        row = self._factory.machines[machine]
        return max(self._longest[cell] for cell in ("*", row.type, row.name))

    def clock_minutes(self, visit: Visit, jobs: float, minutes: float) -> float:
        """The time for which `jobs` of a `visit` hold something, if each does for `minutes` open ones."""
        return jobs * minutes / self._lots_a_run(visit.machine) / self.open_shares[visit.machine]

    def held(self, visit: Visit, jobs: float, during: str) -> float:
        return self.clock_minutes(visit, jobs, visit.open_minutes if during == "job" else visit.conversion)

    def peak(self) -> float:
        """The load of the busiest machine, resource or tool."""
        resources = {resource.name: resource for resource in self._factory.resources}
        tools = {step.setup: step.tools for step in self._factory.steps}
        loads: dict[object, float] = defaultdict(float)
        for visit, jobs in self.visits:
            for resource in map(resources.__getitem__, visit.row.needs):
                loads[resource] += self.held(visit, jobs, resource.during) / resource.count
            if count := tools[setup := (visit.row.product, visit.row.operation)]:
                loads[setup] += self.held(visit, jobs, "job") / count
        return max([*self.loads, *loads.values()])

    def passage(self, lot: Lot) -> tuple[float, float]:
        """The clock minutes that `lot` spends on machines, and in lags."""
        visits = list(self.visits_of(lot))
        return (
            sum(visit.share * visit.open_minutes / self.open_shares[visit.machine] for visit in visits),
            sum(visit.share * visit.row.lag_minutes for visit in visits),
        )

    def busy_steps(self) -> Sequence[Step]:
        """One step for each set of machines, from the busiest set down."""
        steps = {frozenset(step.rates): step for step in self._factory.steps}.values()
        return sorted(steps, key=lambda step: -fmean(self.loads[machine] for machine in step.rates))

    def _lots_a_run(self, machine: int) -> float:
        return max(1, _FILLED * self._factory.machines[machine].capacity)


def open_share(factory: Factory, machine: int) -> float:
    """Of a week long after any holiday."""
    return factory.calendars[machine].open_between(200 * WEEK, 201 * WEEK) / WEEK


def _mean_conversions(factory: Factory) -> list[float]:
    conversions = Conversions(factory)
    setups: list[Counter[tuple[str, str]]] = [Counter() for _ in factory.machines]
    for step in factory.steps:
        for machine in step.rates:
            setups[machine][step.setup] += 1
    means = []
    for machine, own in enumerate(map(list, setups)):
        pairs = zip(own, own[len(own) // 2 :] + own[: len(own) // 2], strict=True)
        means.append(_CONVERTING * fmean([conversions.minutes(machine, *pair) for pair in pairs] or [0]))
    return means

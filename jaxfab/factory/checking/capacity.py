"""Find groups of machines that are asked for more work than they have time for."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from jaxfab.common.names import listed
from jaxfab.factory.checking.timing import maintenance_by_machine, working_minutes
from jaxfab.factory.model import Factory, Lot, Step
from jaxfab.factory.model.durations import fastest_minutes

Group = frozenset[int]  # rows of machines

_GROUPS = 500  # with more, each group is set against its own work alone
_DEADLINES = 20  # due times at which a book's load is looked at


class Capacity:
    def __init__(self, factory: Factory) -> None:
        self._factory, self._maintenance = factory, maintenance_by_machine(factory)
        self._group_of = {step: frozenset(step.rates) for step in factory.steps}
        kinds = dict.fromkeys(machine.type for machine in factory.machines if machine.type)
        self._types = {frozenset(factory.named(kind)): kind for kind in kinds}

    def demand_overloads(self) -> Iterator[str]:
        factory = self._factory
        work: dict[Group, float] = defaultdict(float)
        for row in factory.demand:
            lots = row.lots_per_shift * row.active * factory.default_demand * factory.shifts
            for step in factory.route_of[row.product]:
                work[self._group_of[step]] += lots * fastest_minutes(Lot("", row.product, row.units), step)
        for group, needed, has in self._overloads(work, factory.horizon):
            yield (
                f"{self._label(group)} is loaded above its capacity: the demand needs "
                f"{needed / factory.shifts:,.0f} minutes a shift before conversions, "
                f"and it has {has / factory.shifts:,.0f}"
            )

    def book_overloads(self, jobs: Sequence[tuple[int, Step, int]]) -> Iterator[str]:
        """`jobs` holds (due time, step, least minutes). Each group is named once, at its last overload."""
        dues = sorted({due for due, _, _ in jobs if due > 0}, reverse=True)
        deadlines = dues[:: len(dues) // _DEADLINES + 1]
        work: dict[Group, float] = defaultdict(float)
        found: dict[Group, str] = {}
        pending = sorted(jobs, key=lambda job: -job[0])
        for deadline in reversed(deadlines):
            while pending and pending[-1][0] <= deadline:
                _, step, minutes = pending.pop()
                work[self._group_of[step]] += minutes
            for group, needed, has in self._overloads(work, deadline):
                found[group] = (
                    f"{self._label(group)} is loaded above its capacity: the lots due by minute {deadline:,} "
                    f"need {needed:,.0f} minutes before conversions, and it has {has:,}"
                )
        yield from found.values()

    def _overloads(self, work: Mapping[Group, float], until: int) -> Iterator[tuple[Group, float, int]]:
        """A group's work is all that no machine outside it can do."""
        factory = self._factory
        within = min(until, factory.horizon)  # later maintenance is left out: it could be endless to count
        minutes = [
            working_minutes(rows, machine.available, within) + max(0, until - max(within, machine.available))
            for machine, rows in zip(factory.machines, self._maintenance, strict=True)
        ]
        groups = list(dict.fromkeys([*self._types, *work]))
        for group in groups:
            inner = [part for part in work if part <= group] if len(groups) <= _GROUPS else [group]
            needed, has = sum(work.get(part, 0) for part in inner), sum(minutes[row] for row in group)
            if needed > has:
                yield group, needed, has

    def _label(self, group: Group) -> str:
        if group in self._types:
            return f"machine type {self._types[group]}"
        names = [self._factory.machines[row].name for row in sorted(group)]
        return f"machine {names[0]}" if len(names) == 1 else f"the group {listed(names)}"

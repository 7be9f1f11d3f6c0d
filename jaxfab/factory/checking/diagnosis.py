"""Tell a planner what is impossible or hopeless in a factory and its order book, and why."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from jaxfab.common.errors import InputError
from jaxfab.common.names import listed
from jaxfab.factory.checking.capacity import Capacity
from jaxfab.factory.checking.obstacles import Obstacles
from jaxfab.factory.checking.replay import Replay
from jaxfab.factory.model import NO_SETUP, Factory, Job, Lot, Setup, Step
from jaxfab.factory.model.durations import fastest_minutes, lots_alike, processing_minutes

_STEPS_SHOWN, _MACHINES_SHOWN, _WARNINGS_SHOWN = 10, 3, 20


def summary(factory: Factory) -> dict[str, float]:
    """`out_degree` is the distinct pairs of consecutive operations, over operations."""
    pairs = {(a.operation, b.operation) for route in factory.route_of.values() for a, b in pairwise(route)}
    return {
        "products": len(factory.products),
        "operations": len(factory.operations),
        "machines": len(factory.machines),
        "out_degree": len(pairs) / len(factory.operations),
    }


def refuse_impossible(factory: Factory, lots: Sequence[Lot]) -> None:
    """Raise InputError if some lot can never be done. A book that passes can still get the floor stuck."""
    groups = lots_alike(lots)
    obstacles = Obstacles(factory, dict.fromkeys(s for group in groups for s in factory.steps_left(group[0])))
    blocked: dict[Step, tuple[list[Lot], list[str]]] = {}
    for group in groups:
        lead = 0  # the least minutes from release to the step
        for step in factory.steps_left(group[0]):
            # What stops a lot stops those released after it too.
            while group and (causes := _never(factory, obstacles, group[-1], step, group[-1].release + lead)):
                blocked.setdefault(step, ([], causes))[0].append(group.pop())
            if not group:
                break
            lead += fastest_minutes(group[0], step)
    if blocked:
        rows = {lot.name: row for row, lot in enumerate(lots)}
        lines = [
            _blockage([lot.name for lot in sorted(stopped, key=lambda lot: rows[lot.name])], step, causes)
            for step, (stopped, causes) in blocked.items()
        ]
        raise InputError(
            _report("the floor would get stuck, since no machine can ever take these lots", lines)
        )


def explain_stuck(factory: Factory, lots: Sequence[Lot], jobs: Sequence[Job]) -> str:
    """Say which lots wait after `jobs`, a legal but unfinished schedule, and why no machine takes them."""
    floor, obstacles = Replay(factory, lots, jobs), Obstacles(factory, ())
    now = max((job.end for job in jobs), default=0)
    lines = []
    for step, queue in floor.queues.items():
        if queue:
            arrival, _, first = queue[0]
            causes = [
                _why_not(
                    factory, obstacles, machine, floor.setup[machine], lots[first], step, max(now, arrival)
                )
                for machine in sorted(step.rates)
            ]
            lines.append(_blockage([lots[row].name for _, _, row in sorted(queue)], step, causes))
    return _report(f"the floor is stuck after minute {now:,}, with these lots waiting", lines)


def warnings_for(factory: Factory, lots: Sequence[Lot] | None = None) -> list[str]:
    """What is legal but hopeless. The load is that of `lots` if given, or else of the factory's demand."""
    capacity = Capacity(factory)
    found = [_unused_machines(factory), _dead_ends(factory), _endless_maintenance(factory)]
    if lots is None:
        found += [capacity.demand_overloads(), timeless_steps(factory, None)]
    else:
        jobs, hopeless = _least_work(factory, lots)
        found += [capacity.book_overloads(jobs), iter(hopeless)]
    lines = []
    for kind in map(list, found):
        more = len(kind) - _WARNINGS_SHOWN
        lines += kind[:_WARNINGS_SHOWN] + [f"and {more:,} more like the last"] * (more > 0)
    return lines


def timeless_steps(factory: Factory, lots: Sequence[Lot] | None) -> Iterator[str]:
    """A warning if routes give some steps no time. With `lots`, only where one has no minutes of its own."""
    steps = [step for step in factory.steps if (0, 0) in step.distinct_rates]
    if steps and lots is not None:
        kinds = {(lot.product, lot.step, tuple(lot.minutes)): lot for lot in lots}.values()
        met = {step for lot in kinds for step in factory.steps_left(lot) if step.operation not in lot.minutes}
        steps = [step for step in steps if step in met]
    if steps:
        names = listed([f"step {step.number} of {step.product}" for step in steps])
        yield f"routes: no time at all is given for {names}; fill in minutes_per_unit or minutes_per_lot"


def _unused_machines(factory: Factory) -> Iterator[str]:
    used = {machine for step in factory.steps for machine in step.rates}
    for number, machine in enumerate(factory.machines):
        if number not in used:
            yield (
                f"machines: no route names {machine.name!r} or its type, so it would stand idle. "
                "If that row is a note, remove it"
            )


def _never(factory: Factory, obstacles: Obstacles, lot: Lot, step: Step, arrival: int) -> list[str]:
    """Why each qualified machine can never do the job; empty if one of them might."""
    causes = []
    for machine, rate in step.rates.items():
        row = factory.machines[machine]
        if not obstacles.can_reach(machine, step.setup):
            start = obstacles.starting_setup(machine)
            causes.append(
                f"{_over_limit(factory, obstacles, machine, start, step.setup)}, and has no other way there"
            )
            continue
        minutes = processing_minutes(lot, step.operation, rate)
        gap = obstacles.gaps(machine).longest_after(max(arrival, row.available))
        if minutes <= gap:
            return []
        causes.append(_too_long(row.name, lot, minutes, gap))
    return causes


def _why_not(
    factory: Factory, obstacles: Obstacles, machine: int, held: Setup, lot: Lot, step: Step, now: int
) -> str:
    row = factory.machines[machine]
    if not obstacles.allows(machine, held, step.setup):
        return _over_limit(factory, obstacles, machine, held, step.setup)
    conversion = obstacles.conversions.minutes(machine, held, step.setup)
    minutes = conversion + processing_minutes(lot, step.operation, step.rates[machine])
    gap = obstacles.gaps(machine).longest_after(max(now, row.available))
    if minutes > gap:
        return _too_long(row.name, lot, minutes, gap, conversion)
    return f"{row.name} found no time clear of maintenance for the {minutes:,} minutes of {lot.name}"


def _over_limit(factory: Factory, obstacles: Obstacles, machine: int, old: Setup, new: Setup) -> str:
    minutes = obstacles.conversions.minutes(machine, old, new)
    return (
        f"{factory.machines[machine].name} needs a conversion of {minutes:,} "
        f"minutes from {_setup_name(old)}, above the conversion_limit of {factory.conversion_limit:,}"
    )


def _too_long(machine: str, lot: Lot, minutes: int, gap: float, conversion: int = 0) -> str:
    included = f", {conversion:,} of them to convert" if conversion else ""
    return (
        f"{machine} needs {minutes:,} minutes for {lot.name}{included}, "
        f"but its longest gap between maintenance windows is {gap:,.0f}"
    )


def _setup_name(setup: Setup) -> str:
    return "no setup" if setup == NO_SETUP else f"{setup[0]} at {setup[1]}"


def _blockage(lots: Sequence[str], step: Step, causes: Sequence[str]) -> str:
    more = len(causes) - _MACHINES_SHOWN
    why = "; ".join([*causes[:_MACHINES_SHOWN], *[f"and {more:,} more machines"] * (more > 0)])
    return f"{listed(lots, 10)} at step {step.number} ({_setup_name(step.setup)}): {why}"


def _report(heading: str, lines: Sequence[str]) -> str:
    more = len(lines) - _STEPS_SHOWN
    return "\n  ".join(
        [f"{heading}:", *lines[:_STEPS_SHOWN], *[f"and lots at {more:,} more steps"] * (more > 0)]
    )


def _dead_ends(factory: Factory) -> Iterator[str]:
    obstacles = Obstacles(factory, factory.steps)
    trapped: dict[Setup, list[str]] = defaultdict(list)
    for machine, setups in enumerate(obstacles.setups if obstacles.limit_binds else ()):
        for old in {obstacles.starting_setup(machine): None, **setups}:
            has_others = len(setups) > (old in setups)
            if has_others and not any(new != old and obstacles.allows(machine, old, new) for new in setups):
                trapped[old].append(factory.machines[machine].name)
    for setup, machines in trapped.items():
        state = "the state with no setup" if setup == NO_SETUP else f"the setup {_setup_name(setup)}"
        yield (
            f"{listed(machines)} cannot leave {state}: "
            f"every conversion from it is above the conversion_limit of {factory.conversion_limit:,}"
        )


def _endless_maintenance(factory: Factory) -> Iterator[str]:
    for row in factory.maintenance:
        if 0 < row.every <= row.minutes:
            yield (
                f"the maintenance of {row.machines or 'all machines'} never ends after minute {row.start:,}: "
                f"it takes {row.minutes:,} minutes every {row.every:,}"
            )


def _least_work(factory: Factory, lots: Sequence[Lot]) -> tuple[list[tuple[int, Step, int]], list[str]]:
    """(due time, step, minutes) for the work that is due, and a line for each lot that cannot be on time."""
    opens = {step: min(factory.machines[row].available for row in step.rates) for step in factory.steps}
    jobs, hopeless = [], {}
    for group in lots_alike(lots):
        route = [(step, fastest_minutes(group[0], step)) for step in factory.steps_left(group[0])]
        for lot in group:
            if lot.due is None:
                continue
            finish = lot.release
            for step, minutes in route:
                finish = max(finish, opens[step]) + minutes
                jobs.append((lot.due, step, minutes))
            if finish > lot.due:
                hopeless[lot.name] = (
                    f"lot {lot.name} cannot be on time: it is due at minute {lot.due:,}, "
                    f"and finishes at {finish:,} even if it never waits"
                )
    return jobs, [hopeless[lot.name] for lot in lots if lot.name in hopeless]

"""Why a lot of a schedule is late."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import starmap

from jaxfab.check.changes import Changes
from jaxfab.check.timeline import Timeline, Wait, waits
from jaxfab.check.timing import windows_between
from jaxfab.check.wording import duration, hours, moment
from jaxfab.model import Job, Lot

NOTABLE = 0.1  # share of a lot's lateness, in open minutes, from which an outage is named

Path = Sequence[tuple[Job, Wait]]


def late_causes(timeline: Timeline, changes: Changes | None = None) -> dict[str, list[str]]:
    """For each late lot, what made it so beside the queues: its release, its parts, and outages."""
    paths = _paths(timeline, changes)
    return {lot.name: _causes(timeline, lot, paths) for lot in _late(timeline)}


def in_words(timeline: Timeline) -> dict[str, str]:
    """The same as one text, with the longest wait."""
    paths, texts = _paths(timeline), {}
    for lot in _late(timeline):
        causes = _causes(timeline, lot, paths)
        minutes, machine = max([(0, ""), *((wait.minutes, job.machine) for job, wait in paths[lot.name])])
        if lot.after and not causes:
            last = max((timeline.outcomes[part] for part in lot.after), key=lambda part: part.finish)
            finish = moment(timeline.factory, last.finish)
            causes = [f"Could not begin before {last.lot.name} was finished, at {finish}"]
        causes += [f"Waited {hours(minutes)} at {machine}"] * bool(minutes)
        texts[lot.name] = "; ".join(causes or ["Its route takes longer than the time it was given"])
    return texts


def _late(timeline: Timeline) -> Iterator[Lot]:
    return (outcome.lot for outcome in timeline.outcomes.values() if outcome.lateness)


def _paths(timeline: Timeline, changes: Changes | None = None) -> Mapping[str, Path]:
    """Each lot's jobs, with its wait for each."""
    paths: dict[str, list[tuple[Job, Wait]]] = defaultdict(list)
    for job, wait in zip(timeline.jobs, waits(timeline, changes), strict=True):
        paths[job.lot].append((job, wait))
    return paths


def _causes(timeline: Timeline, lot: Lot, paths: Mapping[str, Path]) -> list[str]:
    last_part = sorted(lot.after, key=lambda name: timeline.outcomes[name].finish)[-1:]
    path = [visit for name in (*last_part, lot.name) for visit in paths[name]]
    return [*_too_late(timeline, lot), *_outages(timeline, lot, path)]


def _too_late(timeline: Timeline, lot: Lot) -> Iterator[str]:
    factory, due = timeline.factory, lot.due or 0
    if due < 0:
        yield "Was overdue before the plan begins"
    elif lot.release >= due > 0:
        yield f"Is released only at {moment(factory, lot.release)}, which is not before it is due"
    for part in (timeline.outcomes[name] for name in lot.after):
        if 0 <= due <= part.finish:
            yield f"Its part {part.lot.name} is finished {duration(part.finish - due)} after it is due"


def _outages(timeline: Timeline, lot: Lot, path: Path) -> Iterator[str]:
    """Maintenance that happens once, of a machine that could have done a step while a lot waited for it."""
    factory, lost = timeline.factory, Counter[tuple[int, int, int]]()
    for job, wait in path:
        step = factory.step_of(job)
        for machine in step.rows if step else ():
            for row in (row for row in timeline.maintenance[machine] if not row.every):
                until = job.end if job.machine == factory.machines[machine].name else job.begin
                stretches = windows_between([row], wait.arrival, until)
                minutes = sum(starmap(timeline.calendars[machine].open_between, stretches))
                lost[machine, row.start, row.start + row.minutes] += minutes
    finish = timeline.outcomes[lot.name].finish
    for (machine, first, last), minutes in lost.most_common(2):
        if minutes > NOTABLE * timeline.calendars[machine].open_between(lot.due or 0, finish):
            name = factory.machines[machine].name
            yield f"{name} is down from {moment(factory, first)} to {moment(factory, last)}"

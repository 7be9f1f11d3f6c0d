"""Rules that link two of a lot's jobs, in plain Python: wait limits, ties, and what was drawn."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxfab.check.wording import duration
from jaxfab.model import Factory, Job, Step


class Overrun(NamedTuple):
    """A wait that was longer than its limit."""

    job: Job  # after which it began
    to: int  # the step that was awaited
    waited: int  # minutes, like the next
    limit: int

    def __str__(self) -> str:
        return (
            f"lot {self.job.lot} waits {duration(self.waited)} from step {self.job.step} to step {self.to}, "
            f"and the limit is {duration(self.limit)}"
        )


def by_lot(jobs: Sequence[Job]) -> dict[str, list[int]]:
    """The indices of each lot's jobs, in the order in which it had them."""
    lots = defaultdict(list)
    for index, job in enumerate(jobs):
        lots[job.lot].append(index)
    for own in lots.values():
        own.sort(key=lambda i: (jobs[i].start, jobs[i].end, i if jobs[i].drawn else jobs[i].step))
    return lots


def overruns(factory: Factory, jobs: Sequence[Job], until: int | None = None) -> list[Overrun]:
    """With `until`, a wait counts too if it is still going on at that minute."""
    found = []
    for own in by_lot(jobs).values() if factory.has_wait_limits else ():
        waits: dict[int, Overrun] = {}  # by the step at which each began
        for job in (jobs[index] for index in own):
            found += [x._replace(waited=job.start - x.job.end) for x in waits.values() if x.to == job.step]
            waits = {number: wait for number, wait in waits.items() if wait.to != job.step}
            if (step := factory.step_of(job)) and (limit := step.wait_limit):
                waits[job.step] = Overrun(job=job, to=limit.to, waited=0, limit=limit.minutes)
            if job.drawn:  # a lot that skips a step does not wait for it
                goes_to = math.inf if job.drawn.next_step is None else job.drawn.next_step
                waits = {number: wait for number, wait in waits.items() if wait.to >= goes_to}
        if until is not None:
            found += [wait._replace(waited=until - wait.job.end) for wait in waits.values()]
    return [wait for wait in found if wait.waited > wait.limit]


def ties(factory: Factory, jobs: Sequence[Job]) -> dict[int, Job]:
    """By index into `jobs`, the earlier job to whose machine each tied one must come back."""
    found = {}
    tied = any(step.same_machine_as is not None for step in factory.steps)
    for own in by_lot(jobs).values() if tied else ():
        had: dict[int | None, Job] = {}
        for index in own:
            job = jobs[index]
            if (step := factory.step_of(job)) is None:
                continue
            if step.same_machine_as in had:
                found[index] = had[step.same_machine_as]
            had[job.step] = job
            if job.drawn and step.rework:  # on its way back, it may skip a step that it had before
                goes_to = math.inf if job.drawn.next_step is None else job.drawn.next_step
                for other in factory.route_of[job.product]:
                    if step.rework_to <= other.number < goes_to and other.sample < 1:
                        had.pop(other.number, None)
    return found


def link_faults(factory: Factory, jobs: Sequence[Job]) -> Iterator[tuple[int, str]]:
    """Each job, by its index, that left the machine it was tied to, or that chance cannot have drawn."""
    for index, earlier in ties(factory, jobs).items():
        if jobs[index].machine != earlier.machine:
            yield index, f"the lot must come back to {earlier.machine}, which it had at step {earlier.step}"
    for own in by_lot(jobs).values() if any(job.drawn for job in jobs) else ():
        sent_back: set[int] = set()
        for index in own:
            job = jobs[index]
            if (step := factory.step_of(job)) and (cause := _way_fault(factory, step, job, sent_back)):
                yield index, cause


def _way_fault(factory: Factory, step: Step, job: Job, sent_back: set[int]) -> str | None:
    """It adds the step to `sent_back` if the lot goes back from there."""
    if not job.drawn:
        return None
    goes_to, first = math.inf if job.drawn.next_step is None else job.drawn.next_step, step.number + 1
    if goes_to <= step.number:
        if not step.rework or step.number in sent_back or goes_to < step.rework_to:
            return f"the lot cannot go back to step {goes_to} from here" + " again" * (
                step.number in sent_back
            )
        sent_back.add(step.number)
        first = step.rework_to
    route = factory.route_of[job.product]
    skipped = next((other for other in route if first <= other.number < goes_to and other.sample == 1), None)
    return f"the lot skips step {skipped.number}, which every lot must visit" if skipped else None


def spread_fault(name: str, drawn: int, least: float, most: float, spread: float) -> str | None:
    """The mean lies from `least` to `most`."""
    low, high = math.floor(least * (1 - spread)), math.ceil(most * (1 + spread))
    if not spread:
        low = high = round(most)
    return None if low <= drawn <= high else f"{name} of {drawn} minutes is outside {low} to {high}"

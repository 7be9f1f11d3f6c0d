"""Move conversions that were timed early, to be out of others' way, as close to their starts as can be."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxfab.factory.model import NO_SETUP, Factory
from jaxfab.planning.search.incumbent import later_in_run
from jaxfab.sim.encoding.padding import on_host
from jaxfab.sim.rollouts.job_log import log_columns


def postponed(
    factory: Factory,
    log: np.ndarray,
    movable: np.ndarray,
    held: Mapping[str, Sequence[int]],
    spent: Mapping[int, tuple[int, int]],
) -> np.ndarray:
    """`movable` tells of each job of the log whether it may. The last two are as in `Commitments`."""
    jobs = log_columns(log)
    leaders = np.flatnonzero(~later_in_run(jobs))
    runs = np.split(np.arange(len(jobs.lot)), leaders[1:])
    begins, starts, machines, conversions = (
        np.asarray(x)[leaders] for x in (jobs.begin, jobs.start, jobs.machine, jobs.conversion)
    )
    calendars, steps = (
        [factory.calendars[m] for m in machines],
        [[factory.steps[s - 1] for s in jobs.step[run]] for run in runs],
    )
    ends = np.array(
        [c.advance(int(b), int(n)) for c, b, n in zip(calendars, begins, conversions, strict=True)]
    )
    needs = [{x for step in own for x in step.rows[m].needs} for own, m in zip(steps, machines, strict=True)]
    setters = {
        x: (conversions > 0) & [x.name in own for own in needs]
        for x in factory.resources
        if x.during == "conversion"
    }
    tooled = {step.setup for step in factory.steps if step.tools is not None} - {NO_SETUP}
    limit, shift = factory.conversion_limit, factory.shift_minutes

    def before(run: int, minute: int) -> int:
        """The last beginning from which its conversion is done by then."""
        count = calendars[run].open_before(int(minute)) - int(conversions[run])
        return calendars[run].advance(0, count + 1) - 1

    def allowed(run: int, begin: int, end: int) -> bool:
        others = np.arange(len(runs)) != run
        for setter, users in setters.items():
            busy = (others & users & (begins < end) & (ends > begin)).sum()
            if users[run] and busy + sum(x > begin for x in held.get(setter.name, ())) >= setter.count:
                return False
        machine = int(machines[run])
        last, used = spent.get(machine, (0, factory.machines[machine].converted))
        used = (
            used * (last == begin // shift)
            + conversions[others & (machines == machine) & (begins // shift == begin // shift)].sum()
        )
        return limit is None or used + conversions[run] <= limit

    for run in reversed(range(len(runs))):
        latest = before(run, starts[run])
        if latest <= begins[run] or not movable[runs[run]].all():
            continue
        # Who takes whose tool depends on the order of beginnings.
        machine, earlier = factory.machines[machines[run]], np.flatnonzero(machines[:run] == machines[run])
        old = steps[earlier[-1]][0].setup if len(earlier) else (machine.product, machine.operation)
        if tooled & {old, steps[run][0].setup}:
            continue
        if factory.queue_order == "arrival":  # the lots behind must not start before it begins
            behind = np.isin(jobs.step, jobs.step[runs[run]]) & (jobs.start >= begins[run])
            latest = min(
                latest,
                before(run, calendars[run].advance(int(jobs.start[behind].min()), int(conversions[run]))),
            )
        tries = {
            latest,
            latest // shift * shift - 1,
            *(before(run, x) for x in begins[(begins > begins[run]) & (begins < starts[run])]),
        }
        for begin in sorted((x for x in tries if begins[run] < x <= latest), reverse=True):
            end = calendars[run].advance(begin, int(conversions[run]))
            if calendars[run].next_open(begin) == begin and allowed(run, begin, end):
                begins[run], ends[run] = begin, end
                break
    column = on_host(np.repeat(begins, [len(run) for run in runs]))
    table, order = np.stack(jobs._replace(begin=column), axis=1), np.argsort(column, kind="stable")
    return np.concatenate([table[order].astype(np.int32), log[len(table) :]])

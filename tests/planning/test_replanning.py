import random
from dataclasses import replace

import pytest

import jaxfab
from jaxfab.factory.checking.checker import check_schedule
from jaxfab.factory.model import Maintenance
from tests.support.factories import random_plant

pytestmark = pytest.mark.filterwarnings("ignore::jaxfab.InputWarning")


def upset(draw, factory, lots, jobs, now):
    """A day's changes: to the factory, to the book, and to how jobs ran."""
    lots, fixed = list(lots), []
    free = [lot for lot in lots if not any(lot.name in other.after for other in lots)]
    if draw.random() < 0.5:
        lots.append(replace(draw.choice(lots), name="rush", due=now + 200, importance=10))
    if draw.random() < 0.4:
        lots.remove(draw.choice(free))
    if draw.random() < 0.4:
        row = draw.randrange(len(lots))
        lots[row] = replace(lots[row], units=lots[row].units / 2, due=draw.randint(0, 900))
    if draw.random() < 0.5:
        breakdown = Maintenance(draw.choice(factory.machines).name, now + draw.choice([0, 30]), 90)
        factory = replace(factory, maintenance=[*factory.maintenance, breakdown])
    begun = [job for job in jobs if job.start < now and job.lot in {lot.name for lot in lots}]
    if begun and draw.random() < 0.4:
        job = max(begun, key=lambda job: job.end)
        fixed.append((job.lot, job.step, job.machine, job.start, job.end + 45))
    return factory, lots, fixed


@pytest.mark.parametrize("seed", range(0, 64, 5))
def test_a_new_plan_keeps_the_past_and_passes_the_checker(seed):
    draw = random.Random(seed)
    factory, lots = random_plant(seed, lots=8, roomy=True)
    old = jaxfab.schedule(lots, factory, "edd")
    now, freeze = draw.choice(old.jobs).begin + draw.choice([0, 1, 20]), draw.choice([0, 120, 10_000])
    assert jaxfab.schedule(lots, factory, "edd", previous=old, now=now, freeze=freeze).moved == 0

    factory, lots, fixed = upset(draw, factory, lots, old.jobs, now)
    plan = jaxfab.schedule(lots, factory, "edd", effort=10, previous=old, now=now, freeze=freeze, fixed=fixed)
    assert plan.figures == check_schedule(factory, lots, plan.jobs) | {"moved": plan.moved}
    assert all(getattr(plan.bounds, name) <= plan.figures[name] for name in plan.bounds._fields[1:])
    jobs, released = {(job.lot, job.step): job for job in plan.jobs}, [x.job for x in plan.changes.released]
    for job in old.jobs:
        new = jobs.get((job.lot, job.step))
        if new is None or job in released or (fixed and (job.machine, job.start) == fixed[0][2:4]):
            continue
        if job.begin < now:
            assert new == job
        elif job.begin < now + freeze:
            assert (new.machine, new.start, new.end) == (job.machine, job.start, job.end)
    assert all(jobs[lot, step].end == end for lot, step, _, _, end in fixed)
    assert all(job in old.jobs or fixed for job in plan.jobs if job.begin < now)
    assert fixed or all(job.begin >= now for job in released)

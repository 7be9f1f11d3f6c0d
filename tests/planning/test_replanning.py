import random
from dataclasses import replace
from datetime import datetime, time

import pytest

import jaxfab
from jaxfab.check.checker import check_schedule
from jaxfab.model import Conversion, Factory, Lot, Machine, Maintenance, OpenHours, RouteStep
from tests.support.factories import random_plant

pytestmark = pytest.mark.filterwarnings("ignore::jaxfab.InputWarning")

OVERRUN = 45


def assert_within_bounds(plan):
    assert all(getattr(plan.bounds, name) <= plan.figures[name] for name in plan.bounds._fields[1:])
    assert plan.bounds.late_lots <= round(plan.figures["lots"] * (1 - plan.figures["completion_rate"]))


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
        fixed.append((job.lot, job.step, job.machine, job.start, job.end + OVERRUN))
    return factory, lots, fixed


@pytest.mark.parametrize("seed", range(0, 64, 5))
def test_a_new_plan_keeps_the_past_and_passes_the_checker(seed):
    draw = random.Random(seed)
    factory, lots = random_plant(seed, lots=8, roomy=True)
    old = jaxfab.schedule(lots, factory, "edd")
    assert_within_bounds(old)
    now, freeze = draw.choice(old.jobs).begin + draw.choice([0, 1, 20]), draw.choice([0, 120, 10_000])
    assert jaxfab.schedule(lots, factory, "edd", previous=old, now=now, freeze=freeze).moved == 0

    usual = factory.maintenance
    factory, lots, fixed = upset(draw, factory, lots, old.jobs, now)
    plan = jaxfab.schedule(lots, factory, "edd", effort=10, previous=old, now=now, freeze=freeze, fixed=fixed)
    assert plan.figures == check_schedule(factory, lots, plan.jobs) | {"moved": plan.moved}
    assert_within_bounds(plan)
    jobs, released = {(job.lot, job.step): job for job in plan.jobs}, [x.job for x in plan.changes.released]
    down = {row.machines: row for row in factory.maintenance if row not in usual}
    stopped = set()
    for job in old.jobs:
        new = jobs.get((job.lot, job.step))
        if new is None or job in released or (fixed and (job.machine, job.start) == fixed[0][2:4]):
            continue
        if job.begin < now and job.machine in down and job.end > down[job.machine].start:
            assert new.begin == job.begin and new.end >= down[job.machine].start + down[job.machine].minutes
            stopped.add((new.machine, new.start))
        elif job.begin < now:
            assert new == job
        elif job.begin < now + freeze:
            assert (new.machine, new.start, new.end) == (job.machine, job.start, job.end)
    assert all(jobs[lot, step].end == end for lot, step, _, _, end in fixed)
    rewritten = {(job.machine, job.start) for job in plan.jobs if job.begin < now and job not in old.jobs}
    assert rewritten == stopped | {(machine, start) for _, _, machine, start, _ in fixed}
    overrun_from = min([now, *(end - OVERRUN for *_, end in fixed)])
    for job in released:
        assert job.begin >= now or (fixed and job.start >= overrun_from)
        assert jobs[job.lot, job.step].begin >= now


@pytest.mark.parametrize("seed", range(1, 64, 9))
def test_jobs_of_a_legal_plan_can_be_promised(seed):
    factory, lots = random_plant(seed, lots=6, roomy=True, queue_order="any")
    promised = random.Random(seed).sample(jaxfab.schedule(lots, factory, "lpt").jobs, 2)
    ovens = {machine.name for machine in factory.machines if machine.capacity > 1}
    rows = [(job.lot, job.step, job.machine, job.start) for job in promised if job.machine not in ovens]
    plan = jaxfab.schedule(lots, factory, "edd", effort=10, fixed=rows)
    assert set(rows) <= {(job.lot, job.step, job.machine, job.start) for job in plan.jobs}
    assert plan.figures == check_schedule(factory, lots, [job._replace(exempt="") for job in plan.jobs])
    assert_within_bounds(plan)


SHOP = Factory(
    [Machine("Saw"), Machine("Mill")],
    [
        RouteStep(product, *step, minutes_per_unit=1)
        for product in "AB"
        for step in [(1, "cut", "Saw"), (2, "mill", "Mill")]
    ],
    [Conversion(10, "Saw")],
    start=datetime(2030, 1, 14, 8),
    calendar=[OpenHours("", "Mon-Fri", time(8), time(16))],
    queue_order="any",
)
LOTS = [Lot("a", "A", 50, due=120), Lot("b", "B", 50, due=200), Lot("c", "B", 50, due=400)]


def times(plan):
    return {f"{job.lot}{job.step}": (job.start, job.end) for job in plan.jobs}


@pytest.mark.parametrize(
    "row",
    [
        ("a", 1, "Saw", 10, 90),
        ("a", 1, "Saw", 0, 20),
        ("a", 1, "Mill", 0, 70),
        ("b", 1, "Saw", 500, 550),
        ("b", 2, "Mill", 300, 305),
    ],
)
@pytest.mark.parametrize("again", [False, True])
def test_a_job_that_ran_otherwise_is_taken_without_now(row, again):
    previous = jaxfab.schedule(LOTS, SHOP, "edd") if again else None
    plan = jaxfab.schedule(LOTS, SHOP, "edd", effort=10, fixed=[row], previous=previous)
    assert row in [(job.lot, job.step, job.machine, job.start, job.end) for job in plan.jobs if job.exempt]
    assert_within_bounds(plan)


def test_a_lot_that_ran_on_a_machine_without_a_row_has_the_least_lag_in_the_bounds_too():
    routes = [RouteStep("A", 1, "dry", name, 1, lag_minutes=lag) for name, lag in (("Saw", 900), ("Mill", 5))]
    shop = Factory([Machine(name) for name in ("Saw", "Mill", "Bench")], routes)
    plan = jaxfab.schedule([Lot("a", "A", due=100)], shop, "edd", now=60, fixed=[("a", 1, "Bench", 0, 20)])
    assert (plan.figures["makespan"], plan.bounds.makespan, plan.bounds.late_lots) == (25, 25, 0)


def test_now_alone_holds_every_job_back():
    plan = jaxfab.schedule(LOTS, SHOP, "edd", now=datetime(2030, 1, 14, 15, 30))
    assert times(plan)["a1"] == (460, 1470) and plan.figures == check_schedule(SHOP, LOTS, plan.jobs)


def test_a_rush_lot_goes_first_and_says_whom_it_makes_late():
    old = jaxfab.schedule(LOTS, SHOP, "edd")
    lots = [*LOTS, Lot("rush", "A", 50, due=160, importance=10)]
    plan = jaxfab.schedule(lots, SHOP, "edd", effort=50, previous=old, now=30)
    assert plan.changes.new == [("rush", 160, None, 160)] and times(plan)["a1"] == (10, 60)
    assert plan.changes.newly_late == [("b", 200, 170, 220)] and plan.moved == 0


def test_what_if_finds_the_bottleneck():
    shop = replace(SHOP, routes=[replace(row, minutes_per_unit=row.step**2) for row in SHOP.routes])
    lots = [Lot(name, "A", 50, due=320) for name in "abc"]
    plan = jaxfab.schedule(lots, shop, "edd", effort=30, what_if=True)
    best, *others = plan.what_if.trials
    assert (best.change, best.lots_saved, best.real) == ("one more machine like Mill", 1, True)
    assert len(others) == 3 and not any(trial.lots_saved for trial in others)
    assert plan.jobs == jaxfab.schedule(lots, shop, "edd", effort=30).jobs


@pytest.mark.parametrize("again", [False, True])
def test_a_promised_lot_passes_those_that_can_wait_and_no_other(again):
    press = Factory(
        [Machine("Press")], [RouteStep("Clip", 1, "press", minutes_per_unit=1)], queue_order="any"
    )
    book = [
        Lot("late", "Clip", 100, due=90),
        Lot("tight", "Clip", 100, due=210),
        Lot("easy", "Clip", 100, due=900),
    ]
    previous = jaxfab.schedule(book, press, "edd") if again else None
    plan = jaxfab.schedule(
        [*book, Lot("New", "Clip", 50)], press, "edd", effort=30, previous=previous, promise="new"
    )
    assert plan.promised == {"New": 250} and plan.figures["tardiness"] == 10
    with pytest.raises(jaxfab.InputError, match="has no lot 'nwe'"):
        jaxfab.schedule(book, press, "edd", promise=["nwe"])

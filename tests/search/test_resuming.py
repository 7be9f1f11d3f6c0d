from dataclasses import replace

import pytest

import jaxfab
from jaxfab.check.checker import rank
from jaxfab.common.errors import InputError
from jaxfab.model import Conversion, Factory, Job, Lot, Machine, Resource, RouteStep
from jaxfab.search.resuming import search_from
from tests.support.factories import random_plant

DAY = 1440
ROUTES = [RouteStep(product, 1, "press", minutes_per_unit=1) for product in "AB"]
PRESS = Factory([Machine("press")], ROUTES, queue_order="any")


def pressed(lot, start, end, conversion=0, product="A"):
    return Job(lot, product, 1, "press", "press", conversion, start, end)


def times(found):
    return {job.lot: (job.start, job.end) for job in found.jobs}


def unchecked(jobs):
    return dict.fromkeys(["weighted_late", "weighted_tardiness", "makespan", "conversions"], 0)


@pytest.mark.parametrize("seed", range(3, 64, 3))
def test_the_past_and_promises_are_kept_with_any_mix_of_features(seed):
    factory, lots = random_plant(seed, lots=16, roomy=True, queue_order="any")
    previous = jaxfab.schedule(lots, factory, "edd").jobs
    now, promise = previous[len(previous) // 3].begin, previous[-2]
    kept = [
        job for job in previous if job.begin < now or (job.machine, job.end) == (promise.machine, promise.end)
    ]
    book = [*lots, replace(lots[0], name="new", after=())]
    found = search_from(factory, book, previous, pinned=kept, earliest=now, effort=20)
    placed = {(job.lot, job.step): job for job in found.jobs}
    assert all(
        placed[job.lot, job.step][:5] + placed[job.lot, job.step][6:] == job[:5] + job[6:] for job in kept
    )
    assert {job for job in found.jobs if job.begin < now} == {job for job in kept if job.begin < now}
    assert found.figures == jaxfab.check_schedule(factory, book, found.jobs)


@pytest.mark.parametrize("seed", range(3, 64, 12))
def test_a_plan_is_never_made_worse(seed):
    factory, lots = random_plant(seed, roomy=True)
    plan = jaxfab.schedule(lots, factory, "edd")
    found = search_from(factory, lots, plan.jobs, steady=False, effort=0)
    assert rank(factory, found.figures) <= rank(factory, plan.figures)


def test_jobs_keep_their_day_when_a_lot_leaves_unless_that_saves_one():
    previous = [pressed("gone", 0, DAY), pressed("a", DAY, DAY + 60), pressed("b", DAY + 60, DAY + 120)]
    lots = [Lot("a", "A", 60), Lot("b", "A", 60)]
    assert search_from(PRESS, lots, previous, effort=60).jobs == previous[1:]
    found = search_from(PRESS, [lots[0], replace(lots[1], due=100)], previous, effort=60)
    assert times(found) == {"b": (0, 60), "a": (DAY, DAY + 60)}


@pytest.mark.parametrize("effort", [0, 60])
def test_a_new_lot_goes_where_it_makes_no_other_late(effort):
    lots = [Lot("a", "A", 100, due=100), Lot("b", "A", 100, due=300), Lot("new", "A", 50, due=160)]
    found = search_from(PRESS, lots, [pressed("a", 0, 100), pressed("b", 100, 200)], effort=effort)
    assert times(found) == {"a": (0, 100), "new": (100, 150), "b": (150, 250)}


def test_a_few_minutes_of_tardiness_do_not_pay_for_a_move():
    lots = [Lot("a", "A", DAY + 1, due=0), Lot("b", "A", DAY, due=0)]
    previous = [pressed("a", 0, DAY + 1), pressed("b", DAY + 1, 2 * DAY + 1)]
    assert search_from(PRESS, lots, previous, effort=60).jobs == previous
    assert search_from(PRESS, lots, previous, steady=False, effort=60).jobs[0].lot == "b"


@pytest.mark.parametrize("effort", [0, 60])
def test_others_go_round_a_promised_job_whose_conversion_follows(effort):
    factory = replace(PRESS, conversions=[Conversion(10, from_product="A")])
    lots = [Lot("a", "A", 80), Lot("b", "A", 80), Lot("promised", "B", 20)]
    previous, promise = (
        [pressed("a", 0, 80), pressed("b", 80, 160)],
        pressed("promised", 100, 120, product="B"),
    )
    found = search_from(factory, lots, previous, fixed=[promise], effort=effort)
    assert found.jobs == [previous[0], promise._replace(conversion=10), pressed("b", 120, 200)]


def test_a_job_that_overran_holds_its_resource_to_its_real_end():
    routes = [RouteStep(name, 1, "press", name, 1, needs=("operator",)) for name in "AB"]
    factory = Factory([Machine("A"), Machine("B")], routes, resources=[Resource("operator")])
    ran = pressed("a", 0, 90)._replace(machine="A")
    found = search_from(
        factory, [Lot("a", "A", 60), Lot("b", "B", 60)], [], pinned=[ran], earliest=70, check=unchecked
    )
    assert times(found) == {"a": (0, 90), "b": (90, 150)}


def test_a_promise_that_cannot_be_kept_is_named():
    with pytest.raises(InputError, match="step 1 of lot a on press at minute 10"):
        search_from(PRESS, [Lot("a", "A", 60, release=30)], [], fixed=[pressed("a", 10, 70)])

"""A schedule, turned into the lots view's actions and played again."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import jaxfab
from jaxfab import Factory, InputError, Job, Lot, Machine, Resource, RouteStep
from jaxfab.scenarios.example import example_factory

KEY = np.uint32([0, 1])
SHOP = Factory(
    [Machine("saw"), Machine("oven")],
    [
        RouteStep("A", 1, "cut", "saw", minutes_per_lot=7),
        RouteStep("A", 2, "bake", "oven", minutes_per_lot=20),
    ],
    queue_order="any",
)
BOOK = Lot("rush", "A", due=30), Lot("cut", "A", step=2, due=90)
# The oven leaves the lot that is there for one that joins the same queue, long before a decision point.
PLAN = [
    Job("rush", "A", 1, "cut", "saw", 0, 0, 7),
    Job("rush", "A", 2, "bake", "oven", 0, 7, 27),
    Job("cut", "A", 2, "bake", "oven", 0, 27, 47),
]


@cache
def shop():
    env = jaxfab.make(SHOP, orders=BOOK, view="lots")
    return env, env.reset(KEY)[0]


def test_a_machine_waits_for_a_lot_on_its_way_also_from_mid_episode():
    env, first = shop()
    actions = env.actions(first, PLAN)
    assert actions == [0, 2, 0, 1] and env.jobs(first, actions).jobs == PLAN
    assert env.actions(env.step(first, 0)[0], PLAN) == actions[1:]


def test_a_job_that_is_planned_between_two_turns_begins_at_the_earlier():
    env, first = shop()
    idling = [PLAN[0], PLAN[1], PLAN[2]._replace(start=40, end=60)]
    book = [job._replace(start=job.start + 5, end=job.end + 5) for job in idling]
    assert env.jobs(first, env.actions(first, book)).jobs == PLAN


def test_in_order_of_arrival_a_machine_waits_until_another_has_taken_the_first_lot():
    saws = replace(SHOP, machines=[Machine("S1", "saw"), Machine("S2", "saw")], routes=SHOP.routes[:1])
    book = [Lot("first", "A", due=10), Lot("second", "A", due=20)]
    env = jaxfab.make(saws, orders=book, view="lots", queue_order="arrival")
    jobs = [Job("first", "A", 1, "cut", "S2", 0, 0, 7), Job("second", "A", 1, "cut", "S1", 0, 0, 7)]
    first = env.reset(KEY)[0]
    assert env.jobs(first, env.actions(first, jobs)).jobs == jobs


def test_a_machine_leaves_a_resource_to_the_job_that_is_to_have_it_first():
    routes = [
        RouteStep(name, 1, name, name, minutes_per_lot=10, needs=["fitter"]) for name in ("saw", "oven")
    ]
    factory = replace(SHOP, routes=routes, resources=[Resource("fitter")])
    env = jaxfab.make(factory, orders=[Lot(name, name, due=30) for name in ("saw", "oven")], view="lots")
    jobs = [
        Job(name, name, 1, name, name, 0, start, start + 10) for name, start in (("oven", 0), ("saw", 10))
    ]
    first = env.reset(KEY)[0]
    assert env.jobs(first, env.actions(first, jobs)).jobs == jobs


def test_no_job_of_a_searched_plan_ends_later():
    factory = example_factory()
    (book,) = factory.books.values()
    plan, env = jaxfab.schedule(book, factory, effort=64), jaxfab.make(factory, orders=book, view="lots")
    first, ends = env.reset(KEY)[0], {(job.lot, job.step): job.end for job in plan.jobs}
    played = env.jobs(first, env.actions(first, plan))
    assert len(played.jobs) == len(ends) and all(job.end <= ends[job.lot, job.step] for job in played.jobs)


@pytest.mark.parametrize(
    ("jobs", "cause"),
    [
        (
            [PLAN[0], PLAN[1]._replace(end=26), PLAN[2]],
            "step 2 of lot 'rush' on oven .* end at minute 27, and not by 26",
        ),
        ([PLAN[0]._replace(lot="other")], "lot 'other' .* no such lot"),
        ([PLAN[0]._replace(machine="oven"), *PLAN[1:]], "step 1 of lot 'rush' on oven .* stands still"),
        ([*PLAN, PLAN[0]], "has it twice"),
        (PLAN[:2], "lacks the next job of lot 'cut'"),
    ],
)
def test_what_cannot_be_played_is_named(jobs, cause):
    env, first = shop()
    with pytest.raises(InputError, match=cause):
        env.actions(first, jobs)

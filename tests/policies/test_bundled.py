from datetime import datetime, time

import jaxfab
from jaxfab.factory.generator import generate_factory
from jaxfab.model import Factory, Lot, Machine, OpenHours, RouteStep
from jaxfab.policies import bundled
from jaxfab.policies.rules import RULES
from jaxfab.sim.instance import given_book
from jaxfab.sim.runner import TEST, draw_episodes


def test_it_is_under_a_megabyte():
    assert 0 < bundled.PATH.stat().st_size < 1_000_000


def test_it_beats_every_rule_on_a_factory_that_it_has_not_seen():
    factory = generate_factory(5_000_003, products=12, operations=10, machines=40, load=0.7)
    results = jaxfab.evaluate(factory, ["default", *RULES], episodes=10)
    assert results.mean("default")[0] > max(results.mean(rule)[0] for rule in RULES)


def test_it_beats_the_rule_tuned_for_backend(shared):
    factory, policy = jaxfab.read_factory(shared / "factories" / "backend"), jaxfab.load_policy("default")
    played = []
    for lots in factory.books.values():  # with no log of jobs, the five books share one program
        instance = given_book(factory, lots)
        played.append(policy.play(factory, instance.arrays, draw_episodes(instance, 0, TEST, [0]))[0].figures)
    assert sum(f.completion_rate for f in played) / 5 > 0.84
    assert sum(f.tardiness / f.lots for f in played) / 5 < 804


def test_it_waits_to_fill_an_oven():
    routes = [
        RouteStep("Gear", 1, "cut", "Saw", minutes_per_lot=20),
        RouteStep("Gear", 2, "harden", "Oven", minutes_per_lot=180),
    ]
    factory = Factory([Machine("Saw"), Machine("Oven", capacity=4)], routes)
    jobs = jaxfab.schedule([Lot(f"L{i}", "Gear", due=500) for i in range(8)], factory, effort=0).jobs
    assert [job.start for job in jobs if job.machine == "Oven"] == [80] * 4 + [260] * 4


def test_it_keeps_a_long_unattended_job_for_the_evening():
    routes = [
        RouteStep("Mould", 1, "mill", minutes_per_lot=800, when_closed="run"),
        RouteStep("Pin", 1, "mill", minutes_per_lot=110),
    ]
    hours = [OpenHours("*", "Mon-Fri", time(8), time(16))]
    factory = Factory([Machine("Mill")], routes, start=datetime(2030, 1, 14, 8), calendar=hours)
    lots = [Lot("long", "Mould", due=1440), *(Lot(f"L{i}", "Pin", due=2000) for i in range(8))]
    jobs = jaxfab.schedule(lots, factory, effort=0).jobs
    assert next(job.start for job in jobs if job.lot == "long") == 440

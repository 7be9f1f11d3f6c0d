"""Plays of a plan, the buffer, and work that is put off."""

import json
import math
from dataclasses import replace

import openpyxl
import pytest

import jaxfab
from jaxfab import Breakdown, Factory, InputError, InputWarning, Job, Lot, Machine, Maintenance, RouteStep
from jaxfab.check.checker import lot_outcomes
from jaxfab.cli import main
from jaxfab.planning.just_in_time import just_in_time
from tests.support.fabs import random_fab
from tests.support.factories import random_shop

# A lag in days makes these share the program of `random_shop`.
UNUSED = RouteStep("other", 1, "plate", lag_days=1)
PRESS = Factory(
    [Machine("Press")], [RouteStep("Clip", 1, "press", minutes_per_unit=1), UNUSED], queue_order="any"
)


def pressed(name, start, end):
    return Job(name, "Clip", 1, "press", "Press", 0, start, end)


def chances(factory, lots, jobs, **options):
    return jaxfab.evaluate_plan(jobs, lots, factory, plays=4000, **options).on_time


def test_the_chance_of_one_job_is_its_share_of_the_spread():
    for due, chance in ((1100, 0.75), (1000, 0.5), (1200, 1), (799, 0)):
        found = chances(PRESS, [Lot("a", "Clip", 1000, due)], [pressed("a", 0, 1000)], spread=0.2)
        assert found == {"a": pytest.approx(chance, abs=0.025 * (0 < chance < 1))}


def test_no_job_begins_before_its_planned_time_or_out_of_its_order():
    lots = [Lot("a", "Clip", 1000), Lot("b", "Clip", 0, due=1000), Lot("c", "Clip", 1000, due=4000)]
    jobs = [pressed("a", 0, 1000), pressed("b", 1000, 1000), pressed("c", 3000, 4000)]
    assert chances(PRESS, lots, jobs, spread=0.2) == pytest.approx({"b": 0.5, "c": 0.5}, abs=0.025)
    assert chances(PRESS, lots, jobs, spread=0.2, now=1) == pytest.approx({"b": 1, "c": 0.5}, abs=0.025)


@pytest.mark.parametrize(("interrupts", "exposed"), [(True, 800), (False, 500)])
def test_a_failure_holds_up_what_follows_it(interrupts, exposed):
    factory = replace(PRESS, breakdowns=[Breakdown("*", 1000, 10**6, interrupts=interrupts)])
    found = chances(factory, [Lot("a", "Clip", 300, due=800)], [pressed("a", 500, 800)])
    assert found["a"] == pytest.approx(math.exp(-exposed / 1000), abs=0.025)


def test_a_job_that_runs_long_waits_out_the_maintenance():
    factory = replace(PRESS, maintenance=[Maintenance("Press", 1100, 5000)])
    risk = jaxfab.evaluate_plan([pressed("a", 0, 1000)], [Lot("a", "Clip", 1000, 2000)], factory, spread=0.2)
    assert risk.on_time["a"] == pytest.approx(0.75, abs=0.04) and risk.finishes["a"].latest > 7200


def test_without_chance_every_play_is_the_plan():
    for seed in range(1, 25):
        factory, lots = random_shop(seed, roomy=True, buffer_minutes=1)
        factory = replace(factory, routes=[replace(row, tools=None) for row in factory.routes])
        plan = jaxfab.schedule(lots, factory, "edd", effort=seed % 2 * 5)
        with pytest.warns(InputWarning, match="nothing varies"):
            risk = jaxfab.evaluate_plan(
                plan, lots, replace(factory, routes=[*factory.routes, UNUSED]), plays=2
            )
        assert all(own.earliest == own.latest == own.planned for own in risk.finishes.values()), seed


def test_a_plan_that_breaks_a_rule_is_not_played():
    with pytest.raises(InputError, match="is no legal plan of this order book: row 2, lot a"):
        jaxfab.evaluate_plan([pressed("a", 0, 5)], [Lot("a", "Clip", 10)], PRESS)


def test_the_commands_give_the_chances(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jaxfab.write_factory(PRESS, "works")
    (tmp_path / "book.csv").write_text("lot,product,units,due,Customer\na,Clip,1000,1100,=Acme\n")
    flags = ["--factory", "works", "--spread", "20%", "--json"]
    assert main(["schedule", "book.csv", *flags, "--policy", "edd", "--risk", "--out", "plan.xlsx"]) == 0
    made = json.loads(capsys.readouterr().out)["risk"]
    assert (
        main(["evaluate", *flags, "--orders", "book.csv", "--policy", "plan.xlsx", "--report", "r.html"]) == 0
    )
    assert json.loads(capsys.readouterr().out) == made and 0.7 < made["on_time"]["a"] < 0.8
    book = openpyxl.load_workbook("plan.xlsx")
    row = dict(zip(*book["lots"].values, strict=True))
    assert (row["on time %"], row["planned start"]) == (round(100 * made["on_time"]["a"], 1), 0)
    assert row["Customer"] == dict(zip(*book["daily lists"].values, strict=True))["Customer"] == "=Acme"
    assert main(["evaluate", *flags, "--policy", "edd"]) == 2
    assert "--spread goes with a saved plan" in capsys.readouterr().err


def test_a_buffer_is_kept_where_that_makes_no_lot_late():
    def order(*lots):
        plan = jaxfab.schedule(lots, replace(PRESS, buffer_minutes=50), effort=30)
        return [job.lot for job in plan.jobs], plan.figures["tardiness"], plan.figures["buffer_used"]

    assert order(Lot("long", "Clip", 100, 150), Lot("short", "Clip", 10, 155)) == (["long", "short"], 0, 5)
    assert order(Lot("tight", "Clip", 100, 100), Lot("heavy", "Clip", 10, 120, importance=9)) == (
        ["tight", "heavy"],
        0,
        50 + 9 * 40,
    )


def test_a_buffered_plan_leaves_room_before_an_outage():
    lots = [Lot(f"L{i}", "Clip", 25, due=2000 if i < 20 else 5000) for i in range(40)]
    factory = replace(PRESS, maintenance=[Maintenance("Press", 500 + 25 * 20, 3000)])
    lots += [Lot("more", "Clip", 25, due=5000)]
    plan = jaxfab.schedule(lots, replace(factory, buffer_minutes=400), effort=120)
    assert plan.figures["tardiness"] == 0 and max(job.end for job in plan.jobs if job.end <= 1000) <= 900


def put_off(factory, lots, jobs):
    """The figures before and after. Nothing that matters may be worse."""
    later = just_in_time(factory, lots, jobs, (), ())
    before, after = (jaxfab.check_schedule(factory, lots, own) for own in (jobs, later))
    for name in ("tardiness", "conversions", "buffer_used", "overruns"):
        assert after.get(name, 0) <= before.get(name, 0), name
    for old, new in zip(*(lot_outcomes(factory, lots, own) for own in (jobs, later)), strict=True):
        assert old.lot.due is None or new.finish <= max(old.finish, old.lot.due - factory.buffer_minutes)
    return before["earliness"], after["earliness"]


@pytest.mark.parametrize("drawn", [random_shop, random_fab])
def test_work_that_is_put_off_breaks_no_rule_and_costs_nothing(drawn):
    totals = []
    for seed in range(60):
        factory, lots = drawn(seed, **{"roomy": True} if drawn is random_shop else {})
        routes = [replace(row, same_machine_as=None) for row in factory.routes]
        factory = replace(factory, routes=routes, buffer_minutes=seed % 3 * 30)
        lots = [replace(lot, due=(lot.due or 300) * 3 + 20_000 * (i % 4 > 0)) for i, lot in enumerate(lots)]
        try:
            jobs = jaxfab.schedule(lots, factory, "edd").jobs
        except InputError:  # a fab's floor may get stuck
            continue
        totals.append(put_off(factory, lots, jobs))
    before, after = map(sum, zip(*totals, strict=True))
    assert len(totals) > 50 and after < 0.8 * before


def test_a_lot_that_is_due_later_passes_one_that_cannot_wait():
    lots = [Lot("a", "Clip", 10, due=500), Lot("b", "Clip", 10, due=20), Lot("kept", "Clip", 10, due=900)]
    jobs = [pressed("a", 0, 10), pressed("b", 10, 20), pressed("kept", 495, 505)]
    later = just_in_time(PRESS, lots, jobs, {("kept", 1)}, ())
    assert [(job.lot, job.start) for job in later] == [("b", 10), ("a", 485), ("kept", 495)]

import importlib
import sys
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxfab.check.checker import Violation, check_schedule, lot_outcomes, rank
from jaxfab.check.timing import Conversions, working_minutes
from jaxfab.files.reading import read_factory, read_schedule
from jaxfab.files.writing import write_factory, write_schedule
from jaxfab.model import Conversion, Factory, Job, Lot, Machine, Maintenance, RouteStep
from tests.support.factories import small_factories
from tests.support.sample import FACTORY, JOBS, LOTS, dispatch


def test_figures():
    # Open minutes: P1 200, P2 185, Oven 180. Jobs take 22 + 36 + 60 of them.
    expected = dict(lots=3, completion_rate=2 / 3, tardiness=20, conversions=1, idle=447, makespan=110)
    expected |= dict(weighted_late=1, weighted_tardiness=20, cycle_time=pytest.approx(193 / 3), earliness=18)
    assert check_schedule(FACTORY, LOTS, JOBS) == expected
    assert check_schedule(FACTORY, LOTS, JOBS[::-1]) == expected
    assert check_schedule(FACTORY, (), [])["completion_rate"] == 1


def test_lots_count_by_their_importance():
    figures = check_schedule(FACTORY, [replace(lot, importance=2.5) for lot in LOTS], JOBS)
    assert (figures["weighted_late"], figures["weighted_tardiness"], figures["tardiness"]) == (2.5, 50, 20)


@pytest.mark.parametrize(("objective", "best"), [("late-lots", 0), ("tardiness", 1), ("makespan", 2)])
def test_the_objective_says_which_figure_comes_first(objective, best):
    names = "weighted_late", "weighted_tardiness", "makespan", "conversions"
    rows = [(1, 50, 90, 0), (2, 10, 90, 0), (3, 60, 80, 0), (1, 51, 85, 0)]
    plans = [dict(zip(names, row, strict=True)) for row in rows]
    assert min(plans, key=lambda plan: rank(replace(FACTORY, objective=objective), plan)) is plans[best]


def test_in_any_order_a_lot_may_pass_another_but_not_begin_before_it_arrives():
    factory = Factory([Machine("M")], [RouteStep("A", 1, "x", "", 10)], queue_order="any")
    lots = [Lot("a", "A"), Lot("b", "A", release=5)]
    b, a = Job("b", "A", 1, "x", "M", 0, 5, 15), Job("a", "A", 1, "x", "M", 0, 15, 25)
    assert check_schedule(factory, lots, [b, a])["makespan"] == 25
    with pytest.raises(Violation, match="lot a is ahead"):
        check_schedule(replace(factory, queue_order="arrival"), lots, [b, a])
    with pytest.raises(Violation, match="reaches step 1 at 5"):
        check_schedule(factory, lots, [b._replace(start=4, end=14), a])


def test_unfinished_lots_finish_after_the_horizon_on_their_fastest_machines():
    with pytest.raises(Violation, match="lot =b has no job for step 5, and 1 more"):
        check_schedule(FACTORY, LOTS, JOBS[:3])
    outcomes = [outcome[1:] for outcome in lot_outcomes(FACTORY, LOTS, JOBS[:3])]
    assert outcomes == [(42, 0, True), (230, 140, False), (209, 0, False)]
    relaxed = (LOTS[0], replace(LOTS[1], due=1000), LOTS[2])
    figures = check_schedule(FACTORY, relaxed, JOBS[:3], complete=False)
    assert (figures["completion_rate"], figures["tardiness"], figures["makespan"]) == (2 / 3, 0, 230)


@pytest.mark.parametrize(
    ("index", "change", "cause"),
    [
        (0, dict(lot="z"), "no such lot"),
        (0, dict(machine="z"), "no such machine"),
        (0, dict(product="007"), "product is Cup"),
        (0, dict(step=5), "next step at minute 0 is 1"),
        (0, dict(operation="fire"), "is form, not fire"),
        (0, dict(lot="=b", end=10), "lot a is ahead"),
        (0, dict(machine="Oven"), "not qualified"),
        (0, dict(end=13), "takes 12 minutes, not 13"),
        (1, dict(start=11, end=21), "busy until 12"),
        (2, dict(start=11, end=41), "reaches step 5 at 12"),
        (3, dict(conversion=19), "takes 20 minutes, not 19"),
        (3, dict(start=34, end=50), "busy until 15"),
        (4, dict(start=42, end=72), "maintenance from minute 70 to 80"),
        (4, dict(start=79, end=109), "maintenance from minute 70 to 80"),
        (4, dict(lot="a"), "already finished"),
    ],
)
def test_a_broken_rule_is_named_with_its_row(index, change, cause):
    jobs = list(JOBS)
    jobs[index] = job = jobs[index]._replace(**change)
    with pytest.raises(Violation, match=cause) as caught:
        check_schedule(FACTORY, LOTS, jobs)
    assert (caught.value.row, caught.value.lot, caught.value.machine) == (index + 2, job.lot, job.machine)


def test_conversion_already_spent_counts_in_the_first_shift_only():
    machines = [replace(machine, converted=11) for machine in FACTORY.machines]
    factory = replace(FACTORY, machines=machines)
    with pytest.raises(Violation, match="31 minutes in this shift, above the limit of 30"):
        check_schedule(factory, LOTS, JOBS)
    later = [*JOBS[:3], JOBS[4], JOBS[3]._replace(start=120, end=136)]
    assert check_schedule(factory, LOTS, later)["makespan"] == 136


def test_a_tool_is_taken_only_from_an_idle_holder_which_loses_its_setup():
    factory = Factory(
        [Machine("M", "", "A", "x"), Machine("N")], [RouteStep("A", 1, "x", "", 10, 0, 1)], [Conversion(5)]
    )
    lots = [Lot(name, "A") for name in "abc"]
    a, b, c = (
        Job(name, "A", 1, "x", *rest)
        for name, *rest in (("a", "M", 0, 0, 10), ("b", "N", 5, 15, 25), ("c", "M", 5, 30, 40))
    )
    assert check_schedule(factory, lots, [a, b, c])["conversions"] == 2
    with pytest.raises(Violation, match="every tool"):
        check_schedule(factory, lots, [a, b._replace(start=14, end=24), c])


def test_the_fullest_conversion_row_wins_and_the_longest_among_equals():
    rows = [Conversion(50), Conversion(7, "P1"), Conversion(9, "Press"), Conversion(3, "", "Cup", "", "007")]
    table = Conversions(replace(FACTORY, conversions=rows))
    cup, other = ("Cup", "form"), ("007", "form")
    asked = [(0, cup, cup), (0, cup, other), (0, other, cup), (2, other, cup)]
    assert [table.minutes(*question) for question in asked] == [0, 3, 9, 50]


@given(st.lists(st.tuples(*[st.integers(0, 40)] * 3), max_size=3), st.integers(0, 60), st.integers(0, 150))
def test_working_minutes_agree_with_counting_them(rows, begin, end):
    def down(t):
        return any(t >= s and ((t - s) % every if every else t - s) < minutes for s, minutes, every in rows)

    windows = [Maintenance("", *row) for row in rows]
    assert working_minutes(windows, begin, end) == sum(not down(t) for t in range(begin, end))


def test_agrees_with_the_reference_checker(shared, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(shared / "yardstick")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    reference, verdicts = importlib.import_module("check").check, set()

    def compare(factory, lots, jobs):
        write_schedule(jobs, tmp_path / "jobs.csv", factory, lots)
        try:
            theirs = reference(tmp_path, tmp_path / "orders" / "book.csv", tmp_path / "jobs.csv")
        except ValueError:
            with pytest.raises(Violation):
                check_schedule(factory, lots, jobs)
            return False
        assert check_schedule(factory, lots, jobs).items() >= theirs.items()
        return True

    @settings(max_examples=60)
    @given(small_factories(), st.randoms(use_true_random=True))
    def agree(drawn, random):
        factory, lots = drawn
        # The reference does not know the column `converted`.
        factory = replace(factory, machines=[replace(machine, converted=0) for machine in factory.machines])
        write_factory(replace(factory, books={"book": lots}), tmp_path, overwrite=True)
        jobs = dispatch(factory, lots)
        verdicts.add(compare(factory, lots, jobs))
        for index in random.sample(range(len(jobs)), min(len(jobs), 5)):
            job, shift = jobs[index], random.choice([-20, -1, 1, 30])
            moved = job._replace(start=job.start + shift, end=job.end + shift)
            changed = random.choice([moved, job._replace(machine=random.choice(factory.machines).name)])
            verdicts.add(compare(factory, lots, [*jobs[:index], changed, *jobs[index + 1 :]]))

    agree()
    assert verdicts == {True, False}
    tiny = read_factory(shared / "factories/tiny")
    jobs = read_schedule(shared / "factories/tiny/edd-schedule.csv", tiny)
    write_factory(tiny, tmp_path, overwrite=True)
    assert compare(tiny, tiny.books["book"], jobs)

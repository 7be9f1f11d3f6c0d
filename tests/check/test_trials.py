from dataclasses import replace
from datetime import datetime, time

import pytest

from jaxfab.check.checker import Bounds
from jaxfab.check.timing import Conversions
from jaxfab.check.trials import compare, larger_factories, with_open_hour, with_twin
from jaxfab.model import Conversion, Factory, Job, Lot, Machine, Maintenance, OpenHours, Resource, RouteStep

SHOP = Factory(
    [Machine("Saw"), Machine("Press 1", "Press"), Machine("Press 2", "Press"), Machine("Spare")],
    [RouteStep("A", 1, "cut", "Saw", 1), RouteStep("A", 2, "form", "Press", 3, tools=1, needs=["operator"])],
    [Conversion(7, "Saw")],
    [Maintenance("Saw", 5000, 10), Maintenance("Saw", 6000, 10, every=10_000)],
    start=datetime(2030, 1, 14, 6),
    calendar=[
        OpenHours("", "Mon-Fri", time(6), time(12)),
        OpenHours("", "Mon-Thu", time(13), time(23, 30)),
        OpenHours("Press 2", "Fri", time(22), time(6)),
    ],
    resources=[Resource("operator"), Resource("crane")],
)


def test_each_place_in_use_gets_one_more():
    jobs = [Job("a", "A", 1, "cut", "Saw", 7, 7, 57), Job("a", "A", 2, "form", "Press 1", 0, 57, 207)]
    larger = larger_factories(SHOP, [Lot("a", "A", 50)], jobs)
    assert list(larger) == [
        "one more machine like Press 1",
        "one more open hour a day for Press 1, Press 2",
        "one more machine like Saw",
        "one more open hour a day for Saw",
        "one more tool for A at form",
        "one more operator",
    ]
    for count in (2, 3):  # one for each press is all that can be used
        plenty = replace(SHOP, resources=[Resource("operator", count)])
        both = [*jobs, jobs[1]._replace(lot="b", machine="Press 2")]
        assert "one more operator" not in larger_factories(plenty, [Lot(x, "A", 50) for x in "ab"], both)
    assert larger["one more tool for A at form"].steps[1].tools == 2
    assert [row.count for row in larger["one more operator"].resources] == [2, 1]
    assert not any("hour" in name for name in larger_factories(replace(SHOP, calendar=()), [], []))


def test_a_new_machine_is_like_the_old_but_for_its_breakdown():
    factory = with_twin(SHOP, 0)
    assert list(factory.steps[0].rates) == [0, 4] and list(with_twin(SHOP, 1).steps[1].rates) == [1, 2, 4]
    assert Conversions(factory).minutes(4, ("", ""), ("A", "cut")) == 7
    assert [row.start for row in factory.maintenance if row.machines == "Saw (2)"] == [6000]
    assert with_twin(SHOP, 2).calendars[4].stretches == SHOP.calendars[2].stretches


def test_the_hour_comes_at_each_days_last_closing():
    week, factory = 7 * 1440, with_open_hour(SHOP, (1, 2))
    more = [
        new.open_before(week) - old.open_before(week)
        for old, new in zip(SHOP.calendars, factory.calendars, strict=True)
    ]
    assert more == [0, 300, 60, 0]
    assert factory.calendars[1].stretches[:2] == [(0, 360), (420, 1110)]


def figures(late, tardiness, makespan=9, weighted_late=None):
    return {
        "lots": 10,
        "completion_rate": 1 - late / 10,
        "weighted_late": late if weighted_late is None else weighted_late,
        "weighted_tardiness": tardiness,
        "makespan": makespan,
        "conversions": 0,
    }


def test_a_gain_is_real_beyond_the_noise_or_the_bound():
    unchanged = [figures(5, 100), figures(4, 130)]
    changed = {
        "worse": figures(5, 0),
        "lucky": figures(3, 130),
        "sooner": figures(4, 90),
        "good": figures(2, 200),
    }
    found = compare(SHOP, unchanged[0], unchanged, changed, [], Bounds(0, 0, 0, 0))
    assert (found.baseline, found.searched, found.noise_lots, found.noise_tardiness) == (*unchanged, 1, 30)
    assert [(trial.change, trial.lots_saved, trial.real) for trial in found.trials] == [
        ("good", 2, True),
        ("lucky", 1, False),
        ("sooner", 0, True),
        ("worse", -1, False),
    ]
    assert compare(SHOP, unchanged[0], unchanged, changed, [], Bounds(4, 4, 0, 0)).trials[1].real
    # The good trial's sequence needed no change.
    found = compare(SHOP, unchanged[0], unchanged, changed, [changed["good"]], Bounds(0, 0, 0, 0))
    assert not any(trial.real or trial.lots_saved > 0 for trial in found.trials)


@pytest.mark.parametrize(
    ("objective", "helps"),
    [("late-lots", "rush lot"), ("tardiness", "less late"), ("makespan", "sooner")],
)
def test_trials_are_judged_by_the_objective_and_by_importance(objective, helps):
    changed = {
        "small lots": figures(1, 110, 10, weighted_late=20),
        "rush lot": figures(4, 110, 10, weighted_late=4),
        "less late": figures(4, 50, 10, weighted_late=13),
        "sooner": figures(4, 110, 5, weighted_late=13),
    }
    unchanged = [figures(3, 100, weighted_late=12)]
    found = compare(
        replace(SHOP, objective=objective), *unchanged, unchanged, changed, [], Bounds(0, 0, 0, 0)
    )
    assert found.trials[0].change == helps
    assert [(trial.better, trial.real) for trial in found.trials] == [(True, True)] + [(False, False)] * 3

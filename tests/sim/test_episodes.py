"""Drawn episodes: their lots, their starting state, and their schedules."""

from collections import Counter
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxfab.check.checker import check_schedule
from jaxfab.common.errors import InputError
from jaxfab.model import Breakdown, Demand, Factory, Lot, Machine, RouteStep
from jaxfab.sim.instance import drawn_episodes
from jaxfab.sim.runner import TEST, TRAINING, draw_episodes
from tests.support.factories import one_of, small_factories
from tests.support.playing import Game
from tests.support.recount import assert_nobody_is_forgotten, assert_totals

LINE = Factory(
    [Machine("M1"), Machine("M2")],
    [RouteStep(p, n, f"op{n}", minutes_per_lot=10) for p in "AB" for n in range(1, 9)],
    demand=[Demand("A", 3.0, lead_shifts=4), Demand("B", 1.0, active=0.25, lead_shifts=0.5)],
    shift_minutes=100,
    shifts=6,
)


def books(instance, seed=0, stream=TEST):
    return jax.device_get(draw_episodes(instance, seed, stream, range(200)))


@st.composite
def with_demand(draw):
    factory, _ = draw(small_factories())
    rows = [
        Demand(product, draw(one_of(2.0, 0.5, 0.0)), draw(one_of(1.0, 0.5)), 10, draw(one_of(2, 0.5, 0, 3.5)))
        for product in factory.products
    ]
    failing = draw(one_of([], [Breakdown("", 4, 2)], [Breakdown("", 100, 30, factory.operations[0])]))
    return replace(factory, demand=rows, breakdowns=failing)


@settings(max_examples=40)
@given(with_demand(), st.integers(0, 999), one_of(0.3, 0.0, 1.0), st.booleans())
def test_a_drawn_episode_is_legal_to_its_horizon(factory, seed, wild, window):
    game = Game(factory, drawn_episodes(factory, 1, shifts=1 if window else None), seed, wild, episode=seed)
    horizon = game.factory.horizon  # making that factory has checked the setups against the tools
    assert all(0 <= machine.available <= game.arrays.times.typical_job for machine in game.factory.machines)
    for until in (horizon // 3, horizon // 2, horizon):
        assert_totals(game.arrays, game.run(until).state)
        assert_nobody_is_forgotten(game.arrays, game.state)
    assert (game.state.done, game.state.now) == (True, horizon)

    lots = game.drawn_lots()
    jobs = game.jobs(lots)
    assert all(job.start - job.conversion < horizon for job in jobs)
    expected, found = check_schedule(game.factory, lots, jobs, complete=False), game.figures()
    assert 0 <= expected["idle"] - found["idle"] <= game.state.totals.repairs
    assert found["lots"] == sum(lot.due <= horizon for lot in lots)
    same = ["conversions"] if found["lots"] < len(lots) else found.keys() - {"idle"}
    assert {name: found[name] for name in same} == pytest.approx({name: expected[name] for name in same})


def test_demand_gives_poisson_lots_of_the_active_products():
    book = books(drawn_episodes(LINE, 2)).book
    a, b = ((book.step > 0) & (book.step <= 8)).sum(1), (book.step > 8).sum(1)
    assert (a.mean(), a.var()) == (pytest.approx(36, rel=0.05), pytest.approx(36, rel=0.3))
    assert ((b > 0).mean(), b[b > 0].mean()) == (pytest.approx(0.25, abs=0.08), pytest.approx(12, rel=0.15))
    assert set(book.due[book.step > 0]) == {100, 200, 300, 400, 500, 600}


def test_lots_released_before_minute_zero_start_along_their_route():
    book = books(drawn_episodes(LINE, 1)).book
    a = (book.step > 0) & (book.step <= 8)
    starts = set(zip(book.due[a], book.release[a], book.step[a], strict=True))
    assert starts == {(100, 0, 7), (200, 0, 5), (300, 0, 3), (400, 0, 1), (500, 100, 1), (600, 200, 1)}


@pytest.mark.parametrize(("lead", "last_due"), [(0, 200), (1, 200), (1.5, 300), (2, 300), (2.5, 400)])
def test_a_window_also_draws_the_lots_released_within_it(lead, last_due):
    factory = replace(LINE, demand=[Demand("A", 3.0, lead_shifts=lead)])
    book = books(drawn_episodes(factory, 1, shifts=2)).book
    assert set(book.due[book.step > 0]) == set(range(100, last_due + 1, 100))


def test_lot_arrays_hold_six_standard_deviations_and_a_larger_draw_is_cut_and_flagged():
    assert len(drawn_episodes(LINE, 6, bucketed=False).source.rows) - 1 >= 144 + 6 * 12
    instance = drawn_episodes(LINE, 1)
    assert not books(instance).overflow.any()
    flood = instance._replace(source=instance.source._replace(rate=instance.source.rate * 1000))
    game = Game(LINE, flood).run()
    assert game.state.overflow
    assert game.figures()["lots"] == len(instance.source.rows) - 1


def test_setups_are_drawn_in_proportion_to_demand():
    factory = Factory(
        [Machine(f"M{m}") for m in range(100)],
        [RouteStep(p, 1, "cut", minutes_per_lot=60, tools=2 if p == "C" else None) for p in "ABCD"],
        demand=[Demand("A", 150), Demand("B", 50), Demand("C", 100)],
    )
    instance = drawn_episodes(factory, 1)
    machines = [m for episode in range(5) for m in Game(factory, instance, episode=episode).factory.machines]
    held = Counter(machine.product for machine in machines)
    assert (held["C"], held["D"], held["A"] / 490) == (10, 0, pytest.approx(0.75, abs=0.07))
    assert np.mean([machine.available for machine in machines]) == pytest.approx(30, abs=3)


def test_without_demand_the_lots_of_one_past_book_are_resampled():
    past = {
        "one": [Lot(f"a{i}", "A", due=50 + i, release=i, minutes={"op1": 20 + i}) for i in range(6)],
        "two": [Lot(f"b{i}", "B", due=300 + i, step=4) for i in range(3)],
    }
    factory = replace(LINE, demand=(), books=past)
    instance, by_due = drawn_episodes(factory, 1), {lot.due: lot for lots in past.values() for lot in lots}
    drawn = []
    for episode in range(12):
        game = Game(factory, instance, episode=episode).run()
        dues = game.state.book.due[game.state.book.step > 0]
        lots = [replace(by_due[due], name=f"L{row}") for row, due in enumerate(dues)]
        assert Counter(lot.product for lot in lots) in ({"A": 6}, {"B": 3})
        assert game.figures() == pytest.approx(game.checked(lots, complete=False))
        drawn.append(dues)
    assert set(np.concatenate(drawn)) == set(by_due)
    assert any(len(set(dues)) < len(dues) for dues in drawn)


def test_an_episode_depends_on_its_seed_and_stream():
    instance = drawn_episodes(LINE, 1)
    seeds = [books(instance, *which).seed for which in [(0, TEST), (0, TEST), (1, TEST), (0, TRAINING)]]
    assert (seeds[0] == seeds[1]).all()
    assert len(set(np.concatenate(seeds))) == 600


@pytest.mark.parametrize(
    ("factory", "demand", "shifts", "cause"),
    [(replace(LINE, demand=()), 1, None, "it has none"), (LINE, 1e6, None, "limit"), (LINE, 1, 0, "horizon")],
)
def test_episodes_that_cannot_be_drawn_are_refused(factory, demand, shifts, cause):
    with pytest.raises(InputError, match=cause):
        drawn_episodes(factory, demand, shifts=shifts)

"""Standing orders without Algorithm 3's fallback."""

import numpy as np

from jaxfab.env.agents import build_layout, followers, stacked
from jaxfab.env.standing_orders import decode
from jaxfab.model import Lot
from tests.support.bench import Bench, floor_factory, lots, on


def run(factory, book, until=60, **orders):
    bench = Bench(factory, book, "lform")
    return bench.run(bench.order(**orders), until)


def test_a_machine_told_nothing_runs_its_own_setup_and_then_waits():
    assert (
        run(floor_factory(on("A")), [*lots(A=2, B=2), Lot("later", "A", release=500)]).products("M1") == "AA"
    )


def test_an_order_stands_for_every_turn_and_jobs_start_at_exact_minutes():
    bench = run(
        floor_factory(on("A")), [*lots(A=9), Lot("B0", "B", release=13), Lot("B1", "B", release=31)], M1="B"
    )
    assert [(job.product, job.start) for job in bench.jobs()] == [
        ("A", 0),
        ("A", 10),
        ("B", 25),
        ("B", 35),
        ("A", 50),
    ]


def test_an_order_beyond_the_conversion_limit_keeps_the_setup():
    assert run(floor_factory(on("A", converted=16)), lots(A=9, B=9), M1="B").products("M1") == "A" * 6


def test_a_machine_of_two_operations_hears_them_in_route_order():
    factory = floor_factory(m3=on("A"))
    assert factory.operations == ("test", "bond")
    assert run(factory, lots(A=1, B=1, T=1), 20, M3="TB").products("M3") == "BT"


def test_of_two_visits_with_its_setup_a_machine_takes_the_lot_that_came_first():
    book = [Lot("first", "C", release=1, step=3), Lot("second", "C", release=2)]
    assert [job.lot for job in run(floor_factory(on("C", available=5)), book).jobs()] == ["first", "second"]


def test_where_waiting_is_not_offered_a_job_starts_against_the_order():
    assert run(floor_factory(on("A")), lots(B=1)).products("M1") == "B"


def test_only_an_odd_action_of_an_available_machine_orders_a_conversion():
    factory = floor_factory()
    group = stacked(factory, followers(factory))
    layout = build_layout(factory, [group])
    assert (group.machines.tolist(), group.steps[1].tolist()) == ([[2, -1, -1], [0, 1, 2]], [2, 3, 4, 6, 7])

    def orders(test, bond, free=True):
        actions = np.array([[test, 1, 1], bond])[..., None]
        return decode(layout, [group], [actions], [np.full((2, 3, 1), free)])[:, 0].tolist()

    assert orders(1, [3, 2, 9]) == [3, 0, 7, 1]
    assert orders(7, [-1, 11, 0]) == orders(1, [3, 2, 9], free=False) == [0, 0, 0, 0]

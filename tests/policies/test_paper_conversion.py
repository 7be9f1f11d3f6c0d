"""Each branch of Algorithms 2 and 3. At minute 0 a free machine has 120 minutes left, or 12 lots."""

import numpy as np
import pytest

from jaxfab.model import Lot
from jaxfab.policies.paper_team import BIG, urgency
from jaxfab.policies.rules import RULES
from tests.support.bench import Bench, floor_factory, lots, on

PENDING = Lot("pending", "A", release=900)  # so that waiting is offered


def first_job(factory, book, order="D", method="paper", strict=False):
    """The product that M1 starts at minute 0, or none. No lot of D ever waits."""
    bench = Bench(factory, [*book, PENDING], method, strict)
    return bench.run(bench.order(M1=order), 1).products("M1")


def test_urgency_is_zero_then_the_required_capacity_then_above_any_other():
    required, remaining, holders = np.array(
        [[50, 120, 1], [120, 120, 1], [130, 120, 1], [10, 0, 0], [0, 0, 0]]
    ).T
    assert urgency(required, remaining, holders).tolist() == [0, 0, 130, BIG + 10, 0]


def test_a_machine_told_not_to_convert_ignores_an_urgent_product():
    assert first_job(floor_factory(on("A"), on("A")), lots(A=1, B=1), order="") == "A"


def test_an_ordered_product_with_a_lot_wins_over_a_more_urgent_one():
    assert first_job(floor_factory(on("A"), on("A")), lots(A=20, B=1, C=5), order="B") == "B"


def test_without_a_lot_the_most_urgent_product_is_taken_but_only_by_the_full_model():
    factory, book = floor_factory(on("A"), on("A")), lots(A=1, B=2, C=3)
    assert first_job(factory, book) == "C"
    assert first_job(factory, book, method="lform") == "A"


def test_a_product_without_a_machine_is_more_urgent_than_a_longer_queue_with_one():
    factory = floor_factory(on("A"), on("A"), on("B"))
    assert first_job(factory, lots(B=30, C=1)) == "C"
    assert first_job(factory, lots(B=30)) == "B"


@pytest.mark.parametrize(("waiting", "free", "taken"), [(12, 0, ""), (13, 0, "B"), (12, 1, "B")])
def test_a_product_is_urgent_only_if_its_machines_cannot_finish_it(waiting, free, taken):
    assert first_job(floor_factory(on("A"), on("A"), on("B", available=free)), lots(B=waiting)) == taken


@pytest.mark.parametrize(("strict", "most"), [(False, 12), (True, 11)])
def test_a_machine_is_spared_only_if_the_others_can_finish_its_product(strict, most):
    for waiting, taken in ((most, "B"), (most + 1, "A")):
        assert first_job(floor_factory(on("A"), on("A")), lots(A=waiting, B=1), strict=strict) == taken


def test_a_setups_only_machine_is_spared_when_it_has_no_lot_but_never_as_printed():
    assert first_job(floor_factory(on("A")), lots(B=1)) == "B"
    assert first_job(floor_factory(on("A")), lots(A=1, B=1)) == "A"
    assert first_job(floor_factory(on("A")), lots(B=1), strict=True) == ""
    assert first_job(floor_factory({}), lots(B=1), strict=True) == "B"


def test_both_visits_of_a_route_count_towards_its_required_capacity():
    second_visit = [Lot(f"back{i}", "C", step=3) for i in range(2)]
    assert first_job(floor_factory({}), [*lots(B=3, C=2), *second_visit]) == "C"


def test_the_fallback_keeps_to_the_conversion_limit_and_to_its_own_operation():
    assert first_job(floor_factory(on("A", converted=16), on("A")), lots(A=1, B=1)) == "A"
    bench = Bench(floor_factory(m3={}), [*lots(B=1, T=5), PENDING])
    assert bench.run(bench.order(M3="D"), 1).products("M3") == "B"


@pytest.mark.parametrize(("setup", "taken"), [(on("A"), "B"), (on("T", "test"), "D"), ({}, "B")])
def test_a_machine_follows_the_rule_of_the_operation_that_it_is_set_up_for(setup, taken):
    book = [Lot("short", "B", units=1), Lot("middle", "T", units=2), Lot("long", "D", units=3)]
    test_then_bond = np.int32([RULES.index("lpt"), RULES.index("spt")])
    assert Bench(floor_factory(m3=setup), book, "drl-jssp").run(test_then_bond, 1).products("M3") == taken

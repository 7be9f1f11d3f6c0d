"""The dispatching rules, on one machine with a choice and on the reference factories."""

import json
import subprocess
import sys
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

from jaxfab.check.checker import check_schedule
from jaxfab.common.errors import InputError
from jaxfab.files.reading import read_factory, read_orders
from jaxfab.files.writing import schedule_csv, write_schedule
from jaxfab.model import Conversion, Factory, Lot, Machine, RouteStep
from jaxfab.policies.base import Dispatcher
from jaxfab.policies.custom import dispatching_rule
from jaxfab.policies.rules import RULES, composite_rule, named_rule, read_composite_rule
from jaxfab.runs.loading import load_policy
from jaxfab.sim.instance import given_book
from jaxfab.sim.rollout import log_rows, logged_jobs
from jaxfab.sim.runner import TEST, draw_episodes


def run(factory, lots, policy):
    """The schedule, and the simulator's figures, which must be the checker's."""
    instance = given_book(factory, lots)
    policy = policy if isinstance(policy, Dispatcher) else Dispatcher("rule", policy)
    book, episodes = instance.source.book, draw_episodes(instance, 0, TEST, [0])
    outcome, log = policy.play(factory, instance.arrays, episodes, log_rows(instance.arrays, book))
    jobs = logged_jobs(factory, [lot.name for lot in lots], book, log[0])
    figures = {name: float(getattr(outcome.figures, name)[0]) for name in outcome.figures._fields}
    checked = check_schedule(factory, lots, jobs)
    assert figures == pytest.approx({name: checked[name] for name in figures})
    return jobs, figures


# At minute 100 the press has one lot for each rule to prefer: (release, due, minutes, minutes afterwards).
FAVOURITES = {
    "fifo": (1, 900, 40, 40),
    "edd": (50, 150, 40, 10),
    "spt": (50, 900, 5, 60),
    "lpt": (50, 900, 90, 10),
    "mwr": (50, 990, 40, 500),
    "lwr": (50, 900, 20, 1),
    "cr": (50, 200, 60, 300),
    "stay-edd": (50, 2000, 40, 40),
    "atcs": (50, 300, 10, 200),
    "hot-first": (50, 950, 45, 45),
}
SHOP = Factory(
    machines=[Machine("press", "", "stay-edd", "press", available=100), Machine("oven")],
    routes=[
        RouteStep(product, step, machine, machine, minutes_per_lot=row[1 + step])
        for product, row in FAVOURITES.items()
        for step, machine in ((1, "press"), (2, "oven"))
    ],
    conversions=[Conversion(5, "press")],
)
LOTS = [
    Lot(name, name, release=release, due=due, importance=1 + (name == "hot-first"))
    for name, (release, due, *_) in FAVOURITES.items()
]


def first_lot(policy, factory=SHOP, lots=LOTS):
    return run(factory, lots, policy)[0][0].lot


@pytest.mark.parametrize("name", RULES)
def test_each_rule_picks_what_its_definition_says(name):
    assert first_lot(named_rule(name)) == name


def test_stay_edd_without_a_lot_of_its_setup_is_edd():
    assert first_lot(named_rule("stay-edd"), lots=[lot for lot in LOTS if lot.name != "stay-edd"]) == "edd"


def test_atcs_avoids_a_long_conversion():
    factory = replace(SHOP, conversions=[Conversion(200, "press", to_product="atcs")])
    assert first_lot(named_rule("atcs"), factory) == "edd"


@pytest.mark.parametrize("name", RULES)
def test_ties_go_to_the_first_step_in_the_routes(name):
    factory = Factory([Machine("M")], [RouteStep(product, 1, "cut", minutes_per_lot=9) for product in "CAB"])
    jobs, _ = run(factory, [Lot(product, product) for product in "ABC"], named_rule(name))
    assert [job.lot for job in jobs] == ["C", "A", "B"]


@pytest.mark.parametrize(
    ("weights", "lot"),
    [
        ({"conversion": -1}, "stay-edd"),
        ({"converts": -1}, "stay-edd"),
        ({"slack": 1}, "stay-edd"),
        ({"lost": 1}, "edd"),
        ({"overdue": 1}, "cr"),
        ({"length": -1}, "spt"),
        ({"work": 1}, "mwr"),
        ({"age": 1}, "fifo"),
    ],
)
def test_each_term_of_the_composite_rule(weights, lot):
    assert first_lot(composite_rule(weights)) == lot


@pytest.mark.parametrize(("release", "lot"), [(150, "own"), (170, "spt")])
def test_the_composite_rule_waits_for_its_own_setup_if_that_comes_soon(release, lot):
    lots = [Lot("spt", "spt"), Lot("own", "stay-edd", release=release)]
    assert first_lot(composite_rule({"wait": 1, "wait_hours": -1, "converts": -0.01}), lots=lots) == lot


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "JSON"),
        ("[1]", "one JSON object"),
        ('{"slak": 1}', "unknown weight"),
        ('{"age": NaN}', "number"),
    ],
)
def test_a_faulty_file_of_weights_is_named(tmp_path, text, cause):
    (tmp_path / "rule.json").write_text(text)
    with pytest.raises(InputError, match=f"rule.json.*{cause}"):
        read_composite_rule(tmp_path / "rule.json")


def test_an_own_rule_may_rank_by_a_tuple_and_look_up_tables():
    ranks = jnp.arange(100.0)
    own = dispatching_rule(lambda choice: (choice.converts, choice.due, ranks[choice.step]))
    assert run(SHOP, LOTS, own) == run(SHOP, LOTS, named_rule("stay-edd"))


def test_edd_on_tiny_gives_the_reference_schedule(shared):
    folder = shared / "factories/tiny"
    factory = read_factory(folder)
    jobs, _ = run(factory, read_orders(folder / "orders/book.csv", factory), named_rule("edd"))
    without_begin = [line.rpartition(",")[0] for line in schedule_csv(jobs, factory).splitlines()]
    assert without_begin == (folder / "edd-schedule.csv").read_text().splitlines()


@pytest.mark.parametrize(
    "book", ["tiny/orders/book.csv", "pcb/orders/dataset-2.csv", "backend/orders/book-2.csv"]
)
def test_the_yardstick_accepts_every_rules_schedule_with_equal_figures(shared, tmp_path, book):
    book = shared / "factories" / book
    factory = read_factory(book.parents[1])
    lots, tuned = (
        read_orders(book, factory),
        read_composite_rule(shared / "factories/backend/tuned-rule.json"),
    )
    for number, rule in enumerate([*map(named_rule, RULES), tuned]):
        jobs, figures = run(factory, lots, rule)
        path = tmp_path / f"{number}.csv"
        write_schedule(jobs, path, factory, lots)
        command = [sys.executable, "-B", shared / "yardstick/check.py", book.parents[1], book, path]
        printed = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        assert printed == pytest.approx({name: figures[name] for name in printed})


def test_the_tuned_rule_scores_as_it_does_in_the_yardstick(shared):
    folder = shared / "factories/backend"
    factory, rule = read_factory(folder), read_composite_rule(folder / "tuned-rule.json")
    rates = [run(factory, lots, rule)[1]["completion_rate"] for lots in factory.books.values()]
    assert sum(rates) / 5 == pytest.approx(0.713, abs=0.03)


def test_random_takes_each_waiting_lot_about_as_often_and_follows_the_seed():
    routes = [RouteStep(name, 1, "cut", minutes_per_lot=10) for name in "AB"]
    factory = Factory([Machine("M")], routes, queue_order="any")
    lots = [Lot(f"L{i}", product) for i, product in enumerate("AAAB")]
    instance, policy = given_book(factory, lots), load_policy("random")
    episodes = draw_episodes(instance, 0, TEST, range(200))
    first, again = (policy.play(factory, instance.arrays, episodes, 4)[1][:, 0, 0] for _ in range(2))
    assert np.bincount(first)[1:] == pytest.approx([50] * 4, abs=20)
    np.testing.assert_array_equal(first, again)

import pytest
from hypothesis import assume, given, settings

from jaxfab.common.errors import InputError
from jaxfab.factory.generator import draw_book, generate_factory, varied_factory
from jaxfab.model import Conversion, Factory, Lot, Machine, RouteStep
from jaxfab.planning.scheduling import edd_figures, plan_schedule
from jaxfab.runs.loading import load_policy
from jaxfab.scenarios.example import example_factory
from jaxfab.search import guided, strategy
from tests.support.factories import small_factories

# The checker's veto on the search's schedule is a warning.
pytestmark = pytest.mark.filterwarnings("error::jaxfab.common.errors.InputWarning")


def rank(plan):
    figures = plan.figures
    return -figures["completion_rate"], figures["tardiness"], figures["makespan"], figures["conversions"]


@pytest.fixture(scope="module")
def job_shop():
    factory = varied_factory(5_000_001, "jobshop")
    return factory, next(iter(factory.books.values()))


def test_search_shortens_a_job_shop_and_repeats_for_a_seed(job_shop):
    policy, seen = load_policy("default"), []
    greedy = plan_schedule(*job_shop, policy, effort=0)
    found = plan_schedule(*job_shop, policy, effort=600, progress=lambda *step: seen.append(step))
    assert found.figures["makespan"] < greedy.figures["makespan"]
    assert plan_schedule(*job_shop, policy, effort=600).jobs == found.jobs
    makespans = [figures["makespan"] for _, _, figures in seen]
    assert makespans == sorted(makespans, reverse=True) and makespans[-1] == found.figures["makespan"]
    assert 0 < seen[-1][0] <= seen[-1][1] == 600


def test_search_finds_the_optimum_that_needs_a_machine_to_stand_idle():
    # Lathe must leave the long lot waiting for a minute, which no rule does. By hand, the optimum is 23.
    routes = [
        *(
            RouteStep("urgent", i, m, m, minutes_per_lot=t)
            for i, m, t in ((1, "saw", 1), (2, "lathe", 1), (3, "saw", 21))
        ),
        RouteStep("long", 1, "lathe", "lathe", minutes_per_lot=20),
    ]
    factory = Factory([Machine("saw"), Machine("lathe")], routes)
    lots = [Lot("1", "urgent"), Lot("2", "long")]
    assert plan_schedule(factory, lots, load_policy("mwr")).figures["makespan"] == 42
    assert plan_schedule(factory, lots, load_policy("mwr"), effort=200).figures["makespan"] == 23


@pytest.fixture
def overloaded(monkeypatch):
    """A small book that the search takes for a long one."""
    monkeypatch.setattr(strategy, "SHORT_BOOK", 0)
    factory = generate_factory(5_000_002, machines=16, shifts=10, load=0.9)
    return factory, draw_book(factory, 0)


def test_branching_saves_more_lots_by_goals_than_by_noise_alone(overloaded, monkeypatch):
    def late():
        return sum(plan_schedule(*overloaded, policy, 96, seed).figures["weighted_late"] for seed in range(3))

    policy = load_policy("default")
    by_goals = late()
    monkeypatch.setattr(guided, "NEW_GOALS", 0)
    assert by_goals < late()


def test_branching_improves_a_long_book(overloaded):
    (factory, lots), seen = overloaded, []
    found = plan_schedule(
        factory, lots, load_policy("default"), 64, progress=lambda *step: seen.append(step[2])
    )
    before_branching = seen[-1]
    assert rank(found)[:2] < (-before_branching["completion_rate"], before_branching["tardiness"])

    def interrupt(done, total, figures):
        if done > 56:
            raise KeyboardInterrupt

    cut_short = plan_schedule(factory, lots, load_policy("default"), 64, progress=interrupt)
    assert cut_short.interrupted
    assert rank(cut_short)[:2] < (-before_branching["completion_rate"], before_branching["tardiness"])


def test_seconds_end_the_search_of_a_long_book(overloaded):
    found, greedy = (plan_schedule(*overloaded, load_policy("default"), seconds=limit) for limit in (0.5, 0))
    assert rank(found) <= rank(greedy) and not found.interrupted


def test_a_short_book_with_many_late_campaigns_gets_rollouts_and_then_moves(overloaded, monkeypatch):
    monkeypatch.setattr(strategy, "SHORT_BOOK", 2048)
    improve, before_moves = strategy.local.improve, []

    def noting(book, incumbent, random):
        before_moves.append((incumbent.simulated[0], incumbent.share))
        improve(book, incumbent, random)

    monkeypatch.setattr(strategy.local, "improve", noting)
    found = plan_schedule(*overloaded, load_policy("default"), 240).figures
    ((rolled_out, share),) = before_moves
    assert 0.3 < share < 0.5
    assert (found["weighted_late"], found["tardiness"]) < (rolled_out.late, rolled_out.tardiness)


def test_ctrl_c_keeps_the_best_so_far(job_shop):
    seen = []

    def interrupt(done, total, figures):
        seen.append(figures["makespan"])
        if done > 40:
            raise KeyboardInterrupt

    plan = plan_schedule(*job_shop, load_policy("lwr"), effort=10**6, progress=interrupt)
    assert plan.interrupted
    assert (
        plan.figures["makespan"]
        == seen[-1]
        < plan_schedule(*job_shop, load_policy("lwr")).figures["makespan"]
    )


@settings(max_examples=25)
@given(small_factories())
def test_effort_never_makes_an_odd_factory_worse(case):
    try:
        greedy = plan_schedule(*case, load_policy("default"), effort=0)
    except InputError:
        assume(False)
    found = plan_schedule(*case, load_policy("default"), effort=24)
    assert rank(found) <= rank(greedy)
    for name in ("weighted_late", "weighted_tardiness", "makespan"):
        assert getattr(found.bounds, name) <= found.figures[name]


def test_a_floor_that_a_rule_gets_stuck_is_named_and_search_frees_it():
    routes = [RouteStep(product, 1, "mould", minutes_per_lot=10) for product in "AB"]
    one_way = [Conversion(500, from_product="A", to_product="B")]
    factory = Factory([Machine("press")], routes, one_way, conversion_limit=60)
    lots = [Lot("first", "A", due=10), Lot("stranded", "B", due=99)]
    with pytest.raises(InputError, match=r"(?s)stranded.*limit"):
        plan_schedule(factory, lots, load_policy("edd"))
    assert [job.lot for job in plan_schedule(factory, lots, load_policy("edd"), 64).jobs] == [
        "stranded",
        "first",
    ]


def test_edd_plays_in_the_policys_program_as_it_does_alone():
    factory = example_factory()
    lots, policy = factory.books["book"], load_policy("default")
    alone = plan_schedule(factory, lots, load_policy("edd")).figures
    assert (
        edd_figures(factory, lots, policy) == alone != plan_schedule(factory, lots, policy, effort=0).figures
    )

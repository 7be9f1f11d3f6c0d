"""The rules of a wafer fab in the simulator, against the checker and against queueing theory."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxfab
from jaxfab.check.checker import Violation, check_schedule
from jaxfab.common.errors import InputError, InputWarning
from jaxfab.env.drawn_jobs import DrawnJobs
from jaxfab.env.observation import ALL_FEATURES, FEATURES, FabFeatures, observe, squashed
from jaxfab.env.task import Task
from jaxfab.model import Breakdown, Conversion, Factory, Job, Lot, Machine, Maintenance, Release, RouteStep
from jaxfab.model.calendar import DAY
from jaxfab.sim import future, transition
from jaxfab.sim.instance import drawn_episodes, given_book
from jaxfab.sim.scoring import figures
from jaxfab.xla.kernel import kernel
from tests.support.fabs import random_fab, with_chance
from tests.support.playing import Game

_act, _advance = (jax.jit(kernel(f)) for f in (transition.act, transition.advance))
_observe = jax.jit(kernel(lambda arrays, state: observe(arrays, state, len(ALL_FEATURES))))
_redraw, _figures = jax.jit(future.redraw), jax.jit(figures)


@pytest.mark.parametrize("seed", range(1, 96))
def test_any_actions_give_a_book_a_legal_schedule_with_the_checkers_figures(seed):
    factory, lots = random_fab(seed)
    game = Game(factory, given_book(factory, lots), seed, wild=0.2).run()
    if game.state.totals.lots_left:
        pytest.skip("its lots wait for each other's batches")
    assert game.figures() == pytest.approx(game.checked(lots))


def turns(instance, state, random):
    """The states before and after each action, until the episode ends."""
    while not (state := _advance(instance.arrays, state)).done:
        before = jax.device_get(state)
        action = before.turn.choices.action[random.integers(before.turn.legal)]
        state = _act(instance.arrays, state, np.int32(action if random.random() < 0.9 else -1))
        yield before, jax.device_get(state)
    yield jax.device_get(state), None


@pytest.mark.parametrize("seed", range(64))
def test_an_episode_with_chance_is_legal_given_what_was_drawn(seed):
    factory = with_chance(seed)
    instance = drawn_episodes(factory, 1)
    game = Game(factory, instance, episode=seed)
    drawn = DrawnJobs(game.factory, Task(factory, 1, factory.shifts, None).lots_of)
    for state, after in turns(instance, game.state, np.random.default_rng(seed)):
        if after:
            drawn.note(state, after)
    lots, jobs = drawn.finish(state)
    checked, found = (
        check_schedule(game.factory, lots, jobs, complete=False),
        _figures(instance.arrays, state),
    )
    assert (found.conversions, found.overruns) == (checked["conversions"], checked.get("overruns", 0))


@pytest.mark.parametrize("seed", [3, 13, 22, 31])
def test_no_observation_changes_with_a_draw_that_is_yet_to_happen(seed):
    factory = with_chance(seed)
    instance, others = drawn_episodes(factory, 1), 0
    for state, after in turns(instance, Game(factory, instance).state, np.random.default_rng(seed)):
        if after:
            other = _redraw(*instance, state, jax.random.key(int(state.totals.turns)))
            jax.tree.map(
                np.testing.assert_array_equal, *(_observe(instance.arrays, x) for x in (state, other))
            )
            assert np.isfinite(_observe(instance.arrays, state).features).all()
            others += not np.array_equal(other.lots.job_end, state.lots.job_end)
    assert others or len(factory.machines) == 1


def steady(routes, releases, machines=1, **tables):
    names = [Machine(f"M{i}") for i in range(1, machines + 1)]
    return Factory(names, routes, releases=releases, **tables)


def evaluated(factory, policy="fifo", days=2000, **options):
    return jaxfab.evaluate(factory, [policy], **{"episodes": 4, "days": days, "warm_up": 20} | options)


@pytest.mark.parametrize("spread", [0, 0.8])
def test_one_machine_keeps_to_pollaczek_khinchine_and_littles_law(spread):
    routes = [RouteStep("A", 1, "cut", minutes_per_lot=70, spread=spread)]
    found = evaluated(steady(routes, [Release("A", 100, "random")]), days=6000)
    wait = 70**2 * (1 + spread**2 / 3) / 100 / (2 * (1 - 0.7))
    cycle_time, throughput, wip = (
        found.mean("fifo", name)[0] for name in ("cycle_time", "throughput", "wip")
    )
    assert cycle_time == pytest.approx(70 + wait, rel=0.02)
    assert wip == pytest.approx(throughput / DAY * cycle_time, rel=0.001)
    assert found.wip["fifo"].mean() == pytest.approx(wip, rel=0.15)


def test_a_line_with_sampling_and_rework_has_the_load_of_its_mean_visits():
    routes = [
        RouteStep("A", 1, "coat", "M1", minutes_per_lot=20.4, spread=0.5),
        RouteStep("A", 2, "inspect", "M2", minutes_per_lot=30, sample=0.5, rework=0.4, rework_to=1),
        RouteStep("A", 3, "pack", "M3", minutes_per_lot=10, sample=0.25),
    ]
    stations = evaluated(steady(routes, [Release("A", 50.5)], 3)).stations["fifo"]
    again = 0.5 * 0.4  # a lot goes back once at most, and its sample is then drawn anew
    minutes = [20.4 * (1 + again), 30 * 0.5 * (1 + again), 10 * 0.25]
    assert [own["busy"] * 50.5 for own in stations.values()] == pytest.approx(minutes, rel=0.01)


def test_repairs_and_maintenance_take_their_shares():
    factory = steady(
        [RouteStep("A", 1, "cut", minutes_per_unit=4)],
        [Release("A", 100, units=10)],
        breakdowns=[Breakdown("", 500, 50, interrupts=True)],
        maintenance=[
            Maintenance("", 5, 60, every_units=100),
            Maintenance("", 0, 30, 1000, spread=1, flexible=True),
        ],
    )
    shares = {"busy": 0.4, "converting": 0, "repair": 0.1, "maintenance": 0.06 + 0.03}
    assert evaluated(factory).stations["fifo"]["M1"] == pytest.approx(shares, rel=0.02)


@pytest.mark.parametrize(("inside", "busy"), [(0, 0.4), (25.5, 0.655), (80, 1)])
def test_a_machine_is_in_use_while_a_lot_is_inside_and_no_time_changes(inside, busy):
    routes = [RouteStep("A", 1, "polish", minutes_per_lot=40, lag_minutes=90, inside_minutes=inside)]
    found = evaluated(steady(routes, [Release("A", 100)]))
    assert found.stations["fifo"]["M1"]["busy"] == pytest.approx(busy, abs=0.002)
    assert found.mean("fifo", "cycle_time")[0] == pytest.approx(130)


def test_a_machine_that_waits_for_its_lots_converts_less_and_never_stops_its_station():
    def conversions(waits, machines):
        factory = Factory(
            [Machine(f"M{i}", waits_for_lots=waits) for i in range(machines)],
            [RouteStep("A", i, "implant", minutes_per_lot=10, setup=gas) for i, gas in enumerate("BP")],
            [Conversion(5, min_lots=6)],
            releases=[Release("A", 50, "random")],
        )
        found = evaluated(factory, days=200)
        assert found.mean("fifo", "throughput")[0] == pytest.approx(DAY / 50, rel=0.03)
        return found.mean("fifo", "conversions")[0]

    assert conversions(True, 3) < 0.9 * conversions(False, 3)
    assert conversions(True, 1) == conversions(False, 1)


def test_machines_that_are_alike_share_their_rows_and_each_fails_for_itself():
    factory = Factory(
        [Machine("M1", "old"), Machine("M2", "old"), Machine("M3", "new")],
        [RouteStep("A", 1, "cut", minutes_per_lot=30)],
        breakdowns=[Breakdown("old", 500, 50)],
        releases=[Release("A", 100)],
    )
    first = drawn_episodes(factory, 1).arrays.machines.first_qualification
    assert first[0] == first[1] != first[2]
    stations = evaluated(factory).stations["fifo"]
    assert (stations["old"]["repair"], stations["new"]["repair"]) == pytest.approx((0.1, 0), abs=0.003)


def test_a_fabs_rules_show_in_the_observation():
    factory = Factory(
        [Machine("W", "wet"), Machine("F", "furnace", capacity=4)],
        [
            RouteStep("A", 1, "clean", "wet", minutes_per_lot=10, max_wait_minutes=5),
            RouteStep("A", 2, "bake", "furnace", minutes_per_lot=10, min_batch=2),
            RouteStep("A", 3, "clean", "wet", minutes_per_lot=10, same_machine_as=1),
        ],
        [Conversion(0, "wet", min_lots=5)],
    )
    instance, seen = given_book(factory, [Lot("A1", "A"), Lot("A2", "A")]), []
    state = Game(factory, instance).state
    while not (state := _advance(instance.arrays, state)).done:
        observation = _observe(instance.arrays, state)
        action = int(np.argmax(observation.action_mask))
        row = dict(zip(ALL_FEATURES, np.asarray(observation.features[action]), strict=True))
        seen.append({name: x for name, x in row.items() if name in FabFeatures._fields and x})
        state = _act(instance.arrays, state, np.int32(action))
    half, one, more, three, four = (
        pytest.approx(float(squashed(np.float32(x)))) for x in (0.5, 1, 1 + 2.5 / 15, 3, 4 / 1.5)
    )
    assert seen == [
        {"limit_risk": one, "next_run_near": half, "campaign_short": three, "ties": one},
        {"limit_risk": more, "next_run_near": one, "ties": one},
        {"limit_missed": one},
        {"limit_near": four},
        {"tied": one},
        {"tied": one},
    ]


@pytest.mark.parametrize(
    ("waiting", "clean", "importance", "expected"),
    [(2, 20, 3, 4 * 2 * (1 - 20 / 101)), (2, 20, 1, 0), (2, 200, 3, 0), (3, 20, 3, 0)],
    ids=["near", "ordinary", "far", "enough are left"],
)
def test_a_furnace_sees_an_important_lot_that_would_find_too_few_others(waiting, clean, importance, expected):
    routes = [
        RouteStep("A", 1, "clean", "wet", minutes_per_lot=clean),
        RouteStep("A", 2, "bake", "furnace", minutes_per_lot=100, min_batch=2),
    ]
    factory = Factory([Machine("F", "furnace", capacity=2), Machine("W", "wet")], routes)
    lots = [Lot("hot", "A", importance=importance), *(Lot(f"A{i}", "A", step=2) for i in range(waiting))]
    instance = given_book(factory, lots)
    observation = _observe(instance.arrays, _advance(instance.arrays, Game(factory, instance).state))
    assert observation.machine == 0
    seen = observation.features[0, FEATURES.index("hot_coming")]
    assert seen == pytest.approx(float(squashed(np.float32(expected))))


def test_classes_are_reported_apart_and_hot_lots_go_first():
    releases = [Release("A", 50, "random"), Release("A", 200, "random", importance=3, lot_class="hot")]
    factory = steady([RouteStep("A", 1, "cut", minutes_per_lot=30)], releases, queue_order="any")
    classes = evaluated(factory, "hot-first", demand=0.8).classes["hot-first"]
    rest = 0.6 * 30 / 2  # Cobham's formula, at loads of 0.12 and 0.48
    assert classes["hot"]["cycle_time"] == pytest.approx(30 + rest / 0.88, rel=0.02)
    assert classes["A"]["cycle_time"] == pytest.approx(30 + rest / 0.88 / 0.4, rel=0.02)
    assert classes["hot"]["lots"] == pytest.approx(0.8 * 1980 * DAY / 200, rel=0.02)


def test_an_overloaded_station_is_named_and_has_no_figures():
    routes = [
        RouteStep("A", 1, "cut", "M1", minutes_per_lot=5),
        RouteStep("A", 2, "cut", "M2", minutes_per_lot=30),
    ]
    with (
        pytest.warns(InputWarning) as said,
        pytest.raises(InputError, match="outgrew its room under every policy"),
    ):
        evaluated(steady(routes, [Release("A", 10)], 2))
    assert "overload" in str(said[0].message) and str(said[1].message).endswith("waiting lots at M2")


def test_a_machine_holds_the_setup_of_a_step_that_needs_none():
    factory = steady([RouteStep("A", 1, "cut", minutes_per_lot=30, setup="none")], [Release("A", 50)], 3)
    instance = drawn_episodes(factory, 1)
    state = next(turns(instance, Game(factory, instance).state, np.random.default_rng(0)))[0]
    features = dict(zip(ALL_FEATURES, _observe(instance.arrays, state).features[0], strict=True))
    assert (features["converts"], features["holders"]) == (0, squashed(np.float32(2)))


TWO = [Machine("M1", capacity=3), Machine("M2", capacity=3)]


def job(lot, step, machine, start, conversion=0):
    return Job(lot, lot[0], step, "cut", machine, conversion, start, start + 10)


@pytest.mark.parametrize(
    ("routes", "conversions", "jobs", "cause"),
    [
        (
            [("A", 1, {}), ("A", 2, {"same_machine_as": 1})],
            [],
            [job("A1", 1, "M1", 0), job("A1", 2, "M2", 10)],
            "come back",
        ),
        (
            [("A", 1, {"min_batch": 2})],
            [],
            [job("A1", 1, "M1", 0), job("A2", 1, "M1", 10)],
            "1 of the 2 lots",
        ),
        ([("A", 1, {"max_batch": 1})], [], [job("A1", 1, "M1", 0), job("A2", 1, "M1", 0)], "max_batch"),
        (
            [("A", 1, {}), ("B", 1, {})],
            [Conversion(5, min_lots=2)],
            [job("A1", 1, "M1", 5, 5), job("B1", 1, "M1", 20, 5), job("A2", 1, "M1", 35, 5)],
            "min_lots",
        ),
    ],
)
def test_the_checker_refuses_what_breaks_a_rule(routes, conversions, jobs, cause):
    lots = [Lot(name, name[0]) for name in dict.fromkeys(job.lot for job in jobs)]
    plain = [RouteStep(product, step, "cut", minutes_per_lot=10) for product, step, _ in routes]
    check_schedule(
        Factory(TWO, plain, [replace(x, min_lots=1) for x in conversions], queue_order="any"), lots, jobs
    )
    strict = [replace(row, **cells) for row, (*_, cells) in zip(plain, routes, strict=True)]
    with pytest.raises(Violation, match=cause):
        check_schedule(Factory(TWO, strict, conversions, queue_order="any"), lots, jobs)

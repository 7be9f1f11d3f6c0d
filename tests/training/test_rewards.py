from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxfab.env.lot_values import Lots, forecast, lot_values
from jaxfab.model import Factory, Lot, Machine, RouteStep
from jaxfab.policies.networks import random_weights
from jaxfab.policies.programs import opened
from jaxfab.sim.instance import given_book
from jaxfab.training.forecast import ROUTE, Forecaster, shares_from_here
from jaxfab.training.own import own_weights
from jaxfab.training.ppo import Turns
from jaxfab.training.recording import Record, Turn, Visit
from jaxfab.training.rewards import KNOCK_ON, MORE_SEEN, PIECES, Gains, Payment, delay_weights, gains, pay
from jaxfab.training.rounds import plan_round
from jaxfab.training.settings import LeaderFollowerSettings


def instance(**settings):
    machines = [Machine("S1", "saw"), Machine("S2", "saw"), Machine("O", "oven")]
    routes = [
        RouteStep("A", 1, "saw", "saw", minutes_per_lot=100),
        RouteStep("A", 2, "bake", "oven", minutes_per_lot=100),
    ]
    return given_book(Factory(machines, routes, **settings), [Lot("a", "A", due=500)])


def table(kind, *rows):
    return np.int32([[row.get(name, 0) for name in kind._fields] for row in rows])


def record(**fields):
    return Record(**dict.fromkeys(Record._fields) | fields)


def values(slack, importance=1.0, **settings):
    arrays, slack = instance(**settings).arrays, np.float32(slack)
    lots = Lots(
        has_due=np.True_, importance=importance, work_ahead=100, fastest=100, goes_on=True, route=None
    )
    foreseen = forecast(np.zeros(4), slack / 100)
    return np.asarray(lot_values(arrays, SimpleNamespace(to_the_end=False), 1, lots, slack, foreseen).value)


@pytest.mark.parametrize("objective", ["late-lots", "tardiness", "makespan"])
@pytest.mark.parametrize("queue_order", ["arrival", "any"])
def test_every_delay_costs_even_when_the_lot_is_long_lost(objective, queue_order):
    slack = [9000, 500, 10, 0, -1, -10, -500, -9000, -9100]
    assert (np.diff(values(slack, objective=objective, queue_order=queue_order)) < 0).all()


def test_becoming_lost_costs_by_importance_and_only_where_late_lots_come_first():
    def loss(**settings):
        return -np.diff(values([0, -1], **settings)).item()

    assert loss(importance=3.0) == pytest.approx(3 * loss(), rel=0.01)
    assert loss(objective="tardiness") < 0.1 * loss()


def test_a_station_pays_for_its_own_lots_between_its_own_turns():
    one = instance()
    stations = plan_round([one], LeaderFollowerSettings(), 1).stations[0]
    saw, oven = np.asarray(stations.of_step)[1:3]
    assert (stations.size[saw], stations.size[oven]) == (2, 1)
    turns = table(
        Turn,
        {"station": saw, "minute": 0, "previous": -1},
        {"station": oven, "minute": 100, "previous": -1},
        {"station": saw, "minute": 300, "previous": 0},
    )
    visits = table(
        Visit,
        {"station": saw, "arrival": 0, "taken": 400, "turn": 2},
        {"station": oven, "arrival": 100, "taken": 200, "turn": 1},
    )
    earned = Gains(
        waiting=np.tile([-8 / PIECES, -1 / PIECES], (PIECES, 1)),
        job=np.float32([-10, -20]),
        brought=np.zeros((2, 2)),
    )
    given = record(turns=turns, visits=visits, seen=np.zeros((3, MORE_SEEN), np.float32), turn_count=3)
    blank = Turns(*np.zeros((len(Turns._fields), 3), np.float32))._replace(seen=None)
    payment = Payment(discount_jobs=3.0, trace_jobs=1.0)
    _, paid = jax.jit(pay, static_argnums=8)(
        one.arrays, 1000, earned, stations, payment, given, blank, 0, 4096
    )
    np.testing.assert_allclose(paid.reward, [-6, -21, -12], atol=0.02)
    np.testing.assert_array_equal(paid.following, [2, 0, 0])
    assert (paid.discount[0], paid.trace[0]) == pytest.approx((np.exp(-1), np.exp(-3)))


@pytest.mark.parametrize(
    ("parts", "waiting", "job"),
    [
        ({"reward": lambda job: -job.conversion}, 0, -30),
        ({"lot_value": lambda lot: 2 * lot.slack}, -160, -60),
        ({"reward": lambda job: job.waited, "lot_value": lambda lot: lot.slack}, -80, 50),
    ],
)
def test_a_users_reward_and_value_are_what_a_visit_earns(parts, waiting, job):
    arrays, two = instance().arrays, np.ones(2, np.int32)
    visit = {"lot": 1, "step": 1, "taken": 80, "conversion": 30, "minutes": 100, "begun": 1}
    visits = table(Visit, visit | {"arrival_slack": 300, "taken_slack": 220, "end_slack": 190})
    state = SimpleNamespace(
        book=SimpleNamespace(block=0 * two, due=500 * two, importance=1.0 * two),
        lots=SimpleNamespace(step=two),
        totals=SimpleNamespace(makespan_bound=200),
        deadlines=None,
        to_the_end=False,
    )
    forecaster = random_weights(Forecaster(), np.random.default_rng(0), ROUTE)
    policy = opened(own_weights(parts, 0, leads=False))
    earned = gains(arrays, state, policy, forecaster, record(visits=visits, visit_count=1))
    assert (earned.waiting.sum(), earned.job.sum()) == pytest.approx((waiting, job))


def test_a_delay_counts_more_where_it_holds_up_a_queue_further_on():
    def weight(second_arrives):
        visits = table(
            Visit,
            {"lot": 1, "step": 1, "minutes": 100},
            {"lot": 1, "step": 2, "arrival": 100, "taken": 100, "minutes": 9000},
            {"lot": 2, "step": 2, "arrival": second_arrives, "taken": max(second_arrives, 9100)},
        )
        state = SimpleNamespace(lots=SimpleNamespace(step=jnp.zeros(3)))
        return delay_weights(instance().arrays, state, record(visits=visits, visit_count=3))[0]

    assert (weight(200), weight(20_000)) == pytest.approx((1 + KNOCK_ON, 1), abs=1e-3)


def test_a_lot_is_credited_with_its_own_products_later_lots():
    product, due, on_time = (
        np.int32([1, 2, 1, 1]),
        np.float32([0, 0, 0, 99]),
        np.array([True, True, False, True]),
    )
    shares = jax.jit(shares_from_here)(product, due, on_time, np.zeros(3), 4)
    np.testing.assert_allclose(shares, [0.5, 1, 0, 1], atol=1e-6)

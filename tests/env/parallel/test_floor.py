"""The followers' states, and equations 15 and 17 against a recount from the schedule."""

import jax
import numpy as np
import pytest

from jaxfab.env.parallel import signals
from jaxfab.env.parallel.floor import BUSY, DOWN, IDLE, next_point
from jaxfab.env.parallel.roster import followers, stacked
from jaxfab.factory.checker import check_schedule
from jaxfab.factory.model import Lot
from tests.env.parallel.bench import ROUTES, Bench, floor_factory, lots, on


def batch_of_one(floor):
    return jax.tree.map(lambda x: x[..., None], floor)


@pytest.mark.parametrize("seed", range(6))
def test_rewards_and_demand_match_a_recount_under_random_orders(seed):
    random = np.random.default_rng(seed)
    factory = floor_factory(on("A"), {}, on("C", "test"), maintenance=(100, 45))
    book = []
    for i, product in enumerate(random.choice(list(ROUTES), 30).tolist()):
        units, due, release, step = random.integers(
            [1, 0, 0, 1], [6, 500, 300, len(ROUTES[product]) + 1]
        ).tolist()
        book.append(Lot(f"L{i}", product, units, due if i % 7 else None, release, step))
    bench, floors = Bench(factory, book), []
    group = stacked(factory, followers(factory))
    while not bench.progress.state.done:
        orders = [random.choice(group.steps[operation]) for operation in bench.team.roster.operation]
        floors.append(bench.run(np.int32(orders), 60 * len(floors)).floor)
    jobs = bench.jobs()
    check_schedule(factory, book, jobs)

    due = {lot.name: np.inf if lot.due is None else lot.due for lot in book}
    finish = {job.lot: job.end for job in jobs}
    assert floors[-1].late > 0
    for floor in floors:
        late = [job for job in jobs if due[job.lot] <= floor.now and job.end > due[job.lot]]
        by_operation = [-sum(job.operation == name for job in late) for name in factory.operations]
        assert np.ravel(signals.operation_rewards(group, batch_of_one(floor))).tolist() == by_operation
        assert signals.team_reward(floor) == -sum(
            due[lot] < end and due[lot] <= floor.now for lot, end in finish.items()
        )
        ahead = [job for job in jobs if job.start - job.conversion >= floor.now]
        for row, step in enumerate(factory.steps, 1):
            dues = np.array([due[j.lot] for j in ahead if (j.product, j.step) == (step.product, step.number)])
            assert floor.delayed[row] == (dues <= floor.now).sum()
            assert floor.future[row] == ((dues > floor.now) & (dues <= (floor.now // 120 + 1) * 120)).sum()


def test_a_followers_state_and_its_available_machines():
    factory = floor_factory(on("A"), on("A"), on("T", "test"), maintenance=(50, 80))
    book = [Lot("long", "B", units=7), *lots(D=2), Lot("overdue", "D", due=30), Lot("soon", "D", due=100)]
    bench = Bench(factory, [*book, Lot("pending", "A", release=900)], "lform")
    floor = bench.run(bench.order(M2="B"), 60).floor
    assert floor.status[:3].tolist() == [DOWN, BUSY, IDLE]
    assert floor.free[:3].tolist() == [130, 75, 60]

    group = stacked(factory, followers(factory))
    free = signals.available(bench.plant, group, batch_of_one(floor))[..., 0]
    assert free.tolist() == [[True, False, False], [False, True, True]]
    state = signals.follower_states(bench.plant, group, batch_of_one(floor), 1)[1, :, 0]
    product, machine, step, clock = np.split(np.asarray(state), [15, 36, 51])
    assert product.reshape(5, 3).tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0]]
    setup_and_status = [[1, 1, 0], [0, 0, 1], [0, 0, 1], [0, 1, 0], [1, 0, 0]]
    times = [[0, 5 / 20, 0], np.log1p(np.array([70, 15, 0]) / bench.plant.orders.job)]
    assert machine.reshape(7, 3) == pytest.approx(np.array(setup_and_status + times))
    assert np.expm1(step.reshape(3, 5) / np.array([[2], [1], [0.5]])) == pytest.approx(
        np.outer([4, 1, 1], [0, 0, 0, 0, 1]), abs=1e-5
    )
    assert clock.tolist() == [0.5, 0.5]


def test_a_shifts_end_is_a_decision_point_even_off_the_grid():
    plant = Bench(floor_factory(), []).plant._replace(decision=50)
    assert next_point(plant, np.array([0, 50, 100, 120])).tolist() == [50, 100, 120, 150]

"""The followers' states, and equations 15 and 17 against a recount from the schedule."""

import jax
import numpy as np
import pytest

from jaxfab.check.checker import check_schedule
from jaxfab.env.agents import (
    BUSY,
    DOWN,
    IDLE,
    available,
    follower_states,
    followers,
    next_point,
    operation_rewards,
    stacked,
    team_reward,
)
from jaxfab.model import Lot
from tests.support.bench import ROUTES, Bench, floor_factory, lots, on


def batch_of_one(snapshot):
    return jax.tree.map(lambda x: x[..., None], snapshot)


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
    bench, snapshots = Bench(factory, book), []
    group = stacked(factory, followers(factory))
    while not bench.progress.state.done:
        orders = [random.choice(group.steps[operation]) for operation in bench.team.layout.operation]
        snapshots.append(bench.run(np.int32(orders), 60 * len(snapshots)).snapshot)
    jobs = bench.jobs()
    check_schedule(factory, book, jobs)

    due = {lot.name: np.inf if lot.due is None else lot.due for lot in book}
    finish = {job.lot: job.end for job in jobs}
    assert snapshots[-1].late > 0
    for snapshot in snapshots:
        late = [job for job in jobs if due[job.lot] <= snapshot.now and job.end > due[job.lot]]
        by_operation = [-sum(job.operation == name for job in late) for name in factory.operations]
        assert np.ravel(operation_rewards(group, batch_of_one(snapshot))).tolist() == by_operation
        assert team_reward(snapshot) == -sum(
            due[lot] < end and due[lot] <= snapshot.now for lot, end in finish.items()
        )
        ahead = [job for job in jobs if job.start - job.conversion >= snapshot.now]
        for row, step in enumerate(factory.steps, 1):
            dues = np.array([due[j.lot] for j in ahead if (j.product, j.step) == (step.product, step.number)])
            assert snapshot.delayed[row] == (dues <= snapshot.now).sum()
            assert (
                snapshot.future[row]
                == ((dues > snapshot.now) & (dues <= (snapshot.now // 120 + 1) * 120)).sum()
            )


def test_a_followers_state_and_its_available_machines():
    factory = floor_factory(on("A"), on("A"), on("T", "test"), maintenance=(50, 80))
    book = [Lot("long", "B", units=7), *lots(D=2), Lot("overdue", "D", due=30), Lot("soon", "D", due=100)]
    bench = Bench(factory, [*book, Lot("pending", "A", release=900)], "lform")
    snapshot = bench.run(bench.order(M2="B"), 60).snapshot
    assert snapshot.status[:3].tolist() == [DOWN, BUSY, IDLE]
    assert snapshot.free[:3].tolist() == [130, 75, 60]

    group = stacked(factory, followers(factory))
    free = available(bench.arrays, group, batch_of_one(snapshot))[..., 0]
    assert free.tolist() == [[True, False, False], [False, True, True]]
    state = follower_states(bench.arrays, group, batch_of_one(snapshot), 1)[1, :, 0]
    product, machine, step, clock = np.split(np.asarray(state), [15, 36, 51])
    assert product.reshape(5, 3).tolist() == [[1, 0, 0], [0, 1, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0]]
    setup_and_status = [[1, 1, 0], [0, 0, 1], [0, 0, 1], [0, 1, 0], [1, 0, 0]]
    times = [[0, 5 / 20, 0], np.log1p(np.array([70, 15, 0]) / bench.arrays.times.typical_job)]
    assert machine.reshape(7, 3) == pytest.approx(np.array(setup_and_status + times))
    assert np.expm1(step.reshape(3, 5) / np.array([[2], [1], [0.5]])) == pytest.approx(
        np.outer([4, 1, 1], [0, 0, 0, 0, 1]), abs=1e-5
    )
    assert clock.tolist() == [0.5, 0.5]


def test_a_shifts_end_is_a_decision_point_even_off_the_grid():
    arrays = Bench(floor_factory(), []).arrays._replace(decision=50)
    assert next_point(arrays, np.array([0, 50, 100, 120])).tolist() == [50, 100, 120, 150]

import numpy as np
import pytest

from jaxfab.common import evolution


def minimum(cost, state, generations):
    random = np.random.default_rng(0)
    for _ in range(generations):
        candidates = evolution.ask(state, 16, random)
        state = evolution.tell(state, candidates, -cost(candidates))
    return state.mean


@pytest.mark.parametrize("diagonal", [False, True])
def test_it_finds_the_bottom_of_a_narrow_valley(diagonal):
    """Only a full covariance can follow one that is turned against the axes."""
    turn = np.eye(6) if diagonal else np.linalg.qr(np.random.default_rng(1).normal(size=(6, 6)))[0]
    start = evolution.start(np.zeros(6), 0.01, diagonal=diagonal)
    found = minimum(lambda x: ((x - 3) @ turn) ** 2 @ np.logspace(0, 4, 6), start, 250)
    assert found == pytest.approx(3, abs=1e-4)


def test_equal_scores_count_alike_and_nan_is_the_worst():
    state, candidates = evolution.start([0], 1), np.array([[1.0], [-1.0], [5.0], [-5.0]])
    assert evolution.tell(state, candidates, [0, 0, 0, 0]).mean == pytest.approx(0)
    assert evolution.tell(state, candidates, [1, 1, np.nan, 0]).mean == pytest.approx(0)
    assert evolution.tell(state, candidates, [2, 1, 0, 0]).mean > 0


@pytest.mark.filterwarnings("error")
def test_a_plateau_keeps_its_state_finite():
    assert np.isfinite(minimum(lambda x: np.zeros(len(x)), evolution.start([0, 0], 1), 3000)).all()

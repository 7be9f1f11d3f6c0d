from dataclasses import replace

import jax
import numpy as np
import pytest

from jaxfab.env.observation import FEATURES
from jaxfab.model import Factory, Lot, Machine, RouteStep
from jaxfab.planning.scheduling import plan_schedule
from jaxfab.policies.bundled import bundled_weights
from jaxfab.policies.leader_follower import network_policy
from jaxfab.policies.networks import DIRECT, FOLLOWER, LEADER
from jaxfab.sim.instance import given_book
from jaxfab.training.evolution import Evidence, perturbation_basis, sparse_basis
from jaxfab.training.leader_follower import LeaderFollowerTrainer, starting_weights
from jaxfab.training.settings import LeaderFollowerSettings
from jaxfab.training.validation import Judged

pytestmark = pytest.mark.usefixtures("optimised")
SETTINGS = LeaderFollowerSettings(round_jobs=4000)


def shop(machines, minutes, due, **settings):
    names = [f"P{i}" for i in range(len(minutes))]
    routes = [RouteStep(name, 1, "cut", minutes_per_lot=m) for name, m in zip(names, minutes, strict=True)]
    factory = Factory([Machine(f"M{i}") for i in range(machines)], routes, shift_minutes=100, **settings)
    return factory, [Lot(name, name, due=due) for name in names]


def trained(factory, lots, rounds, **settings):
    trainer = LeaderFollowerTrainer([given_book(factory, lots)], 0, replace(SETTINGS, **settings))
    states = [trainer.init()]
    for number in range(rounds):
        states.append(trainer.round(states[-1], number / rounds, (number + 1) / rounds)[0])
    return trainer, states


def plan(factory, lots, state):
    return plan_schedule(factory, lots, network_policy("", state.learner.networks.policy), effort=0)


def test_it_learns_what_the_objective_and_importance_ask_for():
    # The long lot must go last, first, first and last, so no one start suits them all.
    one, lots = shop(1, [30, 30, 100, 30, 30], due=120)
    heavy = [replace(lot, importance=10) if lot.name == "P2" else lot for lot in lots]
    cases = [
        (one, lots, "completion_rate", 0.8),
        (one, heavy, "weighted_late", 4),
        (*shop(2, [30, 30, 120, 30, 30], due=None), "makespan", 120),
        (*shop(1, [30, 30, 100, 30, 30], due=1, objective="tardiness"), "tardiness", 515),
    ]
    for factory, book, figure, best in cases:
        _, states = trained(factory, book, rounds=30, evolution=0.0, round_jobs=640)
        assert plan(factory, book, states[-1]).figures[figure] == pytest.approx(best), figure


@pytest.mark.parametrize("sparse", [False, True])
def test_evolution_alone_learns_to_put_the_long_lot_where_it_belongs(sparse):
    factory, lots = shop(1, [30, 30, 100, 30, 30], due=120)
    heavy = [replace(lot, importance=10) if lot.name == "P2" else lot for lot in lots]
    firsts = []
    for book in (lots, heavy):
        _, states = trained(factory, book, rounds=5, evolution=1.0, sparse=sparse)
        before, after = (state.learner.networks.policy for state in (states[0], states[-1]))
        jax.tree.map(np.testing.assert_array_equal, before[FOLLOWER], after[FOLLOWER])
        firsts.append(plan(factory, book, states[-1]).jobs[0].lot)
    assert firsts[0] != "P2" == firsts[1]


def test_perturbations_spread_evenly_over_directions_that_go_together():
    together = np.float32([[1, 0.99, 0], [0.99, 1, 0], [0, 0, 0]])
    basis = perturbation_basis(together, directions=3, size=3)
    np.testing.assert_allclose(np.linalg.eigvalsh(basis.T @ together @ basis), [0, 4.5, 4.5], atol=0.01)
    assert not basis[2].any()


def test_sparse_evolution_tries_each_feature_of_a_lot_and_a_rare_one_further():
    policy = starting_weights(0, SETTINGS, None)
    slack, importance, machine = map(FEATURES.index, ("slack", "importance", "machine_quiet"))
    spread, goal = np.zeros(policy[DIRECT].size), policy[DIRECT].shape[1] - 1
    spread[[slack, importance, machine, goal, goal + 1]] = 0.64, 0.04, 1, 1, 1
    basis = sparse_basis(np.diag(spread**2), policy, size=3)
    assert np.argwhere(basis).tolist() == [[slack, slack], [importance, importance]]
    assert basis[importance, importance] == pytest.approx(4 * basis[slack, slack])
    assert np.linalg.norm(spread @ basis) == pytest.approx(3)


def test_sparse_evolution_moves_a_weight_only_beyond_what_luck_would():
    assert Evidence(steps=np.array([1.5, -5, 3]), luck=np.array(4.0)).clear.tolist() == [0, -3, 1]


@pytest.mark.parametrize(("evolution", "learners"), [(0.0, (LEADER, FOLLOWER)), (0.5, (DIRECT,))])
def test_a_round_depends_on_the_seed_and_the_state_alone(evolution, learners):
    factory, lots = shop(2, [30, 40, 120, 50], due=100)
    settings = replace(SETTINGS, evolution=evolution)
    _, states = trained(factory, lots, rounds=2, evolution=evolution)
    again, other = (
        LeaderFollowerTrainer([given_book(factory, lots)], seed, settings).round(states[1], 0.5, 1.0)[0]
        for seed in (0, 1)
    )
    jax.tree.map(np.testing.assert_array_equal, again, states[2])
    for agent in learners:
        one, two = (state.learner.networks.policy[agent] for state in (again, other))
        assert not all(jax.tree.leaves(jax.tree.map(np.array_equal, one, two)))


def test_every_weight_of_the_leader_is_drawn_or_0_and_then_learned():
    _, states = trained(*shop(2, [30, 40, 120, 50], due=100), rounds=2)
    first, last = (state.learner.networks.policy[LEADER] for state in (states[0], states[-1]))
    assert not any(jax.tree.leaves(jax.tree.map(np.array_equal, first, last)))
    for one, other in zip(
        *map(jax.tree.leaves, (first, starting_weights(1, SETTINGS, None)[LEADER])), strict=True
    ):
        assert ((one != other) | (one == 0)).all()


@pytest.mark.parametrize("initial", [None, bundled_weights()])
def test_without_the_leader_only_the_follower_is_left(initial):
    assert set(starting_weights(0, replace(SETTINGS, leader=False), initial)) == {FOLLOWER, DIRECT}


def test_a_worse_policy_does_not_replace_the_best():
    trainer, states = trained(*shop(1, [30, 100], due=100), rounds=1)
    unbeatable = states[1]._replace(best=states[0].best, best_merit=np.float32(2))
    state, figures = trainer.round(unbeatable, 0.5, 1.0)
    assert figures["validation_completion_rate"] == 0.5
    jax.tree.map(np.testing.assert_array_equal, trainer.best(state), states[0].best)


def test_a_trained_start_is_kept_unless_it_is_clearly_beaten():
    def judged(*merits):
        return Judged(completion_rate=None, tardiness_per_lot=None, score=np.array(merits))

    start = judged(0.2, 0.5, 0.8, 0.9)
    assert judged(0.21, 0.52, 0.81, 0.92).clearly_beats(start)
    assert not judged(0.3, 0.45, 0.75, 0.95).clearly_beats(start)
    assert not start.clearly_beats(start)

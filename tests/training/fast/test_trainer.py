from dataclasses import replace

import jax
import numpy as np
import pytest

from jaxfab.factory.model import Factory, Lot, Machine, RouteStep
from jaxfab.planning.scheduling import plan_schedule
from jaxfab.policies.fast.networks import LEADER
from jaxfab.policies.fast.policy import fast_policy
from jaxfab.sim.encoding.instance import given_book
from jaxfab.training.fast.sensitivity import nudge_basis
from jaxfab.training.fast.settings import FastSettings
from jaxfab.training.fast.trainer import FastTrainer

SETTINGS = FastSettings(round_jobs=4000, learning_rate=3e-3)


def shop(machines, minutes, due):
    names = [f"P{i}" for i in range(len(minutes))]
    routes = [RouteStep(name, 1, "cut", minutes_per_lot=m) for name, m in zip(names, minutes, strict=True)]
    factory = Factory([Machine(f"M{i}") for i in range(machines)], routes, shift_minutes=100)
    return factory, [Lot(name, name, due=due) for name in names]


def trained(factory, lots, rounds, seed=0, **settings):
    trainer = FastTrainer([given_book(factory, lots)], seed, replace(SETTINGS, **settings))
    states = [trainer.init()]
    for number in range(rounds):
        states.append(trainer.round(states[-1], number / rounds, (number + 1) / rounds)[0])
    return trainer, states


def test_ppo_finds_the_best_policy_of_two_tiny_factories():
    # The first needs its long lot last, and the second needs it first, so no one start suits both.
    cases = [
        (shop(1, [30, 30, 100, 30, 30], due=120), "completion_rate", 0.8),
        (shop(2, [30, 30, 120, 30, 30], due=None), "makespan", 120),
    ]
    untrained = []
    for (factory, lots), figure, best in cases:
        _, states = trained(factory, lots, rounds=6, evolution=0.0, leader=False)
        first, last = (
            plan_schedule(factory, lots, fast_policy("", state.weights), effort=0).figures[figure]
            for state in (states[0], states[-1])
        )
        assert last == pytest.approx(best)
        untrained.append(first == pytest.approx(best))
    assert not all(untrained)


def test_evolution_alone_learns_to_put_the_long_lot_where_it_belongs():
    factory, lots = shop(1, [30, 30, 100, 30, 30], due=120)
    heavy = [replace(lot, importance=10) if lot.name == "P2" else lot for lot in lots]
    firsts = []
    for book in (lots, heavy):
        _, states = trained(factory, book, rounds=5, evolution=1.0)
        assert states[-1].difference >= 0
        firsts.append(plan_schedule(factory, book, fast_policy("", states[-1].weights), effort=0).jobs[0].lot)
    assert firsts[0] != "P2" == firsts[1]


@pytest.mark.parametrize("evolution", [0.0, 0.5])
def test_a_round_depends_on_the_seed_and_the_state_alone(evolution):
    factory, lots = shop(2, [30, 40, 120, 50], due=100)
    settings = replace(SETTINGS, evolution=evolution)
    _, states = trained(factory, lots, rounds=2, evolution=evolution)
    again, other = (
        FastTrainer([given_book(factory, lots)], seed, settings).round(states[1], 0.5, 1.0)[0]
        for seed in (0, 1)
    )
    jax.tree.map(np.testing.assert_array_equal, again, states[2])
    for agent in (LEADER, "follower"):
        assert not all(
            jax.tree.leaves(jax.tree.map(np.array_equal, other.weights[agent], again.weights[agent]))
        )


def test_without_the_leader_its_weights_stay_at_zero():
    _, states = trained(*shop(2, [30, 40, 120, 50], due=100), rounds=2, evolution=0.5, leader=False)
    assert not any(leaf.any() for leaf in jax.tree.leaves(states[-1].weights[LEADER]))


def test_a_worse_policy_does_not_replace_the_best():
    factory, lots = shop(1, [30, 100], due=100)
    trainer, states = trained(factory, lots, rounds=1)
    unbeatable = states[1]._replace(best=states[0].weights, best_merit=np.float32(2))
    state, figures = trainer.round(unbeatable, 0.5, 1.0)
    assert figures["validation_completion_rate"] == 0.5
    jax.tree.map(np.testing.assert_array_equal, trainer.best(state), states[0].weights)


def test_nudges_spread_over_directions_that_go_together():
    together = np.float32([[1, 0.99, 0], [0.99, 1, 0], [0, 0, 0]])
    basis = nudge_basis(together, directions=2, size=3)
    effects = np.linalg.eigvalsh(basis.T @ together @ basis)
    assert effects.sum() == pytest.approx(9, rel=1e-3)
    assert effects[1] > 0.7 * effects[2]  # plain noise would give it 0.005 of that
    assert not basis[2].any()

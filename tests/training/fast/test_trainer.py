import jax
import numpy as np
import pytest

from jaxfab.factory.model import Factory, Lot, Machine, RouteStep
from jaxfab.planning.scheduling import plan_schedule
from jaxfab.sim.encoding.instance import given_book
from jaxfab.training.fast.settings import FastSettings
from jaxfab.training.fast.trainer import FastTrainer

SETTINGS = FastSettings(round_jobs=4000)


def shop(machines, minutes, due):
    names = [f"P{i}" for i in range(len(minutes))]
    routes = [RouteStep(name, 1, "cut", minutes_per_lot=m) for name, m in zip(names, minutes, strict=True)]
    factory = Factory([Machine(f"M{i}") for i in range(machines)], routes, shift_minutes=100)
    return factory, [Lot(name, name, due=due) for name in names]


def trained(factory, lots, rounds, seed=0):
    trainer = FastTrainer([given_book(factory, lots)], seed, SETTINGS)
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
        trainer, states = trained(factory, lots, rounds=6)
        first, last = (
            plan_schedule(factory, lots, trainer.policy(state["weights"]), effort=0).figures[figure]
            for state in (states[0], states[-1])
        )
        assert last == pytest.approx(best)
        untrained.append(first == pytest.approx(best))
    assert not all(untrained)


def test_a_round_depends_on_the_seed_and_the_state_alone():
    factory, lots = shop(2, [30, 40, 120, 50], due=100)
    _, states = trained(factory, lots, rounds=2)
    again = FastTrainer([given_book(factory, lots)], 0, SETTINGS).round(states[1], 0.5, 1.0)[0]
    other = FastTrainer([given_book(factory, lots)], 1, SETTINGS).round(states[1], 0.5, 1.0)[0]
    jax.tree.map(np.testing.assert_array_equal, again, states[2])
    for agent in ("leader", "follower"):
        moved = jax.tree.map(np.array_equal, other["weights"][agent], again["weights"][agent])
        assert not all(jax.tree.leaves(moved))


def test_a_worse_policy_does_not_replace_the_best():
    factory, lots = shop(1, [30, 100], due=100)
    trainer, states = trained(factory, lots, rounds=1)
    unbeatable = states[1] | {"best": states[0]["weights"], "best_merit": np.float32(2)}
    state, figures = trainer.round(unbeatable, 0.5, 1.0)
    assert figures["validation_completion_rate"] == 0.5
    jax.tree.map(np.testing.assert_array_equal, trainer.best(state), states[0]["weights"])

"""A run with a user's own parts is saved, resumed, evaluated and scheduled like any other."""

import runpy
import sys
from dataclasses import replace
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfab
from jaxfab import Conversion, Demand, Factory, InputError, Lot, Machine, RouteStep
from jaxfab.policies.leader_follower import network_policy
from jaxfab.policies.networks import completed
from jaxfab.policies.programs import opened
from jaxfab.policies.weights import read_weights
from jaxfab.runs.folder import Run
from jaxfab.training.own import UNTRAINED, own_weights

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
PRESS = Factory(
    [Machine("press")],
    [RouteStep(product, 1, "press", minutes_per_lot=10) for product in "ABC"],
    [Conversion(30)],
    demand=[Demand(product, 5, lead_shifts=1) for product in "ABC"],
    shift_minutes=240,
    shifts=10,
)
LOTS = [Lot(f"{product}{n}", product, due=150) for n in range(3) for product in "ABC"]


def example(name, episodes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jaxfab.write_factory(PRESS, "press")
    monkeypatch.setattr(sys, "argv", [name, "press", str(episodes)])
    return runpy.run_path(str(EXAMPLES / name), run_name="__main__")


class Interrupted(Exception):
    pass


def test_own_networks_and_features_learn_and_need_no_code_afterwards(tmp_path, monkeypatch):
    made = example("own_networks.py", 512, tmp_path, monkeypatch)
    folder = made["trained"].folder
    assert made["evaluation"].difference(made["trained"].policy.name, "edd")[0] > 0.1
    start, end = read_weights(Run(folder).start_file)[UNTRAINED], read_weights(Run(folder).policy_file)
    for name, weights in start.items():
        assert not any(jax.tree.leaves(jax.tree.map(np.array_equal, weights, end[name]))[-1:]), name
    assert not any(b".py" in program.tobytes() for program in jax.tree.leaves(end["programs"]))
    assert jaxfab.schedule(LOTS, PRESS, folder, effort=0).figures["conversions"] <= 3

    def interrupt(share, row):
        raise Interrupted

    with pytest.raises(Interrupted):
        jaxfab.train(config=folder, out="again", progress=interrupt)
    again = jaxfab.train(out="again", resume=True)
    jax.tree.map(np.testing.assert_array_equal, read_weights(Run(again.folder).policy_file), end)


def test_an_own_reward_is_learned_and_not_undone_by_evolution(tmp_path, monkeypatch):
    trained = example("own_reward.py", 512, tmp_path, monkeypatch)["trained"]
    first, last = trained.metrics[0], trained.metrics[-1]
    assert last["reward"] > first["reward"] + 0.2
    assert Run(trained.folder).config.settings.evolution == 0
    assert "programs" not in read_weights(Run(trained.folder).policy_file)


def test_a_network_that_no_kernel_can_hold_still_plays():
    class Sorting(nn.Module):
        @nn.compact
        def __call__(self, features, goals):
            return jnp.sort(nn.Dense(3)(features))[1]

    weights = dict(opened(own_weights({"follower": Sorting()}, 0, leads=False)))
    policy = network_policy("sorting", completed(weights | weights.pop(UNTRAINED), 0, 1, leads=False))
    assert policy.turn_policy.outside_kernel
    assert len(jaxfab.schedule(LOTS, PRESS, policy, effort=0).jobs) == len(LOTS)


class OverLots(nn.Module):
    @nn.compact
    def __call__(self, seen):
        units = nn.relu(nn.Dense(16)(seen.lots))
        shop = (units * seen.lot_mask[:, None]).max(0)
        return nn.Dense(1, kernel_init=nn.initializers.zeros)(jnp.vstack([units + shop, shop]))[:, 0]


class Flat(nn.Module):
    @nn.compact
    def __call__(self, seen):
        return nn.Dense(len(seen.action_mask))(seen.lots.ravel())


def test_a_follower_of_the_lots_view_learns_and_then_fits_another_factory(tmp_path):
    settings = {"episodes": 224, "round_jobs": 600, "learning_rate": 0.015, "validation_episodes": 2}
    trained = jaxfab.train(PRESS, follower=OverLots(), view="lots", out=tmp_path / "run", **settings)
    assert trained.metrics[-1]["completion_rate"] > trained.metrics[0]["completion_rate"] + 0.2
    wider = replace(PRESS, machines=[Machine("P1", "press"), Machine("P2", "press")], queue_order="any")
    plan = jaxfab.schedule(LOTS, wider, tmp_path / "run", effort=0)
    assert len(plan.jobs) == len(LOTS)
    env = jaxfab.make(wider, orders=LOTS, view="lots")
    actor, (state, _) = jaxfab.as_actor(trained.policy, env), env.reset(jax.random.key(0))
    state, _ = env.step(state, actor.act(state, actor.init())[0])
    assert state.started.lot > 0


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"follower": nn.Dense}, "follower cannot be used: it must be an instance of a flax.linen.Module"),
        ({"follower": nn.Dense(1)}, "follower cannot be used: TypeError"),
        ({"reward": lambda job: (job.slack, job.waited)}, "reward cannot be used: it must return one number"),
        ({"lot_value": lambda lot: lot.slak}, "lot_value cannot be used: AttributeError.*slak"),
        ({"features": lambda choice: None}, "features cannot be used: it must return numbers"),
        ({"features": lambda choice: jnp.linalg.eigvalsh(choice.due * jnp.eye(5))}, "outside XLA"),
        ({"features": lambda choice: 1, "start_from": "default"}, "features does not go with start_from"),
        ({"view": "lots"}, "view='lots' needs a follower"),
        ({"view": "lots", "follower": Flat()}, "it must take any number of lots, machines and steps"),
        (
            {"view": "lots", "follower": OverLots(), "evolution": 0.5},
            "evolution does not go with view='lots'",
        ),
        ({"reward": lambda job: 1, "method": "paper"}, "reward does not go with the method paper"),
    ],
)
def test_a_faulty_part_is_named_and_leaves_no_run(parts, message, tmp_path):
    with pytest.raises(InputError, match=message):
        jaxfab.train(PRESS, episodes=1, out=tmp_path / "run", **parts)
    assert not Run(tmp_path / "run").exists()

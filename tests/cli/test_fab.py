"""`mini-fab` through the commands and the environment."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxfab import check_schedule, make, write_factory
from jaxfab.env.observation import FEATURES
from jaxfab.model.calendar import DAY
from jaxfab.policies.rules import named_rule
from jaxfab.policies.weights import read_weights
from jaxfab.scenarios.built_in import open_factory
from jaxfab.sim.runner import TRAINING, draw_episodes, play_episodes
from jaxfab.training.evolution import EvolutionStage, no_evolution
from jaxfab.training.leader_follower import starting_weights
from jaxfab.training.settings import STEADY, LeaderFollowerSettings
from jaxfab.training.windows import moved_on, perturbed, training_instance

EVALUATE = "evaluate --factory mini-fab --policy hot-first edd --episodes 10"


def test_the_warm_up_counts_for_nothing_and_classes_and_stations_add_up(jaxfab):
    first, whole, rest = (
        json.loads(jaxfab(f"{EVALUATE} --json {span}").out)
        for span in ("--days 10", "--days 30", "--days 30 --warm-up 10")
    )
    for figure in ("throughput", "wip"):
        a, b, both = (x["policies"]["edd"][figure] for x in (first, rest, whole))
        assert 10 * a + 20 * b == pytest.approx(30 * both, rel=1e-3)
    classes, means = rest["classes"]["hot-first"], rest["policies"]["hot-first"]
    assert sum(own["lots"] for own in classes.values()) == pytest.approx(20 * means["throughput"])
    assert classes["hot logic"]["cycle_time"] < classes["logic"]["cycle_time"]
    assert (
        rest["stations"]["edd"]["furnace"]["converting"]
        == 0
        < rest["stations"]["edd"]["implant"]["converting"]
    )


def test_the_cycle_time_is_not_known_where_no_lot_finished(jaxfab):
    means = json.loads(jaxfab(f"{EVALUATE} --json --days 0.01").out)["policies"]["edd"]
    assert means["throughput"] == 0 and means["cycle_time"] is None


def test_a_warm_up_must_leave_something(jaxfab):
    code, _, err = jaxfab(f"{EVALUATE} --days 5 --warm-up 5")
    assert code == 2 and "leaves nothing" in err


@pytest.fixture(scope="module")
def warm():
    return training_instance(open_factory("mini-fab"), 1, None, 0)


def test_training_begins_on_warm_floors(warm):
    floors = draw_episodes(warm, 0, TRAINING, range(8)).floor
    assert (floors.now > DAY).all() and (floors.totals.lots_left > 5).all()
    assert len(set(floors.totals.work_left.tolist())) > 2


def test_two_windows_in_a_row_have_the_figures_of_one_as_long(warm):
    def window(episodes, days):
        arrays = warm.arrays._replace(warm_up=np.int32(0), horizon=np.int32(days * DAY))
        return play_episodes(arrays, named_rule("hot-first"), episodes)[0]

    episodes = draw_episodes(warm, 0, TRAINING, range(2))
    first, whole = window(episodes, 5), window(episodes, 10)
    second = window(episodes._replace(floor=first.floor), 5)
    assert (first.jobs + second.jobs == whole.jobs).all()
    assert (first.figures.wip + second.figures.wip) / 2 == pytest.approx(whole.figures.wip, rel=1e-4)
    assert (second.left > 0).all() and second.at_risk == pytest.approx(whole.at_risk)


def test_a_floor_goes_on_until_it_is_crowded_or_old(warm):
    floors = warm.source.floors
    ends = jax.tree.map(lambda x: x[:3], floors)
    lots = ends.totals.lots_left + np.array([1, 500, 1], np.int32)
    later = ends.now + np.array([60, 60, 400 * DAY], np.int32)
    after = moved_on(
        warm, floors, [8, 9, 10], ends._replace(now=later, totals=ends.totals._replace(lots_left=lots))
    )
    assert (after.now - floors.now).tolist() == [60, 0, 0, 0, 0, 0, 0, 0]


def test_evolution_leaves_its_floors_to_the_next_round(warm, monkeypatch):
    monkeypatch.setattr("jaxfab.training.windows.LIFE", 200)  # one window outlasts so small a fab's floor
    settings = LeaderFollowerSettings(**STEADY)
    policy, floors = starting_weights(0, settings, None, len(FEATURES)), warm.source.floors
    # Oldest first, since a random policy would crowd the floors, which then begin again.
    policy["direct"][0, [FEATURES.index(name) for name in ("works", "converts", "age")]] = 10, -5, 2
    stage = EvolutionStage([warm], 0, settings, episodes=4)
    (after,), *_ = stage.round((floors,), policy, no_evolution(policy, settings), number=1, spent=0)
    window = int(perturbed(warm).arrays.horizon)
    assert (after.now - floors.now).tolist() == [0, 0, window, window, 0, 0, 0, 0]


def test_it_trains_and_the_run_keeps_its_lots_in_process(jaxfab):
    brief = "--episodes 1 --round-jobs 4000 --batch 3072 --evolution 0 --test-episodes 0"
    write_factory(open_factory("mini-fab"), "own")
    code, _, err = jaxfab(f"train --factory own {brief} --out run")
    assert code == 0 and "Starting from random weights" in err
    assert len(read_weights(Path("run/policy.npz"))["follower"]["Dense_0"]["kernel"]) == len(FEATURES)
    assert "nan" not in Path("run/metrics.csv").read_text()
    assert list(open_factory("run/factory").books) == ["wip"]


def test_an_episode_of_the_environment_is_a_schedule_that_the_checker_accepts():
    env, random, actions = make("mini-fab", shifts=4), np.random.default_rng(0), []
    first, timestep = env.reset(jax.random.key(0))
    state = first
    while not timestep.last():
        actions.append(random.choice(np.flatnonzero(timestep.observation.action_mask[:-1])))
        state, timestep = env.step(state, actions[-1])
    played = env.jobs(first, actions)
    assert any(job.drawn.interrupted for job in played.jobs)
    assert any(job.drawn.next_step and job.drawn.next_step < job.step for job in played.jobs)
    assert check_schedule(*played[:3], complete=False)["overruns"] == played.figures["overruns"]

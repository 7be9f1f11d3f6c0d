"""`mini-fab` through the commands and the environment."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxfab import check_schedule, make
from jaxfab.scenarios.built_in import open_factory
from jaxfab.sim.runner import TRAINING, draw_episodes
from jaxfab.training.windows import training_instance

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


def test_a_warm_up_must_leave_something(jaxfab):
    code, _, err = jaxfab(f"{EVALUATE} --days 5 --warm-up 5")
    assert code == 2 and "leaves nothing" in err


def test_training_goes_on_from_warm_floors():
    instance = training_instance(open_factory("mini-fab"), 1, None, 0)
    floors = draw_episodes(instance, 0, TRAINING, range(8)).floor
    assert (floors.now == instance.arrays.warm_up).all() and (floors.totals.lots_left > 5).all()
    assert len(set(floors.totals.work_left.tolist())) > 2


def test_it_trains_and_the_run_keeps_its_lots_in_process(jaxfab):
    brief = "--episodes 1 --round-jobs 4000 --batch 3072 --evolution 0 --test-episodes 0"
    assert jaxfab(f"train --factory mini-fab {brief} --out run").code == 0
    assert "nan" not in Path("run/metrics.csv").read_text()
    assert list(open_factory("run/factory").books) == ["wip"]


def test_an_episode_of_the_environment_is_a_schedule_that_the_checker_accepts(unoptimised):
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

"""Values that stored policies and published results rest on. A change to one needs a new `env.version`."""

import hashlib
import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import jaxfab
from jaxfab import Lot
from jaxfab.env.observation import FEATURES
from jaxfab.factory.generator import draw_book, generate_factory
from tests.support.envs import WORKSHOP, episode, workshop

pytestmark = pytest.mark.usefixtures("optimised")
PINNED = json.loads(Path(__file__).with_name("pinned.json").read_text())
SAMPLE_RUN = Path(__file__).parents[1] / "runs" / "sample-run"
BOOK = (Lot("a", "A", due=100), Lot("b", "B", due=40), Lot("c", "A", due=300, release=50))
JOB, ROUTE = 145 / 7, 145 / 3  # that book has 145 minutes of work in 7 jobs of 3 lots


def squashed(x):
    """log(1 + x), straight between the powers of 2."""
    mantissa, exponent = np.frexp(1 + abs(x))
    return np.sign(x) * 0.693 * (exponent - 2 + 2 * mantissa)


@cache
def first_turn():
    env = jaxfab.make(WORKSHOP, orders=BOOK)
    return env, *env.reset(np.uint32([0, 0]))


@pytest.mark.parametrize(
    ("action", "feature", "value"),
    [
        (0, "works", 1),
        (0, "converts", 1),
        (0, "conversion", 10 / JOB),
        (0, "allowance_used", 10 / 31),
        (0, "minutes", 25 / JOB),
        (0, "crew", 1 / 4),
        (0, "slack", (100 - 10 - 25 - 20) / JOB),
        (0, "lost", 0),
        (0, "work_ahead", 45 / JOB),
        (0, "next_arrival", 50 / JOB),
        (0, "next_minutes", 20 / JOB),
        (1, "slack", 0),
        (1, "overdue", (10 + 30 + 15 + 10 - 40) / JOB),
        (1, "lost", 1),
        (1, "steps_to_go", 2),
        (1, "work_ahead_share", 55 / (ROUTE + 1)),
        (1, "machine_choices", 1 / 2),
        (1, "machine_allowance", 30 / JOB),
        (-1, "works", 0),
        (-1, "machine_shift_left", 1),
    ],
)
def test_features_of_the_first_turn_by_hand(action, feature, value):
    seen = first_turn()[2].observation.features[action, FEATURES.index(feature)]
    assert seen == pytest.approx(squashed(value), abs=1e-5)


@pytest.mark.parametrize(("action", "credit"), [(0, 2.5), (1, 1.8)])
def test_the_first_reward_by_hand(action, credit):
    env, state, _ = first_turn()
    assert env.step(state, action)[1].reward == pytest.approx(credit * JOB / ROUTE)


def observed():
    """Each feature's sum over the legal steps of three episodes, and each episode's rewards."""
    env, sums, rewards = workshop(), 0, []
    for seed in range(3):
        steps = [timestep for _, timestep in episode(env, env.reset(np.uint32([0, seed])))]
        sums += sum(step.observation.features[:-1].sum(0, dtype=float) for step in steps)
        rewards.append([round(float(step.reward), 4) for step in steps])
    return dict(zip(FEATURES, sums.round(3).tolist(), strict=True)), rewards


def test_every_feature_and_reward():
    sums, rewards = observed()
    assert len(PINNED["features"]) == 64
    assert list(sums)[:64] == list(PINNED["features"])
    assert {name: sums[name] for name in PINNED["features"]} == pytest.approx(PINNED["features"], abs=0.01)
    assert rewards == [pytest.approx(each, abs=1e-3) for each in PINNED["rewards"]]


def scheduled(policy):
    factory = generate_factory(7, shifts=6, load=0.8)
    source = SAMPLE_RUN if policy == "sample-run" else policy
    jobs = jaxfab.schedule(draw_book(factory, 1), factory, source, effort=0).jobs
    rows = [(job.lot, job.step, job.machine, job.conversion, job.start, job.end) for job in jobs]
    return hashlib.sha256(json.dumps(rows).encode()).hexdigest()[:16]


@pytest.mark.parametrize("policy", PINNED["schedules"])
def test_each_rule_and_a_stored_policy_keep_their_schedule(policy):
    assert scheduled(policy) == PINNED["schedules"][policy]

import subprocess
import sys
from dataclasses import replace

import chex
import jax
import numpy as np
import pytest

import jaxfab
from jaxfab.common.errors import InputError
from jaxfab.model import Lot, Machine
from jaxfab.policies.paper_models import MODELS, PLUS
from jaxfab.scenarios.built_in import open_factory
from jaxfab.sim.instance import drawn_episodes, given_book
from jaxfab.sim.runner import TEST, draw_episodes
from jaxfab.training.methods import make_settings
from jaxfab.training.paper_trainer import PaperTrainer, paper_policy, untrained_policy
from jaxfab.training.settings import PaperSettings, PlusSettings
from tests.support.line import LINE, SMALL


def trainer(method="paper", seed=0, **settings):
    return PaperTrainer(method, LINE, 5, None, seed, make_settings(method, SMALL | settings))


def train(trainer, rounds, state=None, first=0):
    state, curve = state or trainer.init(), []
    for i in range(first, rounds):
        state, figures = trainer.round(state, i / rounds, (i + 1) / rounds)
        curve.append(figures["team_reward"])
    return state, curve


def episodes():
    instance = drawn_episodes(LINE, 5)
    return LINE, instance.arrays, draw_episodes(instance, 0, TEST, range(4))


@pytest.fixture(scope="module")
def policy():
    made = trainer()
    return made.policy(made.best(made.init()))


def test_the_defaults_are_the_papers_and_need_no_jax():
    settings = PaperSettings()
    assert (settings.batch, settings.learning_rate, settings.discount, settings.clip) == (
        256,
        1e-4,
        0.99,
        0.2,
    )
    assert (settings.gae_lambda, settings.entropy, settings.hidden, settings.episode_shifts) == (
        0.95,
        0.01,
        256,
        4,
    )
    assert len(MODELS) == 8
    code = "import sys, jaxfab.training.settings; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    "bad", [{"batch": 0}, {"discount": 1.5}, {"hidden": 2.5}, {"clip": np.nan}, {"precision": "half"}]
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        PaperSettings(**bad)


def test_a_follower_that_earns_nothing_keeps_its_actor():
    """With no orders no lot is late. A critic's noise must not pass for something to learn."""
    relaxed = replace(LINE, demand=[replace(row, lots_per_shift=0.0) for row in LINE.demand])
    made = PaperTrainer("paper", relaxed, 5, None, 0, PaperSettings(**SMALL, entropy=0))
    state, curve = train(made, 2)
    assert curve == [0, 0]
    chex.assert_trees_all_equal(state["learner"].weights, made.init()["learner"].weights)


@pytest.mark.parametrize("method", ["paper", "lfsrm"])
def test_it_learns_to_convert_less(method):
    _, curve = train(trainer(method, learning_rate=5e-3), 100)
    assert np.mean(curve[-15:]) > 0.7 * np.mean(curve[:5])


def test_plus_learns_to_convert_less_and_has_no_critic():
    made = trainer(PLUS, learning_rate=5e-3)
    state, rounds = made.init(), []
    for _ in range(40):
        state, figures = made.round(state, 0, 0.01)
        rounds.append(figures["conversions"])
    assert np.mean(rounds[-10:]) < 0.9 * np.mean(rounds[:5]), rounds
    assert set(made.best(state)["leader"]) == {"actor"}


def test_the_values_of_lots_and_fading_change_what_plus_learns():
    changes = {}, {"value_share": 0.0}, {"fading": False}
    weights = [train(trainer(PLUS, **change), 3)[0]["learner"].weights for change in changes]
    assert len({np.asarray(w["followers"]["class1"]["actor"]["w2"]).tobytes() for w in weights}) == 3


def test_a_round_of_plus_holds_whole_sets_of_plays():
    with pytest.raises(InputError, match="round_episodes is 12, and must be a multiple of plays, 8"):
        PlusSettings(round_episodes=12)


def test_every_agent_moves_and_a_round_repeats_exactly_from_a_saved_state():
    first = trainer().init()
    whole, _ = train(trainer(), 3)
    part, _ = trainer().round(first, 0, 1 / 3)
    resumed, _ = train(trainer(), 3, jax.device_get(part), first=1)
    chex.assert_trees_all_equal(resumed, whole)
    for before, after in zip(
        *map(jax.tree.leaves, (first["learner"].weights, whole["learner"].weights)), strict=True
    ):
        assert (before != after).any()
    assert train(trainer(seed=1), 3)[1] != train(trainer(), 3)[1]


def test_the_switches_change_what_is_learnt():
    weights = [train(trainer(method), 2)[0]["learner"].weights for method in ("paper", "lform", "lfsrm")]
    weights.append(train(trainer(episode_end="terminal"), 2)[0]["learner"].weights)
    assert len({np.asarray(w["followers"]["class1"]["actor"]["w2"]).tobytes() for w in weights}) == 4


def test_the_policy_kept_is_the_one_that_earned_most_in_the_last_episodes():
    made = trainer(keep_last=40)
    state, played, rewards = made.init(), [], []
    for i in range(8):
        played.append(state["learner"].weights)
        state, figures = made.round(state, i / 8, (i + 1) / 8)
        rewards.append(figures["team_reward"])
        expected = state["learner"].weights if i < 5 else played[5 + np.argmax(rewards[5:])]
        chex.assert_trees_all_equal(made.best(state), expected)


def test_play_repeats_and_sample_follows_its_seeds(policy):
    def turns(played):
        return played[0].turns.tolist()

    assert turns(policy.play(*episodes())) == turns(policy.play(*episodes()))
    same, again, other = (turns(policy.sample(*episodes(), np.arange(4) + shift)) for shift in (0, 0, 4))
    assert same == again != other


def test_a_book_is_run_to_its_end_across_a_long_silence(policy):
    lots = [Lot(f"L{i}", "AB"[i % 2], release=9_000_000 * (i > 3), due=100) for i in range(8)]
    instance = given_book(LINE, lots)
    outcome, _ = policy.play(LINE, instance.arrays, draw_episodes(instance, 0, TEST, range(4)))
    assert (outcome.unfinished.tolist(), outcome.jobs.tolist()) == ([0] * 4, [12] * 4)


def test_another_factory_or_other_weights_are_refused(policy):
    _, arrays, batch = episodes()
    more = replace(LINE, machines=[*LINE.machines, Machine("P3", "press")])
    with pytest.raises(InputError, match="it knows 3 machines, not 4"):
        policy.play(more, arrays, batch)
    moved = replace(LINE, routes=[replace(LINE.routes[0], machines="P1"), *LINE.routes[1:]])
    with pytest.raises(InputError, match=r"this factory has A step 1 \(press on P1\)"):
        policy.play(moved, arrays, batch)
    with pytest.raises(InputError, match="not those of the model srm"):
        paper_policy("run", "srm", LINE, trainer().best(trainer().init()), PaperSettings(**SMALL))


def test_untrained_it_finishes_nearly_all_at_low_demand_unless_it_spares_as_printed():
    factory = open_factory("long-term")
    default, printed = (
        replace(untrained_policy("paper", factory, PaperSettings(**SMALL, **setting), 0), name=str(setting))
        for setting in ({}, {"spare_test": "printed"})
    )
    evaluation = jaxfab.evaluate(factory, [default, printed], demand="low", episodes=2)
    assert evaluation.mean(default.name)[0] >= 0.97 > 0.9 > evaluation.mean(printed.name)[0]


def test_networks_beyond_memory_are_refused():
    with pytest.raises(InputError, match="too large"):
        trainer(hidden=4096, round_episodes=1_000_000)

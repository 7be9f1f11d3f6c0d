"""Later versions must still open these finished runs, of the methods fast, paper, paper-plus and rule.

`sample-run` and `sample-paper` are in format 1, `sample-own` is in format 3, and the others are in format 2.
"""

import hashlib
import json
import pickle
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxfab
from jaxfab import InputError, InputWarning
from jaxfab.env.observation import PLANT_WIDTH
from jaxfab.policies.networks import completed, follower_scores
from jaxfab.policies.weights import read_weights, write_weights
from jaxfab.runs.folder import Run


@pytest.fixture
def run(tmp_path):
    return Run(shutil.copytree(Path(__file__).with_name("sample-run"), tmp_path / "sample"))


def arrays(policy):
    return [np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(policy.turn_policy)]


def test_the_sample_run_schedules_and_resumes(run, monkeypatch):
    monkeypatch.chdir(run.folder.parent)
    policy = jaxfab.load_policy("sample")
    plan = jaxfab.schedule([jaxfab.Lot("A", "Shaft", due=900)], run.factory, policy, effort=0)
    assert [job.step for job in plan.jobs] == [10, 20, 30, 40]
    assert arrays(jaxfab.train(out="sample", resume=True).policy) == arrays(policy)


def test_a_fast_run_in_format_2_opens_and_resumes(tmp_path):
    run = Run(shutil.copytree(Path(__file__).with_name("sample-fast"), tmp_path / "sample"))
    policy = jaxfab.load_policy(run.folder)
    assert set(policy.turn_policy.weights) == {"follower", "product_leader"}
    assert arrays(jaxfab.train(out=run.folder, resume=True).policy) == arrays(policy)


def unfinish(run):
    (checkpoint,) = run.checkpoints.iterdir()
    position = checkpoint / "position.json"
    position.write_text('{"share": 0.5}')
    sums = json.loads((checkpoint / "checksums.json").read_text())
    sums[position.name] = hashlib.sha256(position.read_bytes()).hexdigest()
    (checkpoint / "checksums.json").write_text(json.dumps(sums))


def test_an_unfinished_run_in_format_2_trains_on_and_keeps_its_leader(tmp_path):
    run = Run(shutil.copytree(Path(__file__).with_name("sample-fast"), tmp_path / "sample"))
    unfinish(run)
    old = read_weights(run.policy_file)
    assert len(jaxfab.train(out=run.folder, resume=True).metrics) == 2
    new = read_weights(run.policy_file)
    jax.tree.map(np.testing.assert_array_equal, new["product_leader"], old["product_leader"])
    np.testing.assert_allclose(new["follower"]["score"], old["follower"]["score"], atol=0.1)


def test_an_unfinished_run_in_format_1_trains_on_from_its_own_policy(run):
    unfinish(run)
    old = read_weights(run.policy_file)
    features = np.random.default_rng(0).normal(size=(5, PLANT_WIDTH)).astype(np.float32)
    np.testing.assert_allclose(
        follower_scores(completed(old, 0, 32, leads=True), features, np.ones((5, 8))),
        follower_scores(old, features, np.ones((5, 0))),
        atol=1e-4,
    )

    assert len(jaxfab.train(out=run.folder, resume=True).metrics) == 2
    new = read_weights(run.policy_file)
    jax.tree.map(np.testing.assert_array_equal, new["leader"], old["leader"])
    np.testing.assert_allclose(new["follower"]["score"], old["follower"]["score"], atol=0.1)


def test_weights_of_a_later_format_are_refused(run):
    shutil.rmtree(run.checkpoints)
    np.savez(run.policy_file, format=4)
    with pytest.raises(InputError, match="has format 4"):
        jaxfab.load_policy(run.folder)


def test_a_paper_run_in_format_1_keeps_the_printed_test_and_its_clock(tmp_path):
    run = Run(shutil.copytree(Path(__file__).with_name("sample-paper"), tmp_path / "sample"))
    team = jaxfab.load_policy(run.folder).team
    assert team.strict and not team.rolling
    with pytest.raises(InputError, match="--spare-test is inclusive, but the run has printed"):
        jaxfab.train(out=run.folder, resume=True, spare_test="inclusive")
    run.config_file.write_text(json.dumps(json.loads(run.config_file.read_text()) | {"format": 2}))
    assert not jaxfab.load_policy(run.folder).team.strict


def test_a_paper_plus_run_in_format_2_opens_and_keeps_its_reward():
    run = Run(Path(__file__).with_name("sample-plus"))
    assert (run.config.settings.value_share, run.config.settings.fading) == (0, False)
    policy = jaxfab.load_policy(run.folder)
    assert policy.team.rolling and policy.actors.followers[1]["shared"].shape == (1, 4, 8)


def test_a_rule_run_in_format_2_resumes_and_wins_over_the_name_tuned(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = Run(shutil.copytree(Path(__file__).with_name("sample-rule"), "tuned"))
    stored = arrays(jaxfab.load_policy(run.rule_file))
    assert arrays(jaxfab.load_policy("tuned")) == stored
    assert arrays(jaxfab.train(out="tuned", resume=True).policy) == stored


def test_a_damaged_policy_comes_from_the_checkpoint(run):
    policy = jaxfab.load_policy(run.folder)
    run.policy_file.write_bytes(run.policy_file.read_bytes()[:-100])
    with pytest.warns(InputWarning, match="policy.npz: is damaged.*taking the policy from"):
        assert arrays(jaxfab.load_policy(run.folder)) == arrays(policy)


class Errand:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("inside", [True, False])
def test_loading_unpickles_nothing(run, tmp_path, inside):
    errand = Errand(tmp_path / "done")
    shutil.rmtree(run.checkpoints)
    if inside:
        np.savez(run.policy_file, weights=np.array([errand]))
    else:
        run.policy_file.write_bytes(pickle.dumps(errand))
    with pytest.raises(InputError, match="plain arrays"):
        jaxfab.load_policy(run.folder)
    assert not errand.path.exists()


def test_weights_of_other_networks_are_refused(run):
    write_weights(jax.tree.map(lambda x: x[1:], read_weights(run.policy_file)), run.policy_file)
    with pytest.raises(InputError, match="does not fit"):
        jaxfab.load_policy(run.folder)


def test_a_mistyped_run_gets_its_neighbour_named(run, monkeypatch):
    monkeypatch.chdir(run.folder.parent)
    with pytest.raises(InputError, match="did you mean 'sample'"):
        jaxfab.load_policy("smaple")


def test_a_run_in_format_3_opens_with_its_users_programs(tmp_path):
    run = Run(shutil.copytree(Path(__file__).with_name("sample-own"), tmp_path / "sample"))
    assert run.config.own == ("features", "follower", "leader")
    lots = [jaxfab.Lot(f"{product}{n}", product, due=150) for n in range(3) for product in "ABC"]
    plan = jaxfab.schedule(lots, run.factory, run.folder, effort=0)
    assert "".join(job.lot[0] for job in plan.jobs) == "ABBBAACCC"
    assert arrays(jaxfab.train(out=run.folder, resume=True).policy) == arrays(jaxfab.load_policy(run.folder))

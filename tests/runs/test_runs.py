"""Making, resuming and replacing a run's folder. The toy stands in for the trainers."""

import json
import math
import os
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import jaxfab
from jaxfab import InputError, InputWarning
from jaxfab.runs import distributed
from jaxfab.runs.config import FORMAT
from jaxfab.runs.folder import Run
from jaxfab.runs.metrics import metrics_csv, new_row
from jaxfab.scenarios.example import example_factory
from tests.support.toy import Toy

BOOK = "shop/orders/book.csv"


@pytest.fixture(autouse=True)
def made(tmp_path, monkeypatch):
    """The arguments with which each trainer was made."""
    calls = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxfab.runs.session.make_trainer", lambda *args: calls.append(args) or Toy())
    monkeypatch.setattr("jaxfab.runs.loading.run_policy", lambda *_: None)
    jaxfab.write_factory(example_factory(), "shop")
    return calls


def test_the_defaults_are_fast_on_long_term_at_high_demand_in_a_fresh_folder(made):
    first, second = (jaxfab.train(episodes=4).folder for _ in range(2))
    assert first != second
    assert first.parent == second.parent == Path("runs")
    method, factory, demand, books, seed, _, initial = made[0]
    assert (method, factory.name, demand, books, seed) == ("fast", "long-term", 5, None, 0)
    assert initial is None
    stored = json.loads((first / "run.json").read_text())
    assert (stored["format"], stored["versions"]["jaxfab"]) == (FORMAT, jaxfab.__version__)


@pytest.mark.parametrize(
    ("factory", "options", "start"),
    [
        ("short-term", {"demand": "low", "queue_order": "any", "hidden": 8}, None),
        ("short-term", {"start_from": "default"}, "default"),
        ("shop", {}, "default"),
        ("shop", {"from_scratch": True}, None),
        (replace(example_factory(), name="long-term"), {}, "default"),
    ],
)
def test_a_scenario_starts_from_random_weights_and_any_other_factory_from_the_bundled_policy(
    made, factory, options, start
):
    assert Run(jaxfab.train(factory, episodes=4, **options).folder).config.start_from == start
    assert (made[0][6] is None) == (start is None)


@pytest.mark.parametrize(
    ("options", "batch"),
    [({"episodes": 200}, 1024), ({"episodes": 201}, 3072), ({"episodes": 4, "batch": 500}, 500)],
)
def test_few_episodes_are_learned_from_in_smaller_minibatches(options, batch):
    assert Run(jaxfab.train("shop", **options).folder).config.settings.batch == batch


@pytest.mark.parametrize(
    ("order", "given", "price"),
    [("arrival", {}, 0.08), ("any", {}, 0.04), ("any", {"tardiness": 0.08}, 0.08)],
)
def test_tardiness_is_cheaper_where_lots_may_overtake(order, given, price):
    run = Run(jaxfab.train("shop", episodes=4, queue_order=order, **given).folder)
    assert run.config.settings.tardiness == price


def test_ones_own_tables_under_a_scenarios_name_start_from_the_bundled_policy():
    os.rename("shop", "long-term")
    assert Run(jaxfab.train("long-term", episodes=4).folder).config.start_from == "default"


def test_a_scenarios_run_from_the_bundled_policy_resumes_without_naming_its_start(made):
    jaxfab.train("short-term", episodes=4, start_from="default", out="run")
    jaxfab.train("short-term", episodes=4, out="run", resume=True)
    assert made[1][6] is not None


def test_a_signal_in_the_last_round_is_not_lost(monkeypatch):
    toy = Toy(lambda _: signal.raise_signal(signal.SIGTERM))
    monkeypatch.setattr("jaxfab.runs.session.make_trainer", lambda *_: toy)
    with pytest.raises(KeyboardInterrupt):
        jaxfab.train("shop", episodes=4, out="run")
    assert len(jaxfab.train(out="run", resume=True).metrics) == 1


def test_config_repeats_a_run_when_all_that_it_was_made_from_is_gone(made, monkeypatch):
    lots = example_factory().books["book"]
    options = {"orders": [BOOK, lots[:2]], "queue_order": "any", "episodes": 8, "seed": 5, "clip": 0.1}
    jaxfab.train("shop", out="first", **options)
    shutil.rmtree("shop")
    monkeypatch.setattr("jaxfab.policies.bundled.bundled_weights", lambda: pytest.fail("read it"))
    jaxfab.train(config="first/run.json", out="second")
    assert Run("second").config == replace(Run("first").config, repeats="first/run.json")
    jaxfab.train(config="first/run.json", out="second", resume=True)
    with pytest.raises(InputError, match="--seed is 6, but the run has 5"):
        jaxfab.train(config="first", seed=6, out="second", resume=True)
    shutil.rmtree("first")
    jaxfab.train(config="first/run.json", out="second", resume=True)
    jaxfab.train(config="second", out="second", overwrite=True)
    for call in made[1:]:
        np.testing.assert_equal(call, made[0])


def test_what_is_given_beside_config_wins(made):
    jaxfab.train("shop", demand=2, objective="makespan", minutes=1e-9, clip=0.1, entropy=0.5, out="first")
    jaxfab.train(config="first", episodes=4, seed=7, clip=0.3, from_scratch=True, hidden=8, queue_order="any")
    _, factory, demand, _, seed, settings, initial = made[1]
    assert (factory.objective, factory.queue_order, demand, seed, initial) == ("makespan", "any", 2, 7, None)
    assert settings == replace(made[0][5], clip=0.3, hidden=8)
    jaxfab.train("short-term", config="first")
    _, factory, demand, _, _, settings, initial = made[2]
    assert (factory.name, factory.objective, demand, settings) == ("short-term", "late-lots", 5, made[0][5])
    np.testing.assert_equal(initial, made[0][6])
    other = Run(jaxfab.train(config="first", method="paper-plus").folder).config
    assert (other.demand, other.minutes, other.start_from) == (2, 1e-9, None)
    with pytest.raises(InputError, match="--hidden needs --from-scratch"):
        jaxfab.train(config="first", hidden=8)


@pytest.mark.parametrize("sample", ["sample-run", "sample-fast", "sample-paper", "sample-plus"])
def test_config_repeats_runs_of_older_formats(made, sample):
    old = Run(Path(__file__).with_name(sample))
    new = Run(jaxfab.train(config=old.config_file).folder)
    assert (replace(new.config, repeats=None), new.factory) == (old.config, old.factory)
    np.testing.assert_equal(made[0][6], old.initial_weights())


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda run: run.config_file.write_text("[]"), "run.json: has no format number"),
        (lambda run: shutil.rmtree(run.factory_copy), "run.json: needs the run's copy of its factory"),
        (lambda run: run.start_file.unlink(), "start.npz: is missing"),
        (lambda run: np.savez(run.start_file, w=np.zeros(3)), "start.npz: does not fit"),
    ],
)
def test_a_faulty_config_is_named_before_a_run_is_made(damage, cause):
    damage(Run(jaxfab.train("shop", episodes=4, out="first").folder))
    with pytest.raises(InputError, match=cause):
        jaxfab.train(config="first", out="second")
    assert not Path("second").exists()


def test_a_run_resumes_from_its_own_copies(made, monkeypatch):
    lots = example_factory().books["book"]
    arguments = {"factory": "shop", "orders": [BOOK, lots[:2]], "episodes": 4, "seed": 5, "clip": 0.1}
    jaxfab.train(out="run", **arguments)
    jaxfab.train(out="run", resume=True, **arguments | {"factory": Path("shop").absolute()})
    shutil.rmtree("shop")
    monkeypatch.setattr("jaxfab.policies.bundled.bundled_weights", lambda: pytest.fail("read the bundle"))
    jaxfab.train(out="run", resume=True, **arguments)
    jaxfab.train(out="run", resume=True)
    assert [call[2:6] for call in made] == [(1, [lots, lots[:2]], 5, made[0][5])] * 4
    assert made[-1][5].clip == 0.1


def test_resuming_names_every_conflict():
    jaxfab.train("shop", episodes=4, out="run")
    other = replace(example_factory(), shifts=2)
    with pytest.raises(InputError) as error:
        jaxfab.train(other, demand=2, minutes=1, seed=1, clip=0.5, from_scratch=True, out="run", resume=True)
    flags = {line.split()[0] for line in str(error.value).splitlines()[1:-1]}
    assert flags == {"--factory", "--demand", "--minutes", "--seed", "--clip", "--from-scratch"}
    with pytest.raises(InputError, match="--orders differ"):
        jaxfab.train(orders=BOOK, out="run", resume=True)


def test_a_run_keeps_its_queue_order_and_objective(made):
    given = {"queue_order": "arrival", "objective": "makespan"}
    jaxfab.write_factory(replace(example_factory(), queue_order="any"), "free")
    jaxfab.train("free", episodes=4, out="run", **given)
    jaxfab.train("free", out="run", resume=True, **given)
    jaxfab.train("free", out="run", resume=True)
    assert [(call[1].queue_order, call[1].objective) for call in made] == [("arrival", "makespan")] * 3
    with pytest.raises(InputError, match="--queue-order is any, but the run has arrival\n  --objective is"):
        jaxfab.train(out="run", resume=True, queue_order="any", objective="tardiness")


def test_metrics_are_rounded_and_what_was_not_measured_is_empty():
    rows = [
        new_row(4, 1.2345, {"rate": 2 / 3, "jobs": 1234567.8, "loss": math.nan}),
        new_row(8, 2, {"loss": 1e-7}),
    ]
    assert metrics_csv(rows) == "episodes,seconds,rate,jobs,loss\n4,1.23,0.66667,1234568,\n8,2,,,1e-07\n"


def test_a_run_is_replaced_only_when_asked():
    jaxfab.train("shop", episodes=12, out="run")
    Path("run/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="already holds a run"):
        jaxfab.train("shop", episodes=4, out="run")
    assert len(jaxfab.train("shop", episodes=4, out="run", overwrite=True).metrics) == 1
    assert os.listdir("run/checkpoints") == ["00000001"]
    assert Path("run/notes.txt").exists()


@pytest.mark.parametrize("name", ["factory/machines.csv", "metrics.csv", "run.json"])
def test_other_peoples_files_are_never_replaced(name):
    Path("work/factory" if "/" in name else "work").mkdir(parents=True)
    Path("work", name).write_text("mine")
    with pytest.raises(InputError, match=name.split("/")[0]):
        jaxfab.train("shop", episodes=4, out="work", overwrite=True)
    assert Path("work", name).read_text() == "mine"


def test_a_refused_factory_leaves_its_folder_free(monkeypatch):
    def refuse(*_):
        raise InputError("too large")

    monkeypatch.setattr("jaxfab.runs.session.make_trainer", refuse)
    with pytest.raises(InputError, match="too large"):
        jaxfab.train("shop", out="run")
    assert not Run("run").exists()
    with pytest.raises(InputError, match="no demand table and no order books"):
        jaxfab.train(replace(example_factory(), demand=(), books={}), out="run")


def test_without_a_demand_table_the_past_books_go_with_the_run(made):
    factory = replace(example_factory(), demand=())
    with pytest.warns(InputWarning, match="demand has no effect"):
        jaxfab.train(factory, demand="high", episodes=4, out="run")
    assert list(made[0][1].books.values()) == list(factory.books.values())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": FORMAT + 1}, "upgrade"),
        ({"seed": "1"}, "seed is missing or has the wrong type"),
        ({"method": "os.system"}, "unknown method"),
        ({"settings": {"clip": None}}, "clip must be a number"),
    ],
)
def test_faulty_settings_are_named(change, cause):
    jaxfab.train("shop", episodes=4, out="run")
    file = Path("run/run.json")
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(InputError, match=f"run.json: .*{cause}"):
        jaxfab.train(out="run", resume=True)


def test_only_tasks_started_by_srun_count_as_a_cluster(monkeypatch):
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS", raising=False)
    monkeypatch.setenv("SLURM_NTASKS", "4")
    assert distributed.slurm_tasks() == 1
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setenv("SLURM_STEP_NODELIST", "localhost")
    assert distributed.slurm_tasks() == 4

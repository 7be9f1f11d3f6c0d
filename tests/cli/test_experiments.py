"""What `train` says, compares and saves. A stand-in for the trainer keeps the weights that it starts with."""

import csv
import json
import os
import signal
import statistics
from pathlib import Path

import numpy as np
import pytest

from jaxfab.cli.watching import Watch
from jaxfab.policies.base import Dispatcher
from jaxfab.runs.folder import Run
from jaxfab.runs.rivals import RivalRule, rival_rules
from jaxfab.training.leader_follower import starting_weights

TRAIN = "train --factory shop --episodes 8 --test-episodes 4"


class Still:
    episodes_per_round = 4

    def __init__(self, method, factory, demand, books, seed, settings, initial):
        self.weights = starting_weights(seed, settings, initial)

    def init(self):
        return self.weights

    def round(self, state, begin, end):
        return state, {"validation_completion_rate": 1.0}

    def best(self, state):
        return state


@pytest.fixture(autouse=True)
def still(monkeypatch):
    monkeypatch.setattr("jaxfab.runs.session.make_trainer", Still)


@pytest.fixture
def no_rules(monkeypatch):
    monkeypatch.setattr("jaxfab.runs.rivals.rival_rules", lambda _: {})


def table(path):
    with Path(path).open(encoding="utf-8") as file:
        return {row["policy"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("flags", "start", "other"),
    [
        ("", "random weights", "--start-from default"),
        ("--factory shop", "the bundled policy", "--from-scratch"),
    ],
)
def test_the_first_line_says_where_training_starts(jaxfab, no_rules, flags, start, other):
    line = f"train {flags} --episodes 4 --test-episodes 0 --out run"
    assert jaxfab(line).err.startswith(f"Starting from {start}. {other} would")
    assert jaxfab(line, "--resume").err.startswith(f"Resuming a run that started from {start}.\n")
    again = jaxfab("train --config run --test-episodes 0 --json")
    assert again.err.startswith(f"Starting from {start}, with the settings of run.")
    assert json.loads(again.out)["policies"] == {}


def test_the_rules_stand_beside_the_latest_validation_and_each_is_passed_once(capsys):
    class Bar(list):
        def update(self, share, text):
            self.append(text)

    watch = Watch(bar := Bar(), compares=False)
    watch.rules = {
        "tuned rule": RivalRule(Dispatcher("tuned", None), 0.6, 0),
        "best plain rule (edd)": RivalRule(Dispatcher("edd", None), 0.25, 0),
    }
    for number, rate in enumerate([None, 0.3, None, 0.6, 0.7, 0.5, 0.8], 1):
        judged = {} if rate is None else {"validation_completion_rate": rate}
        watch.progress(0, {"episodes": number, "completion_rate": 0.9, **judged})
    assert bar[0] == "on time 90.0% while exploring, 1 episodes"
    assert bar[2] == "on time 30.0% (tuned 60.0%, edd 25.0%), 3 episodes"
    assert capsys.readouterr().err.splitlines() == [
        "Past the best plain rule (edd) after 2 episodes: 30.0% of lots on time, against 25.0%.",
        "Past the tuned rule after 5 episodes: 70.0% of lots on time, against 60.0%.",
    ]


def test_a_scenario_has_its_tuned_rule_far_above_the_best_plain_one(jaxfab, no_rules):
    jaxfab("train --episodes 4 --validation-episodes 2 --test-episodes 0 --out run")
    (tuned, high), (plain, low) = rival_rules(Run("run")).items()
    assert (tuned, plain) == ("tuned rule", f"best plain rule ({low.policy.name})")
    assert high.completion_rate > low.completion_rate + 0.2


@pytest.mark.parametrize(
    ("flags", "start", "bundled"),
    [
        ("", "starting policy (bundled)", []),
        ("--from-scratch", "untrained policy", ["bundled policy"]),
        ("--no-leader", "starting policy (bundled, no leader)", ["bundled policy (with its leader)"]),
    ],
)
def test_a_run_is_compared_with_exactly_what_it_began_with(jaxfab, flags, start, bundled):
    result = json.loads(jaxfab(f"{TRAIN} {flags} --out run --json").out)
    trained, second, plain, *rest = result["policies"]
    assert (trained, second, plain[:15], rest) == ("trained policy", start, "best plain rule", bundled)
    assert set(result["differences"][start].values()) == {0}
    assert all(any(result["differences"][name].values()) for name in bundled)


def test_the_json_is_that_of_evaluate_and_the_table_and_the_report_are_saved(jaxfab):
    Path("=rule.json").write_text('{"slack": -1}')
    line = f"{TRAIN} --seed 3 --out run --json --compare =rule.json"
    result = json.loads(jaxfab(line).out)
    same = json.loads(
        jaxfab("evaluate --factory shop --policy run =rule.json --episodes 4 --seed 3 --json").out
    )
    assert list(result) == list(same)
    assert result["policies"]["trained policy"] == same["policies"]["run"]
    assert result["differences"]["=rule.json"] == same["differences"]["=rule.json"]
    rows = table("run/comparison.csv")
    assert rows["trained policy"]["idle_difference"] == ""
    keys = {"": "policies", "_interval": "intervals", "_difference": "differences"}
    for part, key in (keys | {"_difference_interval": "difference_intervals"}).items():
        assert float(rows["'=rule.json"][f"idle{part}"]) == pytest.approx(result[key]["=rule.json"]["idle"])
    report = Run("run").report_file.read_text(encoding="utf-8")
    for fact in (
        f"<td>jaxfab {line}</td>",
        "Seed</th><td>3<",
        "Budget</th><td>8 episodes<",
        f"numpy {np.__version__}",
    ):
        assert fact in report


def test_seeds_are_ordinary_runs_that_are_tested_on_the_same_episodes(jaxfab):
    result = json.loads(jaxfab(f"{TRAIN} --from-scratch --seed 5 --seeds 2 --out all --json").out)
    line = "evaluate --factory shop --policy all/seed-5 all/seed-6 --episodes 4 --seed 5 --json"
    alone = list(json.loads(jaxfab(line).out)["policies"].values())
    assert (result["seeds"], [result["policies"][f"seed {s}"] for s in (5, 6)]) == ([5, 6], alone)
    idle = [figures["idle"] for figures in alone]
    assert idle[0] != idle[1]
    for name in ("trained policy", "untrained policy"):
        assert result["policies"][name]["idle"] == pytest.approx(statistics.mean(idle))
    assert result["spread"]["standard_deviation"]["idle"] == pytest.approx(statistics.stdev(idle))
    assert result["spread"]["worst"]["completion_rate"] == min(row["completion_rate"] for row in alone)
    assert float(table("all/comparison.csv")["mean"]["idle"]) == pytest.approx(statistics.mean(idle))
    assert float(table("all/seed-6/comparison.csv")["trained policy"]["idle"]) == idle[1]

    out = jaxfab("train --resume --out all --test-episodes 4").out
    names = [line.split("  ")[0] for line in out.splitlines()[1:5]]
    assert names == ["seed 5", "seed 6", "mean", "standard deviation"]
    for line in ("evaluate --factory shop --policy all", "train --config all", "train --out all --overwrite"):
        code, _, err = jaxfab(line)
        assert (code, f"{Path('all/seed-5')}, {Path('all/seed-6')}" in err) == (2, True)


def test_seeds_resume_after_a_stop_and_are_replaced_only_when_asked(jaxfab, no_rules, monkeypatch):
    line = "train --factory shop --episodes 8 --test-episodes 0 --clip 0.1 --out all"
    with monkeypatch.context() as patch:
        patch.setattr(
            Still, "round", lambda _, state, *__: (state, signal.raise_signal(signal.SIGTERM) or {})
        )
        code, _, err = jaxfab(line, "--seeds", 2)
    assert (code, err.endswith("jaxfab train --resume --out all\n")) == (143, True)
    for flags, cause in [
        ("--seeds 2", "already holds a run"),
        ("--seeds 2 --seed 7", "already holds a run"),
        ("--resume --seeds 1", "holds the seeds 0 to 1"),
        ("--resume --demand 2", "--demand is 2"),
        ("--seeds 2 --out all/seed-0 --overwrite", "holds a single run"),
    ]:
        code, _, err = jaxfab(f"{line} {flags}")
        assert (code, cause in err) == (2, True), flags
    assert (
        jaxfab("train --resume --out all --seeds 3 --test-episodes 0").err.count("Trained on 8 episodes") == 3
    )
    assert (Run("all/seed-2").config.seed, Run("all/seed-2").config.settings.clip) == (2, 0.1)
    Path("all/seed-1/notes.txt").write_text("mine")
    assert jaxfab(line, "--seeds", 1, "--overwrite").code == 0
    assert [name for name in sorted(os.listdir("all")) if Run(Path("all", name)).exists()] == ["seed-0"]
    assert Path("all/seed-1/notes.txt").exists()


def test_seeds_that_cannot_begin_leave_their_folder_free_and_replace_no_other_file(jaxfab):
    assert jaxfab(f"{TRAIN} --seeds 2 --out all --checkpoint-seconds -1").code == 2
    assert not list(Path("all").glob("seed*"))
    Path("all/report.html").write_text("mine")
    assert "is not part of a run" in jaxfab(f"{TRAIN} --seeds 2 --out all --overwrite").err
    assert Path("all/report.html").read_text() == "mine"

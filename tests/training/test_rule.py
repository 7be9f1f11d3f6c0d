import json

import pytest

import jaxfab
from jaxfab import Factory, InputError, Lot, Machine, RouteStep
from jaxfab.policies.rules import RULES
from jaxfab.policies.weights import write_weights
from jaxfab.runs.folder import Run
from jaxfab.scenarios.example import example_factory
from jaxfab.sim.instance import drawn_episodes
from jaxfab.training.rule import tune_rule

SHOP = {"factory": example_factory(), "demand": 2, "method": "rule", "episodes": 1536}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return Run(jaxfab.train(**SHOP, out=tmp_path_factory.mktemp("rule") / "run").folder)


def test_the_tuned_rule_beats_every_plain_one_and_its_file_is_the_same_policy(run):
    policies = [str(run.folder), str(run.rule_file), *RULES]
    evaluation = jaxfab.evaluate(run.factory, policies, demand=2, episodes=30)
    assert evaluation.difference(*policies[:2], "tardiness") == (0, 0)
    for rule in RULES:
        gain, half_width = evaluation.difference(policies[0], rule)
        assert gain > half_width, rule


def test_an_interrupted_run_and_the_plain_function_end_with_the_same_weights(run, tmp_path):
    def interrupt(share, row):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jaxfab.train(**SHOP, out=tmp_path, progress=interrupt)
    jaxfab.train(out=tmp_path, resume=True)
    weights = json.loads(run.rule_file.read_text())
    assert json.loads(Run(tmp_path).rule_file.read_text()) == weights
    assert tune_rule(drawn_episodes(run.factory, 2), SHOP["episodes"]) == weights

    write_weights({"slack": 1.0}, Run(tmp_path).policy_file)
    with pytest.raises(InputError, match="does not hold the composite rule's weights"):
        jaxfab.load_policy(tmp_path)


def test_tuning_follows_the_objective_and_the_queue_order(tmp_path):
    """Putting off the long lots leaves the fewest late. Starting them at once ends soonest."""
    routes = [RouteStep("Plate", 1, "cut", minutes_per_unit=1)]
    lots = [Lot(f"L{i}", "Plate", units=10 if i % 8 else 200, due=60) for i in range(16)]
    saws = Factory([Machine("Saw1"), Machine("Saw2"), Machine("Saw3")], routes, books={"book": lots})

    def figures(objective):
        options = {"objective": objective, "queue_order": "any", "method": "rule", "episodes": 1024}
        trained = jaxfab.train(saws, **options, out=tmp_path / objective)
        return jaxfab.schedule(lots, Run(trained.folder).factory, trained.policy).figures

    punctual, short = figures("late-lots"), figures("makespan")
    assert punctual["completion_rate"] == 14 / 16 > short["completion_rate"]
    assert short["makespan"] == 200 < punctual["makespan"]

import json
from dataclasses import replace
from pathlib import Path

import pytest

from jaxfab import write_factory
from jaxfab.policies.bundled import TRAINED
from jaxfab.policies.rules import WEIGHTS
from jaxfab.scenarios.example import example_factory


def test_json_has_means_intervals_and_paired_differences(jaxfab):
    Path("rule.json").write_text('{"slack": -1}')
    code, out, _ = jaxfab("evaluate --factory shop --policy edd lpt --policy rule.json --episodes 10 --json")
    result = json.loads(out)
    means = result["policies"]
    assert (code, list(means)) == (0, ["edd", "lpt", "rule.json"])
    plain = {"lots", "completion_rate", "tardiness", "conversions", "idle", "makespan"}
    flow = {"cycle_time", "throughput", "wip", "overruns"}
    assert set(means["edd"]) == {*plain, *flow, "weighted_late", "weighted_tardiness"}
    assert result["differences"]["lpt"]["idle"] == pytest.approx(means["lpt"]["idle"] - means["edd"]["idle"])
    # Every policy meets the same lots, whose number varies from episode to episode.
    assert result["difference_intervals"]["lpt"]["lots"] == 0 < result["intervals"]["lpt"]["lots"]


def test_the_table_and_the_report_name_each_policy(jaxfab):
    code, out, _ = jaxfab("evaluate --factory shop --policy edd spt --demand 2 --episodes 10 --report a.html")
    assert code == 0
    assert [line.split()[0] for line in out.splitlines()[:3]] == ["policy", "edd", "spt"]
    assert "<th>spt</th>" in Path("a.html").read_text(encoding="utf-8")


def test_weighted_figures_show_only_where_importance_differs(jaxfab):
    rows = "".join(f"L{i},Shaft,100,{1 + i % 3}\n" for i in range(9))
    Path("rush.csv").write_text("lot,product,due,importance\n" + rows)
    write_factory(replace(example_factory(), objective="tardiness"), "exact")
    line = "evaluate --factory exact --policy edd spt --episodes 10"
    assert "weighted" not in jaxfab(line).out
    paired = jaxfab(line, "--orders", "rush.csv").out.split("\n\n")[1]
    assert paired.split()[:7] == ["edd", "minus", "weighted", "tardiness", "per", "lot,", "min"]


def test_the_queue_order_changes_what_is_played(jaxfab):
    line = "evaluate --factory shop --policy spt --orders shop/orders/book.csv --episodes 10 --json"
    fixed, free = (json.loads(jaxfab(line, "--queue-order", order).out) for order in ("arrival", "any"))
    assert (fixed["queue_order"], free["queue_order"]) == ("arrival", "any")
    assert fixed["policies"] != free["policies"]


def test_tuned_is_for_the_built_in_scenarios(jaxfab):
    for scenario in ("long-term", "short-term"):
        assert set(json.loads((TRAINED / f"{scenario}.json").read_text())) == set(WEIGHTS)
    line = "evaluate --policy stay-edd tuned --episodes 10 --json --factory"
    code, out, err = jaxfab(line, "long-term")
    assert (code, "warning" in err) == (0, False)
    assert json.loads(out)["differences"]["tuned"]["completion_rate"] > 0.3
    assert "other tables or settings" in jaxfab(line, "long-term", "--objective", "makespan").err
    code, _, err = jaxfab(line, "shop")
    assert (code, "--method rule" in err) == (2, True)


def test_one_episode_has_no_interval(jaxfab):
    result = json.loads(jaxfab("evaluate --factory shop --policy edd --episodes 1 --json").out)
    assert set(result["intervals"]["edd"].values()) == {None}

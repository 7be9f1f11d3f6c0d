import json
from pathlib import Path

import pytest


def test_json_has_means_intervals_and_paired_differences(jaxfab):
    Path("rule.json").write_text('{"slack": -1}')
    code, out, _ = jaxfab("evaluate --factory shop --policy edd lpt --policy rule.json --episodes 10 --json")
    result = json.loads(out)
    means = result["policies"]
    assert (code, list(means)) == (0, ["edd", "lpt", "rule.json"])
    assert set(means["edd"]) == {"lots", "completion_rate", "tardiness", "conversions", "idle", "makespan"}
    assert result["differences"]["lpt"]["idle"] == pytest.approx(means["lpt"]["idle"] - means["edd"]["idle"])
    # Every policy meets the same lots, whose number varies from episode to episode.
    assert result["difference_intervals"]["lpt"]["lots"] == 0 < result["intervals"]["lpt"]["lots"]


def test_the_table_and_the_report_name_each_policy(jaxfab):
    code, out, _ = jaxfab("evaluate --factory shop --policy edd spt --demand 2 --episodes 10 --report a.html")
    assert code == 0
    assert [line.split()[0] for line in out.splitlines()[:3]] == ["policy", "edd", "spt"]
    assert "<th>spt</th>" in Path("a.html").read_text(encoding="utf-8")


def test_one_episode_has_no_interval(jaxfab):
    result = json.loads(jaxfab("evaluate --factory shop --policy edd --episodes 1 --json").out)
    assert set(result["intervals"]["edd"].values()) == {None}

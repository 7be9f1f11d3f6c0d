import json
import sys
from dataclasses import replace

import jaxfab
from jaxfab.scenarios.example import example_day_shop


def test_each_part_is_measured_on_a_given_plant(part, tmp_path, monkeypatch):
    jaxfab.write_factory(replace(example_day_shop(), queue_order="any"), tmp_path / "shop")
    flags = "--factory", tmp_path / "shop", "--effort", 10, "--out", tmp_path / "week.json"
    monkeypatch.setattr(sys, "argv", ["week.py", "promise", "risk", "just-in-time", "calm", *map(str, flags)])
    part("week").main()
    results = json.loads((tmp_path / "week.json").read_text())
    assert [row["other lots that lose"] for row in results["promise"]] == [0, 0, 0]
    assert all(row["ratio"] <= 1 and not row["lots that lose"] for row in results["just-in-time"])
    assert all(abs(row["mean"] - row["on time in other plays"]) < 0.1 for row in results["risk"])
    assert [row["jobs"] for row in results["calm"]] == [45] * 3

"""The manual shows the committed results, and the benchmark makes and keeps such results."""

import json
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "benchmarks/results/quality.md"


def test_the_manual_holds_the_table_of_each_result(part):
    manual = "".join(page.read_text(encoding="utf-8") for page in [*ROOT.glob("docs/*.md"), RESULTS])
    results = {path.stem: path for path in ROOT.glob("benchmarks/results/quality/*.json")}
    assert results and set(results) <= set(part("quality").PARTS)
    for name, path in [*results.items(), ("release", ROOT / "benchmarks/results/release.json")]:
        assert part("quality").table(json.loads(path.read_text())) in manual, name
    for path in ROOT.glob("benchmarks/results/fab/*.json"):
        assert part("quality").table(json.loads(path.read_text())[0]) in manual, path.name


def test_a_part_is_measured_once_and_then_read(part, shared, tmp_path, monkeypatch, capsys):
    flags = ["pcb", "--data", shared, "--scale", 0.001, "--out", tmp_path, "--runs", tmp_path]
    monkeypatch.setattr(sys, "argv", ["quality.py", *map(str, flags)])
    part("quality").main()
    printed, rows = capsys.readouterr().out, json.loads((tmp_path / "pcb.json").read_text())
    assert [row["effort"] for row in rows] == [0, 20] * 3
    for greedy, found in zip(rows[::2], rows[1::2], strict=True):
        assert found["late lots"] <= greedy["late lots"]
    monkeypatch.setitem(part("quality").PARTS, "pcb", None)
    part("quality").main()
    assert capsys.readouterr().out == printed

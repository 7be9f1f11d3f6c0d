"""The benchmark's quick mode on a small line, and its statistics on numbers that can be checked by hand."""

import shutil
from importlib import import_module
from pathlib import Path

import pytest

from jaxfab import InputError, write_factory
from tests.support.line import LINE

ROOT = Path(__file__).parents[2]


@pytest.fixture
def part(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return import_module


def test_quick_mode_saves_cells_resumes_them_and_rewrites_only_its_tables(part, tmp_path, capsys):
    write_factory(LINE, tmp_path / "line")
    flags = ["--quick", "--scenarios", str(tmp_path / "line"), "--out", str(tmp_path)]
    flags += ["--only", "line-high-paper", "line-high-untrained"]
    part("paper").main([*flags, "--up-to", "16"])
    assert capsys.readouterr().out.count(": done") == 2
    page = tmp_path / "paper.md"
    assert "| `line` | high | 16 (1) |" in page.read_text(encoding="utf-8")

    part("paper").main(flags)
    said = capsys.readouterr()
    assert said.out.count(": done") == 1 and "32 episodes" in said.err and "16 episodes" not in said.err
    written = page.read_text(encoding="utf-8")
    assert "| `line` | high | 32 (1) |" in written and "| not run |" in written
    assert (tmp_path / "images" / "paper-curves.png").read_bytes().startswith(b"\x89PNG")
    assert not any((tmp_path / "checkpoints").iterdir())

    page.write_text("Prose.\n" + written.replace("not run", "stale"), encoding="utf-8")
    part("paper").main([*flags, "--redo", "line-high-paper"])
    assert capsys.readouterr().out.count(": done") == 1
    assert page.read_text(encoding="utf-8") == "Prose.\n" + written
    with pytest.raises(InputError, match="no cell is named like 'nothing'"):
        part("paper").main([*flags, "nothing"])


def test_improvement_is_paired_signed_and_leaves_out_a_base_of_zero(part):
    improvement = part("suites.paper.tables").improvement
    base = {"test": {"lots": [5, 6, 7], "tardiness": [10, 0, 40], "completion_rate": [0.5, 1, 0.25]}}
    other = {"test": {"lots": [5, 6, 7], "tardiness": [15, 9, 10], "completion_rate": [0.25, 1, 0.75]}}
    assert improvement(other, base, "tardiness").tolist() == [-50, 75]
    assert improvement(other, base, "completion_rate").tolist() == [-50, 0, 200]
    with pytest.raises(InputError, match="different episodes"):
        improvement({"test": other["test"] | {"lots": [5, 6, 8]}}, base, "tardiness")


def test_the_study_tells_a_shifted_sample_from_an_equal_one(part):
    cells = part("suites.paper.cells")

    def result(variant, shift):
        test = dict.fromkeys(cells.METRICS, tuple(range(shift, shift + 10)))
        return {cells.Cell("line", "high", "paper", variant): {"test": test, "episodes": 1}}

    table = part("suites.paper.tables").study(
        result("default", 0) | result("batch", 0) | result("discount", 50), "line"
    )
    assert (
        "`batch` 64 | 1 / 1 | 1.00 / 1.00 |" in table
        and "`discount` 0.95 | 1 / 1 | **0.000** / **0.000** |" in table
    )


def test_only_seeds_that_were_trained_alike_are_pooled(part):
    cell = part("suites.paper.cells").Cell

    def run(seed, rate, episodes=64, end="truncated"):
        result = {"episodes": episodes, "episode_end": end, "test": {"completion_rate": [rate]}}
        return {cell("line", "high", "paper", seed=seed): result}

    results = run(0, 0.25) | run(1, 0.75) | run(2, 0, episodes=32) | run(3, 0, end="terminal")
    found = part("suites.paper.tables").pooled(results, "line", "high", "paper")
    assert (found["seeds"], found["test"]["completion_rate"]) == (2, [0.5])


def test_the_docs_hold_the_tables_of_the_committed_results(part, tmp_path, monkeypatch):
    cells, page = part("suites.paper.cells"), part("suites.paper.page")
    monkeypatch.setattr(page, "find_spec", lambda name: None)
    folder, names = ROOT / "benchmarks/results/paper", ("paper.md", "paper-tables.md")
    results = {
        cell: found for cell in cells.cells(cells.Budget()) if (found := cells.read_result(folder, cell))
    }
    for name in names:
        shutil.copy(ROOT / "docs" / name, tmp_path)
    page.write_page(tmp_path / "paper.md", cells.Budget(), results)
    assert len(results) == len(list(folder.iterdir()))
    for name in names:
        assert (tmp_path / name).read_text(encoding="utf-8") == (ROOT / "docs" / name).read_text(
            encoding="utf-8"
        )

"""The benchmark's quick mode on a small line, and its statistics on numbers that can be checked by hand."""

import shutil
from pathlib import Path

import pytest

from jaxfab import InputError, write_factory
from tests.support.line import LINE

ROOT = Path(__file__).parents[2]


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
        test = dict.fromkeys(cells.METRICS, tuple((shift + x) / 100 for x in range(10))) | {"lots": [1] * 10}
        return {cells.Cell("line", "high", "paper", variant): {"test": test, "episodes": 1}}

    table = part("suites.paper.tables").study(
        result("default", 0) | result("batch", 0) | result("discount", 50), "line"
    )
    assert "`batch` 64 | 1 | 0.045 | not run | +0.0 ± 0.0 | 1.00 / 1.00 |" in table
    assert "`discount` 0.95 | 1 | 0.545 | not run | +50.0 ± 0.0 | **0.000** / **0.000** |" in table


def test_seeds_are_paired_each_with_its_own_and_pooled_if_trained_as_long(part):
    cell, tables = part("suites.paper.cells").Cell, part("suites.paper.tables")

    def run(model, seed, rate, episodes=64):
        result = {"episodes": episodes, "test": {"lots": [4, 4], "completion_rate": [rate, rate]}}
        return {cell("line", "high", model, seed=seed): result}

    results = run("orm", 0, 0.25) | run("orm", 1, 0.75) | run("orm", 2, 0, episodes=32)
    found = tables.pooled(results, "line", "high", "orm")
    assert (found["seeds"], found["test"]["completion_rate"]) == (2, [0.5, 0.5])
    table = tables.by_seed(results | run("srm", 0, 0.5) | run("srm", 1, 0.25), "line", 3, [("orm", "srm")])
    assert table.endswith("| `orm` over `srm` | -25.0 ± 0.0 | +50.0 ± 0.0 | not run |")


@pytest.mark.parametrize(("end", "kept"), [({}, False), ({"episode_end": "truncated"}, True)])
def test_a_result_of_the_first_trainer_is_run_again(part, tmp_path, end, kept):
    cells = part("suites.paper.cells")
    cell = cells.Cell("line", "high", "paper")
    cells.write_result(tmp_path, cell, {"episodes": 64, **end})
    assert (cells.read_result(tmp_path, cell) is not None) == kept


def test_the_docs_hold_the_tables_of_the_committed_results(part, tmp_path, monkeypatch):
    cells, page = part("suites.paper.cells"), part("suites.paper.page")
    monkeypatch.setattr(page, "find_spec", lambda name: None)
    folder, pages = ROOT / "benchmarks/results/paper", ("docs/paper.md", "benchmarks/results/paper.md")
    results = {
        cell: found for cell in cells.cells(cells.Budget()) if (found := cells.read_result(folder, cell))
    }
    copies = [Path(shutil.copy(ROOT / name, tmp_path / f"{i}.md")) for i, name in enumerate(pages)]
    page.write_page(*copies, cells.Budget(), results)
    assert len(results) == len(list(folder.iterdir()))
    for name, copy in zip(pages, copies, strict=True):
        assert copy.read_text(encoding="utf-8") == (ROOT / name).read_text(encoding="utf-8")

"""The benchmark's quick mode on a small line, and its statistics on numbers that can be checked by hand."""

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


def test_quick_mode_saves_cells_skips_them_and_rewrites_only_its_tables(part, tmp_path, capsys):
    write_factory(LINE, tmp_path / "line")
    flags = ["--quick", "--scenarios", str(tmp_path / "line"), "--out", str(tmp_path)]
    flags += ["--only", "line-high-paper", "*-start"]
    part("paper").main(flags)
    assert capsys.readouterr().out.count(": done") == 2
    page = tmp_path / "paper.md"
    written = page.read_text(encoding="utf-8")
    assert "| high | `paper` (`<=`) | 32 |" in written and "| high | `drl-jssp` | not run |" in written
    assert (tmp_path / "images" / "paper-curves.png").read_bytes().startswith(b"\x89PNG")

    page.write_text("Prose.\n" + written.replace("not run", "stale"), encoding="utf-8")
    part("paper").main([*flags, "--redo", "*-start"])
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
        return {cells.Cell("line", "high", "paper", 1, 10, variant): {"test": test}}

    table = part("suites.paper.tables").study(
        result("default", 0) | result("batch", 0) | result("discount", 50), "line"
    )
    assert "`batch` 64 | 1.00 / 1.00 |" in table and "`discount` 0.95 | **0.000** / **0.000** |" in table


def test_the_docs_hold_the_tables_of_the_committed_results(part, tmp_path, monkeypatch):
    cells, page = part("suites.paper.cells"), part("suites.paper.page")
    monkeypatch.setattr(page, "find_spec", lambda name: None)
    docs, folder = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8"), ROOT / "benchmarks/results/paper"
    results = {
        cell: found for cell in cells.cells(cells.Budget()) if (found := cells.read_result(folder, cell))
    }
    (tmp_path / "paper.md").write_text(docs, encoding="utf-8")
    page.write_page(tmp_path / "paper.md", cells.Budget(), results)
    assert results and (tmp_path / "paper.md").read_text(encoding="utf-8") == docs

"""That the benchmark runs and reports what it says. No speed is asserted."""

import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from jaxfab import write_factory
from tests.support.envs import WORKSHOP

FOLDER = Path(__file__).parents[2] / "benchmarks"


def benchmark(*flags):
    command = [sys.executable, FOLDER / "throughput.py", "--quick", "--json", *flags]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture
def workshop(tmp_path):
    write_factory(WORKSHOP, tmp_path / "workshop")
    return tmp_path / "workshop"


@pytest.fixture
def part(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    return lambda name: import_module(f"suites.throughput.{name}")


def test_it_prints_dispatches_per_second(workshop):
    result = json.loads(benchmark("--factory", workshop, "--policy", "fifo").stdout)
    assert result["dispatches_per_second"] > 0
    assert result["turns_per_dispatch"] > result["decisions_per_dispatch"] == 1


def test_the_full_run_writes_its_figures_and_plot(workshop, tmp_path):
    done = benchmark(
        "--full",
        "--only",
        "rule",
        "baseline",
        "--factory",
        workshop,
        "--out",
        tmp_path,
        "--yardstick",
        tmp_path,
    )
    results = json.loads(done.stdout)
    assert results == json.loads((tmp_path / "throughput.json").read_text())
    assert [row["part"] for row in results["rows"]] == ["rule"] and results["rows"][0]["peak_megabytes"] > 50
    assert list(results["left_out"]) == ["baseline"]
    assert "EDD rollouts" in (tmp_path / "throughput.html").read_text()


def test_workers_take_turns_and_a_failure_gives_its_cause(part, workshop, tmp_path):
    log, cases = tmp_path / "turns", []
    for rate in (1, 2):
        (tmp_path / str(rate)).mkdir()
        (tmp_path / str(rate) / "rules.py").write_text(
            f"open({str(log)!r}, 'a').write('{rate}'); print('{{\"dispatches_per_second\": {rate}}}')"
        )
        cases.append(
            part("case").Case("baseline", str(workshop), None, cores=1, yardstick=str(tmp_path / str(rate)))
        )
    assert part("processes").in_turns(cases) == [{"dispatches_per_second": rate} for rate in (1, 2)]
    assert log.read_text() == "12" * part("case").WINDOWS
    failed, spared = part("processes").in_turns([cases[0]._replace(part="nothing"), cases[1]])
    assert (failed, spared) == ("KeyError: 'nothing'", {"dispatches_per_second": 2})


@pytest.mark.parametrize("flags", [["--factory", "nowhere"], ["--full", "--only", "nowhere"]])
def test_bad_input_exits_with_2(flags):
    done = benchmark(*flags)
    assert (done.returncode, "nowhere" in done.stderr, "Traceback" in done.stderr) == (2, True, False)


def test_the_baseline_is_timed_on_a_drawn_book(part, workshop, shared):
    case = part("case").Case("baseline", str(workshop), None, quick=True, yardstick=str(shared / "yardstick"))
    assert part("processes").baseline(case)["dispatches_per_second"] > 0


def test_ratios_compare_default_batches_and_give_jumanji_its_best(part):
    rates = [("rule", 2, 900), ("rule", 2, 5), ("rule", 1, 500), ("tenfold", 2, 450), ("baseline", 1, 10)]
    rates += [("shop", 1, 800), ("jumanji", 1, 100), ("jumanji", 1, 200)]
    rows = [{"part": name, "cores": cores, "dispatches_per_second": rate} for name, cores, rate in rates]
    ratios = part("report").ratios(rows)
    assert ratios == {
        "rule_over_baseline": 90,
        "rule_all_cores_over_one": 1.8,
        "shop_over_jumanji": 4,
        "tenfold_cost_of_a_dispatch": 2,
    }
    results = {"factory": "f", "python": "3", "jax": "0", "rows": rows, "ratios": ratios, "left_out": {}}
    assert "- shop_over_jumanji: 4.00" in part("report").table(results)


def test_the_tenfold_factory_has_ten_times_the_machines_tools_and_lots(part):
    large = part("tenfold").tenfold(WORKSHOP)
    assert [len(step.rates) for step in large.steps] == [10 * len(step.rates) for step in WORKSHOP.steps]
    assert (large.steps[0].tools, large.demand[0].lots_per_shift, len(large.maintenance)) == (10, 30, 10)

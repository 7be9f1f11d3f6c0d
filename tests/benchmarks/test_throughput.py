"""That the benchmark runs and reports what it says. No speed is asserted."""

import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from jaxfab import Factory, Lot, Machine, RouteStep, check_schedule, write_factory
from jaxfab.factory.generator import draw_book, generate_factory
from tests.support.envs import WORKSHOP

FOLDER = Path(__file__).parents[2] / "benchmarks"
RATE = "dispatches_per_second"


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


def test_the_headline_run_writes_its_figures_and_plot(workshop, tmp_path):
    done = benchmark("--headline", "--only", "rule", "baseline", "--factory", workshop, "--out", tmp_path)
    results = json.loads(done.stdout)
    assert results == json.loads((tmp_path / "throughput.json").read_text())
    rule, baseline = results["rows"]
    assert rule["turns_per_dispatch"] > rule["decisions_per_dispatch"] == 1 and rule["peak_megabytes"] > 50
    assert results["ratios"] == {"rule_over_baseline": rule[RATE] / baseline[RATE]}
    assert "EDD rollouts" in (tmp_path / "throughput.html").read_text()


def test_without_a_mode_it_prints_one_policys_rate(part, monkeypatch, capsys):
    monkeypatch.setattr(part("own"), "rollouts", lambda case: {case.policy: 1.5})
    monkeypatch.setattr(sys, "argv", ["throughput.py", "--policy", "fifo"])
    assert (import_module("throughput").main(), capsys.readouterr().out) == (0, "fifo 1.5\n")


def test_workers_take_turns_and_a_failure_gives_its_cause(part, workshop, monkeypatch):
    processes, turns = part("processes"), []
    wait = processes._until_it_waits
    monkeypatch.setattr(processes, "_until_it_waits", lambda worker: turns.append(worker.pid) or wait(worker))
    case = part("case").Case("baseline", str(workshop), None, cores=1, quick=True)
    first, failed, second = processes.in_turns([case, case._replace(part="nothing"), case])
    assert failed == "KeyError: 'nothing'" and first[RATE] > 0 < second[RATE]
    assert turns == turns[:3] * 2 + turns[0:3:2] * 2


@pytest.mark.parametrize("flags", [["--factory", "nowhere"], ["--full", "--only", "nowhere"]])
def test_bad_input_exits_with_2(flags):
    done = benchmark(*flags)
    assert (done.returncode, "nowhere" in done.stderr, "Traceback" in done.stderr) == (2, True, False)


@pytest.mark.parametrize("seed", range(4))
def test_the_baseline_makes_legal_schedules(part, seed):
    for factory in (WORKSHOP, generate_factory(seed, shifts=4)):
        lots = draw_book(factory, seed, 2)
        jobs = part("baseline").PlainEdd(factory, lots).schedule()
        assert check_schedule(factory, lots, jobs)["lots"] == len(lots)


def test_the_baseline_takes_the_earliest_due_lot_and_wastes_no_minute(part):
    factory = Factory([Machine("M")], [RouteStep(name, 1, "cut", minutes_per_lot=10) for name in "ABC"])
    lots = [Lot("a", "A", due=90), Lot("b", "B", due=50), Lot("c", "C", due=5, release=25)]
    jobs = part("baseline").PlainEdd(factory, lots).schedule()
    assert [(job.lot, job.start) for job in jobs] == [("b", 0), ("a", 10), ("c", 25)]


def test_the_manual_holds_the_table_of_each_result(part):
    page = (FOLDER.parent / "docs" / "benchmarks.md").read_text(encoding="utf-8")
    results = [json.loads(path.read_text()) for path in FOLDER.glob("results/throughput/*/throughput.json")]
    assert results and all(part("report").table(found) in page for found in results)


def test_ratios_compare_default_batches_and_give_jumanji_its_best(part):
    rates = [("rule", 2, 900), ("rule", 2, 5), ("rule", 1, 500), ("tenfold", 2, 450), ("baseline", 1, 10)]
    rates += [
        ("shop", 1, 800),
        ("jumanji", 1, 100),
        ("jumanji", 1, 200),
        ("steps", 2, 225),
        ("wider", 2, 300),
    ]
    rows = [{"part": name, "cores": cores, "dispatches_per_second": rate} for name, cores, rate in rates]
    rows += [
        {"part": name, "cores": 2, "compile_seconds": x}
        for name, x in [("compile", 9), ("compile_jumanji", 4)]
    ]
    ratios = part("report").ratios(rows)
    assert ratios == {
        "rule_over_baseline": 90,
        "rule_all_cores_over_one": 1.8,
        "shop_over_jumanji": 4,
        "steps_over_rule": 0.25,
        "compiling_over_jumanji": 2.25,
        "wider_cost_of_a_dispatch": 3,
        "tenfold_cost_of_a_dispatch": 2,
    }
    results = {"factory": "f", "python": "3", "jax": "0", "rows": rows, "ratios": ratios, "left_out": {}}
    assert "- shop over jumanji: 4.00" in part("report").table(results)


def test_the_tenfold_factory_has_ten_times_the_machines_tools_and_lots(part):
    large = part("larger").tenfold(WORKSHOP)
    assert [len(step.rates) for step in large.steps] == [10 * len(step.rates) for step in WORKSHOP.steps]
    assert (large.steps[0].tools, large.demand[0].lots_per_shift, len(large.maintenance)) == (10, 30, 10)

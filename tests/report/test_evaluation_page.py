import math
import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from jaxfab.common.confidence import mean_interval
from jaxfab.common.errors import InputError
from jaxfab.report import write_evaluation_report


def results(rates, tardiness=100):
    same = dict(lots=10, tardiness=tardiness, conversions=3, idle=500, makespan=900)
    return {"completion_rate": np.array(rates)} | {key: np.full(len(rates), v) for key, v in same.items()}


def words(path):
    body = path.read_text(encoding="utf-8").split("<main>")[1].split("</main>")[0]
    return " ".join(re.sub("<[^>]*>", " ", body).split())


def test_a_run_shows_means_pairs_histograms_and_curves(tmp_path, visit):
    run, rival = "<b>run</b></script>", "<i>edd</i>"
    episodes = {
        run: results([0.8, 0.9, 1.0]),
        rival: results([0.5, 0.5, 0.5], tardiness=40),
        "close": results([0.9, 0.9, 0.8]),
    }
    curve = [
        {"episodes": 8, "seconds": 1, "<u>loss": 2, "completion_rate": 0.25, "reward": math.nan},
        {"episodes": 16, "seconds": 3, "<u>loss": math.inf, "completion_rate": 0.5},
    ]
    curve[1]["validation_completion_rate"] = 0.75
    write_evaluation_report(tmp_path / "run.html", "<h2>Run", episodes, curve=curve)
    page = visit(tmp_path / "run.html")

    def cells(table):
        return [row.locator("th, td").all_text_contents() for row in page.locator(f"{table} tbody tr").all()]

    def lines(grid):
        script = "charts => charts.map(chart => chart.data.map(trace => [trace.x, trace.y]))"
        return page.locator(f"{grid} .js-plotly-plot").evaluate_all(script)

    assert page.inner_text("h1") == "<h2>Run"
    assert cells("#means")[0] == [run, "90.0 ± 24.8", "10.0 ± 0.0", "900 ± 0", "3.0 ± 0.0", "500 ± 0"]
    assert cells("#paired-completion_rate") == [
        [rival, "+40.0 ± 24.8", "3 / 0 / 0", "better"],
        ["close", "+3.3 ± 37.9", "1 / 1 / 1", "no clear difference"],
    ]
    assert cells("#paired-tardiness_per_lot") == [
        [rival, "+6.0 ± 0.0", "0 / 0 / 3", "worse"],
        ["close", "+0.0 ± 0.0", "0 / 3 / 0", "same"],
    ]
    assert lines("#pairs")[0][1] == [[50, 50, 50], [80, 90, 100]]
    assert page.locator("#pairs :is(.xtitle, .ytitle)").all_text_contents() == [rival, run, "close", run]
    filled = [{x: y for x, y in zip(*chart[0], strict=True) if y} for chart in lines("#histograms")]
    assert filled[:2] == [{82.5: 1, 92.5: 1, 97.5: 1}, {52.5: 3}]

    ((training, validation, *levels),) = lines("#main-curves")
    assert (training, validation) == ([[8, 16], [25, 50]], [[16], [75]])
    assert levels == [[[0, 16], [50, 50]], [[0, 16], pytest.approx([260 / 3] * 2)]]
    assert page.locator("#main-curves .legendtext").all_text_contents()[2:] == [f"{rival}: 50", "close: 86.7"]
    assert page.locator("#other-curves h3").all_text_contents() == ["<u>loss"]
    page.select_option("#axis", "seconds")
    assert lines("#other-curves") == [[[[1], [2]]]]


def test_seeds_share_one_chart_in_which_a_flat_curve_looks_flat(tmp_path, visit):
    def curve(rate):
        figures = {"validation_completion_rate": rate, "validation_tardiness_per_lot": 900, "kl": 0.01}
        return [
            {"episodes": n, "seconds": n, **{k: v * (1 + n / 1e3) for k, v in figures.items()}}
            for n in (1, 2)
        ]

    seeds = {"seed 0": results([0.8, 0.8]), "seed 1": results([0.5, 0.7]), "seed 2": results([0.7, 0.7])}
    write_evaluation_report(
        tmp_path / "run.html",
        "Run",
        {"mean": results([0.7, 0.7])},
        curve=dict(zip(seeds, map(curve, (0.75, 0.751, 0.752)), strict=True)),
        seeds=seeds,
        facts={"Command": "jaxfab train --out '<b>'"},
    )
    page = visit(tmp_path / "run.html")
    rows = [row.locator("th, td").all_text_contents()[:2] for row in page.locator("#seeds tbody tr").all()]
    assert rows[2:] == [
        ["seed 2", "70.0"],
        ["mean", "70.0"],
        ["standard deviation", "10.0"],
        ["worst (seed 1)", "60.0"],
    ]
    charts = page.locator(".js-plotly-plot:is(#main-curves *, #other-curves *)")
    assert charts.first.locator(".legendtext").all_text_contents() == list(seeds)
    on_time, tardiness, kl = charts.evaluate_all("charts => charts.map(chart => chart.layout.yaxis.range)")
    assert on_time[0] < 66 and on_time[1] > 85
    assert tardiness[0] == kl[0] == 0
    assert page.inner_text("#facts td") == "jaxfab train --out '<b>'"


def test_a_run_that_recorded_nothing(tmp_path):
    write_evaluation_report(tmp_path / "run.html", "Run", {}, curve=[])
    assert "recorded no learning curves" in words(tmp_path / "run.html")


@pytest.mark.parametrize(
    ("rates", "tardiness", "objective", "said"),
    [
        (
            [0.5, 0.6, 0.7],
            100,
            "late-lots",
            "Training gained nothing over the start: lots on time +0.0 ± 0.0",
        ),
        ([0.4, 0.8, 0.7], 100, "late-lots", "Training gained nothing over the start: lots on time +3.3"),
        ([0.5, 0.6, 0.7], 50, "late-lots", "Training gained nothing in lots on time over the start"),
        (
            [0.5, 0.6, 0.7],
            50,
            "tardiness",
            "Training gained over the start: tardiness per lot -5.0 ± 0.0 min",
        ),
        ([0.3, 0.4, 0.5], 50, "late-lots", "Training did worse than the start"),
        ([0.7, 0.8, 0.9], 100, "late-lots", "In lots on time it is behind: tuned, -10.0 ± 0.0 points."),
        ([0.8, 0.9, 1.0], 100, "late-lots", "In lots on time it is level with: tuned"),
        (
            [0.9, 1.0, 1.1],
            150,
            "late-lots",
            "ahead of: tuned, +10.0 ± 0.0 points. In tardiness per lot it is behind: tuned, +5.0",
        ),
    ],
)
def test_a_run_is_told_plainly_what_it_gained(tmp_path, rates, tardiness, objective, said):
    start, tuned = results([0.5, 0.6, 0.7]), results([0.8, 0.9, 1.0])
    episodes = {"run": results(rates, tardiness), "start": start, "tuned": tuned}
    write_evaluation_report(tmp_path / "run.html", "Run", episodes, objective=objective, baseline="start")
    assert said in words(tmp_path / "run.html")


def test_one_episode_gives_no_verdict(tmp_path):
    path = tmp_path / "new" / "report.html"
    write_evaluation_report(path, "One", {"caf\udce9": results([1.0]), "edd": results([0.0])})
    assert "edd +100.0 1 / 0 / 0 too few episodes" in words(path)
    assert "±" not in words(path)


@pytest.mark.parametrize("rates", [([1.0], [1.0, 0.5]), ([], [])])
def test_unpaired_episodes_are_refused(tmp_path, rates):
    with pytest.raises(InputError, match="same episodes"):
        write_evaluation_report(tmp_path / "r.html", "", {"a": results(rates[0]), "b": results(rates[1])})
    assert not list(tmp_path.iterdir())


def test_the_interval_is_students():
    assert mean_interval([1, 2, 3, 4, 5]) == pytest.approx((3, 2.776445 * math.sqrt(0.5)))
    assert mean_interval([7]) == pytest.approx((7, math.nan), nan_ok=True)
    assert np.isnan(mean_interval([])).all()


def test_importing_loads_no_heavy_library(pytestconfig):
    script = "import sys, jaxfab.report; print(*{'plotly', 'jinja2', 'scipy', 'jax'} & set(sys.modules))"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=pytestconfig.rootpath, text=True)
    assert loaded.split() == []


def test_the_flow_of_lots_is_plotted(tmp_path, visit):
    flow = SimpleNamespace(
        classes={"edd": {"<b>hot": {"cycle_time": 2880}, "rare": {"cycle_time": math.nan}}},
        stations={"edd": {"saw": {"busy": 0.5, "repair": 0.1}, "oven": {"busy": 0.7, "repair": 0}}},
        wip={"edd": np.array([3.0, 5.0])},
        horizon=5760,
        warm_up=1440,
    )
    figures = results([0.5]) | {"cycle_time": [2880], "throughput": [2], "wip": [4]}
    write_evaluation_report(tmp_path / "flow.html", "Flow", {"edd": figures}, flow=flow)
    page = visit(tmp_path / "flow.html")
    charts = page.locator("#flow .js-plotly-plot").evaluate_all("all => all.map(x => x.data.map(t => t.x))")
    assert charts == [[[2, 4]], [[2, None]], [[70, 50], [0, 10]]]
    assert "<b>hot" in page.inner_text("#flow")
    assert page.locator("#flow-means td").all_text_contents() == ["2,880", "2.0", "4.0"]

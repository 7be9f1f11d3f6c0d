"""The paper's tables as Markdown, from the cells' results. A cell that has not been run says so."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy import stats

from jaxfab.common.confidence import mean_interval
from jaxfab.common.errors import InputError
from suites.paper.cells import (
    ABLATED,
    BEST_RULE,
    COMPARED,
    DEMANDS,
    FALLBACK,
    FAST,
    METRICS,
    START,
    UNTRAINED,
    VARIANTS,
    Cell,
    Result,
)
from suites.paper.reported import ABLATION, COMPARISON

Results = Mapping[Cell, Result]
NAMES = ("tardiness", "conversions", "idle", "completion")
MISSING = "not run"
_FORMS = {"printed": " (`<`)", "inclusive": " (`<=`)"}


def find(results: Results, scenario: str, demand: str, model: str, variant: str = "") -> Result | None:
    wanted = scenario, demand, model, variant
    return next((r for c, r in results.items() if (c.scenario, c.demand, c.model, c.variant) == wanted), None)


def improvement(other: Result, base: Result, metric: str) -> np.ndarray:
    """The percentage by which `other` is better, in each episode in which `base` is not 0."""
    if other["test"]["lots"] != base["test"]["lots"]:
        raise InputError("two cells were tested on different episodes. Run them again with --redo")
    theirs, own = np.array(other["test"][metric], float), np.array(base["test"][metric], float)
    gain = theirs - own if metric == "completion_rate" else own - theirs
    return 100 * gain[own != 0] / own[own != 0]


def comparison(results: Results, scenario: str) -> str:
    """Table 3 or 4, and the means behind it."""
    models, gains, means = (*COMPARED, UNTRAINED, FALLBACK, BEST_RULE, FAST), [], []
    for demand in DEMANDS:
        found = {model: find(results, scenario, demand, model) for model in models}
        for model, result in found.items():
            means.append([demand, *_means(model, result)])
            if model != "paper":
                reported = COMPARISON.get((scenario, demand, model))
                gains.append([demand, *_gains(model, result, found["paper"], reported)])
    return _table(["demand", "over `paper`, %", *NAMES], gains) + "\n\n" + _table(["demand", *_MEANS], means)


def ablation(results: Results, scenario: str) -> str:
    """Table 5, and the means behind it."""
    found = {model: find(results, scenario, "high", model) for model in (*ABLATED, "paper", BEST_RULE, FAST)}
    gains = [_gains(m, result, found["srm"], ABLATION.get(m)) for m, result in found.items() if m != "srm"]
    means = [_means(model, result) for model, result in found.items()]
    return _table(["over `srm`, %", *NAMES], gains) + "\n\n" + _table(_MEANS, means)


def learning(results: Results, scenario: str) -> str:
    """The completion rate of `paper` before and after training, with 95% intervals."""
    before, after = (find(results, scenario, "high", model) for model in (START, "paper"))
    if before and after and before["spare_test"] != after["spare_test"]:
        before = None
    rows = []
    for name, key in (("sampled", "test"), ("likeliest", "test_likeliest")):
        if before and after:
            old, new = (np.array(result[key]["completion_rate"]) for result in (before, after))
            rows.append([name, *("{:.3f} ± {:.3f}".format(*mean_interval(x)) for x in (old, new, new - old))])
        else:
            rows.append([name, MISSING, "", ""])
    return _table(["actions", "untrained", "trained", "paired difference"], rows)


def study(results: Results, scenario: str) -> str:
    """p-values of Kruskal-Wallis and ANOVA, between the test episodes of two settings."""
    rows = []
    for model in COMPARED:
        default = find(results, scenario, "high", model, "default")
        for setting, value in VARIANTS.items():
            other, tests = find(results, scenario, "high", model, setting), [MISSING, "", "", ""]
            if default and other:
                tests = [_p_values(default["test"][metric], other["test"][metric]) for metric in METRICS]
            rows.append([f"`{model}`", f"`{setting}` {value:g}", *tests])
    return _table(["model", "default against", *NAMES], rows)


def costs(results: Results) -> str:
    rows = [
        [
            *(cell.scenario, cell.demand, f"`{cell.model}`", f"{result['episodes']:,}"),
            *(f"{result[key]:,.0f}" for key in ("cpu_seconds", "test_cpu_seconds", "peak_megabytes")),
        ]
        for cell, result in results.items()
        if result["episodes"] and not cell.variant
    ]
    return _table(
        ["scenario", "demand", "model", "episodes", "training, CPU s", "test, CPU s", "peak MB"], rows
    )


_MEANS = ("means", "trained episodes", "tardiness, min a lot", "conversions", "idle, hours", "completion")


def _label(model: str, result: Result | None) -> str:
    if model == BEST_RULE:
        return f"best rule (`{result['rule']}`)" if result else "best rule"
    name = {UNTRAINED: "`paper` untrained", FALLBACK: "fallback alone"}.get(model, f"`{model}`")
    form = _FORMS.get(result.get("spare_test", ""), "") if result else ""
    return name + form


def _means(model: str, result: Result | None) -> list[str]:
    if result is None:
        return [_label(model, result), MISSING, "", "", "", ""]
    test = {name: np.array(column, float) for name, column in result["test"].items()}
    wholes = test["tardiness"] / np.maximum(test["lots"], 1), test["conversions"], test["idle"] / 60
    return [
        _label(model, result),
        f"{result['episodes']:,}" if result["episodes"] else "",
        *(f"{x.mean():,.0f} ± {x.std(ddof=1):,.0f}" for x in wholes),
        f"{test['completion_rate'].mean():.3f} ± {test['completion_rate'].std(ddof=1):.3f}",
    ]


def _gains(
    model: str, result: Result | None, base: Result | None, reported: Sequence[float] | None
) -> list[str]:
    row = [_label(model, result)]
    for i, metric in enumerate(METRICS):
        text = MISSING
        if result and base:
            gains = improvement(result, base, metric)
            text = f"{gains.mean():,.1f} ± {gains.std(ddof=1):,.1f}" if len(gains) > 1 else "none"
            if left_out := len(base["test"][metric]) - len(gains):
                text += f", {left_out} left out"
        row.append(f"{text} ({reported[i]:.1f})" if reported else text)
    return row


def _p_values(one: Sequence[float], other: Sequence[float]) -> str:
    if len(set(one)) == len(set(other)) == 1:
        return "no spread"
    values = stats.kruskal(one, other).pvalue, stats.f_oneway(one, other).pvalue
    return " / ".join(f"**{p:.3f}**" if p < 0.05 else f"{p:.2f}" for p in values)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))

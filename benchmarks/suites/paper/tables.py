"""The paper's tables as Markdown, from the cells' results. A cell that has not been run says so."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np
from scipy import stats

from jaxfab.common.confidence import mean_interval
from jaxfab.common.errors import InputError
from jaxfab.policies.paper_models import PLUS
from suites.paper.cells import (
    ABLATED,
    BASELINES,
    BEST_RULE,
    COMPARED,
    DEMANDS,
    FALLBACK,
    FAST,
    METRICS,
    PLUS_UNTRAINED,
    PRINTED,
    UNTRAINED,
    VARIANTS,
    Cell,
    Result,
)
from suites.paper.reported import ABLATION, COMPARISON

Results = Mapping[Cell, Result]
NAMES = ("tardiness", "conversions", "idle", "completion")
MISSING = "not run"
_LABELS = {
    UNTRAINED: "`paper` untrained",
    PRINTED: "`paper` untrained, with `<`",
    PLUS_UNTRAINED: "`paper-plus` untrained",
    FALLBACK: "fallback alone",
}


def pooled(results: Results, scenario: str, demand: str, model: str) -> Result | None:
    """Each test episode's mean over the seeds that were trained for as long as seed 0."""
    cell = Cell(scenario, demand, model)
    if (first := results.get(cell)) is None:
        return None
    tests = [
        result["test"]
        for other, result in results.items()
        if other._replace(seed=0) == cell and result["episodes"] == first["episodes"]
    ]
    test = {name: np.mean([test[name] for test in tests], 0).tolist() for name in first["test"]}
    return first | {"test": test, "seeds": len(tests)}


def paired(other: Result, base: Result, metric: str) -> tuple[np.ndarray, np.ndarray]:
    if other["test"]["lots"] != base["test"]["lots"]:
        raise InputError("two cells were tested on different episodes. Run them again with --redo")
    return np.array(other["test"][metric], float), np.array(base["test"][metric], float)


def improvement(other: Result, base: Result, metric: str) -> np.ndarray:
    """The percentage by which `other` is better, in each episode in which `base` is not 0."""
    theirs, own = paired(other, base, metric)
    gain = theirs - own if metric == "completion_rate" else own - theirs
    return 100 * gain[own != 0] / own[own != 0]


def lead(results: Results, scenarios: Sequence[str], model: str, rivals: Sequence[str]) -> str:
    """A model's completion rate wherever it has been run, and its lead over each rival in points."""
    rows = []
    for scenario, demand in product(scenarios, DEMANDS):
        if own := pooled(results, scenario, demand, model):
            leads = [_points(own, pooled(results, scenario, demand, rival)) for rival in rivals]
            rate = f"{np.mean(own['test']['completion_rate']):.3f}"
            rows.append([f"`{Path(scenario).name}`", demand, _training(own), rate, *leads])
    over = [f"over {_LABELS.get(rival, f'`{rival}`')}" for rival in rivals]
    return _table(["scenario", "demand", "episodes (seeds)", "completion", *over], rows)


def comparison(results: Results, scenario: str) -> str:
    """Table 3 or 4, and the means behind it."""
    gains, means = [], []
    for demand in DEMANDS:
        ours = (PLUS, PLUS_UNTRAINED) if demand == "high" else ()
        models = (*COMPARED, UNTRAINED, PRINTED, FALLBACK, *ours, BEST_RULE, FAST)
        found = {model: pooled(results, scenario, demand, model) for model in models}
        means += [[demand, *_means(model, result)] for model, result in found.items()]
        for model in BASELINES:
            reported = COMPARISON.get((scenario, demand, model))
            gains.append([demand, *_gains(model, found[model], found["paper"], reported)])
    return _table(["demand", "over `paper`, %", *NAMES], gains) + "\n\n" + _table(["demand", *_MEANS], means)


def ablation(results: Results, scenario: str) -> str:
    """Table 5, and the means behind it."""
    found = {model: pooled(results, scenario, "high", model) for model in (*ABLATED, "paper")}
    gains = [_gains(m, result, found["srm"], ABLATION.get(m)) for m, result in found.items() if m != "srm"]
    means = [_means(model, result) for model, result in found.items()]
    return _table(["over `srm`, %", *NAMES], gains) + "\n\n" + _table(_MEANS, means)


def by_seed(results: Results, scenario: str, count: int, pairs: Sequence[tuple[str, str]]) -> str:
    """The lead of one model over another at high demand, in points, for each seed of training."""
    rows = []
    for model, rival in pairs:
        leads = []
        for seed in range(count):
            own = results.get(Cell(scenario, "high", model, seed=seed))
            other = results.get(Cell(scenario, "high", rival, seed=0 if rival == FALLBACK else seed))
            leads.append(_points(own, other) if own else MISSING)
        rows.append([f"{_label(model, None)} over {_label(rival, None)}", *leads])
    return _table(["completion, points", *(f"seed {seed}" for seed in range(count))], rows)


def study(results: Results, scenario: str) -> str:
    """What each setting does to the completion rate, and the paper's tests of it against the default."""
    rows, untrained = [], results.get(Cell(scenario, "high", UNTRAINED))
    for model, setting in product(COMPARED, ("default", *VARIANTS)):
        default, own = (results.get(Cell(scenario, "high", model, name)) for name in ("default", setting))
        if not (default and own):
            continue
        label, against = "default", [""] * (1 + len(METRICS))
        if setting in VARIANTS:
            tests = [_p_values(default["test"][metric], own["test"][metric]) for metric in METRICS]
            label, against = f"`{setting}` {VARIANTS[setting]:g}", [_points(own, default), *tests]
        learnt = _points(own, untrained) if model == "paper" else ""
        rate = f"{np.mean(own['test']['completion_rate']):.3f}"
        rows.append([f"`{model}`", label, f"{own['episodes']:,}", rate, learnt, *against])
    header = ["model", "setting", "episodes", "completion", "over untrained", "over default"]
    return _table([*header, *(f"p, {name}" for name in NAMES)], rows)


def costs(results: Results) -> str:
    rows = [
        [
            *(Path(cell.scenario).name, cell.demand, f"`{cell.model}`", _training(result), result["jax"]),
            *(f"{result[key]:,.0f}" for key in ("cpu_seconds", "test_cpu_seconds", "peak_megabytes")),
        ]
        for cell, result in results.items()
        if result["episodes"] and not cell.variant and not cell.seed
    ]
    return _table(
        ["scenario", "demand", "model", "episodes", "JAX", "training, CPU s", "test, CPU s", "peak MB"], rows
    )


_MEANS = ("means", "episodes (seeds)", "tardiness, min a lot", "conversions", "idle, hours", "completion")


def _label(model: str, result: Result | None) -> str:
    if model == BEST_RULE:
        return f"best rule (`{result['rule']}`)" if result else "best rule"
    return _LABELS.get(model, f"`{model}`")


def _training(result: Result) -> str:
    count = f" ({result['seeds']})" if "seeds" in result else ""
    return f"{result['episodes']:,}{count}"


def _points(own: Result, rival: Result | None) -> str:
    """The paired difference in completion, with its 95% interval."""
    if rival is None:
        return MISSING
    mean, half = mean_interval(100 * np.subtract(*paired(own, rival, "completion_rate")))
    return f"{mean:+.1f} ± {half:.1f}"


def _means(model: str, result: Result | None) -> list[str]:
    if result is None:
        return [_label(model, result), MISSING, "", "", "", ""]
    test = {name: np.array(column, float) for name, column in result["test"].items()}
    wholes = test["tardiness"] / np.maximum(test["lots"], 1), test["conversions"], test["idle"] / 60
    return [
        _label(model, result),
        _training(result) if result["episodes"] or result["seeds"] > 1 else "",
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
    lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join(lines) if len(lines) > 2 else "Not run."

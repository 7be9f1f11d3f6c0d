"""The report of an evaluation, and of a training run."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from jaxfab.model.calendar import DAY
from jaxfab.report.comparison import COMPLETION, TARDINESS, Comparison, Spread
from jaxfab.report.page import write_page

# Sort the columns of runs' metrics into charts, whose axes are wide enough for noise to look like noise.

Curve = Sequence[Mapping[str, float]]
_AXES = ("episodes", "seconds")
_VALIDATION = "validation_"
_MAIN = {figure.key: figure for figure in (COMPLETION, TARDINESS)}
_TITLES = {  # in the order of their charts
    "kl": "KL divergence of an update",
    "clipped_share": "Share of samples clipped",
    "explained_variance": "Variance that the critic explains",
    "entropy": "Entropy",
    "reward": "Reward",
    "merit": "Score: the objective, 1 at best",
    "tardiness": "Tardiness of all lots, min",
    "dispatches_per_second": "Dispatches a second",
    "dispatches": "Dispatches in a round",
}
_LEAST_POINTS = 20  # that the axis of lots on time spans
_WIDE = 10  # the ratio of tardiness beyond which its axis is logarithmic


class Line(TypedDict):
    run: int
    validation: bool
    episodes: list[float]
    seconds: list[float]
    values: list[float]


def curve_panels(
    curves: Sequence[Curve], levels: Mapping[str, Mapping[str, float]]
) -> list[dict[str, object]]:
    """One panel for each measure, the main ones first. A measure's validation shares its panel.

    `levels` is rival -> figure -> value, for the main panels' horizontal lines.
    """
    panels: dict[str, list[Line]] = {measure: [] for measure in (*_MAIN, *_TITLES)}
    for run, rows in enumerate(curves):
        for column in dict.fromkeys(column for row in rows for column in row if column not in _AXES):
            measure = column.removeprefix(_VALIDATION)
            scale = _MAIN[measure].scale if measure in _MAIN else 1
            points = [r for r in rows if all(math.isfinite(r.get(c, math.nan)) for c in (column, *_AXES))]
            if points:
                line = Line(
                    run=run,
                    validation=measure != column,
                    episodes=[float(row["episodes"]) for row in points],
                    seconds=[float(row["seconds"]) for row in points],
                    values=[float(row[column]) * scale for row in points],
                )
                panels.setdefault(measure, []).append(line)
    return [_panel(measure, lines, levels) for measure, lines in panels.items() if lines]


def _panel(measure: str, lines: list[Line], levels: Mapping[str, Mapping[str, float]]) -> dict[str, object]:
    figure = _MAIN.get(measure)
    rivals = [
        (name, figure.scale * float(row[measure]))
        for name, row in levels.items()
        if figure and math.isfinite(row.get(measure, math.nan))
    ]
    values = [value for line in lines for value in line["values"]] + [value for _, value in rivals]
    title = _TITLES.get(measure) or measure.replace("_", " ").capitalize()
    return {
        "title": f"{figure.label}, {figure.unit}" if figure else title,
        "main": figure is not None,
        "lines": lines,
        "levels": rivals,
        "axis": _axis(measure, min(values), max(values)),
    }


def _axis(measure: str, low: float, high: float) -> dict[str, object]:
    """As plotly.js takes it. Left to itself, it would stretch the smallest wobble over the whole chart."""
    if measure == COMPLETION.key:
        span = min(max(high - low + 6, _LEAST_POINTS), 100)
        bottom = min(max((low + high - span) / 2, 0), 100 - span)
        return {"range": [bottom - 1, bottom + span + 1]}
    if measure == TARDINESS.key and low >= 1 and high > _WIDE * low:
        return {"type": "log", "dtick": "D2", "tickformat": ",.0f"}
    if measure == "explained_variance":  # a new critic's can be far below -1, which would hide all the rest
        return {"range": [max(min(low, 0), -1) - 0.05, 1.05]}
    bottom, top = min(low, 0), max(high, 1 if measure == "merit" else 0)
    return {"range": [1.1 * bottom, 1.1 * top if top > bottom else 1]}


Tables = Mapping[str, Mapping[str, Mapping[str, float]]]


class Flow(Protocol):
    """What an `Evaluation` tells of how lots flow, by policy."""

    @property
    def classes(self) -> Tables: ...
    @property
    def stations(self) -> Tables: ...
    @property
    def wip(self) -> Mapping[str, np.ndarray]: ...
    @property
    def horizon(self) -> int: ...
    @property
    def warm_up(self) -> int: ...


def _flow_charts(flow: Flow) -> dict[str, object]:
    """Times are days. The stations are the first policy's, the fullest first."""
    policies = list(flow.wip)
    stations = sorted(flow.stations[policies[0]].items(), key=lambda item: -sum(item[1].values()))
    classes, points = list(flow.classes[policies[0]]), len(flow.wip[policies[0]])
    times = [[flow.classes[policy][name]["cycle_time"] / DAY for name in classes] for policy in policies]
    return {
        "policies": policies,
        "days": [flow.horizon / DAY * (point + 1) / points for point in range(points)],
        "warm_up": flow.warm_up / DAY,
        "wip": [flow.wip[policy].round(2).tolist() for policy in policies],
        "classes": classes,
        "cycle_times": [[x if math.isfinite(x) else None for x in row] for row in times],
        "stations": [name for name, _ in stations],
        "uses": [[use, [round(100 * own[use], 2) for _, own in stations]] for use in stations[0][1]],
    }


def write_evaluation_report(
    path: str | Path,
    title: str,
    episodes: Mapping[str, Mapping[str, ArrayLike]],
    *,
    curve: Curve | Mapping[str, Curve] | None = None,
    objective: str = "late-lots",
    baseline: str | None = None,
    seeds: Mapping[str, Mapping[str, ArrayLike]] | None = None,
    levels: Mapping[str, Mapping[str, float]] | None = None,
    facts: Mapping[str, str] | None = None,
    flow: Flow | None = None,
) -> None:
    """Write means, the paired comparison, histograms and any learning curves as one HTML file.

    Args:
        path: the file to write.
        title: the page's heading.
        episodes: policy -> figure -> one value for each episode, the same episodes for every policy. The
            first policy is compared with each of the others.
        curve: for a run, the rows of its `metrics.csv`. For several, those of each by its name.
        objective: the figure to compare first: "late-lots", "tardiness", "makespan" or "cycle-time".
        baseline: for a run, the name of the policy to improve on.
        seeds: like `episodes`, for the runs whose mean is the first policy.
        levels: name -> figure -> value, for lines across the curves. By default the other policies' means.
        facts: how the run was made, as labels and texts.
        flow: the `Evaluation`, to plot its work in process, cycle times by class and stations' load.
    """
    comparison = Comparison(episodes, objective)
    rates = [100 * figures[COMPLETION.key] for figures in comparison.results.values()]
    spread = Spread(seeds, objective) if seeds else None
    tested = levels is None
    if levels is None:
        levels = {rival: comparison.levels(rival) for rival in comparison.policies[1:]}
    curves = list(curve.values()) if isinstance(curve, Mapping) else [curve or ()]
    write_page(
        path,
        "evaluation.html",
        title=title,
        comparison=comparison,
        conclusion=baseline and comparison.conclusion(baseline),
        spread=spread,
        facts=facts,
        tested=tested and bool(levels),
        trained=curve is not None,
        data={
            "policies": comparison.policies,
            "completion": [values.round(3).tolist() for values in rates],
            "curves": curve_panels(curves, levels),
            "flow": _flow_charts(flow) if flow and flow.wip else None,
            "runs": list(curve) if isinstance(curve, Mapping) else [],
        },
    )

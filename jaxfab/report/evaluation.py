"""The report of an evaluation, and of a training run."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxfab.common.confidence import mean_interval
from jaxfab.common.errors import InputError
from jaxfab.report.curves import curve_panels
from jaxfab.report.figures import COMPLETION, FIGURES, TARDINESS, Figure, with_tardiness_per_lot
from jaxfab.report.page import write_page


def write_evaluation_report(
    path: str | Path,
    title: str,
    episodes: Mapping[str, Mapping[str, ArrayLike]],
    *,
    curve: Sequence[Mapping[str, float]] | None = None,
) -> None:
    """Write means, the paired comparison, histograms and any learning curves as one HTML file.

    `episodes` is policy -> figure -> one value for each episode, the same episodes for every policy.
    The first policy is compared with each of the others. `curve` holds the rows of a run's `metrics.csv`.
    """
    results = {
        policy: with_tardiness_per_lot({key: np.asarray(row, np.float64) for key, row in figures.items()})
        for policy, figures in episodes.items()
    }
    counts = {len(values) for figures in results.values() for values in figures.values()}
    if len(counts) > 1 or 0 in counts:
        raise InputError("a paired comparison needs the same episodes, at least one, for every policy")
    policies = list(results)
    write_page(
        path,
        "evaluation.html",
        title=title,
        count=max(counts, default=0),
        lots=float(results[policies[0]]["lots"].mean()) if policies else 0,
        figures=FIGURES,
        means={
            policy: [_with_interval(figure, *mean_interval(values[figure.key])) for figure in FIGURES]
            for policy, values in results.items()
        },
        comparisons=[
            (figure, [_compare(figure, results[policies[0]], results[rival]) for rival in policies[1:]])
            for figure in (COMPLETION, TARDINESS)
        ],
        trained=curve is not None,
        data={
            "policies": policies,
            "completion": [(100 * values[COMPLETION.key]).round(3).tolist() for values in results.values()],
            "curves": curve_panels(curve or ()),
        },
    )


def _with_interval(figure: Figure, mean: float, half_width: float, *, signed: bool = False) -> str:
    decimals = 1 if abs(mean) < 100 else 0
    text = figure.text(mean, signed=signed, decimals=decimals)
    return text if math.isnan(half_width) else f"{text} ± {figure.text(half_width, decimals=decimals)}"


def _compare(
    figure: Figure, subject: Mapping[str, np.ndarray], rival: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    differences = subject[figure.key] - rival[figure.key]
    mean, half_width = mean_interval(differences)
    if math.isnan(half_width):
        verdict = "too few episodes"
    elif abs(mean) > half_width or not differences.any():
        verdict = figure.verdict(mean)
    else:
        verdict = "no clear difference"
    gains = np.sign(differences * figure.better)
    return {
        "difference": _with_interval(figure, mean, half_width, signed=True),
        "verdict": verdict,
        "record": [int((gains == sign).sum()) for sign in (1, 0, -1)],
    }

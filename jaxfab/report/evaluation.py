"""The report of an evaluation, and of a training run."""

from collections.abc import Mapping
from pathlib import Path

from numpy.typing import ArrayLike

from jaxfab.report.comparison import Comparison
from jaxfab.report.curves import Curve, curve_panels
from jaxfab.report.figures import COMPLETION
from jaxfab.report.page import write_page
from jaxfab.report.spread import Spread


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
) -> None:
    """Write means, the paired comparison, histograms and any learning curves as one HTML file.

    Args:
        path: the file to write.
        title: the page's heading.
        episodes: policy -> figure -> one value for each episode, the same episodes for every policy. The
            first policy is compared with each of the others.
        curve: for a run, the rows of its `metrics.csv`. For several, those of each by its name.
        objective: names the figure that is compared first: "late-lots", "tardiness" or "makespan".
        baseline: for a run, the name of the policy to improve on.
        seeds: like `episodes`, for the runs whose mean is the first policy.
        levels: name -> figure -> value, for lines across the curves. By default the other policies' means.
        facts: how the run was made, as labels and texts.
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
            "runs": list(curve) if isinstance(curve, Mapping) else [],
        },
    )

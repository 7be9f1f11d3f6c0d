"""The report of an evaluation, and of a training run."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from jaxfab.report.comparison import Comparison
from jaxfab.report.curves import curve_panels
from jaxfab.report.figures import COMPLETION
from jaxfab.report.page import write_page


def write_evaluation_report(
    path: str | Path,
    title: str,
    episodes: Mapping[str, Mapping[str, ArrayLike]],
    *,
    curve: Sequence[Mapping[str, float]] | None = None,
    objective: str = "late-lots",
    baseline: str | None = None,
) -> None:
    """Write means, the paired comparison, histograms and any learning curves as one HTML file.

    Args:
        path: the file to write.
        title: the page's heading.
        episodes: policy -> figure -> one value for each episode, the same episodes for every policy. The
            first policy is compared with each of the others.
        curve: for a run, the rows of its `metrics.csv`.
        objective: names the figure that is compared first: "late-lots", "tardiness" or "makespan".
        baseline: for a run, the name of the policy to improve on.
    """
    comparison = Comparison(episodes, objective)
    rates = [100 * figures[COMPLETION.key] for figures in comparison.results.values()]
    write_page(
        path,
        "evaluation.html",
        title=title,
        comparison=comparison,
        conclusion=baseline and comparison.conclusion(baseline),
        trained=curve is not None,
        data={
            "policies": comparison.policies,
            "completion": [values.round(3).tolist() for values in rates],
            "curves": curve_panels(curve or ()),
        },
    )

"""The paper's figures 3 to 5: training curves and histograms of the completion rate."""

import io
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxfab.common.atomic import write_atomic
from jaxfab.policies.paper_models import PLUS
from suites.paper.cells import ABLATED, COMPARED, DEMANDS, FALLBACK, FAST, Cell, Result
from suites.paper.tables import Results

COLOURS = {model: f"C{i}" for i, model in enumerate((*COMPARED, PLUS, FALLBACK, FAST, *ABLATED))}
SMOOTHING = 16  # rounds


def curves(results: Results, scenarios: Sequence[str]) -> Figure:
    figure = _blank(scenarios)
    for axes, model, result in _panels(figure, results, scenarios, (*COMPARED, *ABLATED)):
        rewards = result["team_reward"]
        window = min(SMOOTHING, len(rewards))
        episodes = np.arange(window, len(rewards) + 1) * result["episodes"] / len(rewards)
        smooth = np.convolve(rewards, np.ones(window) / window, "valid")
        axes.plot(episodes, smooth, color=COLOURS[model], label=model)
        axes.set(xlabel="episodes", ylabel="team reward")
    return figure


def histograms(results: Results, scenarios: Sequence[str]) -> Figure:
    figure, bins = _blank(scenarios), np.linspace(0, 1, 41).tolist()
    for axes, model, result in _panels(figure, results, scenarios, (*COMPARED, PLUS, FALLBACK, FAST)):
        rates = result["test"]["completion_rate"]
        axes.hist(rates, bins, histtype="step", linewidth=1.5, color=COLOURS[model], label=model)
        axes.set(xlabel="completion rate", ylabel="episodes")
    return figure


def _blank(scenarios: Sequence[str]) -> Figure:
    return Figure((11, 0.4 + 2.8 * len(scenarios)), layout="constrained")


def _panels(
    figure: Figure, results: Results, scenarios: Sequence[str], models: Sequence[str]
) -> Iterator[tuple[Axes, str, Result]]:
    """One for each scenario and demand, with each model that has a result there."""
    grid = figure.subplots(len(scenarios), len(DEMANDS), squeeze=False)
    for axes, (scenario, demand) in zip(grid.flat, product(scenarios, DEMANDS), strict=True):
        axes.set(title=f"{Path(scenario).name}, {demand} demand")
        for model in models:
            if result := results.get(Cell(scenario, demand, model)):
                yield axes, model, result


def save(figure: Figure, path: Path) -> None:
    lines = {
        label: line
        for axes in figure.axes
        for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if lines:
        figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines), frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90, metadata={"Software": None})
    write_atomic(path, image.getvalue())

"""The paper's figures 3 to 5: training curves and histograms of the completion rate."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from jaxfab.common.atomic import write_atomic
from suites.paper.cells import ABLATED, BEST_RULE, COMPARED, DEMANDS, FAST
from suites.paper.tables import Results, find

COLOURS = {model: f"C{i}" for i, model in enumerate((*COMPARED, *ABLATED, BEST_RULE, FAST))}
SMOOTHING = 8  # rounds


def curves(results: Results, scenario: str) -> Figure:
    figure = Figure((11, 3.4), layout="constrained")
    for axes, demand in zip(figure.subplots(1, len(DEMANDS)), DEMANDS, strict=True):
        axes.set(title=f"{Path(scenario).name}, {demand} demand", xlabel="episodes", ylabel="team reward")
        for model in (*COMPARED, *ABLATED):
            if result := find(results, scenario, demand, model):
                rewards = result["team_reward"]
                window = min(SMOOTHING, len(rewards))
                episodes = np.arange(window, len(rewards) + 1) * result["episodes"] / len(rewards)
                smooth = np.convolve(rewards, np.ones(window) / window, "valid")
                axes.plot(episodes, smooth, color=COLOURS[model], label=model)
    return figure


def histograms(results: Results, scenarios: Sequence[str]) -> Figure:
    figure = Figure((11, 0.4 + 2.8 * len(scenarios)), layout="constrained")
    for row, scenario in zip(
        figure.subplots(len(scenarios), len(DEMANDS), squeeze=False), scenarios, strict=True
    ):
        for axes, demand in zip(row, DEMANDS, strict=True):
            axes.set(
                title=f"{Path(scenario).name}, {demand} demand", xlabel="completion rate", ylabel="episodes"
            )
            for model in (*COMPARED, BEST_RULE, FAST):
                if result := find(results, scenario, demand, model):
                    rates, bins = result["test"]["completion_rate"], np.linspace(0, 1, 41).tolist()
                    axes.hist(rates, bins, histtype="step", linewidth=1.5, color=COLOURS[model], label=model)
    return figure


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

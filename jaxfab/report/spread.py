"""How far runs that differ only in their seeds lie apart."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxfab.report.comparison import Comparison, rounded_for


class Spread:
    def __init__(self, episodes: Mapping[str, Mapping[str, ArrayLike]], objective: str = "late-lots") -> None:
        """`episodes` is seed's name -> figure -> one value for each episode."""
        comparison = Comparison(episodes, objective)
        self.figures, self.seeds = comparison.judged, comparison.policies
        self._means = {seed: comparison.levels(seed) for seed in self.seeds}
        columns = {key: [row[key] for row in self._means.values()] for key in self._means[self.seeds[0]]}
        self.mean = {key: float(np.mean(values)) for key, values in columns.items()}
        self.deviation = {
            key: float(np.std(values, ddof=1)) if len(values) > 1 else math.nan
            for key, values in columns.items()
        }
        main = self.figures[0]
        self.worst_seed = min(self.seeds, key=lambda seed: main.better * self._means[seed][main.key])
        self.worst = self._means[self.worst_seed]

    @property
    def summary(self) -> dict[str, dict[str, float]]:
        """By what a table calls them. The worst seed is that in the objective's own figure."""
        deviation = {"standard deviation": self.deviation}
        return {"mean": self.mean, **deviation, f"worst ({self.worst_seed})": self.worst}

    def rows(self) -> list[list[str]]:
        """Each seed and the summary, with a cell for each of `figures`."""
        figures = [rounded_for(figure, self.mean[figure.key]) for figure in self.figures]
        return [
            [name, *(figure.text(row[figure.key]) for figure in figures)]
            for name, row in (self._means | self.summary).items()
        ]

    def conclusion(self) -> str:
        if len(self.seeds) == 1:
            return "One seed shows no spread."
        main = self.figures[0]
        mean, deviation, worst = (
            rounded_for(main, self.mean[main.key]).text(row[main.key]) for row in self.summary.values()
        )
        unit = main.unit if main.unit in ("%", "") else f" {main.unit}"
        apart = f"{deviation} {main.difference_unit}".rstrip()
        return (
            f"These are means of {len(self.seeds)} seeds. {main.label}: mean {mean}{unit}, "
            f"standard deviation {apart}, worst seed {worst}{unit}."
        )

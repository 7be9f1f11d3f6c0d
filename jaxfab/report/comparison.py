"""Figures and comparisons of policies in words, for a page or a terminal."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxfab.common.atomic import write_atomic
from jaxfab.common.confidence import mean_interval
from jaxfab.common.errors import InputError
from jaxfab.files.output import csv_text, marked

# How each figure is named, written and judged in a report.


@dataclass(frozen=True)
class Figure:
    key: str
    label: str
    unit: str = ""
    decimals: int = 0
    better: int = -1  # 1: more is better; -1: less is better; 0: neither
    scale: float = 1.0

    def text(self, value: float, *, signed: bool = False, decimals: int = 0) -> str:
        """`value` in the figure's unit, with at least `decimals` places."""
        if not math.isfinite(value):
            return "n/a"
        sign = "+" if signed else ""
        return f"{value * self.scale:{sign}z,.{max(decimals, self.decimals)}f}"

    def verdict(self, difference: float) -> str:
        """What a difference means for the side that has it. Empty when neither way is better."""
        if not self.better:
            return ""
        return "same" if difference == 0 else "better" if difference * self.better > 0 else "worse"

    @property
    def difference_unit(self) -> str:
        return "points" if self.unit == "%" else self.unit


COMPLETION = Figure("completion_rate", "Lots on time", "%", decimals=1, better=1, scale=100)
TARDINESS = Figure("tardiness_per_lot", "Tardiness per lot", "min", decimals=1)
FIGURES = (
    COMPLETION,
    TARDINESS,
    Figure("makespan", "Makespan", "min"),
    Figure("conversions", "Conversions"),
    Figure("idle", "Idle machine time", "min", better=0),  # doing the same work sooner also leaves more
)


def with_tardiness_per_lot(figures: Mapping[str, Any]) -> dict[str, Any]:
    """The figures of one schedule, or of many episodes, and the one that is derived from them."""
    return {**figures, TARDINESS.key: figures["tardiness"] / np.maximum(figures["lots"], 1)}


# Compare policies that played the same episodes, in words and rounded figures for a page or a terminal.


_WEIGHTED_LATE = Figure("weighted_late", "Weighted late lots", decimals=1)
_WEIGHTED_TARDINESS = Figure("weighted_tardiness_per_lot", "Weighted tardiness per lot", "min", decimals=1)
_MAKESPAN = next(figure for figure in FIGURES if figure.key == "makespan")
_CYCLE_TIME = Figure("cycle_time", "Cycle time", "min")
_WIP, _OVERRUNS = Figure("wip", "Work in process", "lots", decimals=1), Figure("overruns", "Overruns")
_FLOW = _CYCLE_TIME, Figure("throughput", "Throughput", "lots a day", better=1), _WIP
_UNKNOWN = "too few episodes"
_STANDINGS = {
    "better": "ahead of",
    "same": "level with",
    "no clear difference": "not clearly apart from",
    "worse": "behind",
}


class Difference(NamedTuple):
    """Of the first policy from a rival, in one figure."""

    text: str  # the mean and its interval
    verdict: str  # better, worse, same, no clear difference or too few episodes
    record: list[int]  # episodes won, tied and lost


class Comparison:
    def __init__(self, episodes: Mapping[str, Mapping[str, ArrayLike]], objective: str = "late-lots") -> None:
        """`episodes` is policy -> figure -> one value for each episode. The first policy is the subject."""
        self.results = {policy: _per_lot(figures) for policy, figures in episodes.items()}
        counts = {len(values) for figures in self.results.values() for values in figures.values()}
        if len(counts) > 1 or 0 in counts:
            raise InputError("a paired comparison needs the same episodes, at least one, for every policy")
        self.count, self.policies = max(counts, default=0), list(self.results)
        self.lots = float(self.results[self.policies[0]]["lots"].mean()) if self.policies else 0.0
        self.weighted = bool(self.results) and any(map(_importance_shows, self.results.values()))
        late, tardiness = (_WEIGHTED_LATE, _WEIGHTED_TARDINESS) if self.weighted else (COMPLETION, TARDINESS)
        self.figures = (late, tardiness, *FIGURES) if self.weighted else FIGURES
        limited = any(np.any(figures.get(_OVERRUNS.key, 0)) for figures in self.results.values())
        flows = all(_WIP.key in figures for figures in self.results.values())
        self.flow = (*_FLOW, *[_OVERRUNS] * limited) if flows else ()
        first = {"makespan": [_MAKESPAN], "cycle-time": [_CYCLE_TIME, _WIP] * flows}.get(objective, [])
        dated = (tardiness, late) if objective == "tardiness" else (late, tardiness)
        # The figures that get a verdict, in the order in which they decide.
        self.judged = (*[_OVERRUNS] * limited, *first, *dated)

    def means(self, policy: str, figures: Sequence[Figure] | None = None) -> list[str]:
        """For each of `figures`, by default its own, with the half width of its 95% interval."""
        return [
            _with_interval(figure, self.results[policy][figure.key]) for figure in figures or self.figures
        ]

    def levels(self, policy: str) -> dict[str, float]:
        """The mean of every figure, unrounded."""
        return {key: float(values.mean()) for key, values in self.results[policy].items()}

    def difference(self, rival: str, figure: Figure) -> Difference:
        differences = self.results[self.policies[0]][figure.key] - self.results[rival][figure.key]
        mean, half_width = mean_interval(differences)
        if math.isnan(half_width) or math.isnan(mean):
            verdict = _UNKNOWN
        elif abs(mean) > half_width or not differences.any():
            verdict = figure.verdict(mean)
        else:
            verdict = "no clear difference"
        gains = np.sign(differences * figure.better)
        record = [int((gains == sign).sum()) for sign in (1, 0, -1)]
        return Difference(_with_interval(figure, differences, signed=True), verdict, record)

    def conclusion(self, baseline: str) -> list[str]:
        """Sentences on what training, which made the first policy, gained over `baseline` and the rest."""
        found = [self.difference(baseline, figure) for figure in self.judged]
        first, *rest = (difference.verdict for difference in found)
        main = self.judged[0].label.lower()
        if first == _UNKNOWN:
            return ["One episode cannot tell whether training gained anything."]
        if first in ("better", "worse"):
            opening = f"Training {'gained over' if first == 'better' else 'did worse than'} the {baseline}"
        else:
            part = f" in {main}" if "better" in rest else ""
            opening = f"Training gained nothing{part} over the {baseline}"
        details = [
            f"{figure.label.lower()} {difference.text} {figure.difference_unit}".rstrip()
            + f" ({difference.verdict})"
            for figure, difference in zip(self.judged, found, strict=True)
        ]
        rivals = [rival for rival in self.policies[1:] if rival != baseline]
        # In the other figures only a loss is news: it is what a lead in the first may have cost.
        standings = self._standing(rivals, self.judged[0], list(_STANDINGS))
        standings += [
            line for figure in self.judged[1:] for line in self._standing(rivals, figure, ["worse"])
        ]
        return [f"{opening}: {', '.join(details)}.", *standings]

    def _standing(self, rivals: Sequence[str], figure: Figure, verdicts: Sequence[str]) -> list[str]:
        groups: dict[str, list[str]] = {verdict: [] for verdict in verdicts}
        for rival in rivals:
            text, verdict, _ = self.difference(rival, figure)
            if verdict in groups:
                groups[verdict].append(f"{rival}, {text} {figure.difference_unit}".rstrip())
        return [
            f"In {figure.label.lower()} it is {_STANDINGS[verdict]}: {'; '.join(group)}."
            for verdict, group in groups.items()
            if group
        ]


def _per_lot(figures: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    values = with_tardiness_per_lot({key: np.asarray(row, np.float64) for key, row in figures.items()})
    if "weighted_tardiness" in values:
        values[_WEIGHTED_TARDINESS.key] = values["weighted_tardiness"] / np.maximum(values["lots"], 1)
    return values | known_cycle_times(values)


def known_cycle_times(figures: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """That figure alone, if it is there. It is not known, and least of all short, where no lot finished."""
    if "cycle_time" not in figures:
        return {}
    return {"cycle_time": np.where(figures.get("throughput", 1) > 0, figures["cycle_time"], math.nan)}


def _importance_shows(figures: Mapping[str, np.ndarray]) -> bool:
    """Whether the weighted figures differ from the plain ones by more than their rounding."""
    late = figures["lots"] * (1 - figures[COMPLETION.key])
    plain = {"weighted_late": late, "weighted_tardiness": figures["tardiness"]}
    return plain.keys() <= figures.keys() and not all(
        np.allclose(figures[key], values, rtol=1e-4, atol=0.1) for key, values in plain.items()
    )


def rounded_for(figure: Figure, value: float) -> Figure:
    """With as many decimals as a value of this size needs."""
    return replace(figure, decimals=1 if abs(value) < 100 else 0)


def _with_interval(figure: Figure, values: np.ndarray, *, signed: bool = False) -> str:
    mean, half_width = mean_interval(values)
    figure = rounded_for(figure, mean)
    text = figure.text(mean, signed=signed)
    return text if math.isnan(half_width) else f"{text} ± {figure.text(half_width)}"


# How far runs that differ only in their seeds lie apart.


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


# A comparison of policies as a CSV file, with its figures unrounded.

_PARTS = ("", "_interval", "_difference", "_difference_interval")


def write_comparison_table(path: Path, comparison: Comparison, spread: Spread | None = None) -> None:
    """A row for each policy. A difference is that policy minus the first, as in the JSON."""
    first = comparison.results[comparison.policies[0]]
    rows: dict[str, dict[str, float]] = {}
    for policy, figures in comparison.results.items():
        row = rows[policy] = {}
        for key, values in figures.items():
            gap = () if figures is first else mean_interval(values - first[key])
            row |= zip((key + part for part in _PARTS), (*mean_interval(values), *gap), strict=False)
    rows |= spread.summary if spread else {}
    columns = [key + part for part in _PARTS for key in first]
    cells = [
        [name, comparison.count, *(row[c] if math.isfinite(row.get(c, math.nan)) else None for c in columns)]
        for name, row in rows.items()
    ]
    # A policy is named by a path, which may hold bytes that are not text.
    write_atomic(path, marked(csv_text([["policy", "episodes", *columns], *cells])).encode(errors="replace"))

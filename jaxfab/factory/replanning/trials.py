"""What more capacity would gain."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from jaxfab.factory.checking.checker import rank
from jaxfab.factory.checking.verdict import Bounds
from jaxfab.factory.model import Factory

Figures = Mapping[str, float]  # the checker's


class Trial(NamedTuple):
    change: str  # such as "one more machine like Grinder"
    figures: Figures  # of the best plan found with the change
    lots_saved: int  # late lots fewer than the baseline's
    tardiness_saved: float  # minutes, by importance
    makespan_saved: int
    real: bool  # whether the gain is more than the search's noise


class WhatIf(NamedTuple):
    baseline: Figures  # of the best plan found for the unchanged factory
    trials: Sequence[Trial]  # the most helpful first
    # The noise: how far `repeats` searches of the unchanged factory lay apart.
    repeats: int
    noise_lots: int
    noise_tardiness: float
    noise_makespan: int


def compare(
    factory: Factory, unchanged: Sequence[Figures], changed: Mapping[str, Figures], bounds: Bounds
) -> WhatIf:
    """Set each change against the best search of the `unchanged` factory, whose `bounds` no plan beats."""

    def measures(figures: Figures) -> tuple[float, float, float]:
        late = round(figures["lots"] * (1 - figures["completion_rate"]))
        return late, figures["weighted_tardiness"], figures["makespan"]

    baseline = min(unchanged, key=partial(rank, factory))
    noises = [max(values) - min(values) for values in zip(*map(measures, unchanged), strict=True)]
    least = bounds.late_lots, bounds.weighted_tardiness, bounds.makespan
    trials = []
    for change, figures in changed.items():
        values = measures(figures)
        gains = [round(before - after, 9) for before, after in zip(measures(baseline), values, strict=True)]
        first = next((place for place, gain in enumerate(gains) if gain), 0)
        trials.append(
            Trial(
                change=change,
                figures=figures,
                lots_saved=int(gains[0]),
                tardiness_saved=gains[1],
                makespan_saved=int(gains[2]),
                real=gains[first] > noises[first] or values[first] < least[first],
            )
        )
    return WhatIf(
        baseline=baseline,
        trials=sorted(trials, key=lambda trial: (-trial.lots_saved, rank(factory, trial.figures))),
        repeats=len(unchanged),
        noise_lots=int(noises[0]),
        noise_tardiness=round(noises[1], 9),
        noise_makespan=int(noises[2]),
    )

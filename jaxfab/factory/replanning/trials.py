"""What more capacity would gain."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import starmap
from typing import NamedTuple

from jaxfab.factory.checking.checker import late_lots, rank, ranking
from jaxfab.factory.checking.verdict import Bounds
from jaxfab.factory.model import Factory

Figures = Mapping[str, float]  # the checker's


class Trial(NamedTuple):
    change: str  # such as "one more machine like Grinder"
    figures: Figures  # of the best plan found with the change
    lots_saved: int  # late lots fewer than the baseline's
    tardiness_saved: float  # minutes, by importance
    makespan_saved: int
    better: bool  # than the baseline, by the factory's objective
    real: bool  # whether it is so by more than the search's noise


class WhatIf(NamedTuple):
    baseline: Figures  # of the best plan found for the unchanged factory
    trials: Sequence[Trial]  # the best by the objective first
    # The noise: how far `repeats` searches of the unchanged factory lay apart.
    repeats: int
    noise_lots: int
    noise_tardiness: float
    noise_makespan: int


def compare(
    factory: Factory, unchanged: Sequence[Figures], changed: Mapping[str, Figures], bounds: Bounds
) -> WhatIf:
    """Set each change against the best search of the `unchanged` factory, whose `bounds` no plan beats."""
    baseline = min(unchanged, key=partial(rank, factory))

    def noise(name: str) -> float:
        values = [figures[name] for figures in unchanged]
        return round(max(values) - min(values), 9)

    def trial(change: str, figures: Figures) -> Trial:
        # Conversions come last, and a planner buys no machine to save one.
        gains = {name: round(baseline[name] - figures[name], 9) for name in ranking(factory)[:-1]}
        decides = next((name for name, gain in gains.items() if gain), "makespan")
        return Trial(
            change=change,
            figures=figures,
            lots_saved=late_lots(baseline) - late_lots(figures),
            tardiness_saved=gains["weighted_tardiness"],
            makespan_saved=int(gains["makespan"]),
            better=gains[decides] > 0,
            real=gains[decides] > noise(decides) or figures[decides] < getattr(bounds, decides),
        )

    late = list(map(late_lots, unchanged))
    return WhatIf(
        baseline=baseline,
        trials=sorted(starmap(trial, changed.items()), key=lambda trial: rank(factory, trial.figures)),
        repeats=len(unchanged),
        noise_lots=max(late) - min(late),
        noise_tardiness=noise("weighted_tardiness"),
        noise_makespan=int(noise("makespan")),
    )

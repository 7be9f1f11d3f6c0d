"""A schedule's headline figures, beside EDD's and the bounds."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxfab.factory.checking.verdict import Bounds
from jaxfab.factory.checking.wording import duration, hours, moment
from jaxfab.factory.model import Factory
from jaxfab.report.figures import COMPLETION, FIGURES, Figure, with_tardiness_per_lot

_WEIGHTED = (
    Figure("weighted_late", "Late lots by importance", decimals=1),
    Figure("weighted_tardiness", "Tardiness by importance", "min"),
)


class Card(NamedTuple):
    label: str
    value: str
    edd: str  # empty where there is none, like the next two
    verdict: str  # better, worse or same, beside EDD
    bound: str


def cards(
    factory: Factory,
    figures: Mapping[str, float],
    edd_figures: Mapping[str, float] | None,
    bounds: Bounds | None,
    *,
    weighted: bool,
) -> list[Card]:
    own = with_tardiness_per_lot(figures)
    edd = with_tardiness_per_lot(edd_figures) if edd_figures else {}
    best = {}
    if bounds and (lots := figures["lots"]):
        best = bounds._asdict() | {COMPLETION.key: 1 - bounds.late_lots / lots}
        if not weighted:
            best["tardiness_per_lot"] = bounds.weighted_tardiness / lots

    def text(figure: Figure, values: Mapping[str, float]) -> str:
        return _text(factory, figure, values[figure.key]) if figure.key in values else ""

    return [
        Card(
            label="Last lot finished" if factory.start and figure.key == "makespan" else figure.label,
            value=text(figure, own),
            edd=text(figure, edd),
            verdict=figure.verdict(own[figure.key] - edd[figure.key]) if figure.key in edd else "",
            bound=text(figure, best),
        )
        for figure in (*(_WEIGHTED if weighted else ()), *FIGURES)
    ]


def _text(factory: Factory, figure: Figure, value: float) -> str:
    if factory.start and figure.key == "makespan":
        return moment(factory, int(value))
    if factory.start and figure.key == "idle":
        return hours(value)
    if factory.start and figure.unit == "min" and not 0.05 <= value < 1:
        return duration(value)
    return f"{figure.text(value)} {figure.unit}".rstrip()

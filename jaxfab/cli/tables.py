"""Figures and comparisons, as text or for JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from jaxfab.check.wording import duration, hours, moment
from jaxfab.model import Factory
from jaxfab.model.calendar import DAY
from jaxfab.report.comparison import Comparison, Figure, Spread, known_cycle_times

if TYPE_CHECKING:
    from jaxfab.planning.evaluation import Evaluation

# Figures as text.


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def figures_table(figures: Mapping[str, float], factory: Factory) -> str:
    return aligned([(name, figure_text(name, value, factory)) for name, value in figures.items()])


def figure_text(name: str, value: float, factory: Factory) -> str:
    """If the factory has a start, a schedule's minutes are written as dates, days and hours."""
    if factory.start and name == "makespan":
        return moment(factory, int(value))
    if factory.start and name in (
        "tardiness",
        "weighted_tardiness",
        "cycle_time",
        "earliness",
        "buffer_used",
    ):
        return duration(value)
    if factory.start and name == "idle":
        return hours(value)
    return f"{value:,}" if isinstance(value, int) else f"{value:,.3f}"


# A comparison of policies as text, or for JSON.


def comparison_tables(comparison: Comparison, *, flow: bool = False) -> str:
    """Each policy's means, then the first one's paired differences from the others.

    With `flow`, the same follows for the figures that tell how lots flow.
    """
    subject, *rivals = comparison.policies
    parts: list[str] = []
    groups: list[tuple[Sequence[Figure], Sequence[Figure]]] = [(comparison.figures, comparison.judged)]
    if flow and comparison.flow:
        groups.append((comparison.flow, comparison.flow))
    for figures, judged in groups:
        means = _heading("policy", figures, [figure.unit for figure in figures])
        parts.append(
            aligned(means + [[name, *comparison.means(name, figures)] for name in comparison.policies])
        )
        rows = _heading(f"{subject} minus", judged, [figure.difference_unit for figure in judged])
        for rival in rivals:
            found = [comparison.difference(rival, figure) for figure in judged]
            rows.append([rival, *(f"{difference.text} ({difference.verdict})" for difference in found)])
        parts += [aligned(rows)] * bool(rivals)
    if comparison.count == 1:
        note = f"One test episode of {comparison.lots:,.0f} lots, which gives no confidence interval."
    else:
        note = f"Means over {comparison.count:,} test episodes of {comparison.lots:,.0f} lots"
        note += ", ± their 95% confidence interval." + " Differences are paired by episode." * bool(rivals)
    note += "\nWeighted figures count each lot by its importance." * comparison.weighted
    return "\n\n".join([*parts, note])


def spread_table(spread: Spread) -> str:
    return aligned(
        _heading("run", spread.figures, [figure.unit for figure in spread.figures]) + spread.rows()
    )


def comparison_json(
    evaluation: "Evaluation", factory: Factory, demand: float, episodes: int, seed: int
) -> dict[str, object]:
    names = list(evaluation.episodes)
    known = {name: dict(own) | known_cycle_times(own) for name, own in evaluation.episodes.items()}
    evaluation = replace(evaluation, episodes=known)
    means = {name: {key: evaluation.mean(name, key) for key in evaluation.episodes[name]} for name in names}
    gaps = {
        name: {key: evaluation.difference(name, names[0], key) for key in means[name]} for name in names[1:]
    }

    def part(estimates: dict[str, dict[str, tuple[float, float]]], index: int) -> object:
        return {name: {key: pair[index] for key, pair in row.items()} for name, row in estimates.items()}

    return {
        "policies": part(means, 0),
        "intervals": part(means, 1),
        "differences": part(gaps, 0),
        "difference_intervals": part(gaps, 1),
        "classes": evaluation.classes,
        "stations": evaluation.stations,
        "days": evaluation.horizon / DAY,
        "warm_up": evaluation.warm_up / DAY,
        "factory": factory.name,
        "demand": demand,
        "episodes": episodes,
        "seed": seed,
        "queue_order": factory.queue_order,
        "objective": factory.objective,
    }


def _heading(corner: str, figures: Sequence[Figure], units: Sequence[str]) -> list[list[str]]:
    labels = [figure.label.lower() for figure in figures]
    return [
        [corner, *(f"{label}, {unit}" if unit else label for label, unit in zip(labels, units, strict=True))]
    ]

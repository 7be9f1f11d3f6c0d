"""Figures as text."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxfab.planning.evaluation import Evaluation


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def figures_table(figures: Mapping[str, float]) -> str:
    return aligned([(name, f"{v:,}" if isinstance(v, int) else f"{v:,.3f}") for name, v in figures.items()])


def evaluation_table(evaluation: "Evaluation") -> str:
    """Each policy's means, and its paired difference in completion rate from the first."""
    first, *others = evaluation.episodes
    figures = ["tardiness", "conversions", "idle", "makespan"]
    rows = [["policy", "completion_rate", "difference" if others else "", *figures]]
    for name in evaluation.episodes:
        gap = "" if name == first else _interval(evaluation.difference(name, first), "+z.3f")
        means = [_interval(evaluation.mean(name, figure), ",.0f") for figure in figures]
        rows.append([name, _interval(evaluation.mean(name), ".3f"), gap, *means])
    lots = evaluation.episodes[first]["lots"]
    note = (
        f"Means over {len(lots):,} test episodes of {lots.mean():,.0f} lots, with 95% confidence intervals."
    )
    if others:
        note += f"\nThe difference is in completion rate, from {first}, paired by episode."
    return f"{aligned(rows)}\n\n{note}"


def _interval(estimate: tuple[float, float], layout: str) -> str:
    mean, half_width = estimate
    return format(mean, layout) + ("" if math.isnan(half_width) else f" ±{half_width:{layout.lstrip('+')}}")

"""Figures as text."""

from collections.abc import Mapping, Sequence

from jaxfab.check.wording import duration, hours, moment
from jaxfab.model import Factory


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
    if factory.start and name in ("tardiness", "weighted_tardiness"):
        return duration(value)
    if factory.start and name == "idle":
        return hours(value)
    return f"{value:,}" if isinstance(value, int) else f"{value:,.3f}"

"""Figures as text."""

from collections.abc import Mapping, Sequence


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def figures_table(figures: Mapping[str, float]) -> str:
    return aligned([(name, f"{v:,}" if isinstance(v, int) else f"{v:,.3f}") for name, v in figures.items()])

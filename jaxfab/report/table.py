"""A comparison of policies as a CSV file, with its figures unrounded."""

import math
from pathlib import Path

from jaxfab.common.atomic import write_atomic
from jaxfab.common.confidence import mean_interval
from jaxfab.factory.formats.output import csv_text
from jaxfab.report.comparison import Comparison
from jaxfab.report.spread import Spread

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
    write_atomic(path, csv_text([["policy", "episodes", *columns], *cells]).encode(errors="replace"))

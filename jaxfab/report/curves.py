"""Sort the columns of a run's metrics into charts."""

import math
from collections.abc import Mapping, Sequence

from jaxfab.report.figures import COMPLETION, TARDINESS

_AXES = ("episodes", "seconds")
_VALIDATION = "validation_"
_MAIN = {figure.key: figure for figure in (COMPLETION, TARDINESS)}
_TITLES = {"merit": "Merit: the objective, 1 at best", "tardiness": "Tardiness of all lots, min"}


def curve_panels(rows: Sequence[Mapping[str, float]]) -> list[dict[str, object]]:
    """One panel for each measure, the main ones first. A measure's validation shares its panel."""
    panels: dict[str, list[dict[str, object]]] = {measure: [] for measure in _MAIN}
    for column in dict.fromkeys(column for row in rows for column in row if column not in _AXES):
        measure = column.removeprefix(_VALIDATION)
        scale = _MAIN[measure].scale if measure in _MAIN else 1
        points = [row for row in rows if all(math.isfinite(row.get(c, math.nan)) for c in (column, *_AXES))]
        if points:
            line = {axis: [float(row[axis]) for row in points] for axis in _AXES}
            values = [float(row[column]) * scale for row in points]
            panels.setdefault(measure, []).append({**line, "values": values, "validation": measure != column})
    return [
        {"title": _title(measure), "main": measure in _MAIN, "lines": lines}
        for measure, lines in panels.items()
        if lines
    ]


def _title(measure: str) -> str:
    figure = _MAIN.get(measure)
    if figure:
        return f"{figure.label}, {figure.unit}"
    return _TITLES.get(measure) or measure.replace("_", " ").capitalize()

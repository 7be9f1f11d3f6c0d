"""How each figure is named, written and judged in a report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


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

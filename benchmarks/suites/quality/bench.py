"""What every part is given: where data and runs are, and the scale of the budgets."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from typing import Any

import jaxfab
from jaxfab import Factory, InputError
from jaxfab.api import Trained
from jaxfab.policies.base import Policy

Row = dict[str, Any]
Rows = Iterator[Row]


@dataclass(frozen=True)
class Bench:
    data: Path | None
    runs: Path
    scale: float

    def public(self, name: str) -> Path:
        """The folder of a public data set: `name` in the data folder, or in a folder just below it."""
        found = [*self.data.glob(name), *sorted(self.data.glob(f"*/{name}"))] if self.data else []
        if not found:
            raise InputError(
                f"--data must name a folder that holds {name}/; docs/benchmarks.md says where to get it"
            )
        return found[0]

    def scaled(self, count: int) -> int:
        return max(2, round(count * self.scale))

    def run(self, name: str, factory: Factory | str, **options: Any) -> Trained:
        """It is finished first if need be."""
        folder = self.runs / name
        return jaxfab.train(factory, out=folder, resume=folder.exists(), **options)

    def trained(self, name: str, factory: Factory | str, **options: Any) -> Policy:
        return self.run(name, factory, **options).policy


def means(figures: Sequence[Mapping[str, float]]) -> dict[str, float]:
    return {
        "completion rate": mean(float(f["completion_rate"]) for f in figures),
        "tardiness per lot": mean(float(f["tardiness"] / max(f["lots"], 1)) for f in figures),
    }

"""What the paper's experiments consist of, and their results as one small file for each cell."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxfab.common.atomic import write_atomic
from jaxfab.common.errors import InputError

FORMAT = 1
DEMANDS = ("low", "medium", "high")
COMPARED = ("paper", "drl-jssp", "drl-dfjss")
ABLATED = ("srm", "orm", "lfsrm", "lform")
BEST_RULE, FAST, UNTRAINED, FALLBACK = "best-rule", "fast", "untrained", "fallback"
START = "start"  # untrained too, but rerun with `paper`, whose learning it shows
METRICS = ("tardiness", "conversions", "idle", "completion_rate")
# The other end of each of the paper's ranges from the default.
VARIANTS = {"batch": 64, "learning_rate": 1e-5, "discount": 0.95, "gae_lambda": 0.9}

Result = dict[str, Any]


class Budget(NamedTuple):
    scenarios: tuple[str, ...] = ("long-term", "short-term")  # the ablation and the study use the first
    main: int = 10_000  # training episodes on the first scenario at high demand
    others: int = 2_000
    study: int = 256
    tests: int = 100
    study_tests: int = 20
    validation: int = 10
    settings: Mapping[str, Any] = {}


class Cell(NamedTuple):
    scenario: str
    demand: str
    model: str
    episodes: int  # of training
    tests: int
    variant: str = ""  # in the study: a key of VARIANTS, or "default"

    @property
    def name(self) -> str:
        study = f"-study-{self.variant}" if self.variant else ""
        return f"{Path(self.scenario).name}-{self.demand}-{self.model}{study}"


def cells(budget: Budget) -> list[Cell]:
    """Every cell, the most important first."""
    main = budget.scenarios[0], "high"
    others = [(s, d) for s in budget.scenarios for d in DEMANDS if (s, d) != main]

    def tested(places: list[tuple[str, str]], models: tuple[str, ...], episodes: int) -> list[Cell]:
        return [Cell(*place, model, episodes, budget.tests) for place in places for model in models]

    return [
        *tested([main], COMPARED[:1], budget.main),
        *tested([main], (START, BEST_RULE), 0),
        *tested([main], (*COMPARED[1:], *ABLATED), budget.main),
        *tested(others, (BEST_RULE,), 0),
        *tested([main, *others], (UNTRAINED, FALLBACK), 0),
        *tested(others, COMPARED, budget.others),
        *(
            Cell(*main, model, budget.study, budget.study_tests, variant)
            for model in COMPARED
            for variant in ("default", *VARIANTS)
        ),
        *tested([main, *others], (FAST,), 0),
    ]


def write_result(folder: Path, cell: Cell, result: Result) -> None:
    lines = [
        f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in result.items()
    ]
    write_atomic(folder / f"{cell.name}.json", f'{{"format": {FORMAT},\n' + ",\n".join(lines) + "}\n")


def read_result(folder: Path, cell: Cell) -> Result | None:
    path = folder / f"{cell.name}.json"
    if not path.exists():
        return None
    try:
        result = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}. Remove it to run that cell again") from None
    if not isinstance(result, dict) or result.pop("format", None) != FORMAT:
        raise InputError(f"{path}: is not a result in format {FORMAT}. Remove it to run that cell again")
    return result

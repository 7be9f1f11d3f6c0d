"""What the paper's experiments consist of, and their results as one small file for each cell."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxfab.common.atomic import write_atomic
from jaxfab.common.errors import InputError
from jaxfab.policies.paper_models import MODELS, PLUS
from jaxfab.training.settings import PAPER_EPISODES, PLUS_EPISODES

FORMAT = 1
DEMANDS = ("low", "medium", "high")
BASELINES = ("drl-jssp", "drl-dfjss")
COMPARED = ("paper", *BASELINES)
ABLATED = ("srm", "orm", "lfsrm", "lform")
BEST_RULE, FAST, FALLBACK = "best-rule", "fast", "fallback"
UNTRAINED, PRINTED, PLUS_UNTRAINED = "untrained", "untrained-printed", "untrained-plus"
METRICS = ("tardiness", "conversions", "idle", "completion_rate")
# The other end of each of the paper's ranges from the default.
VARIANTS = {"batch": 64, "learning_rate": 1e-5, "discount": 0.95, "gae_lambda": 0.9}

Result = dict[str, Any]


class Budget(NamedTuple):
    scenarios: tuple[str, ...] = ("long-term", "short-term")  # the ablation and the study use the first
    episodes: int = PAPER_EPISODES
    plus: int = PLUS_EPISODES
    study: int = 3_000
    tests: int = 100
    validation: int = 10
    seeds: int = 3  # of training at high demand: on the first scenario, and for paper-plus on all
    settings: Mapping[str, Any] = {}


class Cell(NamedTuple):
    scenario: str
    demand: str
    model: str
    variant: str = ""  # in the study: a key of VARIANTS, or "default"
    seed: int = 0  # of training; the test episodes are the same for all

    @property
    def name(self) -> str:
        study = f"-study-{self.variant}" if self.variant else ""
        seed = f"-seed{self.seed}" if self.seed else ""
        return f"{Path(self.scenario).name}-{self.demand}-{self.model}{study}{seed}"

    def episodes(self, budget: Budget) -> int:
        """Of training."""
        if self.model not in MODELS:
            return 0
        return budget.study if self.variant else budget.plus if self.model == PLUS else budget.episodes


def cells(budget: Budget) -> list[Cell]:
    """Every cell, the most important first."""
    main = budget.scenarios[0], "high"
    places = [(scenario, demand) for demand in DEMANDS[::-1] for scenario in budget.scenarios]
    high, seeds = places[: len(budget.scenarios)], range(budget.seeds)

    def tested(places: list[tuple[str, str]], *models: str) -> list[Cell]:
        return [Cell(*place, model) for place in places for model in models]

    listed = [
        *tested([main], "paper", UNTRAINED),
        *tested(high, PLUS, PLUS_UNTRAINED),
        *tested(places, "paper", UNTRAINED, PRINTED, FALLBACK, BEST_RULE, FAST),
        *tested(places, *BASELINES),
        *(Cell(*main, model, seed=seed) for seed in seeds for model in ("paper", UNTRAINED)),
        *(Cell(*at, model, seed=seed) for seed in seeds for at in high for model in (PLUS, PLUS_UNTRAINED)),
        *(Cell(*main, model, seed=seed) for seed in seeds for model in (*ABLATED, *BASELINES)),
        *(Cell(*main, model, variant) for model in COMPARED for variant in ("default", *VARIANTS)),
    ]
    return list(dict.fromkeys(listed))


def write_result(folder: Path, cell: Cell, result: Result) -> None:
    lines = [
        f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in result.items()
    ]
    write_atomic(folder / f"{cell.name}.json", f'{{"format": {FORMAT},\n' + ",\n".join(lines) + "}\n")


def read_result(folder: Path, cell: Cell) -> Result | None:
    """None also if it was trained with terminal ends, as version 0.1 did: such a cell is run again."""
    path = folder / f"{cell.name}.json"
    if not path.exists():
        return None
    try:
        result = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}. Remove it to run that cell again") from None
    if not isinstance(result, dict) or result.pop("format", None) != FORMAT:
        raise InputError(f"{path}: is not a result in format {FORMAT}. Remove it to run that cell again")
    return None if result["episodes"] and result.get("episode_end") != "truncated" else result

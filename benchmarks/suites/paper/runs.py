"""Train and test one cell of the paper's experiments."""

import resource
import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np

from jaxfab.policies.base import Policy
from jaxfab.policies.paper_models import PLUS
from jaxfab.policies.rules import RULES
from jaxfab.policies.weights import Weights, write_weights
from jaxfab.runs.checkpoints import Checkpoints, Position, read_position, restore
from jaxfab.runs.loading import load_policy
from jaxfab.runs.metrics import new_row
from jaxfab.scenarios.built_in import demand_multiplier, open_factory
from jaxfab.sim.instance import drawn_episodes
from jaxfab.sim.runner import TEST, VALIDATION, draw_episodes
from jaxfab.training.paper_trainer import PaperTrainer, untrained_policy
from jaxfab.training.settings import PaperSettings, PlusSettings
from suites.paper.cells import (
    BEST_RULE,
    FALLBACK,
    FAST,
    METRICS,
    PLUS_UNTRAINED,
    PRINTED,
    UNTRAINED,
    VARIANTS,
    Budget,
    Cell,
    Result,
)
from suites.paper.fallback import fallback_alone

TEST_SEED = 0
SAVE_SECONDS = 300  # of CPU between checkpoints


class Runner:
    def __init__(self, cell: Cell, budget: Budget, checkpoints: Path, say: Callable[[str], None]) -> None:
        self.cell, self.budget, self.folder, self.say = cell, budget, checkpoints / cell.name, say
        self.factory = open_factory(cell.scenario)
        self.demand = demand_multiplier(cell.demand, self.factory)
        self.instance = drawn_episodes(self.factory, self.demand)

    def run(self, episodes: int, weights_folder: Path | None) -> Result:
        """Test the cell's policy after that many training episodes. Its weights go to the folder, if any."""
        cell = self.cell
        result: Result = {"episodes": 0}
        plus = cell.model in (PLUS, PLUS_UNTRAINED)
        change = {cell.variant: VARIANTS[cell.variant]} if cell.variant in VARIANTS else {}
        settings = (PlusSettings if plus else PaperSettings)(**{**self.budget.settings, **change})
        policy: Policy
        if cell.model == BEST_RULE:
            rates = {
                rule: self.figures(load_policy(rule), VALIDATION, self.budget.validation) for rule in RULES
            }
            result["rule"] = max(rates, key=lambda rule: np.mean(rates[rule]["completion_rate"]))
            policy = load_policy(result["rule"])
        elif cell.model == FAST:
            policy = load_policy("default")
        elif cell.model == FALLBACK:
            policy = fallback_alone(self.factory, settings)
        elif cell.model in (UNTRAINED, PRINTED, PLUS_UNTRAINED):
            settings = replace(settings, spare_test="printed") if cell.model == PRINTED else settings
            policy = untrained_policy(PLUS if plus else "paper", self.factory, settings, cell.seed)
        else:
            trainer = PaperTrainer(cell.model, self.factory, self.demand, None, cell.seed, settings)
            weights, result = self.train(trainer, episodes)
            result["episode_end"] = settings.episode_end
            if weights_folder:
                write_weights(weights, weights_folder / f"{cell.name}.npz")
            policy = trainer.policy(weights)
        begun = time.process_time()
        result["test"] = self.figures(policy, TEST, self.budget.tests)
        result["test_cpu_seconds"] = round(time.process_time() - begun, 1)
        return result | {"peak_megabytes": _peak_megabytes(), "jax": jax.__version__}

    def train(self, trainer: PaperTrainer, episodes: int) -> tuple[Weights, Result]:
        """From the last checkpoint, if any. Stopping short of the cell's budget leaves one."""
        size, state, checkpoints = trainer.episodes_per_round, trainer.init(), Checkpoints(self.folder)
        rounds, stop = (-(-count // size) for count in (self.cell.episodes(self.budget), episodes))
        rows = []
        if last := checkpoints.last_good():
            state, rows = restore(last, state), list(read_position(last).rows)
        saved = time.process_time()
        begun = saved - (rows[-1]["seconds"] if rows else 0)
        for i in range(len(rows), stop):
            state, figures = trainer.round(state, i / rounds, (i + 1) / rounds)
            rows.append(new_row((i + 1) * size, time.process_time() - begun, figures))
            self.say(
                f"{self.cell.name}: {(i + 1) * size:,} episodes, team reward {figures['team_reward']:.1f}"
            )
            if i + 1 == stop < rounds or time.process_time() > saved + SAVE_SECONDS:
                checkpoints.save(Position(rows, (i + 1) / rounds), state, trainer.best(state))
                saved = time.process_time()
        return trainer.best(state), {
            "episodes": len(rows) * size,
            "cpu_seconds": rows[-1]["seconds"],
            "team_reward": [round(row["team_reward"], 1) for row in rows],
        }

    def forget(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def figures(self, policy: Policy, stream: int, count: int) -> dict[str, list[float]]:
        given = (
            self.factory,
            self.instance.arrays,
            draw_episodes(self.instance, TEST_SEED, stream, range(count)),
        )
        figures = policy.play(*given)[0].figures
        columns = {name: getattr(figures, name).tolist() for name in ("lots", *METRICS)}
        return {
            name: [round(x, 4 if name == "completion_rate" else None) for x in column]
            for name, column in columns.items()
        }


def _peak_megabytes() -> int:
    """Of this process so far, so it bounds the cell's own."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10)

"""Train and test one cell of the paper's experiments."""

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxfab.factory.scenarios import demand_multiplier, open_factory
from jaxfab.policies.base import Policy
from jaxfab.policies.paper.policy import PaperPolicy
from jaxfab.policies.rules import RULES
from jaxfab.policies.weights import Weights, write_weights
from jaxfab.sim.encoding.instance import drawn_episodes
from jaxfab.sim.rollouts.runner import TEST, VALIDATION, draw_episodes
from jaxfab.training.paper import PaperSettings
from jaxfab.training.paper.trainer import PaperTrainer, untrained_policy
from jaxfab.training.runs.loading import load_policy
from suites.paper.cells import (
    BEST_RULE,
    FALLBACK,
    FAST,
    METRICS,
    START,
    UNTRAINED,
    VARIANTS,
    Budget,
    Cell,
    Result,
)
from suites.paper.fallback import fallback_alone

SEED = 0


class Runner:
    def __init__(self, cell: Cell, budget: Budget, say: Callable[[str], None]) -> None:
        self.cell, self.budget, self.say = cell, budget, say
        self.factory = open_factory(cell.scenario)
        self.demand = demand_multiplier(cell.demand, self.factory)
        self.instance = drawn_episodes(self.factory, self.demand)

    def run(self, weights_folder: Path | None) -> Result:
        """A model's kept weights are written to `weights_folder`, if there is one."""
        cell, result = self.cell, dict[str, Any](episodes=0)
        change = {cell.variant: VARIANTS[cell.variant]} if cell.variant in VARIANTS else {}
        settings = PaperSettings(**{**self.budget.settings, **change})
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
        elif cell.model in (START, UNTRAINED):
            policy = untrained_policy("paper", self.factory, settings, SEED)
        else:
            trainer = PaperTrainer(cell.model, self.factory, self.demand, None, SEED, settings)
            weights, result = self.train(trainer)
            if weights_folder:
                write_weights(weights, weights_folder / f"{cell.name}.npz")
            policy = trainer.policy(weights)
        begun = time.process_time()
        result["test"] = self.figures(policy, TEST, cell.tests)
        result["test_cpu_seconds"] = round(time.process_time() - begun, 1)
        if cell.model in ("paper", START, UNTRAINED, FALLBACK):
            result["spare_test"] = settings.spare_test
        if cell.model == START or (cell.model, cell.episodes) == ("paper", self.budget.main):
            assert isinstance(policy, PaperPolicy)
            result["test_likeliest"] = self.figures(replace(policy, greedy=True), TEST, cell.tests)
        return result | {"peak_megabytes": _peak_megabytes(), "jax": jax.__version__}

    def train(self, trainer: PaperTrainer) -> tuple[Weights, Result]:
        size, state, begun = trainer.episodes_per_round, trainer.init(), time.process_time()
        rounds, curve = -(-self.cell.episodes // size), []
        for i in range(rounds):
            state, figures = trainer.round(state, i / rounds, (i + 1) / rounds)
            curve.append(round(figures["team_reward"], 1))
            self.say(f"{self.cell.name}: {(i + 1) * size:,} episodes, team reward {curve[-1]}")
        seconds = round(time.process_time() - begun, 1)
        return trainer.best(state), {"episodes": rounds * size, "cpu_seconds": seconds, "team_reward": curve}

    def figures(self, policy: Policy, stream: int, count: int) -> dict[str, list[float]]:
        given = self.factory, self.instance.arrays, draw_episodes(self.instance, SEED, stream, range(count))
        figures = policy.play(*given)[0].figures
        columns = {name: getattr(figures, name).tolist() for name in ("lots", *METRICS)}
        return {
            name: [round(x, 4 if name == "completion_rate" else None) for x in column]
            for name, column in columns.items()
        }


def _peak_megabytes() -> int:
    """Of this process so far, so it bounds the cell's own."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> (20 if sys.platform == "darwin" else 10)

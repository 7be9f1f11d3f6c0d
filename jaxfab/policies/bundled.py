"""The policies that ship with the package, whose weights are in `trained/`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxfab.common.errors import InputError, warn
from jaxfab.files.reading import read_factory
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.model import Factory
from jaxfab.policies.base import Dispatcher
from jaxfab.policies.rules import read_composite_rule
from jaxfab.policies.weights import Weights, read_weights
from jaxfab.scenarios.built_in import SCENARIOS, TABLES
from jaxfab.sim.episodes import Episode
from jaxfab.sim.scoring import Outcome

TRAINED = Path(__file__).with_name("trained")
PATH = TRAINED / "bundled.npz"  # made by release 0.2.0's `benchmarks/train_bundled.py`


def bundled_weights() -> Weights:
    return read_weights(PATH)


# The policy `tuned`. Each of its files is a run's `rule.json`; docs/runs.md has the command.

TUNED = "tuned"
_ADVICE = "jaxfab train --method rule tunes a rule to any factory"


def is_scenario(factory: Factory) -> bool:
    """Whether it is a built-in scenario, with its tables and settings unchanged."""
    return factory.name in SCENARIOS and factory == read_factory(TABLES / factory.name)


@dataclass(frozen=True)
class ScenarioRule:
    """A `Policy` that takes its weights from the factory's name."""

    name: str = TUNED

    def on(self, factory: Factory) -> Dispatcher:
        if factory.name not in SCENARIOS:
            raise InputError(
                f"the policy {TUNED} has weights for {', '.join(SCENARIOS)}, not {factory.name}; {_ADVICE}"
            )
        if not is_scenario(factory):
            warn(f"the policy {TUNED} was tuned to {factory.name} with other tables or settings; {_ADVICE}")
        return Dispatcher(self.name, read_composite_rule(TRAINED / f"{factory.name}.json"))

    def play(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        return self.on(factory).play(factory, arrays, episodes, log_rows)

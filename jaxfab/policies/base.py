"""What evaluation and scheduling need of any policy."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from jaxfab.floor.arrays import FactoryArrays
from jaxfab.model import Factory
from jaxfab.sim.episodes import Episode
from jaxfab.sim.rollout import TurnPolicy
from jaxfab.sim.runner import play_episodes
from jaxfab.sim.scoring import Outcome


class Policy(Protocol):
    @property
    def name(self) -> str: ...

    def play(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        """Play a batch of episodes greedily, as `play_episodes` does."""


@runtime_checkable
class SampledPolicy(Policy, Protocol):
    def sample(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, seeds: np.ndarray, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        """As `play`, with its actions drawn from one seed for each episode."""


@dataclass(frozen=True)
class Dispatcher:
    """A policy that decides turn by turn and fits any factory: a rule, or the leader and followers."""

    name: str
    turn_policy: TurnPolicy

    def play(
        self, factory: Factory, arrays: FactoryArrays, episodes: Episode, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        return play_episodes(arrays, self.turn_policy, episodes, log_rows)

"""What evaluation and scheduling need of any policy."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from jaxfab.env.batches import play_episodes
from jaxfab.env.episodes import Episode
from jaxfab.env.plant import Plant
from jaxfab.env.rollout import Chooser, Outcome
from jaxfab.factory.model import Factory


class Policy(Protocol):
    @property
    def name(self) -> str: ...

    def play(
        self, factory: Factory, plant: Plant, episodes: Episode, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        """Play a batch of episodes greedily, as `env.batches.play_episodes` does."""


@dataclass(frozen=True)
class Dispatcher:
    """A policy that decides turn by turn and fits any factory: a rule, or the `fast` networks."""

    name: str
    chooser: Chooser

    def play(
        self, factory: Factory, plant: Plant, episodes: Episode, log_rows: int = 0
    ) -> tuple[Outcome, np.ndarray]:
        return play_episodes(plant, self.chooser, episodes, log_rows)

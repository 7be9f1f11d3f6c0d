"""A family's training factories take turns, and are replaced one after another."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jaxfab.floor.state import State
from jaxfab.sim.episodes import Episode
from jaxfab.sim.instance import Instance
from jaxfab.sim.runner import TRAINING, practice_episodes
from jaxfab.training.rewards import Stations
from jaxfab.training.windows import moved_on, on_floors, warm_floors
from suites.bundled.factories import FAMILIES
from suites.bundled.instances import rated

USES = 64  # of a factory, before another takes its place


@dataclass
class Practice:
    """One factory, for as long as it is trained on."""

    seed: int  # of the generator
    instance: Instance
    floors: State | None  # as training has left them. A resumed run begins on the warm ones again
    gains: list[float] = field(default_factory=list)  # the size of each that evolution has found on it

    @cached_property
    def stations(self) -> Stations:
        return Stations.of(self.instance.arrays)

    def episodes(self, seed: int, numbers: np.ndarray) -> Episode:
        return practice_episodes(on_floors(self.instance, self.floors), seed, TRAINING, numbers)

    def go_on_from(self, numbers: np.ndarray, ends: State | None) -> None:
        if self.floors and ends:
            self.floors = moved_on(self.instance, self.floors, numbers, ends)


class Rotation:
    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._in_use: dict[tuple[str, int], Practice] = {}

    def of_round(self, name: str, number: int) -> Iterator[tuple[int, Practice]]:
        """Each with the number of its draw in the family."""
        family = FAMILIES[name]
        for draw in range(number * family.draws, (number + 1) * family.draws):
            visit, place = divmod(draw, family.at_once)
            seed = self._seed * 100_000 + (visit + place) // USES * family.at_once + place
            if (name, place) not in self._in_use or self._in_use[name, place].seed != seed:
                instance = rated(name, seed).instance
                self._in_use[name, place] = Practice(seed, instance, warm_floors(instance))
            yield draw, self._in_use[name, place]

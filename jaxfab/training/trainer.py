"""What the training loop needs of a method."""

from collections.abc import Mapping
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from jaxfab.policies.weights import Weights

TrainingState = TypeVar("TrainingState")
Migrated = TypeVar("Migrated", covariant=True)


class Trainer(Protocol[TrainingState]):
    """Its state is a pytree of arrays: weights, optimiser, counters, and the best policy so far.

    The state is the same on every device and process, and its shapes do not depend on their number.
    All randomness comes from the seed and the counters in it, so a round repeats exactly.
    """

    episodes_per_round: int

    def init(self) -> TrainingState: ...

    def round(self, state: TrainingState, begin: float, end: float) -> tuple[TrainingState, dict[str, float]]:
        """Train on one round of episodes, which takes the budget from the share `begin` to about `end`.

        The last round has `end` at 1. Returns the new state and figures for the learning curve.
        """

    def best(self, state: TrainingState) -> Weights:
        """The weights to keep."""


@runtime_checkable
class Compiling(Protocol):
    """A trainer that can compile ahead of its first round, beside other work."""

    def compile(self) -> None: ...


@runtime_checkable
class Migrating(Protocol[Migrated]):
    """A trainer whose state had another shape in an earlier format."""

    def migrated(self, saved: Mapping[str, np.ndarray]) -> Migrated | None:
        """The state from an older checkpoint's arrays, or None if they are of this format."""

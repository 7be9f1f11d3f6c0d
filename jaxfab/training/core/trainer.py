"""What the training loop needs of a method."""

from typing import Protocol, TypeVar

from jaxfab.policies.weights import Weights

TrainingState = TypeVar("TrainingState")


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

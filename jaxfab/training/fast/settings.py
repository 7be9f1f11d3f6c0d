"""The default method's hyperparameters."""

from dataclasses import dataclass, field
from typing import Any


def _setting(default: Any, text: str) -> Any:
    return field(default=default, metadata={"help": text})


@dataclass(frozen=True)
class FastSettings:
    learning_rate: float = _setting(3e-3, "Adam's step at the start; it falls to 0 over the budget")
    batch: int = _setting(8192, "scored options in a minibatch; it grows beyond 8 devices")
    clip: float = _setting(0.2, "PPO's clipping of the probability ratio")
    entropy: float = _setting(0.003, "weight of the entropy bonus")
    epochs: int = _setting(1, "passes over each round's samples")
    hidden: int = _setting(32, "units in the followers' first layer; the second has half as many")
    group: int = _setting(4, "rollouts of one episode, whose mean return is the baseline")
    round_jobs: int = _setting(150_000, "about how many jobs are simulated between updates")
    discount_jobs: float = _setting(13.0, "typical jobs' time over which a reward fades to 1/e")
    window: float = _setting(25.0, "the longest stretch of an episode to learn from, in those fading times")
    hopeful_credit: float = _setting(2.5, "reward over a route for a lot that can still be on time")
    lost_credit: float = _setting(1.8, "reward over a route for a lot that cannot")
    critic: bool = _setting(True, "take from each return what the rollout's past predicts of it")
    leader: bool = _setting(True, "let the leader set goals")
    validation_episodes: int = _setting(16, "episodes on which the best policy is picked")

"""Hyperparameters. Those that the paper states (table 1 and section 5.1) have its values."""

from dataclasses import dataclass

from jaxfab.common.errors import InputError
from jaxfab.common.settings import CheckedSettings, number, one_of, switch


@dataclass(frozen=True)
class PaperSettings(CheckedSettings):
    learning_rate: float = number(1e-4, "Adam's step size", least=0, most=1)
    batch: int = number(256, "samples of each follower in one gradient step", least=1)
    discount: float = number(
        0.99, "for each decision point of a follower, and each shift of the leader", least=0, most=1
    )
    gae_lambda: float = number(0.95, "lambda of generalised advantage estimation", least=0, most=1)
    clip: float = number(0.2, "how far PPO lets a probability ratio move from 1", least=0)
    entropy: float = number(0.01, "weight of the entropy bonus", least=0)
    epochs: int = number(1, "passes over each round's samples", least=1)
    hidden: int = number(256, "units in each of a network's two hidden layers", least=1, most=4096)
    goal_size: int = number(3, "numbers in the leader's goal for each follower", least=1, most=4096)
    episode_shifts: int = number(4, "shifts in a training episode, and in the rolling horizon", least=1)
    round_episodes: int = number(64, "episodes played between updates", least=2)
    keep_last: int = number(
        100, "keep the policy with the best team reward among this many last episodes", least=0
    )
    spare_test: str = one_of(
        "the fallback spares a machine by <=, or by the paper's <", "inclusive", "printed"
    )
    episode_end: str = one_of(
        "the factory goes on after a training episode, or stops there", "truncated", "terminal"
    )
    test_actions: str = one_of("how the trained policy acts", "sampled", "likeliest")
    precision: str = one_of("of matrix products in training", "float32", "bfloat16")


@dataclass(frozen=True)
class PlusSettings(PaperSettings):
    """Those of `paper-plus` are ours."""

    learning_rate: float = number(1e-3, "Adam's step size", least=0, most=1)
    hidden: int = number(32, "units in each of a network's two hidden layers", least=1, most=4096)
    plays: int = number(8, "plays of each drawn episode, whose mean return is the baseline", least=2)
    conversion_cost: float = number(
        4.0, "an hour of conversion costs as much as this many lots waiting for one", least=0
    )
    value_share: float = number(
        1.0, "share of a waiting lot's cost that follows the value that it loses", least=0, most=1
    )
    fading: bool = switch(True, "let the learning rate and the entropy bonus fall towards the end")
    pooling: float = number(
        6.0, "each follower's shared term also takes this many times the mean step of all", least=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.round_episodes % self.plays:
            raise InputError(
                f"round_episodes is {self.round_episodes}, and must be a multiple of plays, {self.plays}"
            )

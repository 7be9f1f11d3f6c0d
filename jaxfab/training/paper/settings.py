"""Hyperparameters. Those that the paper states (table 1 and section 5.1) have its values."""

from dataclasses import dataclass, field, fields
from typing import Any

from jaxfab.common.errors import InputError


def _setting(default: Any, text: str, low: float = 1, high: float = 1_000_000) -> Any:
    return field(default=default, metadata={"help": text, "range": (low, high)})


def _one_of(text: str, *choices: str) -> Any:
    return field(default=choices[0], metadata={"help": f"{text}: {' or '.join(choices)}", "choices": choices})


@dataclass(frozen=True)
class PaperSettings:
    learning_rate: float = _setting(1e-4, "Adam's step size", 0, 1)
    batch: int = _setting(256, "samples of each follower in one gradient step")
    discount: float = _setting(
        0.99, "for each decision point of a follower, and each shift of the leader", 0, 1
    )
    gae_lambda: float = _setting(0.95, "lambda of generalised advantage estimation", 0, 1)
    clip: float = _setting(0.2, "how far PPO lets a probability ratio move from 1", 0)
    entropy: float = _setting(0.01, "weight of the entropy bonus", 0)
    epochs: int = _setting(1, "passes over each round's samples")
    hidden: int = _setting(256, "units in each of a network's two hidden layers")
    goal_size: int = _setting(3, "numbers in the leader's goal for each follower")
    episode_shifts: int = _setting(4, "shifts in a training episode, and in the rolling horizon")
    round_episodes: int = _setting(64, "episodes played between updates", 2)
    keep_last: int = _setting(
        100, "keep the policy with the best team reward among this many last episodes", 0
    )
    test_actions: str = _one_of("how the trained policy acts", "sampled", "likeliest")
    precision: str = _one_of("of matrix products in training", "float32", "bfloat16")

    def __post_init__(self) -> None:
        for setting in fields(self):
            value, whole = getattr(self, setting.name), setting.type is int
            if choices := setting.metadata.get("choices"):
                fits, wanted = value in choices, " or ".join(choices)
            else:
                low, high = setting.metadata["range"]
                fits = isinstance(value, int if whole else int | float) and low <= value <= high
                wanted = f"a {'whole ' * whole}number from {low:,} to {high:,}"
            if not fits:
                raise InputError(f"{setting.name} must be {wanted}, not {value!r}")

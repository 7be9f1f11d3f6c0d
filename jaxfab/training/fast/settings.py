"""The default method's hyperparameters."""

from collections.abc import Collection
from dataclasses import dataclass

from jaxfab.common.settings import CheckedSettings, number, switch

# Of the trainer in version 0.2. Commands and stored runs may still name them.
RETIRED = ("window", "hopeful_credit", "lost_credit")
FEW_EPISODES, SMALL_BATCH = 200, 1024


@dataclass(frozen=True)
class FastSettings(CheckedSettings):
    learning_rate: float = number(3e-3, "Adam's step, which falls towards the end", least=0)
    batch: int = number(
        3072,
        f"scored options in a minibatch: {SMALL_BATCH} up to {FEW_EPISODES} episodes, more beyond 8 devices",
        least=1,
        most=2**24,
    )
    clip: float = number(0.2, "PPO's clipping of the probability ratio", least=0)
    entropy: float = number(0.04, "weight of the entropy bonus, which falls to 0", least=0)
    epochs: int = number(1, "passes over each round's samples", least=1)
    hidden: int = number(
        32, "units in the followers' first layer; the second has half as many", least=1, most=4096
    )
    group: int = number(8, "plays of a small order book, which are compared with each other", least=1)
    round_jobs: int = number(
        32_000, "about how many jobs are simulated between updates", least=1, most=2**31 - 1
    )
    discount_jobs: float = number(
        20.0, "typical jobs' time over which a reward fades to 1/e", least=0.01, most=10**9
    )
    trace_jobs: float = number(
        4.0, "typical jobs' time over which GAE hands over to the critic", least=0.01, most=10**9
    )
    critic: bool = switch(True, "learn a critic for each station's advantages")
    leader: bool = switch(True, "let the leader set goals")
    validation_episodes: int = number(
        24, "episodes on which the best policy is picked", least=1, most=100_000
    )
    tardiness: float = number(
        0.08, "share of late lots that is worth one typical lot's work of tardiness per lot", least=0, most=1
    )
    evolution: float = number(0.25, "share of the budget that goes to evolution, after PPO", least=0, most=1)
    evolution_rate: float = number(0.1, "step along each nudge, for a typical gain", least=0, most=1)
    nudge: float = number(1.0, "scales evolution's nudges", least=0, most=100)
    directions: float = number(24.0, "independent changes of behaviour that evolution tries", least=1)
    least_cost: float = number(
        0.05, "a nudge's gain counts as a share of the episode's cost plus this", least=0.001, most=100
    )


def implied_settings(own: Collection[str], episodes: int | None) -> dict[str, object]:
    """The defaults that depend on the user's own parts, and on a budget of episodes."""
    implied: dict[str, object] = {}
    if {"reward", "lot_value"} & set(own):
        # Evolution goes by the objective alone, and would undo what the user's reward has taught.
        implied["evolution"] = 0.0
    if isinstance(episodes, int) and episodes <= FEW_EPISODES:
        implied["batch"] = SMALL_BATCH  # slower, but it learns more from each episode
    return implied

"""Each training method's hyperparameters. Needs no JAX."""

from collections.abc import Collection
from dataclasses import dataclass

from jaxfab.common.errors import InputError
from jaxfab.common.settings import CheckedSettings, number, one_of, switch
from jaxfab.model.columns import TARDINESS_PRICES
from jaxfab.policies.weights import LOTS_FOLLOWER

# The default method's hyperparameters.

# Of the trainer in version 0.2. Commands and stored runs may still name them.
RETIRED = ("window", "hopeful_credit", "lost_credit")
FEW_EPISODES, SMALL_BATCH = 200, 1024
# In a steady factory most turns matter little, and a station's reward leads only part of the way. Its many
# jobs drown a small perturbation.
STEADY = {"entropy": 0.01, "evolution": 0.75, "sparse": True, "nudge": 2.4, "evolution_rate": 0.3}
IN_LOTS_VIEW = {"leader": False, "evolution": 0.0}  # both work through the built-in follower's features


@dataclass(frozen=True)
class LeaderFollowerSettings(CheckedSettings):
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
        TARDINESS_PRICES["arrival"],
        "share of late lots that is worth one typical lot's work of tardiness per lot; "
        f"{TARDINESS_PRICES['any']} where lots may overtake",
        least=0,
        most=1,
    )
    evolution: float = number(0.25, "share of the budget that goes to evolution, after PPO", least=0, most=1)
    evolution_rate: float = number(0.1, "step along each perturbation, for a typical gain", least=0, most=1)
    nudge: float = number(1.0, "scales evolution's perturbations", least=0, most=100)
    directions: float = number(24.0, "independent changes of behaviour that evolution tries", least=1)
    sparse: bool = switch(False, "in place of those, try each feature's weight, and move it only on evidence")
    least_cost: float = number(
        0.05, "a perturbation's gain counts as a share of the episode's cost plus this", least=0.001, most=100
    )


def implied_settings(
    own: Collection[str], episodes: int | None, queue_order: str, steady: bool
) -> dict[str, object]:
    """The defaults that depend on the user's own parts, a budget of episodes, and the factory."""
    implied: dict[str, object] = dict(STEADY) if steady else {}
    if {"reward", "lot_value"} & set(own):
        # Evolution goes by the objective alone, and would undo what the user's reward has taught.
        implied["evolution"] = 0.0
    if isinstance(episodes, int) and episodes <= FEW_EPISODES:
        implied["batch"] = SMALL_BATCH  # slower, but it learns more from each episode
    if LOTS_FOLLOWER in own:
        implied |= IN_LOTS_VIEW | {"learning_rate": 1e-3, "round_jobs": 8000}
    return implied | {"tardiness": TARDINESS_PRICES[queue_order]}


# Hyperparameters. Those that the paper states (table 1 and section 5.1) have its values.

PAPER_EPISODES, PLUS_EPISODES = 10_000, 4_000  # the default budgets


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


# Settings of the method `rule`.


@dataclass(frozen=True)
class RuleSettings(CheckedSettings):
    population: int = number(16, "candidate rules in a round", least=4, most=4096)
    spread: float = number(1.5, "how far the first candidates' weights lie apart", least=0.001, most=1000)
    validation_episodes: int = number(
        16, "episodes on which the weights are picked; up to 4 times as many if short", least=1, most=1000
    )

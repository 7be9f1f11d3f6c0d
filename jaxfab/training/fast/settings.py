"""The default method's hyperparameters."""

from dataclasses import dataclass

from jaxfab.common.settings import CheckedSettings, number, switch


@dataclass(frozen=True)
class FastSettings(CheckedSettings):
    learning_rate: float = number(3e-3, "Adam's step at the start; it falls to 0 over PPO's share", least=0)
    batch: int = number(3072, "scored options in a minibatch; it grows beyond 8 devices", least=1, most=2**24)
    clip: float = number(0.2, "PPO's clipping of the probability ratio", least=0)
    entropy: float = number(0.04, "weight of the entropy bonus", least=0)
    epochs: int = number(1, "passes over each round's samples", least=1)
    hidden: int = number(
        32, "units in the followers' first layer; the second has half as many", least=1, most=4096
    )
    group: int = number(8, "rollouts of one episode, whose mean return is the baseline", least=1)
    round_jobs: int = number(
        32_000, "about how many jobs are simulated between updates", least=1, most=2**31 - 1
    )
    discount_jobs: float = number(
        13.0, "typical jobs' time over which a reward fades to 1/e", least=0.01, most=10**9
    )
    trace_jobs: float = number(3.5, "x", least=0.01, most=10**9)
    window: float = number(
        25.0, "the longest stretch of an episode to learn from, in those fading times", least=0.01, most=10**9
    )
    hopeful_credit: float = number(2.5, "reward over a route for a lot that can still be on time", least=0)
    lost_credit: float = number(1.8, "reward over a route for a lot that cannot", least=0)
    critic: bool = switch(True, "take from each return what the rollout's past predicts of it")
    leader: bool = switch(True, "let the leader set goals")
    validation_episodes: int = number(
        24, "episodes on which the best policy is picked", least=1, most=100_000
    )
    evolution: float = number(0.8, "share of the budget that goes to evolution, after PPO", least=0, most=1)
    tardiness: float = number(
        0.08, "share of late lots that is worth one typical lot's work of tardiness per lot", least=0, most=1
    )
    evolution_rate: float = number(0.03, "step along each nudge, for a typical gain", least=0, most=1)
    nudge: float = number(1.0, "scales evolution's nudges", least=0, most=100)
    directions: float = number(
        30.0, "about how many are tried for followers, and half as many for the leader", least=1
    )
    least_cost: float = number(
        0.05, "a nudge's gain counts as a share of the episode's cost plus this", least=0.001, most=100
    )

"""Compare policies on the same test episodes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import jax
import numpy as np

from jaxfab.common.confidence import mean_interval
from jaxfab.common.errors import InputError, warn
from jaxfab.floor.arrays import FactoryArrays
from jaxfab.model import Factory, Lot
from jaxfab.policies.base import Dispatcher, Policy
from jaxfab.policies.rules import RULES, named_rule
from jaxfab.sim.episodes import Episode
from jaxfab.sim.instance import drawn_episodes
from jaxfab.sim.runner import TEST, draw_episodes
from jaxfab.sim.scoring import Figures, objective

_CHUNK = 5  # episodes a device at a time: memory is bounded, and any count shares one compiled program
RULE_EPISODES = 10  # are enough to tell the plain rules apart
_MOST_EPISODES = 10_000_000


@dataclass(frozen=True)
class Evaluation:
    episodes: Mapping[str, Mapping[str, np.ndarray]]  # policy -> figure -> (episodes,)

    def mean(self, policy: str, figure: str = "completion_rate") -> tuple[float, float]:
        """The mean, and the half width of its 95% confidence interval."""
        return mean_interval(self.episodes[policy][figure])

    def difference(self, policy: str, other: str, figure: str = "completion_rate") -> tuple[float, float]:
        """The same for `policy` minus `other`, episode by episode."""
        return mean_interval(self.episodes[policy][figure] - self.episodes[other][figure])


def evaluate_policies(
    factory: Factory,
    policies: Mapping[str, Policy],
    demand: float,
    books: Sequence[Sequence[Lot]] | None,
    count: int,
    seed: int,
    progress: Callable[[int, int], None] | None = None,
) -> Evaluation:
    """`progress` is given the episodes played by all policies so far, and their total."""
    if not 1 <= count <= _MOST_EPISODES:
        raise InputError(f"episodes must be from 1 to {_MOST_EPISODES:,}, not {count}")
    instance = drawn_episodes(factory, demand, books=books)
    size = _batch_size(count)
    table = np.zeros((len(policies), len(Figures._fields), count))
    overflowed = np.zeros(count, bool)
    for first in range(0, count, size):
        episodes = draw_episodes(instance, seed, TEST, np.arange(first, first + size))
        kept = min(size, count - first)
        overflowed[first : first + kept] = np.asarray(episodes.overflow)[:kept]
        for row, policy in enumerate(policies.values()):
            outcome, _ = policy.play(factory, instance.arrays, episodes)
            table[row, :, first : first + kept] = np.array(outcome.figures, np.float64)[:, :kept]
            if progress:
                progress(first * len(policies) + kept * (row + 1), count * len(policies))
    if overflowed.any():
        warn(f"{overflowed.sum()} of {count} episodes drew more lots than fit, and were cut for every policy")
    return Evaluation(
        {
            name: dict(zip(Figures._fields, rows, strict=True))
            for name, rows in zip(policies, table, strict=True)
        }
    )


def best_plain_rule(factory: Factory, arrays: FactoryArrays, episodes: Episode) -> Policy:
    """By the objective, on the first few of these episodes."""
    few = jax.tree.map(lambda x: x[:RULE_EPISODES], episodes)
    rules = [Dispatcher(name, named_rule(name)) for name in RULES]
    return max(rules, key=lambda rule: float(objective(arrays, rule.play(factory, arrays, few)[0]).sum()))


def _batch_size(count: int) -> int:
    return min(count, _CHUNK * jax.local_device_count("cpu"))


def affordable_episodes(
    factory: Factory, demand: float, books: Sequence[Sequence[Lot]] | None, jobs: int
) -> int:
    """How many episodes, from 2 to 100, hold about this many jobs in all."""
    if books is None and factory.demand:
        a_shift = sum(
            row.lots_per_shift * row.active * len(factory.route_of[row.product]) for row in factory.demand
        )
        each = a_shift * demand * factory.shifts
    else:
        books = books or list(factory.books.values())
        each = sum(len(factory.steps_left(lot)) for lots in books for lot in lots) / max(len(books), 1)
    count = int(min(max(jobs / max(each, 1), 2), 100))
    return count if count < 10 else count // 10 * 10

"""Play many composite rules on many episodes, on all of this process's cores."""

from collections.abc import Callable, Sequence
from functools import cache

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh

from jaxfab.policies.rules import Rule
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import DrawnDemand, Episode
from jaxfab.sim.encoding.instance import Instance
from jaxfab.sim.encoding.padding import on_host
from jaxfab.sim.rollouts.rollout import rollout
from jaxfab.sim.rollouts.runner import draw_episodes
from jaxfab.sim.scoring.figures import Outcome, outcome
from jaxfab.sim.scoring.objective import objective
from jaxfab.xla.devices import SHARED, SPLIT, local_mesh, sharded

_BATCH = 16  # rollouts in one call, so that any number of them shares one compiled program


def practice_episodes(instance: Instance, seed: int, stream: int, numbers: range) -> Episode:
    """As drawn, but an order book runs to its last lot, as it will when it is scheduled."""
    to_the_end = np.full(len(numbers), not isinstance(instance.source, DrawnDemand))
    return draw_episodes(instance, seed, stream, numbers)._replace(to_the_end=on_host(to_the_end, bool))


def try_rules(arrays: FactoryArrays, rules: Sequence[Rule], episodes: Episode) -> dict[str, np.ndarray]:
    """Each figure's (rules,) means over the episodes. `merit` is the factory's objective."""
    on, count = local_mesh(), len(episodes.seed)
    width = _BATCH + -_BATCH % on.size
    stacked = jax.tree.map(lambda *parts: np.stack(parts), *rules)
    # Episode by episode, so that the devices of one call have equally long ones.
    episode, rule = np.divmod(np.arange(count * len(rules)), len(rules))
    batches = []
    for first in range(0, len(rule), width):
        rows = np.arange(first, first + width) % len(rule)
        batches.append(_player(on)(arrays, _take(stacked, rule[rows]), _take(episodes, episode[rows])))
    played: Outcome = jax.tree.map(lambda *parts: np.concatenate(parts)[: len(rule)], *batches)
    figures = played.figures
    measured = {
        "completion_rate": figures.completion_rate,
        "tardiness_per_lot": figures.tardiness / np.maximum(figures.lots, 1),
        "merit": objective(arrays, played),
    }
    return {name: np.reshape(values, (count, -1)).mean(0, np.float64) for name, values in measured.items()}


def _take(batch: Rule | Episode, rows: np.ndarray) -> Rule | Episode:
    return jax.tree.map(lambda part: np.asarray(part)[rows], batch)


@cache
def _player(on: Mesh) -> Callable[..., Outcome]:
    def play(arrays: FactoryArrays, rules: Rule, episodes: Episode) -> Outcome:
        def one(pair: tuple[Rule, Episode]) -> Outcome:
            end = rollout(arrays, *pair)
            return outcome(arrays, end.state, end.decisions)

        return lax.map(one, (rules, episodes))

    return sharded(play, (SHARED, SPLIT, SPLIT), SPLIT, on)

"""Play many composite rules on many episodes, on all of this process's cores."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxfab.policies.rules import Rule
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import Episode
from jaxfab.sim.rollouts.runner import play_each
from jaxfab.sim.scoring.objective import objective


def try_rules(arrays: FactoryArrays, rules: Sequence[Rule], episodes: Episode) -> dict[str, np.ndarray]:
    """Each figure's (rules,) means over the episodes. `merit` is the factory's objective."""
    count = len(episodes.seed)
    # Episode by episode, so that the devices have equally long ones at a time.
    played, _ = play_each(
        arrays, [*rules] * count, jax.tree.map(lambda x: np.repeat(x, len(rules), 0), episodes)
    )
    figures = played.figures
    measured = {
        "completion_rate": figures.completion_rate,
        "tardiness_per_lot": figures.tardiness / np.maximum(figures.lots, 1),
        "merit": objective(arrays, played),
    }
    return {name: np.reshape(values, (count, -1)).mean(0, np.float64) for name, values in measured.items()}

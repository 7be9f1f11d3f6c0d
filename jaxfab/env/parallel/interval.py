"""Run the simulator from one decision point to the next."""

from collections.abc import Callable
from functools import cache
from typing import Any

from jax import Array

from jaxfab.env.episodes import Episode, begin
from jaxfab.env.kernel import in_turn
from jaxfab.env.parallel.floor import Floor, survey
from jaxfab.env.parallel.orders import Standing
from jaxfab.env.plant import Plant
from jaxfab.env.rollout import Progress, play
from jaxfab.env.state import State

_begin = in_turn(lambda plant, seed, episode: (seed, begin(plant, episode)))


def opening(plant: Plant, episode: Episode) -> State:
    """The state before minute 0's arrivals. May be vmapped over episodes."""
    return _begin(plant, episode.seed, episode)[1]


@cache
def interval(obey: Callable[[Plant, State, Any, Array], Array]) -> Callable[[Any, Any, Any], tuple[Any, Any]]:
    """A kernel that may be vmapped: ((plant, tables, shifts), progress, (orders, until)) -> (progress, floor).

    `obey(plant, state, tables, orders)` gives each turn's action. `shifts` is the rolling horizon's length.
    """

    def run(fixed: Any, progress: Progress, given: Any) -> tuple[Progress, Floor]:
        (plant, tables, shifts), (orders, until) = fixed, given
        progress = play(plant, Standing(tables, orders, obey), progress, until)
        return progress, survey(plant, progress.state, shifts)

    return in_turn(run)

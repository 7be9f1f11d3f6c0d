"""Run the simulator from one decision point to the next."""

from collections.abc import Callable
from functools import cache
from typing import Any

from jax import Array, lax

from jaxfab.env.episodes import begin_kernel
from jaxfab.env.kernel import batchable, in_turn
from jaxfab.env.parallel.floor import Floor, survey
from jaxfab.env.parallel.orders import Standing
from jaxfab.env.plant import Plant
from jaxfab.env.rollout import Progress, play
from jaxfab.env.state import State

# The state before minute 0's arrivals. It may be vmapped over episodes.
opening = batchable(
    begin_kernel, lambda plant, episodes: lax.map(lambda one: begin_kernel(plant, one), episodes)
)


@cache
def interval(
    obey: Callable[[Plant, State, Any, Array], Array], kind: type[Standing] = Standing
) -> Callable[[Any, Any, Any], tuple[Any, Any]]:
    """A kernel to vmap: ((plant, tables), progress, (orders, until)) -> (progress, floor).

    `obey(plant, state, tables, orders)` gives each turn's action. `tables` has the rolling horizon's
    shifts as `lookahead`. A `kind` of standing orders may remember things.
    """

    def run(fixed: Any, progress: Progress, given: Any) -> tuple[Progress, Floor]:
        (plant, tables), (orders, until) = fixed, given
        progress = play(plant, kind(tables, orders, obey), progress, until)
        return progress, survey(plant, progress.state, tables.lookahead)

    return in_turn(run)

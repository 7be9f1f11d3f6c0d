"""Run the simulator from one decision point to the next."""

from collections.abc import Callable
from functools import cache
from typing import Any

from jax import Array, lax

from jaxfab.env.parallel.actions import Standing
from jaxfab.env.parallel.snapshot import Snapshot, take_snapshot
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import begin_kernel
from jaxfab.sim.rollouts.rollout import RolloutCarry, play
from jaxfab.sim.state import State
from jaxfab.xla.kernel import batchable, vmap_in_place

# The state before minute 0's arrivals. It may be vmapped over episodes.
opening = batchable(
    begin_kernel, lambda arrays, episodes: lax.map(lambda one: begin_kernel(arrays, one), episodes)
)


@cache
def interval(
    obey: Callable[[FactoryArrays, State, Any, Array], Array], kind: type[Standing] = Standing
) -> Callable[[Any, Any, Any], tuple[Any, Any]]:
    """A kernel to vmap: ((plant, tables), progress, (orders, until)) -> (progress, floor).

    `obey(arrays, state, tables, orders)` gives each turn's action. `tables` has the rolling horizon's
    shifts as `lookahead`. A `kind` of standing orders may remember things.
    """

    def run(fixed: Any, progress: RolloutCarry, given: Any) -> tuple[RolloutCarry, Snapshot]:
        (arrays, tables), (orders, until) = fixed, given
        progress = play(arrays, kind(tables, orders, obey), progress, until)
        return progress, take_snapshot(arrays, progress.state, tables.lookahead)

    return vmap_in_place(run)

"""Run the simulator from one decision point to the next."""

from collections.abc import Callable
from functools import cache
from typing import Protocol, TypeVar

from jax import Array

from jaxfab.env.parallel.actions import Obey, Standing
from jaxfab.env.parallel.snapshot import Snapshot, take_snapshot
from jaxfab.sim.arrays import FactoryArrays
from jaxfab.sim.dynamics.episodes import begin
from jaxfab.sim.params import scaled
from jaxfab.sim.rollouts.rollout import RolloutCarry, TurnPolicy, play
from jaxfab.xla.kernel import mapped_kernel, vmap_in_place

# The state before minute 0's arrivals. It may be vmapped over episodes.
opening = mapped_kernel(begin)


class HasLookahead(Protocol):
    @property
    def lookahead(self) -> Array:
        """() the shifts of the rolling horizon."""


Tables = TypeVar("Tables", bound=HasLookahead)
Fixed = tuple[FactoryArrays, Tables]
Given = tuple[Array, Array]  # the orders, and the minute to stop at


@cache
def interval(
    obey: Obey[Tables], kind: Callable[[Tables, Array, Obey[Tables]], TurnPolicy] = Standing
) -> Callable[[Fixed[Tables], RolloutCarry, Given], tuple[RolloutCarry, Snapshot]]:
    """A kernel to vmap, which plays one interval with the policy `kind(tables, orders, obey)`."""

    def run(fixed: Fixed[Tables], carry: RolloutCarry, given: Given) -> tuple[RolloutCarry, Snapshot]:
        (arrays, tables), (orders, until) = fixed, given
        arrays = scaled(arrays, carry.state.params, on_reading=True)
        carry = play(arrays, kind(tables, orders, obey), carry, until)
        return carry, take_snapshot(arrays, carry.state, tables.lookahead)

    return vmap_in_place(run)

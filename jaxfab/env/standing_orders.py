"""Standing orders: what a machine does at each of its turns until the next decision point."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Generic, NamedTuple, Protocol, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxfab.env.agents import AgentLayout, Group, Snapshot, take_snapshot
from jaxfab.floor.arrays import NEVER, FactoryArrays
from jaxfab.floor.state import State, scaled
from jaxfab.sim.choice import describe
from jaxfab.sim.episodes import begin
from jaxfab.sim.rollout import RolloutCarry, TurnPolicy, play
from jaxfab.sim.transition import WAIT
from jaxfab.sim.turns import quiet
from jaxfab.xla.kernel import mapped_kernel, vmap_in_place
from jaxfab.xla.scalar import find, get, loop, pick, when, while_loop

NONE = -1  # no legal choice
Tables = TypeVar("Tables")
Obey = Callable[[FactoryArrays, State, Tables, Array], Array]  # the action at a turn, given the orders


def action_mask(group: Group) -> Array:
    """(F, 2P, K): action 2p + 1 converts to the follower's p-th step, and 2p keeps the setup."""
    return jnp.repeat(group.qualified, 2, axis=1)


def decode(
    layout: AgentLayout, groups: Sequence[Group], actions: Sequence[Array], free: Sequence[Array]
) -> Array:
    """(N, E) the step that each seat is to convert to, or 0, from each group's (F, K, E) actions."""
    orders = []
    for group, action, heeds in zip(groups, actions, free, strict=True):
        converts = action[:, None] == 2 * jnp.arange(group.steps.shape[1])[:, None, None] + 1
        step = jnp.where(converts & group.qualified[..., None], group.steps[:, :, None, None], 0).max(1)
        orders.append((step * heeds).reshape(-1, action.shape[-1]))
    return jnp.concatenate(orders)[layout.place]


def carry_out(
    arrays: FactoryArrays,
    state: State,
    layout: AgentLayout,
    orders: Array,
    instead: Callable[[Array], Array] | None = None,
) -> Array:
    """The machine at turn takes the first of its orders that is legal, else its own setup's next lot.

    For an order whose step has no lot waiting, `instead(step)` may name another legal choice.
    """
    turn = state.turn

    def hear(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        step = get(orders, carry[0])
        waiting = get(state.queues.waiting, step) > 0
        k = find(
            jnp.where(waiting, 0, turn.legal), turn.legal, lambda k: describe(arrays, state, k).step == step
        )
        k = jnp.where(k < turn.legal, k, NONE)
        if instead is not None:
            k = when((step > 0) & ~waiting, lambda _: instead(step), k)
        return carry[0] + 1, k

    def earlier(k: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        choice = describe(arrays, state, k)
        return pick(~choice.converts & (choice.arrival < best[0]), (choice.arrival, k), best)

    first, stop = get(layout.first_seat, turn.machine), get(layout.first_seat, turn.machine + 1)
    _, k = while_loop(lambda carry: (carry[0] < stop) & (carry[1] == NONE), hear, (first, jnp.int32(NONE)))
    _, k = loop(0, jnp.where(k == NONE, turn.legal, 0), earlier, (jnp.int32(NEVER), k))
    # An order cannot say "wait", so on a quiet floor the machine takes its first legal step.
    return jnp.where((k == NONE) & ~quiet(state), WAIT, get(turn.choices.action, jnp.maximum(k, 0)))


class Standing(NamedTuple, Generic[Tables]):
    """A `TurnPolicy` for one interval between decision points, which carries nothing."""

    tables: Tables
    orders: Array  # (N,)
    obey: Obey[Tables]

    def init(self, arrays: FactoryArrays) -> tuple[()]:
        return ()

    def act(self, arrays: FactoryArrays, state: State, carry: tuple[()]) -> tuple[Array, tuple[()]]:
        return self.obey(arrays, state, self.tables, self.orders), carry

    def update(self, arrays: FactoryArrays, state: State, carry: tuple[()]) -> tuple[()]:
        return carry


# Run the simulator from one decision point to the next.

# The state before minute 0's arrivals. It may be vmapped over episodes.
opening = mapped_kernel(begin)


class HasLookahead(Protocol):
    @property
    def lookahead(self) -> Array:
        """() the shifts of the rolling horizon."""


Looking = TypeVar("Looking", bound=HasLookahead)
Fixed = tuple[FactoryArrays, Looking]
Given = tuple[Array, Array]  # the orders, and the minute to stop at


@cache
def interval(
    obey: Obey[Looking], kind: Callable[[Looking, Array, Obey[Looking]], TurnPolicy] = Standing
) -> Callable[[Fixed[Looking], RolloutCarry, Given], tuple[RolloutCarry, Snapshot]]:
    """A kernel to vmap, which plays one interval with the policy `kind(tables, orders, obey)`."""

    def run(fixed: Fixed[Looking], carry: RolloutCarry, given: Given) -> tuple[RolloutCarry, Snapshot]:
        (arrays, tables), (orders, until) = fixed, given
        arrays = scaled(arrays, carry.state.params, on_reading=True)
        carry = play(arrays, kind(tables, orders, obey), carry, until)
        return carry, take_snapshot(arrays, carry.state, tables.lookahead)

    return vmap_in_place(run)

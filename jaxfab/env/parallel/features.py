"""The followers' states and rewards. Every array here has the episodes on its last axis, E."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.env.parallel.agents import Group
from jaxfab.env.parallel.snapshot import BUSY, DOWN, IDLE, Snapshot, next_point
from jaxfab.sim.arrays import FactoryArrays

_QUEUE_SCALE = 2.0


def episodes_last(snapshots: Snapshot) -> Snapshot:
    return jax.tree.map(jnp.transpose, snapshots)


def state_size(seats: int, steps: int) -> int:
    return seats * (steps + 7) + 3 * steps + 2


def follower_states(arrays: FactoryArrays, group: Group, snapshot: Snapshot, shifts: Array) -> Array:
    """(F, state_size, E) the state of section 4.1, without the goal. Padding is 0."""
    seated, listed = (group.machines >= 0)[..., None], (group.steps > 0)[:, :, None, None]
    step, status, spent, free = (
        x[group.machines] for x in (snapshot.step, snapshot.status, snapshot.spent, snapshot.free)
    )
    held = seated & (step > 0)
    product = arrays.steps.product[step][:, None] == arrays.steps.product[group.steps][:, :, None, None]
    here = arrays.steps.operation[step] == group.operation[:, None, None]
    clock = (
        snapshot.now % arrays.shift / arrays.shift,
        (snapshot.window_end - snapshot.now) / arrays.shift / shifts,
    )
    counts = (_QUEUE_SCALE, snapshot.waiting), (1.0, snapshot.delayed), (0.5, snapshot.future)
    parts = (
        product & listed & held[:, None],
        held & here,
        held & ~here,
        *(seated & (status == kind) for kind in (IDLE, BUSY, DOWN)),
        seated * spent / jnp.clip(arrays.conversion_limit, 1, arrays.shift),
        seated * jnp.log1p(jnp.maximum(free - snapshot.now, 0) / arrays.times.typical_job),
        # Queues are short and matter most; future demand is always large.
        *(scale * jnp.log1p(lots[group.steps]) for scale, lots in counts),
        *(jnp.broadcast_to(hand, (len(step), len(hand))) for hand in clock),
    )
    return jnp.concatenate([x.reshape(len(x), -1, len(snapshot.now)).astype(jnp.float32) for x in parts], 1)


class Queues(NamedTuple):
    """Part of the followers' states. Demand is scaled as it is there."""

    holds: Array  # (F, P, K, E) 1 where a machine has that step's setup
    waiting: Array  # (F, P, E) lots
    delayed: Array  # (F, P, E)
    future: Array  # (F, P, E)


def queues_in(group: Group, states: Array) -> Queues:
    """Read back from `follower_states`, so that training need not keep them twice."""
    count, steps, seats = group.qualified.shape
    setups = states[:, : (steps + 1) * seats].reshape(count, steps + 1, seats, -1)
    first = seats * (steps + 7)
    waiting, delayed, future = jnp.split(states[:, first : first + 3 * steps], 3, 1)
    return Queues(
        holds=setups[:, :-1] * setups[:, -1:],
        waiting=jnp.round(jnp.expm1(waiting / _QUEUE_SCALE)),
        delayed=delayed,
        future=future,
    )


def available(arrays: FactoryArrays, group: Group, snapshot: Snapshot) -> Array:
    """(F, K, E) the machines that are due to be free before the next decision point."""
    return (group.machines >= 0)[..., None] & (
        snapshot.free[group.machines] < next_point(arrays, snapshot.now)
    )


def operation_rewards(group: Group, snapshot: Snapshot) -> Array:
    """(F, E) equation 15, if a shift ends now."""
    return -snapshot.missed[group.steps].sum(1).astype(jnp.float32)


def lots_waiting(group: Group, snapshot: Snapshot) -> Array:
    """(F, E) at each operation."""
    return snapshot.waiting[group.steps].sum(1)


def minutes_converted(group: Group, snapshot: Snapshot) -> Array:
    """(F, E) of conversions that each operation's machines have begun in this shift."""
    return ((group.machines >= 0)[..., None] * snapshot.spent[group.machines]).sum(1)


def team_reward(snapshot: Snapshot) -> Array:
    """(E,) equation 17, if a shift ends now."""
    return -snapshot.late.astype(jnp.float32)

"""The followers' states and rewards. Every array here has the episodes on its last axis, E."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.env.parallel.agents import Group
from jaxfab.env.parallel.snapshot import BUSY, DOWN, IDLE, Snapshot, next_point
from jaxfab.sim.arrays import FactoryArrays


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
    counts = (2.0, snapshot.waiting), (1.0, snapshot.delayed), (0.5, snapshot.future)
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


def available(arrays: FactoryArrays, group: Group, snapshot: Snapshot) -> Array:
    """(F, K, E) the machines that are due to be free before the next decision point."""
    return (group.machines >= 0)[..., None] & (
        snapshot.free[group.machines] < next_point(arrays, snapshot.now)
    )


def operation_rewards(group: Group, snapshot: Snapshot) -> Array:
    """(F, E) equation 15, if a shift ends now."""
    return -snapshot.missed[group.steps].sum(1).astype(jnp.float32)


def team_reward(snapshot: Snapshot) -> Array:
    """(E,) equation 17, if a shift ends now."""
    return -snapshot.late.astype(jnp.float32)

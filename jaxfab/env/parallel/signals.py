"""The followers' states and rewards. Every array here has the episodes on its last axis, E."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfab.env.parallel.floor import BUSY, DOWN, IDLE, Floor, next_point
from jaxfab.env.parallel.roster import Group
from jaxfab.env.plant import Plant


def episodes_last(floors: Floor) -> Floor:
    return jax.tree.map(jnp.transpose, floors)


def state_size(seats: int, steps: int) -> int:
    return seats * (steps + 7) + 3 * steps + 2


def follower_states(plant: Plant, group: Group, floor: Floor, shifts: Array) -> Array:
    """(F, state_size, E) the state of section 4.1, without the goal. Padding is 0."""
    seated, listed = (group.machines >= 0)[..., None], (group.steps > 0)[:, :, None, None]
    step, status, spent, free = (
        x[group.machines] for x in (floor.step, floor.status, floor.spent, floor.free)
    )
    held = seated & (step > 0)
    product = plant.steps.product[step][:, None] == plant.steps.product[group.steps][:, :, None, None]
    here = plant.steps.operation[step] == group.operation[:, None, None]
    clock = (floor.now % plant.shift / plant.shift, (floor.window_end - floor.now) / plant.shift / shifts)
    counts = (2.0, floor.waiting), (1.0, floor.delayed), (0.5, floor.future)
    parts = (
        product & listed & held[:, None],
        held & here,
        held & ~here,
        *(seated & (status == kind) for kind in (IDLE, BUSY, DOWN)),
        seated * spent / jnp.clip(plant.conversion_limit, 1, plant.shift),
        seated * jnp.log1p(jnp.maximum(free - floor.now, 0) / plant.orders.job),
        # Queues are short and matter most; future demand is always large.
        *(scale * jnp.log1p(lots[group.steps]) for scale, lots in counts),
        *(jnp.broadcast_to(hand, (len(step), len(hand))) for hand in clock),
    )
    return jnp.concatenate([x.reshape(len(x), -1, len(floor.now)).astype(jnp.float32) for x in parts], 1)


def available(plant: Plant, group: Group, floor: Floor) -> Array:
    """(F, K, E) the machines that are due to be free before the next decision point."""
    return (group.machines >= 0)[..., None] & (floor.free[group.machines] < next_point(plant, floor.now))


def operation_rewards(group: Group, floor: Floor) -> Array:
    """(F, E) equation 15, if a shift ends now."""
    return -floor.missed[group.steps].sum(1).astype(jnp.float32)


def team_reward(floor: Floor) -> Array:
    """(E,) equation 17, if a shift ends now."""
    return -floor.late.astype(jnp.float32)

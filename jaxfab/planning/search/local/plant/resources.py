"""A shared resource's use over time. A job takes the first gap that fits, also before jobs timed earlier."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfab.planning.search.local.problem import ResourceRow, UseRow
from jaxfab.xla.records import read, settled, store
from jaxfab.xla.scalar import loop, when


def first_gap(floor: Array, resource: Array, begin: Array, end: Array, least: Array) -> tuple[Array, Array]:
    """`begin` if a unit is free until `end`, else when one is for `least` minutes; and the steps taken."""
    own = read(ResourceRow, floor, resource)

    def scan(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        row, begin, end = carry
        full, then = read(UseRow, floor, row).units >= own.units, read(UseRow, floor, row + 1).minute
        return row + 1, jnp.where(full, then, begin), jnp.where(full, then + least, end)

    first = lax.while_loop(lambda row: read(UseRow, floor, row).minute > begin, lambda row: row - 1, own.last)
    row, free, _ = lax.while_loop(
        lambda carry: (carry[0] < own.last) & (read(UseRow, floor, carry[0]).minute < carry[2]),
        scan,
        (first, begin, end),
    )
    return jnp.where(end > begin, free, begin), own.last + row - 2 * first


def hold(floor: Array, resource: Array, begin: Array, end: Array) -> Array:
    """Take a unit from `begin` to `end`, which adds a row of use for each."""

    def insert(side: Array, floor: Array, row: Array) -> tuple[Array, Array]:
        """The end's row goes before those of its minute and the beginning's after, so none counts both."""
        minute, gap = jnp.where(side == 0, end, begin), 2 - side

        def make_room(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            use = read(UseRow, *carry)
            minute, units = settled((use.minute, use.units + side))
            return store(UseRow, carry[0], carry[1] + gap, minute=minute, units=units), carry[1] - 1

        floor, row = lax.while_loop(
            lambda at: read(UseRow, *at).minute >= minute + side, make_room, (floor, row)
        )
        units, to = settled((read(UseRow, floor, row).units + side, row + gap))
        return store(UseRow, floor, to, minute=minute, units=units), row

    def take(floor: Array) -> Array:
        floor = store(ResourceRow, floor, resource, last=read(ResourceRow, floor, resource).last + 2)
        last = read(ResourceRow, floor, resource).last - 2  # read after the write, or XLA copies the floor
        return loop(0, 2, lambda side, carry: insert(side, *carry), (floor, last))[0]

    return when(end > begin, take, floor)

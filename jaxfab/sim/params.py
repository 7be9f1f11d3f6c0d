"""What may differ between the episodes of one compiled environment."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfab.sim.arrays import NEVER, FactoryArrays
from jaxfab.xla.scalar import Mapped

LARGEST_SCALE = 1000.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Params:
    """The parameters of an episode. Each is one number, and may be traced."""

    demand: ArrayLike  # multiplies the demand table, as in `make`
    processing_scale: ArrayLike  # of each job's minutes
    conversion_scale: ArrayLike  # of each conversion's minutes
    failure_scale: ArrayLike  # of how often machines fail
    factory: ArrayLike  # its place in the list that `make` was given

    def replace(self, **changes: ArrayLike) -> Self:
        return replace(self, **changes)


def scaled_minutes(scale: ArrayLike, minutes: Array) -> Array:
    """To the nearest minute. Only the change is rounded, so that a scale of 1 is exact at any size."""
    change = jnp.minimum(minutes * (jnp.float32(scale) - 1), NEVER // 4)
    return jnp.clip(minutes + lax.round(change).astype(jnp.int32), 0, NEVER // 4)


def scaled(arrays: FactoryArrays, params: Params | None, *, on_reading: bool = False) -> FactoryArrays:
    """The factory with those scales. `on_reading` leaves the tables where they lie, for use in a kernel."""
    if params is None:
        return arrays

    def each(function: Callable[[Array], Array], vector: Array) -> Array:
        return cast(Array, Mapped(function, vector)) if on_reading else function(vector)

    times, machines, steps = arrays.times, arrays.machines, arrays.steps
    converted = partial(each, partial(scaled_minutes, params.conversion_scale))
    return arrays._replace(
        times=times._replace(
            minutes=each(partial(scaled_minutes, params.processing_scale), times.minutes),
            typical_job=jnp.maximum(times.typical_job * params.processing_scale, 1),
            typical_route=jnp.maximum(times.typical_route * params.processing_scale, 1),
        ),
        conversions=converted(arrays.conversions),
        steps=steps._replace(conversion=converted(steps.conversion)),
        machines=machines._replace(
            failure_rate=each(lambda rate: rate * params.failure_scale, machines.failure_rate)
        ),
    )

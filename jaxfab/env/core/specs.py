"""The shape, type and range of what an environment takes and gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxfab.env.core.checks import expecting

Action = ArrayLike | Sequence["Action"]


@dataclass(frozen=True)
class Spec:
    """One array. Both bounds are included."""

    shape: tuple[int, ...]
    dtype: np.dtype
    minimum: float = -math.inf
    maximum: float = math.inf

    @classmethod
    def of(cls, array: jax.Array) -> "Spec":
        """Bounded by the array's type alone."""
        dtype = np.dtype(array.dtype)
        if dtype.kind == "f":
            return cls(array.shape, dtype)
        bounds = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        return cls(array.shape, dtype, *bounds)

    def cast(self, value: Action) -> jax.Array:
        """`value` as an array of this type, so that no kind of number causes another compilation."""
        array = jnp.asarray(value)
        with expecting(f"the shape {self.shape}, not {array.shape}. Use jax.vmap for a batch"):
            chex.assert_shape(array, self.shape)
        return array.astype(self.dtype)

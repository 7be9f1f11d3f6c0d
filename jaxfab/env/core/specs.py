"""The shape, type and range of what an environment takes and gives."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


@dataclass(frozen=True)
class Spec:
    """One array. Both bounds are included."""

    shape: tuple[int, ...]
    dtype: np.dtype
    minimum: float = -math.inf
    maximum: float = math.inf

    def cast(self, value: Any) -> jax.Array:
        """`value` as an array of this type, so that no kind of number causes another compilation."""
        array = jnp.asarray(value)
        if array.shape != self.shape:
            raise ValueError(f"expected the shape {self.shape}, not {array.shape}. Use jax.vmap for a batch")
        return array.astype(self.dtype)


def specs_of(tree: Any) -> Any:
    """A tree of arrays as a tree of specs, bounded by their types alone."""

    def spec(array: Any) -> Spec:
        dtype = np.dtype(array.dtype)
        if dtype.kind == "f":
            return Spec(array.shape, dtype)
        bounds = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        return Spec(array.shape, dtype, *bounds)

    return jax.tree.map(spec, tree)

"""The JAX settings for which the simulator is written, whatever its caller has chosen."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
import jax.numpy as jnp
from jax import Array

THREEFRY = "threefry2x32"


@contextmanager
def standard_settings() -> Iterator[None]:
    """JAX's defaults for types and random numbers, in this thread. It does not start JAX."""
    with (
        jax.enable_x64(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_prng_impl(THREEFRY),
        jax.threefry_partitionable(True),
    ):
        yield


def threefry(key: Array) -> Array:
    """Any kind of key, or its numbers, as the only kind from which JAX draws Poisson counts."""
    words = jax.random.key_data(key) if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else key
    key = jax.random.wrap_key_data(jnp.resize(words, (2,)) if len(words) < 2 else words[:2], impl=THREEFRY)
    for word in words[2:]:
        key = jax.random.fold_in(key, word)
    return key

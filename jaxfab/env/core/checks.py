"""Shapes and types of what a caller hands to an environment. Under `jit` these cost nothing at run time."""

from collections.abc import Iterator
from contextlib import contextmanager

import chex
import jax
import jax.numpy as jnp

from jaxfab.common.errors import InputError


@contextmanager
def expecting(wanted: str) -> Iterator[None]:
    """Report a failed chex assertion as bad input."""
    try:
        yield
    except AssertionError as error:
        raise InputError(f"expected {wanted}.\n{error}") from None


def check_key(key: jax.Array) -> None:
    with expecting("one random key, such as jax.random.key(0). Use jax.vmap for a batch"):
        if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
            chex.assert_rank(key, 0)
        else:
            chex.assert_type(key, jnp.uint32)
            chex.assert_rank(key, 1)


def check_state(state: object, like: object) -> None:
    wanted = "one state from this environment's reset or step. Use jax.vmap for a batch"
    given: object = jax.tree.structure(state)
    if given != jax.tree.structure(like):  # chex would print both trees whole
        raise InputError(f"expected {wanted}.\nThis is a {type(state).__name__} with other fields")
    with expecting(wanted):
        chex.assert_trees_all_equal_shapes_and_dtypes(state, like)

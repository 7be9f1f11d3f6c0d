"""Shapes and types of what a caller hands to an environment. Under `jit` these cost nothing at run time."""

from collections.abc import Iterator
from contextlib import contextmanager

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxfab.common.errors import InputError
from jaxfab.sim.params import Params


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


def checked_params(params: object, most: Params) -> Params:
    """As arrays of fixed types. A known number beyond `most` is refused, and a traced one is cut."""
    if not isinstance(params, Params):
        raise InputError(
            f"expected params from env.default_params.replace(...), not a {type(params).__name__}"
        )
    numbers = {}
    for name, limit in vars(most).items():
        value = getattr(params, name)
        known = not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
        value, whole = np.asarray(value) if known else jnp.asarray(value), limit.dtype.kind == "i"
        if not jnp.issubdtype(value.dtype, jnp.integer) and (
            whole or not jnp.issubdtype(value.dtype, jnp.floating)
        ):
            raise InputError(
                f"params.{name} must be a {'whole ' * whole}number, not {getattr(params, name)!r}"
            )
        if value.shape:
            raise InputError(
                f"params.{name} must be one number, not the shape {value.shape}. Use jax.vmap for a batch"
            )
        if known and not 0 <= (value if whole else value.astype(limit.dtype)) <= limit:
            raise InputError(f"params.{name} must be from 0 to {limit:g} in this environment, not {value}")
        value = value.astype(limit.dtype)
        numbers[name] = value if known else jnp.where(value > 0, jnp.minimum(value, limit), 0)
    return Params(**numbers)


def params_in(state: object) -> Params | None:
    """Those with which the state of any view or wrapper was reset."""
    parts = jax.tree.leaves(state, lambda part: isinstance(part, Params))
    return next((part for part in parts if isinstance(part, Params)), None)

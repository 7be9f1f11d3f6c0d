"""Let the simulator's loops be called from a user's program, with its own settings and shardings."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.sharding import NamedSharding, PartitionSpec, get_abstract_mesh

# The JAX settings for which the simulator is written, whatever its caller has chosen.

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


T = TypeVar("T")
WHOLE = PartitionSpec()


def portable(function: Callable[..., T], mapped: object = None) -> Callable[..., T]:
    """`function` of arrays, traced and batched under JAX's standard settings.

    It works inside `shard_map` and on arrays that lie on a mesh, where each device takes a share of a batch.
    `mapped` says of each array whether its first axis is such a batch.
    """
    traced = jax.jit(function)  # so that a batch does not trace it again
    batchable = custom_vmap(partial(_on_each_device, traced, mapped))

    @batchable.def_vmap
    def _(count: int, mapped: list[object], *args: object) -> tuple[T, object]:
        axes = jax.tree.map(lambda has: 0 if has else None, tuple(mapped))
        out = portable(jax.vmap(traced, axes), tuple(mapped))(*args)
        return out, jax.tree.map(lambda _: True, out)

    return standard_settings()(lambda *args: batchable(*args))


def _on_each_device(function: Callable[..., T], mapped: object, *args: object) -> T:
    """XLA would put the exchanges between devices inside a kernel, where they do not compile."""
    arrays = jax.tree.leaves(args)
    meshes = [get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in arrays)]
    mesh = next((mesh for mesh in meshes if not mesh.empty), meshes[0])
    free = {name for name in mesh.axis_names if name not in mesh.manual_axes}
    varying = frozenset().union(*map(_varying, arrays))
    if not free and not varying:
        return function(*args)

    mapped = jax.tree.map(lambda _: False, args) if mapped is None else mapped
    batches = [x for x, has in zip(arrays, jax.tree.leaves(mapped), strict=True) if has]
    axes = next((spec[0] for x in batches if (spec := jax.typeof(x).sharding.spec) and spec[0]), None)
    if batches and not mesh.explicit_axes and len(batches[0]) % math.prod(mesh.shape[x] for x in free) == 0:
        axes = mesh.auto_axes  # whose splits no type shows
    share = PartitionSpec(axes) if axes else WHOLE
    specs = jax.tree.map(lambda has: share if has else WHOLE, mapped)
    if mesh.explicit_axes:
        args = jax.tree.map(lambda x, spec: jax.reshard(x, NamedSharding(mesh, spec)), args, specs)

    # `shard_map` refuses a loop whose carry begins as a constant and then varies, as most of ours do. Within
    # a user's own, this one is over no further axis: it compiles to nothing, and turns that check off.
    def inside(*args: object) -> T:
        return function(*(jax.tree.map(_unmarked, args) if varying else args))

    out = jax.shard_map(inside, mesh=mesh, in_specs=specs, out_specs=share, check_vma=False)(*args)
    return (
        jax.tree.map(lambda x: lax.pcast(x, tuple(varying - _varying(x)), to="varying"), out)
        if varying
        else out
    )


def _varying(array: Array) -> frozenset[str]:
    """The axes of an enclosing `shard_map` along which it differs between devices."""
    kind: Any = jax.typeof(array)
    return kind.manual_axis_type.varying if hasattr(kind, "manual_axis_type") else kind.vma


def _unmarked(array: Array) -> Array:
    """The same value, no longer marked as varying: where the check is off, no result is."""
    if jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
        return jax.random.wrap_key_data(
            _unmarked(jax.random.key_data(array)), impl=jax.random.key_impl(array)
        )
    return lax.select(True, array, array)

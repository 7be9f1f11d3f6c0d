"""Run on every core, under the JAX settings for which the code was written."""

import math
import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.sharding import Mesh, NamedSharding, PartitionSpec, get_abstract_mesh

from jaxfab.common.errors import InputError, warn

T = TypeVar("T")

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


# Let the simulator's loops be called from a user's program, with its own settings and shardings.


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

    def call(*args: object) -> T:
        # A batching rule runs under an empty mesh, which JAX tells from none, and would trace all again.
        with standard_settings(), jax.sharding.use_abstract_mesh(get_abstract_mesh()):
            return batchable(*args)

    return call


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
    share = PartitionSpec(axes) if axes else SHARED
    specs = jax.tree.map(lambda has: share if has else SHARED, mapped)
    if mesh.explicit_axes:
        args = jax.tree.map(lambda x, spec: jax.reshard(x, NamedSharding(mesh, spec)), args, specs)

    # `shard_map` refuses a loop whose carry begins as a constant and then varies, as most of ours do. So
    # that check is turned off, also within a user's own.
    def inside(*args: object) -> T:
        return function(*(jax.tree.map(_unmarked, args) if varying else args))

    if free - _taken_by_vmap():
        out = jax.shard_map(inside, mesh=mesh, in_specs=specs, out_specs=share, check_vma=False)(*args)
    else:
        from jax._src.config import _check_vma  # JAX 0.12.2 allows no `shard_map` over no further axis

        with _check_vma(False), jax.sharding.use_abstract_mesh(mesh):
            out = jax.jit(inside)(*args)
    return (
        jax.tree.map(lambda x: lax.pcast(x, tuple(varying - _varying(x)), to="varying"), out)
        if varying
        else out
    )


def _taken_by_vmap() -> frozenset[str]:
    """The axes of the mesh that an enclosing `vmap` maps over."""
    from jax._src.core import get_axis_env  # JAX has no public way to ask

    return frozenset(getattr(get_axis_env(), "explicit_mesh_axis_names", ()))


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


# Use every core. XLA runs a loop on one core, so each core is a device with its own share of episodes.


P = ParamSpec("P")
U = TypeVar("U")
AXIS = "episodes"
SPLIT, SHARED = PartitionSpec(AXIS), PartitionSpec()
Specs = PartitionSpec | tuple["Specs", ...]
_inherited = False  # whether this process was forked from one in which JAX had started


def _note_fork() -> None:
    from jax._src.xla_bridge import _backends  # JAX has no public way to ask without starting

    global _inherited
    _inherited = bool(_backends)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def forked_from_jax() -> bool:
    """A fork leaves JAX's threads behind, so its next call would wait for ever."""
    return _inherited


def usable_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that this process may run on, within its container's CPU limit."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((cgroup / name).read_text() for name in names).split())
            if quota > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


def chosen_cores() -> int:
    """The devices that the user has asked for, or else one for each core."""
    flag = re.search(r"host_platform_device_count=(\d+)", os.environ.get("XLA_FLAGS", ""))
    count: int = jax.config.jax_num_cpu_devices  # type: ignore[attr-defined]
    return count if count > 0 else int(flag[1]) if flag else usable_cores()


def use_cores(count: int | None = None) -> None:
    """Make one device of each core, unless JAX has started or its devices were chosen already."""
    _require_cpu()
    chosen = jax.config.jax_num_cpu_devices > 0  # type: ignore[attr-defined]
    if count is None and (chosen or "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")):
        return
    try:
        jax.config.update("jax_num_cpu_devices", count or usable_cores())
    except RuntimeError:
        if (has := jax.local_device_count("cpu")) < (wanted := count or usable_cores()):
            warn(
                f"JAX had already started with {has} CPU device{'s' * (has > 1)}, so jaxfab uses only so "
                f"many of {wanted} cores. Set JAX_NUM_CPU_DEVICES={wanted}, or call "
                f"jax.config.update('jax_num_cpu_devices', {wanted}) before any other use of JAX"
            )


def _require_cpu() -> None:
    platforms = jax.config.jax_platforms  # type: ignore[attr-defined]
    if platforms and "cpu" not in platforms.split(","):
        raise InputError(
            f"JAX_PLATFORMS is {platforms}, which leaves out the CPU, where jaxfab works. "
            f"Unset it, or set it to {platforms},cpu"
        )


def on_the_cpu() -> AbstractContextManager[object]:
    """A GPU build of JAX would put the simulator's scalar loops on the GPU, where they crawl."""
    _require_cpu()
    return nullcontext() if jax.default_backend() == "cpu" else jax.default_device("cpu")


@contextmanager
def on_the_cores() -> Iterator[None]:
    """Work on every core, under JAX's standard settings."""
    use_cores()
    with standard_settings(), on_the_cpu():
        yield


def mesh(count: int | None = None) -> Mesh:
    """The first `count` devices of all processes, or all of them."""
    return Mesh(np.array(jax.devices("cpu")[:count]), (AXIS,))


def sharded(
    function: Callable[P, T], inputs: Specs, outputs: Specs, on: Mesh, **options: Any
) -> Callable[P, T]:
    """`function` compiled to run on each device, with SPLIT or SHARED for each input and output.

    `options` are those of `jax.jit`.
    """
    each = jax.shard_map(function, mesh=on, in_specs=inputs, out_specs=outputs, check_vma=False)
    return jax.jit(each, **options)


def local_mesh(count: int | None = None) -> Mesh:
    """The first `count` devices of this process, or all of them."""
    return Mesh(np.array(jax.local_devices(backend="cpu")[:count]), (AXIS,))


# Compile several programs at once. XLA compiles each on one core, and lets go of the GIL meanwhile.


def side_by_side(here: Callable[[], T], beside: Callable[[], U]) -> tuple[T, U]:
    """Neither may exchange values between devices: XLA aborts if one of those is kept busy for long."""
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(on_the_cores()(beside))  # JAX's settings belong to a thread
        return here(), other.result()

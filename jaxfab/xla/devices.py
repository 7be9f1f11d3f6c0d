"""Use every core. XLA runs a loop on one core, so each core is a device with its own share of episodes."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import ParamSpec, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as Spec

from jaxfab.xla.portable import standard_settings

P = ParamSpec("P")
T = TypeVar("T")
U = TypeVar("U")
AXIS = "episodes"
SPLIT, SHARED = Spec(AXIS), Spec()
Specs = Spec | tuple["Specs", ...]
_UNOPTIMISED = {
    "xla_backend_optimization_level": 0,
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,small-while-loop-hoisting",
}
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


def use_cores(count: int | None = None) -> None:
    """Make one device of each core, unless JAX has started or its devices were chosen already."""
    chosen = jax.config.jax_num_cpu_devices > 0  # type: ignore[attr-defined]
    if count is None and (chosen or "host_platform_device_count" in os.environ.get("XLA_FLAGS", "")):
        return
    with suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", count or usable_cores())


def on_the_cpu() -> AbstractContextManager[object]:
    """A GPU build of JAX would put the simulator's scalar loops on the GPU, where they crawl."""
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
    function: Callable[P, T],
    inputs: Specs,
    outputs: Specs,
    on: Mesh,
    *,
    brief: bool = False,
    keep_unused: bool = False,
) -> Callable[P, T]:
    """`function` compiled to run on each device, with SPLIT or SHARED for each input and output.

    A `brief` one compiles in two thirds of the time and runs at half the speed. No `jit` may enclose it.
    """
    each = jax.shard_map(function, mesh=on, in_specs=inputs, out_specs=outputs, check_vma=False)
    return jax.jit(each, keep_unused=keep_unused, compiler_options=_UNOPTIMISED if brief else None)


def local_mesh(count: int | None = None) -> Mesh:
    """The first `count` devices of this process, or all of them."""
    return Mesh(np.array(jax.local_devices(backend="cpu")[:count]), (AXIS,))


# Compile several programs at once. XLA compiles each on one core, and lets go of the GIL meanwhile.


def side_by_side(here: Callable[[], T], beside: Callable[[], U]) -> tuple[T, U]:
    """Neither may exchange values between devices: XLA aborts if one of those is kept busy for long."""
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(on_the_cores()(beside))  # JAX's settings belong to a thread
        return here(), other.result()

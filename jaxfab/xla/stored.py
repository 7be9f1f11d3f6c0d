"""Keep whole compiled programs in the compilation cache's folder, so that a later process need not trace.

JAX finds a cached program by its lowered code, and tracing a kernel to get that code takes seconds. These are
found by their name, their arguments' types and a digest of all else that decides their code.
"""

import dataclasses
import hashlib
import logging
import os
import pickle
import platform
import warnings
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Generic, TypeVar, cast

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.sharding import Mesh
from jax.tree_util import PyTreeDef

from jaxfab.common.atomic import write_atomic
from jaxfab.common.errors import InputError

T = TypeVar("T")
LOG = logging.getLogger("jaxfab")
_LIBRARIES = "jax", "jaxlib", "flax", "numpy"
_VARIABLES = "XLA_FLAGS", "JAXFAB_SINGLE_KERNEL"


class Stored(Generic[T]):
    def __init__(self, jitted: Callable[..., T], on: Mesh, purpose: str, *closure: int) -> None:
        """`purpose` is told to a user who waits. With `closure`, it must tell the function from any other."""
        self._jitted, self._devices = jitted, list(on.devices.flat)
        self._purpose, self._closure = purpose, closure
        self._programs: dict[Hashable, Callable[..., T]] = {}

    def __call__(self, *args: object) -> T:
        return self.program(*args)(*args)

    def program(self, *args: object) -> Callable[..., T]:
        """For arguments of these types: at hand, stored, or compiled now."""
        leaves, tree = jax.tree.flatten(args)
        signature = tree, tuple(map(_kind, leaves))
        if signature not in self._programs:
            path = self._path(signature) if _holds_no_code(tree) else None
            self._programs[signature] = (path and self._load(path)) or self._compile(args, path)
        return self._programs[signature]

    def _path(self, signature: Hashable) -> Path | None:
        settings = {name: value for name, value in jax.config.values.items() if "cache" not in name}
        folder = jax.config.values["jax_compilation_cache_dir"]
        if not (folder and jax.config.values["jax_enable_compilation_cache"]) or "://" in folder:
            return None
        variables = [os.environ.get(name) for name in _VARIABLES]
        key = _installation(), sorted(settings.items()), variables, self._devices
        digest = hashlib.sha256(repr((key, self._purpose, self._closure, signature)).encode())
        return Path(folder) / f"jaxfab-{digest.hexdigest()}"

    def _load(self, path: Path) -> Callable[..., T] | None:
        try:
            code, inputs, outputs = pickle.loads(zlib.decompress(path.read_bytes()))
            return deserialize_and_load(code, inputs, outputs, "cpu", self._devices)
        except zlib.error:
            warnings.warn(
                f"{path.parent}: a compiled program was damaged, and is compiled again", stacklevel=1
            )
        except OSError:
            pass
        return None

    def _compile(self, args: tuple[object, ...], path: Path | None) -> Callable[..., T]:
        LOG.info("Compiling %s%s", self._purpose, ", once for factories of this size" if path else "")
        compiled = cast(jax.stages.Wrapped, self._jitted).lower(*args).compile()
        if path:
            with suppress(InputError):  # the folder cannot be written
                write_atomic(path, zlib.compress(pickle.dumps(serialize(compiled)), 1))
        return compiled


def _kind(leaf: jax.Array) -> Hashable:
    placed = isinstance(leaf, jax.Array) and leaf.committed
    return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False), leaf.sharding if placed else None


def _holds_no_code(tree: PyTreeDef) -> bool:
    """Whether its text says all that the tree decides. That of a user's function does not."""
    kind, static = tree.node_data() or (tuple, None)
    plain = kind is dict or not static
    if dataclasses.is_dataclass(static):
        plain = all(isinstance(value, bool) for value in vars(static).values())
    ours = kind.__module__.partition(".")[0] in ("builtins", "jaxfab")
    return ours and plain and all(map(_holds_no_code, tree.children()))


@cache
def _installation() -> str:
    """The package's source, its libraries and the processor, since hosts may share a home folder."""
    digest = hashlib.sha256(repr((platform.python_version(), *map(version, _LIBRARIES))).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = sorted({line for line in lines if line.startswith(("flags", "Features", "model name"))})
    except OSError:
        processor = [platform.node()]
    return f"{digest.hexdigest()} {platform.machine()} {processor}"

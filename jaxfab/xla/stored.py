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
import re
import warnings
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Generic, TypeVar, cast
from uuid import uuid4

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.sharding import Mesh
from jax.tree_util import PyTreeDef

from jaxfab.common.atomic import write_atomic
from jaxfab.common.errors import InputError
from jaxfab.xla.devices import SPLIT, Specs, sharded

T = TypeVar("T")
LOG = logging.getLogger("jaxfab")
_LIBRARIES = "jax", "jaxlib", "flax", "numpy"
_IMMATERIAL = re.compile("cache|platforms|num_cpu_devices")  # among JAX's settings
_VARIABLES = "XLA_FLAGS", "JAXFAB_SINGLE_KERNEL"
# What XLA hoists out of a kernel's loop is one more array to carry: slower to compile, and no faster to run.
_OPTIONS = {"xla_disable_hlo_passes": "while-loop-invariant-code-motion"}
_BRIEF_OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,small-while-loop-hoisting",
}


class Stored(Generic[T]):
    """As `sharded`, for the outermost call."""

    def __init__(
        self,
        function: Callable[..., T],
        inputs: Specs,
        on: Mesh,
        purpose: str,
        *closure: int,
        brief: bool = False,
    ) -> None:
        """`purpose` is told to a user who waits. With `closure`, it must tell the function from any other.

        A `brief` program compiles in two thirds of the time, and runs at a third of the speed.
        """
        options = _BRIEF_OPTIONS if brief else _OPTIONS
        self._function, self._devices, self._purpose = function, list(on.devices.flat), purpose
        # Were unused arguments dropped, the same code could stand for programs that read different ones.
        self._sharded = partial(
            sharded, inputs=inputs, outputs=SPLIT, on=on, compiler_options=options, keep_unused=True
        )
        self._identity = purpose, closure, repr(options), self._devices
        self._programs: dict[Hashable, Callable[..., T]] = {}

    def __call__(self, *args: object) -> T:
        return self.traced(*args)()(*args)

    def traced(self, *args: object) -> Callable[[], Callable[..., T]]:
        """What gets the program for arguments of these types, by loading or compiling it if need be.

        Any tracing is done now. It holds the GIL, and the rest can go on beside another thread's.
        """
        leaves, tree = jax.tree.flatten(args)
        signature = tree, tuple(map(_kind, leaves))
        if signature in self._programs:
            return partial(self._programs.__getitem__, signature)
        if (folder := _folder()) and _holds_no_code(tree):
            finish = self._through(folder, signature, args)
        else:
            LOG.info("Compiling %s", self._purpose)
            finish = self._lowered("jaxfab", args).compile
        return lambda: self._programs.setdefault(signature, finish())

    def _through(
        self, folder: Path, signature: Hashable, args: tuple[object, ...]
    ) -> Callable[[], Callable[..., T]]:
        """An index names the code's file, so code outlasts a change of the source that leaves it alone."""
        setting = self._identity, _setting()
        index = folder / f"jaxfab-{_digest(setting, _source(), signature)}-index"
        if entry := _read(index):
            name, *trees = pickle.loads(entry)
            if code := _read(folder / name):
                return partial(self._loaded, code, *trees)
        LOG.info("Compiling %s, once for factories like this", self._purpose)
        # XLA cannot serialise what came from JAX's own cache. A new name keeps that out of it.
        unique = f"jaxfab_{uuid4().hex}"
        lowered = self._lowered(unique, args)
        name = f"jaxfab-{_digest(setting, signature, lowered.as_text().replace(unique, ''))}-code"

        def finish() -> Callable[..., T]:
            if code := _read(folder / name):
                program = self._loaded(code, lowered.in_tree, lowered.out_tree)
            else:
                program = compiled = lowered.compile()
                _write(folder / name, serialize(compiled)[0])
                with suppress(OSError):
                    for copy in folder.glob(f"jit_{unique}-*"):
                        copy.unlink()
            _write(index, pickle.dumps((name, lowered.in_tree, lowered.out_tree)))
            return program

        return finish

    def _lowered(self, name: str, args: tuple[object, ...]) -> jax.stages.Lowered:
        def named(*args: object) -> T:
            return self._function(*args)

        named.__name__ = name
        return cast(jax.stages.Wrapped, self._sharded(named)).lower(*args)

    def _loaded(self, code: bytes, *trees: PyTreeDef) -> Callable[..., T]:
        return deserialize_and_load(code, trees[0], trees[1], "cpu", self._devices)


def _folder() -> Path | None:
    folder = jax.config.values["jax_compilation_cache_dir"]
    usable = folder and jax.config.values["jax_enable_compilation_cache"] and "://" not in folder
    return Path(folder) if usable else None


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        try:
            return zlib.decompress(path.read_bytes())
        except zlib.error:
            warnings.warn(
                f"{path.parent}: a compiled program was damaged, and is compiled again", stacklevel=1
            )
            path.unlink()
    return None


def _write(path: Path, content: bytes) -> None:
    with suppress(InputError):  # the folder cannot be written
        write_atomic(path, zlib.compress(content, 1))


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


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


def _setting() -> object:
    """All that decides the machine code, beside the program."""
    chosen = {name: value for name, value in jax.config.values.items() if not _IMMATERIAL.search(name)}
    return sorted(chosen.items()), [os.environ.get(name) for name in _VARIABLES], _installation()


@cache
def _installation() -> object:
    """With the processor, since unlike hosts may share a home folder."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = sorted({line for line in lines if line.startswith(("flags", "Features", "model name"))})
    except OSError:
        processor = [platform.node()]
    return platform.python_version(), list(map(version, _LIBRARIES)), platform.machine(), processor


@cache
def _source() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()

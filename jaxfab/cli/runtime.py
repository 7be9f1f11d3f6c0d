"""Set up JAX for a command: its devices, and a cache of compiled programs that outlives the process."""

import multiprocessing
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TypeVar

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([\w.-]+)'")
_STANDARD = {  # as `xla/portable.py` has them
    "JAX_ENABLE_X64": "0",
    "JAX_NUMPY_RANK_PROMOTION": "allow",
    "JAX_NUMPY_DTYPE_PROMOTION": "standard",
    "JAX_DEFAULT_PRNG_IMPL": "threefry2x32",
    "JAX_THREEFRY_PARTITIONABLE": "1",
}


def use_cache() -> None:
    """Call it before JAX is imported. The user's own choice of cache and platform wins."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # XLA logs a false alarm for each cached program
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("JAX_PLATFORMS", "cpu")  # so that a GPU build claims no memory there
    os.environ.update(_STANDARD)
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
    warnings.filterwarnings("always", _UNREADABLE.pattern)
    warnings.showwarning = partial(_mend_or_show, warnings.showwarning)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder()):
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)


def _mend_or_show(show: Callable[..., None], message: Warning | str, *where: object) -> None:
    """JAX compiles past a damaged entry, but never writes over one. It names only the entry's function."""
    if not (found := _UNREADABLE.match(str(message))):
        return show(message, *where)
    folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR", ""))
    try:
        for entry in folder.glob(f"{found[1]}-*-cache"):
            entry.unlink(missing_ok=True)
    except OSError as error:
        show(f"{folder}: a compiled program is damaged and cannot be removed: {error.strerror}", *where)
    else:
        show(f"{folder}: a compiled program was damaged, and is compiled again", *where)


def use_devices(count: int | None) -> None:
    if count is not None:
        from jaxfab.xla.devices import use_cores

        use_cores(count)


def cache_folder() -> Path | None:
    """None where the user has no folder to write in. It is private, since its programs get run."""
    with suppress(OSError, RuntimeError):
        base = Path(os.environ.get("XDG_CACHE_HOME", ""))
        folder = (base if base.is_absolute() else Path.home() / ".cache") / "jaxfab"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return None


# Do a piece of work on another core, while this process does its own. Threads would share the GIL.

T = TypeVar("T")


@contextmanager
def in_background(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Yield a function that waits for the result of `work`.

    Where forking is unsafe, or the child fails, that function does the work itself.
    """
    if sys.platform != "linux" or "jax" in sys.modules:
        yield work
        return
    import jax  # noqa: F401  Slow, so done once for both. JAX starts its threads only when it is first used

    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_serve, args=(work, sender))
    with suppress(OSError):
        child.start()
    sender.close()

    def result() -> T:
        try:
            return receiver.recv()
        except EOFError:
            return work()

    try:
        yield result
    finally:
        receiver.close()
        if child.pid:
            child.kill()
            child.join()


def _serve(work: Callable[[], object], sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    warnings.simplefilter("ignore")  # as are the warnings about their common input
    with suppress(Exception):
        sender.send(work())

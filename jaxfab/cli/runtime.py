"""Set up JAX for a command: its devices, and a cache of compiled programs that outlives the process."""

import logging
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

from jaxfab.cli.console import say
from jaxfab.common.cache import use_cache

_STANDARD = {  # as `xla/devices.py` has them
    "JAX_ENABLE_X64": "0",
    "JAX_NUMPY_RANK_PROMOTION": "allow",
    "JAX_NUMPY_DTYPE_PROMOTION": "standard",
    "JAX_DEFAULT_PRNG_IMPL": "threefry2x32",
    "JAX_THREEFRY_PARTITIONABLE": "1",
}


def set_up_jax() -> None:
    """Call it before JAX is imported. The user's own choice of cache and platform wins."""
    os.environ.setdefault("JAX_PLATFORMS", "cpu")  # so that a GPU build claims no memory there
    os.environ.update(_STANDARD)
    use_cache()
    log = logging.getLogger("jaxfab")
    if sys.stderr is not None and sys.stderr.isatty() and not log.handlers:
        log.addHandler(_Notices())
        log.setLevel(logging.INFO)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def use_devices(count: int | None) -> None:
    if count is not None:
        from jaxfab.xla.devices import use_cores

        use_cores(count)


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
    logging.disable()
    with suppress(Exception):
        sender.send(work())

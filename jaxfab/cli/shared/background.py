"""Do a piece of work on another core, while this process does its own. Threads would share the GIL."""

import multiprocessing
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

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

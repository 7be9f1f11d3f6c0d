"""The command line: one module for each command, with `add_arguments` and `run`."""

import gc
import shlex
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import NoReturn

from jaxfab.cli.console import say, show_bytes, show_warning
from jaxfab.common.errors import InputError, InputWarning


def launch(argv: Sequence[str] | None = None) -> NoReturn:
    """Run a command as the whole of a process."""
    # Importing JAX and tracing make millions of objects that live on. Searching them for garbage, again and
    # again and once more on exit, would take a good part of the time for one schedule.
    argv = sys.argv[1:] if argv is None else argv
    if "schedule" in argv[:1]:
        gc.set_threshold(1_000_000)
    code = main(argv)
    gc.freeze()
    sys.exit(code)


def main(argv: Sequence[str]) -> int:
    """Run a command, and return its exit code. SIGTERM does what Ctrl-C does."""
    terminated = []

    def interrupt(number: int, _: object) -> None:
        terminated.append(number)
        if len(terminated) == 1:  # launchers pass on a signal that the process has also received itself
            raise KeyboardInterrupt

    with ExitStack() as handlers:
        with suppress(ValueError):  # only the main thread has signals
            handlers.callback(
                signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, interrupt) or signal.SIG_DFL
            )
        code = _explained(argv)
    return 128 + signal.SIGTERM if terminated and code == 128 + signal.SIGINT else code


def _explained(argv: Sequence[str]) -> int:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = show_warning
            return _run(argv)
    except InputError as error:
        say(f"error: {error}")
        return 2
    except MemoryError:
        say("error: out of memory")
        return 2
    except KeyboardInterrupt:
        say("interrupted")
        return 128 + signal.SIGINT
    except BrokenPipeError:
        return 141  # as if ended by SIGPIPE


def _run(argv: Sequence[str]) -> int:
    from jaxfab.cli.parser import build_parser

    try:
        args = build_parser().parse_args(argv)
    except SystemExit as done:  # after --help, or a usage error
        show_bytes(b"")  # flush the help while a closed pipe can still be handled
        return int(done.code or 0)
    args.command_line = shlex.join(["jaxfab", *argv])
    return args.run(args)

"""The flags of training in several processes, and how such a process ends."""

import os
import signal
import traceback
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from jaxfab.cli.shared import flags
from jaxfab.cli.shared.console import say
from jaxfab.common.errors import InputError
from jaxfab.training.driver import distributed
from jaxfab.training.driver.stopping import Stopped

LOST = 3  # the exit code when another process has gone


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("several processes (under Slurm's srun, no flag is needed)")
    group.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    group.add_argument("--processes", metavar="N", type=flags.whole(1), help="1 keeps Slurm's tasks apart")
    group.add_argument("--process-id", metavar="I", type=flags.whole(0), help="from 0 to N - 1")


@contextmanager
def processes(args: Namespace) -> Iterator[bool]:
    """Join the other processes, if there are any, and yield whether this one is the writer."""
    given = args.coordinator, args.processes, args.process_id
    if args.processes == 1 or (given == (None, None, None) and distributed.slurm_tasks() == 1):
        yield True
        return
    distributed.join(*given)
    try:
        with _stdout_to_stderr():
            distributed.connect_devices()
            yield distributed.is_writer()
    except Stopped:
        distributed.leave()
        raise
    except BaseException as error:
        # Leaving in good order would wait for processes that are gone, or that wait for this one.
        os._exit(_explain(error))
    distributed.leave()


def _explain(error: BaseException) -> int:
    """Say why this process ends, and give its exit code."""
    if isinstance(error, KeyboardInterrupt):
        say("interrupted")
        return 128 + signal.SIGINT
    if isinstance(error, InputError):
        say(f"error: {error}")
        return 2
    if "gloo" in str(error).lower():
        say(f"error: another process has ended or cannot be reached ({str(error).splitlines()[0][:300]})")
        say("Start them all again with --resume, to go on from the last checkpoint.")
        return LOST
    say("".join(traceback.format_exception(error)))
    return 1


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Gloo announces each connection on standard output, which is for results."""
    results = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(results, 1)
        os.close(results)

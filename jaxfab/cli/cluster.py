"""The flags of training in several processes, and how such a process ends."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from jaxfab.cli import flags
from jaxfab.cli.console import say
from jaxfab.training import distributed
from jaxfab.training.stopping import Stopped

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
    import jax

    try:
        yield distributed.is_writer()
    except Stopped:
        jax.distributed.shutdown()
        raise
    except Exception as error:
        say(f"DBG {type(error)} {error}")
        os._exit(LOST)
    jax.distributed.shutdown()

"""Run jaxfab as a process of its own, for tests in which that is the point."""

import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 600  # seconds; only a hang takes this long


@contextmanager
def started(*arguments, env=None, **options):
    """A running `python ARGUMENTS`, which is killed if the block leaves it running."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    env = {
        name: value for name, value in (os.environ | {"PYTHONPATH": str(ROOT)} | (env or {})).items() if value
    }
    with subprocess.Popen([sys.executable, *map(str, arguments)], env=env, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(process):
    out, err = process.communicate(timeout=PATIENCE)
    return process.returncode, out, err


def python(*arguments, **options):
    with started(*arguments, **options) as process:
        return finished(process)


def wait_until(condition, process):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process.poll() is None, finished(process)
        assert time.monotonic() < deadline
        time.sleep(0.002)


@contextmanager
def two_processes(*command):
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("Gloo listens at the address of the host's name, and that is not loopback here")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        cluster = ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", 2, "--devices", 1]
    with ExitStack() as stack:
        yield [stack.enter_context(started(*command, *cluster, "--process-id", i)) for i in range(2)]

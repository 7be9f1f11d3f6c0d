"""The benchmark's processes: workers that take turns, and `jaxfab schedule`."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from jaxfab.files.writing import write_orders
from jaxfab.scenarios.built_in import open_factory
from suites.throughput.baseline import first_book
from suites.throughput.case import WAITING, Case, Result

CHECKOUT = Path(__file__).resolve().parents[3]


def _environment(checkout: Path, **variables: str) -> dict[str, str]:
    path = [str(checkout / "benchmarks"), str(checkout), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | variables | {"PYTHONPATH": os.pathsep.join(path)}


def python(*arguments: object, **variables: str) -> tuple[str, float]:
    """The output of a Python process, and its seconds."""
    command, began = [sys.executable, *map(str, arguments)], time.perf_counter()
    done = subprocess.run(
        command, env=_environment(CHECKOUT, **variables), capture_output=True, text=True, check=True
    )
    return done.stdout, time.perf_counter() - began


def in_turns(cases: Sequence[Case], checkouts: Sequence[Path] = ()) -> list[Result | str]:
    """Each case's figures, or why it failed, from a worker of its own. One runs at a time, for one window.

    `checkouts` are those whose code runs each case, by default this one.
    """
    uncached = {} if cases[0].quick else {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with ExitStack() as stack:
        workers = []
        for case, checkout in zip(cases, checkouts or [CHECKOUT] * len(cases), strict=True):
            command = [
                sys.executable,
                "-P",  # or the working folder's package would win
                "-m",
                "suites.throughput.worker",
                json.dumps(case._replace(in_turns=True)),
            ]
            worker = subprocess.Popen(command, env=_environment(checkout, **uncached), text=True, **pipes)
            workers.append(stack.enter_context(worker))
            stack.callback(worker.kill)
        results = [_until_it_waits(worker) for worker in workers]
        while None in results:
            for number, worker in enumerate(workers):
                if results[number] is None:
                    os.write(worker.stdin.fileno(), b"\n")  # type: ignore[union-attr]
                    results[number] = _until_it_waits(worker)
    return [result for result in results if result is not None]


def _until_it_waits(worker: Any) -> Result | str | None:
    """None if it does. A worker that ends instead gives its figures, or its last words."""
    lines = []
    for line in worker.stdout:
        if line.endswith(WAITING):
            return None
        lines.append(line.strip())
    if code := worker.wait():
        return lines[-1] if lines else f"exit code {code}"
    return json.loads(next(line for line in lines if line.startswith("{")))


def second_schedule(case: Case) -> Result | str:
    """`jaxfab schedule` as a whole process, with an empty compilation cache and then again.

    The part "example" is the shop of `jaxfab init` with no flags. The other is the factory at effort 0.
    """
    with tempfile.TemporaryDirectory() as scratch:
        cache = {} if case.quick else {"JAX_COMPILATION_CACHE_DIR": f"{scratch}/cache"}
        flags: list[object]
        result = {}
        try:
            if case.part == "example":
                python("-m", "jaxfab", "init", shop := Path(scratch, "shop"))
                flags = [next(shop.glob("orders/*.csv")), "--factory", shop]
            else:
                write_orders(
                    first_book(open_factory(case.factory), case.demand), book := Path(scratch, "book.csv")
                )
                flags = [book, "--factory", case.factory, "--policy", case.policy, "--effort", 0]
            for name in ("first", "second"):
                command = "-m", "jaxfab", "schedule", *flags, "--out", f"{scratch}/{name}.csv"
                result[f"{name}_seconds"] = python(*command, **cache)[1]
        except subprocess.CalledProcessError as error:
            return error.stderr.strip().rpartition("\n")[2]
    return result

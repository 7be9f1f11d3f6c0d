"""The benchmark's processes: workers that take turns, the plain-Python baseline, and `jaxfab schedule`."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import cycle
from pathlib import Path
from typing import Any

from throughput_case import WAITING, WINDOWS, Case, Result, await_turn

from jaxfab.factory.generator import draw_book
from jaxfab.factory.scenarios.lookup import demand_multiplier, open_factory
from jaxfab.factory.writing import write_factory, write_orders


def _environment(**variables: str) -> dict[str, str]:
    path = [*filter(None, [os.environ.get("PYTHONPATH")]), str(Path(__file__).resolve().parents[1])]
    return os.environ | variables | {"PYTHONPATH": os.pathsep.join(path)}


def python(*arguments: object, **variables: str) -> tuple[str, float]:
    """The output of a Python process, and its seconds."""
    command, began = [sys.executable, *map(str, arguments)], time.perf_counter()
    done = subprocess.run(command, env=_environment(**variables), capture_output=True, text=True, check=True)
    return done.stdout, time.perf_counter() - began


def in_turns(cases: Sequence[Case]) -> list[Result]:
    """Measure each case in a worker of its own. One runs at a time, for one window."""
    cold = {} if cases[0].quick else {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    script = str(Path(__file__).with_name("throughput_worker.py"))
    with ExitStack() as stack:
        errors = stack.enter_context(tempfile.TemporaryFile("w+"))
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors, "text": True}
        workers = []
        for case in cases:
            command = [sys.executable, script, json.dumps(case._replace(in_turns=True))]
            workers.append(stack.enter_context(subprocess.Popen(command, env=_environment(**cold), **pipes)))
            stack.callback(workers[-1].kill)
        results: dict[int, Result] = {}
        for number in cycle(range(len(cases))):
            if number not in results and (output := _take_turn(workers[number])) is not None:
                if workers[number].wait():
                    errors.seek(0)
                    raise subprocess.CalledProcessError(1, script, output, errors.read())
                results[number] = json.loads(output.splitlines()[-1])
            if len(results) == len(cases):
                break
    return [results[number] for number in range(len(cases))]


def _take_turn(worker: Any) -> str | None:
    """None if the worker waits again, and otherwise its last output."""
    with suppress(BrokenPipeError):
        os.write(worker.stdin.fileno(), b"\n")
    output = ""
    for line in worker.stdout:
        if line == WAITING:
            return None
        output += line
    return output


def plain_tables(case: Case, scratch: Path) -> tuple[Path, Path]:
    """The factory as a folder of CSV files, and its first order book, or else a drawn one."""
    folder, factory = Path(case.factory), open_factory(case.factory)
    if not (folder / "machines.csv").exists():
        folder = scratch / "factory"
        write_factory(factory, folder, overwrite=True)
    book = min(folder.glob("orders/*.csv"), default=scratch / "book.csv")
    if not book.exists():
        write_orders(draw_book(factory, 0, demand_multiplier(case.demand, factory)), book)
    return folder, book


def baseline(case: Case) -> Result:
    """The best run of EDD, one for each window, by the baseline's own clock, which leaves out reading."""
    rates = []
    with tempfile.TemporaryDirectory() as scratch:
        command = "-B", Path(case.yardstick, "rules.py"), *plain_tables(case, Path(scratch)), "edd"
        for _ in range(1 if case.quick else WINDOWS):
            await_turn(case)
            rates.append(json.loads(python(*command)[0])["dispatches_per_second"])
    return {"dispatches_per_second": max(rates)}


def second_schedule(case: Case, scratch: Path) -> Result:
    """`jaxfab schedule --effort 0`, once and again, beside the baseline with the factory's tuned rule."""
    folder, book = plain_tables(case, scratch)
    command = "-m", "jaxfab", "schedule", book, "--factory", folder, "--policy", case.policy, "--effort", 0
    cache = {} if case.quick else {"JAX_COMPILATION_CACHE_DIR": str(scratch / "cache")}
    first, second = (python(*command, "--out", scratch / f"{n}.csv", **cache)[1] for n in (1, 2))
    result = {"first_seconds": first, "second_seconds": second}
    rules, tuned = Path(case.yardstick, "rules.py"), folder / "tuned-rule.json"
    if rules.exists() and tuned.exists():
        result["baseline_seconds"] = python("-B", rules, folder, book, tuned)[1]
    return result
